"""SUMO's vehicles as agents: who may come onto our road, and who is to drive each of them."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sim.errors import ScenarioError, suggestion, warn
from sim.interop.sumo.carriageway import find_carriageway
from sim.interop.sumo.configuration import read_configuration
from sim.interop.sumo.survey import Survey, Trip, survey
from sim.scenario.agents import AgentSettings
from sim.scenario.bounds import MAX_AGENTS
from sim.scenario.schema import Scenario

_CHOICE_STREAM = 220
_SLOWER = 1.5  # than the speed limit


class Journey(NamedTuple):
    """One of SUMO's vehicles. It is another agent for each leg, as its driver changes."""

    trip: Trip
    stretch: range  # of its route, on the carriageway
    approach: int | None  # the indices of the agents. SUMO drives it, perhaps all the way;
    connected: int | None  # then we do,
    onward: int | None  # and SUMO again, if its route goes on beyond the carriageway


class Demand:
    def __init__(self, scenario: Scenario) -> None:
        assert scenario.sumo
        self.settings, self._scenario = scenario.sumo, scenario
        self.configuration = read_configuration(self.settings.config)
        self.survey = survey(
            self.configuration, self.settings.step, scenario.seed, scenario.duration
        )
        self.carriageway = find_carriageway(self.survey, self.settings.carriageway)
        self.agents: list[AgentSettings] = []
        trips = [trip for trip in self.survey.trips if self.carriageway.stretch_of(trip.route)]
        if not any(trip.departs < scenario.duration for trip in trips):
            raise ScenarioError("sumo.carriageway: no vehicle is bound for it during the run")
        is_chosen = _chooser(self.settings.connected, self.survey, trips, scenario.seed)
        self.journeys = {trip.name: self._journey(trip, is_chosen(trip)) for trip in trips}
        if len(self.agents) > MAX_AGENTS:
            raise ScenarioError(
                f"sumo: its vehicles make {len(self.agents):,} agents, and the limit is "
                f"{MAX_AGENTS:,}; shorten the duration"
            )

    @property
    def attendance(self) -> float:
        """Roughly the share of the run for which an agent is present."""
        lanes = [self.survey.lanes[name] for name in self.carriageway.lanes[0]]
        passage = sum(self.survey.edges[lane.edge].length / lane.speed_limit for lane in lanes)
        return min(1.0, _SLOWER * passage / self._scenario.duration)

    def _journey(self, trip: Trip, is_chosen: bool) -> Journey:
        stretch = self.carriageway.stretch_of(trip.route)
        if not is_chosen:
            return Journey(trip, stretch, self._add(trip, False), None, None)
        lanes = (self.survey.lanes[name] for name in self.survey.edges[trip.route[0]].lanes)
        has_other_lanes = sum(lane.is_for_cars for lane in lanes) > len(self.carriageway.lanes)
        return Journey(
            trip,
            stretch,
            self._add(trip, False) if stretch.start or has_other_lanes else None,
            self._add(trip, True),
            self._add(trip, False) if stretch.stop < len(trip.route) else None,
        )

    def _add(self, trip: Trip, is_ours: bool) -> int:
        """Where it starts and when it comes and goes are settled during the run."""
        agent = {"name": trip.name[:200], "length": trip.length, "width": trip.width, "s": 0.0}
        if is_ours:
            limits = self._scenario.limits_in_force
            speed = (
                float(np.clip(trip.wanted_speed, *limits.speed)) if limits else trip.wanted_speed
            )
            agent |= {"lane": 1, "speed": speed, "leaves_at": self._scenario.duration}
        else:
            agent |= {"behaviour": "scripted", "radio": False, "speed": 0.0}
            agent |= {"sample_time": self.settings.step}
        self.agents.append(AgentSettings.model_validate(agent))
        return len(self.agents) - 1


def _chooser(
    connected: float | tuple[str, ...], found: Survey, trips: list[Trip], seed: int
) -> Callable[[Trip], bool]:
    """A vehicle with stops is left to SUMO, since ours would drive past them."""
    if isinstance(connected, float):

        def draw(trip: Trip) -> float:
            key = [seed, _CHOICE_STREAM, zlib.crc32(trip.name.encode())]
            return np.random.default_rng(key).random()

        return lambda trip: not trip.has_stops and draw(trip) < connected
    bound = {name for trip in trips for name in _names(trip)}
    known = dict.fromkeys(name for trip in found.trips for name in _names(trip))
    for name in connected:
        if name not in known:
            groups = [other for other in known if not other.rpartition(".")[2].isdigit()]
            advice = suggestion(name, groups[:30] or list(known)[:30])
            warn(f"sumo.connected: no vehicle, flow or type {name!r} departs in this run; {advice}")
        elif name not in bound:
            raise ScenarioError(f"sumo.connected: {name!r} never comes onto the carriageway")
    for trip in trips:
        if trip.has_stops and set(_names(trip)) & set(connected):
            raise ScenarioError(f"sumo.connected: {trip.name!r} has stops, which our cars ignore")
    return lambda trip: any(name in connected for name in _names(trip))


def _names(trip: Trip) -> tuple[str, ...]:
    """SUMO numbers the vehicles of a flow after its id and a dot."""
    flow, _, number = trip.name.rpartition(".")
    return (trip.name, trip.kind, *([flow] if flow and number.isdigit() else ()))
