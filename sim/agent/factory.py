"""From a fleet to the states of its agents, which keep nothing of it but what is declared."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from network.arrays import integers
from network.packets import Inbox, Store, new_outbox, put
from sim.agent import neighbours
from sim.agent.configuration import Configuration, Design, KnownModel, Protocol
from sim.agent.filters.tube import make_tube
from sim.agent.prediction import CACHED_PATH
from sim.agent.state import AgentState
from sim.agent.tube_state import NO_TUBE, TubeFilter
from sim.agent.wire import layout, readings
from sim.agent.wire.previews import preview_size
from sim.clock import SECOND, nanoseconds
from sim.observations import Beliefs
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from sim.setup.tuning import tuning_for
from sim.traffic import advice
from sim.traffic.assistance import Assistance
from solvers.blocks import Block
from solvers.kernels import CompiledModel
from solvers.methods import method_for
from solvers.native import Ints1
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

    def label_of(self, spec: AgentSpec, is_hosted: bool = False) -> int:
        """`is_hosted` asks for its own controller at the station, and not for the agent."""
        if not spec.is_controlled:
            return self.scripted
        is_own = spec.custom and self.scripted == layout.PATH and (is_hosted or not self.station)
        label = layout.OWN_PLAN if is_own else self.controlled
        is_plan = label & ~layout.DERIVATIVE in (layout.PLAN, layout.OWN_PLAN)
        return layout.PATH if is_plan and spec.sends_path else label


def message_size(
    fleet: Fleet, messaging: Messaging, spec: AgentSpec, is_hosted: bool = False
) -> int:
    """The most bytes in a message from the agent, readings apart, or to it from the station."""
    size = _own_size(fleet, messaging, spec, is_hosted)
    if not messaging.station or not spec.is_controlled or is_hosted:
        return size
    return max(size, layout.WORD + body_size(fleet, messaging, spec, messaging.station))


def body_size(fleet: Fleet, messaging: Messaging, spec: AgentSpec, label: int) -> int:
    model, steps = spec.model, fleet.scenario.controller.steps
    shape = len(model.states), len(model.inputs), len(model.shared + model.traits), steps
    return layout.body_size(label, *shape, messaging.bits)


def _own_size(fleet: Fleet, messaging: Messaging, spec: AgentSpec, is_hosted: bool) -> int:
    model, label = spec.model, messaging.label_of(spec, is_hosted)
    changed = {name for time, values in spec.changes if time for name in values}
    changed |= spec.schedules.keys()
    if label != layout.REPORT:
        changed &= {name for i, name in enumerate(model.parameters) if i in model.path_parameters}
    elif fleet.scenario.controller.shield:
        changed |= set(advice.RELAYED)
    size = layout.WORD * (1 if spec.settings.leaves_at is None else 2)
    size += body_size(fleet, messaging, spec, label)
    size += 0 if label == layout.PATH else layout.CHANGE_SIZE * len(changed)
    return size + (
        preview_size(model, fleet.scenario.controller.steps) if label == layout.REPORT else 0
    )


def room_for_readings(fleet: Fleet, messaging: Messaging, spec: AgentSpec) -> int:
    """How many of its sensor's readings a report carries: none that the station would not read."""
    if not (fleet.sensor_range and (fleet.keeps_out or spec.custom)):
        return 0
    if not (radio := fleet.scenario.network.radio):
        return readings.MOST_READINGS
    from sim.setup.radios import largest_payload

    free = largest_payload(radio) - _own_size(fleet, messaging, spec, False) - readings.COUNT_SIZE
    return max(free // readings.reading_size(messaging.bits), 1)


def slot_times(fleet: Fleet, messaging: Messaging) -> Ints1:
    """Each sender's nominal interval between messages."""
    controller, periods = fleet.scenario.controller, [spec.sample_time for spec in fleet.specs]
    periods += [nanoseconds(controller.sample_time)] * controller.traits.has_station
    return np.maximum(np.array(periods, np.int64), messaging.interval)


def decode_cache_size(fleet: Fleet) -> int:
    return CACHED_PATH + max(math.prod(model.path_shape) for model in fleet.models)


class StateFactory:
    """Makes the agents' states of one run. They share room that none needs between two instants."""

    def __init__(self, fleet: Fleet, messaging: Messaging, store: Store) -> None:
        controller, count = fleet.scenario.controller, len(fleet.specs)
        self._fleet, self._messaging, self._store = fleet, messaging, store
        self._assistance = Assistance(fleet)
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
        self._answering = None if controller.traits.takes_turns else self.design.config.controlled
        self._scratch: dict[CompiledModel, tuple[Block, Workspace]] = {}
        self._beliefs = Beliefs(
            others=self.design.neighbour_agents,
            stamps=integers(count),
            ages=ages,
            sensed=np.zeros(count),
            switches=integers(count, 2),
        )

    def state(self, spec: AgentSpec, plans: bool = True, is_hosted: bool = False) -> AgentState:
        """For a controller that `plans`, or that only takes inputs from elsewhere."""
        messaging, problem = self._messaging, self._own_problem(spec, spec.sample_time)
        label = messaging.label_of(spec, is_hosted)
        problem.blocks[0].schedules = spec.schedule_table(spec.model)
        changes = layout.CHANGE_SIZE * len(spec.model.parameters)
        size = message_size(self._fleet, messaging, spec, is_hosted) + changes
        state = self._state(spec.index, problem, label, size, self._assistance.equip(spec, plans))
        if tube := self._tube(spec):
            state.tube, state.inputs = tube, state.inputs.copy()
        # Own controllers and the assistance see all that they have heard. An edge has no reach.
        if not (spec.custom or self._assistance.is_used or self._fleet.couplings):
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
        size, driving = max(sizes, default=0), self._assistance.equip_solver()
        state = self._state(len(fleet.specs), problem, label, size, driving)
        state.members, state.member_stamps = integers(0), integers(0)
        return state

    def _own_problem(self, spec: AgentSpec, sample_time: int) -> Problem:
        design, index = self.design, spec.index
        if spec.model not in self._scratch:
            self._scratch[spec.model] = design.block(index), design.workspace([index])
        scratch, space = self._scratch[spec.model]
        tuning = self._tuning(sample_time)
        return design.problem({index: design.block(index, scratch)}, tuning, space, self._answering)

    def _tube(self, spec: AgentSpec) -> TubeFilter | None:
        fleet, sets = self._fleet, self._fleet.reachable_sets
        if not (sets and sets.is_tube and spec.is_controlled) or spec.custom:
            return None
        block = fleet.block(spec, fleet.barrier(), parameters=spec.first_parameters())
        return make_tube(spec.model.kernels, block, sets.each[spec.index].gain, spec.sample_time)

    def _state(
        self, index: int, problem: Problem, label: int, size: int, driving: dict[str, Any]
    ) -> AgentState:
        count = len(self._fleet.specs)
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
            tube=NO_TUBE,
            inputs=problem.blocks[0].applied,
            label=label,
            outbox=new_outbox(size),
            **driving,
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
