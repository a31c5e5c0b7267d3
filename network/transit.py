"""The packets on their way to each receiver.

A delivery is an entry in the receiver's list, so it needs no scheduler event: the receiver
collects what is due.
"""

import numpy as np

from network.arrays import grown, integers
from network.link_states import LinkStates, new_link_states, note_arrival
from network.packets import SENT, Inbox, release, retain, sender_of
from solvers.native import Ints1, Ints2, Struct, compiled, load_int

# One message adds at most this many entries to a receiver: itself and a duplicate.
COPIES = 2
BEFORE_THE_START = -1
_PACKET, _ARRIVAL = range(2)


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
    return transit.entries[first : first + transit.counts[receiver], _ARRIVAL].tolist()


@compiled
def sent_at(packet: int) -> int:
    """By the true clock, which is the network's own business."""
    return load_int(packet + SENT)


@compiled
def enqueue(transit: Transit, receiver: int, packet: int, arrival: int) -> bool:
    """Put a packet on its way. True if `make_room` must be called before the next."""
    entries, first, count = transit.entries, receiver * transit.width, transit.counts[receiver]
    place = first + count
    while place > first and entries[place - 1, _ARRIVAL] > arrival:
        entries[place, _PACKET] = entries[place - 1, _PACKET]
        entries[place, _ARRIVAL] = entries[place - 1, _ARRIVAL]
        place -= 1
    entries[place, _PACKET], entries[place, _ARRIVAL] = packet, arrival
    transit.counts[receiver] = count + 1
    retain(packet)
    room = len(entries) - first if receiver + 1 == transit.counts.size else transit.width
    return count + 1 + COPIES > room


@compiled
def collect(transit: Transit, receiver: int, now: int, same_instant: bool) -> None:
    """Move what has arrived by `now` into the inbox, which the receiver must then empty.

    Messages sent at `now` are left for later unless `same_instant` is set, so that the result
    does not depend on who acts first within an instant.
    """
    inbox, kept, taken = transit.inbox, 0, 0
    entries, first = transit.entries, receiver * transit.width
    for i in range(first, first + transit.counts[receiver]):
        packet, arrival = entries[i, _PACKET], entries[i, _ARRIVAL]
        if arrival > now or (sent_at(packet) >= now and not same_instant):
            entries[first + kept, _PACKET], entries[first + kept, _ARRIVAL] = packet, arrival
            kept += 1
            continue
        inbox.packets[taken] = packet
        taken += 1
        if arrival != BEFORE_THE_START:
            note_arrival(transit.link_states, sender_of(packet), receiver, sent_at(packet), arrival)
    transit.counts[receiver], inbox.count = kept, taken


@compiled
def discard(transit: Transit, receiver: int, now: int) -> None:
    """Count what has arrived for a receiver that will not collect it."""
    collect(transit, receiver, now, True)
    for i in range(transit.inbox.count):
        release(transit.inbox.packets[i])
    transit.inbox.count = 0
