"""Moving a system to a given time, in steps that keep its error small."""

import math

from solvers.native import compiled, compiled_apart, compiled_if_reached, is_finite
from vehicles.plant import begin_piece, follow_script
from vehicles.steps import explicit_step, stiff_step
from vehicles.systems import (
    DISCRETE,
    END_SLOPE,
    ERROR,
    FINE,
    FIRST,
    INTEGRATED,
    LAST,
    LONGER,
    MEAN,
    PROBE,
    SCRIPTED,
    SLOPE,
    System,
    rates,
    row,
)
from vehicles.tracks import SECOND, shape

# A step may be wrong by these shares of a state's change in it, of its size, and of its range.
_OF_CHANGE, _OF_SIZE, _OF_RANGE = 1e-5, 1e-7, 1e-11
_ROUNDING, _NEGLIGIBLE = 1e-13, 1e-12
_ACROSS_JUMPS = 0.002  # of the longest step: the length of one in which the derivative jumps
_PATIENCE = 32  # explicit steps, after which stiffness and jumps are looked for
_MOST_STEPS = 10_000_000  # for each longest step
_SHORTEST = 1e-18  # seconds


@compiled
def _worst_error(system: System, h: float) -> tuple[float, int]:
    """The largest error of the step as a share of what is allowed, and in which state."""
    error, mean = row(system, ERROR), row(system, MEAN)
    first, last = row(system, FIRST), row(system, LAST)
    worst, where = 0.0, 0
    for i in range(system.state.size):
        size, extent = abs(system.state[i]), system.extents[1, i]
        change = h * max(abs(mean[i]), min(abs(first[i]), abs(last[i])))
        allowed = _OF_CHANGE * change + _OF_SIZE * min(size, extent) + _OF_RANGE * extent
        share = abs(error[i]) / (allowed + _ROUNDING * size + _NEGLIGIBLE)
        if not (is_finite(share) and is_finite(system.state[i] + h * mean[i])):
            return math.inf, i
        if share > worst:
            worst, where = share, i
    return worst, where


@compiled
def _accept(system: System, done: float, h: float) -> None:
    mean, first, last = row(system, MEAN), row(system, FIRST), row(system, LAST)
    for member in range(system.count):
        plant, at = system.plants[member], system.offsets[member]
        if plant.present:
            piece = begin_piece(plant, (system.time - plant.track.origin) / SECOND + done, h)
            for i in range(plant.state.size):
                shape(piece, h, i, plant.state[i], h * mean[at + i], first[at + i], last[at + i])
    slope, end_slope, extents = row(system, SLOPE), row(system, END_SLOPE), system.extents
    for i in range(system.state.size):
        system.state[i] += h * mean[i]
        slope[i] = end_slope[i]
        extents[1, i] = max(extents[1, i], abs(system.state[i] - extents[0, i]))


@compiled_if_reached
def _cross_jump(system: System, seconds: float, h: float) -> bool:
    """Take a step that may stand if the derivative jumps within it, as dry friction makes it.

    A step five times as long has 625 times the error if all is smooth, and else about 5.
    """
    error, longer = row(system, ERROR), row(system, LONGER)
    explicit_step(system, seconds, 5.0 * h)
    for i in range(system.state.size):
        longer[i] = error[i]
    explicit_step(system, seconds, h)
    worst, where = _worst_error(system, h)
    return worst <= 1.0 or (is_finite(worst) and abs(longer[where]) < 50.0 * abs(error[where]))


@compiled
def _integrate(system: System, duration: float) -> int:
    """Returns a state that could not be followed, or `FINE`."""
    began, size, probe = system.time / SECOND, system.state.size, row(system, PROBE)
    for i in range(size):
        probe[i] = system.state[i]
    rates(system, began, SLOPE)
    # A stiff step costs about as much as this many explicit ones.
    dear = 2.0 + size / 5 + size * size / 150 if size <= system.scratch.pivots.size else math.inf
    across = system.longest * _ACROSS_JUMPS
    done, stiff_length, suspects_jump, where = 0.0, 0.0, False, 0
    for attempt in range(1, int(_MOST_STEPS * max(duration / system.longest, 1.0))):
        left = duration - done
        if attempt % _PATIENCE == 0 and not stiff_length:
            suspects_jump = True
            stiff_length = 4 * dear * system.step if left > 8 * dear * system.step else 0.0
        is_crossing = suspects_jump and not stiff_length and system.step < across
        wanted = across if is_crossing else min(stiff_length or system.step, system.longest)
        parts = max(1.0, math.ceil(min(left / wanted, 1e18) - 1e-9))
        h = left / parts
        if is_crossing:
            is_good = suspects_jump = _cross_jump(system, began + done, h)
            system.step = 2 * across if is_good else system.step
        else:
            if stiff_length:
                stiff_step(system, began + done, h)
            else:
                explicit_step(system, began + done, h)
            error, where = _worst_error(system, h)
            is_good, factor = (
                error <= 1.0,
                max(0.85 / error ** (1 / 3), 0.2) if error > 0.005 else 5.0,
            )
            if stiff_length:
                stiff_length = factor * h if factor * h > dear * system.step else 0.0
            else:
                system.step = factor * h if factor < 1.0 else max(factor * h, wanted)
        if is_good:
            _accept(system, done, h)
            if parts == 1.0:
                return FINE
            done += h
        if system.step < _SHORTEST + 1e-16 * done:
            break
    return where


@compiled_if_reached
def _follow_map(system: System, now: int) -> int:
    """The state stands until the next sample time, and then follows the input of the last one."""
    period, size = system.plants[0].sample_time, system.state.size
    probe, slope, span = row(system, PROBE), row(system, SLOPE), (now - system.time) / SECOND
    if system.time % period == 0:
        for i in range(size):
            probe[i] = system.state[i]
        rates(system, system.time / SECOND, SLOPE)
        for i in range(size):
            system.pending[i] = slope[i] * period / SECOND
            if not is_finite(system.state[i] + system.pending[i]):
                return i
    for member in range(system.count):
        plant = system.plants[member]
        if plant.present:
            piece = begin_piece(plant, (system.time - plant.track.origin) / SECOND, span)
            for i in range(plant.state.size):
                shape(piece, span, i, plant.state[i], 0.0, 0.0, 0.0)
    for i in range(size if now % period == 0 else 0):
        system.state[i] += system.pending[i]
    return FINE


@compiled_apart
def _move(system: System, now: int) -> None:
    if system.kind == INTEGRATED or system.kind == DISCRETE:
        span = (now - system.time) / SECOND
        state = _follow_map(system, now) if system.kind == DISCRETE else _integrate(system, span)
        for member in range(system.count):
            if system.offsets[member] <= state:
                system.failed = member
    elif system.kind == SCRIPTED:
        follow_script(system.plants[0], system.time, now)
    elif not system.advance_outside(now):
        system.failed = 0
    system.time = now


@compiled
def advance(system: System, now: int) -> None:
    """Bring the state to `now`. One that has `failed` keeps its last sound state."""
    if now > system.time and system.failed == FINE:
        _move(system, now)
