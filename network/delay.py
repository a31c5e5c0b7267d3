"""Delays with a given mean and standard deviation that are never negative. Times are in ns."""

import math

from network import draws
from network.draws import normal, uniform
from solvers.native import Struct, compiled

_FIXED, _NORMAL, _LOG_NORMAL, _UNIFORM = range(4)
_LONGEST = 1e18


class Delay(Struct):
    """A distribution, and a share of messages held back so that later ones overtake them."""

    shape: int = _FIXED
    location: float = 0.0
    scale: float = 0.0
    reorder: float = 0.0
    reorder_delay: float = 0.0
    reorder_slots: float = 0.0  # a further delay, in the sender's intervals between messages


def distributed(name: str, mean: float, deviation: float) -> Delay:
    """The `normal`, `log-normal` or `uniform` delay with exactly this mean and deviation."""
    if deviation == 0:
        return Delay(location=mean)
    if mean <= 0:
        raise ValueError("delays that vary and are never negative have a mean above zero")
    if name == "normal":
        shift = _shift_before_clipping(deviation / mean)
        scale = mean / _clipped_moments(shift)[0]
        return Delay(shape=_NORMAL, location=shift * scale, scale=scale)
    if name == "log-normal":
        variance = math.log1p((deviation / mean) ** 2)
        location = math.log(mean) - variance / 2
        return Delay(shape=_LOG_NORMAL, location=location, scale=math.sqrt(variance))
    half_width = math.sqrt(3) * deviation
    if name != "uniform" or half_width > mean * (1 + 1e-9):
        raise ValueError(f"no {name} delay has this mean and deviation and is never negative")
    return Delay(shape=_UNIFORM, location=mean - half_width, scale=2 * half_width)


def share_clipped(mean: float, deviation: float) -> float:
    """The share of `normal` delays that are exactly zero."""
    return _normal_below(-_shift_before_clipping(deviation / mean))


def _normal_below(x: float) -> float:
    return math.erfc(-x / math.sqrt(2)) / 2


def _clipped_moments(shift: float) -> tuple[float, float]:
    """Mean and mean square of max(0, shift + Z), for a standard normal Z."""
    density, share = math.exp(-shift * shift / 2) / math.sqrt(2 * math.pi), _normal_below(shift)
    return shift * share + density, (shift * shift + 1) * share + shift * density


def _shift_before_clipping(variation: float) -> float:
    """The shift for which max(0, shift + Z) has this ratio of deviation to mean."""
    low, high = -20.0, 8.0
    if variation <= 1 / high:
        return 1 / variation
    for _ in range(60):
        middle = (low + high) / 2
        mean, square = _clipped_moments(middle)
        low, high = (middle, high) if square > (1 + variation**2) * mean**2 else (low, middle)
    return low


@compiled
def is_steady(delay: Delay) -> bool:
    return delay.shape == _FIXED and delay.reorder == 0.0


@compiled
def draw_delay(
    delay: Delay, seed: int, copy: int, sender: int, receiver: int, key: int, slot_time: int
) -> int:
    """The delay of a message (copy 0) or of its duplicate (copy 1)."""
    value, streams = delay.location, copy * draws.SECOND_COPY
    if delay.shape == _UNIFORM:
        value += delay.scale * uniform(seed, streams + draws.DELAY, sender, receiver, key)
    elif delay.shape != _FIXED:
        value += delay.scale * normal(seed, streams + draws.DELAY, sender, receiver, key)
        if delay.shape == _LOG_NORMAL:
            value = math.exp(value)
    value = max(value, 0.0)
    held = delay.reorder
    if held > 0.0 and uniform(seed, streams + draws.REORDER, sender, receiver, key) < held:
        value += delay.reorder_delay + delay.reorder_slots * slot_time
    return int(min(value, _LONGEST) + 0.5)
