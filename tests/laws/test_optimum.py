"""On convex problems, a run applies the input that IPOPT finds, or it says why not.

The problems are linear, stiff and unstable ones among them, with limits on the inputs, on a rate
and, where constraints are exact, on a state. IPOPT solves from each of the run's own states. Its
steps come from each method's stability function, which follows from the order alone.
"""

from typing import ClassVar

import casadi
import numpy as np
import pytest
from scipy.linalg import expm
from sympy import Matrix

from solvers import Limit, Model
from support.generator import simulate

KINDS, MODES = ("implicit", "rk4", "euler", "discrete"), ("exact", "barrier")
SAMPLES, STEPS = 8, 12


class Problem(Model):
    states, inputs = ["a", "b", "c"], ["u", "w"]
    parameters: ClassVar = {
        "A": np.zeros((3, 3)).tolist(),
        "B": np.zeros((3, 2)).tolist(),
        "q": [1.0] * 3,
        "r": [1.0] * 2,
        "most": 1.0,
        "rate": 1.0,
        "ceiling": 1.0,
    }

    def _linear(self, v):
        return v.A * Matrix([v.a, v.b, v.c]) + v.B * Matrix([v.u, v.w])

    def terminal_cost(self, v):
        return v.q[0] * v.a**2 + v.q[1] * v.b**2 + v.q[2] * v.c**2

    def running_cost(self, v):
        return self.terminal_cost(v) + v.r[0] * v.u**2 + v.r[1] * v.w**2

    def limits(self, v):
        limits = [Limit(v.u, -v.most, v.most), Limit(v.change(v.w), -v.rate, v.rate)]
        return [*limits, Limit(v.a, high=v.ceiling, softness=0.1)]


class Flow(Problem):
    dynamics = Problem._linear


class Map(Problem):
    next_state = Problem._linear


def draw(case):
    random, kind, mode = np.random.default_rng([case, 24]), KINDS[case % 4], MODES[case // 4 % 2]
    h, modes = random.choice([0.02, 0.1, 1.0]), -random.uniform(0.02, 0.6, 3)
    character = random.choice(["stable", "stiff", "unstable"])
    if character != "stable":
        modes[0] = (
            -(10 ** random.uniform(0.5, 3)) if character == "stiff" else random.uniform(0, 0.3)
        )
    a = np.diag(modes)
    a[1, 2] = random.uniform(0, 0.4)
    a[2, 1] = -a[1, 2]
    basis = np.eye(3) + 0.3 * random.normal(size=(3, 3))
    a, b = basis @ a @ np.linalg.inv(basis) / h, 0.3 * random.normal(size=(3, 2)) / h
    if kind == "discrete":
        a, b = np.hsplit(expm(h * np.block([[a, b], [np.zeros((2, 5))]]))[:3], [3])
    price = 10 ** random.uniform(-2, 3)
    values = {"A": a, "B": b, "q": price * random.uniform(0.1, 10, 3)}
    values |= {"r": price * 10 ** random.uniform(-2, 0, 2), "most": random.uniform(0.1, 1)}
    values |= {"rate": 10 ** random.uniform(-2, 0) / h}
    values |= {"ceiling": random.uniform(0.05, 1) if mode == "exact" else 1e6}
    start = dict(zip("abc", (-abs(random.normal()), *random.normal(size=2)), strict=True))
    return kind, mode, float(h), values, start


def step_matrices(kind, h, a, b):
    if kind == "discrete":
        return a, b
    z, series = h * np.block([[a, b], [np.zeros((2, 5))]]), [1, 1, 1 / 2, 1 / 6, 1 / 24]
    below = np.polynomial.polynomial.polypow([1, -0.25], 5) if kind == "implicit" else [1]
    above = np.convolve(series, below)[: 2 if kind == "euler" else 5]
    if kind == "implicit":  # factor by factor, since the fifth power of a stiff matrix loses all
        inverse = np.linalg.inv(np.eye(5) - z / 4)
        power = np.linalg.matrix_power
        step = sum(c * power(inverse @ z, i) @ power(inverse, 5 - i) for i, c in enumerate(above))
    else:
        step = sum(c * np.linalg.matrix_power(z, i) for i, c in enumerate(above))
    return step[:3, :3], step[:3, 3:]


def first_input(kind, h, values):
    """IPOPT's, as a function of the state and the last input. It gives None if there is none."""
    a, b = step_matrices(kind, h, values["A"], values["B"])
    opti, scale = casadi.Opti(), values["q"].max()
    x, u, now, before = (
        opti.variable(3, STEPS + 1),
        opti.variable(2, STEPS),
        *map(opti.parameter, (3, 1)),
    )
    of_states, of_inputs = values["q"][None] / scale @ x**2, values["r"][None] / scale @ u**2
    running = casadi.sum2(of_states[:-1] + of_inputs)
    opti.minimize((1 if kind == "discrete" else h) * running + of_states[-1])
    opti.subject_to([x[:, 0] == now, x[:, 1:] == a @ x[:, :-1] + b @ u])
    opti.subject_to(x[0, 1:] <= values["ceiling"])
    opti.subject_to(opti.bounded(-values["most"], u[0, :], values["most"]))
    steps = casadi.diff(casadi.horzcat(before, u[1, :]), 1, 1)
    opti.subject_to(opti.bounded(-h * values["rate"], steps, h * values["rate"]))
    quiet = {"print_level": 0, "sb": "yes", "tol": 1e-11}
    opti.solver("ipopt", {"print_time": 0, "expand": True}, quiet)

    def solve(state, last):
        opti.set_value(now, state)
        opti.set_value(before, last)
        try:
            return opti.solve().value(u)[:, 0]
        except RuntimeError:
            return None

    return solve


@pytest.mark.slow
def test_a_run_agrees_with_ipopt_or_says_why_not(case):
    kind, mode, h, values, start = draw(case)
    controller = {"constraints": mode, "sample_time": h, "steps": STEPS}
    controller |= {} if kind == "discrete" else {"integrator": kind, "horizon": STEPS * h}
    agent = {"state": start, "parameters": {n: np.array(v).tolist() for n, v in values.items()}}
    scenario = {"duration": SAMPLES * h, "model": Map if kind == "discrete" else Flow}
    run = simulate(scenario | {"controller": controller, "agents": [agent]})
    is_stiff = abs(np.linalg.eigvals(h * values["A"])).max() > 3
    if is_stiff and kind in ("euler", "rk4"):
        assert "is unstable" in run.told
        assert 'integrator = "implicit"' in run.told
        return
    assert "the prediction" not in run.told or kind == "euler"
    solve, rows, last = first_input(kind, h, values), run.states.iloc[:SAMPLES], 0.0
    scale = abs(rows[["u", "w"]].to_numpy()).max()
    for row, status in zip(rows.itertuples(), run.solver.status, strict=False):
        expected, last = solve([row.a, row.b, row.c], last), row.w
        if expected is None:
            assert status in ("infeasible", "lagging")
            assert "infeasible" in run.told or "did not converge" in run.told
        else:
            assert status in ("ok", "corrected")
            assert [row.u, row.w] == pytest.approx(expected, abs=0.01 * scale)
