"""A CommonRoad document cut down to what a run uses, in the form that commonroad-io reads right.

That library drops a shape's own place, takes a missing speed for 0, and stops at a fault in any
part, such as a traffic sign, that we would never look at.
"""

import cmath
import contextlib
import math
from xml.etree.ElementTree import Element, SubElement

from sim.errors import ScenarioError

_OBSTACLES = ("obstacle", "staticObstacle", "dynamicObstacle")
_USED = {
    "commonRoad": ("lanelet", "planningProblem", "phantomObstacle", *_OBSTACLES),
    "lanelet": (
        *("leftBound", "rightBound", "predecessor", "successor", "adjacentLeft", "adjacentRight"),
    ),
    **dict.fromkeys(("leftBound", "rightBound"), ("point",)),
    **dict.fromkeys(
        _OBSTACLES, ("role", "type", "shape", "initialState", "trajectory", "occupancySet")
    ),
    "goalState": ("time",),
    **dict.fromkeys(("initialState", "state"), ("position", "orientation", "time", "velocity")),
}
_HEADER = {"benchmarkID": "ZAM_Road-1_1_T-1", "author": "", "affiliation": "", "source": ""}
_SAME_PLACE = 0.5  # metres
_CORNERS = (1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j)


def tidy(root: Element) -> None:
    root.attrib.update(_HEADER, tags="")
    for vehicle in root:
        if vehicle.tag in (*_OBSTACLES, "planningProblem"):
            # What is malformed is left for commonroad-io to report.
            with contextlib.suppress(AttributeError, TypeError, IndexError):
                _tidy_vehicle(vehicle)
    _prune(root)
    SubElement(root, "scenarioTags")
    location = SubElement(root, "location")
    for name in ("geoNameId", "gpsLatitude", "gpsLongitude"):
        SubElement(location, name).text = "999"


def _prune(element: Element) -> None:
    if element.tag in _USED:
        element[:] = [child for child in element if child.tag in _USED[element.tag]]
    for child in element:
        if child.tag in (*_USED, "planningProblem", "trajectory"):
            _prune(child)


def _tidy_vehicle(vehicle: Element) -> None:
    is_static = vehicle.tag == "staticObstacle" or vehicle.findtext("role") == "static"
    name = f"{vehicle.findtext('type') or 'planning problem'} {vehicle.get('id')}"
    states = [vehicle.findall("initialState")[0]]
    for trajectory in vehicle.findall("trajectory"):
        for state in trajectory.findall("state"):
            if not _repeats(state, states[-1]):
                states.append(state)
        trajectory[:] = states[1:]
        if not states[1:]:
            vehicle.remove(trajectory)
    for state in states:
        _resolve_velocity(state)
    _fill_directions(states, name, is_static)
    for state in states:
        if state.find("velocity") is None:
            if len(states) == 1 and not is_static:
                raise ScenarioError(f"{name} has no velocity, and no trajectory to take it from")
            _set(state, "velocity", math.nan)  # It then follows from the positions.
    for shape in vehicle.findall("shape"):
        _place_shape(shape, states[0] if is_static else None)


def _number(parent: Element, name: str) -> float | None:
    """An interval counts as its middle."""
    if (element := parent.find(name)) is None:
        return None
    values = [float(part.text or "") for part in (list(element) or [element])]
    return sum(values) / len(values)


def _point(element: Element | None) -> complex | None:
    if element is None:
        return None
    return complex(float(element.findtext("x", "")), float(element.findtext("y", "")))


def _set(state: Element, name: str, value: float) -> None:
    state[:] = [child for child in state if child.tag != name]
    SubElement(SubElement(state, name), "exact").text = repr(value)


def _repeats(state: Element, before: Element) -> bool:
    if _number(state, "time") != _number(before, "time"):
        return False
    places = [_point(one.find("position/point")) or 0 for one in (state, before)]
    return abs(places[0] - places[1]) < _SAME_PLACE


def _resolve_velocity(state: Element) -> None:
    """A point mass has the two components, and no orientation."""
    along, across = _number(state, "velocity"), _number(state, "velocityY")
    if along is not None and across is not None:
        _set(state, "velocity", math.hypot(along, across))
        if state.find("orientation") is None and (along or across):
            _set(state, "orientation", math.atan2(across, along))


def _fill_directions(states: list[Element], name: str, is_static: bool) -> None:
    """A state without one faces the way that it moves, or else as its neighbour in time does."""
    directions = [_number(state, "orientation") for state in states]
    if None not in directions:
        return
    places = [_point(state.find("position/point")) or 0 for state in states]
    for row, direction in enumerate(directions):
        step = places[min(row + 1, len(states) - 1)] - places[max(row - 1, 0)]
        if direction is None and abs(step) > 0.01:
            directions[row] = cmath.phase(step)
    last = next((d for d in directions if d is not None), 0.0 if is_static else None)
    if last is None:
        raise ScenarioError(f"{name} has no orientation, and does not move")
    for state, direction in zip(states, directions, strict=True):
        _set(state, "orientation", last := last if direction is None else direction)


def _place_shape(shape: Element, standing: Element | None) -> None:
    """Parts with a place of their own become one polygon. What stands is turned with its shape."""
    is_placed = any(_point(part.find("center")) or _number(part, "orientation") for part in shape)
    if not (is_placed or len(shape) > 1):
        return
    points = [point for part in shape for point in _outline(part)]
    if standing is not None and len(shape) == 1 and (turn := _number(shape[0], "orientation")):
        points = [point * cmath.exp(-1j * turn) for point in points]
        direction = (_number(standing, "orientation") or 0.0) + turn
        _set(standing, "orientation", math.remainder(direction, math.tau))
    xs, ys = [point.real for point in points], [point.imag for point in points]
    shape[:] = [polygon := Element("polygon")]
    for x, y in ((max, max), (min, max), (min, min), (max, min)):
        corner = SubElement(polygon, "point")
        SubElement(corner, "x").text, SubElement(corner, "y").text = repr(x(xs)), repr(y(ys))


def _outline(part: Element) -> list[complex]:
    if part.tag == "polygon":
        return [_point(point) or 0 for point in part.findall("point")]
    diameter = 2 * (_number(part, "radius") or 0.0)
    length, width = (_number(part, side) or diameter for side in ("length", "width"))
    turn, centre = cmath.exp(1j * (_number(part, "orientation") or 0)), _point(part.find("center"))
    corners = (complex(length * corner.real, width * corner.imag) / 2 for corner in _CORNERS)
    return [(centre or 0) + corner * turn for corner in corners]
