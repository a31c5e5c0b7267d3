"""The multipliers and penalties of a problem's exact constraints.

Nothing here has a unit. Each constraint is measured by its compliance ∇Cᵀ F_U⁻¹ ∇C: moving C by d
costs d² / (2·compliance) at the least. A constraint that no input can change has none, and is
left out. The compliances come from a few random changes of plan, so they cost a few rollouts.
"""

import math

from solvers.bounds import (
    ALLOWANCE,
    BEFORE,
    BOOST,
    COMPLIANCE,
    EQUALITY,
    FIELDS,
    INEQUALITY,
    INPUT_LIMIT,
    MISS,
    MULTIPLIER,
    PENALTY,
    VALUE,
    force_at,
    term_at,
)
from solvers.graph import EDGE, FIRST_BOUND, INTERACTION, IS_SHARED
from solvers.native import (
    Floats1,
    Floats2,
    Pointer,
    address_of,
    compiled,
    compiled_apart,
    doubles_at,
    pointer,
)
from solvers.newton import convexify
from solvers.optimality import evaluate, evaluate_step, linearise
from solvers.problem import Problem
from solvers.tolerance import measure_effort
from solvers.vectors import add_scaled, copy

_ADDRESS, _KIND, _SHARERS = range(3)

_LIMIT_PENALTY = 10.0  # times that of other constraints, for limits on inputs
_PROBE = 1e-5  # as a share of the plan's scale
_WEAKEST = 1e-6  # compliance that a node is given, and
_IMMOVABLE = 1e-16  # below which it has none, as shares of the largest at any node
_LEAST_IF_BROKEN = 0.5  # compliance, as a share of the largest at the nodes before
_MOST_MULTIPLIER = 1e3  # in the problem's scale; beyond it a constraint is given up
_DRIFT = 4.0  # the factor by which the cost may change under one calibration
_MOST_BOOST = 1e5
_PROGRESS = 0.25  # a miss that an update does not cut to this share has its penalty raised


@compiled
def _enlist(problem: Problem, row: Floats2, kind: int, sharers: int) -> None:
    table, count = problem.multipliers.rows, problem.multipliers.count
    if table[count, _ADDRESS] != address_of(row) or sharers > 1:
        problem.multipliers.quick_samples = 0
    table[count, _ADDRESS], table[count, _KIND] = address_of(row), kind
    table[count, _SHARERS], problem.multipliers.count = sharers, count + 1


@compiled
def _entries(problem: Problem, row: int) -> Pointer:
    return doubles_at(problem.multipliers.rows[row, _ADDRESS])


@compiled
def _end(problem: Problem) -> int:
    return FIELDS * (problem.blocks[0].steps + 1)


@compiled
def collect(problem: Problem) -> None:
    """List the constraints in force, just after a fresh evaluation."""
    graph, state, sums = problem.graph, problem.multipliers, problem.multipliers.sums
    before, state.count = state.count, 0
    for index in range(problem.count):
        kinds = problem.kernels[index].bound_kinds
        for row in range(kinds.size):
            _enlist(problem, problem.blocks[index].bounds[row], kinds[row], 1)
    for slot in range(graph.live_count):
        edge = graph.edges[graph.live[slot, EDGE]]
        for row in range(graph.interactions[edge[INTERACTION]].bounds):
            _enlist(problem, graph.bounds[edge[FIRST_BOUND] + row], INEQUALITY, 1 + edge[IS_SHARED])
    sharers = 1 + problem.space.neighbour_count if problem.multipliers.shares_sums else 1
    for row in range(sums.shape[0]):
        _enlist(problem, sums[row], INEQUALITY, sharers)
    if state.count != before or graph.pairs.has_changed:
        state.quick_samples, graph.pairs.has_changed = 0, False


@compiled
def reset(problem: Problem) -> None:
    problem.graph.pairs.is_shared_out = False
    for row in range(problem.multipliers.count):
        entries = _entries(problem, row)
        for at in range(0, _end(problem), FIELDS):
            entries[at + MULTIPLIER] = entries[at + BOOST] = entries[at + ALLOWANCE] = 0.0


