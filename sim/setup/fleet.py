"""A scenario's agents, with every default filled in: model, parameters, plant and timing."""

import functools
import math
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from sim.clock import NEVER, SECOND, nanoseconds
from sim.errors import ScenarioError
from sim.scenario.agents import AgentSettings
from sim.scenario.controller import STEPPED, Limits
from sim.scenario.fields import is_fmu
from sim.scenario.schema import Scenario
from sim.setup.discrete import period_of, with_horizon
from sim.setup.graph import CouplingGraph
from sim.setup.models import FoundModel, check_names, find_model
from sim.setup.pairs import resolve_coupling
from sim.setup.parameters import (
    Parameters,
    schedules_of,
    values_of,
)
from sim.setup.roads import build_road
from sim.setup.specification import AgentSpec
from sim.setup.values import AgentValues, note_used
from sim.setup.variants import model_name, plant_name, variants_of
from solvers.blocks import Barrier, Block
from solvers.kernels import CompiledModel
from solvers.native import Floats1
from solvers.problem import BARRIER_FLOOR
from solvers.variant import PLAIN, Variant
from vehicles.features import Features
from vehicles.road import Road

if TYPE_CHECKING:
    from sim.setup.reachable_sets import ReachableSets

_TIMING_STREAM = 201
_EVERYWHERE = 1e100
# With no network, shields hear each other this far: their work grows with the square of the range.
_LEAST_SHIELD_RANGE, _STOPPING_DISTANCES = 500.0, 2.5
_EXACT_REACH = 60.0  # half axes of the ellipse, as with the paper's barrier

FmuSearch = Callable[[str, AgentSettings, CompiledModel, bool], FoundModel]


class OpenDemand(Protocol):
    """Agents that another simulator brings, at times that nobody knows beforehand."""

    agents: list[AgentSettings]

    @property
    def attendance(self) -> float: ...


