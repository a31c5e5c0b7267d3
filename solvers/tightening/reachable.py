"""How far a bounded disturbance takes a linear system from its plan, and the feedback against it.

The deviation obeys ė = Ae + Bu + w with |w| ≤ `bound`, under u = Ke held for one period. An output
is a row that multiplies (e, u, the rate of u). Nothing here depends on the units.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from solvers.native import Floats1, Floats2

_PARTS = 4  # of a period
_SAFETY = 1.01  # for what those parts miss
_CHUNK, _TRIAL_PERIODS = 128, 2048
_SETTLED = 1.5  # a drift that grows by less in twice the time needs no feedback
_NEGLIGIBLE, _HUGE = 1e-6, 1e30


class Deviation(NamedTuple):
    a: Floats2
    b: Floats2
    bound: Floats1

    def held(self, seconds: float) -> tuple[Floats2, Floats2]:
        """The effect of the state, and of a held input, after that time."""
        states, inputs = self.b.shape
        whole = expm(seconds * np.block([[self.a, self.b], [np.zeros((inputs, states + inputs))]]))
        return whole[:states, :states], whole[:states, states:]

    def sharpest(self, outputs: Floats2, swings: Floats1, step: float, steps: int) -> Floats1:
        """The largest second derivative that inputs within ±`swings` give outputs in some steps."""
        turning, (carry, effect) = outputs @ self.a, self.held(step)
        total = abs(turning @ self.b) @ swings + abs(turning) @ self.bound
        for _ in range(steps):
            total, effect = total + abs(turning @ self.a @ effect) @ swings, carry @ effect
        return total

    def generators(self, seconds: float) -> Floats2:
        """What the disturbance adds in that time is these columns, each times −1 to 1."""
        weights = np.r_[0.5, np.ones(_PARTS - 1), 0.5] * seconds / _PARTS
        pushes, step = np.diag(self.bound)[:, self.bound > 0], expm(self.a * seconds / _PARTS)
        carried = itertools.accumulate(range(_PARTS), lambda part, _: step @ part, initial=pushes)
        return np.hstack([weight * part for weight, part in zip(weights, carried, strict=True)])


class Loop:
    def __init__(self, system: Deviation, period: float) -> None:
        self.system, self.period = system, period
        self._phases = [
            (*system.held(time), system.generators(time))
            for time in period * np.arange(1, _PARTS + 1) / _PARTS
        ]
        self._state, self._input, self._pushes = self._phases[-1]

    def growing(self, gain: Floats2, outputs: Floats2, periods: int) -> Floats2:
        """The radius of each output after 0, 1, ... periods (Richards and How)."""
        steps = np.vstack(list(self._increments(gain, outputs, periods)))[:periods]
        return _SAFETY * np.cumsum(np.vstack([0 * steps[0], steps]), axis=0).T.clip(max=_HUGE)

    def tube(self, gain: Floats2, outputs: Floats2, periods: int) -> Floats1:
        """The radius of each output at any time in so many periods (Trodden and Richards)."""
        states = len(self._state)
        on_states, others = outputs[:, :states], outputs[:, states:]
        rows = [np.hstack([on_states @ (a + b @ gain), others]) for a, b, _ in self._phases]
        total = np.zeros(len(outputs) * (1 + _PARTS))
        for chunk in self._increments(gain, np.vstack([outputs, *rows]), periods):
            total += (added := chunk.sum(axis=0))
            if (added <= _NEGLIGIBLE * total).all():
                break
        fresh = [abs(on_states @ pushes).sum(axis=1) for *_, pushes in self._phases]
        radii = total.reshape(1 + _PARTS, -1) + np.vstack([0 * fresh[0], *fresh])
        return _SAFETY * radii.max(axis=0).clip(max=_HUGE)

    def gains(self, horizon: float) -> Iterator[Floats2]:
        """Linear-quadratic regulators from the gentle to the deadbeat."""
        states = len(self._state)
        for span in sorted({max(horizon / parts, self.period) for parts in (1, 3, 9)}):
            drift = self.drift(span)
            weights = np.divide(1.0, drift**2, out=np.zeros(states), where=drift > 0)
            effects = weights @ self.system.held(span)[1] ** 2
            for input_weight in np.logspace(1, -5, 13) if effects.any() else ():
                input_weights = input_weight * np.where(effects > 0, effects, 1.0)
                yield self._regulator(np.diag(weights), np.diag(input_weights), 8 * horizon)

    def drift(self, seconds: float) -> Floats1:
        """The radius of each state after that time without feedback."""
        states, inputs = self._input.shape
        outputs, periods = np.eye(states, states + 2 * inputs), math.ceil(seconds / self.period)
        return self.growing(np.zeros((inputs, states)), outputs, periods)[:, -1]

    def _regulator(self, q: Floats2, r: Floats2, seconds: float) -> Floats2:
        """Over a finite time, by doubling, since not every state need be controllable."""
        a, b = self._state, self._input
        carry, effort, cost = a, b @ np.linalg.solve(r, b.T), q
        for _ in range(math.ceil(math.log2(seconds / self.period))):
            both = np.linalg.solve(np.eye(len(a)) + effort @ cost, np.hstack([carry, effort]))
            moved, spent = np.hsplit(both, 2)
            carry, effort, cost = (
                carry @ moved,
                effort + carry @ spent @ carry.T,
                cost + carry.T @ cost @ moved,
            )
        return -np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a).astype(float)

    def _increments(self, gain: Floats2, outputs: Floats2, periods: int) -> Iterator[Floats2]:
        """In chunks: what the disturbance of each earlier period adds to each output's radius."""
        on_states, on_inputs, on_rates = np.split(outputs, np.cumsum(self._input.shape), axis=1)
        now, rate = on_states + on_inputs @ gain, on_rates @ gain / self.period
        closed, carried = self._state + self._input @ gain, self._pushes[None]
        leap = closed
        while len(carried) < min(_CHUNK, periods):
            carried, leap = np.vstack([carried, leap @ carried]), leap @ leap
        last = 0 * carried[:1]
        for done in range(0, periods, len(carried)):
            changes = np.diff(carried, axis=0, prepend=last)
            added = abs(now @ carried + rate @ changes).sum(axis=2)[: periods - done]
            yield np.nan_to_num(added, nan=_HUGE, posinf=_HUGE)
            carried, last = leap @ carried, carried[-1:]


