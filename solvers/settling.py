"""Newton's method on the augmented Lagrangian, with updates of the multipliers in between.

Where constraints keep coming and going, each step ends at the next corner. The corners are then
rounded off, and sharpened again in stages, as in an interior-point method.
"""

import math

from solvers.continuation import INFEASIBLE, LAGGING, OK
from solvers.multipliers import best_length, remember_values, review, scatter, update
from solvers.native import compiled, compiled_apart, is_finite
from solvers.newton import SUFFICIENT_DECREASE, convexify, find_direction
from solvers.optimality import evaluate_step, factorise, linearise, relinearise
from solvers.problem import Problem
from solvers.tolerance import tolerance_at
from solvers.vectors import add_scaled, copy, dot

CONJUGATE_STEPS = 300
_TRIALS = 25
_INEXACT = 0.01  # the square of the share of an update that may be error of an unfinished minimum
_NUDGE = 300.0  # tolerances
_LEAST_DAMPING, _MOST_DAMPING = 0.25, 20.0
_SHORT_STEP, _SHORT_STEPS = 0.1, 2  # so many in a row of less than this length are a crawl
_SHARPENING = 0.1
_LAST_GAP = 1000.0  # squared tolerances of duality gap, from which the corners are made sharp


@compiled_apart
def search_line(problem: Problem, slope: float) -> float:
    """The length of the step. It leaves the new plan evaluated, or at 0 the old one linearised."""
    space, cost, length = problem.space, problem.cost, 1.0
    problem.barrier.curvature = problem.tuning.curvature
    remember_values(problem)
    for _ in range(_TRIALS):
        evaluate_step(problem, length, space.direction)
        if problem.cost <= cost + SUFFICIENT_DECREASE * length * slope + 1e-14 * abs(cost):
            copy(problem.plan, space.trial, space.trial.size)
            problem.corrections += 1
            return length
        best = best_length(problem, slope, length) if is_finite(problem.cost) else length
        length = max(best, 1e-3 * length) if best < 0.9 * length else 0.5 * length
    relinearise(problem, False)
    return 0.0


@compiled
def _nudge(problem: Problem, size: float) -> None:
    """Leave a saddle, as of two agents head-on, in a direction that is the agent's own."""
    noise, phase = problem.space.direction, 0.7
    for value in problem.blocks[0].state:
        phase = 1.7 * phase + value
    for i in range(noise.size):
        noise[i] = math.sin(phase * (i + 1) + i * i)
    scatter(problem, noise)
    add_scaled(problem.plan, size / math.sqrt(noise.size), noise)
    relinearise(problem, False)


@compiled
def allowed_square(problem: Problem) -> float:
    """The tolerance squared, in the units of `problem.cost`."""
    state = problem.multipliers
    effort = problem.effort + abs(state.cost - state.first_cost)
    problem.tolerance = tolerance_at(problem, state.cost, effort)
    return problem.tolerance**2 / problem.blocks[0].step


@compiled
def _damped_direction(problem: Problem, damping: float) -> float:
    """Find a direction by the exact Hessian, with at least this damping, or else by Gauss-Newton.

    Returns the damping that it took, which is above the most for Gauss-Newton, or −1 for none.
    """
    while damping <= _MOST_DAMPING and problem.barrier.curvature != 0.0:
        problem.barrier.convexification = damping
        if factorise(problem, 0.0) and find_direction(problem, CONJUGATE_STEPS):
            return damping
        damping = max(4.0 * damping, _LEAST_DAMPING)
    problem.barrier.convexification = 0.0
    return damping if convexify(problem) and find_direction(problem, CONJUGATE_STEPS) else -1.0


@compiled
def _smooth(problem: Problem, smoothing: float) -> None:
    problem.barrier.smoothing = smoothing
    relinearise(problem, False)


@compiled_apart
def settle(problem: Problem, relative_penalty: float, most_steps: int) -> int:
    """From a linearised plan, go to the constrained optimum. Returns OK, INFEASIBLE or LAGGING."""
    status, barrier = LAGGING, problem.barrier
    entries = max(problem.multipliers.count * problem.blocks[0].steps, 1)
    damping, widest, short_steps, may_nudge, is_sharper = 0.0, math.inf, 0, True, False
    for _ in range(most_steps):
        was_undamped, follows_path, is_sharper = damping == 0.0, is_sharper, False
        if follows_path:  # the Hessian from before leads to the sharper minimum; its own overshoots
            find_direction(problem, 0)
        else:
            damping = _damped_direction(problem, min(damping, _MOST_DAMPING))
        if damping < 0.0:
            break
        gain = -dot(problem.space.residual, problem.space.direction)
        missed, weighed, given_up = review(problem)
        allowed, duality_gap = allowed_square(problem), entries * barrier.smoothing
        is_crawling = short_steps >= _SHORT_STEPS and duality_gap == 0.0 and gain > 100.0 * allowed
        if is_crawling and widest > allowed:
            widest, short_steps = min(gain, widest), 0
            _smooth(problem, widest / entries)
            widest *= _SHARPENING  # or it could round off and sharpen the same corner for ever
            continue
        enough = _INEXACT * weighed * (missed > allowed)
        if duality_gap > 0.0:
            enough = _SHARPENING * duality_gap
        if gain > max(allowed, enough):
            length = search_line(problem, -gain)
            short_steps = short_steps + 1 if length < _SHORT_STEP else 0
            if length == 1.0:
                damping = 0.25 * damping if damping > _LEAST_DAMPING else 0.0
            if length > 0.0:
                linearise(problem)
                continue
            if not (
                is_finite(problem.cost) and (missed > allowed or duality_gap > 0.0 or follows_path)
            ):
                break
        if follows_path:
            continue
        if missed > allowed or duality_gap > 0.0:
            negligible = math.inf if duality_gap > 0.0 else allowed / problem.multipliers.count
            update(problem, relative_penalty, negligible)
            _smooth(problem, _SHARPENING * barrier.smoothing * (duality_gap > _LAST_GAP * allowed))
            short_steps, is_sharper = 0, problem.is_inverted and duality_gap > 0.0
        elif damping > 0.0 and not was_undamped:
            damping = 0.0  # a damped step may only seem small
        elif damping > 0.0 and may_nudge:
            may_nudge = False
            _nudge(problem, _NUDGE * math.sqrt(allowed))
        else:
            status = INFEASIBLE if given_up > allowed else OK
            break
    barrier.convexification = 0.0
    if barrier.smoothing > 0.0:
        _smooth(problem, 0.0)
    return status
