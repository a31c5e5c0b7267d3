"""SUMO beside our world: it moves its vehicles among our plants, and is shown where ours are.

At each of its steps SUMO works out the next from the present. So its vehicles' way until then is
known, and they follow it as scripts. Ours are put where their present velocity will take them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sim.clock import NEVER, SECOND, nanoseconds
from sim.errors import ScenarioError
from sim.interop.sumo.arrivals import Arrival, arrival_of
from sim.interop.sumo.demand import Demand, Leg, Stock
from sim.interop.sumo.launching import launch
from sim.interop.sumo.layout import Layout
from sim.interop.sumo.proxy import MIRRORS, Proxy
from sim.interop.sumo.room import Body, fastest, has_room
from sim.interop.sumo.route import Goal, goal_of
from sim.interop.sumo.speed_target import SpeedTarget
from sim.interop.sumo.survey import Trip, read_trip
from sim.setup.fleet import Fleet
from sim.world.scene import Scene
from solvers.elementary import profile_terms
from solvers.native import Floats1, compiled, pointer
from vehicles.footprints import half_extents
from vehicles.plant import Plant, rates_now

_IN_LANE = 0.3  # m from its middle,
_STRAIGHT = 0.01  # and radians, within which a vehicle is taken over
_LEAP = 10.0  # m beyond its speed, by which a vehicle has left our world and come back elsewhere
_MOST_SIDEWAYS = 4.0  # m/s
_JITTER, _LEAST_STEP = 1.0, 1e-5  # m
_NO_GOAL = Goal(math.inf, False, math.inf)
_AS_IT_LIKES = -1.0
_SLOWER = 0.98  # than our limits allow, is asked of a driver that is faster
_ARRIVED = 2  # SUMO's reason for a removal


class Pose(NamedTuple):
    """Of a vehicle's middle, in the road's frame."""

    s: float
    y: float
    heading: float
    speed: float


class Host(Protocol):
    """What the world does for agents that come and go unannounced."""

    scene: Scene

    def admit(self, index: int, now: int, trip: Trip, start: dict[str, float]) -> None: ...
    def give_notice(self, index: int, leaves_at: int) -> None: ...
    def retarget(self, index: int, now: int, targets: dict[str, float]) -> None: ...
    def note_collision(self, now: int, agents: dict[str, int | None]) -> None: ...


@dataclass(eq=False)
class _Car:
    """One of SUMO's vehicles, for one stay in our world."""

    trip: Trip
    may_be_ours: bool
    lane: str = ""
    pose: Pose | None = None  # at SUMO's time
    agent: int | None = None  # what it is in our world now
    leaves_at: int = NEVER  # when that ends
    route_id: str = ""
    goal: Goal = _NO_GOAL  # on that route
    proxy: Proxy | None = None  # while it is ours
    target: SpeedTarget | None = None  # likewise
    shown_at: float = -math.inf  # the s of its nose, as SUMO was last told
    is_slowed: bool = False  # so that it can become ours
    has_joined: bool = False  # the carriageway
    is_done: bool = False  # with our world


