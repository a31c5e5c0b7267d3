"""The referee's watch on the shield's assumptions.

It looks at what each vehicle does and at what each shield knows, and never at contacts or edges:
a fault of the shield itself must not pass for a broken assumption.
"""

import math
from collections.abc import Mapping

import numpy as np

from sim.results import logs
from sim.results.logs import NOBODY, UNPROVEN, log_cause
from sim.setup.fleet import Fleet
from sim.traffic.judging import Traffic
from sim.traffic.layout import bends_over, bulge, lane_end
from sim.traffic.shield.constraints import SILENCE
from sim.traffic.shield.envelope import SIDE_MARGIN, Assumptions, least_stopping, stretch_ahead
from sim.traffic.shield.peers import (
    AWAKE,
    HEARD_AT,
    HIGH,
    LAP,
    LOW,
    MET_AT,
    OTHER,
    STATE,
    first_row,
    is_row_of,
)
from sim.traffic.shield.protocol import LEAD, ROLE, WALL
from sim.traffic.shield.state import Shield
from solvers.elementary import profile_terms
from solvers.native import Floats1, Floats2, Ints1, Struct, compiled
from vehicles.footprints import LENGTH, WIDTH, half_extents

_TOLERANCE = 0.1  # of a vehicle's length or width, which the shield's margins cover
_FAST_IN_BEND = 1.15
_LATELY = 1.0  # seconds
_DRIFTING = 0.01  # m/s across the road
_NONE = -1  # of the breaches


class Watch(Struct):
    terms: Assumptions
    traffic: Traffic
    footprints: Floats2
    shields: list[Shield]
    slots: Ints1  # each vehicle's place among them, or −1
    declared: Floats2  # its length and width
    promised: Floats1  # the farthest point short of which it was known not to stop
    due: Floats1  # the point by which it should stop, since its shield began to brake fully
    shortfalls: Ints1  # the breach, once its plant has done less than its shield counts on
    stretches: Floats1
    drifted_at: Floats1  # when it last moved across the road
    faults: Ints1  # the breach, if it has stopped short of its promise or is larger than declared


def make_watch(
    fleet: Fleet, traffic: Traffic, footprints: Floats2, shields: Mapping[int, Shield]
) -> Watch:
    count, listed = len(fleet.specs), list(shields.values())
    slots = np.full(count, -1, np.int64)
    slots[list(shields)] = range(len(shields))
    declared = np.array([(v.parameter("length"), v.parameter("width")) for v in fleet.specs])
    return Watch(
        terms=listed[0].envelope.terms,
        traffic=traffic,
        footprints=footprints,
        shields=listed,
        slots=slots,
        declared=declared,
        promised=np.full(count, -math.inf),
        due=np.full(count, math.inf),
        shortfalls=np.full(count, _NONE, np.int64),
        stretches=np.zeros(count),
        drifted_at=np.full(count, -math.inf),
        faults=np.full(count, _NONE, np.int64),
    )


@compiled
def _starts_badly(shield: Shield, s: float, speed: float) -> bool:
    """Whether it is too fast for a bend or for the end of its lane, or too wide for its place."""
    car = shield.envelope
    if speed > _FAST_IN_BEND * profile_terms(car.bend_speeds, s)[0] + 0.5:
        return True
    margin = car.half_width - car.width / 2
    is_over = max(-car.low, car.high) - margin > car.terms.layout.half_road
    return is_over or car.nose_stop - car.length / 8 > shield.road_bound


