"""A quick stand-in for `sim.simulation`, for tests of what surrounds a run.

A run has a chunk for each second of its duration. Its settings steer it: it collides when the
loss is 0.5 and its seed is odd, raises in its second chunk at a loss of 0.75,
kills its process at a loss of 0.875 if its seed is odd, and sleeps
through `network.delay` in each chunk.
"""

import os
import sys
import types
from time import sleep

import numpy as np

from sim.errors import ScenarioError, warn
from sim.results import Column
from sim.scenario.fields import file_references

ROWS_PER_CHUNK = 3000
COLLIDES, RAISES, KILLS = 0.5, 0.75, 0.875


def check(scenario):
    if scenario.network.range < 1:
        raise ScenarioError("the range is too short")


class Simulation:
    def __init__(self, scenario, _stack, _stepped):
        check(scenario)
        list(file_references(scenario))  # which reads every key
        if scenario.network.range < 10:
            warn("the range is short")
        self.scenario, self.fleet = scenario, types.SimpleNamespace(scenario=scenario)
        self.columns = {
            "states": [Column("time", "f8", "s"), Column("y", "f8", "m")],
            "messages": [Column("sender", "i4")],
        }
        self.total = 0.0

    def chunks(self):
        network = self.scenario.network
        random = np.random.default_rng(self.scenario.seed)
        y = np.empty(ROWS_PER_CHUNK)
        for second in range(int(self.scenario.duration)):
            if second == 1 and network.loss == RAISES:
                raise ArithmeticError("=broken\nmodel")
            if network.loss == KILLS and self.scenario.seed % 2:
                os._exit(9)
            sleep(network.delay)
            y[:] = network.loss + random.random(ROWS_PER_CHUNK)
            self.total += y.sum()
            rows = {"time": second + np.arange(ROWS_PER_CHUNK) / ROWS_PER_CHUNK, "y": y}
            yield second + 1.0, {} if self.scenario.record == "summary" else {"states": rows}

    def held_rows(self):
        return {}

    def summary(self):
        collided = self.scenario.network.loss == COLLIDES and self.scenario.seed % 2
        return {"collisions": int(collided), "cost": self.total, "min_gap": None, "note": "toy"}


def install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sim.simulation", sys.modules[__name__])


def dask_setup(_worker=None):
    """Dask calls this in a worker that preloads the module."""
    sys.modules["sim.simulation"] = sys.modules[__name__]


if __name__ == "__main__":
    from studies.cli import main

    dask_setup()
    sys.exit(main())
