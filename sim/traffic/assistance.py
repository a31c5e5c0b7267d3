"""The seam through which the guard, the lanes and the sensor reach an agent."""

import functools
import math
from typing import Any

import numpy as np

from sim.observations import Beliefs, Measurement
from sim.scenario.controller import Limits
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from sim.traffic import advice
from sim.traffic.advice import Assistant, Car
from sim.traffic.bends import NO_BENDS, bend_speeds
from sim.traffic.fallback import MODE_SIZE, Fallback
from sim.traffic.guard import Guard
from sim.traffic.lanes import NEARBY_SIZE, Driver, Nearby
from solvers.native import Floats1, Ints1, compiled
from solvers.problem import Problem

_MOST_MODES = 256  # silent neighbours that one car remembers
_BEND_SHARE = 0.72  # of the limits on turning; the rest is for steering within the bend
_SHIELDED_BEND_SHARE = 0.6  # a little short of where the shield would step in
_SURELY_HEARD, _SURELY_SEEN = 0.6, 0.8  # of the two ranges
_BEND_BRAKING = 0.45  # of the limit
_BEND_EARLY = 1.0  # seconds


class Assistance:
    """Equips the agents of a run. One that needs nothing gets calls that do nothing.

    With `agents_solve` each car has an assistant, and else their common solver has.
    """

    def __init__(self, fleet: Fleet, agents_solve: bool) -> None:
        self._fleet, self._agents_solve = fleet, agents_solve
        scenario = self._scenario = fleet.scenario
        self.sensor_range = scenario.controller.sensor_range if agents_solve else 0.0
        self._limits = scenario.limits or Limits()
        self._is_advised = scenario.controller.guard or fleet.features.in_lanes
        is_sensed = self.sensor_range > 0 and fleet.keeps_out
        # Agents that negotiate take the advice on lanes and bends, but not the guard's margins.
        negotiates = scenario.controller.scheme == "admm"
        self.is_used = (agents_solve or negotiates) and (self._is_advised or is_sensed)
        self._is_guarded = scenario.controller.guard and not negotiates
        self._guard = self._make_guard()
        self._seen_path = np.zeros(fleet.models[0].path_shape)
        count = len(fleet.specs) * (self._is_advised or self.is_used)
        self._nearby = Nearby(cars=np.zeros((count, NEARBY_SIZE)))
        sizes = [(v.parameter("length"), v.parameter("width")) for v in fleet.specs[:count]]
        self._sizes = np.array(sizes).reshape(-1, 2) / 2
        self._bend_speeds = functools.cache(self._make_bend_speeds)
        self._idle = self._assistant([], self._fallback(math.inf, math.inf, 0))

    def equip(self, spec: AgentSpec | None) -> dict[str, Any]:
        """The fields of a memory that are about driving. Without a vehicle, for a joint solver."""
        fields = {"assistant": self._idle, "assist": _leave_alone, "assist_all": _leave_all_alone}
        if spec is None and self._is_advised and not self._agents_solve:
            cars = [self._car(spec) for spec in self._fleet.specs]
            assistant = self._assistant(cars, self._idle.fallback)
            return fields | {"assistant": assistant, "assist_all": advice.assist_all}
        if not (self.is_used and spec and spec.is_controlled):
            return fields
        settings, modes = self._scenario.guard, min(len(self._fleet.specs), _MOST_MODES)
        fallback = self._idle.fallback
        if self._agents_solve and (self._fleet.shares_plans or spec.custom):
            fallback = self._fallback(settings.silence, settings.blend, modes)
        if not self._is_advised:
            return fields | {
                "assistant": self._assistant([], fallback),
                "assist": advice.look_around,
            }
        assistant = self._assistant([self._car(spec)], fallback)
        assist = advice.assist_shielded if self._scenario.controller.shield else advice.assist
        return fields | {"assistant": assistant, "assist": assist}

    def _assistant(self, cars: list[Car], fallback: Fallback) -> Assistant:
        return Assistant(
            cars=cars,
            is_guarded=self._is_guarded,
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
        if scenario.lateral_limit and spec.is_controlled:
            turning = map(spec.parameter, ("max_lateral_acceleration", "max_yaw_rate"))
            speeds = self._bend_speeds(*turning, braking, spec.parameter("width"))
        changes_lanes = keeps_lanes and scenario.controller.lane_changes
        if changes_lanes is None:
            changes_lanes = spec.settings.lane is not None or not scenario.road.lanes
        # The remote station keeps a car's targets between reports, so there they must stay whole.
        reads_only_targets = bool(spec.custom) or "speed_cap" not in spec.model.used_parameters
        return Car(
            places=np.array([names.index(name) for name in advice.PARAMETERS], np.int64),
            bend_speeds=speeds,
            keeps_lanes=keeps_lanes,
            reads_only_targets=reads_only_targets and scenario.controller.scheme != "remote",
            driver=Driver(
                changes_lanes=changes_lanes,
                is_shielded=scenario.controller.shield,
                lane_width=scenario.road.lane_width if keeps_lanes else 0.0,
                half_road=scenario.road.half_width,
                has_markings=bool(scenario.road.lanes),
                braking=braking,
                acceleration=min(spec.parameter("max_acceleration"), limits.acceleration[1]),
            ),
        )

    def _make_bend_speeds(
        self, lateral: float, yaw_rate: float, braking: float, width: float
    ) -> Floats1:
        offset = max((self._scenario.road.full_width or 0.0) - width, 0.0) / 2
        share = _SHIELDED_BEND_SHARE if self._scenario.controller.shield else _BEND_SHARE
        turning = share * lateral, share * yaw_rate
        return bend_speeds(self._fleet.road, offset, *turning, _BEND_BRAKING * braking, _BEND_EARLY)

    def _fallback(self, silence: float, blend: float, modes: int) -> Fallback:
        return Fallback(
            silence=silence,
            blend=blend,
            sensor_range=self.sensor_range,
            clearance=self._guard.clearance,
            lap=self._fleet.road.lap,
            seen_path=self._seen_path,
            modes=np.zeros((modes, MODE_SIZE)),
        )

    def _make_guard(self) -> Guard:
        scenario, limits = self._scenario, self._limits
        values: dict[str, Any] = dict.fromkeys(Guard.native_type.fields, 0)
        if self.is_used and self._agents_solve:
            sensed = _SURELY_SEEN * self.sensor_range or math.inf
            values["out_of_range"] = min(_SURELY_HEARD * scenario.network.range, sensed)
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
        if scenario.controller.guard and self._agents_solve:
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
