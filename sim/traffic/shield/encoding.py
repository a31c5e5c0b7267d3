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
    NEWS_AT,
    NOSE_STOP,
    OTHER,
    STATE,
    STOP,
    TAIL,
    TOLD,
    first_row,
    is_row_of,
    row_for,
    take_news,
)
from sim.traffic.shield.protocol import (
    ASK,
    CEDED,
    LEAD,
    LEFT,
    NUMBER,
    PLACE,
    RIGHT,
    ROLE,
    SIDE,
    hear,
)
from sim.traffic.shield.state import Shield
from solvers.native import (
    Floats1,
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
MOST_AGREEMENTS = 8  # in one message, which then fits one subchannel of LTE-V2X
LARGEST_BODY = STATEMENT_BYTES + MOST_AGREEMENTS * AGREEMENT_BYTES
_MOST_NEWS, _NEWS_FOR = 6, 0.5  # so many go first, for so many seconds after they change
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
def _is_told(shield: Shield, row: Floats1) -> bool:
    """A leader has nothing that the other would act on."""
    is_laps_ahead = 0.0 < 2 * shield.peers.lap < row[TAIL] - shield.own[TAIL]
    return row[STATE] == AWAKE and row[IS_SHIELDED] == 1 and row[ROLE] != LEAD and not is_laps_ahead


@compiled
def _put_agreement(row: Floats1, at: int) -> None:
    word = int(row[ROLE]) | (4 if row[SIDE] == LEFT else 0) | int(row[OTHER]) << _VEHICLE_AT
    store_int(at, word | (int(row[LAP]) + _LAPS) << _LAP_AT | int(row[NUMBER]) << _NUMBER_AT)
    store_single(at + 8, row[PLACE])
    store_single(at + 12, row[CEDED])


@compiled_apart
def write(shield: Shield, at: int) -> int:
    """Returns the address after the body.

    Agreements that have changed go first, and the others in turn. To the protocol, one that is
    left out is a lost message.
    """
    own, peers = shield.own, shield.peers
    store_double(at, own[TAIL])
    for column in range(STOP, CLAIM_HIGH + 1):
        origin = own[TAIL] if column <= NOSE_STOP else 0.0
        store_single(at + 8 + 4 * (column - STOP), own[column] - origin)
    at, count, first = at + STATEMENT_BYTES, 0, peers.next_told
    for step in range(peers.count):
        row = peers.rows[(first + step) % peers.count]
        summed = row[ROLE] + 4 * row[NUMBER] + row[CEDED]
        if summed != row[TOLD] or row[ROLE] == ASK:
            row[TOLD], row[NEWS_AT] = summed, shield.time
        if count < _MOST_NEWS and shield.time - row[NEWS_AT] < _NEWS_FOR and _is_told(shield, row):
            _put_agreement(row, at + count * AGREEMENT_BYTES)
            count += 1
    sent_first = count
    for step in range(peers.count):
        if count == MOST_AGREEMENTS:
            break
        peers.next_told = (first + step + 1) % peers.count
        row = peers.rows[(first + step) % peers.count]
        if not _is_told(shield, row):
            continue
        if sent_first > 0 and shield.time - row[NEWS_AT] < _NEWS_FOR:
            sent_first -= 1
        else:
            _put_agreement(row, at + count * AGREEMENT_BYTES)
            count += 1
    return at + count * AGREEMENT_BYTES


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
            if told[ROLE] == ASK:  # it has not had the answer
                row[NEWS_AT] = shield.time