class Fleet:
    """`interop.attaching.fleet_of` gives it the outside tools that the scenario names.

    The agents with the indices `stepped` get their inputs from the caller's own loop.
    """

    def __init__(
        self,
        scenario: Scenario,
        demand: OpenDemand | None,
        fmu_search: Callable[[Scenario, Road], FmuSearch],
        stepped: Collection[int] = (),
    ) -> None:
        self.scenario, self._fmu_search, self.stepped = scenario, fmu_search, stepped
        self.road = build_road(scenario.road)
        controller, self.demand = scenario.controller, demand
        agents = self.demand.agents if self.demand else scenario.all_agents()
        self.period = period_of(scenario, agents)
        """The seconds of one step in discrete time, and else 0."""
        if self.period:
            self.scenario = scenario = with_horizon(scenario, self.period)
        self._uses_network = controller.traits.uses_network
        keeps_out = controller.guard or not controller.shield
        driven = {model_name(scenario, a) for a in agents if a.behaviour == "cooperative"}
        keeps_out = keeps_out and driven != {"platoon-car"}  # nor then have scripted cars a region
        self.features = Features(
            bounded=bool(scenario.limits_in_force or scenario.road.full_width),
            guarded=scenario.drives_like_a_car,
            curved=self.road.curved,
            closed=self.road.lap > 0 and keeps_out,
            keeps_out=keeps_out,
            in_lanes=any(map(scenario.keeps_lanes, agents)),
            cornering=scenario.lateral_limit is not None,
        )
        parameters = Parameters(scenario.duration)
        self.couplings = [
            resolve_coupling(number, coupling, len(agents), parameters, self.exact, self.period)
            for number, coupling in enumerate(scenario.couplings, 1)
        ]
        variants = variants_of(scenario, agents, self.couplings, bool(self.period))
        steps = controller.steps
        self.find_model: Callable[[str], FoundModel] = functools.cache(
            lambda name: find_model(name, self.features, steps, False, variants.get(name, PLAIN))
        )
        plant_features = Features(curved=self.road.curved)
        over_time = Variant(
            scheduled=tuple(sorted({n for v in variants.values() for n in v.scheduled}))
        )
        self.find_plant: Callable[[str], FoundModel] = functools.cache(
            lambda name: find_model(name, plant_features, steps, True, over_time)
        )
        self._values = AgentValues(scenario, self.road, parameters)
        self._check_passive(agents)
        self.specs = [self._spec(*entry) for entry in enumerate(agents)]
        for spec in self.specs if self.demand else ():
            spec.settle(enters_at=NEVER, leaves_at=NEVER)
        self.models = list(dict.fromkeys(spec.model for spec in self.specs))
        self.on_road = self.specs[0].on_road
        # Sums run in this order, so that the order of listing cannot change a single bit.
        self.ranked = sorted(self.specs, key=_identity)
        self.rank = np.argsort([spec.index for spec in self.ranked]).astype(np.int64)
        self.graph = CouplingGraph(self.couplings, [v.model for v in self.specs], self.rank)
        self.shared = list(dict.fromkeys(name for model in self.models for name in model.shared))
        traits = dict.fromkeys(name for model in self.models for name in model.traits)
        self.traits = [name for name in traits if name not in self.shared]

    @functools.cached_property
    def shares_plans(self) -> bool:
        """Where only the shield keeps cars apart, nobody would read a plan."""
        controller = self.scenario.controller
        has_readers = controller.guard or self.couplings or self.has_own_controllers
        has_readers = has_readers or controller.traits.takes_turns
        return bool(has_readers or not controller.shield or any(m.margins[2] for m in self.models))

    @functools.cached_property
    def planned(self) -> dict[str, str]:
        """The states and inputs in the table `horizons`, with their units, if there is one."""
        if not any(model.has_terminal_terms for model in self.models):
            return {}
        return {n: unit for m in self.models for n, unit in (m.states | m.inputs).items()}

    def has_radio(self, spec: AgentSpec) -> bool:
        """With no network, all can tell where they are going but those that SUMO drives."""
        return spec.settings.radio if self._uses_network else not spec.is_foreign

    def must_wait(self, spec: AgentSpec) -> bool:
        """Whether it enters only once its shield has room."""
        return self.scenario.controller.shield and spec.is_controlled and 0 < spec.enters_at < NEVER

    @functools.cached_property
    def has_own_controllers(self) -> bool:
        return any(spec.custom for spec in self.specs)

    @functools.cached_property
    def sensor_range(self) -> float:
        """0 where nobody would read a sensor, since the one solver sees the truth."""
        controller = self.scenario.controller
        is_read = self._uses_network or controller.shield or self.has_own_controllers
        return controller.sensor_range if is_read else 0.0

    @functools.cached_property
    def radio_range(self) -> float:
        """How far a message from one agent to another carries."""
        scenario = self.scenario
        if self._uses_network:
            return scenario.network.range
        if not scenario.controller.shield:
            return _EVERYWHERE
        stopping = (scenario.limits or Limits()).speed[1] ** 2 / (2 * scenario.counted_braking)
        return max(_LEAST_SHIELD_RANGE, _STOPPING_DISTANCES * stopping)

    @property
    def exact(self) -> bool:
        return self.scenario.controller.constraints == "exact"

    def plant_for(
        self, name: str, agent: AgentSettings, model: CompiledModel, on_road: bool
    ) -> FoundModel:
        return (
            self._find_fmu(name, agent, model, on_road) if is_fmu(name) else self.find_plant(name)
        )

    @functools.cached_property
    def _find_fmu(self) -> FmuSearch:
        return self._fmu_search(self.scenario, self.road)

    def barrier(self) -> Barrier:
        if self.exact:
            return Barrier(weight=0.0, ceiling=1e150, floor=BARRIER_FLOOR)
        controller = self.scenario.controller
        weight, threshold = controller.slack_weight, controller.coupling_threshold
        ceiling = math.sqrt(weight / threshold) if threshold else 1e150
        return Barrier(weight=weight, ceiling=ceiling, floor=BARRIER_FLOOR)

    @functools.cached_property
    def reachable_sets(self) -> "ReachableSets | None":
        """What tightening makes of the stated bound, in a run that asks for it."""
        if not self.scenario.controller.tightening:
            return None
        from sim.setup.reachable_sets import ReachableSets

        return ReachableSets(self)

    @functools.cached_property
    def keeps_out(self) -> bool:
        """Whether the agents are cars with the keep-out region of `RoadVehicle`."""
        if not (self.on_road and self.models[0].margins[1]):
            return False
        return self.models[0].coupling == self.find_model("point-mass").compiled.coupling

    @functools.cached_property
    def reach(self) -> float:
        """The distance along the road beyond which no two agents are coupled."""
        if not self.keeps_out:
            return math.inf
        if self.features.guarded:
            sizes = (math.hypot(v.parameter("length"), v.parameter("width")) for v in self.specs)
            half_axis = math.sqrt(2) * (max(sizes) + self.scenario.guard.clearance)
        else:
            half_axis = math.sqrt(2 * max(v.parameter("ellipse_length") for v in self.specs))
        return half_axis * (_EXACT_REACH if self.exact else math.sqrt(1 + self.barrier().ceiling))

    def block(
        self,
        spec: AgentSpec,
        barrier: Barrier,
        scratch: Block | None = None,
        model: CompiledModel | None = None,
        parameters: Floats1 | None = None,
    ) -> Block:
        """A block at the vehicle's start, for its own model unless another is given."""
        model, controller = model or spec.model, self.scenario.controller
        return model.block(
            steps=controller.steps,
            horizon=controller.horizon,
            sample_time=spec.sample_time / SECOND,
            barrier=barrier,
            state=spec.start_of(model.states),
            applied=spec.start_of(model.inputs),
            parameters=spec.parameters if parameters is None else parameters,
            profile=self.road.curvature,
            scratch=scratch,
            schedules=spec.schedule_table(model),
        )

    def _check_passive(self, agents: Sequence[AgentSettings]) -> None:
        """A scripted or parked agent is a car, whatever the scenario's model."""
        kinds = [agent.behaviour for agent in agents]
        passive = next((i for i, kind in enumerate(kinds) if kind != "cooperative"), None)
        if passive is None:
            return
        for agent in agents:
            name = model_name(self.scenario, agent)
            if not self.find_model(name).on_road:
                raise ScenarioError(
                    f'agent {passive + 1}: behaviour = "{kinds[passive]}" is for road vehicles, '
                    f"and {name.rpartition(':')[2]} is not one; give the agent a model without "
                    "inputs, or a controller of your own"
                )

    def _spec(self, index: int, agent: AgentSettings) -> AgentSpec:
        scenario, controller, key = self.scenario, self.scenario.controller, f"agent {index + 1}"
        cooperative = agent.behaviour == "cooperative"
        name = model_name(scenario, agent)
        model, on_road, *_ = self.find_model(name)
        given, start = self._values.of_agent(agent, model, on_road, key)
        if cooperative:
            note_used(agent, given, self._used_parameters(agent, model, on_road))
        noise = controller.noise if agent.noise is None else agent.noise
        check_names(noise if cooperative else (), model.states, f"{key}: noise", "state")
        return AgentSpec(
            index=index,
            settings=agent,
            model_name=name,
            model=model,
            on_road=on_road,
            is_foreign=self.demand is not None and not cooperative,
            custom=(STEPPED if index in self.stepped else agent.custom or controller.custom)
            if cooperative
            else None,
            parameters=model.parameter_values(values_of(given)),
            given=given,
            schedules=schedules_of(given),
            start=start,
            noise=np.array([noise.get(state, 0.0) for state in model.states]),
            late_changes=[],
            **_timing(scenario, agent, index, model.is_discrete),
        )

    def _used_parameters(
        self, agent: AgentSettings, model: CompiledModel, on_road: bool
    ) -> set[str]:
        """Those in an expression of its model, or of a plant that follows them."""
        used, usual = set(model.used_parameters), model.parameters
        if plant := plant_name(self.scenario, agent):
            own = self.plant_for(plant, agent, model, on_road).compiled
            used |= {n for n in own.used_parameters if usual.get(n) == own.parameters[n]}
        return used


