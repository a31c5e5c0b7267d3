"""The referee's measures of traffic, from where the cars truly are every tenth of a second.

Speed, acceleration and jerk are differences of those places, so they mean the same for any plant.
"""

import itertools
import math
from typing import Any

import numpy as np

from sim.clock import NEVER, SECOND
from sim.results import logs
from sim.results.logs import NOBODY, STALL_TIME, STALLED, Logs, log_cause
from sim.scenario.reads import checking
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from sim.traffic.layout import Layout, edges_over, lane_end
from solvers.elementary import profile_terms
from solvers.native import Floats1, Floats2, Ints1, Ints2, Struct, compiled, compiled_if_reached
from vehicles.plant import Plant

FIGURES = "min_time_to_collision", "rms_jerk", "lane_changes", "hard_brakings"
INTERVAL = 0.1  # seconds
HARD_BRAKING = 4.6  # m/s²
STANDING = 0.1  # m/s
IN_LANE = 0.25  # of its width, within which of the middle a car has come into a lane
_S, _Y, _TIME, _SPAN, _SPEED, _ACCELERATION, _LANE, _STANDS_SINCE, _IS_BRAKING = range(9)
_LENGTH, _WIDTH, _HAS_STALLED, _CAR_SIZE = range(9, 13)
_CLOSE = 5.0  # lengths, within which what stands ahead of a car holds it up
_CLOSING = 0.01  # m/s; less is rounding


class Measures(Struct):
    layout: Layout
    curvature: Floats1
    lane_width: float  # 0 without lanes
    logs: Logs
    controlled: Ints1
    wishes: Floats2  # an agent, and two times between which it wants to drive
    cars: Floats2
    held: Ints2  # a cause and a vehicle, where a shield knows why its car stands
    due: int = 0
    least_time: float = math.inf
    jerk_squares: float = 0.0
    jerk_time: float = 0.0
    lane_changes: int = 0
    hard_brakings: int = 0


def make_measures(fleet: Fleet, layout: Layout, tables: Logs) -> Measures:
    road, specs = fleet.scenario.road, fleet.specs if fleet.on_road else []
    wishes = [(spec.index, *times) for spec in specs for times in _wishes(fleet, spec)]
    return Measures(
        layout=layout,
        curvature=fleet.road.curvature,
        lane_width=road.lane_width if road.lanes else 0.0,
        logs=tables,
        controlled=np.array([spec.is_controlled for spec in specs], np.int64),
        wishes=np.array(wishes, float).reshape(-1, 3),
        cars=np.full((len(specs), _CAR_SIZE), math.nan),
        held=np.full((len(specs), 2), -1, np.int64),
    )


def _wishes(fleet: Fleet, spec: AgentSpec) -> list[tuple[float, float]]:
    """When a car wants to drive. That is unknown of an own controller that has no driver."""
    names, has_driver = list(spec.model.parameters), fleet.scenario.keeps_lanes(spec.settings)
    if not spec.is_controlled or "target_speed" not in names or (spec.custom and not has_driver):
        return []
    values, end = spec.named_parameters, spec.fails_at / SECOND
    if not values.get("speed_weight", 1.0):
        return []
    if schedule := spec.schedules.get("target_speed"):
        times = [0.0, *schedule.times.tolist(), NEVER / SECOND]
        speeds = [min(map(schedule.at, pair)) for pair in itertools.pairwise(times)]
    else:
        with checking():
            steps = [(t, new["target_speed"]) for t, new in spec.changes if "target_speed" in new]
        times = [0.0, *(time / SECOND for time, _ in steps), NEVER / SECOND]
        speeds = [values["target_speed"], *(speed for _, speed in steps)]
    spans = zip(itertools.pairwise(times), speeds, strict=True)
    runs = (list(run) for go, run in itertools.groupby(spans, lambda s: s[1] > STANDING) if go)
    return [(run[0][0][0], min(run[-1][0][1], end)) for run in runs]


