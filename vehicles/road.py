"""A road's centre line, and the map from its curvilinear frame to the plane."""

import math

import numpy as np

from solvers.elementary import profile_terms
from solvers.native import Floats1, Floats2, Struct, compiled


class Road(Struct):
    """The curvature is linear between evenly spaced stations, and zero at both ends."""

    curved: bool
    curvature: Floats1  # as a model's profile: the first station, the spacing, then the values
    stations: Floats2  # x, y and direction at each


def road_from_curvature(
    curvature: Floats1,
    spacing: float,
    start: float = 0.0,
    pose: tuple[float, float, float] = (0.0, 0.0, 0.0),
) -> Road:
    """The road that has `pose` (x, y, direction) at its first station, s = `start`."""
    road = Road(
        curved=bool(np.any(curvature) or any(pose) or start),
        curvature=np.array([start, spacing, *curvature]),
        stations=np.zeros((len(curvature), 3)),
    )
    road.stations[0] = pose
    if road.curved:
        _lay_stations(road)
    return road


def straight_road() -> Road:
    return road_from_curvature(np.zeros(2), 1.0)


@compiled
def _past_station(road: Road, index: int, distance: float) -> tuple[float, float, float]:
    """The centre line `distance` past a station, by Simpson's rule along the clothoid."""
    s = road.curvature[0] + index * road.curvature[1]
    bend = profile_terms(road.curvature, s)[0]
    rise = profile_terms(road.curvature, s + distance)[0] - bend
    first = road.stations[index, 2]
    middle = first + distance * (bend / 2 + rise / 8)
    last = first + distance * (bend + rise / 2)
    x = distance / 6 * (math.cos(first) + 4 * math.cos(middle) + math.cos(last))
    y = distance / 6 * (math.sin(first) + 4 * math.sin(middle) + math.sin(last))
    return road.stations[index, 0] + x, road.stations[index, 1] + y, last


@compiled
def _lay_stations(road: Road) -> None:
    stations = road.stations
    for i in range(1, stations.shape[0]):
        stations[i, 0], stations[i, 1], stations[i, 2] = _past_station(
            road, i - 1, road.curvature[1]
        )


@compiled
def to_plane(road: Road, s: float, y: float, heading: float) -> tuple[float, float, float]:
    """x, y and direction in the plane. Past its ends the road goes straight on."""
    if not road.curved:
        return s, y, heading
    along, spacing = s - road.curvature[0], road.curvature[1]
    index = int(min(along / spacing, road.stations.shape[0] - 1.0)) if along > 0.0 else 0
    centre_x, centre_y, direction = _past_station(road, index, along - index * spacing)
    x = centre_x - y * math.sin(direction)
    return x, centre_y + y * math.cos(direction), direction + heading
