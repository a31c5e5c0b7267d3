import casadi
import numpy as np
import pytest
from scipy import optimize

from solvers import continuation
from solvers.elementary import barrier_terms, cosine, sine
from solvers.optimality import evaluate, factorise, linearise, multiply, precondition
from support.problems import Case

SHAPES = [(1, 0), (1, 1), (1, 4), (2, 0), (3, 1)]
CASES = [(seed, *shape) for seed, shape in enumerate(SHAPES * 2)]


def linearised(case):
    """At a plan that is nowhere near optimal, so that every second derivative counts."""
    problem = case.problem
    noise = case.random.normal(size=problem.plan.size) * np.resize([1, 0.002], problem.plan.size)
    problem.plan[:] = case.straight_plan() + noise
    evaluate(problem, problem.plan, True)
    linearise(problem)
    assert problem.least > problem.barrier.floor
    return problem


def product(problem, direction, moving):
    out = np.empty_like(direction)
    multiply(problem, direction, moving, out)
    return out


def assert_close(found, expected, share):
    assert found == pytest.approx(expected, abs=share * np.abs(expected).max())


@pytest.mark.parametrize("threshold", [0.0, 0.1])
@pytest.mark.parametrize(("seed", "cars", "neighbours"), CASES)
def test_the_residual_is_the_gradient_of_the_cost(seed, cars, neighbours, threshold):
    case = Case(seed, cars, neighbours, threshold)
    problem = linearised(case)
    assert_close(problem.space.residual, case.gradient(problem.plan), 1e-11)


@pytest.mark.parametrize(("seed", "cars", "neighbours"), CASES)
def test_products_agree_with_finite_differences(seed, cars, neighbours):
    case, h = Case(seed, cars, neighbours), 1e-6
    problem = linearised(case)
    direction = case.random.normal(size=problem.plan.size)
    state_rates = case.random.normal(size=case.starts.shape)
    path_rates = case.random.normal(size=case.paths.shape)
    for block, rate in zip(problem.blocks, state_rates, strict=True):
        block.state_rate[:] = rate
    problem.space.neighbour_paths[:, 2:, : case.steps] = path_rates
    evaluate(problem, problem.plan, True)
    linearise(problem)
    for moving in (0.0, 1.0):
        ahead, behind = (
            case.gradient(
                problem.plan + by * direction,
                case.starts + by * moving * state_rates,
                case.paths + by * moving * path_rates,
            )
            for by in (h, -h)
        )
        assert_close(product(problem, direction, moving), (ahead - behind) / (2 * h), 1e-6)


@pytest.mark.parametrize(("seed", "cars", "neighbours"), [c for c in CASES if c[1] + c[2] > 1])
def test_the_eliminated_form_solves_the_system_with_slacks_and_multipliers(seed, cars, neighbours):
    case = Case(seed, cars, neighbours)
    plan = casadi.SX.sym("plan", case.problem.plan.size)
    cost, constraints = case.stated(plan)
    slacks, multipliers = (casadi.SX.sym(name, constraints.numel()) for name in "zλ")
    lagrangian = cost + case.slack_weight * casadi.sum1(slacks**-2)
    lagrangian -= casadi.dot(multipliers, constraints - slacks**2)
    unknowns = casadi.vertcat(plan, slacks, multipliers)
    hessian, gradient = casadi.hessian(lagrangian, unknowns)
    system = casadi.Function("system", [unknowns], [gradient, hessian])
    first = casadi.Function("C", [plan], [constraints])(case.straight_plan()).full().ravel()
    root = optimize.root(
        lambda at: (system(at)[0].full().ravel(), system(at)[1].full()),
        np.concatenate([case.straight_plan(), np.sqrt(first), case.slack_weight / first**2]),
        jac=True,
    )
    assert root.success
    continuation.start(case.problem)
    assert case.problem.status == continuation.OK
    assert case.problem.plan == pytest.approx(root.x[: plan.numel()], abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_riccati_factors_invert_the_hessian_of_one_block(seed):
    problem = Case(seed, 1, 2).problem
    continuation.start(problem)
    assert factorise(problem, 0.0)
    vector, solved = np.random.default_rng(seed).normal(size=(2, problem.plan.size))
    precondition(problem, vector, solved)
    assert_close(product(problem, solved, 0.0), vector, 1e-9)


def test_the_barrier_pushes_outward_on_both_sides_of_zero():
    places = np.linspace(-3.0, 3.0, 60_001)
    value, slope, bend = np.array([barrier_terms.unchecked(c, 0.1, 1e150) for c in places]).T
    assert value[places >= 0.1] == pytest.approx(1 / places[places >= 0.1])
    assert (slope < 0).all()
    assert np.gradient(value, places, edge_order=2) == pytest.approx(slope, rel=1e-4)
    assert np.gradient(slope, places, edge_order=2) == pytest.approx(bend, rel=2e-3)


def test_the_quick_sine_and_cosine_are_exact_to_rounding():
    angles = np.linspace(-0.7, 0.7, 2001)
    assert [sine(angle) for angle in angles] == pytest.approx(np.sin(angles), abs=3e-16, rel=0)
    assert [cosine(angle) for angle in angles] == pytest.approx(np.cos(angles), abs=3e-16, rel=0)