def figures_of(measures: Measures) -> dict[str, Any]:
    least, time = measures.least_time, measures.jerk_time
    values = (
        least if least < math.inf else None,
        math.sqrt(measures.jerk_squares / time) if time else None,
        measures.lane_changes if measures.lane_width else None,
        measures.hard_brakings,
    )
    return dict(zip(FIGURES, values, strict=True))


@compiled
def _is_known(value: float) -> bool:
    return abs(value) < math.inf


@compiled
def _follow(measures: Measures, index: int, plant: Plant, time: float) -> None:
    """Bring a car's row to this instant, and count what it did since the last."""
    car, s, y = measures.cars[index], plant.state[0], plant.state[1]
    span, speed, acceleration = time - car[_TIME], math.nan, math.nan
    if _is_known(span):
        bend = profile_terms(measures.curvature, (s + car[_S]) / 2)[0]
        along = (s - car[_S]) * (1.0 - bend * (y + car[_Y]) / 2)
        speed = math.copysign(math.hypot(along, y - car[_Y]), along) / span
        acceleration = 2 * (speed - car[_SPEED]) / (span + car[_SPAN])
    if measures.controlled[index]:
        if _is_known(acceleration - car[_ACCELERATION]):
            measures.jerk_squares += (acceleration - car[_ACCELERATION]) ** 2 / car[_SPAN]
            measures.jerk_time += car[_SPAN]
        if _is_known(acceleration):  # a braking lasts until it is half as hard
            is_on = car[_IS_BRAKING] == 1.0
            car[_IS_BRAKING] = acceleration < -HARD_BRAKING * (0.5 if is_on else 1.0)
            measures.hard_brakings += car[_IS_BRAKING] == 1.0 and not is_on
        if measures.lane_width > 0.0:
            across = (y + measures.layout.half_road) / measures.lane_width
            lane = np.floor(across)
            if abs(across - lane - 0.5) < IN_LANE or not _is_known(car[_LANE]):
                measures.lane_changes += int(abs(lane - car[_LANE])) if _is_known(car[_LANE]) else 0
                car[_LANE] = lane
    if not (_is_known(speed) and abs(speed) < STANDING):
        car[_STANDS_SINCE], car[_HAS_STALLED] = time, car[_HAS_STALLED] == 1.0
    car[_S], car[_Y], car[_TIME], car[_SPAN] = s, y, time, span
    car[_SPEED], car[_ACCELERATION] = speed, acceleration
    car[_LENGTH], car[_WIDTH] = plant.track.size[0], plant.track.size[1]


@compiled
def _gap(measures: Measures, car: Floats1, other: Floats1) -> float:
    """Along the road, from a car's nose to the tail of one ahead of it."""
    apart, lap = other[_S] - car[_S], measures.layout.lap
    return (apart % lap if lap > 0.0 else apart) - (car[_LENGTH] + other[_LENGTH]) / 2


@compiled
def _next_in_line(measures: Measures, order: Ints1, position: int, within: float) -> int:
    """The nearest vehicle ahead that a car overlaps across the road, if its gap is `within`."""
    car, nearest, is_circuit = measures.cars[order[position]], NOBODY, measures.layout.lap > 0.0
    for later in range(0 if is_circuit else position + 1, order.size):
        other = measures.cars[order[later]]
        gap = _gap(measures, car, other)
        if gap >= within + 8 * car[_LENGTH] and not is_circuit:
            break
        is_in_line = 2 * abs(other[_Y] - car[_Y]) < car[_WIDTH] + other[_WIDTH]
        if is_in_line and later != position and gap < within:
            nearest, within = order[later], gap
            if not is_circuit:
                break
    return nearest


@compiled
def _wants_to_drive(measures: Measures, index: int, start: float, end: float) -> bool:
    for row in range(measures.wishes.shape[0]):
        wish = measures.wishes[row]
        if wish[0] == index and wish[1] <= start and end <= wish[2]:
            return True
    return False


