"""What a scenario must satisfy beyond its schema."""

import itertools
import math

import numpy as np

from sim.clock import SECOND, nanoseconds
from sim.errors import ScenarioError
from sim.scenario.controller import Weights
from sim.setup.fleet import Fleet
from sim.setup.models import check_names, check_values
from sim.setup.parameters import check_parameters, whole_names
from sim.setup.roads import check_offset
from sim.setup.schedules import Schedule
from sim.setup.specification import AgentSpec
from vehicles.footprints import gap
from vehicles.road import to_plane

_TABLE_COLUMNS = ("time", "agent", "other", "ahead", "age", "sensed")
_FIXED_PARAMETERS = ("integration_step", "resting_braking")


def check_fleet(fleet: Fleet) -> None:
    _check_models(fleet)
    if (barrier := fleet.barrier()).ceiling <= barrier.floor:
        raise ScenarioError(
            "controller.coupling_threshold must be below slack_weight / 0.01, or a constraint "
            "would be dropped where it is needed most"
        )
    for number, entry in enumerate(fleet.scenario.road.lane_ranges if fleet.road.lap else (), 1):
        for s in (s for s in entry.bounds if math.isfinite(s) and not 0 <= s <= fleet.road.lap):
            raise ScenarioError(
                f"road.lane_ranges.{number}: {s:g} m is not within the circuit's lap of "
                f"{fleet.road.lap:.6g} m; a lane across the line needs two ranges"
            )
    for spec in fleet.specs:
        _check_agent(fleet, spec)
    if fleet.on_road:
        _check_overlap(fleet)


def _check_models(fleet: Fleet) -> None:
    scenario, first = fleet.scenario, fleet.specs[0]
    for spec in fleet.specs:
        model = spec.model
        must_agree = any(model.margins[1:] + first.model.margins[1:])
        must_agree = must_agree or (spec.on_road and fleet.features.keeps_out)
        if spec.on_road != first.on_road or (must_agree and model.coupling != first.model.coupling):
            raise ScenarioError(
                f"agents 1 and {spec.index + 1}: the models {first.model_name} and "
                f"{spec.model_name} differ in what they share or in their constraints on it"
            )
    for model in fleet.models:
        for name in _TABLE_COLUMNS:
            own = name in _TABLE_COLUMNS[:2] and name in model.states | model.inputs
            if own or name in model.shared + model.traits:
                raise ScenarioError(f"model: the name {name!r} is taken by a column of the tables")
        if fleet.on_road and list(model.states)[:3] != ["s", "y", "heading"]:
            raise ScenarioError("model: a road vehicle's first states must be s, y and heading")
    known = {name for model in fleet.models for name in whole_names(model.parameters)}
    check_names(scenario.parameters, sorted(known), "parameters", "parameter")
    road_only = {
        "controller.guard": scenario.controller.guard,
        "controller.sensor_range": scenario.controller.sensor_range,
        "controller.weights": scenario.controller.weights != Weights(),
        "limits": scenario.limits,
        "controller.shield": scenario.controller.shield,
        "controller.lane_changes": scenario.controller.lane_changes,
        "road": scenario.road.full_width or fleet.road.curved,
    }
    for key in (key for key, given in road_only.items() if given and not fleet.on_road):
        raise ScenarioError(f"{key} is for road vehicles, and {first.model_name} is not one")
    is_seen = any(spec.custom for spec in fleet.specs)  # as `view.detections`
    senses = scenario.controller.sensor_range and not is_seen
    needs_region = scenario.controller.guard or (senses and not scenario.controller.shield)
    if needs_region and not fleet.keeps_out:
        raise ScenarioError("the guard and the sensor need the keep-out region of RoadVehicle")


