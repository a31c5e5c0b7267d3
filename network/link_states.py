"""What each directed link has carried so far: for its draws, and for the age of information.

The age is the time since the newest message to have arrived was sent. It is followed from the
first message offered on a link until the last is offered or arrives.
"""

import math

import numpy as np

from network.arrays import integers
from solvers.native import (
    Floats2,
    Ints1,
    Ints2,
    Struct,
    address_of,
    compiled,
    copy_bytes,
    load_int,
    pointer,
    store_int,
)

# A record: the sender + 1, the next draw's key, the first and the last offer, the first arrival,
# the send time of the newest arrival, and the time up to which the age has been summed.
_SENDER, _NEXT_KEY, _BEGAN, _OFFERED, _OPENED, _NEWEST, _SUMMED = range(0, 56, 8)
_RECORD = 56  # bytes, as are those places
_INTEGRAL, _FOLLOWED, _PEAK = range(3)  # of the age, in ns² and ns
_NOT_YET = -1
_FIRST_WIDTH = 4


class LinkStates(Struct):
    records: Ints2  # for each receiver, a hash table by sender,
    width: int  # of so many records. The last, a base station's, has all the rest
    counts: Ints1
    is_crowded: bool = False
    ages: Floats2  # over each receiver's links, so that threads need share no sum


def new_link_states(stations: int) -> LinkStates:
    records = integers(stations * _FIRST_WIDTH, _RECORD // 8)
    return LinkStates(
        records=records, width=_FIRST_WIDTH, counts=integers(stations), ages=np.zeros((stations, 3))
    )


def make_room(link_states: LinkStates) -> None:
    if link_states.is_crowded:
        old, width, counts = link_states.records, link_states.width, link_states.counts
        others, link_states.is_crowded = len(counts) - 1, False
        last = len(old) - others * width
        link_states.width *= 1 + (4 * counts[:-1].max(initial=0) >= 3 * width)
        last = max(link_states.width, last * (1 + (4 * counts[-1] >= 3 * last)))
        link_states.records = integers(others * link_states.width + last, old.shape[1])
        _move_records.unchecked(link_states, old, width)


def ages(link_states: LinkStates) -> tuple[float | None, float | None]:
    """The mean and the peak in seconds, with each link's times before and after all its arrivals.

    A link's first offer is known only now, since LTE-V2X may send it after later ones.
    """
    records = link_states.records
    sender, _, began, offered, opened, newest, summed = records[records[:, 0] > 0].T
    is_open, sums = opened != _NOT_YET, link_states.ages
    waits = np.where(is_open, opened, offered) - began
    begin = np.concatenate([np.zeros(len(sender)), (summed - newest)[is_open]])
    end = np.maximum(begin, np.concatenate([waits, (offered - newest)[is_open]]))
    followed = math.fsum(sums[:, _FOLLOWED]) + (end - begin).sum()
    if not followed:
        return None, None
    integral = math.fsum(sums[:, _INTEGRAL]) + ((end - begin) * (end + begin)).sum() / 2
    return float(integral / followed / 1e9), float(max(sums[:, _PEAK].max(), end.max()) / 1e9)


@compiled
def _room(link_states: LinkStates, receiver: int) -> int:
    if receiver + 1 < link_states.counts.size:
        return link_states.width
    return len(link_states.records) - receiver * link_states.width


@compiled
def table_of(link_states: LinkStates, receiver: int) -> tuple[int, int]:
    """The address and the bytes of the receiver's records."""
    first = address_of(link_states.records) + _RECORD * receiver * link_states.width
    return first, _RECORD * _room(link_states, receiver)


@compiled
def _find(link_states: LinkStates, sender: int, receiver: int) -> int:
    """The address of the link's record, or of the empty one where it belongs."""
    first = address_of(link_states.records) + _RECORD * receiver * link_states.width
    mask = _room(link_states, receiver) - 1
    place = sender & mask
    while True:
        found = load_int(first + _RECORD * place)
        if found == sender + 1 or found == 0:
            return first + _RECORD * place
        place = (place + 1) & mask


@compiled
def _move_records(link_states: LinkStates, old: Ints2, width: int) -> None:
    for former in range(len(old)):
        if old[former, 0]:
            receiver = min(former // width, link_states.counts.size - 1)
            record = _find(link_states, old[former, 0] - 1, receiver)
            copy_bytes(record, address_of(old) + _RECORD * former, _RECORD)


@compiled
def note_offer(link_states: LinkStates, sender: int, receiver: int, sent: int, slot: int) -> int:
    """The key of a message's draws: the start of its slot, plus its number within the slot.

    With a `slot` of −1 the message never reached the link, and takes no number.
    """
    record = _find(link_states, sender, receiver)
    if not load_int(record + _SENDER):
        store_int(record + _SENDER, sender + 1)
        store_int(record + _BEGAN, sent)
        store_int(record + _OPENED, _NOT_YET)
        link_states.counts[receiver] += 1
        if 4 * link_states.counts[receiver] >= 3 * _room(link_states, receiver):
            link_states.is_crowded = True
    if sent > load_int(record + _OFFERED):
        store_int(record + _OFFERED, sent)
    elif sent < load_int(record + _BEGAN):
        store_int(record + _BEGAN, sent)
    key = max(slot, load_int(record + _NEXT_KEY))
    store_int(record + _NEXT_KEY, key + (slot >= 0))
    return key


@compiled
def note_arrival(
    link_states: LinkStates, sender: int, receiver: int, sent: int, arrival: int
) -> tuple[int, int]:
    """Each link's arrivals must come in the order of time. Gives the age that this one ends,
    as it was at the last arrival and as it is now, or twice 0."""
    record = _find(link_states, sender, receiver)
    newest = load_int(record + _NEWEST)
    before, after = load_int(record + _SUMMED) - newest, arrival - newest
    if load_int(record + _OPENED) == _NOT_YET:
        store_int(record + _OPENED, arrival)
        before = after = 0
    elif sent < newest or after < before:
        return 0, 0
    store_int(record + _NEWEST, sent)
    store_int(record + _SUMMED, arrival)
    return before, after


@compiled
def add_ages(
    link_states: LinkStates, receiver: int, integral: float, followed: int, peak: int
) -> None:
    sums = pointer(link_states.ages, 3 * receiver)
    sums[_INTEGRAL] += integral
    sums[_FOLLOWED] += followed
    sums[_PEAK] = max(sums[_PEAK], peak)
