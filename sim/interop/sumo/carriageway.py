"""Choosing the one carriageway of a SUMO map that is our road, and the lanes all along it."""

import collections
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sim.errors import ScenarioError, suggestion, warn
from sim.interop.sumo.survey import Connection, Point, Survey
from sim.setup.roads import MOST_HEADING, resampled
from vehicles.centre_lines import distances_along, road_from_points

LEAST_SMOOTHING = 10.0  # m over which our road rounds off a corner
_ROUTES_COMPARED = 50
_WITH_PRIORITY = "MZ"  # states of a link: the right of way, or merging in turns
_UNEQUAL = 0.05  # m, between the widths of lanes
_SHORTEST = 20.0  # m, of a default carriageway
_TIGHTEST = 5.0  # m: the least radius of a default carriageway's inner edge, in a junction
_CLEARLY_BETTER = 1.5  # times the worth of a whole route, for a part of it to be taken instead

Edges = tuple[str, ...]
Chain = tuple[str, ...]  # one lane of ours, as SUMO's lanes one after the other


class Carriageway(NamedTuple):
    edges: Edges
    lanes: list[Chain]  # from the right
    lane_width: float
    is_ring: bool

    def follows(self, edge: str, onward: str) -> bool:
        """Whether it leads straight from the one edge, which is its own, to the other."""
        place = self.edges.index(edge) + 1
        return (*self.edges, *self.edges[: self.is_ring])[place : place + 1] == (onward,)


def find_carriageway(survey: Survey, edges: Edges) -> Carriageway:
    """That of the given edges, or else the stretch of a route with most lanes and traffic."""
    finder = _Finder(survey)
    if not edges:
        return finder.busiest()
    for edge in edges:
        if edge not in survey.edges:
            advice = suggestion(
                edge, list(survey.edges)[:30] if len(survey.edges) > 999 else survey.edges
            )
            raise ScenarioError(f"sumo.carriageway: the map has no edge {edge!r}; {advice[:300]}")
    edges = edges[:-1] if len(edges) > 2 and edges[0] == edges[-1] else edges
    if len(set(edges)) < len(edges):
        raise ScenarioError("sumo.carriageway: it may not pass an edge twice")
    for first, second in itertools.pairwise(edges):
        if not any(links_between(survey, first, second)):
            raise ScenarioError(f"sumo.carriageway: {first!r} does not lead to {second!r}")
    reached, lanes, obstacle = list(finder.stretches(edges, takes_corners=True))[-1]
    if obstacle:
        shorter = f"; it could end with {reached[-1]!r}" if reached else ""
        raise ScenarioError(f"sumo.carriageway: {obstacle}{shorter}")
    return finder.carriageway(edges, lanes)


def links_between(survey: Survey, first: str, second: str) -> Iterator[tuple[str, Connection]]:
    """Yields each lane of the first edge with each of its links to the second."""
    for name in survey.edges[first].lanes:
        for link in survey.lanes[name].links:
            if link.to in survey.edges[second].lanes:
                yield name, link


def link_to(survey: Survey, name: str, to: str) -> Connection:
    return next(link for link in survey.lanes[name].links if link.to == to)


def way_across(survey: Survey, name: str, to: str) -> tuple[Point, ...]:
    """The drawing from the end of a lane to the start of one that it leads to."""
    inside = (point for via in link_to(survey, name, to).via for point in survey.lanes[via].shape)
    return survey.lanes[name].shape[-1], *inside, survey.lanes[to].shape[0]


class _Stretch(NamedTuple):
    edges: Edges
    lanes: list[Chain]
    obstacle: str  # why it cannot take in the next edge too, if so