@compiled
def _is_parked(measures: Measures, index: int) -> bool:
    car = measures.cars[index]
    stands = car[_STANDS_SINCE] < car[_TIME]
    return stands and not _wants_to_drive(measures, index, car[_TIME], car[_TIME])


@compiled
def _closes_road(measures: Measures, order: Ints1, first: Floats1, car: Floats1) -> bool:
    """Whether a parked vehicle and those parked near it leave a car no lane."""
    near = _CLOSE * car[_LENGTH] + first[_LENGTH]
    reach, high = edges_over(measures.layout, first[_S] - first[_LENGTH], first[_S] + near)
    before = -math.inf
    while reach > before:
        before = reach
        for index in order:
            other = measures.cars[index]
            is_near = (
                min(abs(_gap(measures, first, other)), abs(_gap(measures, other, first))) < near
            )
            is_narrow = other[_Y] - other[_WIDTH] / 2 - reach < 1.2 * car[_WIDTH]
            if is_near and is_narrow and _is_parked(measures, index):
                reach = max(reach, other[_Y] + other[_WIDTH] / 2)
    return high - reach < 1.2 * car[_WIDTH]


@compiled
def _has_no_lane(measures: Measures, order: Ints1, car: Floats1) -> bool:
    """Whether it queues before a closed road: all that is between it and the closure stands."""
    closure, moving = math.inf, math.inf
    for index in order:
        other = measures.cars[index]
        gap = _gap(measures, car, other)
        if gap + other[_LENGTH] <= 0.0:
            continue
        if other[_STANDS_SINCE] == other[_TIME]:
            moving = min(moving, gap)
        elif gap < closure and _is_parked(measures, index):
            closure = gap if _closes_road(measures, order, other, car) else closure
    return closure < moving


@compiled_if_reached
def _judge_halt(measures: Measures, order: Ints1, position: int, now: int) -> None:
    index = order[position]
    car, held, time = measures.cars[index], measures.held[index], now / SECOND
    if not _wants_to_drive(measures, index, time - STALL_TIME, time):
        return
    if _has_no_lane(measures, order, car):
        car[_STANDS_SINCE] = time - STALL_TIME / 2  # it is judged again
        return
    cause, other, close = held[0], held[1], _CLOSE * car[_LENGTH]
    if cause < 0:
        other = _next_in_line(measures, order, position, close)
        end = lane_end(
            measures.layout, car[_S], car[_Y] - car[_WIDTH] / 2, car[_Y] + car[_WIDTH] / 2
        )
        cause = logs.LANE_ENDS if end - car[_S] < close else logs.FREE_ROAD
        cause = cause if other == NOBODY else logs.QUEUED
    car[_HAS_STALLED] = True
    log_cause(measures.logs, now, index, other, STALLED, cause)


@compiled
def take_measures(measures: Measures, plants: list[Plant], order: Ints1, now: int) -> None:
    """`order` has the cars that are present, by s."""
    step = round(INTERVAL * SECOND)
    measures.due, time = now + step, now / SECOND
    for index in order:
        _follow(measures, index, plants[index], time)
    for position in range(order.size):
        index = order[position]
        car = measures.cars[index]
        if not _is_known(car[_SPEED]):
            continue
        within = measures.least_time * car[_SPEED]
        ahead = _next_in_line(measures, order, position, within) if car[_SPEED] > 0.0 else NOBODY
        if ahead != NOBODY and (measures.controlled[index] or measures.controlled[ahead]):
            other = measures.cars[ahead]
            if _is_known(other[_SPEED]) and car[_SPEED] - other[_SPEED] > _CLOSING:
                gap = max(_gap(measures, car, other), 0.0)
                measures.least_time = min(measures.least_time, gap / (car[_SPEED] - other[_SPEED]))
        is_overdue = time - car[_STANDS_SINCE] >= STALL_TIME and car[_HAS_STALLED] != 1.0
        if is_overdue and measures.controlled[index]:
            _judge_halt(measures, order, position, now)
