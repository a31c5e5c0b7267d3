"""The bytes of a message. `docs/messages.md` states the layout.

Functions take the address at which to write or read, and return the address after it.
"""

import math

from network.packets import KINDS, content_of, head_of
from solvers.native import (
    Pointer,
    compiled,
    compiled_apart,
    compiled_loops,
    load_double,
    load_int,
    load_short,
    load_single,
    store_double,
    store_int,
    store_short,
    store_single,
)

PLAN, OWN_PLAN, MOTION, PATH, REPORT, COMMAND, FAREWELL = range(1, 8)
DATA, ROUND, SHIELD = 8, 9, 10
"""Messages of these kinds and later ones belong to a protocol, and each of them counts."""
DERIVATIVE, LEAVING, START = 0x20, 0x40, 0x80
"""Flags beside the kind, in the first byte. The other seven hold the stamp."""
READINGS = DERIVATIVE
"""In a report, that bit says that the sensor's readings follow."""
ON_ARRIVAL = -(2**62)
"""In a command, in the place of the time until its plan begins."""
WORD, CHANGE_SIZE = 8, 10  # bytes
LARGEST_NUMBER = 1e30
"""In a message from outside. Beyond it, the squares and products of a solve would overflow."""

_LARGEST_HALF = 65504.0
_LARGEST_SINGLE = 3.4028234663852886e38


def body_size(label: int, states: int, inputs: int, values: int, steps: int, bits: int) -> int:
    """The bytes between the header and the changed parameters, for a kind and its flags."""
    plan = steps * inputs * (2 if label & DERIVATIVE else 1)
    words, numbers = {
        PLAN: (states, plan),
        OWN_PLAN: (states, plan),
        MOTION: (states, inputs),
        PATH: (values, values * steps),
        REPORT: (1 + states, inputs),
        COMMAND: (1, plan),
    }[label & KINDS]
    return WORD * words + numbers * bits // 8


@compiled
def put_header(at: int, label: int, stamp: int, remaining: int) -> int:
    """`remaining` is the time until the sender leaves, which is written if it is flagged."""
    store_int(at, stamp << 8 | label)
    if not label & LEAVING:
        return at + WORD
    store_int(at + WORD, remaining)
    return at + 2 * WORD


@compiled
def stamp_of(packet: int) -> int:
    return head_of(packet) >> 8


@compiled
def kind_of(packet: int) -> int:
    return head_of(packet) & KINDS


@compiled
def has_flag(packet: int, flag: int) -> bool:
    return head_of(packet) & flag != 0


@compiled
def remaining_time(packet: int) -> int:
    return load_int(content_of(packet) + WORD)


@compiled
def body_of(packet: int) -> int:
    return content_of(packet) + (2 * WORD if has_flag(packet, LEAVING) else WORD)


@compiled
def to_half(value: float) -> int:
    """The bits of the nearest finite IEEE 754 number of 16 bits."""
    size = min(abs(value), _LARGEST_HALF)
    exponent = max(math.frexp(size)[1], -13) if size else -13
    # A fraction that rounds up to the next power of two carries into the exponent.
    bits = ((exponent + 13) << 10) + round(math.ldexp(size, 11 - exponent))
    return bits | 0x8000 if value < 0.0 else bits


@compiled
def from_half(bits: int) -> float:
    exponent, fraction = bits >> 10 & 31, bits & 1023
    size = math.ldexp(float(fraction + 1024 if exponent else fraction), max(exponent, 1) - 25)
    return -size if bits & 0x8000 else size


@compiled_loops
def _put_singles(at: int, values: Pointer, count: int) -> None:
    for i in range(count):
        store_single(at + 4 * i, min(max(values[i], -_LARGEST_SINGLE), _LARGEST_SINGLE))


@compiled_loops
def _get_singles(at: int, values: Pointer, count: int) -> None:
    for i in range(count):
        values[i] = load_single(at + 4 * i)


@compiled_apart
def put_numbers(at: int, values: Pointer, count: int, bits: int) -> int:
    if bits == 64:
        for i in range(count):
            store_double(at + 8 * i, values[i])
    elif bits == 32:
        _put_singles(at, values, count)
    else:
        for i in range(count):
            store_short(at + 2 * i, to_half(values[i]))
    return at + count * bits // 8


@compiled_apart
def get_numbers(at: int, values: Pointer, count: int, bits: int) -> int:
    if bits == 64:
        for i in range(count):
            values[i] = load_double(at + 8 * i)
    elif bits == 32:
        _get_singles(at, values, count)
    else:
        for i in range(count):
            values[i] = from_half(load_short(at + 2 * i))
    return at + count * bits // 8


@compiled
def put_change(at: int, parameter: int, value: float) -> int:
    store_short(at, parameter)
    store_double(at + 2, value)
    return at + CHANGE_SIZE


@compiled
def get_changes(at: int, end: int, parameters: Pointer) -> None:
    """The rest of a message: each parameter that is no longer as declared."""
    while at < end:
        parameters[load_short(at)] = load_double(at + 2)
        at += CHANGE_SIZE
