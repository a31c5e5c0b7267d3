"""Packets of bytes, and the outbox and inbox through which a station sends and gets them.

A packet is an address. Its bytes are stored once, however many stations get it, and never
change or move. Beside them is a decode cache: what any receiver would work out from the bytes
need be worked out only by the first. Whoever is given a packet must `release` it.
"""

import ctypes

import numpy as np

from network.arrays import grown, integers
from solvers.native import (
    Ints1,
    Pointer,
    Struct,
    address_of,
    atomic_add,
    atomic_load,
    atomic_swap,
    compiled,
    copy_bytes,
    doubles_at,
    load_int,
    store_int,
)

EVERYONE = -1
NO_PACKET = 0
KINDS = 0x1F
"""The bits of a message's first byte that tell its kind, as a port number would."""

# The header's words, in bytes from the packet's address. A free packet's first is the next free.
_HOLDERS, _SENDER, _SIZE, _CONTENT, _DECODED, _FREE_LIST, SENT, _HEAD = range(0, 64, 8)
_UNDER_WAY, _READY = 1, 2  # of decoding
_LINE = 64  # bytes: the header, and the step between sizes
_EXACT_SIZES = 64  # beyond so many lines, sizes double
_RECORD_HEAD = 2  # words


class Pool(Struct):
    """Free packets, in one list for each size."""

    cache_size: int  # doubles in each packet
    free: Ints1
    wanted: int = 0  # the size that could not be served last


class Outbox(Struct):
    """Messages to send, one after the other: length, receiver, and bytes up to a whole word."""

    words: Ints1
    used: int = 0
    taken: int = 0


class Inbox(Struct):
    """The packets that have just arrived, in the order of their arrival."""

    packets: Ints1
    count: int = 0


