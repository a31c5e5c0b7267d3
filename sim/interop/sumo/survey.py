"""What SUMO's map holds, and which vehicles will come.

Who is due when, of which type and on which route does not depend on the traffic. So a quick
rehearsal, which takes each vehicle out as soon as it departs, tells all that beforehand.
"""

import collections
import contextlib
import hashlib
from typing import Any, NamedTuple

from sim.inputs import read_bytes
from sim.interop.sumo.configuration import Configuration
from sim.interop.sumo.session import Session

_LATE = 10.0  # seconds: in the rehearsal too, a vehicle may have to wait for another
_MOST_KEPT = 4

Point = tuple[float, float]


class Connection(NamedTuple):
    to: str  # a lane
    state: str  # SUMO's letter for its right of way
    shape: tuple[Point, ...]  # across the junction


class Lane(NamedTuple):
    edge: str
    width: float
    speed_limit: float
    is_for_cars: bool
    shape: tuple[Point, ...]
    links: tuple[Connection, ...]


class Edge(NamedTuple):
    lanes: tuple[str, ...]
    length: float
    junction: str  # at its end


class Trip(NamedTuple):
    name: str
    kind: str  # its vType
    departs: float
    route: tuple[str, ...]
    length: float
    width: float
    wanted_speed: float
    has_stops: bool


class Survey(NamedTuple):
    edges: dict[str, Edge]
    lanes: dict[str, Lane]
    signalled: frozenset[str]  # lanes that end at a traffic light
    trips: tuple[Trip, ...]


_surveys: collections.OrderedDict[object, Survey] = collections.OrderedDict()


def survey(configuration: Configuration, step: float, seed: int, duration: float) -> Survey:
    sums = [hashlib.sha256(read_bytes(file)).digest() for file in configuration.files]
    key = tuple(configuration.options.items()), *sums, step, seed, duration
    if (found := _surveys.get(key)) is None:
        with contextlib.closing(Session(configuration, step, seed, writes=False)) as session:
            found = _surveys[key] = Survey(*_map(session.sumo), _trips(session, duration))
        if len(_surveys) > _MOST_KEPT:
            _surveys.popitem(last=False)
    return found


def _map(sumo: Any) -> tuple[dict[str, Edge], dict[str, Lane], frozenset[str]]:
    edges, lanes = {}, {}
    for edge in (name for name in sumo.edge.getIDList() if not name.startswith(":")):
        names = tuple(f"{edge}_{index}" for index in range(sumo.edge.getLaneNumber(edge)))
        edges[edge] = Edge(names, sumo.lane.getLength(names[0]), sumo.edge.getToJunction(edge))
        for name in names:
            links = (
                Connection(to, state, sumo.lane.getShape(via) if via else ())
                for to, _, _, _, via, state, *_ in sumo.lane.getLinks(name)
            )
            lanes[name] = Lane(
                edge=edge,
                width=sumo.lane.getWidth(name),
                speed_limit=sumo.lane.getMaxSpeed(name),
                is_for_cars="passenger" not in sumo.lane.getDisallowed(name),
                shape=sumo.lane.getShape(name),
                links=tuple(links),
            )
    lights = sumo.trafficlight
    return edges, lanes, frozenset().union(*map(lights.getControlledLanes, lights.getIDList()))


def _trips(session: Session, duration: float) -> tuple[Trip, ...]:
    vehicle = session.sumo.vehicle
    trips: list[Trip] = []
    while session.time < duration + _LATE:
        try:
            session.step()
        except ValueError:
            if not trips:
                raise
            break  # the run will meet this error in its turn, and keep what came before
        for name in vehicle.getIDList():
            trip = Trip(
                name=name,
                kind=vehicle.getTypeID(name),
                departs=session.time,
                route=tuple(vehicle.getRoute(name)),
                length=vehicle.getLength(name),
                width=vehicle.getWidth(name),
                wanted_speed=vehicle.getAllowedSpeed(name),
                has_stops=bool(vehicle.getStops(name)),
            )
            trips.append(trip)
            vehicle.remove(name)
    return tuple(trips)
