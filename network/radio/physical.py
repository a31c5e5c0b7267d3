"""The physical layer: received power, airtime and frame errors. Powers are in mW."""

import math
from collections.abc import Callable

from network import draws
from network.draws import normal, uniform
from network.radio.parameters import (
    BANDWIDTH,
    FRAME_ERROR_STEP,
    FRAME_ERRORS,
    FREQUENCY,
    PREAMBLE,
    SYMBOL,
    RadioParameters,
)
from solvers.native import Struct, compiled

_NEAREST = 3.0  # m
_BREAKPOINT = 78.5  # m
# Path loss in dB is an intercept plus a slope times log10 of the distance.
_FREE_SPACE = 46.4 + 20 * math.log10(FREQUENCY / 5)
_BEFORE_BREAKPOINT = 27 + 20 * math.log10(FREQUENCY)
_AFTER_BREAKPOINT = 7.56 + 2.7 * math.log10(FREQUENCY)
_PER_DECIBEL = math.log(10) / 10
_NEGLIGIBLE = 10.0  # dB under the noise
_NEXT_STREAM = 1 << 16


class Physical(Struct):
    seed: int
    power: float  # dBm
    exponent: float  # 0: WINNER+ B1
    shadowing: float
    nakagami: float
    # Held as a pointer, so that only a run with fading waits for it to compile.
    fading: Callable[[int, float, int, int, int], float]
    threshold: float
    noise: float
    bitrate: float
    header_bytes: int


def new_physical(radio: RadioParameters, seed: int) -> Physical:
    return Physical(
        seed=seed,
        power=radio.power,
        exponent=radio.path_loss_exponent or 0.0,
        shadowing=radio.shadowing,
        nakagami=radio.nakagami or 0.0,
        fading=_fading if radio.nakagami else _no_fading,
        threshold=10 ** (radio.sensing_threshold / 10),
        noise=10 ** (radio.noise / 10),
        bitrate=radio.bitrate,
        header_bytes=radio.header_bytes,
    )


def horizon(radio: RadioParameters) -> float:
    """The distance beyond which a frame is neither sensed nor adds to the interference."""
    spread = math.hypot(radio.shadowing, 3 / math.sqrt(radio.nakagami or math.inf))
    weakest = min(radio.noise - _NEGLIGIBLE, radio.sensing_threshold - 4 * spread)
    loss = radio.power - weakest
    if radio.path_loss_exponent:
        return max(_NEAREST, 10 ** ((loss - _FREE_SPACE) / (10 * radio.path_loss_exponent)))
    return max(_BREAKPOINT, 10 ** ((loss - _AFTER_BREAKPOINT) / 40))


@compiled
def _no_fading(seed: int, shape: float, sender: int, receiver: int, time: int) -> float:
    return 1.0


@compiled
def _fading(seed: int, shape: float, sender: int, receiver: int, time: int) -> float:
    """A gamma variate of mean 1, by Marsaglia and Tsang's rejection method."""
    stream, gain = draws.FADING, 1.0 / shape
    if shape < 1.0:
        gain *= uniform(seed, stream, sender, receiver, time) ** (1.0 / shape)
        shape += 1.0
    mode = shape - 1.0 / 3.0
    while True:
        stream += 2 * _NEXT_STREAM
        x = normal(seed, stream, sender, receiver, time)
        cube = (1.0 + x / math.sqrt(9.0 * mode)) ** 3
        test = math.log(uniform(seed, stream + _NEXT_STREAM, sender, receiver, time))
        if cube > 0.0 and test < 0.5 * x * x + mode * (1.0 - cube + math.log(cube)):
            return gain * mode * cube


@compiled
def received_power(
    physical: Physical, squared_distance: float, sender: int, receiver: int, time: int
) -> float:
    """Shadowing and fading are drawn anew for each frame and link."""
    decades = 0.5 * math.log10(max(squared_distance, _NEAREST**2))
    if physical.exponent > 0.0:
        loss = _FREE_SPACE + 10.0 * physical.exponent * decades
    elif squared_distance < _BREAKPOINT**2:
        loss = _BEFORE_BREAKPOINT + 22.7 * decades
    else:
        loss = _AFTER_BREAKPOINT + 40.0 * decades
    level = physical.power - max(loss, _FREE_SPACE + 20.0 * decades)
    if physical.shadowing > 0.0:
        level += physical.shadowing * normal(physical.seed, draws.SHADOWING, sender, receiver, time)
    gain = physical.fading(physical.seed, physical.nakagami, sender, receiver, time)
    return gain * math.exp(_PER_DECIBEL * level)


@compiled
def airtime(physical: Physical, size: int) -> int:
    bits_per_symbol = int(physical.bitrate * SYMBOL / 1000 + 0.5)
    bits = 8 * (size + physical.header_bytes)
    return PREAMBLE + SYMBOL * ((bits + bits_per_symbol - 1) // bits_per_symbol)


@compiled
def frame_error(physical: Physical, signal: float, interference: float) -> float:
    ratio = signal / (physical.noise + interference) * BANDWIDTH / physical.bitrate  # Eb/N0
    place = max(10.0 * math.log10(ratio) / FRAME_ERROR_STEP - 1.0, 0.0)
    if place >= len(FRAME_ERRORS) - 1:
        return FRAME_ERRORS[-1]
    below = int(place)
    return FRAME_ERRORS[below] + (place - below) * (FRAME_ERRORS[below + 1] - FRAME_ERRORS[below])
