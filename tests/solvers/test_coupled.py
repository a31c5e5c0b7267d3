"""The gradient and the products of coupled problems, against differences of the cost alone."""

import numpy as np
import pytest

from solvers.exact import prepare
from solvers.optimality import evaluate, linearise, multiply
from support import own_problems
from support.solver_problems import problem_of


def prepared(scenario, random):
    problem = problem_of(scenario)
    for block in problem.blocks:
        block.time, block.sample_time = 2.2345, 1e-6
        block.state_rate[:] = random.normal(size=block.state_rate.size)
    problem.plan[:] = random.normal(size=problem.plan.size)
    prepare(problem, 1.0, True)
    return problem


def at(problem, plan, later=0.0):
    """The cost and its gradient, when so much time has passed."""
    kept = problem.plan.copy()
    for sign, inputs in ((1, plan), (-1, kept)):
        problem.plan[:] = inputs
        for block in problem.blocks:
            block.state[:] += sign * later * block.state_rate
            block.time += sign * later
        for _ in range(2):  # the Hessian of coupled dynamics takes the last costate
            evaluate(problem, problem.plan, False)
            linearise(problem)
        if sign > 0:
            found = problem.cost, problem.space.residual.copy()
    return found


@pytest.mark.parametrize("scenario", [own_problems.grid, own_problems.convoy, own_problems.carts])
@pytest.mark.parametrize("moving", [0.0, 1.0])
def test_the_derivatives_are_exact(scenario, moving):
    random, step = np.random.default_rng(3), 1e-6
    problem = prepared(scenario(), random)
    plan, direction = problem.plan.copy(), random.normal(size=problem.plan.size)
    costs, gradients = zip(
        *(at(problem, plan + d * direction, moving * d) for d in (step, -step)), strict=True
    )
    if not moving:
        slope = (costs[0] - costs[1]) / (2 * step)
        assert problem.space.residual @ direction == pytest.approx(slope, rel=1e-6)
    product, expected = np.zeros_like(plan), (gradients[0] - gradients[1]) / (2 * step)
    multiply(problem, direction, moving, product)
    assert np.abs(product - expected).max() < 1e-5 * np.abs(expected).max()
