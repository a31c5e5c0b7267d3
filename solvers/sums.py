"""Constraints on a sum over agents: each block meets the sum of the others as one more path.

Agents that solve apart all answer the same excess at once, and would overshoot n-fold. So a
lone block among n agents plans as if all n changed their plans as it does. The true change
is the mean of those n imagined ones, which keeps a convex constraint. Exact constraints are
shared out to the same end by `multipliers.carry_over`.
"""

from solvers.native import Floats2, address_of, compiled, compiled_if_reached, pointer
from solvers.problem import Problem


@compiled
def _accumulate(target: Floats2, factor: float, path: Floats2, first: int, last: int) -> None:
    for row in range(first, last):
        for node in range(target.shape[1]):
            target[row, node] += factor * path[row, node]


@compiled
def _sum_without(problem: Problem, index: int) -> None:
    others, rows = problem.space.others, problem.space.others.shape[0]
    others[:] = 0.0
    _accumulate(others, 1.0, problem.space.total, 0, rows)
    _accumulate(others, -1.0, problem.blocks[index].path, 0, rows)


@compiled
def _crowd(problem: Problem) -> float:
    """Prepare the term, and return how many agents answer at once."""
    term = problem.space.term
    # The agents behind copies have the other shares of the barrier in their own problems.
    term.weight = 1.0 / problem.count if problem.kernels[problem.count - 1].is_copy else 1.0
    term.shift[:] = 0.0
    term.bounds = address_of(problem.multipliers.sums)
    is_alone = problem.count == 1 and problem.multipliers.sums.shape[0] == 0
    term.hessian_scale = 1.0 + problem.space.neighbour_count if is_alone else 1.0
    return term.hessian_scale


@compiled_if_reached
def couple_sums(problem: Problem, refresh: bool) -> None:
    space, crowd, shared = problem.space, _crowd(problem), problem.kernels[0].shared
    rows = space.total.shape[0]
    space.total[:] = 0.0
    for index in range(problem.count):
        _accumulate(space.total, 1.0, problem.blocks[index].path, 0, rows)
    for neighbour in range(space.neighbour_count):
        weight = space.neighbour_weights[neighbour]
        _accumulate(space.total, weight, space.neighbour_paths[neighbour], 0, rows)
    if refresh:
        space.anchor[:] = 0.0
        _accumulate(space.anchor, 1.0, problem.blocks[0].path, 0, shared)
    else:
        _accumulate(space.total, crowd - 1.0, problem.blocks[0].path, 0, shared)
        _accumulate(space.total, 1.0 - crowd, space.anchor, 0, shared)
    for index in range(problem.count):
        _sum_without(problem, index)
        block, others = problem.blocks[index], pointer(space.others, 0)
        space.sum_least = problem.kernels[index].couple_sum(block, others, space.term)
    problem.least = min(problem.least, space.sum_least)
    problem.coupling_cost += space.term.cost / crowd


@compiled_if_reached
def cross_sums(problem: Problem, moving: float) -> None:
    """Between the two sweeps of a product: how the blocks' variations act on each other.

    A moving product is the residual of the rate equation, which must hold the true Hessian,
    so there the crowd's scaling of the Hessian is taken out again.
    """
    space, crowd, rows = problem.space, _crowd(problem), problem.space.total.shape[0]
    rates = rows - problem.kernels[0].shared
    space.total[rates:] = 0.0
    for index in range(problem.count):
        factor = 1.0 - moving * (crowd - 1.0)
        _accumulate(space.total, factor, problem.blocks[index].path, rates, rows)
    for index in range(problem.count):
        _sum_without(problem, index)
        problem.kernels[index].cross_sum(
            problem.blocks[index], pointer(space.others, 0), space.term
        )
