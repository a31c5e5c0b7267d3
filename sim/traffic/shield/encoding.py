"""The body of a shield's message: its statement, then its agreements. See `docs/messages.md`."""

import numpy as np

from sim.traffic.shield.liveness import is_willing
from sim.traffic.shield.peers import (
    AGE,
    AWAKE,
    CLAIM_HIGH,
    GONE,
    HEARD_AT,
    HEARD_FROM,
    IS_SHIELDED,
    LAP,
    NEWEST,
    NOSE_STOP,
    OTHER,
    STATE,
    STOP,
    TAIL,
    first_row,
    is_row_of,
    row_for,
    take_news,
)
from sim.traffic.shield.protocol import CEDED, LEAD, LEFT, NUMBER, PLACE, RIGHT, ROLE, SIDE, hear
from sim.traffic.shield.state import Shield
from solvers.native import (
    Ints1,
    compiled,
    compiled_apart,
    load_double,
    load_int,
    load_single,
    store_double,
    store_int,
    store_single,
)

STATEMENT_BYTES, AGREEMENT_BYTES = 8 + 4 * (CLAIM_HIGH - TAIL), 16
_OLDEST = 5.0  # seconds; an age above this is as likely a wrong clock
# An agreement's first word, from its lowest bits: role 2, side 1, vehicle 20, lap 15, number 25.
_VEHICLE_AT, _LAP_AT, _NUMBER_AT = 3, 23, 38
_LAPS = 1 << 14
STATEMENT = np.dtype([("tail", "<f8"), ("others", "<f4", CLAIM_HIGH - TAIL)])
AGREEMENT = np.dtype([("word", "<i8"), ("wall", "<f4", 2)])


def are_sound(words: Ints1, vehicles: int, has_laps: bool) -> bool:
    """Whether `write` could have made the first words of these agreements."""
    other, lap = (
        words >> _VEHICLE_AT & (1 << _LAP_AT - _VEHICLE_AT) - 1,
        words >> _LAP_AT & 2 * _LAPS - 1,
    )
    is_sound = (words >= 0) & (words & 3 != LEAD) & (other < vehicles) & (has_laps | (lap == _LAPS))
    return bool(is_sound.all())


@compiled
def largest(rows: int) -> int:
    return STATEMENT_BYTES + rows * AGREEMENT_BYTES


@compiled_apart
def write(shield: Shield, at: int) -> int:
    """Returns the address after the body. A leader has nothing that the other would act on."""
    own, peers = shield.own, shield.peers
    store_double(at, own[TAIL])
    for column in range(STOP, CLAIM_HIGH + 1):
        origin = own[TAIL] if column <= NOSE_STOP else 0.0
        store_single(at + 8 + 4 * (column - STOP), own[column] - origin)
    at += STATEMENT_BYTES
    for place in range(peers.count):
        row = peers.rows[place]
        is_laps_ahead = 0.0 < 2 * peers.lap < row[TAIL] - own[TAIL]
        if row[STATE] == AWAKE and row[IS_SHIELDED] and row[ROLE] != LEAD and not is_laps_ahead:
            word = int(row[ROLE]) | (4 if row[SIDE] == LEFT else 0) | int(row[OTHER]) << _VEHICLE_AT
            store_int(
                at, word | (int(row[LAP]) + _LAPS) << _LAP_AT | int(row[NUMBER]) << _NUMBER_AT
            )
            store_single(at + 8, row[PLACE])
            store_single(at + 12, row[CEDED])
            at += AGREEMENT_BYTES
    return at


@compiled
def is_new(shield: Shield, sender: int, stamp: int) -> bool:
    """Stamps are compared only with others of the same clock."""
    peers = shield.peers
    place = first_row(peers, sender)
    if not is_row_of(peers, place, sender):
        return True
    return stamp > peers.rows[place, NEWEST] and peers.rows[place, STATE] != GONE


@compiled_apart
def note_arrival(shield: Shield, sender: int, stamp: int) -> None:
    """Take in `peers.news`, which came by radio."""
    peers, s = shield.peers, shield.envelope.s
    place = take_news(peers, sender, s, True)
    while is_row_of(peers, place, sender):
        row = peers.rows[place]
        row[NEWEST], row[HEARD_AT], row[HEARD_FROM] = stamp, shield.time, s
        row[AGE] = min(max(shield.time - stamp / 1e9, 0.0), _OLDEST)
        place += 1


@compiled_apart
def read(shield: Shield, sender: int, stamp: int, at: int, end: int) -> None:
    peers, car, told = shield.peers, shield.envelope, shield.told
    shield.last_heard, news = shield.time, peers.news
    if not is_new(shield, sender, stamp):
        return
    news[TAIL], news[IS_SHIELDED] = load_double(at), True
    for column in range(STOP, CLAIM_HIGH + 1):
        origin = news[TAIL] if column <= NOSE_STOP else 0.0
        news[column] = origin + load_single(at + 8 + 4 * (column - STOP))
    note_arrival(shield, sender, stamp)
    for entry in range(at + STATEMENT_BYTES, end, AGREEMENT_BYTES):
        word = load_int(entry)
        if word >> _VEHICLE_AT & (1 << _LAP_AT - _VEHICLE_AT) - 1 == shield.index:
            told[ROLE], told[SIDE] = word & 3, LEFT if word & 4 else RIGHT
            told[NUMBER], lap = word >> _NUMBER_AT, (word >> _LAP_AT & 2 * _LAPS - 1) - _LAPS
            told[PLACE], told[CEDED] = load_single(entry + 8), load_single(entry + 12)
            row = peers.rows[row_for(peers, sender, float(-lap), car.s)]
            hear(row, told, is_willing(shield, told), car.low, car.high)
