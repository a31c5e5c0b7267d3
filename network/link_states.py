"""What each directed link has carried so far: for its draws, and for the age of information.

The age is the time since the newest message to have arrived was sent. It is followed from the
first message offered on a link until the last is offered or arrives.
"""

import numpy as np

from network.arrays import integers
from solvers.native import Ints1, Ints2, Struct, compiled

# A record: the sender + 1, the next draw's key, the first and the last offer, the first arrival,
# the send time of the newest arrival, and the time up to which the age has been summed.
_SENDER, _NEXT_KEY, _BEGAN, _OFFERED, _OPENED, _NEWEST, _SUMMED = range(7)
_NOT_YET = -1
_FIRST_WIDTH = 4


class LinkStates(Struct):
    records: Ints2  # for each receiver, a hash table by sender,
    width: int  # of so many records. The last, a base station's, has all the rest
    counts: Ints1
    is_crowded: bool = False
    age_integral: float = 0.0  # ns²
    followed: float = 0.0  # ns, over all links
    peak_age: int = 0


def new_link_states(stations: int) -> LinkStates:
    records = integers(stations * _FIRST_WIDTH, 7)
    return LinkStates(records=records, width=_FIRST_WIDTH, counts=integers(stations))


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
    records = link_states.records[link_states.records[:, _SENDER] > 0]
    is_open = records[:, _OPENED] != _NOT_YET
    waits = np.where(is_open, records[:, _OPENED], records[:, _OFFERED]) - records[:, _BEGAN]
    summed, offered, newest = (records[is_open, word] for word in (_SUMMED, _OFFERED, _NEWEST))
    begin = np.concatenate([np.zeros(len(waits)), summed - newest])
    end = np.maximum(begin, np.concatenate([waits, offered - newest]))
    followed = link_states.followed + (end - begin).sum()
    if not followed:
        return None, None
    integral = link_states.age_integral + ((end - begin) * (end + begin)).sum() / 2
    return float(integral / followed / 1e9), float(max(link_states.peak_age, end.max()) / 1e9)


@compiled
def _room(link_states: LinkStates, receiver: int) -> int:
    if receiver + 1 < link_states.counts.size:
        return link_states.width
    return len(link_states.records) - receiver * link_states.width


@compiled
def _find(link_states: LinkStates, sender: int, receiver: int) -> int:
    """The link's record in the receiver's table, or the empty one where it belongs."""
    first, mask = receiver * link_states.width, _room(link_states, receiver) - 1
    place = sender & mask
    while link_states.records[first + place, _SENDER] not in (sender + 1, 0):
        place = (place + 1) & mask
    return first + place


@compiled
def _move_records(link_states: LinkStates, old: Ints2, width: int) -> None:
    for former in range(len(old)):
        if old[former, _SENDER]:
            receiver = min(former // width, link_states.counts.size - 1)
            place = _find(link_states, old[former, _SENDER] - 1, receiver)
            for word in range(old.shape[1]):
                link_states.records[place, word] = old[former, word]


@compiled
def note_offer(link_states: LinkStates, sender: int, receiver: int, sent: int, slot: int) -> int:
    """The key of a message's draws: the start of its slot, plus its number within the slot.

    With a `slot` of −1 the message never reached the link, and takes no number.
    """
    record = link_states.records[_find(link_states, sender, receiver)]
    if not record[_SENDER]:
        record[_SENDER], record[_BEGAN], record[_OPENED] = sender + 1, sent, _NOT_YET
        link_states.counts[receiver] += 1
        link_states.is_crowded |= 4 * link_states.counts[receiver] >= 3 * _room(
            link_states, receiver
        )
    record[_BEGAN], record[_OFFERED] = min(record[_BEGAN], sent), max(record[_OFFERED], sent)
    key = max(slot, record[_NEXT_KEY])
    record[_NEXT_KEY] = key + (slot >= 0)
    return key


@compiled
def note_arrival(
    link_states: LinkStates, sender: int, receiver: int, sent: int, arrival: int
) -> None:
    """Each link's arrivals must come in the order of time."""
    record = link_states.records[_find(link_states, sender, receiver)]
    before, after = record[_SUMMED] - record[_NEWEST], arrival - record[_NEWEST]
    if record[_OPENED] == _NOT_YET:
        record[_OPENED], record[_NEWEST], record[_SUMMED] = arrival, sent, arrival
    elif sent >= record[_NEWEST] and after >= before:
        link_states.age_integral += 0.5 * float(after - before) * float(after + before)
        link_states.followed += after - before
        link_states.peak_age = max(link_states.peak_age, after)
        record[_NEWEST], record[_SUMMED] = sent, arrival