class SumoTraffic:
    def __init__(self, fleet: Fleet, demand: Demand, host: Host) -> None:
        self._scenario, self._demand, self._road = fleet.scenario, demand, fleet.road
        self._host, self._scene, self._stock = host, host.scene, Stock(demand)
        self.step, self._span = nanoseconds(demand.settings.step), demand.settings.step
        self._notice = math.ceil(nanoseconds(fleet.scenario.controller.horizon) / self.step)
        self.layout = layout = Layout(demand.survey, demand.carriageway, fleet.road)
        lanes = demand.survey.lanes
        self._watched = dict.fromkeys(lanes[name].edge for name in layout.main | layout.entries)
        self._leftwards = -1.0 if demand.survey.is_left_hand else 1.0
        self._rates = np.zeros(max(plant.state.size for plant in self._scene.plants))
        self._cars: dict[str, _Car] = {}
        self._widens = any(leg.is_ours for leg in demand.legs)
        self._widths: dict[str, float] = {}  # of the vehicle types, before they were widened
        self.left_to_sumo: set[str] = set()
        """Chosen vehicles for which there was no agent of ours."""
        scenario = fleet.scenario
        self._session = launch(
            demand.configuration, self._span, scenario.seed, scenario.duration, writes=True
        )
        self._sumo, self.close = self._session.sumo, self._session.close
        self._vehicle = self._sumo.vehicle

    def exchange(self, now: int, is_last: bool) -> None:
        """With all plants at `now`, which is a multiple of the step."""
        with self._session.explained():
            if not now:
                self._session.step()
                self._look(now)
            self._note_collisions(now)
            if is_last:
                return
            for name, car in list(self._cars.items()):
                self._change_driver(name, car, now)
            for car in self._cars.values():
                if car.proxy:
                    self._show(car, now)
            self._session.step()
            self._look(now)

    def _look(self, now: int) -> None:
        """Take in SUMO's new state, and send its vehicles on their way there."""
        running = set(self._vehicle.getIDList())
        for name, car in self._cars.items():
            before = car.pose
            if name not in running or not (car.proxy or self._locate(car)):
                car.is_done = True
            if car.agent is not None and not car.proxy and before:
                if car.is_done:  # it rolls on until it is taken out
                    speed = self._vehicle.getSpeed(name) if name in running else before.speed
                    way = self._span * speed * math.cos(before.heading)
                    car.pose = before._replace(s=before.s + way, speed=speed)
                self._script(car, before, now)
        on_edge = self._sumo.edge.getLastStepVehicleIDs
        coming = {name for edge in self._watched for name in on_edge(edge)} - self._cars.keys()
        for name in sorted(coming):
            if self._is_bound_for_us(name):
                self._welcome(name)

    def _is_bound_for_us(self, name: str) -> bool:
        vehicle, layout = self._vehicle, self.layout
        if (lane := vehicle.getLaneID(name)) not in layout.main and not (
            lane in layout.entries and vehicle.getLanePosition(name) >= layout.entries[lane].start
        ):
            return False
        place = vehicle.getRouteIndex(name) + (lane not in layout.main)
        for edge in vehicle.getRoute(name)[place:]:
            if edge in layout.starts or edge not in self._watched:
                return edge in layout.starts
        return False

    def _welcome(self, name: str) -> None:
        trip = read_trip(self._session, name)
        if trip.kind not in self._widths:
            self._widths[trip.kind] = trip.width
            if self._widens:
                self._sumo.vehicletype.setWidth(trip.kind, trip.width + MIRRORS)
        trip = trip._replace(width=self._widths[trip.kind], route=())
        if self._locate(car := _Car(trip, self._demand.is_chosen(trip))):
            self._cars[name] = car

    def _locate(self, car: _Car) -> bool:
        """Updates the pose of one that SUMO drives. False if it is not in our world."""
        vehicle, name, layout, before = self._vehicle, car.trip.name, self.layout, car.pose
        lane, position = vehicle.getLaneID(name), vehicle.getLanePosition(name)
        if course := layout.main.get(lane):
            car.has_joined = True
        else:
            course = (layout.exits if car.has_joined else layout.entries).get(lane)
            if not course or not course.start - 0.1 <= position <= course.end + 0.1:
                return False
        left = self._leftwards * vehicle.getLateralLanePosition(name)
        (s, y, heading), speed = course.at(position, left), vehicle.getSpeed(name)
        # SUMO turns a vehicle that changes lane only for show: its drivers, and its check for
        # collisions, take it to be in line with the lane. Its tail follows its nose into a bend.
        if before and (heading or before.heading):
            kept = math.exp(-2 * speed * self._span / car.trip.length)
            heading += kept * (before.heading - heading)
        back = car.trip.length / 2
        s, y = s - back * math.cos(heading), y - back * math.sin(heading)
        if before:
            s = before.s + math.remainder(s - before.s, layout.lap) if layout.lap else s
            if abs(s - before.s) > speed * self._span + _LEAP:
                return False
        car.lane, car.pose = lane, Pose(s, y, heading, speed)
        return True

    def _change_driver(self, name: str, car: _Car, now: int) -> None:
        if car.leaves_at == now and not car.is_done:
            self._hand_back(car, now)
        if car.is_done:
            if car.agent is not None and car.leaves_at != now:
                self._host.give_notice(car.agent, now)
            del self._cars[name]
            return
        if car.is_slowed:
            car.is_slowed = False
            self._vehicle.setSpeed(name, _AS_IT_LIKES)
        if car.may_be_ours and not car.proxy and self._is_ready(car):
            self._take_over(car, now)
        if car.agent is None:
            self._become_sumos(car, now, is_approach=True)

    def _hand_back(self, car: _Car, now: int) -> None:
        """SUMO drives it on, unless its route ends here."""
        assert car.proxy
        car.proxy.release()
        car.pose = pose = Pose._make(self._body(car)[:4])
        car.proxy, car.may_be_ours, goal = None, False, self._goal(car, pose.s)
        if not goal.goes_on and goal.s - pose.s < _LEAP + car.trip.length:
            self._vehicle.remove(car.trip.name, _ARRIVED)
        elif self._locate(car):
            return self._become_sumos(car, now, is_approach=False)
        car.is_done = True

    def _take_over(self, car: _Car, now: int) -> None:
        """Or else SUMO drives it on, until it is slow enough and has room."""
        assert car.pose
        most = fastest(self._scenario, self._road, car.pose.s, car.pose.speed)
        others = (self._body(other) for other in self._cars.values() if other is not car)
        if car.pose.speed > most:
            car.is_slowed = True
            self._vehicle.setSpeed(car.trip.name, _SLOWER * most)
        elif has_room(self._scenario, self.layout.lap, self._body(car), others):
            self._become_ours(car, now)

    def _is_ready(self, car: _Car) -> bool:
        """Whether it drives straight in one of our lanes, and will stay for a horizon."""
        assert car.pose
        pose, layout = car.pose, self.layout
        # One that departs may be anywhere on our road. Any other must have settled in a lane.
        if car.agent is None:
            is_in_lane = abs(pose.y) + car.trip.width / 2 <= layout.half_width + 1e-6
        else:
            is_in_lane = abs(pose.y - layout.lane_middle(pose.y)) < _IN_LANE
        if not (is_in_lane and car.lane in layout.main and abs(pose.heading) < _STRAIGHT):
            return False
        return (
            abs(self._vehicle.getLateralSpeed(car.trip.name)) <= _STRAIGHT * pose.speed
            and self._steps_left(car, pose.s, pose.speed) > self._notice
        )

    def _body(self, car: _Car) -> Body:
        assert car.pose
        size = car.trip.length, car.trip.width
        if car.agent is None:
            return Body(*car.pose, *size, 0.0)
        plant = self._scene.plants[car.agent]
        if not car.proxy:
            return Body(*car.pose, *size, plant.slopes[1])
        (s, y, heading), (along, sideways, _) = self._motion(plant, self._scene.time)
        return Body(s, y, heading, along, *size, sideways)

    def _motion(self, plant: Plant, now: int) -> Iterator[list[float]]:
        """Yields s, y and heading, and then their rates."""
        _rates.unchecked(plant, now, self._rates)
        yield plant.state[:3].tolist()
        yield self._rates[:3].tolist()

    def _become_ours(self, car: _Car, now: int) -> None:
        assert car.pose
        name, pose = car.trip.name, car.pose
        if (agent := self._stock.take(Leg(car.trip, True))) is None:
            self.left_to_sumo.add(name)
            car.may_be_ours = False
            return
        car.proxy = Proxy(self._sumo, car.trip, self._demand.survey.is_left_hand)
        car.shown_at = pose.s + car.trip.length / 2
        car.target = SpeedTarget(self._sumo, self._demand, self.layout, name, pose.speed)
        self._host.retarget(agent, now, {"target_y": self.layout.lane_middle(pose.y)})
        self._aim(agent, now, car.target.allowed)
        self._become(car, agent, now)
        self._aim(agent, now, car.target.value)

    def _become_sumos(self, car: _Car, now: int, is_approach: bool) -> None:
        if (agent := self._stock.take(Leg(car.trip, False), is_approach)) is None:
            raise ScenarioError(
                f"sumo: at {now / SECOND:g} s no agent is left for {car.trip.name!r}, as far more "
                "vehicles come than the demand suggests; raise sumo.spare_vehicles"
            )
        self._become(car, agent, now)

    def _become(self, car: _Car, agent: int, now: int) -> None:
        assert car.pose
        if car.agent is not None and car.leaves_at != now:
            self._host.give_notice(car.agent, now)
        car.agent, car.leaves_at, pose = agent, NEVER, car.pose
        bend = profile_terms.unchecked(self._road.curvature, pose.s)[0]
        turning = bend * pose.speed / (1 - bend * pose.y)
        self._host.admit(agent, now, car.trip, pose._asdict() | {"yaw_rate": turning})

    def _aim(self, agent: int, now: int, speed: float) -> None:
        if limits := self._scenario.limits_in_force:
            speed = min(max(speed, limits.speed[0]), limits.speed[1])
        self._host.retarget(agent, now, {"target_speed": speed})

    def _show(self, car: _Car, now: int) -> None:
        """Tell SUMO where one of ours is about to be, and tell the car what lies ahead of it."""
        assert car.agent is not None and car.proxy and car.target
        state, rates = self._motion(self._scene.plants[car.agent], now)
        s, y, heading = (x + self._span * rate for x, rate in zip(state, rates, strict=True))
        along, across = half_extents.unchecked(car.trip.length, car.trip.width, heading)
        car.proxy.restore_limits()
        is_in_junction = car.lane.startswith(":")  # where SUMO has it now
        if car.target.update(s + along, y, rates[0], is_in_junction):
            self._aim(car.agent, now, car.target.value)
        if now and car.leaves_at == NEVER:
            steps = self._steps_left(car, state[0], rates[0])
            if steps <= self._notice:
                car.leaves_at = now + max(int(steps), 1) * self.step
                self._host.give_notice(car.agent, car.leaves_at)
        # On a route with a loop, SUMO takes the least step back for a whole lap at full speed.
        is_behind = car.shown_at - _JITTER < s + along < car.shown_at + _LEAST_STEP
        car.shown_at = car.shown_at + _LEAST_STEP if is_behind else s + along
        nose = self.layout.to_map(car.shown_at, y)
        car.lane = nose.lane
        car.proxy.move(nose, 2 * across, rates[0])

    def _goal(self, car: _Car, s: float) -> Goal:
        """Follows the vehicle's route as that changes."""
        name = car.trip.name
        if (route_id := self._vehicle.getRouteID(name)) != car.route_id:
            first, arrival = self._vehicle.getRouteIndex(name), Arrival()
            if self._demand.configuration.names_arrivals:
                arrival = arrival_of(self._session, name)
            route = self._vehicle.getRoute(name)[first : max(arrival.edges, first + 1)]
            car.route_id, car.goal = route_id, Goal(s, True, -math.inf)
            if route[0] in self.layout.starts:
                nose = s + car.trip.length / 2
                car.goal = goal_of(self._demand, self.layout, route, nose, arrival)
        return car.goal

    def _steps_left(self, car: _Car, s: float, speed: float) -> float:
        """For how many of SUMO's steps it can still be ours, if it speeds up as it wants to."""
        goal, nose = self._goal(car, s), s + car.trip.length / 2
        if nose < goal.is_final_from + speed * self._span:
            return math.inf
        gain = (
            min(max(car.target.value - speed, 0.0), self._notice * self._span) if car.target else 0
        )
        return (goal.s - nose) / (max(speed + gain, 0.5) * self._span) - 1

    def _script(self, car: _Car, pose: Pose, now: int) -> None:
        """The way from `pose` to where SUMO has it next."""
        assert car.agent is not None and car.pose
        plant, span, reached = self._scene.plants[car.agent], self._span, car.pose
        # Where lanes meet, it may jump a little, which is no speed that a sensor should see.
        along, turn = reached.speed * math.cos(reached.heading), reached.heading - pose.heading
        most = _MOST_SIDEWAYS + reached.speed * abs(math.sin(reached.heading))
        plant.slopes[:] = along, min(max((reached.y - pose.y) / span, -most), most), turn / span
        turning = turn / span + profile_terms.unchecked(self._road.curvature, pose.s)[0] * along
        plant.script[:] = (
            (now / SECOND, *pose, turning),
            ((now + self.step) / SECOND, *reached, turning),
        )

    def _note_collisions(self, now: int) -> None:
        for collision in self._sumo.simulation.getCollisions():
            names = collision.collider, collision.victim
            agents = {n: self._cars[n].agent if n in self._cars else None for n in names}
            self._host.note_collision(now, agents)


@compiled
def _rates(plant: Plant, now: int, out: Floats1) -> None:
    rates_now(plant, now, pointer(out, 0))
