"""The integrators of the prediction, against IPOPT with CasADi's own steps and derivatives."""

import casadi
import numpy as np
import pytest
import sympy

import sim
from solvers import Coupling, Limit, Model
from solvers.runge_kutta import TABLEAUS
from support.generator import SCHEMES, simulate

STEPS, STEP = 10, 0.2


def rates(x, u, time, lag, m):
    return [x[1], x[2] - m.sin(x[0]) + 0.3 * m.cos(2 * time), (m.tanh(u) - x[2] - x[2] ** 3) / lag]


class Arm(Model):
    states, inputs, parameters = ["angle", "spin", "torque"], ["u"], {"lag": 1.0}

    def dynamics(self, v):
        return rates([v.angle, v.spin, v.torque], v.u, v.time, v.lag, sympy)

    def running_cost(self, v):
        return 4 * v.angle**2 + v.spin**2 + v.u**2

    def limits(self, v):
        return [Limit(v.u, -0.8, 0.8)]

    def shared(self, v):
        return {"angle": v.angle}


class Belt(Coupling):
    def dynamics(self, v, me, other):
        return {"torque": 2 * sympy.sin(other.angle - me.angle)}


def arms(integrator, lag, angles):
    controller = {"integrator": integrator, "sample_time": STEP, "steps": STEPS}
    couplings = [{"kind": Belt, "pairs": "chain", "both_ways": True}] * (len(angles) > 1)
    return {
        "duration": 1.0,
        "model": Arm,
        "parameters": {"lag": lag},
        "controller": controller | {"horizon": STEPS * STEP, "scheme": "centralized"},
        "couplings": couplings,
        "agents": [{"state": {"angle": angle}} for angle in angles],
    }


def ipopt_inputs(states, time, lag):
    """On the true flow, by 100 steps for each of ours, with the belt's force held over those."""
    x, p = casadi.SX.sym("x", 4), casadi.SX.sym("p", 2)
    flow = casadi.vertcat(*rates(x, p[0], x[3], lag, casadi), 1) + casadi.vertcat(0, 0, p[1], 0)
    step = casadi.simpleRK(casadi.Function("flow", [x, p], [flow]), 100).expand()
    u, cost = casadi.MX.sym("u", len(states), STEPS), 0
    now = [casadi.DM([*state, time]) for state in states]
    for k in range(STEPS):
        cost += sum(4 * x[0] ** 2 + x[1] ** 2 + u[i, k] ** 2 for i, x in enumerate(now))
        forces = [2 * casadi.sin(other[0] - x[0]) for x, other in zip(now, now[::-1], strict=True)]
        now = [step(x, casadi.vertcat(u[i, k], forces[i]), STEP) for i, x in enumerate(now)]
    options = {"print_time": 0, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = casadi.nlpsol("solver", "ipopt", {"x": casadi.vec(u), "f": cost}, options)
    return np.array(solver(lbx=-0.8, ubx=0.8)["x"]).ravel()[: len(states)]


@pytest.mark.parametrize("name", ["rk4", "implicit"])
def test_a_method_has_order_four(name):
    a, b = TABLEAUS[name].matrix, np.array(TABLEAUS[name].weights)
    c = a.sum(axis=1)
    trees = [c**0, c, c**2, a @ c, c**3, c * (a @ c), a @ c**2, a @ a @ c]
    assert np.array(trees) @ b == pytest.approx(1 / np.array([1, 2, 3, 6, 4, 8, 12, 24]))


@pytest.mark.slow
@pytest.mark.parametrize("angles", [[0.5], [0.6, -0.2]])
@pytest.mark.parametrize(
    ("integrator", "lag"), [("rk4", 1.0), ("implicit", 1.0), ("implicit", 0.01)]
)
def test_the_plan_is_that_of_the_true_flow(integrator, lag, angles):
    run = simulate(arms(integrator, lag, angles))
    rows = run.states[np.isclose(run.states.time, 0.6)]
    expected = ipopt_inputs(rows[Arm.states].to_numpy(), 0.6, lag)
    assert rows.u.to_numpy() == pytest.approx(expected, abs=2e-3)
    assert run.solver.correctors.iloc[1:].max() <= 8  # as only the right Hessian allows


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_stiff_agents_under_every_scheme(scheme):
    scenario = arms("implicit", 0.002, [0.6, -0.2])
    run = simulate(scenario, {"controller.scheme": scheme})
    assert run.summary["solver_failures"] == 0
    assert run.summary["cost"] == pytest.approx(simulate(scenario).summary["cost"], rel=0.01)


def test_a_prediction_that_a_coupling_makes_unstable_brings_a_warning():
    stiff = {"duration": 0.1, "couplings.1.parameters.stiffness": 60.0, "controller.horizon": 4.0}
    assert 'by "euler" steps of' in simulate("oscillators", stiff).told
    assert "prediction" not in simulate("oscillators", {"duration": 0.1}).told


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cost"), [("four-tanks", 101.07), ("power-network", 2.0361), ("pendulums", 32.02)]
)
def test_a_benchmark_costs_what_ipopt_found(name, cost):
    assert sim.run(name).summary["cost"] == pytest.approx(cost, rel=0.005)
