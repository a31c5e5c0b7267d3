"""The settings that give an agent its parameters and its start, in their order of precedence."""

import functools

from sim.errors import ScenarioError
from sim.scenario.agents import AgentSettings
from sim.scenario.controller import Ellipse, Weights
from sim.scenario.parameters import OverTime
from sim.scenario.reads import Key, checking, entries
from sim.scenario.schema import Scenario
from sim.setup.models import check_names
from sim.setup.parameters import Given, Parameters, note_read, schedules_of, whole_names
from sim.setup.scripts import script_of
from sim.setup.specification import SIZES
from solvers.kernels import CompiledModel
from vehicles.catalogue import CALIBRATIONS
from vehicles.road import Road

_ROAD_STATES = ("s", "y", "heading", "speed")
_ROAD_PARAMETERS = ("target_y", "target_speed", "length", "width")


class AgentValues:
    def __init__(self, scenario: Scenario, road: Road, parameters: Parameters) -> None:
        self._scenario, self._road, self._parameters = scenario, road, parameters
        self._common = functools.cache(self._common_parameters)

    def of_agent(
        self, agent: AgentSettings, model: CompiledModel, on_road: bool, place: str
    ) -> tuple[dict[str, Given], dict[str, float]]:
        """The parameters that the scenario sets, and the start of its states and inputs."""
        given = self._common(model, on_road) | self._own_parameters(agent, model, on_road, place)
        start = _start(agent, given, model, on_road, place)
        if on_road:
            given = _implied_targets(agent, start, model) | given
        if agent.behaviour == "cooperative" and self._scenario.drives_like_a_car:
            given = self._calibration(agent, model) | given
        return given, start

    def _common_parameters(self, model: CompiledModel, on_road: bool) -> dict[str, Given]:
        """What the scenario gives to all agents of a model. `[parameters]` has the last word."""
        scenario, known = self._scenario, whole_names(model.parameters)
        keys = {n: key for n, key in entries(scenario, "parameters").items() if n in known}
        named = self._parameters.checked(keys, model.parameters, "parameters")
        if not on_road:
            return named
        weights, ellipse = scenario.controller.weights, scenario.controller.ellipse
        keys = {
            **{f"{name}_weight": Key(weights, name) for name in Weights.model_fields},
            **{f"ellipse_{name}": Key(ellipse, name) for name in Ellipse.model_fields},
            "clearance": Key(scenario.guard, "clearance"),
        }
        given = {name: Given(key.peek(), None, key) for name, key in keys.items()}
        if width := scenario.road.full_width:
            given["half_road"] = Given(width / 2, None, Key(scenario.road, "lanes"))
        if scenario.road.lanes:
            given |= self._parameters.numbers("lane_width", Key(scenario.road, "lane_width"))
        if self._road.lap:
            given["lap"] = Given(self._road.lap, None, Key(scenario.road, "closed"))
        if limits := scenario.limits_in_force:
            for key in (Key(limits, "speed"), Key(limits, "acceleration")):
                for end, bound in zip(("min", "max"), key.peek(), strict=True):
                    given[f"{end}_{key.name}"] = Given(bound, None, key)
            given |= self._parameters.numbers("max_yaw_rate", Key(limits, "yaw_rate"))
            if most := scenario.lateral_limit:
                key = Key(limits, "lateral_acceleration")
                given["max_lateral_acceleration"] = Given(most, None, key)
        return {name: number for name, number in given.items() if name in model.parameters} | named

    def _own_parameters(
        self, agent: AgentSettings, model: CompiledModel, on_road: bool, place: str
    ) -> dict[str, Given]:
        names = _ROAD_STATES + _ROAD_PARAMETERS
        keys = {name: key for name in names if (key := Key(agent, name)).peek() is not None}
        for name in () if on_road else keys:
            raise ScenarioError(
                f"{place}: {name} is for road vehicles; this model takes state and parameters"
            )
        keys = {
            name: keys[name] for name in _ROAD_PARAMETERS if name in keys.keys() & model.parameters
        }
        check, known = self._parameters.checked, model.parameters
        named = check(entries(agent, "parameters"), known, f"{place}: parameters")
        return check(keys, known, place) | named

    def _calibration(self, agent: AgentSettings, model: CompiledModel) -> dict[str, Given]:
        known = CALIBRATIONS.get(agent.plant or self._scenario.plant or "", {})
        key = Key(agent, "plant")
        return {name: Given(v, None, key) for name, v in known.items() if name in model.parameters}


def note_used(agent: AgentSettings, given: dict[str, Given], used: set[str]) -> None:
    """Every parameter is copied, but only those that are `used` count as read."""
    for name in used & given.keys():
        note_read(given[name].key)
    # A change that the run does not last long enough to see is no mistake.
    for change in agent.changes:
        keys = {name: Key(change, name) for name in ("target_y", "target_speed")}
        keys |= entries(change, "parameters")
        for name in keys.keys() & {*whole_names(used), *SIZES}:
            keys[name].read()
        Key(change, "plant_parameters").read()


def _start(
    agent: AgentSettings, given: dict[str, Given], model: CompiledModel, on_road: bool, place: str
) -> dict[str, float]:
    """The states and inputs that the scenario gives, by name."""
    cooperative = agent.behaviour == "cooperative"
    with checking(only=not cooperative):
        state = agent.state
    check_names(state, [*model.states, *model.inputs], f"{place}: state", "state or input")
    if not on_road:
        return dict(state)
    with checking(only=not cooperative):
        start = {n: state[n] if n in state else getattr(agent, n) for n in _ROAD_STATES}
    if start["s"] is None:
        raise ScenarioError(f"{place}: s is missing")
    if start["speed"] is None and agent.target_speed is not None:
        start["speed"] = agent.target_speed
        if isinstance(agent.target_speed, OverTime):
            schedule = schedules_of(given).get("target_speed")
            start["speed"] = schedule.at(agent.enters_at) if schedule else None
    if start["speed"] is None and agent.behaviour != "parked" and not agent.path:
        raise ScenarioError(f"{place}: speed is missing")
    if not cooperative:
        start = dict(zip([*model.states, *model.inputs], script_of(agent)[0, 1:], strict=True))
    return {name: float(value) for name, value in start.items() if value is not None} | state


def _implied_targets(
    agent: AgentSettings, start: dict[str, float], model: CompiledModel
) -> dict[str, Given]:
    """A car with no target keeps its place across the road, and its speed."""
    targets = {}
    for name in ("y", "speed"):
        key = Key(agent, name)
        if key.peek() is None:
            key = entries(agent, "state").get(name, key)
        value = key.peek()
        if value is None and agent.behaviour == "cooperative":
            value = start.get(name)
        if value is not None and f"target_{name}" in model.parameters:
            targets[f"target_{name}"] = Given(value, None, key)
    return targets
