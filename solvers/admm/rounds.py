"""An agent's own solve in one round of ADMM, where only its consensus terms have changed.

It always takes a Newton step, however small: a plan that stood still within a tolerance would
look infinitely stiff to the partners. It takes more only while the cost proves not to be quadratic.
"""

import math
from collections.abc import Callable, Iterable

from solvers.continuation import INFEASIBLE, LAGGING, OK, is_held
from solvers.exact import prepare
from solvers.kernels import CompiledModel, needs_multipliers
from solvers.multipliers import review, update
from solvers.native import Struct, compiled, compiled_apart
from solvers.newton import newton_direction
from solvers.optimality import evaluate, linearise, relinearise
from solvers.problem import Problem
from solvers.settling import CONJUGATE_STEPS, allowed_square, search_line
from solvers.tolerance import set_tolerance
from solvers.vectors import add_scaled, dot

_RELATIVE_PENALTY = 100.0  # penalty × compliance, for a solve that is spread over rounds
_SURPRISE = 0.05  # the share by which a step's gain may differ from what Newton's model promised
_ROUNDING = 1e-12


class RoundMethod(Struct):
    solve: Callable[[Problem, bool], int]
    """(whether the problem must be stated anew, as at a new sample): the status."""


def round_method_for(models: Iterable[CompiledModel]) -> RoundMethod:
    return RoundMethod(solve=_solve_exactly if needs_multipliers(models) else _solve_with_barriers)


@compiled_apart
def _descend(problem: Problem) -> bool:
    """From a linearised plan. Leaves the plan evaluated. False if the steps ran out."""
    space, allowed = problem.space, problem.tolerance**2 / problem.blocks[0].step
    for taken in range(max(problem.tuning.correctors, 1)):
        if taken:
            linearise(problem)
        if not newton_direction(problem, CONJUGATE_STEPS):
            return False
        slope, cost = dot(space.residual, space.direction), problem.cost
        if -slope <= _ROUNDING * abs(cost):  # too small for the cost to tell
            add_scaled(problem.plan, 1.0, space.direction)
            evaluate(problem, problem.plan, False)
            return True
        if not search_line(problem, slope):
            return -slope <= allowed
        if -slope <= allowed or abs(2.0 * (problem.cost - cost) - slope) <= -_SURPRISE * slope:
            return True
    return False


@compiled
def _solve_with_barriers(problem: Problem, is_new: bool) -> int:
    problem.barrier.floor = problem.tuning.floor
    relinearise(problem, is_new)
    if is_new:
        set_tolerance(problem)
    return OK if _descend(problem) else LAGGING


@compiled
def _solve_exactly(problem: Problem, is_new: bool) -> int:
    """The constraints' multipliers are updated once, and the next round goes on from them."""
    problem.barrier.floor = problem.tuning.floor
    if is_new:
        prepare(problem, _RELATIVE_PENALTY, is_held(problem))
        allowed_square(problem)
    else:
        relinearise(problem, False)
    is_settled = _descend(problem)
    missed, _, given_up = review(problem)
    allowed = allowed_square(problem)
    if missed > 0.0:
        update(problem, _RELATIVE_PENALTY, math.inf)
    return INFEASIBLE if given_up > allowed else OK if is_settled else LAGGING