@compiled
def _own_breach(watch: Watch, index: int, speed: float) -> int:
    """Whether a shielded car's plant does less than its shield counts on."""
    shield, s = watch.shields[watch.slots[index]], watch.traffic.motion[index, 0]
    car = shield.envelope
    if watch.promised[index] == -math.inf and _starts_badly(shield, s, speed):
        return logs.UNFIT_START
    # Under full braking its stopping point must not move on, but for noise.
    stop = car.s + (car.nose_stop - car.nose)
    noise = 2 * (car.along_noise + car.speed_noise * (car.speed_lag + speed / car.braking))
    if shield.acceleration > -car.braking:
        watch.due[index] = math.inf
    elif watch.due[index] == math.inf:
        watch.due[index] = stop + noise
    if stop > watch.due[index] + car.length / 16:
        return logs.WEAK_BRAKES
    # The filter takes up a slip, and only one that has used up the room to a wall matters.
    margin = SIDE_MARGIN * car.width
    room = (
        shield.high - car.left - car.line
        if shield.slip > 0.0
        else car.line - car.right - shield.low
    )
    is_slipping = abs(shield.slip) > margin and room < car.width / 2 - car.half_width
    return logs.NO_GRIP if is_slipping else _NONE


@compiled
def _check_vehicle(watch: Watch, index: int, now: int) -> None:
    terms, motion, body = watch.terms, watch.traffic.motion[index], watch.footprints[index]
    factor = 1.0 - profile_terms(terms.curvature, motion[0])[0] * motion[1]
    # Without a shield, a vehicle is known only by its speed along the road.
    speed = math.hypot(motion[3] * factor, motion[4] if watch.slots[index] >= 0 else 0.0)
    way = speed * speed / (2 * terms.braking)
    stretch = stretch_ahead(terms, motion[0], body[LENGTH] + body[WIDTH], 2 * way)
    watch.stretches[index] = stretch
    is_short = motion[0] + way / (1.0 - stretch) < watch.promised[index] - _TOLERANCE * body[LENGTH]
    is_large = body[LENGTH] > (1 + _TOLERANCE) * watch.declared[index, 0]
    is_large |= body[WIDTH] > (1 + _TOLERANCE) * watch.declared[index, 1]
    watch.faults[index] = logs.TOO_LARGE if is_large else logs.HARD_BRAKING if is_short else _NONE
    if abs(motion[4]) > _DRIFTING:
        watch.drifted_at[index] = now / 1e9
    if watch.slots[index] >= 0:
        breach = logs.TOO_LARGE if is_large else _own_breach(watch, index, speed)
        if breach != _NONE:
            log_cause(watch.traffic.logs, now, index, NOBODY, UNPROVEN, breach)
            watch.shortfalls[index] = breach
        _explain_halt(watch, index)
    least = motion[0] + least_stopping(terms, stretch, math.copysign(speed, motion[3]))
    watch.promised[index] = max(watch.promised[index], least)


@compiled
def _explain_halt(watch: Watch, index: int) -> None:
    """Leave with the measures what only its shield knows, in case the car stalls."""
    shield, held = watch.shields[watch.slots[index]], watch.traffic.measures.held[index]
    car, held[0], held[1] = shield.envelope, _NONE, NOBODY
    near = car.nose + 2 * car.length
    if shield.road_bound < min(near, lane_end(car.terms.layout, car.s, car.low, car.high)):
        held[0] = logs.TIGHT_BEND
    elif shield.leash < near:
        held[0] = logs.SILENT_AHEAD
    elif shield.holder >= 0 and shield.bound < near + 3 * car.length:
        row = shield.peers.rows[shield.holder]
        is_silent = shield.time - row[HEARD_AT] > 5 * SILENCE and shield.sensor_range == 0.0
        held[0], held[1] = logs.SILENT_AHEAD if is_silent else logs.QUEUED, int(row[OTHER])


@compiled
def _known_row(shield: Shield, other: int, lap: float) -> int:
    """The row by which it knows of a vehicle, or −1."""
    peers = shield.peers
    place = first_row(peers, other)
    while is_row_of(peers, place, other):
        row = peers.rows[place]
        if row[LAP] == lap and row[STATE] == AWAKE:
            return place
        place += 1
    return -1


