"""What a shield must keep to: the first agreements, what it sees, and the bounds that result."""

import math

from sim import observations
from sim.observations import Measurement
from sim.traffic.layout import edges_over, lane_end, stretch_over
from sim.traffic.shield.envelope import SIDE_MARGIN, foresight, swept
from sim.traffic.shield.peers import (
    ACROSS_ERROR,
    AGE,
    AWAKE,
    CLAIM_HIGH,
    CLAIM_LOW,
    FORGOTTEN,
    GONE_AT,
    HEARD_AT,
    HEARD_FROM,
    HIGH,
    IS_SHIELDED,
    LAP,
    LOW,
    NOSE,
    NOSE_STOP,
    OTHER,
    ROW_SIZE,
    SEEN_AT,
    SPEED,
    STATE,
    STOP,
    TAIL,
    WANTED,
    cover_laps,
    first_row,
    is_row_of,
    lap_behind,
    row_for,
    state_for,
    take_news,
)
from sim.traffic.shield.protocol import (
    ASK,
    FOLLOW,
    LEAD,
    LEFT,
    RIGHT,
    WALL,
    agree,
    corridor,
    must_follow,
)
from sim.traffic.shield.state import Shield
from solvers.native import Floats1, Floats2, compiled, compiled_apart

SILENCE = 1.0  # seconds
_UNAWARE = 2.0  # seconds before a driver who hears no wish sees a car come into its lane


@compiled
def is_behind(shield: Shield, row: Floats1) -> bool:
    """Whether the car can take on the constraint to stay behind a vehicle."""
    return shield.envelope.nose < row[TAIL] and shield.envelope.nose_stop <= row[STOP]


@compiled
def first_role(
    mine: Floats1, theirs: Floats1, shift: float, walls: float
) -> tuple[int, float, float]:
    """The role, side and place of the wall for two that are introduced. Both come to the same.

    The other is `shift` further on, and within `walls` those in different lanes get a wall.
    """
    apart = (theirs[TAIL] + theirs[NOSE] - mine[TAIL] - mine[NOSE]) / 2 + shift
    if abs(apart) < walls or following_slack(mine, theirs, shift) < 0.0:
        if mine[LOW] >= theirs[HIGH]:
            return WALL, LEFT, (mine[LOW] + theirs[HIGH]) / 2
        if mine[HIGH] <= theirs[LOW]:
            return WALL, RIGHT, (mine[HIGH] + theirs[LOW]) / 2
    is_ahead = apart > 0.0 or (apart == 0.0 and theirs[OTHER] > mine[OTHER])
    return FOLLOW if is_ahead else LEAD, 0.0, 0.0


@compiled
def _make_do(mine: Floats1, theirs: Floats1, shift: float, role: int) -> tuple[int, float, float]:
    """Two that are put abreast, a little too close for a wall, get one and steer apart."""
    low, high = max(mine[LOW], theirs[LOW]), min(mine[HIGH], theirs[HIGH])
    is_abreast = mine[NOSE] > theirs[TAIL] + shift and theirs[NOSE] + shift > mine[TAIL]
    if is_abreast and 2 * (high - low) < min(mine[HIGH] - mine[LOW], theirs[HIGH] - theirs[LOW]):
        return WALL, LEFT if mine[LOW] > theirs[LOW] else RIGHT, (low + high) / 2
    return role, 0.0, 0.0


@compiled
def following_slack(mine: Floats1, theirs: Floats1, shift: float) -> float:
    """By how much the rear one of two is behind the other; negative if it is not."""
    if theirs[TAIL] + theirs[NOSE] + 2 * shift > mine[TAIL] + mine[NOSE]:
        return min(theirs[TAIL] - mine[NOSE], theirs[STOP] - mine[NOSE_STOP]) + shift
    return min(mine[TAIL] - theirs[NOSE], mine[STOP] - theirs[NOSE_STOP]) - shift


