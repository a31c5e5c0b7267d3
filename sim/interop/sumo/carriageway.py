"""The one carriageway of a SUMO map that is our road, and the lanes that run all along it."""

import collections
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sim.errors import ScenarioError, suggestion
from sim.interop.sumo.survey import Connection, Survey, Trip
from sim.setup.roads import MOST_HEADING, resampled
from solvers.native import Floats2
from vehicles.centre_lines import distances_along

_ROUTES_COMPARED = 50
_POINT_SPACING = 4.0  # m
_WITH_PRIORITY = "MZ"  # states of a link: the right of way, or merging in turns
_UNEQUAL = 0.05  # m, between the widths of lanes

Edges = tuple[str, ...]


class Carriageway(NamedTuple):
    edges: Edges
    lanes: list[tuple[str, ...]]  # from the right, each as SUMO's lanes one after the other
    lane_width: float
    lines: list[Floats2]  # the middle of each

    @property
    def centre_line(self) -> Floats2:
        return (self.lines[0] + self.lines[-1]) / 2

    def stretch_of(self, route: Sequence[str]) -> range:
        """The places in a route, from the first of these edges to the last."""
        places = [place for place, edge in enumerate(route) if edge in self.edges]
        return range(places[0], places[-1] + 1) if places else range(0)


def find_carriageway(survey: Survey, edges: Edges) -> Carriageway:
    """That of the given edges, or else of the route with most lanes and traffic."""
    edges = edges or _busiest(survey)
    for edge in edges:
        if edge not in survey.edges:
            advice = suggestion(
                edge, list(survey.edges)[:30] if len(survey.edges) > 999 else survey.edges
            )
            raise ScenarioError(f"sumo.carriageway: the map has no edge {edge!r}; {advice[:300]}")
    if len(set(edges)) < len(edges):
        raise ScenarioError("sumo.carriageway: it may not pass an edge twice")
    for first, second in itertools.pairwise(edges):
        if not any(_links(survey, first, second)):
            raise ScenarioError(f"sumo.carriageway: {first!r} does not lead to {second!r}")
    lanes = _through_lanes(survey, edges)
    if not lanes:
        raise ScenarioError("sumo.carriageway: no lane for cars runs from its start to its end")
    widths = [survey.lanes[name].width for lane in lanes for name in lane]
    if max(widths) - min(widths) > _UNEQUAL:
        raise ScenarioError(
            f"sumo.carriageway: its lanes are from {min(widths):g} to {max(widths):g} m wide, "
            "and our road has one width for all"
        )
    carriageway = Carriageway(edges, lanes, min(widths), _middles(survey, lanes))
    for trip in {trip.route: trip for trip in reversed(survey.trips)}.values():
        _check_route(survey, carriageway, trip)
    _check_right_of_way(survey, carriageway)
    return carriageway


def _busiest(survey: Survey) -> Edges:
    routes = collections.Counter(trip.route for trip in survey.trips)
    if not routes:
        raise ScenarioError("no vehicle departs during the run")
    users = collections.Counter(edge for trip in survey.trips for edge in set(trip.route))

    def worth(route: Edges) -> float:
        driven = sum(users[edge] * survey.edges[edge].length for edge in route)
        return driven * len(_through_lanes(survey, route))

    return max((route for route, _ in routes.most_common(_ROUTES_COMPARED)), key=worth)


def _links(survey: Survey, first: str, second: str) -> Iterator[tuple[str, Connection]]:
    for name in survey.edges[first].lanes:
        for link in survey.lanes[name].links:
            if link.to in survey.edges[second].lanes:
                yield name, link


def _through_lanes(survey: Survey, edges: Edges) -> list[tuple[str, ...]]:
    """Where lanes fork or join, the straightest way goes on."""
    lanes = survey.lanes
    chains: list[tuple[str, ...]] = [
        (name,) for name in survey.edges[edges[0]].lanes if lanes[name].is_for_cars
    ]
    for first, second in itertools.pairwise(edges):
        ways = [(name, link.to) for name, link in _links(survey, first, second)]
        ways.sort(key=lambda way: _sidestep(lanes[way[0]].shape, lanes[way[1]].shape))
        onward: dict[str, str] = {}
        for name, to in ways:
            if lanes[to].is_for_cars and name not in onward and to not in onward.values():
                onward[name] = to
        chains = [(*chain, onward[chain[-1]]) for chain in chains if chain[-1] in onward]
    return chains