def _timing(
    scenario: Scenario, agent: AgentSettings, index: int, is_discrete: bool
) -> dict[str, int]:
    """The times of a `Vehicle`. A phase or a clock offset that is not given may be drawn."""
    controller, radio, traits = (
        scenario.controller,
        scenario.network.radio,
        scenario.controller.traits,
    )
    sample_time = nanoseconds(agent.sample_time or controller.sample_time)
    by_default = radio is not None and traits.uses_network and not traits.takes_turns
    by_default &= not is_discrete  # a map reads its input at whole samples
    spread = by_default if controller.phases == "auto" else controller.phases == "spread"
    phase, offset = 0, 0.0
    if spread or controller.clock_error:
        random = np.random.default_rng([scenario.seed, _TIMING_STREAM, index])
        phase = int(random.random() * sample_time) * spread
        offset = controller.clock_error * random.normal()

    def given(seconds: float | None, otherwise: int) -> int:
        return otherwise if seconds is None else nanoseconds(seconds)

    return {
        "sample_time": sample_time,
        "phase": given(agent.phase, phase),
        "clock_offset": given(agent.clock_offset, nanoseconds(offset)),
        "computing_delay": given(agent.computing_delay, nanoseconds(controller.computing_delay)),
        "enters_at": nanoseconds(agent.enters_at),
        "leaves_at": given(agent.leaves_at, NEVER),
        "fails_at": given(agent.fails_at, NEVER),
    }


def _identity(spec: AgentSpec) -> tuple[list[float], list[float]]:
    return spec.start_of(spec.model.states), spec.parameters.tolist()
