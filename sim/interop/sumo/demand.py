"""The agents that SUMO's vehicles may become: one for each leg of a way, as its driver changes.

A run's agents are made before it starts. The forecast's vehicles come first, which gives them their
numbers, and then spares. A vehicle takes the agent meant for it if that fits, and else any other.
"""

import functools
import math
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sim.errors import ScenarioError, suggestion, warn
from sim.interop.sumo.carriageway import find_carriageway
from sim.interop.sumo.configuration import read_configuration
from sim.interop.sumo.survey import Trip, survey
from sim.scenario.agents import AgentSettings
from sim.scenario.bounds import MAX_AGENTS
from sim.scenario.schema import Scenario

_CHOICE_STREAM = 220
_SLOWER = 1.5  # than the speed limit
_LANE_CAPACITY = 0.7  # vehicles a second
_SPARE = "spare"


class Leg(NamedTuple):
    trip: Trip
    is_ours: bool


class Demand:
    def __init__(self, scenario: Scenario) -> None:
        assert scenario.sumo
        self.settings, self._scenario = scenario.sumo, scenario
        self.configuration = read_configuration(self.settings.config)
        self.survey = survey(
            self.configuration, self.settings.step, scenario.seed, scenario.duration
        )
        self.carriageway = find_carriageway(self.survey, self.settings.carriageway)
        self._edges = frozenset(self.carriageway.edges)
        bound = [trip for trip in self.survey.trips if self._passes(trip)]
        possible = [t for t in self.survey.trips if self._passes(t) or self._may_come(t)]
        if not any(trip.departs < scenario.duration for trip in possible):
            raise ScenarioError("sumo.carriageway: no vehicle is bound for it during the run")
        self._check_names(possible)
        self.legs = [leg for trip in bound for leg in self._foreseen_legs(trip)]
        if not self.configuration.has_sublanes and any(map(self.is_chosen, possible)):
            warn(
                "sumo: a vehicle type's laneChangeModel has no sublanes, so SUMO's drivers may "
                "overlook a car of ours between two lanes; SL2015 has them"
            )
        self.foreseen = len(self.legs)
        self.legs += self._spares(possible)
        if len(self.legs) > MAX_AGENTS:
            raise ScenarioError(
                f"sumo: its vehicles make {len(self.legs):,} agents, and the limit is "
                f"{MAX_AGENTS:,}; shorten the duration"
            )
        self.agents = [self._agent(leg, i < self.foreseen) for i, leg in enumerate(self.legs)]

    @property
    def attendance(self) -> float:
        """Roughly the share of the run for which an agent is present."""
        stay = min(1.0, _SLOWER * self._passage / self._scenario.duration)
        return (1.0 if self.carriageway.is_ring else stay) * max(self.foreseen, 1) / len(self.legs)

    def is_chosen(self, trip: Trip) -> bool:
        """Whether it is to be ours. Ours would drive past stops, and must fit into a lane."""
        connected = self.settings.connected
        if trip.stops or trip.width > self.carriageway.lane_width:
            return False
        if not isinstance(connected, float):
            return any(name in connected for name in _names(trip))
        return connected == 1 or (
            connected > 0 and _draw(self._scenario.seed, trip.name) < connected
        )

    @functools.cached_property
    def _passage(self) -> float:
        """The seconds that the carriageway takes at its speed limits."""
        lanes = [self.survey.lanes[name] for name in self.carriageway.lanes[0]]
        return sum(lane.length / max(lane.speed_limit, 1.0) for lane in lanes)

    @functools.cached_property
    def _upstream(self) -> set[str]:
        """The edges from which the carriageway can be reached."""
        lanes = self.survey.lanes
        before: dict[str, list[str]] = {edge: [] for edge in self.survey.edges}
        for lane in lanes.values():
            for link in lane.links:
                before[lanes[link.to].edge].append(lane.edge)
        found, queue = set(self._edges), list(self._edges)
        while queue:
            queue += (new := set(before[queue.pop()]) - found)
            found |= new
        return found

    def _passes(self, trip: Trip) -> int:
        """How often its route comes onto the carriageway."""
        return sum(
            edge in self._edges
            and not (before in self._edges and self.carriageway.follows(before, edge))
            for before, edge in zip(("", *trip.route), trip.route, strict=False)
        )

    def _may_come(self, trip: Trip) -> bool:
        """Whether the traffic may send it onto the carriageway, whatever its forecast route."""
        found = self.survey
        may_turn = trip.chooses_route or found.has_rerouters or found.has_other_sources
        return may_turn and trip.route[0] in self._upstream

    def _foreseen_legs(self, trip: Trip) -> Iterator[Leg]:
        if not self.is_chosen(trip):
            yield Leg(trip, False)
            return
        lanes = (self.survey.lanes[name] for name in self.survey.edges[trip.route[0]].lanes)
        has_other_lanes = sum(lane.is_for_cars for lane in lanes) > len(self.carriageway.lanes)
        if trip.route[0] not in self._edges or has_other_lanes:
            yield Leg(trip, False)
        yield Leg(trip, True)
        if trip.route[-1] not in self._edges:
            yield Leg(trip, False)

    def _spares(self, possible: list[Trip]) -> list[Leg]:
        """For those that wait for room, park, come again, or come by another route."""
        spares: list[Leg] = []
        for trip in possible:
            is_chosen = self.is_chosen(trip)
            foreseen = len(list(self._foreseen_legs(trip))) if self._passes(trip) else 3
            may_leave = trip.route[-1] not in self._edges or self.survey.has_rerouters
            spares += [Leg(trip, False)] * (
                trip.stops + is_chosen * max(2 + may_leave - foreseen, 0)
            )
        surprises = [(n, t) for t in possible for n in range(self._unforeseen_passes(t))]
        surprises.sort(key=lambda surprise: surprise[0])
        lanes = max(len(self.survey.edges[edge].lanes) for edge in self._edges)
        capacity = _LANE_CAPACITY * lanes * (self._scenario.duration + self._passage)
        trips = [trip for _, trip in surprises[: math.ceil(capacity)]]
        trips += (possible[n % len(possible)] for n in range(self.settings.spare_vehicles))
        for trip in trips:
            drivers = (False, True, False) if self.is_chosen(trip) else (False,)
            spares += (Leg(trip, is_ours) for is_ours in drivers)
        return spares

    def _unforeseen_passes(self, trip: Trip) -> int:
        passes, found = self._passes(trip), self.survey
        most = max(passes, self._may_come(trip)) + found.has_other_sources
        if found.has_rerouters and not self.carriageway.is_ring and self._has_way_back:
            left = self._scenario.duration - trip.departs
            most = max(most, math.ceil(left / self._passage))
        return most - min(passes, 1)

    @functools.cached_property
    def _has_way_back(self) -> bool:
        lanes = self.survey.lanes
        links = (k for e in self._edges for n in self.survey.edges[e].lanes for k in lanes[n].links)
        onward = {lanes[link.to].edge for link in links} - set(self.carriageway.edges[1:])
        return bool(onward & self._upstream)

    def _agent(self, leg: Leg, is_foreseen: bool) -> AgentSettings:
        """Where it starts and when it comes and goes are settled during the run."""
        trip = leg.trip
        name = trip.name[:200] if is_foreseen else _SPARE
        agent = {"name": name, "length": trip.length, "width": trip.width, "s": 0.0}
        if leg.is_ours:
            limits = self._scenario.limits_in_force
            speed = (
                float(np.clip(trip.wanted_speed, *limits.speed)) if limits else trip.wanted_speed
            )
            agent |= {"lane": 1, "speed": speed, "leaves_at": self._scenario.duration}
        else:
            agent |= {"behaviour": "scripted", "radio": False, "speed": 0.0}
            agent |= {"sample_time": self.settings.step}
        return AgentSettings.model_validate(agent)

    def _check_names(self, possible: list[Trip]) -> None:
        if isinstance(connected := self.settings.connected, float):
            return
        coming = {name for trip in possible for name in _names(trip)}
        trips = self.survey.trips
        known = dict.fromkeys((*(t.kind for t in trips), *(n for t in trips for n in _names(t))))
        for name in connected:
            if name not in known:
                groups = [other for other in known if not other.rpartition(".")[2].isdigit()]
                advice = suggestion(name, groups[:30] or list(known)[:30])
                absent = f"no vehicle, flow or type {name!r} departs in this run"
                warn(f"sumo.connected: {absent}; {advice} (for a distribution, name its types)")
            elif name not in coming:
                raise ScenarioError(f"sumo.connected: {name!r} never comes onto the carriageway")
        for trip in possible:
            if trip.stops and self._passes(trip) and set(_names(trip)) & set(connected):
                raise ScenarioError(
                    f"sumo.connected: {trip.name!r} has stops, which our cars ignore"
                )


