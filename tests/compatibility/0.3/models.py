"""Discrete time, a model from matrices, and the integrators."""

import sim
import solvers
from solvers import Coupling, Model


class Store(Model):
    states, inputs, sample_time = ("x",), ("u",), 0.5

    def next_state(self, v):
        return [v.x + v.sample_time * v.u]

    def running_cost(self, v):
        return v.x**2 + v.u**2

    def shared(self, v):
        return {"x": v.x}


class Leak(Coupling):
    def next_state(self, v, me, other):
        return {"x": 0.1 * other.x}


stores = {"duration": 2, "model": Store, "agents": [{"state": {"x": 1}}, {}]}
stores |= {"couplings": [{"kind": Leak, "pairs": "chain"}]}
run = sim.run(stores, {"controller.sample_time": 0.5, "controller.steps": 3})
assert run.scenario["controller"]["horizon"] == 1.5

lag = solvers.linear_model(
    [[-1]], [[1]], Q=1, R=1, P="riccati", discrete=False, state_bounds=(-5, 5), input_bounds=None
)
scenario = {"duration": 1, "model": lag, "agents": [{"state": {"x1": 1}}]}
assert sim.run(scenario, {"controller.integrator": "rk4"}).states.u1[0] < 0