def _check_agent(fleet: Fleet, spec: AgentSpec) -> None:
    scenario, key = fleet.scenario, f"agent {spec.index + 1}"
    if not fleet.demand:
        _check_stay(scenario.duration, spec, key)
    for change in spec.settings.changes:
        check_parameters(change.values(), spec.model.parameters, f"{key}: changes")
        for name in sorted(change.values().keys() & spec.schedules):
            raise ScenarioError(f"{key}: changes: {name} is given over time; put the change there")
    for name, schedule in spec.schedules.items():
        _check_schedule(fleet, spec, name, schedule, key)
    if spec.settings.failure_braking and "resting_braking" not in spec.model.parameters:
        raise ScenarioError(f"{key}: failure_braking is for road vehicles")
    if spec.sample_time / SECOND > scenario.controller.horizon:
        raise ScenarioError(f"{key}: sample_time is longer than the horizon")
    if scenario.controller.zeta and scenario.controller.zeta * spec.sample_time / SECOND >= 2:
        raise ScenarioError("controller.zeta × sample_time must stay below 2, or F grows")
    if not (fleet.on_road and spec.is_controlled):
        return
    limits, speed = scenario.limits_in_force, spec.start["speed"]
    if limits and not limits.speed[0] <= speed <= limits.speed[1]:
        raise ScenarioError(f"{key}: speed {speed:g} is outside limits.speed {list(limits.speed)}")
    length, width, heading = *_size(spec), spec.start.get("heading", 0.0)
    extent = (length * abs(math.sin(heading)) + width * abs(math.cos(heading))) / 2
    road, full_width = scenario.road, scenario.road.full_width
    if road.lanes and width > road.lane_width:
        raise ScenarioError(
            f"road.lane_width ({road.lane_width:g} m) is narrower than {key} ({width:g} m)"
        )
    if full_width and abs(spec.start.get("y", 0.0)) + extent > full_width / 2:
        raise ScenarioError(f"{key} starts off the road, which is {full_width:g} m wide")
    if road.lane_ranges:
        _check_lane_exists(fleet, spec, extent, key)


def _check_lane_exists(fleet: Fleet, spec: AgentSpec, extent: float, key: str) -> None:
    road, lap, (s, y) = fleet.scenario.road, fleet.road.lap, spec.start_of(("s", "y"))
    for place in (s, s - _size(spec)[0] / 2, s + _size(spec)[0] / 2):
        lanes, room = road.lanes_at(place % lap if lap else place), road.lane_width / 2 - extent
        for lane, side in ((lanes[0], -1), (lanes[-1], 1)):
            if side * (y - road.middle_of(lane)) > room + 1e-9:
                raise ScenarioError(
                    f"{key} starts at s = {s:g} m, but by road.lane_ranges there is no lane "
                    f"{spec.settings.lane or lane + side} at {place:g} m"
                    + ("" if place == s else ", where its body reaches")
                )


def _check_schedule(fleet: Fleet, spec: AgentSpec, name: str, given: Schedule, key: str) -> None:
    if not spec.is_controlled:
        return
    if name in _FIXED_PARAMETERS:
        raise ScenarioError(f"{key}: {name} cannot be given over time")
    for value in (float(given.values.min()), float(given.values.max())):
        check_values(spec.model_name, {name: value}, key)
        if name == "target_y":
            check_offset(fleet.road, value, f"{key}: target_y")


def _check_stay(duration: float, spec: AgentSpec, key: str) -> None:
    agent = spec.settings
    entry = f"enters_at ({agent.enters_at:g} s)"
    if spec.leaves_at <= spec.enters_at:
        raise ScenarioError(f"{key}: leaves_at ({agent.leaves_at:g} s) must be later than {entry}")
    if spec.enters_at >= nanoseconds(duration):
        raise ScenarioError(f"{key}: {entry} must be before the end of the run ({duration:g} s)")
    if agent.path and agent.path[0].time <= agent.enters_at:
        raise ScenarioError(f"{key}: the times of its path must be later than {entry}")


def _size(spec: AgentSpec) -> tuple[float, float]:
    return spec.parameter("length", 4.0), spec.parameter("width", 2.0)


def _check_overlap(fleet: Fleet) -> None:
    reach = max(math.hypot(*_size(spec)) for spec in fleet.specs)
    reach *= 2 if fleet.road.curved else 1

    def footprint(spec: AgentSpec) -> np.ndarray:
        pose = spec.start_of(("s", "y", "heading"))
        return np.array([*to_plane(fleet.road, *pose), *_size(spec)])

    present = [spec for spec in fleet.ranked if spec.enters_at == 0]
    for place, spec in enumerate(present):
        later = (present[i] for i in range(place + 1, len(present)))
        for other in itertools.takewhile(
            lambda other, s=spec.start["s"]: other.start["s"] - s <= reach,  # type: ignore[misc]
            later,
        ):
            counts = spec.is_controlled or other.is_controlled
            if counts and gap(footprint(spec), footprint(other)) == 0:
                first, second = sorted((spec.index + 1, other.index + 1))
                raise ScenarioError(f"agents {first} and {second} overlap at the start")
