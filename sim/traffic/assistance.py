"""The seam through which the guard, the lanes and the sensor reach an agent."""

import functools
import math
from typing import Any

import numpy as np

from sim.observations import Beliefs, Measurement, new_measurement
from sim.scenario.controller import Limits
from sim.scenario.driver import DriverSettings
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from sim.traffic import advice
from sim.traffic.advice import Assistant, Car
from sim.traffic.bends import NO_BENDS, bend_speeds
from sim.traffic.fallback import MODE_SIZE, Fallback
from sim.traffic.guard import Guard
from sim.traffic.lanes import Driver, new_nearby
from sim.traffic.layout import make_layout
from solvers.native import Floats1, Ints1, compiled
from solvers.problem import Problem

_MOST_MODES = 256  # silent neighbours that one car remembers
_BEND_SHARE = 0.72  # of the limits on turning; the rest is for steering within the bend
_SHIELDED_BEND_SHARE = 0.6  # a little short of where the shield would step in
_SURELY_HEARD, _SURELY_SEEN = 0.6, 0.8  # of the two ranges
_BEND_BRAKING, _BEND_COMFORT = 0.45, 0.75  # of the limit, and of what a driver finds comfortable
_BEND_EARLY = 1.0  # seconds
_RESPONSE = 0.4  # seconds by which the speed of a car under MPC trails its target, at least
_NOTHING_SEEN = new_measurement((), 0)


