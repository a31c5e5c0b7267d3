import numpy as np
import pytest

from solvers import continuation
from solvers.continuation import STATUSES
from support.problems import Case


def started(seed, cars, neighbours, **tuning):
    case = Case(seed, cars, neighbours, **tuning)
    continuation.start(case.problem)
    return case, case.problem


def is_finite(problem):
    return np.isfinite([*problem.plan, *problem.rate, *problem.blocks[0].applied]).all()


@pytest.mark.parametrize("preconditioned", [False, True])
@pytest.mark.parametrize(("cars", "neighbours"), [(1, 2), (2, 0)])
def test_the_rate_is_the_derivative_of_the_optimal_plan(cars, neighbours, preconditioned):
    case, h = Case(3, cars, neighbours, preconditioned=preconditioned), 1e-3
    problem = case.problem
    path_rates = case.random.normal(size=case.paths.shape)
    problem.space.neighbour_paths[:, 2:, : case.steps] = path_rates
    continuation.start(problem)
    rate, state_rates = problem.rate.copy(), [block.state_rate.copy() for block in problem.blocks]
    optima = []
    for by in (h, -h):
        for block, start, state_rate in zip(problem.blocks, case.starts, state_rates, strict=True):
            block.state[:] = start + by * state_rate
        problem.space.neighbour_paths[:, :2, : case.steps] = case.paths + by * path_rates
        continuation.start(problem)
        optima.append(problem.plan.copy())
    expected = (optima[0] - optima[1]) / (2 * h)
    assert rate == pytest.approx(expected, abs=0.01 * np.abs(expected).max())


def test_without_correctors_the_residual_decays_at_the_rate_zeta():
    _, problem = started(1, 1, 1)
    problem.tuning.correctors = 0
    problem.plan[::2] += 0.01
    problem.space.neighbour_paths[:, 2:] = 0.0
    norms = []
    for _ in range(6):
        continuation.step(problem, 0.002)
        problem.blocks[0].state[:] += 0.002 * problem.blocks[0].state_rate
        norms.append(problem.residual_norm)
    assert np.diff(np.log(norms[1:])) == pytest.approx(np.log(1 - 10.0 * 0.002), rel=0.15)


def test_a_jump_is_corrected_within_the_sample_and_counted():
    case, problem = started(2, 1, 2)
    case.paths[:, 1] += 0.4
    problem.space.neighbour_paths[:, 1] += 0.4
    continuation.step(problem, 0.0)
    assert (STATUSES[problem.status], problem.corrections > 0) == ("corrected", True)
    assert np.abs(case.gradient(problem.plan)).max() < 0.05


@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e300])
@pytest.mark.parametrize("where", ["plan", "rate"])
def test_a_spoilt_plan_is_solved_afresh(where, poison):
    _, problem = started(4, 2, 1)
    optimum = problem.plan.copy()
    getattr(problem, where)[3] = poison
    continuation.step(problem, 1e-9 if poison != 1e300 else 1e-3)
    assert STATUSES[problem.status] == "re-solved: not finite"
    assert problem.plan == pytest.approx(optimum, abs=1e-3)
    assert is_finite(problem)


@pytest.mark.parametrize("where", ["state", "parameters"])
def test_a_problem_that_is_not_finite_holds_a_finite_input_and_then_recovers(where):
    _, problem = started(5, 1, 1)
    optimum, values = problem.plan.copy(), getattr(problem.blocks[0], where)
    sound, values[1] = values[1], np.nan
    continuation.step(problem, 0.02)
    assert STATUSES[problem.status] == "held: not finite"
    assert is_finite(problem)
    assert problem.blocks[0].applied[0] == pytest.approx(optimum[0])
    values[1] = sound
    continuation.step(problem, 0.0)
    assert problem.plan == pytest.approx(optimum, abs=1e-3)


def test_a_neighbour_that_is_not_finite_is_reported_and_not_ignored():
    _, problem = started(5, 1, 1)
    problem.space.neighbour_paths[0, 1, 3] = np.nan
    continuation.step(problem, 0.02)
    assert STATUSES[problem.status] == "held: not finite"
    assert is_finite(problem)
