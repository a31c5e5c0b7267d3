"""Where each of SUMO's lanes lies in our road's frame, and the way back.

A vehicle is placed by its lane and its position there, as SUMO's drivers and its check for
collisions place it, and not by where SUMO draws it.
"""

import bisect
import collections
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sim.interop.sumo.carriageway import LEAST_SMOOTHING, Carriageway, link_to, links_between
from sim.interop.sumo.centre_line import CentreLine, centre_line_of
from sim.interop.sumo.survey import Connection, Point, Survey
from sim.setup.roads import MOST_HEADING, resampled
from vehicles.centre_lines import distances_along, road_from_points
from vehicles.projection import to_road
from vehicles.road import Road

_AROUND = 150.0  # m before and after the carriageway, within which a ramp is in our world,
_BESIDE = 30.0  # and beside it
_PAST_A_CORNER = 5.0  # m for which a lane that has turned away is still in it
_RAMP_SPACING = 2.0  # m between the points of a ramp
_BLEND = 30.0  # m over which a ramp makes up for a sidestep where it meets a lane
_KNOT_SPACING = 30.0  # m: a difference between declared and drawn is spread over at least this

Place = tuple[float, float, float]  # s, y and heading


class Course(NamedTuple):
    """A lane in our frame. Positions on it are SUMO's."""

    start: float  # the positions between which it is in our world
    end: float
    points: list[Place]  # evenly spaced between those
    offset: float = 0.0  # of the lane's middle, to the left of the points

    def at(self, position: float, left: float = 0.0) -> Place:
        """Past its ends it goes straight on."""
        share = (position - self.start) / (self.end - self.start or 1.0) * (len(self.points) - 1)
        index = min(max(int(share), 0), len(self.points) - 2)
        (s, y, heading), (next_s, next_y, next_heading) = self.points[index : index + 2]
        share, left = share - index, left + self.offset
        heading += share * (next_heading - heading)
        s += share * (next_s - s) - left * math.sin(heading)
        return s, y + share * (next_y - y) + left * math.cos(heading), heading


class Spot(NamedTuple):
    """A place on SUMO's map, on or beside a lane."""

    lane: str
    middle: complex  # of the lane there
    direction: complex  # of unit length
    left: float  # of that middle
    width: float  # of the lane
    is_in_fork: bool  # another way across this junction overlaps the lane


class _Segment(NamedTuple):
    """One of SUMO's lanes that is a part of one of ours."""

    start: float  # in s
    end: float
    lane: str
    is_in_fork: bool
    along: list[float]  # its drawing, at each point
    shape: list[complex]


