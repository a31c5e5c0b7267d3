"""From a fleet to the memories of its agents, which keep nothing of it but what is declared."""

import functools
import math
from typing import NamedTuple

import numpy as np

from network.arrays import integers
from network.packets import Inbox, Store, new_outbox, put
from sim.agent import neighbours
from sim.agent.configuration import Configuration, Design, KnownModel, Protocol
from sim.agent.prediction import CACHED_PATH
from sim.agent.state import AgentState
from sim.agent.wire import layout
from sim.agent.wire.previews import preview_size
from sim.clock import SECOND, nanoseconds
from sim.observations import Beliefs
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from sim.setup.tuning import tuning_for
from sim.traffic.assistance import Assistance
from solvers.blocks import Block
from solvers.kernels import CompiledModel
from solvers.methods import method_for
from solvers.problem import Problem, Workspace
from solvers.schedules import NO_SCHEDULES

_FIRST_NEIGHBOURS = 8


class Messaging(NamedTuple):
    """What a scheme's agents send: the kinds of their messages, and the rules for all."""

    controlled: int
    scripted: int
    station: int = 0
    bits: int = 64
    extrapolates: bool = False
    interval: int = 0
    drift: float = 0.0
    heartbeat: int = 0
    range: float = math.inf
    in_turns: bool = False

    def label_of(self, spec: AgentSpec) -> int:
        if not spec.is_controlled:
            return self.scripted
        is_own = spec.custom and self.scripted == layout.PATH
        label = layout.OWN_PLAN if is_own else self.controlled
        is_plan = label & ~layout.DERIVATIVE in (layout.PLAN, layout.OWN_PLAN)
        return layout.PATH if is_plan and spec.sends_path else label


def message_size(fleet: Fleet, messaging: Messaging, spec: AgentSpec) -> int:
    """The most bytes in any message from the vehicle, or to it from the station."""
    model, steps = spec.model, fleet.scenario.controller.steps
    shape = len(model.states), len(model.inputs), len(model.shared + model.traits), steps
    changed = {name for time, values in spec.changes if time for name in values}
    changed |= spec.schedules.keys()
    if messaging.controlled != layout.REPORT:
        changed &= {name for i, name in enumerate(model.parameters) if i in model.path_parameters}
    header = layout.WORD * (1 if spec.settings.leaves_at is None else 2)
    label = messaging.label_of(spec)
    size = header + layout.body_size(label, *shape, messaging.bits)
    size += 0 if label == layout.PATH else layout.CHANGE_SIZE * len(changed)
    size += preview_size(model, steps) if label == layout.REPORT else 0
    if messaging.station and spec.is_controlled:
        return max(size, layout.WORD + layout.body_size(messaging.station, *shape, messaging.bits))
    return size


def decode_cache_size(fleet: Fleet) -> int:
    return CACHED_PATH + max(math.prod(model.path_shape) for model in fleet.models)