class Store:
    """Owns the memory of a pool."""

    def __init__(self, cache_size: int) -> None:
        self.pool = Pool(cache_size=cache_size, free=integers(2 * _EXACT_SIZES))
        self._slabs: list[Ints1] = []
        self._counts: dict[int, int] = {}

    @property
    def size(self) -> int:
        """In bytes."""
        return sum(slab.nbytes for slab in self._slabs)

    def make_room(self) -> None:
        """Double the number of packets of the size that was wanted."""
        size_class, lines = _size_class.unchecked(self.pool, self.pool.wanted)
        count, words = self._counts.get(size_class, 4), lines * _LINE // 8
        self._counts[size_class] = 2 * count
        self._slabs.append(slab := integers(count * words + _LINE // 8))
        start = -slab.ctypes.data % _LINE // 8
        packets = slab[start : start + count * words].reshape(count, words)
        addresses = packets.ctypes.data + 8 * words * np.arange(count)
        packets[:, _HOLDERS // 8] = [*addresses[1:], self.pool.free[size_class]]
        packets[:, _CONTENT // 8] = addresses + _LINE + 8 * self.pool.cache_size
        packets[:, _FREE_LIST // 8] = self.pool.free.ctypes.data + 8 * size_class
        self.pool.free[size_class] = addresses[0]

    def take(self, sender: int, outbox: Outbox) -> int:
        """The outbox's next message as a packet."""
        while (packet := pack.unchecked(self.pool, sender, outbox)) == NO_PACKET:
            self.make_room()
        return packet

    def hand_over(self, sender: int, outbox: Outbox, inbox: Inbox) -> None:
        """Move all messages straight to an inbox, for those who need no network."""
        while outbox.used:
            if inbox.count == inbox.packets.size:
                inbox.packets = grown(inbox.packets, 2 * inbox.count + 1)
            inbox.packets[inbox.count] = self.take(sender, outbox)
            inbox.count += 1


def new_outbox(largest_message: int) -> Outbox:
    return Outbox(words=integers(_RECORD_HEAD + (largest_message + 7) // 8))


def reserve(outbox: Outbox, size: int) -> None:
    """Make room for a further message of this size."""
    if (needed := outbox.used + _RECORD_HEAD + (size + 7) // 8) > outbox.words.size:
        outbox.words = grown(outbox.words, 2 * needed)


def put(outbox: Outbox, content: bytes, to: int = EVERYONE) -> None:
    """Add a message from Python."""
    reserve(outbox, len(content))
    first = outbox.used + _RECORD_HEAD
    outbox.words[first:].data.cast("B")[: len(content)] = content
    finish_message.unchecked(outbox, len(content), to)


def read(packet: int) -> tuple[int, bytes]:
    """The sender and the bytes, for Python."""
    content = ctypes.string_at(content_of.unchecked(packet), size_of.unchecked(packet))
    return sender_of.unchecked(packet), content


def take_all(outbox: Outbox) -> list[tuple[int, bytes]]:
    """Empty an outbox for Python: the receiver and the bytes of each message."""
    messages, at, end, outbox.used = [], 0, outbox.used, 0
    while at < end:
        size, to = outbox.words[at : at + _RECORD_HEAD].tolist()
        first, at = at + _RECORD_HEAD, at + _RECORD_HEAD + (size + 7) // 8
        messages.append((to, outbox.words[first:at].tobytes()[:size]))
    return messages


@compiled
def sender_of(packet: int) -> int:
    return load_int(packet + _SENDER)


@compiled
def size_of(packet: int) -> int:
    return load_int(packet + _SIZE)


@compiled
def content_of(packet: int) -> int:
    """The address of the first byte."""
    return load_int(packet + _CONTENT)


@compiled
def head_of(packet: int) -> int:
    """The first eight bytes, from a copy that lies beside the rest of the header."""
    return load_int(packet + _HEAD)


@compiled
def cache_address(packet: int, first: int) -> int:
    return packet + _LINE + 8 * first


@compiled
def cache_of(packet: int, first: int) -> Pointer:
    return doubles_at(cache_address(packet, first))


@compiled
def is_first_reader(packet: int) -> bool:
    """True once for each packet: the caller is to fill the decode cache, and `mark_decoded`.

    A reader on another thread waits for that.
    """
    while atomic_load(packet + _DECODED) != _READY:
        if atomic_swap(packet + _DECODED, 0, _UNDER_WAY):
            return True
    return False


@compiled
def mark_decoded(packet: int) -> None:
    atomic_swap(packet + _DECODED, _UNDER_WAY, _READY)


@compiled
def retain(packet: int, holders: int) -> None:
    atomic_add(packet + _HOLDERS, holders)


@compiled
def release(packet: int) -> None:
    """Threads may free packets side by side, since none takes one meanwhile."""
    if atomic_add(packet + _HOLDERS, -1):
        return
    free_list = load_int(packet + _FREE_LIST)
    while True:
        first = atomic_load(free_list)
        store_int(packet + _HOLDERS, first)
        if atomic_swap(free_list, first, packet):
            return


@compiled
def has_room(outbox: Outbox, size: int) -> bool:
    return outbox.used + _RECORD_HEAD + (size + 7) // 8 <= outbox.words.size


@compiled
def next_message(outbox: Outbox) -> int:
    """The address at which to write the bytes of a further message."""
    return address_of(outbox.words) + 8 * (outbox.used + _RECORD_HEAD)


@compiled
def finish_message(outbox: Outbox, size: int, to: int) -> None:
    outbox.words[outbox.used], outbox.words[outbox.used + 1] = size, to
    outbox.used += _RECORD_HEAD + (size + 7) // 8


@compiled
def next_size(outbox: Outbox) -> int:
    return outbox.words[outbox.taken]


@compiled
def next_receiver(outbox: Outbox) -> int:
    return outbox.words[outbox.taken + 1]


@compiled
def rewrite(packet: int, sender: int, content: int, size: int) -> None:
    """Give new bytes to a packet that nobody else holds, and that is large enough."""
    store_int(packet + _SENDER, sender)
    store_int(packet + _SIZE, size)
    store_int(packet + _DECODED, 0)
    store_int(packet + _HEAD, load_int(content) if size else 0)
    copy_bytes(content_of(packet), content, size)


@compiled
def _size_class(pool: Pool, size: int) -> tuple[int, int]:
    """The free list for a message of this size, and the lines in each of its packets."""
    needed = 1 + (8 * pool.cache_size + size + _LINE - 1) // _LINE
    size_class = lines = min(needed, _EXACT_SIZES)
    while lines < needed:
        size_class, lines = size_class + 1, 2 * lines
    return size_class, lines


@compiled
def pack(pool: Pool, sender: int, outbox: Outbox) -> int:
    """Take the next message out of the outbox. `NO_PACKET` if the store must make room first."""
    size = next_size(outbox)
    size_class = _size_class(pool, size)[0]
    packet = pool.free[size_class]
    if packet == NO_PACKET:
        pool.wanted = size
        return NO_PACKET
    pool.free[size_class] = load_int(packet + _HOLDERS)
    store_int(packet + _HOLDERS, 1)
    rewrite(packet, sender, address_of(outbox.words) + 8 * (outbox.taken + _RECORD_HEAD), size)
    outbox.taken += _RECORD_HEAD + (size + 7) // 8
    if outbox.taken == outbox.used:
        outbox.taken = outbox.used = 0
    return packet