class Layout:
    def __init__(self, survey: Survey, carriageway: Carriageway, road: Road) -> None:
        self._survey, self._carriageway, self.lap = survey, carriageway, road.lap
        self._count, self.lane_width = len(carriageway.lanes), carriageway.lane_width
        self.half_width = self._count * self.lane_width / 2
        line = centre_line_of(survey, carriageway)
        stations = _stations(road, line)
        self.starts = dict(zip(carriageway.edges, stations[:-1:2], strict=True))
        self.ends = dict(zip(carriageway.edges, stations[1::2], strict=True))
        self.main: dict[str, Course] = {}
        """The lanes of the carriageway's edges and junctions, also those that begin or end."""
        for place in range(len(carriageway.edges)):
            self._lay_edge(place)
        for place, edge in enumerate(carriageway.edges[: None if carriageway.is_ring else -1]):
            after = carriageway.edges[(place + 1) % len(carriageway.edges)]
            for name, link in links_between(survey, edge, after):
                self._lay_junction(name, link, *stations[2 * place + 1 : 2 * place + 3])
        self._segments = [list(self._segments_of(lane)) for lane in carriageway.lanes]
        self._segment_starts = [[part.start for part in lane] for lane in self._segments]
        ramps = _Ramps(survey, carriageway, line, road, self)
        self.entries, self.exits = ramps.lay(forwards=False), ramps.lay(forwards=True)
        """The lanes that lead to the carriageway and from it, as far as they are in our world."""

    def lane_number(self, y: float) -> int:
        """Of the nearest of our lanes, from 0 on the right."""
        return min(max(math.floor((y + self.half_width) / self.lane_width), 0), self._count - 1)

    def lane_middle(self, y: float) -> float:
        return (self.lane_number(y) + 0.5) * self.lane_width - self.half_width

    def to_map(self, s: float, y: float) -> Spot:
        number = self.lane_number(y)
        starts = self._segment_starts[number]
        s = starts[0] + (s - starts[0]) % self.lap if self.lap else s
        part = self._segments[number][max(bisect.bisect(starts, s) - 1, 0)]
        along = (s - part.start) / (part.end - part.start or 1.0) * part.along[-1]
        if self.lap and len(self.starts) == 2 and not part.lane.startswith(":"):
            # On a ring of two edges, SUMO takes a point this near the other edge to be on that.
            clear = 0.55 * self.lane_width
            along += 0.99 * (min(max(along, clear), part.along[-1] - clear) - along)
        index = min(max(bisect.bisect(part.along, along) - 1, 0), len(part.along) - 2)
        chord = part.shape[index + 1] - part.shape[index]
        direction = chord / (abs(chord) or 1.0)
        middle = part.shape[index] + (along - part.along[index]) * direction
        left = y + self.half_width - (number + 0.5) * self.lane_width
        return Spot(part.lane, middle, direction, left, self.lane_width, part.is_in_fork)

    def side_lanes(self) -> Iterator[tuple[str, float, float, float]]:
        """Yields the name, s, y and width at each point of the lanes that are SUMO's alone."""
        ours = {part.lane for lane in self._segments for part in lane}
        for name, course in (self.entries | self.exits | self.main).items():
            positions = np.linspace(course.start, course.end, len(course.points)).tolist()
            for position in positions if name not in ours else ():
                yield name, *course.at(position)[:2], self._survey.lanes[name].width

    def _lay_edge(self, place: int) -> None:
        edge, rightmost = self._carriageway.edges[place], self._carriageway.lanes[0][place]
        y = self.lane_width / 2 - self.half_width
        points = [(self.starts[edge], y, 0.0), (self.ends[edge], y, 0.0)]
        course = Course(0.0, self._survey.edges[edge].length, points)
        self.main |= _abreast(self._survey, rightmost, course)

    def _lay_junction(self, name: str, link: Connection, start: float, end: float) -> None:
        lengths = [self._survey.lanes[via].length for via in link.via]
        first, last = self.main[name].at(0.0)[1], self.main[link.to].at(0.0)[1]
        shares = (np.cumsum([0.0, *lengths]) / (sum(lengths) or 1.0)).tolist()
        points = [(start + k * (end - start), first + k * (last - first), 0.0) for k in shares]
        for place, via in enumerate(link.via):
            self.main[via] = Course(0.0, lengths[place], points[place : place + 2])

    def _segments_of(self, lane: tuple[str, ...]) -> Iterator[_Segment]:
        survey, closed = self._survey, (*lane, *lane[: self._carriageway.is_ring])
        for name, to in itertools.zip_longest(lane, closed[1:]):
            yield self._segment(name, False)
            for via in link_to(survey, name, to).via if to else ():
                abreast = survey.edges[survey.lanes[name].edge].lanes
                ways = ((a, k) for a in abreast for k in survey.lanes[a].links)
                others = (v for a, k in ways if (a == name) != (k.to == to) for v in k.via)
                edge = survey.lanes[via].edge
                # On a ring, to name the way would send SUMO back to the route's first lap.
                is_fork = not self.lap and any(survey.lanes[v].edge == edge for v in others)
                yield self._segment(via, is_fork)

    def _segment(self, name: str, is_in_fork: bool) -> _Segment:
        (start, *_), (end, *_) = self.main[name].points
        shape = np.array(self._survey.lanes[name].shape)
        along = distances_along(shape).tolist()
        return _Segment(start, end, name, is_in_fork, along, (shape @ [1, 1j]).tolist())