class Assistance:
    """Equips the agents of a run. One that needs nothing gets calls that do nothing.

    Each controller has an assistant, be it a car's own or a solver for all of them.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, scenario = fleet, fleet.scenario
        self._scenario, self._traits = scenario, scenario.controller.traits
        self._limits = scenario.limits or Limits()
        self._is_advised = scenario.controller.guard or fleet.features.in_lanes
        self._is_sensed = fleet.sensor_range > 0 and fleet.keeps_out
        self.is_used = self._is_advised or self._is_sensed
        # Agents that negotiate take the advice on lanes and bends, but not the guard's margins.
        self._is_guarded = scenario.controller.guard and not self._traits.negotiates
        self._has_margins = not self._traits.negotiates and (
            not self._traits.solves_jointly or fleet.has_own_controllers
        )
        self._guard = self._make_guard()
        self._seen_path = np.zeros(fleet.models[0].path_shape)
        count = len(fleet.specs) * self.is_used
        self._nearby = new_nearby(count, make_layout(scenario.road, fleet.road))
        sizes = [(v.parameter("length"), v.parameter("width")) for v in fleet.specs[:count]]
        self._sizes = np.array(sizes).reshape(-1, 2) / 2
        self._bend_speeds = functools.cache(self._make_bend_speeds)
        self._idle = self._assistant([], self._fallback(math.inf, math.inf, 0))
        self._idle_fields = {
            "assistant": self._idle,
            "assist": _leave_alone,
            "assist_all": _leave_all_alone,
        }

    def equip(self, spec: AgentSpec, plans: bool) -> dict[str, Any]:
        """The fields of a state that are about driving, for one that `plans` or is steered."""
        fields, controller = self._idle_fields, self._scenario.controller
        if not (self.is_used and spec.is_controlled and (plans or controller.shield)):
            return fields
        if not plans:
            return fields | {"assistant": self._assistant([self._car(spec)], self._idle.fallback)}
        settings, modes = self._scenario.guard, min(len(self._fleet.specs), _MOST_MODES)
        fallback, falls_back = self._idle.fallback, self._has_margins or self._fleet.sensor_range
        # What is seen can stand in only for a path of the usual shape.
        falls_back = falls_back and self._fleet.shared == ["s", "y"]
        if falls_back and (self._fleet.shares_plans or spec.custom):
            fallback = self._fallback(settings.silence, settings.blend, modes)
        if not self._is_advised:
            assistant = self._assistant([], fallback)
            return fields | {"assistant": assistant, "assist": advice.look_around}
        assistant = self._assistant([self._car(spec)], fallback)
        assist = advice.assist_shielded if controller.shield else advice.assist
        return fields | {"assistant": assistant, "assist": assist}

    def equip_solver(self) -> dict[str, Any]:
        """The same for a joint solver."""
        fleet, fields = self._fleet, self._idle_fields
        sees = fleet.keeps_out and (self._is_sensed or bool(fleet.demand))
        advises = self._is_guarded or (self._is_advised and not self._scenario.controller.shield)
        if not (self._traits.solves_jointly and (sees or advises)):
            return fields
        silence = self._scenario.guard.silence if sees and self._traits.has_station else math.inf
        cars = [self._car(spec) for spec in fleet.specs] if advises else []
        assistant = self._assistant(cars, self._fallback(silence, math.inf, 0))
        assistant.seen = new_measurement((), len(fleet.specs) * sees)
        assist = advice.assist_all if advises else advice.look_around_all
        return fields | {"assistant": assistant, "assist_all": assist}

    def _assistant(self, cars: list[Car], fallback: Fallback) -> Assistant:
        return Assistant(
            cars=cars,
            is_guarded=self._is_guarded,
            is_shielded=self._scenario.controller.shield and bool(cars),
            seen=_NOTHING_SEEN,
            guard=self._guard,
            fallback=fallback,
            lap=self._fleet.road.lap,
            sizes=self._sizes,
            nearby=self._nearby,
        )

    def _car(self, spec: AgentSpec) -> Car:
        scenario, names, speeds = self._scenario, list(spec.model.parameters), NO_BENDS
        limits, keeps_lanes = self._limits, scenario.keeps_lanes(spec.settings)
        braking = min(-spec.parameter("min_acceleration"), -limits.acceleration[0])
        manners = scenario.driver if keeps_lanes else DriverSettings()
        if scenario.lateral_limit and spec.is_controlled:
            turning = map(spec.parameter, ("max_lateral_acceleration", "max_yaw_rate"))
            easing = _BEND_BRAKING * braking
            easing = min(easing, _BEND_COMFORT * manners.braking) if keeps_lanes else easing
            speeds = self._bend_speeds(*turning, easing, spec.parameter("width"))
        changes_lanes = keeps_lanes and scenario.controller.lane_changes
        if changes_lanes is None:
            changes_lanes = spec.settings.lane is not None or not scenario.road.lanes
        reads_only_targets = bool(spec.custom) or "speed_cap" not in spec.model.used_parameters
        steers = len(spec.model.inputs) > 1
        counted = scenario.counted_braking if scenario.controller.shield else 0.0
        return Car(
            places=np.array([names.index(name) for name in advice.PARAMETERS], np.int64),
            bend_speeds=speeds,
            keeps_lanes=keeps_lanes,
            reads_only_targets=reads_only_targets,
            driver=Driver(
                changes_lanes=changes_lanes and steers,
                merges=steers and bool(scenario.road.lane_ranges),
                is_shielded=scenario.controller.shield,
                lane_width=scenario.road.lane_width if keeps_lanes else 0.0,
                half_road=scenario.road.half_width,
                has_markings=bool(scenario.road.lanes),
                braking=braking,
                counted_braking=counted * braking / -limits.acceleration[0],
                time_gap=manners.time_gap,
                standstill_gap=manners.standstill_gap,
                comfort=min(manners.braking, braking),
                interval=manners.lane_change_interval,
                lead=0.0 if spec.custom else _RESPONSE,
                acceleration=min(spec.parameter("max_acceleration"), limits.acceleration[1]),
            ),
        )

    def _make_bend_speeds(
        self, lateral: float, yaw_rate: float, braking: float, width: float
    ) -> Floats1:
        offset = max((self._scenario.road.full_width or 0.0) - width, 0.0) / 2
        share = _SHIELDED_BEND_SHARE if self._scenario.controller.shield else _BEND_SHARE
        turning = share * lateral, share * yaw_rate
        return bend_speeds(self._fleet.road, offset, *turning, braking, _BEND_EARLY)

    def _fallback(self, silence: float, blend: float, modes: int) -> Fallback:
        return Fallback(
            silence=silence,
            blend=blend,
            sensor_range=self._fleet.sensor_range,
            clearance=self._guard.clearance,
            lap=self._fleet.road.lap,
            seen_path=self._seen_path,
            modes=np.zeros((modes, MODE_SIZE)),
        )

    def _make_guard(self) -> Guard:
        scenario, limits = self._scenario, self._limits
        values: dict[str, Any] = dict.fromkeys(Guard.native_type.fields, 0)
        if self.is_used and self._has_margins:
            sensed = _SURELY_SEEN * self._fleet.sensor_range or math.inf
            heard = math.inf if self._traits.solves_jointly else scenario.network.range
            values["out_of_range"] = min(_SURELY_HEARD * heard, sensed)
        if scenario.controller.guard:
            values |= {
                "clearance": scenario.guard.clearance,
                "reaction_time": scenario.guard.reaction_time,
                "braking": -limits.acceleration[0],
                "acceleration": limits.acceleration[1],
                "yaw_rate": limits.yaw_rate,
                "half_road": scenario.road.half_width,
                "in_lanes": self._fleet.features.in_lanes,
            }
        if scenario.controller.guard and self._has_margins:
            names = "trusted_age", "lateral_acceleration", "leader_weight"
            values |= {name: getattr(scenario.guard, name) for name in names}
        return Guard(**values)


@compiled
def _leave_alone(
    _assistant: Assistant, _problem: Problem, _beliefs: Beliefs, _seen: Measurement, _elapsed: float
) -> None:
    return


@compiled
def _leave_all_alone(
    _assistant: Assistant, _problem: Problem, _beliefs: Beliefs, _members: Ints1, _elapsed: float
) -> None:
    return