@compiled_apart
def meet(shield: Shield, statements: Floats2, walls: float) -> None:
    """Make the first agreements with vehicles whose true statements are handed over."""
    peers, s = shield.peers, shield.envelope.s
    for number in range(statements.shape[0]):
        theirs, other = statements[number], int(statements[number, OTHER])
        for column in range(ROW_SIZE):
            peers.news[column] = theirs[column]
        take_news(peers, other, s, True)
        behind = lap_behind(peers, theirs, (shield.own[TAIL] + shield.own[NOSE]) / 2)
        for lap in range(2 if peers.lap > 0.0 else 1):
            row = peers.rows[row_for(peers, other, behind + lap, s)]
            role, side, place = first_role(shield.own, theirs, row[LAP] * peers.lap, walls)
            if role != WALL:
                role, side, place = _make_do(shield.own, theirs, row[LAP] * peers.lap, role)
            agree(row, role, 0.0, side, place)
            row[HEARD_AT], row[HEARD_FROM] = shield.time, s
        cover_laps(peers, other, s)


@compiled
def note_leaving(shield: Shield, other: int, time: float) -> None:
    """It has told that it will be gone by then. A row stays, lest a late message bring it back."""
    peers = shield.peers
    place = first_row(peers, other)
    if time <= shield.time and not is_row_of(peers, place, other):
        row_for(peers, other, 0.0, 0.0)
    while is_row_of(peers, place, other):
        peers.rows[place, GONE_AT] = min(peers.rows[place, GONE_AT], time)
        place += 1


@compiled
def reckon_sight(shield: Shield) -> None:
    """How far along the road the sensor is sure to see."""
    car, reach = shield.envelope, shield.sensor_range
    layout = car.terms.layout
    stretch = stretch_over(layout, car.tail, car.s + reach + shield.longest)
    along = math.sqrt(reach * reach - min(2 * layout.half_road, reach / 2) ** 2) / (1.0 + stretch)
    span = shield.longest / (2 * (1.0 - stretch))
    shield.sensor_reach = along - span - 2 * shield.sensor_errors[0]


@compiled_apart
def look(shield: Shield, measurement: Measurement) -> None:
    """Take in what the sensor sees. What it does not see ahead is beyond its reach."""
    peers, car = shield.peers, shield.envelope
    for number in range(measurement.detection_count):
        seen = measurement.detections[number]
        other = int(seen[observations.VEHICLE])
        state_for(car, seen[observations.ALONG :], shield.sensor_errors, peers.news)
        peers.news[IS_SHIELDED] = other < shield.shielded.size and shield.shielded[other] == 1
        place = first_row(peers, other)
        is_heard = is_row_of(peers, place, other) and peers.news[IS_SHIELDED] == 1.0
        is_heard = is_heard and shield.time - peers.rows[place, HEARD_AT] < SILENCE
        place = take_news(peers, other, car.s, not is_heard)
        while is_row_of(peers, place, other):
            peers.rows[place, SEEN_AT] = shield.time
            place += 1
    horizon = car.s + shield.sensor_reach
    for place in range(peers.count):
        row = peers.rows[place]
        if row[STATE] != AWAKE or row[SEEN_AT] == shield.time:
            continue
        if row[TAIL] + row[NOSE] > 2 * car.s or (row[IS_SHIELDED] and must_follow(row)):
            row[NOSE] += max(horizon - row[TAIL], 0.0)
            row[TAIL], row[STOP] = max(row[TAIL], horizon), max(row[STOP], horizon)
        if not row[IS_SHIELDED] and shield.time - row[HEARD_AT] > SILENCE:
            row[STATE] = FORGOTTEN


@compiled
def closing_unaware(shield: Shield, speed: float) -> float:
    """The room that a driver behind uses up before it reacts. A slow one may be speeding up."""
    car = shield.envelope
    gain = car.acceleration * _UNAWARE * max(1.0 - speed / max(shield.own[WANTED], 1e-3), 0.0)
    closing = max(speed + gain / 2 - max(car.speed, 0.0), 0.0)
    return closing * _UNAWARE + gain * (speed + gain / 2) / car.braking


@compiled
def waived_margin(shield: Shield, row: Floats1) -> float:
    """That for the sensor's noise, on a vehicle without a shield. Abreast of it there is no
    following, and two that stand close together would wait for each other."""
    car, error = shield.envelope, shield.sensor_errors[0]
    is_abreast = car.s + car.length / 2 > row[TAIL] + 2 * error and not row[IS_SHIELDED]
    return ACROSS_ERROR * error if is_abreast else 0.0


