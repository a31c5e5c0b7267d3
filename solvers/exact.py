"""C/GMRES with exact constraints: the method of multipliers, carried from sample to sample.

The continuation moves the plan as ever. Newton steps then minimise the augmented Lagrangian, and
the multipliers are updated between them until no constraint is missed.
"""

import math

from solvers.continuation import (
    CORRECTED,
    HELD_NOT_FINITE,
    HELD_STUCK,
    INFEASIBLE,
    LAGGING,
    OK,
    PATIENCE,
    RESOLVED_NOT_FINITE,
    RESOLVED_STUCK,
    conclude,
    hold,
    keep_inputs,
)
from solvers.multipliers import (
    calibrate,
    carry_over,
    collect,
    largest_multiplier,
    may_be_reused,
    reset,
    review,
    set_penalties,
    update,
)
from solvers.native import compiled, compiled_apart, is_finite
from solvers.newton import SOFTEST_FLOOR, guess_again, guess_plan
from solvers.optimality import evaluate, linearise, relinearise
from solvers.pairs import has_overlooked_pairs
from solvers.problem import Problem
from solvers.settling import settle
from solvers.vectors import add_scaled, copy

_YIELDING, _PASSING_THROUGH = 1.0, 0.01  # relative penalties at which a fresh solve may begin
_STAGES = 3  # before the last
_BETTER = 0.01  # the share of the cost that counts as a difference
_STEPS_PER_CORRECTOR = 75
_GUESSES = 3
_SLID, _KEPT, _CARRIED_ON = range(
    _GUESSES
)  # the last plan: along its horizon, as it was, by its rate
_QUICK_SAMPLES = 15  # that may follow a calibration,
_EASY_STEPS, _MOST_QUICK_STEPS = 6, 30  # while each takes no more than the first; or it is redone
_GOOD_GUESS_STEPS = 3  # after more, the other guesses are tried as well
_MOST_SEARCHES = 20
_STAGE_STEPS, _LAST_STAGE_STEPS = 30, 2000
RELATIVE_PENALTY = 1000.0  # penalty × compliance: a lone constraint's update gains this factor


@compiled
def tighten(problem: Problem) -> None:
    own, sums = problem.tightener, problem.multipliers.sums
    neighbours = problem.space.neighbour_agents[: problem.space.neighbour_count]
    if own.tightening[0].is_repeated and problem.multipliers.shares_sums:
        sums = sums[:0]  # their allowances also hold the others' shares
    own.set_margins(own.tightening[0], own.agents, problem.graph, problem.plan, sums, neighbours)


@compiled_apart
def _state_problem(problem: Problem, relative_penalty: float, afresh: bool) -> None:
    """State the problem around the plan as it stands: its constraints, and their penalties."""
    problem.barrier.enforced = problem.barrier.curvature = 0.0
    evaluate(problem, problem.plan, True)
    collect(problem)
    if afresh:
        reset(problem)
    if problem.tightener.is_used:
        tighten(problem)
    calibrate(problem)
    set_penalties(problem, relative_penalty)
    problem.barrier.enforced, problem.barrier.curvature = 1.0, problem.tuning.curvature
    problem.multipliers.quick_samples = 0


@compiled_apart
def prepare(problem: Problem, relative_penalty: float, afresh: bool) -> None:
    """State the problem around the plan as it stands, and leave that linearised."""
    _state_problem(problem, relative_penalty, afresh)
    relinearise(problem, False)


@compiled_apart
def _heed_all_pairs(problem: Problem, status: int, most_steps: int) -> int:
    """Go on from a plan that was settled with this status, while it breaks a pair with no edge."""
    for _ in range(_MOST_SEARCHES):
        is_crowd = problem.graph.pairs.nearest.size > 0
        if not (is_crowd and status != LAGGING and has_overlooked_pairs(problem)):
            return status
        prepare(problem, RELATIVE_PENALTY, False)
        status = settle(problem, RELATIVE_PENALTY, most_steps)
    return LAGGING