class _Finder:
    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._routes = collections.Counter(trip.route for trip in survey.trips)
        self._users: collections.Counter[str] = collections.Counter()
        # By junction, each turn that a route takes there, with the first vehicle to take it.
        self._turns: dict[str, dict[tuple[str, str], str]] = collections.defaultdict(dict)
        first_users = {trip.route: trip for trip in reversed(survey.trips)}
        self._reached: set[str] = set()  # within the run, at the speed limits
        for route, count in self._routes.items():
            first = first_users[route]
            self._users.update(dict.fromkeys(route, count))
            for turn in itertools.pairwise(route):
                self._turns[survey.edges[turn[0]].junction].setdefault(turn, first.name)
            lanes = (survey.lanes[survey.edges[edge].lanes[-1]] for edge in route)
            times = np.cumsum([first.departs, *(k.length / max(k.speed_limit, 1.0) for k in lanes)])
            self._reached.update(route[: int(np.searchsorted(times, survey.duration))])
        self._onward = functools.cache(self._find_onward)
        self._tightest = functools.cache(self._find_tightest)
        self._crossing = functools.cache(self._find_crossing)

    def busiest(self) -> Carriageway:
        if not self._reached:
            raise ScenarioError("sumo: no vehicle departs during the run; see duration")
        routes = [self._around(route) for route, _ in self._routes.most_common(_ROUTES_COMPARED)]
        choices = [(self._best_of(route), route) for route in dict.fromkeys(routes)]
        best, route = max(choices, key=lambda choice: self._worth(choice[0], choice[1]))
        obstacle = list(self.stretches(route))[-1].obstacle
        if not self._worth(best, route):
            cause = obstacle or f"it is shorter than {_SHORTEST:g} m"
            raise ScenarioError(
                f"sumo.carriageway: no route has a stretch that our cars can drive; on the "
                f"busiest, {cause}"
            )
        if best.edges != route:
            edges = " to ".join(map(repr, dict.fromkeys((best.edges[0], best.edges[-1]))))
            warn(
                f"sumo.carriageway: ours drive {edges}, the best stretch of a route on which "
                f"{obstacle or 'fewer lanes run all the way'}"
            )
        return self.carriageway(best.edges, best.lanes)

    def carriageway(self, edges: Edges, lanes: list[Chain]) -> Carriageway:
        width = min(self._survey.lanes[name].width for lane in lanes for name in lane)
        is_ring = self._is_ring(edges, lanes)
        return Carriageway(edges, lanes, width, is_ring)

    def stretches(self, edges: Edges, takes_corners: bool = False) -> Iterator[_Stretch]:
        """Yields ever longer ones from the first edge on, and the last again at an obstacle."""
        last = _Stretch((), [], "")
        for edge in edges:
            lanes, obstacle = self._extended(last, edge, takes_corners)
            if obstacle:
                yield last._replace(obstacle=obstacle)
                return
            yield (last := _Stretch((*last.edges, edge), lanes, ""))

    def _best_of(self, route: Edges) -> _Stretch:
        # Where as many lanes lead on as there are, the stretch from the edge before is better.
        found: list[_Stretch] = []
        for start, edge in enumerate(route):
            lanes = len(self._lanes_for_cars(edge))
            if not any(s.edges[-1:] == (edge,) and len(s.lanes) >= lanes for s in found):
                found += self.stretches(route[start:])
        return max(found, key=lambda stretch: self._worth(stretch, route))

    def _worth(self, stretch: _Stretch, route: Edges) -> float:
        """Lanes times the kilometres driven."""
        lengths = [self._survey.edges[edge].length for edge in stretch.edges]
        driven = np.dot(lengths, [self._users[edge] or 1 for edge in stretch.edges])
        worth = float(driven) * len(stretch.lanes) * (sum(lengths) >= _SHORTEST)
        worth *= not self._reached.isdisjoint(stretch.edges)
        return worth * (_CLEARLY_BETTER if stretch.edges == route else 1.0)

    def _around(self, route: Edges) -> Edges:
        """The ring that a route goes round, or that it may be sent round; or else the route."""
        way = list(route)
        while len(set(way)) == len(way):
            lanes = (self._survey.lanes[name] for name in self._survey.edges[way[-1]].lanes)
            onward = {self._survey.lanes[link.to].edge for lane in lanes for link in lane.links}
            usable = [edge for edge in sorted(onward) if self._is_taken(way[-1], edge)]
            if not usable:
                return route
            way.append(max(usable, key=lambda edge: (edge in way, self._users[edge])))
        again = next(place for place, edge in enumerate(way) if edge in way[:place])
        ring = tuple(way[way.index(way[again]) : again])
        whole = list(self.stretches(ring))[-1]
        is_ring = not whole.obstacle and self._is_ring(ring, whole.lanes)
        return ring if is_ring and set(ring) & set(route) else route

    def _is_taken(self, first: str, second: str) -> bool:
        """Whether vehicles may come to go from the one edge to the other."""
        turns = self._turns[self._survey.edges[first].junction]
        return self._survey.has_rerouters or (first, second) in turns

    def _is_ring(self, edges: Edges, lanes: list[Chain]) -> bool:
        closed, obstacle = self._extended(_Stretch(edges[-1:], lanes, ""), edges[0], False)
        return not obstacle and closed == [(*lane, lane[0]) for lane in lanes]

    def _lanes_for_cars(self, edge: str) -> list[str]:
        return [n for n in self._survey.edges[edge].lanes if self._survey.lanes[n].is_for_cars]

    def _extended(
        self, stretch: _Stretch, edge: str, takes_corners: bool
    ) -> tuple[list[Chain], str]:
        """The lanes that go on through one more edge, or what stands in the way."""
        survey = self._survey
        if edge in stretch.edges:
            return [], f"{edge!r} comes twice"
        lanes: list[Chain] = [(name,) for name in self._lanes_for_cars(edge)]
        if stretch.edges:
            onward = self._onward(stretch.edges[-1], edge)
            lanes = [(*lane, onward[lane[-1]]) for lane in stretch.lanes if lane[-1] in onward]
        if not (lanes := self._side_by_side(lanes)):
            return [], f"no lane for cars runs {'on to' if stretch.edges else 'along'} {edge!r}"
        widths = [survey.lanes[name].width for lane in lanes for name in lane]
        if max(widths) - min(widths) > _UNEQUAL:
            return [], (
                f"the lanes up to {edge!r} are from {min(widths):g} to {max(widths):g} m wide, "
                "and our road has one width for all"
            )
        if (
            not takes_corners
            and self._tightest(lanes[len(lanes) // 2][-1]) < len(lanes) * widths[0] / 2
        ):
            return [], f"{edge!r} has a corner that is too sharp for its width"
        return lanes, self._obstacle_in_junction(lanes, takes_corners) if stretch.edges else ""

    def _side_by_side(self, lanes: list[Chain]) -> list[Chain]:
        """The largest group of them that no other lane ever parts."""
        groups: list[list[Chain]] = []
        for lane in lanes:
            pairs = zip(groups[-1][-1], lane, strict=True) if groups else ()
            if not groups or any(self._place(b) - self._place(a) != 1 for a, b in pairs):
                groups.append([])
            groups[-1].append(lane)
        return max(groups, key=len, default=[])

    def _place(self, name: str) -> int:
        return self._survey.edges[self._survey.lanes[name].edge].lanes.index(name)

    def _obstacle_in_junction(self, lanes: list[Chain], takes_corners: bool) -> str:
        survey, (name, to) = self._survey, lanes[0][-2:]
        before, after = survey.lanes[name], survey.lanes[to]
        where = f"at the junction {survey.edges[before.edge].junction!r}"
        if any(lane[-2] in survey.signalled for lane in lanes):
            return f"there is a traffic light {where}, which our cars would ignore"
        if crosser := self._crossing(before.edge, after.edge):
            return f"{crosser!r} is crossing traffic {where}, and our cars know no junctions"
        if any(link_to(survey, *lane[-2:]).state not in _WITH_PRIORITY for lane in lanes):
            return f"one has to give way {where}, which our cars would not"
        turn = _angle(before.shape[-2:], after.shape[:2])
        if turn > MOST_HEADING and not takes_corners:
            ways = (itertools.pairwise(way_across(survey, *lane[-2:])) for lane in lanes)
            shortest = min(sum(itertools.starmap(math.dist, way)) for way in ways)
            if shortest / turn - before.width / 2 < _TIGHTEST:
                return f"there is a sharp corner {where}"
        return ""

    def _find_onward(self, first: str, second: str) -> dict[str, str]:
        """The lane into which each goes on. Where lanes fork or join, the straightest way does."""
        lanes = self._survey.lanes
        ways = [(name, link.to) for name, link in links_between(self._survey, first, second)]
        ways.sort(key=lambda way: _sidestep(lanes[way[0]].shape, lanes[way[1]].shape))
        onward: dict[str, str] = {}
        for name, to in ways:
            if lanes[to].is_for_cars and name not in onward and to not in onward.values():
                onward[name] = to
        return onward

    def _find_tightest(self, name: str) -> float:
        """The least radius of a lane, once its corners are rounded off."""
        shape = self._survey.lanes[name].shape
        corners = zip(shape, shape[1:], shape[2:], strict=False)
        if all(_angle((a, b), (b, c)) < MOST_HEADING / 2 for a, b, c in corners):
            return math.inf
        length = distances_along(points := np.array(shape))[-1]
        road = road_from_points(resampled(points, math.ceil(length / 4)), LEAST_SMOOTHING)
        return 1 / max(float(np.abs(road.curvature[2:]).max()), 1e-9)

    def _find_crossing(self, first: str, second: str) -> str:
        """A vehicle that cuts across the way from the one edge to the other, or into it."""
        survey = self._survey
        ours = [way_across(survey, n, k.to) for n, k in links_between(survey, first, second)]
        for (before, after), vehicle in self._turns[survey.edges[first].junction].items():
            for name, link in links_between(survey, before, after) if before != first else ():
                if after == second:
                    turn = _angle(survey.lanes[name].shape[-2:], survey.lanes[link.to].shape[:2])
                    is_crossing = turn > MOST_HEADING
                else:
                    way = way_across(survey, name, link.to)
                    is_crossing = any(_intersect(way, own) for own in ours)
                if is_crossing:
                    return vehicle
        return ""


def _sidestep(before: Sequence[Point], after: Sequence[Point]) -> float:
    """How far aside the second line begins from where the first one leads."""
    a, b, c, d = (complex(*point) for point in (*before[-2:], *after[:2]))
    direction = (b - a) / (abs(b - a) or 1) + (d - c) / (abs(d - c) or 1)
    return abs(((c - b) * direction.conjugate()).imag) / (abs(direction) or 1)


def _angle(first: Sequence[Point], second: Sequence[Point]) -> float:
    a, b = (complex(*line[1]) - complex(*line[0]) for line in (first, second))
    return abs(float(np.angle(b * a.conjugate())))


def _intersect(first: Sequence[Point], second: Sequence[Point]) -> bool:
    def side(a: complex, b: complex, point: complex) -> float:
        return ((b - a).conjugate() * (point - a)).imag

    lines = ([complex(*point) for point in line] for line in (first, second))
    return any(
        side(a, b, c) * side(a, b, d) <= 0 and side(c, d, a) * side(c, d, b) <= 0
        for (a, b), (c, d) in itertools.product(*map(itertools.pairwise, lines))
        if ((b - a).conjugate() * (d - c)).imag
    )
