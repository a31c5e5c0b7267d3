"""SUMO beside our world: it moves its vehicles among our plants, and is shown where ours are.

At each of its steps SUMO works out the next from the present. So its vehicles' way until then is
known, and they follow it as scripts. Ours are put where their present velocity will take them.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sim.clock import NEVER, SECOND, nanoseconds
from sim.errors import ScenarioError, warn
from sim.interop.sumo.demand import Demand, Journey
from sim.interop.sumo.map_frame import MapFrame
from sim.interop.sumo.proxy import MIRRORS, Proxy, find_forks
from sim.interop.sumo.session import Session
from sim.setup.fleet import Fleet
from sim.setup.roads import MOST_HEADING
from sim.world.scene import Scene
from solvers.elementary import profile_terms
from solvers.native import Floats1, compiled, pointer
from vehicles.footprints import half_extents
from vehicles.plant import Plant, rates_now

_AROUND = 150.0  # m before and after the carriageway, within which a ramp is in our world,
_BESIDE = 30.0  # and beside it
_BEFORE_AN_EXIT = 500.0  # m: what SUMO's driver is given to reach the exit's lane
_BEFORE_THE_END = 10.0  # m
_IN_LANE = 0.3  # m from its middle,
_STRAIGHT = 0.01  # and radians, within which a vehicle is taken over
_SLOWING, _LAG = 3.0, 1.5  # m/s² at which a car's target falls before a sign, and seconds early
_MOST_SLOWING = 4.0  # m/s², if the limit comes unforeseen
_OFF_THE_MAP = -1e9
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

    def admit(self, index: int, now: int, start: dict[str, float]) -> None: ...
    def give_notice(self, index: int, leaves_at: int) -> None: ...
    def retarget(self, index: int, now: int, targets: dict[str, float]) -> None: ...
    def note_collision(self, now: int, first: int, second: int) -> None: ...


@dataclass(eq=False)
class _Car:
    journey: Journey
    pose: Pose | None = None  # at SUMO's time, while it is near the road
    agent: int | None = None  # what it is in our world now
    leaves_at: int = NEVER  # when that ends
    wanted_speed: float = math.nan
    proxy: Proxy | None = None  # while it is ours
    is_done: bool = False  # with our world

    @property
    def is_ours(self) -> bool:
        return self.agent is not None and self.agent == self.journey.connected


class SumoTraffic:
    def __init__(self, fleet: Fleet, demand: Demand, host: Host) -> None:
        self._fleet, self._demand, self._host, self._scene = fleet, demand, host, host.scene
        self._road, self._carriageway = fleet.road, demand.carriageway
        self.step = nanoseconds(demand.settings.step)
        self._notice = self.step * math.ceil(
            nanoseconds(fleet.scenario.controller.horizon) / self.step
        )
        self._frame = MapFrame(fleet.road, demand.carriageway)
        lanes = (demand.survey.lanes[name] for name in demand.carriageway.lanes[0])
        self._ends = {lane.edge: self._frame.from_map(lane.shape[-1])[0] for lane in lanes}
        self._rates = np.zeros(max(plant.state.size for plant in self._scene.plants))
        self._cars: dict[str, _Car] = {}
        self._elsewhere: set[str] = set()
        self._widths: dict[str, float] = {}  # of the vehicle types, before they were widened
        self._collided: set[frozenset[str]] = set()
        self._touched: set[frozenset[str]] = set()
        self._session = Session(
            demand.configuration, demand.settings.step, fleet.scenario.seed, True
        )
        self._vehicle, self.close = self._session.sumo.vehicle, self._session.close
        self._forks = [
            list(find_forks(self._session.sumo, lane, self._frame))
            for lane in demand.carriageway.lanes
        ]

    def exchange(self, now: int, is_last: bool) -> None:
        """With all plants at `now`, which is a multiple of the step."""
        if not now:
            self._session.step()
            self._look()
        self._note_collisions(now)
        if is_last:
            return
        for name, car in list(self._cars.items()):
            self._change_driver(name, car, now)
        with self._session.explained():
            for car in self._cars.values():
                if car.is_ours:
                    self._show(car, now)
        self._session.step()
        before = {name: car.pose for name, car in self._cars.items()}
        self._look()
        for name, car in self._cars.items():
            if car.agent is not None and not car.is_ours and (pose := before[name]):
                self._script(car, pose, now)

    def note_contacts(self, pairs: Iterable[Sequence[int]]) -> None:
        """Those that our referee has found."""
        vehicles = self._demand.agents
        self._touched.update(frozenset(str(vehicles[i].name) for i in pair) for pair in pairs)

    def warn_of_disagreement(self) -> None:
        for judge, pairs in (
            ("SUMO", self._collided - self._touched),
            ("our referee", self._touched - self._collided),
        ):
            if pairs:
                first = " and ".join(map(repr, min(map(sorted, pairs))))
                more = f", and of {len(pairs) - 1:,} more pairs" if len(pairs) > 1 else ""
                warn(f"sumo: only {judge} finds a collision of {first}{more}")

    def _look(self) -> None:
        """Take in SUMO's new state."""
        present = self._vehicle.getIDList()
        for name in present:
            if name not in self._cars and name not in self._elsewhere:
                self._welcome(name)
        running = set(present)
        self._elsewhere &= running
        for name, car in self._cars.items():
            if name not in running:
                car.is_done = True
            elif not car.is_done:
                self._locate(name, car)

    def _welcome(self, name: str) -> None:
        route, journey = self._vehicle.getRoute(name), self._demand.journeys.get(name)
        stretch = self._carriageway.stretch_of(route)
        if not stretch:
            self._elsewhere.add(name)
            return
        if (kind := self._vehicle.getTypeID(name)) not in self._widths:
            self._widths[kind] = self._vehicle.getWidth(name)
            self._session.sumo.vehicletype.setWidth(kind, self._widths[kind] + MIRRORS)
        size = self._vehicle.getLength(name), self._widths[kind]
        if (
            journey is None
            or size != (journey.trip.length, journey.trip.width)
            or (journey.connected is not None and tuple(route) != journey.trip.route)
        ):
            raise ScenarioError(
                f"sumo: at {self._session.time:g} s the vehicle {name!r} is not as foreseen; "
                "demand that depends on the traffic, as through calibrators, is not supported"
            )
        self._cars[name] = _Car(
            journey._replace(trip=journey.trip._replace(route=tuple(route)), stretch=stretch)
        )

    def _locate(self, name: str, car: _Car) -> None:
        vehicle, trip, stretch = self._vehicle, car.journey.trip, car.journey.stretch
        first, place = trip.route[stretch.start], vehicle.getRouteIndex(name)
        is_coming = car.pose is None and place < stretch.start
        if is_coming and not 0 <= vehicle.getDrivingDistance(name, first, 0.0) <= _AROUND:
            return
        nose, before = vehicle.getPosition(name), car.pose
        if min(nose) < _OFF_THE_MAP:
            car.is_done = before is not None
            return
        s, y, heading = self._frame.from_map(nose, vehicle.getAngle(name), before and before.s)
        is_near = abs(y) < self._frame.half_width + _BESIDE and abs(heading) < MOST_HEADING
        if place >= stretch.stop:
            car.is_done = not is_near or s - self._ends[trip.route[stretch.stop - 1]] > _AROUND
        if is_near or before:
            # SUMO turns a vehicle that changes lane only for show: its drivers, and its check
            # for collisions, take it to be in line with the lane.
            heading *= place not in stretch
            speed = vehicle.getSpeed(name)
            if before:
                kept = math.exp(-2 * speed * self.step / SECOND / trip.length)
                heading += kept * (before.heading - heading)
            back = trip.length / 2
            car.pose = Pose(
                s - back * math.cos(heading), y - back * math.sin(heading), heading, speed
            )

    def _change_driver(self, name: str, car: _Car, now: int) -> None:
        journey, pose = car.journey, car.pose
        if car.is_done or (car.leaves_at == now and journey.onward is None):
            if car.agent is not None and car.leaves_at != now:
                self._host.give_notice(car.agent, now)
            if not car.is_done:
                self._vehicle.remove(name, _ARRIVED)
            del self._cars[name]
            self._elsewhere.add(name)
        elif pose is None:
            return
        elif car.leaves_at == now:
            assert car.proxy
            car.proxy.release()
            self._become(car, journey.onward, now)
        elif self._can_take_over(name, car, pose):
            self._become(car, journey.connected, now)
        elif car.agent is None:
            self._become(car, journey.approach, now)

    def _can_take_over(self, name: str, car: _Car, pose: Pose) -> bool:
        journey = car.journey
        if journey.connected is None or car.agent not in (None, journey.approach):
            return False
        if journey.approach is None:
            return True
        return (
            self._vehicle.getRouteIndex(name) in journey.stretch
            and abs(pose.y - self._frame.lane_middle(pose.y)) < _IN_LANE
            and abs(pose.heading) < _STRAIGHT
            and abs(self._vehicle.getLateralSpeed(name)) <= _STRAIGHT * pose.speed
            and not self._is_near_its_end(journey, pose.s, pose.speed)
        )

    def _become(self, car: _Car, agent: int | None, now: int) -> None:
        assert agent is not None and car.pose
        if car.agent is not None and car.leaves_at != now:
            self._host.give_notice(car.agent, now)
        car.agent, car.leaves_at, pose = agent, NEVER, car.pose
        bend = profile_terms(self._road.curvature, pose.s)[0]
        turning = bend * pose.speed / (1 - bend * pose.y)
        if car.is_ours:
            car.proxy = Proxy(self._session.sumo, car.journey.trip)
            self._host.retarget(agent, now, {"target_y": self._frame.lane_middle(pose.y)})
            self._follow_speed_limit(car, now, pose.s, pose.speed)
        self._host.admit(agent, now, pose._asdict() | {"yaw_rate": turning})

    def _show(self, car: _Car, now: int) -> None:
        """Tell SUMO where one of ours is about to be, and tell the car what lies ahead of it."""
        assert car.agent is not None and car.proxy
        plant = self._scene.plants[car.agent]
        _rates.unchecked(plant, now, self._rates)
        state, rates = plant.state[:3].tolist(), self._rates[:3].tolist()
        span = self.step / SECOND
        s, y, heading = (value + span * rate for value, rate in zip(state, rates, strict=True))
        trip = car.journey.trip
        along, across = half_extents.unchecked(trip.length, trip.width, heading)
        forks = self._forks[self._frame.lane_number(y)]
        fork = next((fork for fork in forks if fork.start < s + along < fork.end), None)
        car.proxy.move(self._frame.to_map(s + along, y), 2 * across, rates[0], fork)
        self._follow_speed_limit(car, now, s, rates[0])
        if (
            now
            and car.leaves_at == NEVER
            and self._is_near_its_end(car.journey, state[0], rates[0])
        ):
            car.leaves_at = now + self._notice
            self._host.give_notice(car.agent, car.leaves_at)

    def _follow_speed_limit(self, car: _Car, now: int, s: float, speed: float) -> None:
        """A car of ours wants the speed that SUMO's driver would, and slows before a sign."""
        assert car.agent is not None and car.pose
        name, wanted = car.journey.trip.name, car.wanted_speed
        if math.isnan(wanted) or not self._vehicle.getRoadID(name).startswith(":"):
            wanted = self._vehicle.getAllowedSpeed(name)
        lanes = self._carriageway.lanes[self._frame.lane_number(car.pose.y)]
        nose, signs = s + car.journey.trip.length / 2, list(self._ends.values())
        for lane, sign in zip(lanes[1:], signs, strict=False):
            if 0 < sign - nose < _LAG * speed + wanted**2 / (2 * _SLOWING):
                limit = self._session.sumo.lane.getMaxSpeed(lane)
                limit *= self._vehicle.getSpeedFactor(name)
                room = max(sign - nose - _LAG * speed, 0.0)
                wanted = min(wanted, math.sqrt(limit**2 + 2 * _SLOWING * room))
        if wanted < car.wanted_speed:  # a sign may also change while the car is past it
            wanted = max(wanted, min(car.wanted_speed, speed) - _MOST_SLOWING * self.step / SECOND)
        if wanted != car.wanted_speed:
            car.wanted_speed, limits = wanted, self._fleet.scenario.limits_in_force
            wanted = min(max(wanted, limits.speed[0]), limits.speed[1]) if limits else wanted
            self._host.retarget(car.agent, now, {"target_speed": wanted})

    def _is_near_its_end(self, journey: Journey, s: float, speed: float) -> bool:
        """Whether, after a horizon's notice, it is time for our part of its way to end."""
        route, notice = journey.trip.route, self._notice / SECOND
        last = route[journey.stretch.stop - 1]
        takes_exit = journey.onward is not None and last != self._carriageway.edges[-1]
        margin = _BEFORE_AN_EXIT if takes_exit else _BEFORE_THE_END + journey.trip.length / 2
        return s + notice * (speed + 1.5 * notice) + margin >= self._ends[last]

    def _script(self, car: _Car, pose: Pose, now: int) -> None:
        """The way from `pose` to where SUMO has it next. One that has arrived rolls on."""
        assert car.agent is not None and car.pose
        plant, span = self._scene.plants[car.agent], self.step / SECOND
        reached = car.pose if car.pose is not pose else pose._replace(s=pose.s + span * pose.speed)
        plant.slopes[:] = [(b - a) / span for a, b in zip(pose[:3], reached, strict=False)]
        bend = profile_terms(self._road.curvature, pose.s)[0]
        # Where a lane has a corner, s jumps a little, which is no speed that a sensor should see.
        plant.slopes[0] = reached.speed * math.cos(reached.heading) / (1 - bend * reached.y)
        turning = plant.slopes[2] + bend * plant.slopes[0]
        plant.script[:] = (
            (now / SECOND, *pose, turning),
            ((now + self.step) / SECOND, *reached, turning),
        )

    def _note_collisions(self, now: int) -> None:
        for collision in self._session.sumo.simulation.getCollisions():
            pair = frozenset((collision.collider, collision.victim))
            cars = [self._cars[name] for name in pair if name in self._cars]
            agents = [car.agent for car in cars if car.agent is not None]
            if len(agents) == 2 and pair not in self._collided:
                self._collided.add(pair)
                self._host.note_collision(now, *sorted(agents))


@compiled
def _rates(plant: Plant, now: int, out: Floats1) -> None:
    rates_now(plant, now, pointer(out, 0))
