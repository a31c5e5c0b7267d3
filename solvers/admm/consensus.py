"""One end of ADMM's agreement on a path: the owner's own values, or a holder's copy of them.

Each end minimises its cost plus price·(x − centre) + ρ/2·(x − centre)², and tells the other its x
and its multiplier λ, the gradient of that term. It then moves centre and price towards the other's
x and −λ. That is the relaxed ADMM of Bastianello, Carli, Schenato and Todescato (arXiv:1901.09252),
whose z is ρ·centre − price. Nothing is summed up on both sides, so nothing can drift apart:
whatever was lost, and even if the ends' ρ differ, they come to rest only where the values agree and
the multipliers cancel.
"""

from typing import NamedTuple

import numpy as np

from solvers.graph import Consensus, new_consensus
from solvers.kernels import CompiledModel
from solvers.native import Floats1, Floats2, Ints1, Pointer, Struct, compiled, pointer

_RELAXATION = 0.8  # how far an end moves towards the other; plain ADMM has 0.5
_RIGID = 1e6  # times ρ
_NOISE = 1e-9  # a residual that is this share of the values is rounding
_SLOW_NODES = 4.0  # the first ones, which the inputs hardly move, say little about ρ
PRIMAL, DUAL, DISAGREEMENT, SIZE = range(4)
"""The largest residuals; both as one cost; and the multipliers as a cost."""


class Held(NamedTuple):
    """What the holder's terms make of the owner's path."""

    rows: Ints1
    has_constraints: bool
    has_dynamics: bool
    has_pairs: bool


class End(Struct):
    term: Consensus
    rows: Ints1  # the shared values that the two ends agree on
    nodes: Ints1  # of each shared value
    value: Floats2  # x and
    multiplier: Floats2  # λ of the last solve
    is_heard: Ints1  # 1 for each value on which the other end's offers count
    residuals: Floats2  # of each value, by the other end's last offer
    # See `solvers.admm.penalties`.
    is_fixed: bool
    is_constrained: bool
    needs_curvature: bool
    has_pairs: bool
    is_anchored: bool = False
    penalty: Floats1  # ρ of each value
    owner_penalty: Floats2  # that the holder asks for, on each value at each node
    imbalance: Floats1
    curvature: Floats1  # of the holder's least cost, and
    softness: Floats1  # 1 / that of the owner's, by which residuals count if ρ is fixed
    concavity: Floats1


def new_end(model: CompiledModel, steps: int, held: Held, penalty: float | None) -> End:
    """For block 0 until told otherwise. The model is the owner's, or its copy."""
    term, shared, adapts = new_consensus(0, model, steps), len(model.shared), penalty is None
    term.weight[:] = model.is_copy  # a value that nothing reads must still have a minimum
    return End(
        term=term,
        rows=held.rows,
        nodes=np.array([steps + (not needs) for needs in model.on_inputs[:shared]], np.int64),
        value=np.zeros_like(term.centre),
        multiplier=np.zeros_like(term.centre),
        is_heard=np.zeros(shared, np.int64),
        residuals=np.zeros((shared, SIZE + 1)),
        is_fixed=not adapts,
        is_constrained=held.has_constraints and adapts,
        needs_curvature=held.has_dynamics or not adapts,
        has_pairs=held.has_pairs,
        penalty=np.full(shared, penalty or 1.0),
        owner_penalty=np.full((shared, steps + 1), penalty or 1.0),
        imbalance=np.full(shared, 0.5),
        curvature=np.zeros(shared),
        softness=np.zeros(shared),
        concavity=np.zeros(shared),
    )


@compiled
def weigh(end: End, row: int) -> None:
    """Put the penalty into the agent's problem: ρ on a copy, and at most that on the owner."""
    end.term.weight[row, :] = end.penalty[row]
    for node in range(end.owner_penalty.shape[1] if end.term.block == 0 else 0):
        end.term.weight[row, node] = min(end.owner_penalty[row, node], end.penalty[row])


@compiled
def begin_at(end: End, path: Floats2) -> None:
    """With no agreement: the owner is free, and a copy is held to the path and keeps its last λ."""
    is_copy = end.term.block != 0
    for row in range(end.nodes.size):
        for node in range(path.shape[1]):
            end.term.centre[row, node] = end.value[row, node] = path[row, node]
            end.term.price[row, node] = 0.0
            end.multiplier[row, node] *= is_copy
    for row in end.rows:
        end.term.weight[row, :], end.is_heard[row] = _RIGID * is_copy * end.penalty[row], 0


