"""When a shield asks, grants, cedes and forgets, and what it tells its driver.

The protocol refuses what is unsafe, so these choices can cost only time. Forgetting is the
exception, and the manual states what it assumes.
"""

import math

from sim.traffic import lanes
from sim.traffic.advice import TARGET_Y, think
from sim.traffic.lanes import GENTLE, HALT, can_follow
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
_LONG_SILENCE, _PATIENCE = 15.0, 30.0  # seconds
_BRIDGED = 0.5  # seconds of silence through which a driver takes another to go on
_ALLOWANCE, _MEMORY = 0.35, 40.0  # it keeps this share of a silence in hand, for so many seconds
_GRID = 1024.0  # places are multiples of 1/this, which a message carries exactly
_URGE = 1.0  # seconds for which a turn that was refused counts as a wish
_SIGHT = 12.0  # seconds of driving


@compiled
def state_wish(shield: Shield) -> None:
    """Add to the car's statement where it would like to be."""
    own, car, driver = shield.own, shield.envelope, shield.car.driver
    low, high = own[LOW], own[HIGH]
    heeds = abs(car.y - driver.aim) < 0.75 * driver.lane_width
    if driver.is_under_way and heeds and not shield.is_alone:
        low = min(low, min(driver.wish, driver.lane) - car.half_width)
        high = max(high, max(driver.wish, driver.lane) + car.half_width)
    if shield.time - shield.urged_at < _URGE:
        low -= driver.lane_width / 2 if shield.urge == RIGHT else 0.0
        high += driver.lane_width / 2 if shield.urge == LEFT else 0.0
    own[CLAIM_LOW], own[CLAIM_HIGH] = low, high


@compiled
def is_willing(shield: Shield, told: Floats1) -> bool:
    return is_on_side(-told[SIDE], told[PLACE], shield.own[CLAIM_LOW], shield.own[CLAIM_HIGH])


@compiled
def _between(own: Floats1, row: Floats1) -> tuple[float, float]:
    """This car's side of a wall midway between the two claims, or 0 if they overlap; its place."""
    if own[CLAIM_LOW] > row[CLAIM_HIGH]:
        return LEFT, (own[CLAIM_LOW] + row[CLAIM_HIGH]) * (_GRID / 2) // 1.0 / _GRID
    if own[CLAIM_HIGH] < row[CLAIM_LOW]:
        return RIGHT, (own[CLAIM_HIGH] + row[CLAIM_LOW]) * (_GRID / 2) // 1.0 / _GRID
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
        if side != 0.0 and spare < 1.0 and gap < ASK_WITHIN * reach and not shield.is_alone:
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
        side != row[SIDE] and can_follow(car.terms.braking, gap, room, car.speed, car.length)
    ):
        fall_behind(row, is_behind(shield, row))
    elif side == row[SIDE] and side * (place - wall_of(row)) > car.width / 16:
        cede(row, side * (place - wall_of(row)), car.low, car.high)


@compiled
def _share_of_range(shield: Shield, row: Floats1, later: float) -> float:
    """How far off a vehicle was when it was last heard, had it gone on for `later` seconds."""
    x, y, _ = to_plane(shield.road, row[HEARD_FROM], 0.0, 0.0)
    far_x, far_y, _ = to_plane(shield.road, row[TAIL] + later * row[SPEED], 0.0, 0.0)
    return math.hypot(far_x - x, far_y - y) / shield.radio_range


@compiled_apart
def _bear_silence(shield: Shield, row: Floats1) -> None:
    """Forget a vehicle that has left the range, and do not drive out of that of a near one."""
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
    share = _share_of_range(shield, row, 0.0)
    if share > _FORGET_BEYOND and (row[ROLE] == FOLLOW or not row[IS_SHIELDED]):
        is_overdue = silence > _LONG_SILENCE
        if is_overdue or _share_of_range(shield, row, row[AGE]) > _SURELY_GONE:
            row[STATE] = FORGOTTEN
    elif row[ROLE] == LEAD and row[IS_SHIELDED] and share > _UNLEASHED:
        row[STATE] = FORGOTTEN
    # Else a follower would wait for ever at the place where it last heard of this car.
    is_waited_for = is_blackout or (silence < _PATIENCE and not must_follow(row))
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
    edge = max(car.terms.half_road - car.half_width, 0.0)
    home = shield.parameters[TARGET_Y]
    near.home = min(max(home, -edge), edge)
    near.low, near.high = shield.low + car.half_width, shield.high - car.half_width
    shield.patchiness *= 1.0 - elapsed / _MEMORY
    sight = _SIGHT * (max(near.speed, near.wanted) + car.length)
    for place in range(peers.count):
        row = peers.rows[place]
        if row[STATE] != AWAKE or near.count == near.cars.shape[0]:
            continue
        is_seen, speed = row[SEEN_AT] == shield.time, max(row[SPEED], 0.0)
        silence = 0.0 if is_seen else shield.time - row[HEARD_AT]
        bridged = min(silence, _BRIDGED)
        allowance = 0.0 if is_seen else _ALLOWANCE * shield.patchiness
        moved = 0.0 if is_seen else speed * (bridged + row[AGE])
        apart = (row[TAIL] + row[NOSE]) / 2 + moved - car.s
        if abs(apart) > sight:
            continue
        out = near.cars[near.count]
        near.count += 1
        out[lanes.APART], out[lanes.WANTED] = apart, row[WANTED]
        out[lanes.GAP] = abs(apart) - (row[NOSE] - row[TAIL] + car.length) / 2
        if apart < 0.0 and not row[IS_SHIELDED]:
            out[lanes.GAP] -= closing_unaware(shield, speed)
        out[lanes.ROOM] = (
            row[STOP] + speed * (bridged - allowance) - car.nose - car.speed_lag * near.speed
        )
        out[lanes.ROOM] *= 1.0 - car.terms.stretch
        out[lanes.SPEED] = speed * max(1.0 - (silence - bridged) / SILENCE, 0.0)
        out[lanes.LOW], out[lanes.HIGH] = row[LOW], row[HIGH]
        waived = waived_margin(shield, row)
        out[lanes.CLAIM_LOW] = row[CLAIM_LOW] + waived
        out[lanes.CLAIM_HIGH] = row[CLAIM_HIGH] - waived
        out[lanes.MUST_FOLLOW] = must_follow(row)
        if must_follow(row) and apart < sight / 2:
            shield.patchiness += min(
                max(min(silence, SILENCE) - shield.patchiness, 0.0), elapsed / 8
            )
    cap = leashed_speed(shield)
    if shield.sensor_range > 0.0:
        cap = min(cap, 0.97 * speed_within(car, car.s + shield.sensor_reach - car.nose))
    think(near, shield.car, car.s, cap, elapsed)
    shield.car.shift += near.home - home
