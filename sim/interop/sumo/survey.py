"""What SUMO's map holds, and a forecast of the vehicles that will come.

The forecast is a quick run that takes each vehicle out as soon as it departs. It chooses the
default carriageway and numbers the agents. The true run may bring other vehicles, on other routes.
"""

import collections
import contextlib
import hashlib
from typing import Any, NamedTuple

from sim.errors import ScenarioError
from sim.inputs import read_bytes
from sim.interop.sumo.configuration import Configuration
from sim.interop.sumo.launching import launch
from sim.interop.sumo.session import Session

_LATE = 10.0  # seconds: in the forecast too, a vehicle may have to wait for another
_MOST_KEPT = 4

Point = tuple[float, float]


class Connection(NamedTuple):
    to: str  # a lane
    state: str  # SUMO's letter for its right of way
    via: tuple[str, ...]  # the internal lanes across the junction, if the map has any


class Lane(NamedTuple):
    edge: str
    width: float
    length: float  # as declared, which need not be that of the shape
    speed_limit: float
    is_for_cars: bool
    shape: tuple[Point, ...]
    links: tuple[Connection, ...]


class Edge(NamedTuple):
    lanes: tuple[str, ...]  # from the right, also in left-hand traffic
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
    stops: int
    chooses_route: bool  # by the traffic of the moment


class Survey(NamedTuple):
    edges: dict[str, Edge]  # without the internal ones
    lanes: dict[str, Lane]
    signalled: frozenset[str]  # lanes that end at a traffic light
    is_left_hand: bool
    has_rerouters: bool
    has_other_sources: bool  # of vehicles, which wait on the traffic: calibrators and passengers
    trips: tuple[Trip, ...]
    duration: float


_surveys: collections.OrderedDict[object, Survey] = collections.OrderedDict()


def survey(configuration: Configuration, step: float, seed: int, duration: float) -> Survey:
    sums = [hashlib.sha256(read_bytes(file)).digest() for file in configuration.files]
    key = tuple(configuration.options.items()), *sums, step, seed, duration
    if (found := _surveys.get(key)) is None:
        session = launch(configuration, step, seed, duration, writes=False)
        with contextlib.closing(session):
            found = _surveys[key] = _survey(session, configuration.is_left_hand, duration)
        if len(_surveys) > _MOST_KEPT:
            _surveys.popitem(last=False)
    return found


def read_trip(session: Session, name: str) -> Trip:
    vehicle = session.sumo.vehicle
    return Trip(
        name=name,
        kind=vehicle.getTypeID(name).removesuffix(f"@{name}"),  # as SUMO names its own copy
        departs=session.time,
        route=tuple(vehicle.getRoute(name)),
        length=vehicle.getLength(name),
        width=vehicle.getWidth(name),
        wanted_speed=vehicle.getAllowedSpeed(name),
        stops=len(vehicle.getStops(name)),
        chooses_route=vehicle.getParameter(name, "has.rerouting.device") == "true",
    )


def _survey(session: Session, is_left_hand: bool, duration: float) -> Survey:
    sumo = session.sumo
    edges, lanes = _map(sumo, is_left_hand)
    lights = sumo.trafficlight
    signalled = frozenset().union(*map(lights.getControlledLanes, lights.getIDList()))
    has_rerouters, has_calibrators = sumo.rerouter.getIDCount(), sumo.calibrator.getIDCount()
    trips: list[Trip] = []
    has_passengers = False
    try:
        with session.explained():
            while session.time < duration + _LATE:
                session.step()
                has_passengers = has_passengers or sumo.person.getIDCount()
                for name in sumo.vehicle.getIDList():
                    trips.append(read_trip(session, name))
                    sumo.vehicle.remove(name)
    except ScenarioError:
        if not trips:  # else the run will meet this error in its turn, and keep what came before
            raise
    has_sources = bool(has_calibrators or has_passengers)
    return Survey(
        edges, lanes, signalled, is_left_hand, has_rerouters > 0, has_sources, (*trips,), duration
    )


def _map(sumo: Any, is_left_hand: bool) -> tuple[dict[str, Edge], dict[str, Lane]]:
    edges: dict[str, Edge] = {}
    lanes: dict[str, Lane] = {}

    def add_lane(name: str, links: tuple[Connection, ...] = ()) -> None:
        lanes[name] = Lane(
            edge=name.rpartition("_")[0],
            width=sumo.lane.getWidth(name),
            length=sumo.lane.getLength(name),
            speed_limit=sumo.lane.getMaxSpeed(name),
            is_for_cars="passenger" not in sumo.lane.getDisallowed(name),
            shape=sumo.lane.getShape(name),
            links=links,
        )

    def internal_lanes(via: str) -> tuple[str, ...]:
        if not via:
            return ()
        add_lane(via)
        return via, *internal_lanes(sumo.lane.getLinks(via)[0][4])

    for edge in (name for name in sumo.edge.getIDList() if not name.startswith(":")):
        names = tuple(f"{edge}_{index}" for index in range(sumo.edge.getLaneNumber(edge)))
        for name in names:
            links = (link for link in sumo.lane.getLinks(name) if not link[0].startswith(":"))
            add_lane(name, tuple(Connection(k[0], k[5], internal_lanes(k[4])) for k in links))
        from_right = names[::-1] if is_left_hand else names
        edges[edge] = Edge(from_right, lanes[names[0]].length, sumo.edge.getToJunction(edge))
    return edges, lanes
