"""Payloads, the messages on their way, and each receiver's inbox.

A payload is stored once, however many stations get it. A delivery is an entry in the
receiver's pending list, so it needs no scheduler event: the receiver collects what is due.
"""

import numpy as np

from network.arrays import grown, integers
from solvers.native import Floats2, Ints1, Ints2, Struct, compiled

# One message adds at most this many pending entries to a receiver: itself and a duplicate.
COPIES = 2


class Post(Struct):
    """Receiver r holds `payloads[inbox_slot[r, i]]` from `inbox_sender[r, i]`, i < inbox_size[r].

    A sender fills `payloads[draft]`. The arrays are replaced as they grow, so read them from
    the structure each time.
    """

    payloads: Floats2
    draft: int = 0
    sent: Ints1
    inbox_size: Ints1
    inbox_sender: Ints2
    inbox_slot: Ints2

    rank: Ints1
    sender: Ints1
    serial: Ints1  # orders one sender's messages, even within an instant
    serials: int = 0
    references: Ints1
    free: Ints1
    free_count: int = 0
    pending_size: Ints1
    pending_slot: Ints2
    pending_arrival: Ints2


def new_post(rank: Ints1, payload_size: int) -> Post:
    stations = len(rank)
    post = Post(
        payloads=np.zeros((1, payload_size)),
        sent=integers(1),
        inbox_size=integers(stations),
        inbox_sender=integers(stations, 1),
        inbox_slot=integers(stations, 1),
        rank=rank,
        sender=integers(1),
        serial=integers(1),
        references=integers(1),
        free=integers(1),
        pending_size=integers(stations),
        pending_slot=integers(stations, 1),
        pending_arrival=integers(stations, 1),
    )
    make_room(post)
    return post


def make_room(post: Post) -> None:
    """Grow whatever the next message, or the next `collect`, could overflow."""
    if post.free_count == 0:
        rows = len(post.sent)
        for name in ("payloads", "sent", "sender", "serial", "references", "free"):
            setattr(post, name, grown(getattr(post, name), 2 * rows))
        post.free[:rows] = np.arange(rows, 2 * rows)
        post.free_count = rows
    pending = int(post.pending_size.max()) + COPIES
    if pending > post.pending_slot.shape[1]:
        post.pending_slot = grown(post.pending_slot, pending * 3 // 2, axis=1)
        post.pending_arrival = grown(post.pending_arrival, pending * 3 // 2, axis=1)
    senders = int((post.inbox_size + post.pending_size).max())
    if senders > post.inbox_slot.shape[1]:
        width = min(senders * 3 // 2, len(post.rank))
        post.inbox_sender = grown(post.inbox_sender, width, axis=1)
        post.inbox_slot = grown(post.inbox_slot, width, axis=1)


@compiled
def seal(post: Post, sender: int, now: int) -> int:
    """Turn the draft into a message, with one reference that the caller must release."""
    row = post.draft
    post.serials += 1
    post.sent[row], post.sender[row], post.serial[row] = now, sender, post.serials
    post.references[row] = 1
    post.free_count -= 1
    post.draft = post.free[post.free_count]
    return row


@compiled
def release(post: Post, row: int) -> None:
    post.references[row] -= 1
    if post.references[row] == 0:
        post.free[post.free_count] = row
        post.free_count += 1


@compiled
def enqueue(post: Post, receiver: int, row: int, arrival: int) -> bool:
    """Put a message on its way. True if `make_room` must be called before anything else."""
    count = post.pending_size[receiver]
    post.pending_slot[receiver, count] = row
    post.pending_arrival[receiver, count] = arrival
    post.pending_size[receiver] = count + 1
    post.references[row] += 1
    senders = min(post.inbox_size[receiver] + count + 1, len(post.rank))
    return count + 1 + COPIES > post.pending_slot.shape[1] or senders > post.inbox_slot.shape[1]


@compiled
def collect(post: Post, receiver: int, now: int, same_instant: bool) -> None:
    """Move what has arrived by `now` into the inbox, keeping each sender's newest message.

    Messages sent at `now` are left for later unless `same_instant` is set, so that the result
    does not depend on who acts first within an instant.
    """
    senders, slots, rank = post.inbox_sender, post.inbox_slot, post.rank
    size, kept, place = post.inbox_size[receiver], 0, 0
    for i in range(post.pending_size[receiver]):
        row, arrival = post.pending_slot[receiver, i], post.pending_arrival[receiver, i]
        if arrival > now or (post.sent[row] >= now and not same_instant):
            post.pending_slot[receiver, kept], post.pending_arrival[receiver, kept] = row, arrival
            kept += 1
            continue
        sender = post.sender[row]
        # Senders mostly come in the inbox's order, so the next place is tried first.
        if place >= size or senders[receiver, place] != sender:
            place, above = 0, size
            while place < above:
                middle = (place + above) >> 1
                if rank[senders[receiver, middle]] < rank[sender]:
                    place = middle + 1
                else:
                    above = middle
        if place < size and senders[receiver, place] == sender:
            held = slots[receiver, place]
            if post.serial[row] > post.serial[held]:
                slots[receiver, place], row = row, held
            release(post, row)
        else:
            for j in range(size, place, -1):
                senders[receiver, j] = senders[receiver, j - 1]
                slots[receiver, j] = slots[receiver, j - 1]
            senders[receiver, place], slots[receiver, place] = sender, row
            size += 1
        place += 1
    post.inbox_size[receiver], post.pending_size[receiver] = size, kept
