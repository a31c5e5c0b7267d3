"""A model beyond the size up to which the Riccati recursion is unrolled, against CasADi."""

import casadi
import numpy as np
import pytest
import sympy

from solvers import Model, ModelError
from solvers.blocks import Barrier
from solvers.codegen import formulate
from solvers.codegen.matrices import bracket, bracketed, hessian, jacobian
from solvers.kernels import compile_model
from solvers.optimality import evaluate, factorise, linearise, multiply, precondition
from solvers.problem import BARRIER_FLOOR, Tuning, make_problem, make_workspace

STEPS, HORIZON, MASSES = 7, 0.7, 3
# Dense, but for a few zeros.
MIXING = np.random.default_rng(1).normal(0, 0.1, (4 * MASSES, 4 * MASSES)).round(2).tolist()


def weighed(row, x):
    return sum(weight * entry for weight, entry in zip(row, x, strict=True))


def springs(x, u, sqrt):
    """Masses in a row on cubic springs, in a plane. Places come first, then velocities."""
    forces = list(u)
    for i in range(0, 2 * MASSES - 2, 2):
        apart = [1 + x[i + 2] - x[i], x[i + 3] - x[i + 1]]
        length = sqrt(apart[0] ** 2 + apart[1] ** 2)
        for axis in range(2):
            pull = (2 * (length - 1) + (length - 1) ** 3) * apart[axis] / length
            forces[i + axis] += pull
            forces[i + 2 + axis] -= pull
    return [
        *x[2 * MASSES :],
        *(f + weighed(row, x) for f, row in zip(forces, MIXING, strict=False)),
    ]


def price(x, u):
    mixed = sum(entry * weighed(row, x) for entry, row in zip(x, MIXING, strict=True))
    return sum((1 + i / 10) * e**2 for i, e in enumerate([*x, *u])) + 0.3 * x[0] * u[1] + mixed


class Springs(Model):
    states = tuple(f"x{i}" for i in range(4 * MASSES))
    inputs = tuple(f"u{i}" for i in range(2 * MASSES))

    def _variables(self, v):
        return ([getattr(v, name) for name in names] for names in (self.states, self.inputs))

    def dynamics(self, v):
        return springs(*self._variables(v), sympy.sqrt)

    def running_cost(self, v):
        return price(*self._variables(v))

    def terminal_cost(self, v):
        return (v.x0 - v.x3) ** 2 + v.x7**4


@pytest.mark.parametrize("damping", [0.0, 0.5, -10.0])
@pytest.mark.slow
def test_the_gradient_and_the_inverse_hessian_are_those_of_the_stated_problem(damping):
    model, random = compile_model(Springs(), STEPS), np.random.default_rng(0)
    assert "eliminate" in model.module.factorise.__wrapped__.__code__.co_names
    assert {"rollout_table0", "backward_table0", "factorise_table0"} <= vars(model.module).keys()
    start = random.normal(0, 0.2, 4 * MASSES)
    block = model.block(
        steps=STEPS,
        horizon=HORIZON,
        sample_time=0.02,
        barrier=Barrier(weight=1.0, ceiling=1e150, floor=BARRIER_FLOOR),
        state=start,
        applied=np.zeros(2 * MASSES),
        parameters=model.parameter_values({}),
    )
    tuning = Tuning(zeta=10.0, correctors=8, tolerance=1e-4)
    problem = make_problem([model], [block], tuning, make_workspace([model], STEPS, 5, 0))
    problem.plan[:], vector, solved = random.normal(size=(3, problem.plan.size))
    evaluate(problem, problem.plan, True)
    linearise(problem)

    plan, x, cost, h = casadi.SX.sym("plan", vector.size), list(start), 0, HORIZON / STEPS
    for u in map(casadi.vertsplit, casadi.vertsplit(plan, 2 * MASSES)):
        cost += price(x, u)
        x = [e + h * rate for e, rate in zip(x, springs(x, u, casadi.sqrt), strict=True)]
    cost += ((x[0] - x[3]) ** 2 + x[7] ** 4) / h
    second, first = casadi.Function("f", [plan], casadi.hessian(cost, plan))(problem.plan)
    damped = second.full() + damping * np.eye(vector.size)

    assert problem.space.residual == pytest.approx(first.full().ravel(), abs=1e-11)
    assert factorise(problem, damping) == (np.linalg.eigvalsh(damped)[0] > 0) == (damping >= 0)
    multiply(problem, vector, 0.0, solved)
    assert solved == pytest.approx(second.full() @ vector, abs=1e-11)
    if damping >= 0:
        precondition(problem, vector, solved)
        assert solved == pytest.approx(np.linalg.solve(damped, vector), abs=1e-11)


def test_our_chain_rule_agrees_with_sympy():
    a, b, c = symbols = sympy.symbols("a b c", real=True)
    point = {a: 0.3, b: 1.7, c: -0.4}
    for expression in (
        sympy.atan2(a - b, b * c) * sympy.tanh(b - a) / (1 + c**2),
        b**a + 2 ** (a * c) + sympy.log(b - c) * sympy.asin(a * c) ** 3 + sympy.tan(a) * b**-1.5,
        sympy.Piecewise((a * b**3, a > b), (sympy.exp(a * c) * sympy.cosh(b), True)) * c,
    ):
        for stated in (expression, bracketed(expression)):
            ours = hessian(stated, [*symbols]).col_join(jacobian([stated], [*symbols]))
            theirs = sympy.hessian(expression, symbols).col_join(
                sympy.Matrix([expression]).jacobian(symbols)
            )
            difference = ours.replace(bracket, lambda part: part) - theirs
            assert max(map(abs, difference.subs(point))) < 1e-12


def test_a_model_beyond_the_limits_of_size_is_refused_before_any_derivative():
    class Wide(Springs):
        states = tuple(f"x{i}" for i in range(395))

    class Deep(Springs):
        def terminal_cost(self, v):
            a, b = v.x0, v.x1
            for _ in range(20):
                a, b = sympy.Add(a, b, evaluate=False), sympy.Mul(a, b, evaluate=False)
            return a

    with pytest.raises(ModelError, match="395 states and 6 inputs, and at most 400"):
        formulate(Wide())
    with pytest.raises(
        ModelError, match=r"with `terminal_cost` its expressions come to 1,0..,... "
    ):
        formulate(Deep())
