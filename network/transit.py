"""The packets on their way to each receiver.

A delivery is an entry in the receiver's list, so it needs no scheduler event: the receiver
collects what is due.
"""

import numpy as np

from network.arrays import grown, integers
from network.link_states import LinkStates, add_ages, new_link_states, note_arrival
from network.packets import SENT, Inbox, release, sender_of
from solvers.native import Ints1, Ints2, Struct, address_of, compiled, load_int, store_int

# One message adds at most this many entries to a receiver: itself and a duplicate.
COPIES = 2
BEFORE_THE_START = -1
_PACKET, _ARRIVAL, _ENTRY = range(0, 24, 8)  # bytes: within an entry, and of a whole one


class Transit(Struct):
    """The arrays are replaced as they grow, so read them from the structure each time."""

    counts: Ints1
    width: int  # of each receiver's list. The last, a base station's, has all the rest
    entries: Ints2  # packet and arrival, each list in the order of arrival
    inbox: Inbox  # which the receivers use in turn
    link_states: LinkStates


def new_transit(stations: int) -> Transit:
    return Transit(
        counts=integers(stations),
        width=2 * COPIES,
        entries=integers(stations * 2 * COPIES, 2),
        inbox=Inbox(packets=integers(2 * COPIES)),
        link_states=new_link_states(stations),
    )


def make_room(transit: Transit) -> None:
    """Grow whatever the next message, or the next `collect`, could overflow."""
    counts, width, entries = transit.counts, transit.width, transit.entries
    others = len(counts) - 1
    widths = width, len(entries) - others * width
    needed = int(counts[:-1].max(initial=0)) + COPIES, int(counts[-1]) + COPIES
    usual, last = (n * 3 // 2 if n > had else had for n, had in zip(needed, widths, strict=True))
    if (usual, last) != widths:
        lists = grown(entries[: others * width].reshape(others, width, 2), usual, axis=1)
        rest = grown(entries[others * width :], max(usual, last))
        transit.width, transit.entries = usual, np.concatenate([lists.reshape(-1, 2), rest])
        transit.inbox.packets = grown(transit.inbox.packets, len(rest))


def arrivals_at(transit: Transit, receiver: int) -> list[int]:
    first = receiver * transit.width
    return transit.entries[first : first + transit.counts[receiver], _ARRIVAL // 8].tolist()


@compiled
def sent_at(packet: int) -> int:
    """By the true clock, which is the network's own business."""
    return load_int(packet + SENT)


@compiled
def enqueue(transit: Transit, receiver: int, packet: int, arrival: int) -> bool:
    """Put a packet on its way, for which the caller must `retain` it.

    True if `make_room` must be called before the next.
    """
    count, first = transit.counts[receiver], receiver * transit.width
    start = address_of(transit.entries) + _ENTRY * first
    entry = start + _ENTRY * count
    while entry > start and load_int(entry - _ENTRY + _ARRIVAL) > arrival:
        _put(entry, load_int(entry - _ENTRY + _PACKET), load_int(entry - _ENTRY + _ARRIVAL))
        entry -= _ENTRY
    _put(entry, packet, arrival)
    transit.counts[receiver] = count + 1
    room = len(transit.entries) - first if receiver + 1 == transit.counts.size else transit.width
    return count + 1 + COPIES > room


@compiled
def list_of(transit: Transit, receiver: int) -> tuple[int, int]:
    """The address and the bytes of the room for the receiver's packets."""
    return address_of(transit.entries) + _ENTRY * receiver * transit.width, _ENTRY * transit.width


@compiled
def _put(entry: int, packet: int, arrival: int) -> None:
    store_int(entry + _PACKET, packet)
    store_int(entry + _ARRIVAL, arrival)


@compiled
def collect(transit: Transit, receiver: int, now: int, same_instant: bool, inbox: Inbox) -> None:
    """Move what has arrived by `now` into an inbox, which the receiver must then empty.

    Messages sent at `now` are left for later unless `same_instant` is set, so that the result
    does not depend on who acts first within an instant.
    """
    first = kept = address_of(transit.entries) + _ENTRY * receiver * transit.width
    taken, latest = 0, now if same_instant else now - 1
    integral, followed, peak = 0.0, 0, 0
    for number in range(transit.counts[receiver]):
        entry = first + _ENTRY * number
        packet, arrival = load_int(entry + _PACKET), load_int(entry + _ARRIVAL)
        sent = sent_at(packet)
        if arrival > now or sent > latest:
            _put(kept, packet, arrival)
            kept += _ENTRY
            continue
        store_int(address_of(inbox.packets) + 8 * taken, packet)
        taken += 1
        if arrival != BEFORE_THE_START:
            before, after = note_arrival(
                transit.link_states, sender_of(packet), receiver, sent, arrival
            )
            integral += float(after - before) * float(after + before)
            followed, peak = followed + after - before, max(peak, after)
    transit.counts[receiver], inbox.count = (kept - first) // _ENTRY, taken
    add_ages(transit.link_states, receiver, integral / 2, followed, peak)


@compiled
def discard(transit: Transit, receiver: int, now: int) -> None:
    """Count what has arrived for a receiver that will not collect it."""
    collect(transit, receiver, now, True, transit.inbox)
    for i in range(transit.inbox.count):
        release(transit.inbox.packets[i])
    transit.inbox.count = 0