@compiled_apart
def _settle_afresh(problem: Problem, softest: float, most_steps: int) -> int:
    """From a guessed plan. Constraints begin soft, so that it slides off them on its own side."""
    status, floor = LAGGING, problem.tuning.floor
    for stage in range(_STAGES, -1, -1):
        relative_penalty = RELATIVE_PENALTY * (softest / RELATIVE_PENALTY) ** (stage / _STAGES)
        problem.barrier.floor = floor * (SOFTEST_FLOOR / floor) ** (stage / _STAGES)
        prepare(problem, relative_penalty, stage == _STAGES)
        status = settle(problem, relative_penalty, _STAGE_STEPS if stage else most_steps)
    return _heed_all_pairs(problem, status, most_steps)


@compiled
def _is_blocked(problem: Problem, elapsed: float) -> bool:
    """Whether a constraint has been in the way, and the cost the same, for long enough."""
    state, block = problem.multipliers, problem.blocks[0]
    is_same = abs(state.cost - state.watched_cost) <= _BETTER * abs(state.cost)
    if not (is_same and problem.status <= CORRECTED and largest_multiplier(problem) > _BETTER):
        state.watched_cost, state.blocked_for, state.patience = state.cost, 0.0, 0.5
    state.blocked_for += elapsed
    return state.blocked_for > state.patience * block.steps * block.step


@compiled
def _seek_a_way_round(problem: Problem, most_steps: int) -> None:
    """Two that face each other may stand in a local minimum, which a fresh solve can leave."""
    state, kept = problem.multipliers, problem.multipliers.kept
    cost, state.patience = state.cost, 3.0 * state.patience
    copy(kept, problem.plan, kept.size)
    guess_plan(problem)
    status = _settle_afresh(problem, _PASSING_THROUGH, most_steps)
    if status != OK or not state.cost < cost - _BETTER * abs(cost):
        copy(problem.plan, kept, kept.size)
        prepare(problem, RELATIVE_PENALTY, True)
        status = settle(problem, RELATIVE_PENALTY, most_steps)
        problem.status = _status(problem, _heed_all_pairs(problem, status, most_steps))


@compiled
def _status(problem: Problem, settled: int) -> int:
    return CORRECTED if settled == OK and problem.corrections > 0 else settled


@compiled
def _solve_afresh(problem: Problem, stuck: bool) -> int:
    """Or failing that, hold a safe input."""
    problem.lagging, status, finite = 0, LAGGING, False
    for attempt in range(2):
        guess_plan(problem)
        if attempt:
            guess_again(problem)
        status = _settle_afresh(problem, _YIELDING, _LAST_STAGE_STEPS)
        finite = is_finite(problem.cost + problem.error)
        if finite:
            break
    if status != LAGGING and finite and conclude(problem):
        return status if status == INFEASIBLE else RESOLVED_STUCK if stuck else RESOLVED_NOT_FINITE
    hold(problem)
    return HELD_STUCK if finite and status == LAGGING else HELD_NOT_FINITE


@compiled_apart
def start(problem: Problem) -> None:
    """As `continuation.start`."""
    keep_inputs(problem)
    status = _solve_afresh(problem, False)
    problem.status = OK if status == RESOLVED_NOT_FINITE else status


@compiled
def _slide(problem: Problem, elapsed: float) -> None:
    """Move the plan along its own horizon, as the neighbours do with the path that they know."""
    plan, steps = problem.plan, problem.blocks[0].steps
    nodes = min(elapsed / problem.blocks[0].step, steps)
    whole, share = int(nodes), nodes - int(nodes)
    for index in range(problem.count):
        first, width = problem.offsets[index], problem.kernels[index].inputs
        for node in range(steps):
            here, there = min(node + whole, steps - 1), min(node + whole + 1, steps - 1)
            for i in range(first, first + width):
                early, late = plan[i + here * width], plan[i + there * width]
                plan[i + node * width] = early + share * (late - early)


@compiled_apart
def _guess(problem: Problem, guess: int, elapsed: float) -> None:
    """Make the plan from the last one."""
    copy(problem.plan, problem.multipliers.kept, problem.plan.size)
    if guess == _SLID:
        _slide(problem, elapsed)
    elif guess == _CARRIED_ON:
        add_scaled(problem.plan, elapsed, problem.rate)


