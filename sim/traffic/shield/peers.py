"""A shield's table of the other vehicles: its agreement with each, and what it knows of each.

On a circuit each lap's copy of a vehicle has a row. Rows are in the order of vehicle and lap.
"""

import math

from sim.traffic.layout import bends_over, bulge
from sim.traffic.shield.envelope import Envelope, half_span, least_stopping, stretch_ahead
from sim.traffic.shield.protocol import AGREEMENT_SIZE, FOLLOW, LEAD, ROLE, agree
from solvers.native import Floats1, Floats2, Struct, compiled, compiled_apart
from vehicles.footprints import half_extents

TAIL, STOP, NOSE, NOSE_STOP, SPEED, WANTED, LOW, HIGH, CLAIM_LOW, CLAIM_HIGH = range(
    AGREEMENT_SIZE, AGREEMENT_SIZE + 10
)
"""A vehicle's statement. Its tail is past TAIL, and will not STOP short of that place. Safety
rests on these two alone, which stay true for ever. The others say how it was: it needs LOW to
HIGH across the road, and CLAIMs that together with the lane that it wishes for."""
OTHER, LAP, IS_SHIELDED, STATE, NEWEST, HEARD_AT, HEARD_FROM, AGE, SEEN_AT, GONE_AT = range(
    CLAIM_HIGH + 1, CLAIM_HIGH + 11
)
"""NEWEST is the stamp of its last message. That came at this car's time HEARD_AT and place
HEARD_FROM, and had this AGE if the clocks are right. By its notice it will be GONE_AT this
car's time."""
MET_AT, TOLD, NEWS_AT = range(GONE_AT + 1, GONE_AT + 4)
"""It has been known without a break since MET_AT. TOLD sums up the agreement as it was at this
car's last message, and NEWS_AT is when the other last had something to learn of it."""
ROW_SIZE = NEWS_AT + 1
AWAKE, FORGOTTEN, GONE = range(3)  # a forgotten one keeps its agreement, so no number is used twice

ACROSS_ERROR = 0.6  # of the bound on a sensor's error along the road
_SWERVE_TIME = 1.0  # seconds for which the sideways speed of a vehicle without a shield may last
_WOBBLE = 0.25  # m/s; less is taken for noise


class Peers(Struct):
    count: int = 0
    rows: Floats2
    news: Floats1  # a row whose statement is about to be taken in
    lap: float
    time: float = -math.inf
    next_told: int = 0  # the row with which its next message begins


@compiled
def first_row(peers: Peers, other: int) -> int:
    """Where the vehicle's rows begin, or would."""
    place, above = 0, peers.count
    while place < above:
        middle = (place + above) >> 1
        if peers.rows[middle, OTHER] < other:
            place = middle + 1
        else:
            above = middle
    return place


@compiled
def is_row_of(peers: Peers, place: int, other: int) -> bool:
    return place < peers.count and peers.rows[place, OTHER] == other


@compiled_apart
def row_for(peers: Peers, other: int, lap: float, s: float) -> int:
    """The row of one copy. A new one follows if the copy is ahead of `s`, and else leads.

    It takes its facts from another copy, or if there is none, from `news`.
    """
    rows, first = peers.rows, first_row(peers, other)
    place, is_known = first, is_row_of(peers, first, other)
    while is_row_of(peers, place, other) and rows[place, LAP] < lap:
        place += 1
    if is_row_of(peers, place, other) and rows[place, LAP] == lap:
        return place
    for row in range(peers.count, place, -1):
        for column in range(ROW_SIZE):
            rows[row, column] = rows[row - 1, column]
    peers.count += 1
    new, source = rows[place], rows[first + (place == first)] if is_known else peers.news
    shift = (lap - (source[LAP] if is_known else 0.0)) * peers.lap
    for column in range(TAIL, ROW_SIZE):
        new[column] = source[column] + (shift if column <= NOSE_STOP else 0.0)
    new[OTHER], new[LAP] = other, lap
    if not is_known:
        new[STATE], new[NEWEST], new[HEARD_AT], new[SEEN_AT] = (
            AWAKE,
            -math.inf,
            -math.inf,
            -math.inf,
        )
        new[HEARD_FROM], new[AGE], new[GONE_AT] = s, 0.0, math.inf
        new[MET_AT] = peers.time
    new[TOLD], new[NEWS_AT] = 0.0, -math.inf
    agree(new, FOLLOW if new[TAIL] + new[NOSE] > 2 * s else LEAD, 0.0, 0.0, 0.0)
    return place


