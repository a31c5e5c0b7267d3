"""Models in discrete time, and `linear_model`. The expected values are from matrix algebra."""

import numpy as np
import pytest
from scipy import linalg, signal

import sim
from solvers import Coupling, Model, ModelError, linear_model
from support.generator import SCHEMES, simulate

A, B = np.array([[1.1, 0.3], [0.0, 0.9]]), np.array([[0.1], [0.5]])
Q, R = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([[0.3]])
P = linalg.solve_discrete_are(A, B, Q, R)
GAIN = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
REGULATOR = {
    "duration": 150,
    "model": linear_model(A, B, Q=Q, R=R, P="riccati", discrete=True),
    "controller": {"sample_time": 5, "steps": 4},
    "agents": [{"state": {"x1": 1.0, "x2": -2.0}}],
}


class Store(Model):
    states, inputs = ["x"], ["u"]

    def next_state(self, v):
        return [0.9 * v.x + v.sample_time * v.u]

    def running_cost(self, v):
        return v.x**2 + v.u**2

    def shared(self, v):
        return {"x": v.x}


class RealStore(Store):
    def dynamics(self, v):
        return [v.u]


class Leak(Coupling):
    def next_state(self, v, me, other):
        return {"x": 0.2 * other.x}

    def cost(self, v, me, other):
        return (me.x - other.x) ** 2

    def terminal_cost(self, v, me, other):
        return 3 * me.x * other.x + 4 * (me.x**2 + other.x**2)


class Pull(Coupling):
    def dynamics(self, v, me, other):
        return {"x": other.x}


STORES = {
    "duration": 5,
    "model": Store,
    "controller": {"sample_time": 0.5, "steps": 3},
    "couplings": [{"kind": Leak, "pairs": [[2, 1]]}],
    "agents": [{"state": {"x": 1.0}}, {"state": {"x": -2.0}}],
}


def test_the_riccati_cost_gives_the_lqr():
    run = sim.run(REGULATOR)
    x, u = run.states[["x1", "x2"]].to_numpy(), run.states[["u1"]].to_numpy()
    assert x[1:] == pytest.approx(x[:-1] @ A.T + u[:-1] @ B.T, abs=1e-12)
    assert u[:-1] == pytest.approx(-x[:-1] @ GAIN.T, abs=1e-3 * abs(u).max())
    assert run.summary["cost"] == pytest.approx(x[0] @ P @ x[0], rel=1e-6)
    assert run.scenario["controller"]["horizon"] == 20


def test_the_whole_plan_and_its_cost_are_recorded():
    plan = sim.run(REGULATOR).horizons.query("time == 5")
    x, u = plan[["x1", "x2"]].to_numpy(), plan[["u1"]].to_numpy()
    assert plan.ahead.tolist() == [0, 5, 10, 15, 20]
    assert x[1:] == pytest.approx(x[:-1] @ A.T + u[:-1] @ B.T)
    assert np.isnan(u[-1])
    assert plan.cost.tolist() == pytest.approx([x[0] @ P @ x[0]] * 5, rel=1e-5)


@pytest.mark.slow
def test_a_station_makes_up_for_a_delay_of_two_samples():
    run = simulate(REGULATOR, {"controller.scheme": "remote", "network.delay": 5.0})
    x, u = run.states[["x1", "x2"]].to_numpy()[6:-1], run.states[["u1"]].to_numpy()[6:-1]
    assert u == pytest.approx(-x @ GAIN.T, abs=1e-2 * abs(u).max())


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_coupled_maps_under_every_scheme(scheme):
    run = simulate(STORES, {"controller.scheme": scheme})
    x, u = (run.states[name].to_numpy().reshape(-1, 2)[:-1] for name in "xu")
    a, b, q = np.array([[0.9, 0], [0.2, 0.9]]), 0.5 * np.eye(2), np.array([[2, -1], [-1, 2]])
    assert x[1:] == pytest.approx(x[:-1] @ a.T + u[:-1] @ b, abs=1e-12)
    assert run.summary["cost"] == pytest.approx(((x @ q) * x).sum() + (u**2).sum())
    value = np.array([[4, 1.5], [1.5, 4]])
    for _ in range(3):
        gain = np.linalg.solve(np.eye(2) + b @ value @ b, b @ value @ a)
        value = q + a.T @ value @ (a - b @ gain)
    allowed = 2e-3 if scheme in ("centralized", "remote") else 0.03 if scheme == "admm" else 0.3
    assert u == pytest.approx(-x @ gain.T, abs=allowed * abs(u).max())


@pytest.mark.slow
def test_a_continuous_plant_is_judged_at_the_samples():
    run = sim.run(STORES, {"couplings": [], "plant": RealStore})
    x, u = (run.states[name].to_numpy().reshape(-1, 2)[:-1] for name in "xu")
    assert x[1:] == pytest.approx(x[:-1] + 0.5 * u[:-1])
    assert run.summary["cost"] == pytest.approx((x**2 + u**2).sum())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"controller.horizon": 2.0}, "3 steps of one sample, 1.5 s"),
        ({"model": RealStore, "couplings": []}, "both `dynamics` and `next_state`"),
        ({"agents.2.model": "drone"}, "all models must be of one kind"),
        ({"agents.2.sample_time": 0.25}, "sample_time must be the controller's"),
        ({"controller.tightening": "tube"}, "tightening needs `dynamics`"),
        ({"couplings.1.kind": Pull}, "in discrete time it needs `next_state`"),
    ],
)
def test_what_cannot_be_in_discrete_time_is_refused(changes, cause):
    with pytest.raises(sim.ScenarioError, match=cause):
        sim.run(STORES, changes)


def test_a_system_brings_its_sample_time():
    system = signal.StateSpace(A, B, np.eye(2), np.zeros((2, 1)), dt=0.1)
    with pytest.raises(sim.ScenarioError, match=r"for a sample_time of 0\.1 s"):
        sim.run(REGULATOR, {"model": linear_model(system, Q=Q, R=R)})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"A": [[1, 2]]}, "A is 1 × 2, and must be 1 × 1"),
        ({"B": np.ones((3, 1))}, "B is 3 × 1, and must be 2 × 1"),
        ({"Q": np.eye(3)}, "Q is 3 × 3, and must be 2 × 2"),
        ({"Q": -1}, "negative eigenvalue"),
        ({"R": 0}, "positive definite"),
        ({"A": [[1, np.nan], [0, 1]]}, "finite numbers"),
        ({"A": [[1, 2], [3]]}, "real numbers"),
        ({"A": np.eye(2), "P": "riccati"}, "no stabilising solution"),
        ({"A": 2 * np.eye(2), "P": "riccati", "discrete": True}, "no stabilising solution"),
        ({"P": "lqr"}, '"riccati"'),
        ({"state_bounds": ([0, 0, 0], 1)}, "each a number or 2 of them"),
        ({"input_bounds": (1, -1)}, "low bound of u1"),
    ],
)
def test_matrices_that_do_not_fit_are_refused(changes, cause):
    with pytest.raises(ModelError, match=cause):
        linear_model(**{"A": A, "B": B, "Q": Q, "R": R} | changes)
