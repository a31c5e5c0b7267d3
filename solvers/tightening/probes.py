"""A model's equations as plain functions of one vector, and what shape those have."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.blocks import Block, Dynamics
from solvers.interactions import Interaction
from solvers.native import Floats1, Floats2, compiled, pointer
from solvers.tightening.structures import Member

FLOW, OUTPUTS, BOUNDS, PAIRS, SUMS = range(5)
_STEP = 1e-3  # of a variable's size
_LINES, _SIZES = 8, (0.1, 1.0, 10.0)
_ROUNDING = 1e-9


@compiled
def _of_model(
    kind: int,
    dynamics: Dynamics,
    member: Member,
    block: Block,
    points: Floats2,
    second: int,
    out: Floats2,
) -> None:
    for row in range(len(points)):
        first, rest = pointer(points[row], 0), pointer(points[row], second)
        result = pointer(out[row], 0)
        if kind == FLOW:
            dynamics.flow(block, first, rest, result)
        elif kind == OUTPUTS:
            member.measures.outputs(block, first, rest, result)
        elif kind == BOUNDS:
            member.bound_values(block, first, result)
        elif kind == PAIRS:
            member.measures.pair_margins(block, first, rest, result)
        else:
            member.measures.sum_margins(block, first, rest, result)


@compiled
def _of_coupling(interaction: Interaction, points: Floats2, second: int, out: Floats2) -> None:
    for row in range(len(points)):
        mine, theirs = pointer(points[row], 0), pointer(points[row], second)
        interaction.assess(interaction.binding, 0.0, mine, theirs, pointer(out[row], 0))


class Function(NamedTuple):
    fill: Callable[[Floats2, Floats2], None]
    """(points, out), with a row for each."""
    start: Floats1
    rows: int
    stride: int

    def at(self, points: np.ndarray) -> np.ndarray:
        """Of one point, or of any array of them."""
        flat = np.ascontiguousarray(points.reshape(-1, len(self.start)), float)
        self.fill(flat, out := np.zeros((len(flat), self.rows * self.stride)))
        return out[:, :: self.stride].reshape(*points.shape[:-1], self.rows)

    def slopes(self, point: Floats1 | None = None) -> Floats2:
        point = self.start if point is None else point
        steps = _STEP * np.maximum(abs(point), 1.0)
        above, below = self.at(point + np.array([np.diag(steps), -np.diag(steps)]))
        with np.errstate(invalid="ignore"):
            return np.nan_to_num((above - below).T / (2 * steps), posinf=0.0, neginf=0.0)

    def uses(self) -> np.ndarray:
        """Whether each row depends on each variable, at the start or some way off."""
        others = (line[0] for line in self._lines()[:: _LINES // 2])
        return np.any([self.slopes(point) != 0 for point in (self.start, *others)], axis=0)

    def shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether each row is linear, and whether it is convex or a concave quadratic."""
        values = self.at(self._lines())
        noise = _ROUNDING * abs(values).max(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            second, third = np.diff(values, 2, axis=1), np.diff(values, 3, axis=1)
        convex, concave, quadratic = (
            holds.all(axis=(0, 1))
            for holds in (second >= -noise, second <= noise, abs(third) <= noise)
        )
        return convex & concave, convex | (concave & quadratic)

    def _lines(self) -> np.ndarray:
        """Four evenly spaced points on each of some random lines near the start."""
        shape = 2, _LINES * len(_SIZES), 1, len(self.start)
        scale = np.repeat(_SIZES, _LINES)[:, None, None] * np.maximum(abs(self.start), 1.0)
        offset, direction = np.random.default_rng(0).normal(size=shape) * scale
        return self.start + offset + np.linspace(-1, 1, 4)[:, None] * direction


def of_model(
    kind: int, dynamics: Dynamics, member: Member, block: Block, start: Floats1, rows: int
) -> Function:
    """Of (states, inputs, their rates), or for pairs and sums of two agents' outputs."""
    is_joint = kind in (PAIRS, SUMS)
    second = len(start) // 2 if is_joint else dynamics.states

    def fill(points: Floats2, out: Floats2) -> None:
        _of_model.unchecked(kind, dynamics, member, block, points, second, out)

    return Function(fill, start, rows, 1 + is_joint)  # those also give each margin's scale


def of_coupling(interaction: Interaction, mine: Floats1, theirs: Floats1) -> Function:
    def fill(points: Floats2, out: Floats2) -> None:
        _of_coupling.unchecked(interaction, points, len(mine), out)

    return Function(fill, np.concatenate([mine, theirs]), interaction.constraints, 2)
