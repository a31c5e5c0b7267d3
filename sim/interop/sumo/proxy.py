"""A car of ours as SUMO sees it. Moving it there is not enough for SUMO's drivers to heed it."""

import cmath
import math
from typing import Any

from sim.interop.sumo.layout import Spot
from sim.interop.sumo.survey import Trip

MIRRORS = 0.1  # m added to every width, since slow drivers pass each other with no gap at all
_WIDTH_STEP = 0.1  # m
_POKING = 0.01  # m into the next lane
_SPEEDING = 0.01  # m/s
_STANDING = 1.0  # m/s
_STANDING_GAP = 0.3  # m
_OFF_MIDDLE = 0.1  # m from a line, at which the side is certain
_EXACTLY, _EXACTLY_AND_ON_ITS_ROUTE = 2, 3  # for moveToXY


class Proxy:
    def __init__(self, sumo: Any, trip: Trip, is_left_hand: bool) -> None:
        # In left-hand traffic SUMO counts offsets to the right, but for a car that is moved from
        # outside. So that one is shown mirrored, unless SUMO proves to do otherwise.
        self._is_mirrored = self._is_unproven = is_left_hand
        self._last: Spot | None = None
        self._sumo, self._vehicle = sumo, sumo.vehicle
        self._name, self._width = trip.name, trip.width
        self._extra_width = 0.0
        self._gap = self._usual_gap = sumo.vehicle.getMinGap(trip.name)
        self._limits: tuple[float, float] | None = None  # its driver's, while they are raised
        self._pokes = 0  # the side on which SUMO knows it to reach into the next lane

    def move(self, nose: Spot, width: float, speed: float) -> None:
        """For the coming step. `width` is the room that it takes across the road."""
        self._shape(width, speed < _STANDING)
        self._allow(speed)
        last, shown = self._last, self._width + MIRRORS + self._extra_width
        is_inside = last and 2 * (abs(last.left) + _OFF_MIDDLE) + shown < last.width
        needs_care = self._is_unproven or self._pokes or not is_inside
        if needs_care and (lane := self._vehicle.getLaneID(self._name)):
            if self._is_unproven:
                self._check_side(lane)
            self._straddle(lane)
        # Held to its route, SUMO would put it on the first way, even one that bends off.
        edge, _, index = nose.lane.rpartition("_")
        way = (edge, int(index)) if nose.is_in_fork else ("", -1)
        mode = _EXACTLY if nose.is_in_fork else _EXACTLY_AND_ON_ITS_ROUTE
        left = nose.left
        if self._is_mirrored:  # and kept clear of the lane on that side, where it is not
            most = nose.width / 2 - _OFF_MIDDLE
            left = -min(max(left, -most), most)
        point = nose.middle + 1j * nose.direction * left
        angle = (90 - math.degrees(cmath.phase(nose.direction))) % 360  # clockwise from north
        self._vehicle.moveToXY(self._name, *way, point.real, point.imag, angle, mode)
        self._last = nose

    def release(self) -> None:
        self._shape(self._width, False)
        self.restore_limits()

    def restore_limits(self) -> None:
        if self._limits:
            self._vehicle.setSpeedFactor(self._name, self._limits[0])
            self._vehicle.setMaxSpeed(self._name, self._limits[1])
            self._limits = None

    def _allow(self, speed: float) -> None:
        """SUMO would give it no more than its driver's speed, however far it moves."""
        vehicle, name = self._vehicle, self._name
        if speed > (allowed := vehicle.getAllowedSpeed(name)) + _SPEEDING and allowed > 0:
            self._limits = factor, most = vehicle.getSpeedFactor(name), vehicle.getMaxSpeed(name)
            vehicle.setSpeedFactor(name, factor * speed / allowed)
            vehicle.setMaxSpeed(name, max(most, speed))

    def _check_side(self, lane: str) -> None:
        if self._last and self._last.lane == lane and abs(self._last.left) > _OFF_MIDDLE:
            self._is_unproven = False
            self._is_mirrored = (
                self._vehicle.getLateralLanePosition(self._name) * self._last.left < 0
            )

    def _shape(self, width: float, is_standing: bool) -> None:
        extra = _WIDTH_STEP * math.floor((width - self._width) / _WIDTH_STEP + 0.5)
        if extra != self._extra_width:
            self._extra_width = extra
            self._vehicle.setWidth(self._name, self._width + MIRRORS + extra)
        # No driver pulls out within a follower's minGap, so one that ours stands close behind
        # could wait for ever.
        gap = min(self._usual_gap, _STANDING_GAP) if is_standing else self._usual_gap
        if gap != self._gap:
            self._gap = gap
            self._vehicle.setMinGap(self._name, gap)

    def _straddle(self, lane: str) -> None:
        """SUMO notes that a car which is moved from outside reaches into the next lane only as it
        enters a lane. So book it there, in the same place, and the coming step brings it back."""
        vehicle, lanes, name = self._vehicle, self._sumo.lane, self._name
        offset, width = vehicle.getLateralLanePosition(name), lanes.getWidth(lane)
        overlap = abs(offset) + (vehicle.getWidth(name) - width) / 2
        side = 0 if overlap < _POKING else 1 if offset >= 0 else -1
        if side and side != self._pokes:
            edge, index = vehicle.getRoadID(name), vehicle.getLaneIndex(name) + side
            if not 0 <= index < self._sumo.edge.getLaneNumber(edge):
                return
            beside = f"{edge}_{index}"
            vehicle.moveTo(
                name, beside, min(vehicle.getLanePosition(name), lanes.getLength(beside))
            )
            vehicle.setLateralLanePosition(
                name, offset - side * (width + lanes.getWidth(beside)) / 2
            )
        self._pokes = side