class Needs(NamedTuple):
    """What a choice of feedback is judged by."""

    limited: Floats2
    """Outputs, each divided by half the range that two limits leave it."""
    watched: Floats1
    """1 for each state that should stay near its plan."""


def best_gain(loop: Loop, needs: Needs, horizon: float, periods: int, is_tube: bool) -> Floats2:
    """It weighs the share of a limited range that is lost against that of the drift that stays."""
    drift, limits = loop.drift(horizon), len(needs.limited)
    watched = (needs.watched > 0) & (drift > 0)
    states = np.eye(len(drift), needs.limited.shape[1])[watched] / drift[watched, None]
    outputs, periods = np.vstack([needs.limited, states]), min(periods, _TRIAL_PERIODS)

    def harm(gain: Floats2) -> tuple[float, float]:
        if not np.isfinite(gain).all():
            return math.inf, math.inf
        radii = (
            loop.tube(gain, outputs, periods)
            if is_tube
            else loop.growing(gain, outputs, periods)[:, -1]
        )
        lost, stays = radii[:limits].max(initial=0.0), radii[limits:].sum() / max(watched.sum(), 1)
        return (lost, 0.0) if lost >= 1 else (0.0, lost / (1 - lost) + stays)

    gains = list(loop.gains(horizon))
    if not gains or (loop.drift(8 * horizon) <= _SETTLED * loop.drift(4 * horizon))[watched].all():
        gains.insert(0, np.zeros(loop.system.b.shape[::-1]))
    return min(gains, key=harm)
