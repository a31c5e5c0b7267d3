"""An exact constraint at one node, and its term in the augmented Lagrangian.

With the multiplier λ and the penalty ρ, C ≥ 0 costs (max(0, λ − ρC)² − λ²) / 2ρ. That is
Rockafellar's form: its slope is continuous, and with the right λ its minimum is the exact one.
With a smoothing μ, the slack s in C − s = 0 has the barrier −μ log s, which rounds off the corner.
"""

import math

import numpy as np

from solvers.blocks import Barrier
from solvers.native import Floats3, Pointer, compiled

VALUE, MULTIPLIER, PENALTY, ALLOWANCE, BEFORE, COMPLIANCE, BOOST, MISS = range(8)
"""C, λ and ρ; the part of C that is a margin or left to others; and what `multipliers` keeps."""
FIELDS = 8

INEQUALITY, INPUT_LIMIT, EQUALITY = range(3)
"""The kinds. A limit on an input holds even where the others cannot."""


def new_bounds(constraints: int, width: int) -> Floats3:
    return np.zeros((constraints, width, FIELDS))


@compiled
def force_at(pull: float, penalty: float, smoothing: float) -> tuple[float, float]:
    """The force max(0, pull) and its slope in −C, for pull = λ − ρC."""
    if smoothing * penalty == 0.0:
        return (0.0, 0.0) if pull <= 0.0 else (pull, penalty)
    root = math.sqrt(pull * pull + 4.0 * smoothing * penalty)
    force = 0.5 * (pull + root) if pull > 0.0 else 2.0 * smoothing * penalty / (root - pull)
    return force, penalty * force / root


@compiled
def term_at(
    value: float, multiplier: float, penalty: float, smoothing: float, is_equality: bool
) -> tuple[float, float, float]:
    """The term, its force and its curvature."""
    pull = multiplier - penalty * value
    force, bend = (pull, penalty) if is_equality else force_at(pull, penalty, smoothing)
    if force == pull:
        cost = -0.5 * value * (multiplier + force)
    else:
        cost = 0.5 * (force - multiplier) * (force + multiplier) / penalty
    if smoothing * penalty > 0.0 and not is_equality:
        cost += smoothing * math.log(force)
    return cost, force, bend


@compiled
def bound_terms(
    bounds: Pointer, at: int, value: float, barrier: Barrier, is_equality: bool
) -> tuple[float, float, float]:
    """Note C in the entry that begins at `at`, and give the term with its two derivatives."""
    bounds[at + VALUE] = value
    multiplier, penalty = bounds[at + MULTIPLIER], barrier.enforced * bounds[at + PENALTY]
    if penalty == 0.0:
        return 0.0, 0.0, 0.0
    value -= bounds[at + ALLOWANCE]
    cost, force, bend = term_at(value, multiplier, penalty, barrier.smoothing, is_equality)
    return cost, -force, bend
