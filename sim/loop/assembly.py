"""Putting agents together from their parts, for a run or to stand alone."""

import functools
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from network.packets import EVERYONE, Store
from sim.agent.controllers.base import Controller
from sim.agent.controllers.mpc import Planner
from sim.agent.controllers.own import OwnClass, OwnController
from sim.agent.controllers.script import Announcer
from sim.agent.controllers.stepped import SteppedController
from sim.agent.factory import Messaging, StateFactory
from sim.agent.pipeline import Agent
from sim.controllers import BUNDLED
from sim.errors import ScenarioError, suggestion
from sim.inputs.plugins import load_class, require_method, require_options
from sim.observations import Measurement, new_measurement
from sim.scenario.controller import STEPPED
from sim.scenario.reads import checking
from sim.setup.checks import check_fleet
from sim.setup.conflicts import refuse_conflicts
from sim.setup.fleet import Fleet
from sim.setup.guarantee import check_tightening
from sim.setup.scripts import script_of
from sim.setup.specification import AgentSpec
from solvers.native import Floats2

if TYPE_CHECKING:
    from sim.traffic.shield.factory import Shields


class Assembly:
    def __init__(self, fleet: Fleet, messaging: Messaging, store: Store, threads: int = 1) -> None:
        """Planners share the room for a solve only with those on the same of the `threads`."""
        self._factories = [StateFactory(fleet, messaging, store) for _ in range(threads)]
        self._fleet, self.states = fleet, self._factories[0]
        self.thread_of: list[int] = (fleet.rank * threads // len(fleet.specs)).tolist()
        self._load, controller = functools.cache(_load), fleet.scenario.controller
        self._has_shields = controller.shield
        self._plans_on_board = not controller.traits.solves_jointly
        is_star = controller.traits.has_station and not controller.shield
        self._audience = len(fleet.specs) if is_star else EVERYONE
        self.own_controllers: dict[int, OwnController] = {}

    @functools.cached_property
    def shields(self) -> "Shields":
        from sim.traffic.shield.factory import Shields

        return Shields(self._fleet)

    def planner(self, spec: AgentSpec, sends_plan: bool | None = None) -> Controller:
        """The paper's controller, unless the agent has its own."""
        if spec.custom:
            return self.own(spec, sends_plan)
        return Planner(self._factories[self.thread_of[spec.index]].state(spec))

    def own(
        self, spec: AgentSpec, sends_plan: bool | None, is_hosted: bool = False
    ) -> OwnController:
        fleet, reference = self._fleet, cast(str, spec.custom)
        state, models = self.states.state(spec, is_hosted=is_hosted), self.states.design.models
        controller: OwnController
        if reference == STEPPED:
            controller = SteppedController(state, models, fleet.sensor_range, sends_plan)
        else:
            own = OwnClass(reference, self._load(reference), _options(fleet, spec))
            controller = OwnController(state, models, own, fleet.sensor_range, sends_plan)
        self.own_controllers[spec.index] = controller
        return controller

    def announcer(self, spec: AgentSpec) -> Announcer:
        return Announcer(self.states.state(spec), self._audience, script_of(spec.settings))

    def agent(self, spec: AgentSpec, controller: Controller) -> Agent:
        """The controller with the filters that the scenario asks for."""
        state, is_heard, shield = controller.state, self._fleet.has_radio(spec), None
        if self._has_shields and spec.is_controlled:
            from sim.agent.filters.shield import ShieldFilter

            shield = ShieldFilter(state, self.shields.make(spec, state.assistant.cars[0]), is_heard)
            is_heard &= self._fleet.shares_plans or not self._plans_on_board
        if not is_heard:
            state.label = 0
        return Agent(controller, shield, self._audience)

    def declared_introduction(self, spec: AgentSpec) -> tuple[Floats2, float] | None:
        """What a shield is handed at time zero, if all are where the scenario starts them."""
        from sim.traffic.shield.introduction import Introductions, declared_motion

        fleet, shields = self._fleet, {}
        if spec.enters_at:
            return None
        present = [other for other in fleet.ranked if not other.enters_at]
        for other in (other for other in present if other.is_controlled):
            agent = self.agent(other, Controller(self.states.state(other)))
            assert agent.shield
            agent.shield.appear(_declared_start(other))
            shields[other.index] = agent.shield.shield
        sight = functools.partial(declared_motion, fleet)
        introductions = Introductions(fleet, self.shields.terms, shields, sight)
        return introductions.in_range_of(
            spec.index, np.array([o.index for o in present]), 0
        ), introductions.walls


def _declared_start(spec: AgentSpec) -> Measurement:
    measurement = new_measurement([spec.model], 0)
    measurement.state[:] = spec.start_of(spec.model.states)
    measurement.inputs[:] = spec.start_of(spec.model.inputs)
    measurement.parameters[:] = spec.first_parameters()
    return measurement


def check_agents(fleet: Fleet) -> None:
    """Raise `ScenarioError` for whatever would stop an agent from being made."""
    controller = fleet.scenario.controller
    with checking():
        check_fleet(fleet)
        refuse_conflicts(fleet)
        _check_own_controllers(fleet)
        if controller.shield:
            from sim.traffic.shield.factory import check_shield

            check_shield(fleet)
    if controller.tightening:
        check_tightening(fleet)


def _check_own_controllers(fleet: Fleet) -> None:
    controller, load = fleet.scenario.controller, functools.cache(_load)
    if controller.options and not controller.custom:
        raise ScenarioError("controller.options needs controller.custom")
    for index in sorted(fleet.stepped):
        if not 0 <= index < len(fleet.specs):
            raise ScenarioError(
                f"controlled: there is no agent {index + 1}; the agents are 1 to {len(fleet.specs)}"
            )
        if not fleet.specs[index].is_controlled:
            raise ScenarioError(
                f"controlled: agent {index + 1} follows a script, and takes no inputs"
            )
    for spec in (spec for spec in fleet.specs if spec.index not in fleet.stepped):
        place = f"agents.{spec.index + 1}"
        if spec.settings.options and not spec.custom:
            raise ScenarioError(f"{place}.options needs {place}.custom or controller.custom")
        if not spec.custom:
            continue
        key = f"{place if spec.settings.custom else 'controller'}.custom"
        if spec.custom == STEPPED:
            raise ScenarioError(
                f"{key}: the inputs of this run came through sim.start; control the agent that "
                "way again, or give it a class"
            )
        if not spec.custom.rpartition(":")[0] and spec.custom not in BUNDLED:
            raise ScenarioError(
                f'{key} must be "file.py:ClassName" or a bundled name, not {spec.custom!r}; '
                f"{suggestion(spec.custom, BUNDLED)}"
            )
        is_own = spec.settings.custom or spec.settings.options
        key = f"{place if is_own else 'controller'}.options"
        require_options(load(spec.custom), _options(fleet, spec), key)


def _load(reference: str) -> type:
    kind = BUNDLED.get(reference) or load_class(reference)
    require_method(reference, kind, "custom")
    return kind


def _options(fleet: Fleet, spec: AgentSpec) -> dict[str, Any]:
    """An agent's options add to the controller's, unless it has a class of its own."""
    common = {} if spec.settings.custom else fleet.scenario.controller.options
    return common | spec.settings.options