@compiled_apart
def _take_the_best(problem: Problem, elapsed: float) -> None:
    """Of the guesses, given the evaluation of `guess`. Leaves it evaluated."""
    state = problem.multipliers
    first, least = state.guess, problem.cost if is_finite(problem.cost) else math.inf
    for turn in range(1, _GUESSES):
        guess = (first + turn) % _GUESSES
        _guess(problem, guess, elapsed)
        evaluate(problem, problem.plan, False)
        if problem.cost < least:
            least, state.guess = problem.cost, guess
    if state.guess != (first - 1) % _GUESSES:
        _guess(problem, state.guess, elapsed)
        evaluate(problem, problem.plan, False)


@compiled
def _step_quickly(problem: Problem, elapsed: float, most_steps: int) -> bool:
    """With the last calibration. False if it has other constraints by now."""
    state = problem.multipliers
    if problem.status == CORRECTED:  # the multipliers follow a plan that moves, and spare a step
        update(problem, RELATIVE_PENALTY, math.inf)
    carry_over(problem)
    set_penalties(problem, RELATIVE_PENALTY)
    _guess(problem, state.guess, elapsed)
    problem.barrier.curvature = problem.tuning.curvature
    evaluate(problem, problem.plan, True)
    collect(problem)
    if state.quick_samples == 0 or not is_finite(problem.cost):
        return False
    if state.last_steps > _GOOD_GUESS_STEPS:
        _take_the_best(problem, elapsed)
    linearise(problem)
    review(problem)
    state.first_cost = state.cost
    status = settle(problem, RELATIVE_PENALTY, min(most_steps, _MOST_QUICK_STEPS))
    state.quick_samples -= 1
    if status != OK or not may_be_reused(problem):
        prepare(problem, RELATIVE_PENALTY, status == INFEASIBLE)
        status, state.quick_samples = settle(problem, RELATIVE_PENALTY, most_steps), 0
    problem.status = _status(problem, _heed_all_pairs(problem, status, most_steps))
    return True


@compiled
def _step_thoroughly(problem: Problem, elapsed: float, most_steps: int) -> None:
    state = problem.multipliers
    _guess(problem, _SLID, elapsed)
    problem.graph.pairs.is_shared_out = False
    _state_problem(problem, RELATIVE_PENALTY, problem.status >= HELD_NOT_FINITE)
    carry_over(problem)
    if most_steps > 0:
        evaluate(problem, problem.plan, False)
        state.guess = _SLID
        _take_the_best(problem, elapsed)
        linearise(problem)
        status = settle(problem, RELATIVE_PENALTY, most_steps)
        problem.status = _status(problem, _heed_all_pairs(problem, status, most_steps))
        state.calibrated_cost = state.cost
        if problem.status <= CORRECTED and may_be_reused(problem):
            state.quick_samples = _QUICK_SAMPLES
    else:
        _guess(problem, _CARRIED_ON, elapsed)
        evaluate(problem, problem.plan, False)
        update(problem, RELATIVE_PENALTY, math.inf)
        relinearise(problem, False)
        problem.status = OK


@compiled_apart
def step(problem: Problem, elapsed: float) -> None:
    """As `continuation.step`."""
    state, most_steps = problem.multipliers, _STEPS_PER_CORRECTOR * problem.tuning.correctors
    problem.barrier.floor = problem.tuning.floor
    keep_inputs(problem)
    copy(state.kept, problem.plan, state.kept.size)
    if not (state.quick_samples > 0 and _step_quickly(problem, elapsed, most_steps)):
        _step_thoroughly(problem, elapsed, most_steps)
    state.last_steps = problem.corrections
    if problem.corrections > _EASY_STEPS:
        state.quick_samples = 0
    if most_steps > 0 and _is_blocked(problem, elapsed):
        _seek_a_way_round(problem, most_steps)
    problem.lagging = problem.lagging + 1 if problem.status == LAGGING else 0
    stuck = problem.lagging > PATIENCE
    if stuck or not conclude(problem):
        problem.status = _solve_afresh(problem, stuck)