@compiled
def note(end: End, path: Floats2) -> None:
    """Take x and λ from a solve. Not from a rigid copy, against which a constraint has any λ."""
    term = end.term
    for row in end.rows:
        for node in range(end.nodes[row] if end.is_heard[row] or term.block == 0 else 0):
            gap, end.value[row, node] = path[row, node] - term.centre[row, node], path[row, node]
            end.multiplier[row, node] = term.price[row, node] + term.weight[row, node] * gap


@compiled
def absorb(end: End, row: int, value: Pointer, multiplier: Pointer) -> float:
    """Move towards the other end's x and λ. Returns the primal residual's share of both."""
    term, penalty = end.term, end.penalty[row]
    primal = dual = primal_square = dual_square = disagreement = size = values = 0.0
    # A fixed ρ may be far from both Hessians, and would then hide one of the residuals.
    curvature, softness = end.curvature[row] * end.is_fixed, max(end.softness[row], 1.0 / penalty)
    for node in range(end.nodes[row]):
        mine, own = end.value[row, node], end.multiplier[row, node]
        gap, excess = value[node] - mine, multiplier[node] + own
        term.centre[row, node] = mine + _RELAXATION * gap
        term.price[row, node] = own - _RELAXATION * excess
        on_owner = min(end.owner_penalty[row, node], penalty)
        weight = min(node / _SLOW_NODES, 1.0) ** 2
        primal_square += weight * (on_owner * gap) ** 2
        dual_square += weight * excess * excess
        disagreement += max(on_owner, curvature) * gap * gap + softness * excess * excess
        size, values = size + softness * own * own, values + mine * mine
        primal, dual = max(primal, abs(gap)), max(dual, abs(excess))
    noise, found = _NOISE**2 * (penalty * values + size), end.residuals[row]
    found[PRIMAL], found[DUAL], found[SIZE] = primal, dual, size
    found[DISAGREEMENT], end.is_heard[row] = max(disagreement - noise, 0.0), 1
    noise = penalty * noise + 1e-290
    return (primal_square + noise) / (primal_square + dual_square + 2.0 * noise)


@compiled
def advance_path(values: Pointer, count: int, by: float, stride: int, goes_on: bool) -> None:
    """Move a path on by so many nodes. Past its ends it keeps its slope, or else its value."""
    if by == 0.0 or count < 2:
        return
    first, second = values[0], values[stride]
    before, last = values[(count - 2) * stride], values[(count - 1) * stride]
    for turn in range(count):
        node = turn if by > 0.0 else count - 1 - turn
        place = node + by
        if place >= count - 1:
            moved = last + (place - count + 1) * (last - before) * goes_on
        elif place <= 0.0:
            moved = first + place * (second - first) * goes_on
        else:
            here = values[int(place) * stride]
            moved = here + (place - int(place)) * (values[(int(place) + 1) * stride] - here)
        values[node * stride] = moved


@compiled
def advance_values(values: Pointer, count: int, by: float, goes_on: bool) -> None:
    """As `advance_path`, but a kink that a terminal term has made stays at the terminal node.

    Taken for a slope, it would grow with every move.
    """
    last = count - 1
    kink = values[last] - 2.0 * values[last - 1] + values[last - 2] if goes_on and last > 1 else 0.0
    values[last] -= kink
    advance_path(values, count, by, 1, goes_on)
    values[last] += kink


@compiled
def advance_terms(values: Pointer, count: int, by: float, beyond: float) -> None:
    """Move multipliers or penalties on by so many nodes, with this share of the last past the end.

    That of the terminal node stays: it belongs to the end of the horizon, whenever that is.
    """
    advance_path(values, count - 1, by, 1, False)
    for node in range(count - 1 if by > 0.0 else 0):
        values[node] *= min(max(count - 1 - by - node, beyond), 1.0)


@compiled
def advance(end: End, by: float, continued: Ints1) -> None:
    """Begin a sample."""
    width = end.value.shape[1]
    for row in end.rows:
        count, goes_on = end.nodes[row], continued[row] != 0
        for path in (end.term.centre, end.value):
            advance_values(pointer(path, row * width), count, by, goes_on)
        for multipliers in (end.term.price, end.multiplier):
            advance_terms(pointer(multipliers, row * width), count, by, 1.0)