@compiled
def carry_over(problem: Problem) -> None:
    """Begin a sample, from an evaluation of the plan that the neighbours expect.

    Each of n agents that answer one constraint at once takes an n-th of its slack or its excess.
    """
    for row in range(problem.multipliers.count):
        entries, left = _entries(problem, row), 1.0 - 1.0 / problem.multipliers.rows[row, _SHARERS]
        for at in range(0, _end(problem), FIELDS):
            margin = entries[at + ALLOWANCE] if problem.tightener.is_used else 0.0
            slack = left * (entries[at + VALUE] - margin) if left > 0.0 else 0.0
            entries[at + ALLOWANCE] = margin + slack
            entries[at + BOOST], entries[at + MISS] = 0.1 * entries[at + BOOST], math.inf
    pairs, path = problem.graph.pairs, pointer(problem.blocks[0].path, 0)
    expected, pairs.is_shared_out = pointer(pairs.expected, 0), problem.count == 1
    for at in range(pairs.expected.size):
        expected[at] = path[at]


@compiled
def may_be_reused(problem: Problem) -> bool:
    """Whether the calibration fits the plan last reviewed, as far as can be told without probes.

    It does not once the cost has another size, nor if a constraint that it left out is broken, as
    an input may be able to change that by now. What is shared out is measured at every sample.
    """
    state = problem.multipliers
    now, then = abs(state.cost), abs(state.calibrated_cost)
    if problem.tightener.is_used or not (now <= _DRIFT * then and then <= _DRIFT * now):
        return False
    for row in range(state.count):
        entries, is_equality = _entries(problem, row), state.rows[row, _KIND] == EQUALITY
        if state.rows[row, _SHARERS] > 1:
            return False
        # One that an input moves at the last node has none in it, and so is fixed at the first.
        is_on_states = entries[_end(problem) - FIELDS + COMPLIANCE] > 0.0
        for at in range(FIELDS * is_on_states, _end(problem), FIELDS):
            value = entries[at + VALUE]
            if entries[at + COMPLIANCE] == 0.0 and (value != 0.0 if is_equality else value < 0.0):
                return False
    return True


@compiled
def remember_values(problem: Problem) -> None:
    for row in range(problem.multipliers.count):
        entries = _entries(problem, row)
        for at in range(0, _end(problem), FIELDS):
            entries[at + BEFORE] = entries[at + VALUE]


@compiled
def scatter(problem: Problem, noise: Floats1) -> None:
    """With the blocks factorised: shape white noise so that it costs ½ for each unknown."""
    if problem.joint.is_used:
        problem.joint.solve(problem.joint.groups[0], problem.graph, noise, True)
        return
    for index in range(problem.count):
        if problem.kernels[index].scatters:
            block = problem.blocks[index]
            problem.kernels[index].scatter(block, pointer(noise, problem.offsets[index]))
        else:
            noise[problem.offsets[index] : problem.offsets[index + 1]] = 0.0


@compiled
def _allow_for_curvature(problem: Problem, size: float) -> None:
    """An equality may move only to second order, as a wheeled robot at rest does sideways.

    The last probe, taken once more the other way, shows how far off it is by that way.
    """
    rows, at, is_probed = problem.multipliers.rows, _end(problem) - FIELDS, False
    for row in range(problem.multipliers.count):
        if rows[row, _KIND] == EQUALITY:
            _entries(problem, row)[at + MISS], is_probed = _entries(problem, row)[at + VALUE], True
    if not is_probed:
        return
    add_scaled(problem.space.trial, -2.0 * size, problem.space.direction)
    evaluate(problem, problem.space.trial, False)
    for row in range(problem.multipliers.count):
        entries = _entries(problem, row)
        value = entries[at + BEFORE]
        bend = abs(entries[at + MISS] + entries[at + VALUE] - 2.0 * value)
        if rows[row, _KIND] == EQUALITY and bend > 1e-13 * abs(value):
            entries[at + COMPLIANCE] = max(entries[at + COMPLIANCE], abs(value) * bend / size**2)