def _sidestep(before: Sequence[Sequence[float]], after: Sequence[Sequence[float]]) -> float:
    """How far aside the second line begins from where the first one leads."""
    a, b, c, d = (complex(*point[:2]) for point in (*before[-2:], *after[:2]))
    direction = (b - a) / (abs(b - a) or 1) + (d - c) / (abs(d - c) or 1)
    return abs(((c - b) * direction.conjugate()).imag) / (abs(direction) or 1)


def _middles(survey: Survey, lanes: Sequence[Sequence[str]]) -> list[Floats2]:
    """Lines whose points lie abreast of each other."""
    lines: list[list[Floats2]] = [[] for _ in lanes]
    for place, abreast in enumerate(zip(*lanes, strict=True)):
        shapes = [survey.lanes[name].shape for name in abreast]
        pieces = [shapes]
        if place + 1 < len(lanes[0]):
            pieces.append([_across(survey, lane[place], lane[place + 1]) for lane in lanes])
        for piece in pieces:
            count = math.ceil(distances_along(np.array(piece[0]))[-1] / _POINT_SPACING)
            for line, shape in zip(lines, piece, strict=True):
                line.append(resampled(np.array(shape), count)[:-1])
    ends = (survey.lanes[lane[-1]].shape[-1:] for lane in lanes)
    return [np.concatenate([*line, end]) for line, end in zip(lines, ends, strict=True)]


def _across(survey: Survey, name: str, to: str) -> tuple[tuple[float, float], ...]:
    """From the end of a lane to the start of one that it leads to."""
    link = next(link for link in survey.lanes[name].links if link.to == to)
    return survey.lanes[name].shape[-1], *link.shape, survey.lanes[to].shape[0]


def _check_route(survey: Survey, carriageway: Carriageway, trip: Trip) -> None:
    edges, stretch = carriageway.edges, carriageway.stretch_of(trip.route)
    if stretch:
        first = edges.index(trip.route[stretch.start])
        if trip.route[stretch.start : stretch.stop] != edges[first : first + len(stretch)]:
            raise ScenarioError(f"the route of {trip.name!r} leaves the carriageway and comes back")
    junctions = {survey.edges[edge].junction: edge for edge in edges[:-1]}
    for before, after in itertools.pairwise(trip.route):
        junction = survey.edges[before].junction
        if before in edges or junction not in junctions:
            continue
        ours = junctions[junction], edges[edges.index(junctions[junction]) + 1]
        for name, link in _links(survey, before, after):
            if after in edges:
                turn = _angle(survey.lanes[name].shape[-2:], survey.lanes[link.to].shape[:2])
                is_crossing = turn > MOST_HEADING
            else:
                way = _across(survey, name, link.to)
                is_crossing = any(
                    _intersect(way, _across(survey, own, onward.to))
                    for own, onward in _links(survey, *ours)
                )
            if is_crossing:
                raise ScenarioError(
                    f"{trip.name!r} is crossing traffic: from {before!r} it cuts across the "
                    f"carriageway at the junction {junction!r}, and our cars know no junctions; "
                    "choose a stretch without one as sumo.carriageway"
                )


def _check_right_of_way(survey: Survey, carriageway: Carriageway) -> None:
    for name, to in (pair for lane in carriageway.lanes for pair in itertools.pairwise(lane)):
        lane = survey.lanes[name]
        state = next(link.state for link in lane.links if link.to == to)
        if name in survey.signalled or state not in _WITH_PRIORITY:
            rule = "a traffic light" if name in survey.signalled else "to give way"
            raise ScenarioError(
                f"the carriageway has {rule} at the junction "
                f"{survey.edges[lane.edge].junction!r}, which our cars would ignore; choose a "
                "stretch without that as sumo.carriageway"
            )


def _angle(first: Sequence[Sequence[float]], second: Sequence[Sequence[float]]) -> float:
    a, b = (complex(*line[1]) - complex(*line[0]) for line in (first, second))
    return abs(float(np.angle(b * a.conjugate())))


def _intersect(first: Sequence[Sequence[float]], second: Sequence[Sequence[float]]) -> bool:
    def side(a: complex, b: complex, point: complex) -> float:
        return ((b - a).conjugate() * (point - a)).imag

    lines = ([complex(*point) for point in line] for line in (first, second))
    return any(
        side(a, b, c) * side(a, b, d) <= 0 and side(c, d, a) * side(c, d, b) <= 0
        for (a, b), (c, d) in itertools.product(*map(itertools.pairwise, lines))
        if ((b - a).conjugate() * (d - c)).imag
    )
