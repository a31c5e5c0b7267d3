import gc
import math
import weakref

import pytest

import sim
from sim.simulation import Simulation
from solvers import garbage


@pytest.mark.parametrize(("due", "is_freed"), [(0.0, True), (math.inf, False)])
def test_a_run_is_freed_before_the_next_once_enough_work_is_done(monkeypatch, due, is_freed):
    schemes, start = [], Simulation.start

    def noting(simulation):
        schemes.append(weakref.ref(simulation.loop))
        start(simulation)

    monkeypatch.setattr(Simulation, "start", noting)
    usual = gc.get_threshold()
    gc.set_threshold(usual[0], 10**9, 10**9)  # as if Python's own turn were far off
    try:
        sim.run("overtake", {"duration": 0.1}, progress=lambda _: gc.collect(0))
        monkeypatch.setattr(garbage, "_due", due)
        sim.run("overtake", {"duration": 0.1})
    finally:
        gc.set_threshold(*usual)
    assert (schemes[0]() is None) == is_freed
