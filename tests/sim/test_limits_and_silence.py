"""Limits on inputs under the barrier, a silent neighbour, and a plant's own shared values."""

import numpy as np
import pytest
import sympy

import sim
from solvers import Coupling, Limit, Model
from solvers.codegen import formulate
from solvers.codegen.review import Singularities
from support.generator import simulate


class Cart(Model):
    states, inputs = ("p", "w"), ("u",)
    parameters = {"wall": 100.0, "speed": 1.0}  # noqa: RUF012

    def dynamics(self, v):
        return [v.w, v.u]

    def running_cost(self, v):
        return (v.w - v.speed) ** 2 + 0.01 * v.u**2

    def limits(self, v):
        return [Limit(v.p, -100, v.wall, softness=0.01), Limit(v.change(v.u), -0.05, 0.05)]

    def shared(self, v):
        return {"p": v.p}


class Watch(Coupling):
    def cost(self, v, me, other):
        return 1e-12 * (me.p - other.p) ** 2


CARTS = {
    "duration": 5,
    "model": Cart,
    "controller": {"sample_time": 0.1, "horizon": 1.0, "steps": 10},
    "couplings": [{"kind": Watch, "pairs": "chain"}],
    "agents": [{"state": {"w": 1.0}}, {"state": {"w": 1.0}}],
}


@pytest.mark.slow
@pytest.mark.parametrize(("wall", "last"), [(100.0, 2.6), (2.0, 2.0)])
def test_a_silent_neighbour_goes_on_for_a_horizon_within_its_limits(wall, last):
    """The last plan, sent at 0.5 s, is rolled out from the next sample, and so ends at 1.6 s."""
    silence = {"network.outages": [{"start": 0.55, "end": 9}], "parameters.wall": wall}
    believed = simulate(CARTS, silence).beliefs.query("agent == 2")
    assert believed.p.to_numpy() == pytest.approx(np.minimum(believed.time, last), abs=0.01)


@pytest.mark.slow
def test_a_tight_rate_is_kept_as_with_exact_constraints():
    changes = {"parameters.speed": 1.2}
    default = sim.run(CARTS, changes).states.u
    exact = sim.run(CARTS, changes | {"controller.constraints": "exact"}).states.u
    assert default.to_numpy() == pytest.approx(exact.to_numpy(), abs=1e-2 * exact.max())
    assert exact[0] == pytest.approx(0.005, rel=1e-3)


class Pump(Model):
    states, inputs = ("level",), ("q",)

    def dynamics(self, v):
        return [0]

    def running_cost(self, v):
        return (v.q - 1) ** 2

    def shared(self, v):
        return {"spill": 0.7 * v.q}


class RealPump(Pump):
    def shared(self, v):
        return {"spill": 0.4 * v.q}


class Spill(Coupling):
    def dynamics(self, v, me, other):
        return {"level": other.spill}


@pytest.mark.slow
def test_a_neighbour_feels_what_the_plant_shares():
    scenario = {"duration": 1, "model": Pump, "agents": [{"plant": RealPump}, {}]}
    run = sim.run(scenario | {"couplings": [{"kind": Spill, "pairs": [[2, 1]]}]})
    assert run.states.level.iloc[-1] == pytest.approx(0.4, rel=1e-3)


@pytest.mark.parametrize(("mass", "is_singular"), [(2.25, False), (0.1, True)])
def test_a_denominator_that_cannot_vanish_is_not_blamed(mass, is_singular):
    class Swing(Pump):
        def dynamics(self, v):
            return [v.q / (mass - 0.1875 * sympy.cos(v.level) ** 2)]

    assert bool(list(Singularities(formulate(Swing())))) == is_singular