class Stock:
    """The agents that no vehicle has become yet. One of ours fits only vehicles of its size."""

    def __init__(self, demand: Demand) -> None:
        self._legs = demand.legs
        self._meant: dict[str, list[int]] = {}
        for index, leg in enumerate(demand.legs[: demand.foreseen]):
            self._meant.setdefault(leg.trip.name, []).append(index)
        # The spares go first, and then those of the vehicles that are due last.
        self._free: dict[tuple[bool, float, float], dict[int, None]] = {}
        for index in (*range(demand.foreseen, len(demand.legs)), *range(demand.foreseen)[::-1]):
            self._free.setdefault(_kind(demand.legs[index]), {})[index] = None

    def take(self, leg: Leg, is_approach: bool = False) -> int | None:
        """`is_approach` says that SUMO drives it until it can be ours."""
        free, meant = self._free.get(_kind(leg), {}), self._meant.get(leg.trip.name, [])
        if not (free or leg.is_ours):  # the largest, since the shield's judge keeps the first size
            others = [kind for kind, left in self._free.items() if left and not kind[0]]
            free = self._free[max(others)] if others else {}
        ours = next((index for index in meant if self._legs[index].is_ours), None)
        if ours is not None and not leg.is_ours:
            meant = [index for index in meant if (index < ours) == is_approach]
        index = next((index for index in meant if index in free), next(iter(free), None))
        if index is not None:
            del free[index]
        return index


def _kind(leg: Leg) -> tuple[bool, float, float]:
    return leg.is_ours, leg.trip.length, leg.trip.width


@functools.lru_cache(maxsize=MAX_AGENTS)
def _draw(seed: int, name: str) -> float:
    return np.random.default_rng([seed, _CHOICE_STREAM, zlib.crc32(name.encode())]).random()


def _names(trip: Trip) -> tuple[str, ...]:
    """SUMO numbers the vehicles of a flow after its id and a dot."""
    flow, _, number = trip.name.rpartition(".")
    return (trip.name, trip.kind, *([flow] if flow and number.isdigit() else ()))