class StateFactory:
    """Makes the memories of one run. They share room that none needs between two instants."""

    def __init__(self, fleet: Fleet, messaging: Messaging, store: Store, assisted: bool) -> None:
        controller, count = fleet.scenario.controller, len(fleet.specs)
        self._fleet, self._messaging, self._store = fleet, messaging, store
        self.assistance = Assistance(fleet, assisted)
        self._tuning = functools.cache(functools.partial(tuning_for, fleet))
        ages = np.zeros(count)
        self.design = Design(
            config=_declare(fleet, messaging),
            models=[spec.model for spec in fleet.specs],
            steps=controller.steps,
            horizon=controller.horizon,
            iterations=controller.gmres_iterations,
            barrier=fleet.barrier(),
            profile=fleet.road.curvature,
            interactions=fleet.graph.interactions,
            edges=fleet.graph.edges,
            neighbour_agents=integers(count),
            tightening=fleet.reachable_sets.shared_by_a_run(ages) if fleet.reachable_sets else None,
        )
        self._method = method_for(fleet.models)
        self._answering = None if messaging.in_turns else self.design.config.controlled
        self._scratch: dict[CompiledModel, tuple[Block, Workspace]] = {}
        self._beliefs = Beliefs(
            others=self.design.neighbour_agents,
            stamps=integers(count),
            ages=ages,
            sensed=np.zeros(count),
            switches=integers(count, 2),
        )

    def state(self, spec: AgentSpec) -> AgentState:
        messaging, problem = self._messaging, self._own_problem(spec, spec.sample_time)
        label = messaging.label_of(spec)
        problem.blocks[0].schedules = spec.schedule_table(spec.model)
        changes = layout.CHANGE_SIZE * len(spec.model.parameters)
        size = message_size(self._fleet, messaging, spec) + changes
        state = self._state(spec, problem, label, size)
        # Own controllers and the assistance see all that they have heard. An edge has no reach.
        if not (spec.custom or self.assistance.is_used or self._fleet.couplings):
            state.reach = problem.tuning.reach
        if messaging.drift:
            put(state.outbox, bytes(size))
            state.last_packet = self._store.take(spec.index, state.outbox)
        return state

    def joint_state(self) -> AgentState:
        """It has no members yet, and any problem stands in until it has."""
        fleet, label = self._fleet, self._messaging.station
        period = nanoseconds(fleet.scenario.controller.sample_time)
        sizes = (message_size(fleet, self._messaging, v) for v in fleet.specs if label)
        problem = self._own_problem(fleet.specs[0], period)
        state = self._state(None, problem, label, max(sizes, default=0))
        state.members, state.member_stamps = integers(0), integers(0)
        return state

    def _own_problem(self, spec: AgentSpec, sample_time: int) -> Problem:
        design, index = self.design, spec.index
        if spec.model not in self._scratch:
            self._scratch[spec.model] = design.block(index), design.workspace([index])
        scratch, space = self._scratch[spec.model]
        tuning = self._tuning(sample_time)
        return design.problem({index: design.block(index, scratch)}, tuning, space, self._answering)

    def _state(self, spec: AgentSpec | None, problem: Problem, label: int, size: int) -> AgentState:
        count = len(self._fleet.specs)
        index = spec.index if spec else count
        return AgentState(
            index=index,
            config=self.design.config,
            problem=problem,
            method=self._method,
            members=np.array([index], np.int64),
            member_stamps=integers(1),
            neighbours=integers(min(count + 1, _FIRST_NEIGHBOURS), neighbours.COLUMNS),
            mail=Inbox(packets=integers(0)),
            reach=math.inf,
            beliefs=self._beliefs,
            inputs=problem.blocks[0].applied,
            label=label,
            outbox=new_outbox(size),
            **self.assistance.equip(spec),
        )


def _declare(fleet: Fleet, messaging: Messaging) -> Configuration:
    specs, controller = fleet.specs, fleet.scenario.controller
    first_with = {spec.model: spec for spec in reversed(specs)}
    known = {model: _known_model(fleet, spec) for model, spec in first_with.items()}
    parameters = np.zeros((len(specs), max(len(model.parameters) for model in known)))
    for row, spec in zip(parameters, specs, strict=True):
        row[: spec.parameters.size] = spec.first_parameters()
    return Configuration(
        protocol=Protocol(
            bits=messaging.bits,
            extrapolates=messaging.extrapolates,
            interval=messaging.interval,
            drift=messaging.drift,
            heartbeat=messaging.heartbeat,
            horizon=nanoseconds(controller.horizon),
            range=math.inf if fleet.road.lap else messaging.range,  # s tells no distance there
        ),
        models=[known[spec.model] for spec in specs],
        parameters=parameters,
        sample_times=np.array([spec.sample_time / SECOND for spec in specs]),
        ranks=np.append(fleet.rank, len(specs)),
        controlled=np.array([spec.is_controlled for spec in specs], np.int64),
        spare_path=np.zeros(max(model.path_shape for model in known)),
    )


def _known_model(fleet: Fleet, spec: AgentSpec) -> KnownModel:
    model, steps = spec.model, fleet.scenario.controller.steps
    block = fleet.block(spec, fleet.barrier(), parameters=np.zeros(len(model.parameters)))
    block.state[:], block.previous[:], block.applied[:] = 0.0, 0.0, 0.0
    block.schedules = NO_SCHEDULES

    def places_in(names: list[str]) -> np.ndarray:
        found = (names.index(axis) if axis in names else -1 for axis in spec.axes)
        return np.fromiter(found, np.int64)

    shapes_path = np.isin(range(len(model.parameters)), model.path_parameters)
    return KnownModel(
        kernels=model.kernels,
        measures=model.measures,
        path_parameters=shapes_path.astype(np.int64),
        scheduled=np.array(model.scheduled, np.int64),
        position_rows=places_in(list(model.shared)),
        position_states=places_in(list(model.states)),
        block=block,
        plan=np.zeros(steps * len(model.inputs)),
        rate=np.zeros(steps * len(model.inputs)),
    )
