"""Agents with bounded inputs that cross a circle, where many constraints meet in corners."""

import numpy as np
import pytest

import sim
from solvers import Limit, Model


class Puck(Model):
    states = ("x", "y", "vx", "vy")
    inputs = ("ax", "ay")
    parameters = {"gx": 0.0, "gy": 0.0}  # noqa: RUF012

    def dynamics(self, v):
        return [v.vx, v.vy, v.ax, v.ay]

    def running_cost(self, v):
        return (v.x - v.gx) ** 2 + (v.y - v.gy) ** 2 + (v.vx**2 + v.vy**2 + v.ax**2 + v.ay**2) / 2

    def terminal_cost(self, v):
        return (v.x - v.gx) ** 2 + (v.y - v.gy) ** 2 + v.vx**2 + v.vy**2

    def limits(self, v):
        return [Limit(v.ax, -2, 2), Limit(v.ay, -2, 2)]

    def shared(self, v):
        return {"x": v.x, "y": v.y}

    def pair_constraints(self, v, me, other):
        return [(me.x - other.x) ** 2 + (me.y - other.y) ** 2 - 1]


@pytest.mark.slow
@pytest.mark.parametrize("count", [6, 8, 10, 12])
@pytest.mark.parametrize("seed", range(16))
def test_the_joint_start_converges(count, seed):
    angles = 2 * np.pi * np.arange(count) / count
    places = 3 * np.c_[np.cos(angles), np.sin(angles)]
    places += np.random.default_rng(seed).uniform(-0.15, 0.15, places.shape)
    timing = {"sample_time": 0.1, "horizon": 2.0, "steps": 20}
    scenario = {
        "duration": 0.1,
        "model": f"{__file__}:Puck",
        "controller": {"scheme": "centralized", "constraints": "exact", **timing},
        "agents": [
            {"state": {"x": x, "y": y}, "parameters": {"gx": -x, "gy": -y}}
            for x, y in places.tolist()
        ],
    }
    run = sim.run(scenario)
    assert run.summary["unconverged_starts"] == run.summary["solver_failures"] == 0
    last = run.plans.query("time == 0").groupby("agent").last()[["x", "y"]].to_numpy()
    assert np.linalg.norm(last[:, None] - last, axis=2)[np.triu_indices(count, 1)].min() > 0.999
