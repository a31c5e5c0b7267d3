"""Oscillators in discrete time, for the generated scenarios."""

import numpy as np
import pytest

from solvers import Coupling, Limit, Model


class Hopper(Model):
    states, inputs = ("position", "rate"), ("force",)

    def next_state(self, v):
        rate = v.rate + v.sample_time * (v.force - v.position - 0.1 * v.rate**3)
        return [v.position + v.sample_time * rate, rate]

    def running_cost(self, v):
        return v.rate**2 + 0.1 * v.force**2

    def limits(self, v):
        return [Limit(v.force, -1, 1)]

    def shared(self, v):
        return {"position": v.position}


class Band(Coupling):
    parameters = {"stiffness": 1.0}  # noqa: RUF012

    def next_state(self, v, me, other):
        return {"rate": v.sample_time * v.stiffness * (other.position - me.position)}


def assert_costs_are_sums(run):
    """Over the rows at whole samples, but for each agent's last."""
    steps = run.states.time / run.scenario["controller"]["sample_time"]
    is_last = run.states.time == run.states.groupby("agent").time.transform("max")
    rows = run.states[np.isclose(steps, steps.round(), rtol=0, atol=1e-7) & ~is_last]
    expected = (rows.rate**2 + 0.1 * rows.force**2).sum()
    assert run.summary["cost"] == pytest.approx(expected, rel=1e-6)
    return True