@compiled_apart
def calibrate(problem: Problem) -> None:
    """Measure the scale and the compliances, from an evaluation with no constraint enforced."""
    space, noise, end = problem.space, problem.multipliers.noise, _end(problem)
    linearise(problem)
    convexify(problem)
    measure_effort(problem)
    remember_values(problem)
    cost, unknowns = problem.cost, max(problem.plan.size, 1)
    size = max(_PROBE * math.sqrt((abs(cost) + problem.effort) / unknowns), 1e-7)
    size = size if abs(cost) + problem.effort > 0.0 else 1e-4  # nothing gives a scale yet
    for probe in range(noise.shape[0]):
        copy(space.direction, noise[probe], space.direction.size)
        scatter(problem, space.direction)
        evaluate_step(problem, size, space.direction)
        for row in range(problem.multipliers.count):
            entries = _entries(problem, row)
            for at in range(0, end, FIELDS):
                square = ((entries[at + VALUE] - entries[at + BEFORE]) / size) ** 2
                entries[at + COMPLIANCE] = square + (entries[at + COMPLIANCE] if probe else 0.0)
    _allow_for_curvature(problem, size)
    for row in range(problem.multipliers.count):
        entries, largest = _entries(problem, row), 0.0
        for at in range(0, end, FIELDS):
            # A plan through the middle of an obstacle finds no slope there, yet can leave it.
            if entries[at + BEFORE] < 0.0 and entries[at + COMPLIANCE] > 0.0:
                entries[at + COMPLIANCE] = max(entries[at + COMPLIANCE], _LEAST_IF_BROKEN * largest)
            largest = max(largest, entries[at + COMPLIANCE])
        for at in range(0, end, FIELDS):
            found, entries[at + MISS] = entries[at + COMPLIANCE], math.inf
            entries[at + COMPLIANCE] = max(found, _WEAKEST * largest)
            if not found > _IMMOVABLE * largest:
                entries[at + COMPLIANCE] = entries[at + MULTIPLIER] = entries[at + PENALTY] = 0.0
    problem.multipliers.cost = problem.multipliers.first_cost = cost


@compiled
def largest_multiplier(problem: Problem) -> float:
    """The largest multiplier, other than of a limit on an input, in the problem's scale."""
    largest = 0.0
    for row in range(problem.multipliers.count):
        entries, kind = _entries(problem, row), problem.multipliers.rows[row, _KIND]
        for at in range(0, _end(problem) if kind != INPUT_LIMIT else 0, FIELDS):
            largest = max(largest, entries[at + MULTIPLIER] ** 2 * entries[at + COMPLIANCE])
    return math.sqrt(largest / _scale(problem))


@compiled
def set_penalties(problem: Problem, relative_penalty: float) -> None:
    """Limits on inputs grow firmer with the other multipliers, so that they never yield."""
    rows, end = problem.multipliers.rows, _end(problem)
    for_limits = max(relative_penalty, _LIMIT_PENALTY) * max(
        _LIMIT_PENALTY, min(largest_multiplier(problem), _MOST_MULTIPLIER)
    )
    for row in range(problem.multipliers.count):
        entries, factor = _entries(problem, row), relative_penalty
        if rows[row, _KIND] == INPUT_LIMIT:
            factor = for_limits
        for at in range(0, end, FIELDS):
            if entries[at + COMPLIANCE] > 0.0:
                entries[at + BOOST] = max(entries[at + BOOST], 1.0)
                entries[at + PENALTY] = factor * entries[at + BOOST] / entries[at + COMPLIANCE]


@compiled
def _scale(problem: Problem) -> float:
    return abs(problem.multipliers.cost) + problem.effort + 1e-30


@compiled
def _term(problem: Problem, entries: Pointer, at: int, kind: int) -> tuple[float, float, float]:
    """Its cost and force, and its miss: how far C is from its bound, unless it is free of it."""
    value, multiplier = entries[at + VALUE] - entries[at + ALLOWANCE], entries[at + MULTIPLIER]
    penalty = entries[at + PENALTY]
    cost, force, _ = term_at(
        value, multiplier, penalty, problem.barrier.smoothing, kind == EQUALITY
    )
    return cost, force, (multiplier - force) / penalty


@compiled
def _is_idle(problem: Problem, entries: Pointer, at: int, kind: int) -> bool:
    """Whether it has neither a cost nor a force, as most have not."""
    is_free = entries[at + MULTIPLIER] == 0.0 and entries[at + VALUE] >= entries[at + ALLOWANCE]
    return is_free and kind != EQUALITY and problem.barrier.smoothing == 0.0


@compiled
def _most_multiplier(entries: Pointer, at: int, kind: int, scale: float) -> float:
    most = _MOST_MULTIPLIER**2 if kind == INPUT_LIMIT else _MOST_MULTIPLIER
    return most * math.sqrt(scale / entries[at + COMPLIANCE])


