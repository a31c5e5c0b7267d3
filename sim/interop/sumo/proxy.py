"""A car of ours as SUMO sees it. Moving it there is not enough for SUMO's drivers to heed it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sim.interop.sumo.map_frame import MapFrame
from sim.interop.sumo.survey import Trip

MIRRORS = 0.1  # m added to every width, since slow drivers pass each other with no gap at all
_WIDTH_STEP = 0.1  # m
_POKING = 0.01  # m into the next lane
_STANDING = 1.0  # m/s
_STANDING_GAP = 0.3  # m
_EXACTLY, _EXACTLY_AND_ON_ITS_ROUTE = 2, 3  # for moveToXY


class Fork(NamedTuple):
    """Where a way across a junction overlaps that of one of our lanes, and leads the same way."""

    start: float  # in s
    end: float
    edge: str  # of our lane's way,
    lane: int  # and its place there


def find_forks(sumo: Any, lane: Sequence[str], frame: MapFrame) -> Iterator[Fork]:
    """`lane` is one of ours, as SUMO's one after the other."""
    for first, second in itertools.pairwise(lane):
        edge = sumo.lane.getEdgeID(first)
        abreast = (f"{edge}_{index}" for index in range(sumo.edge.getLaneNumber(edge)))
        ways = {(name, link[0]): link[4] for name in abreast for link in sumo.lane.getLinks(name)}
        own = ways.pop((first, second))
        inside, _, index = own.rpartition("_")
        others = (via for (a, b), via in ways.items() if a == first or b == second)
        if own and any(via.rpartition("_")[0] == inside for via in others):
            start, *_, end = (frame.from_map(point)[0] for point in sumo.lane.getShape(own))
            yield Fork(start, end, inside, int(index))


class Proxy:
    def __init__(self, sumo: Any, trip: Trip) -> None:
        self._sumo, self._vehicle = sumo, sumo.vehicle
        self._name, self._width = trip.name, trip.width
        self._extra_width = 0.0
        self._gap = self._usual_gap = sumo.vehicle.getMinGap(trip.name)
        self._pokes = 0  # the side on which SUMO knows it to reach into the next lane

    def move(
        self, nose: tuple[float, float, float], width: float, speed: float, fork: Fork | None
    ) -> None:
        """For the coming step. `width` is the room that it takes across the road."""
        self._shape(width, speed < _STANDING)
        if lane := self._vehicle.getLaneID(self._name):
            self._straddle(lane)
        # Held to its route, SUMO would put it on the first way, even one that bends off.
        way = (fork.edge, fork.lane) if fork else ("", -1)
        mode = _EXACTLY if fork else _EXACTLY_AND_ON_ITS_ROUTE
        self._vehicle.moveToXY(self._name, *way, *nose, mode)

    def release(self) -> None:
        self._shape(self._width, False)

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
