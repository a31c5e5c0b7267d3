"""Newton's method on the cost, globalised: for the start, for correctors and for recovery."""

from solvers.native import compiled, compiled_apart, is_finite, pointer
from solvers.optimality import (
    evaluate,
    evaluate_step,
    factorise,
    linearise,
    multiply,
    precondition,
    relinearise,
)
from solvers.problem import Problem
from solvers.tolerance import rounding, set_tolerance
from solvers.vectors import add_scaled, copy, dot, scale, set_scaled

SUFFICIENT_DECREASE = 1e-4
_HALVINGS = 20
_CONJUGATE_TOLERANCE = 1e-3
_MOST_CONJUGATE_STEPS = 60
_LEAST_SHARE_OF_CLEARANCE = 0.3
SOFTEST_FLOOR = 6.4
_STAGE_ITERATIONS = 200


@compiled_apart
def convexify(problem: Problem) -> bool:
    """Factorise the Gauss-Newton Hessian, damped if need be. False if even that fails."""
    if problem.barrier.curvature != 0.0:
        problem.barrier.curvature = 0.0
        evaluate(problem, problem.plan, False)
        linearise(problem)
    damping = 0.0
    while not factorise(problem, damping):
        damping = max(1e-6, 10.0 * damping)
        if damping > 1e12:
            return False
    return True


@compiled_apart
def find_direction(problem: Problem, most_steps: int) -> bool:
    """Conjugate gradients, which unlike GMRES notice a saddle. False if they meet one."""
    space, direction = problem.space, problem.space.direction
    left, search, image = space.spare[0], space.spare[1], space.spare[2]
    set_scaled(left, -1.0, space.residual)
    if problem.is_inverted:
        precondition(problem, left, direction)
        return True
    direction[:] = 0.0
    precondition(problem, left, search)
    size = first_size = dot(left, search)
    for done in range(most_steps):
        if size <= _CONJUGATE_TOLERANCE**2 * first_size:
            break
        multiply(problem, search, 0.0, image)
        add_scaled(image, problem.damping, search)
        bend = dot(search, image)
        if not bend > 0.0:
            if done == 0:
                copy(direction, search, direction.size)
            # A cost that is not convex even so still falls along the direction as it stands.
            return problem.barrier.curvature == 0.0 and is_finite(bend)
        add_scaled(direction, size / bend, search)
        add_scaled(left, -size / bend, image)
        precondition(problem, left, image)
        previous, size = size, dot(left, image)
        scale(search, size / previous)
        add_scaled(search, 1.0, image)
    return True


@compiled_apart
def newton_direction(problem: Problem, conjugate_steps: int) -> bool:
    """By the exact Hessian where that is convex, and else by Gauss-Newton."""
    for attempt in range(2):
        is_factorised = convexify(problem) if attempt else factorise(problem, 0.0)
        if is_factorised and find_direction(problem, conjugate_steps):
            return True
    return False


@compiled
def _search_line(problem: Problem, slope: float) -> bool:
    """Move the plan downhill along the direction. False if no step helps."""
    space, cost, least = problem.space, problem.cost, problem.least
    problem.barrier.curvature = problem.tuning.curvature
    # Giving up only part of the clearance at once keeps a plan on its side of an obstacle.
    lowest = (
        _LEAST_SHARE_OF_CLEARANCE * min(least, 1.0) if least > problem.barrier.floor else -1e300
    )
    noise = 1e-14 * abs(cost)
    length, improved = 1.0, False
    for _ in range(_HALVINGS):
        evaluate_step(problem, length, space.direction)
        decreased = problem.cost <= cost + SUFFICIENT_DECREASE * length * slope + noise
        improved = decreased and problem.least >= lowest
        if improved:
            copy(problem.plan, space.trial, space.trial.size)
            break
        length *= 0.5
    if not improved:
        evaluate(problem, problem.plan, False)
    linearise(problem)
    return improved


@compiled_apart
def descend(problem: Problem, tolerance: float, most_steps: int) -> bool:
    """From a linearised plan, step until the Newton decrement is within `tolerance`."""
    step = problem.blocks[0].step
    for _ in range(most_steps):
        if not newton_direction(problem, _MOST_CONJUGATE_STEPS):
            return False
        slope = dot(problem.space.residual, problem.space.direction)
        if -slope * step <= max(tolerance * tolerance, rounding(problem)):
            return True
        if not _search_line(problem, slope):
            return False
        problem.corrections += 1
        if problem.error <= tolerance:
            return True
    return False


@compiled
def guess_plan(problem: Problem) -> None:
    """Fill the plan with the resting input, stage by stage."""
    problem.rate[:] = 0.0
    for index in range(problem.count):
        block, kernels = problem.blocks[index], problem.kernels[index]
        state, slope = block.stages[0], block.stages[1]
        copy(state, block.state, kernels.states)
        now = block.time
        for node in range(block.steps + kernels.is_copy):
            block.time = now + node * block.step
            inputs = pointer(problem.plan, problem.offsets[index] + node * kernels.inputs)
            kernels.rest(block, pointer(state, 0), inputs)
            if kernels.dynamics.leaps:
                kernels.dynamics.leap(block, pointer(state, 0), inputs, block.step)
            else:
                kernels.dynamics.flow(block, pointer(state, 0), inputs, pointer(slope, 0))
                add_scaled(state, block.step, slope)
        block.time = now


@compiled
def guess_again(problem: Problem) -> None:
    """Keep the inputs in force, for a model that is not defined all along the resting plan."""
    for index in range(problem.count):
        block, kernels = problem.blocks[index], problem.kernels[index]
        for i in range(0 if kernels.is_copy else block.steps * kernels.inputs):
            problem.plan[problem.offsets[index] + i] = block.previous[i % kernels.inputs]


@compiled
def solve_afresh(problem: Problem, share: float, is_second_try: bool) -> bool:
    """Solve from a guessed plan, which may run straight through a neighbour.

    The barrier starts as a gentle hill, so the plan slides off it on the side where it
    already is, and is then steepened in stages. It is solved to a share of the tolerance.
    """
    guess_plan(problem)
    if is_second_try:
        guess_again(problem)
    floor, converged = 2.0 * SOFTEST_FLOOR, False
    while floor > problem.tuning.floor:
        floor = max(0.5 * floor, problem.tuning.floor)
        problem.barrier.floor = floor
        relinearise(problem, True)
        set_tolerance(problem)
        converged = descend(problem, share * problem.tolerance, _STAGE_ITERATIONS)
    return converged and is_finite(problem.cost)
