"""The target speed of a car of ours: what SUMO's driver would do on a free road."""

import math
from typing import Any

from sim.interop.sumo.demand import Demand
from sim.interop.sumo.layout import Layout

_SLOWING, _LAG = 3.0, 1.5  # m/s² at which the target falls before a sign, and seconds early
_MOST_SLOWING = 4.0  # m/s², if the limit comes unforeseen
_LEAD = 1.0  # s by which a rising target is ahead of the speed that it asks for


class SpeedTarget:
    def __init__(self, sumo: Any, demand: Demand, layout: Layout, name: str, speed: float) -> None:
        """`speed` is the car's as it becomes ours."""
        self._sumo, self._name, self._layout, self._step = sumo, name, layout, demand.settings.step
        self._lanes, self._signs = demand.carriageway.lanes, list(layout.ends.values())
        vehicle = sumo.vehicle
        self._factor = vehicle.getSpeedFactor(name)
        self.allowed: float = vehicle.getAllowedSpeed(name)
        # A driver dawdles away half its imperfection, on average. Other models report none.
        self._rise = vehicle.getAccel(name) * (1 - max(vehicle.getImperfection(name), 0.0) / 2)
        self.value = min(self.allowed, speed + _LEAD * self._rise)

    def update(self, nose: float, y: float, speed: float, is_in_junction: bool) -> bool:
        """Takes one of SUMO's steps, and returns whether the target has changed."""
        if not is_in_junction:
            self.allowed = self._sumo.vehicle.getAllowedSpeed(self._name)
        wanted, lap = min(self.allowed, self.value + self._rise * self._step), self._layout.lap
        lanes = self._lanes[self._layout.lane_number(y)]
        sight = _LAG * speed + wanted**2 / (2 * _SLOWING)
        for lane, sign in zip((*lanes[1:], *lanes[: lap > 0]), self._signs, strict=False):
            ahead = (sign - nose) % lap if lap else sign - nose
            if 0 < ahead < sight:
                limit = self._sumo.lane.getMaxSpeed(lane) * self._factor
                room = max(ahead - _LAG * speed, 0.0)
                wanted = min(wanted, math.sqrt(limit**2 + 2 * _SLOWING * room))
        if is_in_junction:
            wanted = min(wanted, self.value)
        if wanted < self.value:  # a sign may also change while the car is past it
            wanted = max(wanted, min(self.value, speed) - _MOST_SLOWING * self._step)
        has_changed, self.value = wanted != self.value, wanted
        return has_changed
