"""C/GMRES (Ohtsuka, 2004): carry the optimal plan from sample to sample by its derivative."""

import math

from solvers.gmres import absorb, begin, combine
from solvers.native import compiled, compiled_apart, is_finite, pointer
from solvers.newton import convexify, descend, guess_plan, solve_afresh
from solvers.optimality import evaluate, evaluate_step, factorise, linearise, multiply, precondition
from solvers.problem import Problem
from solvers.tolerance import set_tolerance
from solvers.vectors import add_scaled, copy, dot, scale

STATUSES = (
    "ok",
    "corrected",
    "lagging",
    "re-solved: not finite",
    "re-solved: not converging",
    "held: not finite",
    "held: not converging",
    "infeasible",
    "unsettled",
)
OK, CORRECTED, LAGGING, RESOLVED_NOT_FINITE, RESOLVED_STUCK, HELD_NOT_FINITE, HELD_STUCK = range(7)
INFEASIBLE, UNSETTLED = 7, 8

PATIENCE = 25  # samples that the correctors may lag before the problem is solved afresh
_START_TOLERANCE = 1e-3  # as a share of the running tolerance
_START_RESTARTS = 10


@compiled_apart
def _solve_for_rate(problem: Problem) -> bool:
    """Improve U̇ in F_U U̇ = −ζF − F_x ẋ − F_p ṗ. False if F_U showed itself indefinite."""
    space, krylov = problem.space, problem.space.krylov
    left, correction = krylov.basis[0], space.direction
    multiply(problem, problem.rate, 1.0, left)
    add_scaled(left, problem.tuning.zeta, space.residual)
    scale(left, -1.0)
    if problem.factorised and problem.is_inverted:
        precondition(problem, left, correction)  # exact, so GMRES has nothing to add
        add_scaled(problem.rate, 1.0, correction)
        return True
    more = begin(krylov)
    while more:
        vector = krylov.basis[krylov.size]
        if problem.factorised:
            precondition(problem, vector, space.trial)
            vector = space.trial
        multiply(problem, vector, 0.0, krylov.basis[krylov.size + 1])
        more = absorb(krylov)
    combine(krylov, correction)
    if problem.factorised:
        precondition(problem, correction, space.trial)
        correction = space.trial
    watching = problem.tuning.correctors > 0 and problem.barrier.curvature != 0.0
    if watching and dot(correction, left) < 0.0:
        return False
    add_scaled(problem.rate, 1.0, correction)
    return True


@compiled
def is_held(problem: Problem) -> bool:
    return HELD_NOT_FINITE <= problem.status <= HELD_STUCK


@compiled
def keep_inputs(problem: Problem) -> None:
    """Begin a sample: the inputs in force become the previous ones."""
    problem.corrections = 0
    for index in range(problem.count):
        block = problem.blocks[index]
        copy(block.previous, block.applied, block.applied.size)


@compiled
def apply_first_inputs(problem: Problem) -> None:
    for index in range(problem.count):
        first = pointer(problem.plan, problem.offsets[index])
        problem.kernels[index].apply(problem.blocks[index], first)


@compiled_apart
def conclude(problem: Problem) -> bool:
    """Set the inputs and U̇ from a linearised plan. False if anything is not finite."""
    apply_first_inputs(problem)
    if problem.tuning.preconditioned and not (problem.factorised or factorise(problem, 0.0)):
        convexify(problem)
    if not _solve_for_rate(problem):
        convexify(problem)
        _solve_for_rate(problem)
    problem.residual_norm = math.sqrt(dot(problem.space.residual, problem.space.residual))
    return is_finite(problem.cost + problem.residual_norm + dot(problem.rate, problem.rate))


@compiled
def hold(problem: Problem) -> None:
    """Fall back on the resting input, or where even that is not finite, on zero."""
    guess_plan(problem)
    if not is_finite(dot(problem.plan, problem.plan)):
        problem.plan[:] = 0.0
    evaluate(problem, problem.plan, False)  # for the path that the neighbours are told
    apply_first_inputs(problem)


@compiled
def _restart(problem: Problem, share: float, stuck: bool) -> int:
    """Solve afresh, or failing that hold a safe input. Returns the status."""
    problem.lagging, converged, finite = 0, False, False
    for attempt in range(2):
        converged = solve_afresh(problem, share, attempt > 0) or problem.error <= problem.tolerance
        finite = is_finite(problem.cost + problem.error)
        if finite:
            break
    if converged and finite and conclude(problem):
        return RESOLVED_STUCK if stuck else RESOLVED_NOT_FINITE
    hold(problem)
    return HELD_STUCK if finite and not converged else HELD_NOT_FINITE


@compiled_apart
def start(problem: Problem) -> None:
    """Find the optimal plan and its derivative from nothing."""
    keep_inputs(problem)
    problem.status = _restart(problem, _START_TOLERANCE, False)
    if problem.status == RESOLVED_NOT_FINITE:
        problem.status = OK
        for _ in range(_START_RESTARTS):
            _solve_for_rate(problem)


@compiled
def _correct(problem: Problem, elapsed: float) -> bool:
    """The residual jumped: take Newton steps, from the old plan if the prediction did harm."""
    space, predicted_cost = problem.space, problem.cost
    if problem.error > 10.0 * problem.tolerance:
        evaluate_step(problem, -elapsed, problem.rate)
        if problem.cost < predicted_cost:
            copy(problem.plan, space.trial, space.trial.size)
        else:
            evaluate(problem, problem.plan, False)
        linearise(problem)
    return descend(problem, problem.tolerance, problem.tuning.correctors)


@compiled_apart
def step(problem: Problem, elapsed: float) -> None:
    """One sample, `elapsed` seconds after the last, from each block's `state`.

    Afterwards each block's `applied`, the plan and its rate are finite, whatever happened.
    """
    tuning = problem.tuning
    problem.barrier.floor, problem.barrier.curvature = tuning.floor, tuning.curvature
    problem.status = OK
    keep_inputs(problem)
    add_scaled(problem.plan, elapsed, problem.rate)
    evaluate(problem, problem.plan, True)
    linearise(problem)
    set_tolerance(problem)
    if tuning.correctors > 0 and problem.error > problem.tolerance:
        if not _correct(problem, elapsed):
            problem.status = LAGGING
        elif problem.corrections > 0:
            problem.status = CORRECTED
    problem.lagging = problem.lagging + 1 if problem.status == LAGGING else 0
    stuck = problem.lagging > PATIENCE
    if stuck or not conclude(problem):
        problem.status = _restart(problem, 1.0, stuck)
