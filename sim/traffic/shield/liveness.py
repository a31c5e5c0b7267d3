"""When a shield asks, grants, cedes and forgets, and what it tells its driver.

The protocol refuses what is unsafe, so these choices can cost only time. Forgetting is the
exception, and the manual states what it assumes.
"""

import math

from sim.traffic import lanes
from sim.traffic.advice import TARGET_Y, think
from sim.traffic.lanes import GENTLE, HALT, following_braking
from sim.traffic.layout import lane_end
from sim.traffic.shield.constraints import SILENCE, closing_unaware, is_behind, waived_margin
from sim.traffic.shield.envelope import speed_within
from sim.traffic.shield.peers import (
    AGE,
    AWAKE,
    CLAIM_HIGH,
    CLAIM_LOW,
    FORGOTTEN,
    GONE,
    GONE_AT,
    HEARD_AT,
    HEARD_FROM,
    HIGH,
    IS_SHIELDED,
    LOW,
    NOSE,
    OTHER,
    SEEN_AT,
    SPEED,
    STATE,
    STOP,
    TAIL,
    WANTED,
    cover_laps,
)
from sim.traffic.shield.protocol import (
    ASK,
    FOLLOW,
    LEAD,
    LEFT,
    PLACE,
    RIGHT,
    ROLE,
    SIDE,
    ask,
    cede,
    fall_behind,
    is_on_side,
    must_follow,
    wall_of,
)
from sim.traffic.shield.state import Shield
from solvers.native import Floats1, compiled, compiled_apart
from vehicles.road import to_plane

# Shares of the radio's range.
ASK_WITHIN, _WALLS_WITHIN = 0.5, 0.6
_FORGET_BEYOND, _SURELY_GONE, _LEASH, _UNLEASHED = 0.6, 0.8, 0.8, 0.85
_LONG_SILENCE, _REGROUPING = 15.0, 1.0  # seconds
_BRIDGED = 0.5  # seconds of silence through which a driver takes another to go on
_ALLOWANCE, _MEMORY = 0.9, 40.0  # it allows for this share of a silence, for so many seconds
_GRID = 1024.0  # places are multiples of 1/this, which a message carries exactly
_URGE = 1.0  # seconds for which a turn that was refused counts as a wish
_SIGHT = 12.0  # seconds of driving
_HELD_BACK, _EDGING = 1.5, 5.0  # lengths before a bend, and seconds for one of them
_STANDING = 0.01  # m/s


@compiled
def state_wish(shield: Shield) -> None:
    """Add to the car's statement where it would like to be."""
    own, car, driver = shield.own, shield.envelope, shield.car.driver
    low = min(own[LOW], car.y - car.right_ahead)
    high = max(own[HIGH], car.y + car.left_ahead)
    heeds = abs(car.y - driver.aim) < 0.75 * driver.lane_width
    if driver.is_under_way and heeds and not shield.is_alone:
        low = min(low, driver.rightmost - car.right_ahead)
        high = max(high, driver.leftmost + car.left_ahead)
    if shield.time - shield.urged_at < _URGE:
        low -= driver.lane_width / 2 if shield.urge == RIGHT else 0.0
        high += driver.lane_width / 2 if shield.urge == LEFT else 0.0
    own[CLAIM_LOW], own[CLAIM_HIGH] = low, high


@compiled
def is_willing(shield: Shield, told: Floats1) -> bool:
    return is_on_side(-told[SIDE], told[PLACE], shield.own[CLAIM_LOW], shield.own[CLAIM_HIGH])


