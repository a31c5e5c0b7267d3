"""Tightening keeps a convex constraint between the nodes, wherever its corner lies."""

import pytest
from sympy import sqrt

from solvers import Limit, Model
from support.generator import simulate


class Glider(Model):
    states, inputs = ("x", "y", "vx", "vy"), ("ax", "ay")

    def dynamics(self, v):
        return [v.vx, v.vy, v.ax, v.ay]

    def running_cost(self, v):
        return (v.vx - 5) ** 2 + 0.2 * (v.y + 1) ** 2 + v.vy**2 + v.ax**2 + v.ay**2

    def limits(self, v):
        return [Limit(v.ax, -2, 2), Limit(v.ay, -2, 2)]

    def constraints(self, v):
        return [v.y + 0.65 * sqrt(v.x**2 + 0.05**2) - 0.35 * v.x]


@pytest.mark.slow
@pytest.mark.parametrize("start", [-8.0, -8.2, -8.4, -8.6, -8.8])
def test_a_lopsided_ridge_is_cleared(start):
    controller = {"constraints": "exact", "tightening": "growing", "rest_at_end": True}
    scenario = {"duration": 3.0, "model": Glider, "agents": [{"state": {"x": start, "vx": 5.0}}]}
    scenario["controller"] = controller | {"sample_time": 0.2, "horizon": 4.0, "steps": 20}
    summary = simulate(scenario, {"bounded_disturbance.bound.vy": 0.02}).summary
    assert summary["solver_failures"] == 0
    assert summary["worst_violation"] < 1e-9
