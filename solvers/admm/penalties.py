"""How ADMM's penalty ρ sets itself. The owner of a path sets it, and no rule has a unit.

Too small a ρ lets a constraint push the copy aside and never reach the owner. Too large a ρ makes
both ends cling to the last agreement, and then each delay of a message costs dearly.
"""

import math

from solvers.admm.consensus import End
from solvers.native import Floats1, Floats2, Pointer, compiled, compiled_apart, pointer
from solvers.newton import convexify
from solvers.optimality import evaluate, factorise, linearise, precondition
from solvers.problem import Problem
from solvers.rows import hessian_row
from solvers.vectors import add_scaled, copy, dot

_MEMORY = 0.8  # of the imbalance, from round to round
_BAND, _GAIN, _LARGEST_STEP = 0.7, 0.3, 0.7  # on the logarithms of imbalance and ρ
_LEAST, _LEAST_IF_CONSTRAINED, _MOST, _MOST_IF_CONCAVE = 0.03, 0.25, 100.0, 30.0  # times stiffness
_CONVEXITY = 4.0  # times the concavity
_LEAST_STAKE = 0.003


@compiled
def balance(end: End, row: int, primal_share: float, pace: float) -> None:
    """Raise ρ while the values differ more than the multipliers do, and else lower it."""
    share = end.imbalance[row] = _MEMORY * end.imbalance[row] + (1.0 - _MEMORY) * primal_share
    imbalance = 0.5 * math.log((share + 1e-9) / (1.0 - share + 1e-9))
    change = math.copysign(min(_GAIN * max(abs(imbalance) - _BAND, 0.0), _LARGEST_STEP), imbalance)
    end.penalty[row] = min(max(end.penalty[row] * math.exp(pace * change), 1e-30), 1e30)


@compiled
def anchor(end: End, stiffness: Floats1) -> None:
    """Keep ρ near the owner's stiffness, and high enough to keep the holder's problem convex."""
    least = _LEAST_IF_CONSTRAINED if end.is_constrained else _LEAST
    for row in end.rows:
        if stiffness[row] > 0.0:
            ratio = end.penalty[row] / stiffness[row] if end.is_anchored else 1.0
            convex = min(_CONVEXITY * end.concavity[row] / stiffness[row], _MOST_IF_CONCAVE)
            end.penalty[row] = max(min(max(ratio, least), _MOST), convex) * stiffness[row]
    end.is_anchored = True


@compiled_apart
def measure_stiffness(problem: Problem, out: Floats1) -> None:
    """For each shared value of a lone block, the curvature of its least cost as that value moves.

    It is taken two thirds along the horizon, where it is about the mean. 0 if no input moves it.
    """
    block, space, barrier = problem.blocks[0], problem.space, problem.barrier
    unpushed, node = space.spare[0], (2 * block.steps) // 3
    out[:], barrier.enforced, barrier.curvature = 0.0, 0.0, 0.0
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
        out[row] = 1.0 / compliance if 1e-100 < compliance < 1e100 else 0.0
    barrier.enforced = 1.0


@compiled
def _diagonal(problem: Problem, index: int, row: int) -> Pointer:
    """Of the couplings' Hessian at a copy."""
    shared, work = problem.kernels[index].shared, problem.blocks[index].work
    return pointer(work, hessian_row(shared, row, row) * work.shape[1])


@compiled
def measure_stake(problem: Problem, end: End) -> None:
    """How firmly the holder's terms grip its copy at or beside each node, as a share of ρ."""
    nodes = end.stake.shape[1]
    for row in end.rows:
        end.stake[row, :] = _LEAST_STAKE
        diagonal = _diagonal(problem, end.term.block, row)
        for node in range(nodes):
            grip = min(abs(diagonal[node] - end.term.weight[row, node]) / end.penalty[row], 1.0)
            for near in range(max(node - 1, 0), min(node + 2, nodes)):
                end.stake[row, near] = max(end.stake[row, near], grip)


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
