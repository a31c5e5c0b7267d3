"""From the `[road]` table to a road."""

import math

import numpy as np

from sim.errors import ScenarioError, warn
from sim.scenario.road import MAX_ROAD_LENGTH, CentreLineFile, RoadSettings
from sim.setup.waypoints import read_points
from solvers.native import Floats2
from vehicles.centre_lines import (
    distances_along,
    end_of_arcs,
    from_plane,
    road_from_arcs,
    road_from_points,
)
from vehicles.road import Road, straight_road

MOST_HEADING = math.radians(60)  # between a road and a vehicle that follows it
_SHORTEST_LINE = 2.0  # metres
_LEAST_RADIUS = 1.0  # of a road that has no width
_USUAL_SMOOTHING = 10.0
_NOTABLE_MISS = 0.5
_GENTLE = 120.0  # m of smoothing for each of miss, at a corner of about 5°
_MOST_CHECKED = 2000
_CLOSING_GAP = 0.002  # of their length, and
_CLOSING_ANGLE = 0.02  # radians, within which arcs come back to their start
_SHARPEST_JOINT = math.radians(70)


def build_road(settings: RoadSettings) -> Road:
    if settings.centre_line is not None:
        return _from_points(settings)
    for number, arc in enumerate(settings.arcs, 1):
        if arc.radius:
            _check_radius(settings, abs(arc.radius), f"road.arcs.{number}: ")
    lengths = np.array([arc.length for arc in settings.arcs])
    curvatures = np.array([1 / arc.radius if arc.radius else 0.0 for arc in settings.arcs])
    gap, angle = end_of_arcs(lengths, curvatures)
    meets = gap < _CLOSING_GAP * lengths.sum() and angle < _CLOSING_ANGLE
    if settings.closed and not meets:
        raise ScenarioError(
            f"road.closed: the arcs end {gap:.3g} m from their start, and at "
            f"{math.degrees(angle):.3g}° to it"
        )
    if not curvatures.any():
        return straight_road()
    smoothing = settings.smoothing
    if smoothing is None:
        smoothing = _smoothing_for(np.abs(curvatures).max())
    return road_from_arcs(lengths, curvatures, smoothing, meets and settings.closed is not False)


def check_offset(road: Road, y: float, key: str) -> None:
    """The frame ends at the centre of a bend, where 1 − κy reaches zero."""
    if road.curved and (share := float((road.curvature[2:] * y).max())) >= 1:
        raise ScenarioError(
            f"{key} = {y:g} lies past the centre of a bend, whose radius is {abs(y) / share:.3g} m"
        )


def resampled(points: Floats2, pieces: int) -> Floats2:
    """A polyline, cut into so many pieces of equal length along it."""
    along = distances_along(points)
    stations = np.linspace(0.0, along[-1], pieces + 1)
    return np.column_stack([np.interp(stations, along, values) for values in points.T])


def notable_miss(smoothing: float) -> float:
    """How far a road may pass from its points. Long smoothing cuts a gentle corner by more."""
    return max(_NOTABLE_MISS, min(smoothing / _GENTLE, 1.0))


def _smoothing_for(curvature: float) -> float:
    """More than the diameter of the tightest bend would wipe that bend out."""
    return min(_USUAL_SMOOTHING, 2 / curvature) if curvature else _USUAL_SMOOTHING


def _check_radius(settings: RoadSettings, radius: float, place: str, advice: str = "") -> None:
    width = settings.full_width
    if radius <= width / 2 if width else radius < _LEAST_RADIUS:
        least = f"half the road's width ({width / 2:g} m)" if width else f"{_LEAST_RADIUS:g} m"
        raise ScenarioError(
            f"{place}a bend's radius ({radius:.3g} m) must be more than {least}"
            f"{'' if width else ', unless road.width is given'}{advice}"
        )


def _comes_back(points: Floats2) -> bool:
    """Whether the first point would be a plausible one to follow the last."""
    steps = np.diff(points @ [1, 1j], append=points[0] @ [1, 1j])
    closing, steps = abs(steps[-1]), steps[np.abs(steps) > 1e-3 * np.abs(steps).mean()]
    if len(steps) < 4:
        return False
    turns = np.abs(np.angle(np.roll(steps, -1) / steps))
    is_smooth = turns[-2:].max() < (_SHARPEST_JOINT if closing else 0.75 * math.pi)
    return bool(is_smooth and closing <= 1.5 * np.abs(steps[:-1]).max())


def _from_points(settings: RoadSettings) -> Road:
    given, key = settings.centre_line, "road.centre_line"
    if isinstance(given, CentreLineFile):
        points, key = read_points(given), given.file
    else:
        points = np.array(given, float).reshape(-1, 2)
    if len(points) < 2:
        raise ScenarioError(f"{key}: a centre line needs at least two points")
    length = distances_along(points)[-1]
    if not _SHORTEST_LINE <= length <= MAX_ROAD_LENGTH:
        raise ScenarioError(
            f"{key}: the centre line is {length:.3g} m long, and must be between "
            f"{_SHORTEST_LINE:g} m and {MAX_ROAD_LENGTH / 1e3:g} km; x and y are in metres"
        )
    closed = _comes_back(points) if settings.closed is None else settings.closed
    if closed and len(np.unique(points, axis=0)) < 3:
        raise ScenarioError(f"{key}: a closed centre line needs at least three points")
    given_smoothing = settings.smoothing
    smoothing = _USUAL_SMOOTHING if given_smoothing is None else given_smoothing
    road = road_from_points(points, smoothing, closed)
    if given_smoothing is None:
        finer = min(_smoothing_for(np.abs(road.curvature[2:]).max()), length / 5)
        road = road_from_points(points, finer, closed) if finer < smoothing else road
    tightest = int(np.abs(road.curvature[2:]).argmax())
    if bend := abs(road.curvature[2 + tightest]):
        x, y = road.stations[tightest, :2]
        advice = "; check the order of the points, or raise road.smoothing"
        _check_radius(settings, 1 / bend, f"{key}: near ({x:.1f}, {y:.1f}), ", advice)
    sample = points[:: len(points) // _MOST_CHECKED + 1]
    if (miss := np.abs(from_plane(road, sample)[:, 1]).max()) > notable_miss(smoothing):
        message = f"{key}: the road passes {miss:.1f} m from a point; lower road.smoothing"
        warn(f"{message} to follow the points closely")
    return road
