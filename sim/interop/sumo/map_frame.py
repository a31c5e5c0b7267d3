"""Between SUMO's plane and our road's frame.

SUMO's lanes have corners, which our road rounds off. Offsets count from SUMO's line there and
from ours here, so that a vehicle in the middle of its lane is so on both sides.
"""

import math

import numpy as np

from sim.interop.sumo.carriageway import Carriageway
from vehicles.centre_lines import from_plane
from vehicles.projection import to_road
from vehicles.road import Road, to_plane


class MapFrame:
    """SUMO's angles are in degrees, clockwise from north."""

    def __init__(self, road: Road, carriageway: Carriageway) -> None:
        self._road, self._lanes = road, len(carriageway.lanes)
        self._lane_width = carriageway.lane_width
        self._stations, self._offsets = from_plane(road, carriageway.centre_line)[:, :2].T.copy()
        self.half_width = self._lanes * self._lane_width / 2

    def from_map(
        self, point: tuple[float, float], angle: float = 0.0, near: float | None = None
    ) -> tuple[float, float, float]:
        """s, y and heading. It is quicker with an s that is `near`."""
        if near is None:
            near = float(from_plane(self._road, np.array([point]))[0, 0])
        s, y, heading = to_road.unchecked(self._road, *point, math.radians(90 - angle), near)
        return s, y - self._offset(s), heading

    def to_map(self, s: float, y: float) -> tuple[float, float, float]:
        """x, y and the angle of the road there."""
        east, north, yaw = to_plane.unchecked(self._road, s, y + self._offset(s), 0.0)
        return east, north, (90 - math.degrees(yaw)) % 360

    def lane_number(self, y: float) -> int:
        """Of the nearest of our lanes, from 0 on the right."""
        return min(max(math.floor((y + self.half_width) / self._lane_width), 0), self._lanes - 1)

    def lane_middle(self, y: float) -> float:
        return (self.lane_number(y) + 0.5) * self._lane_width - self.half_width

    def _offset(self, s: float) -> float:
        return float(np.interp(s, self._stations, self._offsets))
