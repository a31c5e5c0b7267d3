"""The referee's watch on the shield's assumptions, from the true motion."""

import math
from collections.abc import Mapping

import numpy as np

from sim.results.logs import (
    HARD_BRAKING,
    NO_SHIELD,
    NO_WALL,
    NOBODY,
    STRAYED,
    TOO_FAST,
    TOO_LARGE,
    log_unproven,
)
from sim.setup.fleet import Fleet
from sim.traffic.judging import Traffic
from sim.traffic.shield.envelope import Assumptions, least_stopping
from sim.traffic.shield.peers import AWAKE, LAP, STATE, first_row, is_row_of
from sim.traffic.shield.protocol import ROLE, WALL
from sim.traffic.shield.state import Shield
from solvers.elementary import profile_terms
from solvers.native import Floats1, Floats2, Ints1, Struct, compiled
from vehicles.footprints import LENGTH, WIDTH, half_extents

_TOLERANCE = 0.1  # of a vehicle's length or width, which the shield's margins cover
_FAST_IN_BEND = 1.15
_NONE = -1  # of the breaches


class Watch(Struct):
    terms: Assumptions
    traffic: Traffic
    footprints: Floats2
    shields: list[Shield]
    slots: Ints1  # each vehicle's place among them, or −1
    declared: Floats2  # its length and width
    promised: Floats1  # the farthest point short of which it was known not to stop
    faults: Ints1  # the breach, if it has stopped short of that or is larger than declared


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
        faults=np.full(count, _NONE, np.int64),
    )


@compiled
def _check_vehicle(watch: Watch, index: int, now: int) -> None:
    terms, motion, body = watch.terms, watch.traffic.motion[index], watch.footprints[index]
    stretch = 1.0 - profile_terms(terms.curvature, motion[0])[0] * motion[1]
    # Without a shield, a vehicle is known only by its speed along the road.
    speed = math.hypot(motion[3] * stretch, motion[4] if watch.slots[index] >= 0 else 0.0)
    could = motion[0] + speed * speed / (2 * terms.braking * (1.0 - terms.stretch))
    is_short = could < watch.promised[index] - _TOLERANCE * body[LENGTH]
    is_large = body[LENGTH] > (1 + _TOLERANCE) * watch.declared[index, 0]
    is_large |= body[WIDTH] > (1 + _TOLERANCE) * watch.declared[index, 1]
    watch.faults[index] = TOO_LARGE if is_large else HARD_BRAKING if is_short else _NONE
    least = motion[0] + least_stopping(terms, math.copysign(speed, motion[3]))
    watch.promised[index] = max(watch.promised[index], least)
    if watch.slots[index] >= 0:
        allowed = profile_terms(watch.shields[watch.slots[index]].envelope.bend_speeds, motion[0])[
            0
        ]
        if speed > _FAST_IN_BEND * allowed + 0.5:
            log_unproven(watch.traffic.logs, now, index, NOBODY, TOO_FAST)
        elif watch.traffic.left_road[index]:
            log_unproven(watch.traffic.logs, now, index, NOBODY, STRAYED)


@compiled
def _holds_wall(shield: Shield, other: int, lap: float) -> bool:
    peers = shield.peers
    place = first_row(peers, other)
    while is_row_of(peers, place, other):
        row = peers.rows[place]
        if row[LAP] == lap:
            return row[ROLE] == WALL and row[STATE] == AWAKE
        place += 1
    return False


@compiled
def _breach(watch: Watch, rear: int, front: int, lap: float, apart: float, way: float) -> int:
    """Why neither way to be safe holds for a pair, if so. The rear one stops within `way`."""
    terms, behind, ahead = watch.terms, watch.traffic.motion[rear], watch.traffic.motion[front]
    first, second = watch.footprints[rear], watch.footprints[front]
    length, width = half_extents(first[LENGTH], first[WIDTH], behind[2])
    other_length, other_width = half_extents(second[LENGTH], second[WIDTH], ahead[2])
    gap = apart - (length + other_length) / (1.0 + terms.stretch)
    if gap > way:
        return _NONE
    fault = max(watch.faults[front], watch.faults[rear])
    if fault != _NONE:
        return fault
    if (
        gap > 0.0
        and gap + max(ahead[3], 0.0) ** 2 / (2 * terms.braking * (1.0 - terms.stretch)) >= way
    ):
        return _NONE
    is_beside = abs(ahead[1] - behind[1]) > width + other_width
    mine, theirs = watch.slots[rear], watch.slots[front]
    if mine < 0 or theirs < 0:
        return _NONE if is_beside else NO_SHIELD
    has_wall = _holds_wall(watch.shields[mine], front, lap)
    has_wall = has_wall or _holds_wall(watch.shields[theirs], rear, -lap)
    return _NONE if is_beside and has_wall else NO_WALL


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
        way = max(motion[3], 0.0) ** 2 * (1.0 - terms.stretch) / (2 * braking)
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
            breach = _breach(watch, rear, front, lap, apart + lap * terms.lap, way)
            if breach != _NONE:
                log_unproven(traffic.logs, now, min(rear, front), max(rear, front), breach)
