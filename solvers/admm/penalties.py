"""How ADMM's penalty ρ sets itself. No rule has a unit.

An end's penalty stands in for the other end, so it follows that one's Hessian. A copy has the ρ
that its owner sets, and resists as the owner would. The owner bears only the holder's Hessian in
the copy, up to ρ. Any more would tie it to its own old plan, which a late offer only echoes.
"""

import math

from solvers.admm.consensus import End
from solvers.native import Floats1, Floats2, Pointer, compiled, compiled_apart, pointer
from solvers.newton import convexify
from solvers.optimality import evaluate, factorise, linearise, multiply, precondition
from solvers.problem import Problem
from solvers.rows import hessian_row
from solvers.vectors import add_scaled, copy, dot

ALONE, WITH_COPIES = range(2)
"""The owner's Hessians: as its inputs move a value, and where none does, as its partners can."""
UNMOVED = 1e100
"""The Hessian in a value that nothing moves."""

_LARGEST = 1e30
_MEMORY = 0.8  # of the imbalance, from round to round
_BAND, _GAIN, _LARGEST_STEP = 0.7, 0.3, 0.7  # on the logarithms of imbalance and ρ
_LEAST, _MOST, _MOST_IF_CONCAVE = 0.03, 100.0, 30.0  # times the owner's Hessian
_IMMOVABLE = 1e6  # times the holder's Hessian; a larger ρ would only add rounding to λ
_CONVEXITY = 4.0  # times the concavity
_LEAST_SHARE_IF_CONCAVE = 0.003  # else the owner's plan hops between local optima


@compiled
def balance(end: End, row: int, primal_share: float) -> None:
    """Raise ρ while the values differ more than the multipliers do, and else lower it."""
    share = end.imbalance[row] = _MEMORY * end.imbalance[row] + (1.0 - _MEMORY) * primal_share
    imbalance = 0.5 * math.log((share + 1e-9) / (1.0 - share + 1e-9))
    change = math.copysign(min(_GAIN * max(abs(imbalance) - _BAND, 0.0), _LARGEST_STEP), imbalance)
    end.penalty[row] = min(max(end.penalty[row] * math.exp(change), 1.0 / _LARGEST), _LARGEST)


@compiled
def anchor(end: End, hessians: Floats2) -> None:
    """Keep ρ near the owner's Hessian, and high enough to keep the holder's problem convex."""
    for row in end.rows:
        hessian, penalty = hessians[ALONE, row], end.penalty[row]
        if end.is_fixed:
            end.softness[row] = 1.0 / (_LEAST * hessian)
        elif hessian < UNMOVED:
            ratio = penalty / hessian if end.is_anchored else 1.0
            convex = min(_CONVEXITY * end.concavity[row] / hessian, _MOST_IF_CONCAVE)
            end.penalty[row] = max(min(max(ratio, _LEAST), _MOST), convex) * hessian
        elif hessians[WITH_COPIES, row] > 0.0:
            most = hessians[WITH_COPIES, row]
            least = min(_LEAST * most, _IMMOVABLE * end.curvature[row], _LARGEST)
            end.penalty[row] = min(max(penalty, least), most)
    end.is_anchored = True


@compiled_apart
def measure_own_hessians(problem: Problem, out: Floats1) -> None:
    """For each shared value of block 0, the Hessian of the least cost in that value."""
    block, space, barrier = problem.blocks[0], problem.space, problem.barrier
    unpushed, node = space.spare[0], (2 * block.steps) // 3  # where it is about the mean
    out[:], barrier.enforced, barrier.curvature = UNMOVED, 0.0, 0.0
    evaluate(problem, problem.plan, True)
    linearise(problem)
    copy(unpushed, space.residual, unpushed.size)
    is_convex = unpushed.size > 0 and convexify(problem)
    for row in range(out.size if is_convex else 0):
        evaluate(problem, problem.plan, False)
        block.work[row, node] += 1.0  # see `solvers.rows`
        linearise(problem)
        add_scaled(space.residual, -1.0, unpushed)
        factorise(problem, problem.damping)
        precondition(problem, space.residual, space.direction)
        compliance = dot(space.residual, space.direction)
        out[row] = 1.0 / compliance if 1.0 / UNMOVED < compliance < UNMOVED else UNMOVED
    barrier.enforced = 1.0


@compiled
def _diagonal(problem: Problem, index: int, row: int) -> Pointer:
    """Of the couplings' Hessian at a copy."""
    shared, work = problem.kernels[index].shared, problem.blocks[index].work
    return pointer(work, hessian_row(shared, row, row) * work.shape[1])


@compiled_apart
def measure_curvature(problem: Problem, end: End) -> None:
    """Of the holder's least cost, as each value of a copy moves at all nodes together.

    That is a row sum of the Hessian's Schur complement. The problem must be factorised.
    """
    space, index = problem.space, end.term.block
    direction, image, answer = space.spare[0], space.spare[1], space.spare[2]
    first, shared = problem.offsets[index], end.nodes.size
    for row in end.rows:
        direction[:] = 0.0
        for node in range(end.nodes[row]):
            direction[first + node * shared + row] = 1.0
        multiply(problem, direction, 0.0, image)
        precondition(problem, image, answer)
        for i in range(problem.offsets[1]):
            direction[i] = -answer[i]
        multiply(problem, direction, 0.0, image)
        most = 0.0
        for node in range(end.nodes[row]):
            most = max(most, abs(image[first + node * shared + row] - end.term.weight[row, node]))
        end.curvature[row] = most


@compiled
def ask_penalty(problem: Problem, end: End) -> None:
    """Set the owner's penalty from the holder's Hessian in its copy, at each node."""
    nodes, asked = end.owner_penalty.shape[1], end.owner_penalty
    beside = int(end.is_constrained)  # where a constraint may bind next
    for row in end.rows:
        is_concave = end.has_pairs or end.concavity[row] > 0.0  # as keep-out regions are
        least = end.penalty[row] * (_LEAST_SHARE_IF_CONCAVE if is_concave else 0.0)
        asked[row, :] = max(end.curvature[row], least)
        asked[row, nodes - 1] = least  # a value drives nothing from the last node
        diagonal = _diagonal(problem, end.term.block, row)
        for node in range(nodes):
            hessian = abs(diagonal[node] - end.term.weight[row, node])
            for near in range(max(node - beside, 0), min(node + 1 + beside, nodes)):
                asked[row, near] = max(asked[row, near], hessian)


@compiled_apart
def measure_concavity(problem: Problem, out: Floats2) -> None:
    """For each copy and value, the most by which the exact Hessian falls below Gauss-Newton's."""
    before = problem.space.spare[0]
    for curvature in (0.0, 1.0):
        problem.barrier.curvature = curvature
        evaluate(problem, problem.plan, False)
        for index in range(1, problem.count):
            nodes, at = problem.blocks[index].steps + 1, problem.offsets[index]
            for row in range(problem.kernels[index].shared):
                diagonal, most = _diagonal(problem, index, row), 0.0
                # Early nodes may be past helping, and their multipliers then grow with ρ.
                for node in range((nodes + 3) // 4, nodes):
                    most = max(most, before[at + row * nodes + node] - diagonal[node])
                    before[at + row * nodes + node] = diagonal[node]
                out[index, row] = most