class _Ramps:
    """Lays the lanes outwards from the carriageway, each from the end of the one before."""

    def __init__(
        self, survey: Survey, carriageway: Carriageway, line: CentreLine, road: Road, main: Layout
    ) -> None:
        self._survey, self._carriageway, self._main = survey, carriageway, main
        self._drawn = road
        if line.points is not line.drawn:
            self._drawn = road_from_points(line.drawn, LEAST_SMOOTHING, carriageway.is_ring)
        self._drawn_bounds = distances_along(line.drawn)[line.bounds].tolist()
        self._incoming = collections.defaultdict(list)
        for name, lane in survey.lanes.items():
            for link in lane.links:
                self._incoming[link.to].append((*link.via[::-1], name))

    def lay(self, forwards: bool) -> dict[str, Course]:
        survey, main = self._survey, self._main.main
        laid: dict[str, Course] = {}
        # Each lane from which to go on, with its distance and its s on the drawn road.
        queue = collections.deque(
            (name, 0.0, self._drawn_bounds[2 * place + forwards])
            for place, edge in enumerate(self._carriageway.edges)
            for name in survey.edges[edge].lanes
        )
        while queue:
            origin, *reached = queue.popleft()
            ways = [(*link.via, link.to) for link in survey.lanes[origin].links]
            for way in ways if forwards else self._incoming[origin]:
                before, (distance, near) = main.get(origin) or laid[origin], reached
                for name in way:
                    if name in laid or name in main:
                        break
                    anchor = before.at(before.end if forwards else before.start)
                    if len(way) == 1:  # with no internal lane, vehicles leap sideways
                        anchor = anchor[0], math.nan, anchor[2]
                    before, near = self._course(name, anchor, near, _AROUND - distance, forwards)
                    laid |= (abreast := _abreast(survey, name, before))
                    distance += survey.lanes[name].length
                    if before.end - before.start < survey.lanes[name].length - 1e-6:
                        break
                    if name == way[-1]:
                        queue += ((lane, distance, near) for lane in abreast)
        return laid

    def _course(
        self, name: str, anchor: Place, near: float, reach: float, forwards: bool
    ) -> tuple[Course, float]:
        """Also returns the s of its far end on the drawn road, which is `near` at the anchor."""
        lane, way = self._survey.lanes[name], 1 if forwards else -1
        count = math.ceil(lane.length / _RAMP_SPACING)
        shape, spacing = np.array(lane.shape), lane.length / count
        drawn, places = resampled(shape, count), []
        chords = np.gradient(drawn @ [1, 1j])
        drawn_length = distances_along(shape)[-1]
        for index, (point, chord) in enumerate(zip(drawn[::way], chords[::way], strict=True)):
            near, y, heading = self._project(point, float(np.angle(chord)), near)
            places.append((near, y, heading if drawn_length else anchor[2]))
            if abs(places[-1][2]) > MOST_HEADING:
                reach = min(reach, index * spacing + _PAST_A_CORNER * forwards)
            if index and (index * spacing >= reach or abs(y) > self._main.half_width + _BESIDE):
                break
        scale, (first_s, first_y, _) = lane.length / (drawn_length or math.inf), places[0]
        sidestep = 0.0 if math.isnan(anchor[1]) else anchor[1] - first_y
        blend = np.maximum(1 - np.arange(len(places)) * spacing / _BLEND, 0.0).tolist()
        points = [
            (anchor[0] + scale * (s - first_s), y + share * sidestep, heading)
            for (s, y, heading), share in zip(places, blend, strict=True)
        ]
        length = spacing * (len(points) - 1)
        span = (0.0, length) if forwards else (lane.length - length, lane.length)
        return Course(*span, points[::way]), near

    def _project(self, point: Point, yaw: float, near: float) -> Place:
        return to_road.unchecked(self._drawn, *point, yaw, near)


def _abreast(survey: Survey, name: str, course: Course) -> dict[str, Course]:
    """The courses of all lanes of an edge, from that of one."""
    if (edge := survey.edges.get(survey.lanes[name].edge)) is None:
        return {name: course}
    widths = np.array([survey.lanes[lane].width for lane in edge.lanes])
    middles = np.cumsum(widths) - widths / 2
    offsets = (middles - middles[edge.lanes.index(name)]).tolist()
    return {n: course._replace(offset=y) for n, y in zip(edge.lanes, offsets, strict=True)}


def _stations(road: Road, line: CentreLine) -> list[float]:
    """The s at which each piece begins, and the last ends."""
    declared = np.cumsum([0.0, *line.lengths])
    knots = [0]
    for index in range(1, len(declared)):
        if (
            min(declared[index] - declared[knots[-1]], declared[-1] - declared[index])
            > _KNOT_SPACING
        ):
            knots.append(index)
    knots.append(len(declared) - 1)
    along = distances_along(line.points)
    along *= road.spacing * (len(road.stations) - 1) / along[-1]
    points, project = line.bounds[knots], to_road.unchecked
    found = [project(road, line.points[n, 0], line.points[n, 1], 0.0, along[n])[0] for n in points]
    return list(np.interp(declared, declared[knots], found).tolist())