@compiled
def _come_no_nearer(shield: Shield, row: Floats1, role: int) -> None:
    """To one that has cut in too close. The wall is where the car can still keep to it."""
    car = shield.envelope
    aside = car.y - (row[LOW] + row[HIGH]) / 2
    if aside > car.width / 2:
        agree(row, role, 0.0, LEFT, min(row[HIGH], car.low))
    elif aside < -car.width / 2:
        agree(row, role, 0.0, RIGHT, max(row[LOW], car.high))


@compiled
def _pass_or_follow(shield: Shield, row: Floats1) -> None:
    """The constraint towards a vehicle that has no shield, and is taken to keep its lane."""
    car = shield.envelope
    is_ahead = row[TAIL] + row[NOSE] > 2 * car.s
    # It may be a little over the wall, by noise. Its own body decides on which side it is.
    slack = car.half_width - car.width / 2 + waived_margin(shield, row)
    is_left, is_right = car.low + slack >= row[HIGH], car.high - slack <= row[LOW]
    step = 3 * car.period * (car.speed + car.acceleration)
    if is_ahead:
        is_coming = car.low + slack < row[CLAIM_HIGH] and car.high - slack > row[CLAIM_LOW]
        is_free = car.nose + step < row[TAIL] and car.nose_stop + step < row[STOP]
        if not (is_left or is_right) or (is_coming and car.nose < row[TAIL]):
            agree(row, FOLLOW, 0.0, 0.0, 0.0)
            if not is_behind(shield, row):
                _come_no_nearer(shield, row, ASK)
            return
    else:
        unseen = 0.0 if row[SEEN_AT] == shield.time else shield.time - row[HEARD_AT] + row[AGE]
        moved = max(row[SPEED], 0.0) * (unseen + 3 * car.period)
        moved += closing_unaware(shield, max(row[SPEED], 0.0))
        is_free = row[NOSE] + moved < car.tail and row[NOSE_STOP] + moved < car.tail_stop
    if is_free or not (is_left or is_right):
        agree(row, LEAD, 0.0, 0.0, 0.0)
        if not is_ahead and row[NOSE] > car.tail:
            _come_no_nearer(shield, row, WALL)
    else:
        agree(row, WALL, 0.0, LEFT if is_left else RIGHT, row[HIGH] if is_left else row[LOW])


@compiled
def _fits_until(shield: Shield, end: float) -> bool:
    """Whether it could hold its line between its walls, in the bends up to a place."""
    car = shield.envelope
    right, left = swept(car, car.tail, end)
    now_right, now_left = swept(car, car.tail, car.nose)
    spare = car.half_width - SIDE_MARGIN * car.width / 2
    is_over = right > now_right and car.low + car.right - spare - right < shield.low
    return not (is_over or (left > now_left and car.high - car.left + spare + left > shield.high))


@compiled
def _first_misfit(shield: Shield) -> float:
    """The place ahead from which a bend would swing the car's body over a wall or an edge."""
    car = shield.envelope
    near, far = car.nose, foresight(car)
    if car.terms.stretch == 0.0 or _fits_until(shield, far):
        return math.inf
    while far - near > car.length / 256:
        middle = (near + far) / 2
        near, far = (middle, far) if _fits_until(shield, middle) else (near, middle)
    return near


@compiled_apart
def gather_constraints(shield: Shield) -> None:
    """The nearest point to stop behind, and the nearest walls."""
    peers, car, layout = shield.peers, shield.envelope, shield.envelope.terms.layout
    bound = car.s + shield.sensor_reach if shield.sensor_range > 0.0 else math.inf
    # It stops before the end of a lane that it is in, and keeps out of one that it has left.
    spare = SIDE_MARGIN * car.width / 2
    end = lane_end(layout, car.s, car.low + spare, car.high - spare)
    low, high = edges_over(layout, car.tail, car.horizon)
    if end >= car.nose_stop or not low < car.y < high:  # or it has only slipped over that edge
        low, high = edges_over(layout, car.tail, min(car.horizon, end - spare))
    shield.holder = -1
    for place in range(peers.count):
        row = peers.rows[place]
        if row[STATE] != AWAKE:
            continue
        if not row[IS_SHIELDED]:
            _pass_or_follow(shield, row)
        if must_follow(row) and row[STOP] < bound:
            bound, shield.holder = row[STOP], place
        least, most = corridor(row)
        low, high = max(low, least), min(high, most)
    shield.low, shield.high = low, high
    shield.road_bound = min(end, _first_misfit(shield))
    shield.bound = min(bound, shield.road_bound)
