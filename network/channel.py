"""The interface for a channel of one's own."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Protocol

from network import draws
from network.delivery import Exchange
from network.statistics import DELIVERED, LOST
from solvers.native import Floats1

_LONGEST_DELAY = 1e9  # s: what the integer clock can still add up


@dataclass(frozen=True, slots=True)
class Transmission:
    """One message on one directed link. Stations are numbered from 1, as agents are.

    `time` is the send time in seconds, `size` is in bytes and lengths are in metres.
    Each call of `random` gives a fresh uniform number that depends only on the seed, the link,
    the message's slot and number, and the calls before it for this transmission.
    """

    sender: int
    receiver: int
    time: float
    size: int
    distance: float
    sender_position: Floats1
    receiver_position: Floats1
    random: Callable[[], float]


class Channel(Protocol):
    def delay(self, transmission: Transmission) -> float | None:
        """The seconds that this transmission takes, or None if it is lost."""


def checked_delay(channel: Channel, transmission: Transmission) -> float | None:
    """The channel's answer, once it is known to be a delay or a loss."""
    delay = channel.delay(transmission)
    if delay is None:
        return None
    if isinstance(delay, Real) and type(delay) is not bool and 0 <= delay <= _LONGEST_DELAY:
        return float(delay)
    raise ValueError(
        f"{type(channel).__name__}.delay returned {delay!r} at {transmission.time:g} s; "
        "it must return seconds (finite, not negative), or None for a loss"
    )


def consult(channel: Channel, exchange: Exchange) -> None:
    """Ask the channel about each receiver of the fan-out that has not lost the message yet."""
    fanout, positions = exchange.fanout, exchange.near.positions
    sender, sent, names = fanout.sender, fanout.sent, exchange.draw_keys
    for i, receiver in enumerate(fanout.receivers[: fanout.count].tolist()):
        if fanout.causes[i] != DELIVERED:
            continue
        here, there = positions[sender].copy(), positions[receiver].copy()
        random = _numbers(exchange.seed, names[sender], names[receiver], int(fanout.keys[i]))
        distance = math.dist(here, there)
        transmission = Transmission(
            sender + 1, receiver + 1, sent / 1e9, fanout.size, distance, here, there, random
        )
        if (delay := checked_delay(channel, transmission)) is None:
            fanout.causes[i] = LOST
        else:
            fanout.times[i] += round(delay * 1e9)


def _numbers(seed: int, sender: int, receiver: int, key: int) -> Callable[[], float]:
    stream = draws.USER

    def random() -> float:
        nonlocal stream
        stream -= 1 << 16  # negative streams belong to no one else
        return draws.uniform.unchecked(seed, stream, sender, receiver, key)

    return random