@compiled
def _span_across(watch: Watch, index: int) -> tuple[float, float]:
    motion, body, layout = watch.traffic.motion[index], watch.footprints[index], watch.terms.layout
    half = half_extents(body[LENGTH], body[WIDTH], motion[2])[1]
    left, right = bends_over(layout, motion[0] - body[LENGTH] / 2, motion[0] + body[LENGTH] / 2)
    low = motion[1] - half - bulge(layout, body[LENGTH], left)
    return low, motion[1] + half + bulge(layout, body[LENGTH], right)


@compiled
def _breach(
    watch: Watch, rear: int, front: int, lap: float, apart: float, way: float, now: int
) -> int:
    """The assumption that fails for a pair, if any. The rear one stops within `way`."""
    terms, behind, ahead = watch.terms, watch.traffic.motion[rear], watch.traffic.motion[front]
    first, second = watch.footprints[rear], watch.footprints[front]
    stretch = max(watch.stretches[rear], watch.stretches[front])
    length = half_extents(first[LENGTH], first[WIDTH], behind[2])[0]
    length += half_extents(second[LENGTH], second[WIDTH], ahead[2])[0]
    gap = apart - length / (1.0 - stretch)
    if gap > way:
        return _NONE
    fault = max(watch.faults[front], watch.faults[rear])
    if fault != _NONE:
        return fault
    if gap > 0.0 and gap + max(ahead[3], 0.0) ** 2 / (2 * terms.braking) >= way:
        return _NONE
    # Too close to follow. That is safe only between two that have settled it beforehand.
    (low, high), (other_low, other_high) = _span_across(watch, rear), _span_across(watch, front)
    is_beside = low > other_high or high < other_low
    if watch.slots[rear] < 0:
        return _NONE if is_beside else logs.FROM_BEHIND
    if watch.shortfalls[rear] != _NONE and not is_beside:
        return watch.shortfalls[rear]
    shield = watch.shields[watch.slots[rear]]
    place = _known_row(shield, front, lap)
    if watch.slots[front] < 0 and is_beside:
        return _NONE
    if place < 0:
        return logs.MET_LATE
    row = shield.peers.rows[place]
    if watch.slots[front] >= 0:
        is_new = shield.time - row[MET_AT] < _LATELY and row[ROLE] != WALL
        return logs.MET_LATE if is_new or row[ROLE] == LEAD else _NONE
    has_moved = abs(ahead[1] - (row[LOW] + row[HIGH]) / 2) > second[WIDTH] / 4
    if has_moved or now / 1e9 - watch.drifted_at[front] < _LATELY:
        return logs.CUT_IN
    return logs.MET_LATE if shield.time - row[MET_AT] < _LATELY else _NONE


@compiled
def keep_watch(watch: Watch, now: int) -> None:
    """Log each pair that is outside the claim."""
    traffic, terms = watch.traffic, watch.terms
    order = traffic.order[: traffic.count]
    longest = 0.0
    for index in order:
        _check_vehicle(watch, index, now)
        longest = max(longest, watch.footprints[index, LENGTH] + watch.footprints[index, WIDTH])
    for position in range(order.size):
        rear = order[position]
        slot, motion = watch.slots[rear], traffic.motion[rear]
        braking = watch.shields[slot].envelope.braking if slot >= 0 else terms.braking
        way = max(motion[3], 0.0) ** 2 * (1.0 - watch.stretches[rear]) / (2 * braking)
        for later in range(0 if terms.lap > 0.0 else position + 1, order.size):
            front = order[later]
            theirs = traffic.motion[front]
            apart = theirs[0] + theirs[3] * (now - traffic.shown_at[front]) / 1e9
            apart -= motion[0] + motion[3] * (now - traffic.shown_at[rear]) / 1e9
            lap = -(apart // terms.lap) if terms.lap > 0.0 else 0.0
            if terms.lap == 0.0 and apart > way + 2 * longest:
                break
            if front == rear or (slot < 0 and watch.slots[front] < 0):
                continue
            breach = _breach(watch, rear, front, lap, apart + lap * terms.lap, way, now)
            if breach != _NONE:
                log_cause(traffic.logs, now, min(rear, front), max(rear, front), UNPROVEN, breach)