@compiled_apart
def review(problem: Problem) -> tuple[float, float, float]:
    """Of the last evaluation: the squared misses in units of cost, and as the penalties weigh them;
    and those of the constraints that are given up. Also notes the cost without the terms."""
    rows, scale, cost = problem.multipliers.rows, _scale(problem), problem.cost
    missed = weighed = given_up = 0.0
    for row in range(problem.multipliers.count):
        entries, kind = _entries(problem, row), rows[row, _KIND]
        for at in range(0, _end(problem), FIELDS):
            if entries[at + COMPLIANCE] > 0.0 and not _is_idle(problem, entries, at, kind):
                term, _, miss = _term(problem, entries, at, kind)
                multiplier, penalty, cost = (
                    entries[at + MULTIPLIER],
                    entries[at + PENALTY],
                    cost - term,
                )
                if entries[at + MISS] < 0.0 and miss * multiplier < 0.0:
                    given_up += miss * miss / entries[at + COMPLIANCE]
                else:
                    missed += miss * miss / entries[at + COMPLIANCE]
                    weighed += miss * miss * penalty
    problem.multipliers.cost = cost if abs(cost) < math.inf else scale
    return missed, weighed, given_up


@compiled_apart
def update(problem: Problem, relative_penalty: float, negligible: float) -> None:
    """λ ← λ − ρ·miss, from the last evaluation. A negative MISS marks one that is given up."""
    rows, scale = problem.multipliers.rows, _scale(problem)
    for row in range(problem.multipliers.count):
        entries, kind = _entries(problem, row), rows[row, _KIND]
        for at in range(0, _end(problem), FIELDS):
            if not entries[at + COMPLIANCE] > 0.0:
                continue
            (_, multiplier, miss), last = _term(problem, entries, at, kind), entries[at + MISS]
            entries[at + MISS] = abs(miss) if miss != 0.0 else math.inf
            if multiplier == 0.0:
                entries[at + MULTIPLIER] = 0.0
                continue
            most = _most_multiplier(entries, at, kind, scale)
            if abs(multiplier) >= most or (last < 0.0 and miss * multiplier < 0.0):
                multiplier = (
                    entries[at + MULTIPLIER] if last < 0.0 else math.copysign(most, multiplier)
                )
                entries[at + MISS], entries[at + BOOST] = -1.0, 1.0
            elif (
                abs(miss) > _PROGRESS * last and miss * miss > negligible * entries[at + COMPLIANCE]
            ):
                entries[at + BOOST] = min(10.0 * entries[at + BOOST], _MOST_BOOST)
            entries[at + MULTIPLIER] = multiplier
    set_penalties(problem, relative_penalty)


@compiled_apart
def best_length(problem: Problem, slope: float, tried: float) -> float:
    """The best step along a Newton direction, if each C is linear from BEFORE to the step tried.

    Newton's own model has the constraints that were in force. This adds those that come and go.
    """
    rows, low, high, length = problem.multipliers.rows, 0.0, tried, tried
    for _ in range(12):
        rise, bend = slope * (1.0 - length), -slope
        for row in range(problem.multipliers.count):
            entries = _entries(problem, row)
            for at in range(0, _end(problem) if rows[row, _KIND] != EQUALITY else 0, FIELDS):
                is_free = entries[at + BEFORE] >= entries[at + ALLOWANCE]
                if is_free and _is_idle(problem, entries, at, INEQUALITY):
                    continue
                penalty, rate = (
                    entries[at + PENALTY],
                    (entries[at + VALUE] - entries[at + BEFORE]) / tried,
                )
                value = entries[at + BEFORE] - entries[at + ALLOWANCE]
                pull = entries[at + MULTIPLIER] - penalty * value
                force, first_bend = force_at(pull, penalty, problem.barrier.smoothing)
                pull -= penalty * rate * length
                later, later_bend = force_at(pull, penalty, problem.barrier.smoothing)
                rise += (force - later - first_bend * rate * length) * rate
                bend += (later_bend - first_bend) * rate * rate
        if abs(rise) <= -1e-3 * slope or (rise < 0.0 and length == tried):
            break
        low, high = (length, high) if rise < 0.0 else (low, length)
        length -= rise / bend
        length = length if low < length < high else 0.5 * (low + high)
    return length