@compiled
def _midway(low: float, high: float) -> float:
    """On the grid, rounded towards 0 so that neither side is favoured."""
    return math.copysign(abs(low + high) * (_GRID / 2) // 1.0 / _GRID, low + high)


@compiled
def _between(own: Floats1, row: Floats1) -> tuple[float, float]:
    """This car's side of a wall midway between the two claims, or 0 if they overlap; its place."""
    if own[CLAIM_LOW] > row[CLAIM_HIGH]:
        return LEFT, _midway(row[CLAIM_HIGH], own[CLAIM_LOW])
    if own[CLAIM_HIGH] < row[CLAIM_LOW]:
        return RIGHT, _midway(own[CLAIM_HIGH], row[CLAIM_LOW])
    return 0.0, 0.0


@compiled
def _negotiate(shield: Shield, row: Floats1) -> None:
    car, own, reach = shield.envelope, shield.own, shield.radio_range
    if shield.peers.lap > 0.0:
        reach = min(reach, 0.8 * shield.peers.lap)
    side, place = _between(own, row)
    gap, room = row[TAIL] - car.nose, row[STOP] - car.nose
    # What it has to spare before it would slow down, in units of what it likes to have.
    speed = max(car.speed, 0.5 * (car.speed + own[WANTED]))
    spare = room - HALT * car.length - speed * speed / (2 * GENTLE * car.terms.braking)
    spare /= (1.5 + row[AGE]) * speed + 4.0 * max(speed - row[SPEED], 0.0) + 2 * car.length
    if row[ROLE] == FOLLOW:
        is_listening = shield.time - row[HEARD_AT] <= SILENCE and not shield.is_alone
        if side != 0.0 and spare < 1.0 and gap < ASK_WITHIN * reach and is_listening:
            ask(row, side, place, car.low, car.high)
        return
    is_far = spare > 2.0 or gap > _WALLS_WITHIN * reach
    if row[ROLE] == ASK:
        suits = is_on_side(row[SIDE], row[PLACE], own[CLAIM_LOW], own[CLAIM_HIGH])
        if is_far or not (
            suits and is_on_side(-row[SIDE], row[PLACE], row[CLAIM_LOW], row[CLAIM_HIGH])
        ):
            fall_behind(row, False)
    elif row[ROLE] == LEAD:
        if gap > 0.0:  # they met too late, so it does what it can
            fall_behind(row, True)
    elif is_far or (
        side != row[SIDE] and room > car.speed**2 / (2 * following_braking(shield.car.driver))
    ):
        fall_behind(row, is_behind(shield, row))
    elif side == row[SIDE] and side * (place - wall_of(row)) > car.width / 16:
        cede(row, side * (place - wall_of(row)), car.low, car.high)


@compiled
def _share_of_range(shield: Shield, row: Floats1, s: float, later: float) -> float:
    """How far from `s` a vehicle would be, had it gone on for `later` seconds since it spoke."""
    x, y, _ = to_plane(shield.road, s, 0.0, 0.0)
    far_x, far_y, _ = to_plane(shield.road, row[TAIL] + later * row[SPEED], 0.0, 0.0)
    return math.hypot(far_x - x, far_y - y) / shield.radio_range


@compiled_apart
def _bear_silence(shield: Shield, row: Floats1) -> None:
    """Forget a vehicle that has left the range. In a blackout, stay within that of a near one."""
    car = shield.envelope
    if shield.sensor_range > 0.0:
        if row[SEEN_AT] < shield.time and row[TAIL] > car.nose and row[IS_SHIELDED]:
            fall_behind(row, is_behind(shield, row))
        if row[SEEN_AT] < shield.time and (row[ROLE] == FOLLOW or row[ROLE] == LEAD):
            row[STATE] = FORGOTTEN
        return
    is_blackout = shield.time - shield.last_heard > SILENCE
    if is_blackout:
        shield.last_blackout = shield.time
    silence = shield.time - max(row[HEARD_AT], shield.last_blackout)
    share = _share_of_range(shield, row, row[HEARD_FROM], 0.0)
    is_hidden = silence > SILENCE and share * shield.radio_range > shield.hidden_beyond
    if row[IS_SHIELDED] and (row[ROLE] == ASK or is_hidden):
        fall_behind(row, is_behind(shield, row))
    if row[ROLE] == FOLLOW or not row[IS_SHIELDED]:
        is_gone = _share_of_range(shield, row, row[HEARD_FROM], row[AGE]) > _SURELY_GONE
        if is_hidden or (share > _FORGET_BEYOND and (is_gone or silence > _LONG_SILENCE)):
            row[STATE] = FORGOTTEN
        # On a channel that works, one that was drawing away has had the time to leave the range.
        if silence > _LONG_SILENCE and _share_of_range(shield, row, car.s, silence) > 1.0:
            row[STATE] = FORGOTTEN
    elif row[ROLE] == LEAD and share > _UNLEASHED:
        row[STATE] = FORGOTTEN
    # Else a follower would wait for ever at the place where it last heard of this car.
    is_waited_for = shield.time - shield.last_blackout < _REGROUPING
    if row[IS_SHIELDED] and row[STATE] == AWAKE and share < _UNLEASHED and is_waited_for:
        shield.leash = min(shield.leash, row[HEARD_FROM] + _LEASH * shield.radio_range)


@compiled_apart
def keep_agreements(shield: Shield) -> None:
    peers, place = shield.peers, 0
    shield.leash, was_following = math.inf, False
    while place < peers.count:
        row = peers.rows[place]
        place += 1
        if shield.time >= row[GONE_AT]:
            row[STATE] = GONE
        if row[STATE] != AWAKE:
            continue
        if row[IS_SHIELDED]:
            was_following = row[ROLE] == FOLLOW
            _negotiate(shield, row)
        if shield.time - row[HEARD_AT] > SILENCE:
            _bear_silence(shield, row)
        if row[IS_SHIELDED] and was_following and row[ROLE] != FOLLOW:
            cover_laps(peers, int(row[OTHER]), shield.envelope.s)


@compiled
def leashed_speed(shield: Shield) -> float:
    room = max(shield.leash - shield.envelope.nose, 0.0)
    return math.sqrt(GENTLE * shield.envelope.terms.braking * room)


@compiled_apart
def brief_driver(shield: Shield, elapsed: float) -> None:
    """Have the advice ready for the controller's next sample."""
    near, car, peers = shield.nearby, shield.envelope, shield.peers
    near.count, near.y, near.speed = 0, car.y, max(car.speed, 0.0)
    near.length, near.width, near.wanted = car.length, car.width, shield.own[WANTED]
    near.s, near.home = car.s, shield.parameters[TARGET_Y]
    near.right, near.left = car.right_ahead, car.left_ahead
    near.low, near.high = shield.low + car.right, shield.high - car.left
    near.margin = car.half_width - car.width / 2
    near.nose, near.lag = car.nose - car.s, car.speed_lag
    off_centre = ((car.nose + car.tail) / 2 - car.s) / (car.nose - car.tail)
    overhang = (car.s - car.tail - car.length / 2) / (car.nose - car.tail)
    shield.patchiness *= 1.0 - elapsed / _MEMORY
    sight = _SIGHT * (max(near.speed, near.wanted) + car.length)
    for place in range(peers.count):
        row = peers.rows[place]
        if row[STATE] != AWAKE or near.count == near.most:
            continue
        is_seen, speed = row[SEEN_AT] == shield.time, max(row[SPEED], 0.0)
        silence = 0.0 if is_seen else shield.time - row[HEARD_AT]
        bridged = min(silence, _BRIDGED)
        allowance = 0.0 if is_seen else _ALLOWANCE * shield.patchiness
        moved = 0.0 if is_seen else speed * (bridged + row[AGE])
        apart = (row[TAIL] + row[NOSE]) / 2 + moved - car.s
        apart -= row[IS_SHIELDED] * (row[NOSE] - row[TAIL]) * off_centre
        if abs(apart) > sight:
            continue
        out = near.cars[near.count]
        near.count += 1
        out[lanes.APART], out[lanes.WANTED] = apart, row[WANTED]
        out[lanes.GAP] = abs(apart) - (row[NOSE] - row[TAIL] + car.length) / 2
        if apart > 0.0:  # without the margin that a statement has at the tail
            margin = overhang * min(row[NOSE] - row[TAIL], car.nose - car.tail)
            out[lanes.GAP] = row[TAIL] + moved + margin - car.s - car.length / 2
        elif not row[IS_SHIELDED]:
            out[lanes.GAP] -= closing_unaware(shield, speed)
        out[lanes.ROOM] = (
            row[STOP] + speed * (bridged - allowance) - car.nose - car.speed_lag * near.speed
        )
        out[lanes.ROOM] *= 1.0 - car.stretch
        out[lanes.SPEED] = speed * max(1.0 - (silence - bridged) / SILENCE, 0.0)
        out[lanes.LOW], out[lanes.HIGH] = row[LOW], row[HIGH]
        waived = waived_margin(shield, row)
        out[lanes.CLAIM_LOW] = row[CLAIM_LOW] + waived
        out[lanes.CLAIM_HIGH] = row[CLAIM_HIGH] - waived
        out[lanes.MUST_FOLLOW], out[lanes.YIELDS] = must_follow(row), row[IS_SHIELDED]
        out[lanes.IS_FIXED] = max(speed, row[WANTED]) < _STANDING + shield.sensor_errors[1]
        if must_follow(row) and apart < min(sight / 2, shield.hidden_beyond):
            shield.patchiness += min(
                max(min(silence, SILENCE) - shield.patchiness, 0.0), elapsed / 3
            )
    cap = leashed_speed(shield)
    if shield.sensor_range > 0.0:
        cap = min(cap, 0.97 * speed_within(car, car.s + shield.sensor_reach - car.nose))
    if shield.road_bound < lane_end(car.terms.layout, car.s, car.low, car.high):
        # It keeps back from a bend that it does not fit yet, and so can still steer.
        room, driver = shield.road_bound - car.nose, shield.car.driver
        speed = max(lanes.approach_speed(driver, room - _HELD_BACK * car.length, 0.0), 0.0)
        if near.low <= driver.rightmost and driver.leftmost <= near.high:
            speed = max(speed, min(room, car.length) / _EDGING)
        cap = min(cap, speed)
    think(near, shield.car, cap, elapsed)