@compiled
def lap_behind(peers: Peers, row: Floats1, s: float) -> float:
    """The nearest copy that is not ahead of `s`."""
    if peers.lap == 0.0:
        return 0.0
    return row[LAP] + (s - (row[TAIL] + row[NOSE]) / 2) // peers.lap


@compiled
def cover_laps(peers: Peers, other: int, s: float) -> None:
    """Have rows for the nearest copies. The last one is followed, which covers all beyond it."""
    if peers.lap == 0.0:
        return
    behind = lap_behind(peers, peers.rows[first_row(peers, other)], s)
    row_for(peers, other, behind, s)
    last = row_for(peers, other, behind + 1.0, s)
    while is_row_of(peers, last + 1, other):
        last += 1
    if peers.rows[last, ROLE] != FOLLOW:
        row_for(peers, other, peers.rows[last, LAP] + 1.0, s)


@compiled_apart
def take_news(peers: Peers, other: int, s: float, tells_claim: bool) -> int:
    """Merge `news` into the vehicle's rows, and return the first. Bounds only ever move on."""
    news, first = peers.news, first_row(peers, other)
    if not is_row_of(peers, first, other):
        news[LAP] = 0.0
        row_for(peers, other, lap_behind(peers, news, s), s)
    place = first
    while is_row_of(peers, place, other) and peers.rows[place, STATE] != GONE:
        row = peers.rows[place]
        if row[STATE] != AWAKE:
            row[MET_AT] = peers.time
        shift, row[STATE] = row[LAP] * peers.lap, AWAKE
        row[TAIL] = max(row[TAIL], news[TAIL] + shift)
        row[STOP] = max(row[STOP], news[STOP] + shift)
        if news[NOSE] + shift > row[NOSE] - 1.0:
            row[NOSE], row[NOSE_STOP] = news[NOSE] + shift, news[NOSE_STOP] + shift
            row[SPEED] = news[SPEED]
        for column in range(WANTED, CLAIM_HIGH + 1 if tells_claim else 0):
            row[column] = news[column]
        place += 1
    cover_laps(peers, other, s)
    return first


@compiled
def state_own(car: Envelope, row: Floats1) -> None:
    """A shielded car's statement, but for what it wishes."""
    row[TAIL], row[STOP], row[NOSE], row[NOSE_STOP] = (
        car.tail,
        car.tail_stop,
        car.nose,
        car.nose_stop,
    )
    row[SPEED], row[LOW], row[HIGH], row[IS_SHIELDED] = car.speed, car.low, car.high, True


@compiled_apart
def state_for(car: Envelope, seen: Floats1, errors: Floats1, row: Floats1) -> None:
    """The statement of a vehicle that is seen: s, y, ṡ, ẏ, heading, length and width.

    `errors` bound those of its place and its speed.
    """
    terms, s, y, speed, sideways = car.terms, seen[0], seen[1], seen[2], seen[3]
    way = (speed * (1.0 + terms.stretch)) ** 2 / (2 * terms.braking)
    stretch = stretch_ahead(terms, s, seen[5] + seen[6] + 2 * errors[0], way)
    span = half_span(stretch, seen[5], seen[6]) + errors[0]
    row[TAIL], row[NOSE], row[SPEED], row[WANTED] = s - span, s + span, speed, speed
    row[STOP] = row[TAIL] + least_stopping(terms, stretch, (speed - errors[1]) * (1.0 - stretch))
    row[NOSE_STOP] = row[NOSE] + speed * speed / (2 * car.braking)
    half_width = half_extents(seen[5], seen[6], seen[4])[1] + ACROSS_ERROR * errors[0]
    left, right = bends_over(terms.layout, row[TAIL], row[NOSE_STOP])
    row[LOW] = y - half_width - bulge(terms.layout, seen[5], left)
    row[HIGH] = y + half_width + bulge(terms.layout, seen[5], right)
    drift = _SWERVE_TIME * math.copysign(
        max(abs(sideways) - max(_WOBBLE, errors[1]), 0.0), sideways
    )
    row[CLAIM_LOW], row[CLAIM_HIGH] = row[LOW] + min(drift, 0.0), row[HIGH] + max(drift, 0.0)
