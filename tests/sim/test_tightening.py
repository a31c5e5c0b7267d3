"""With tightening no disturbance within the bound breaks a constraint; see docs/tightening.md."""

import itertools

import numpy as np
import pytest

import sim
from solvers import Coupling, Limit, Model
from support.generator import simulate

METHODS = pytest.mark.parametrize("method", ["growing", "tube"])


class Cart(Model):
    """Carts on one rail and one power supply press towards its end."""

    states, inputs = ("x", "v"), ("u",)
    parameters = {"drag": 0.3, "end": 3.0}  # noqa: RUF012

    def dynamics(self, v):
        return [v.v, v.u - v.drag * v.v]

    def running_cost(self, v):
        return (v.x - 9) ** 2 + 0.2 * v.u**2

    def limits(self, v):
        return [Limit(v.u, -3, 3), Limit(v.change(v.u), -25, 25)]

    def constraints(self, v):
        return [v.end - v.x, 1.5**2 - v.v**2]

    def shared(self, v):
        return {"x": v.x, "v": v.v}

    def sum_constraints(self, v, total):
        return [2.5 - total.v]


class Behind(Coupling):
    def constraints(self, v, me, other):
        return [other.x - me.x - 1]


def carts(method, count=2, share=1.0, **overrides):
    scenario = {
        "duration": 5.0,
        "model": Cart,
        "agents": [{"state": {"x": -1.5 * number}} for number in range(count)],
        "couplings": [{"kind": Behind, "pairs": "chain"}],
        "bounded_disturbance": {"bound": {"x": 0.05 * share, "v": 0.4 * share}},
        "controller": {"scheme": "sequential", "constraints": "exact", "sample_time": 0.1},
    }
    scenario["controller"] |= {"tightening": method, "rest_at_end": True}
    return simulate(scenario, {key.replace("__", "."): value for key, value in overrides.items()})


def room_left(run):
    """At the samples, of each constraint."""
    x, v = (run.states.pivot(index="time", columns="agent", values=name) for name in "xv")
    return np.array(
        [3 - x[1].max(), (x[1] - x[2]).min() - 1, 2.5 - v.sum(axis=1).max(), 1.5 - v.max().max()]
    )


@METHODS
def test_the_margins_are_enough_and_the_worst_case_uses_most_of_them(method):
    least = np.inf
    for seed, hold in itertools.product(range(4), (0.3, 9.0)):
        run = carts(method, seed=seed, bounded_disturbance__hold=hold)
        assert run.summary["worst_violation"] < 1e-4 and not run.told
        least = np.minimum(least, room_left(run))
    assert (least >= 0).all() and (least < [0.05, 0.05, 0.25, 0.25]).all()


def test_without_the_margins_each_kind_of_constraint_is_broken():
    runs = [
        carts("growing", share=0.001, seed=seed, bounded_disturbance__scale=1000)
        for seed in range(3)
    ]
    assert (np.min([room_left(run) for run in runs], axis=0) < -0.002).all()
    assert all(run.summary["violations"] and "scale is above 1" in run.told for run in runs)


@METHODS
@pytest.mark.parametrize("scheme", ["grouped", "centralized", "remote"])
def test_it_holds_under_each_scheme_that_promises_it(method, scheme):
    run = carts(method, controller__scheme=scheme, seed=5)
    assert run.summary["worst_violation"] < 1e-4 and not run.told


@METHODS
def test_drones_keep_from_each_other_and_from_the_pillar(method):
    run = simulate("gusts", {"controller.tightening": method, "duration": 4.0})
    assert run.summary["worst_violation"] < 1e-9 and not run.told
    assert 0.2 < run.summary["min_gap"] < 0.6  # their centres may come within 0.7 m


def test_the_state_stays_in_the_tube_that_the_table_gives():
    calm = carts("tube", bounded_disturbance__scale=0)
    pushed = carts("tube", bounded_disturbance__hold=0.7)
    apart = (pushed.states[["x", "v", "u"]] - calm.states[["x", "v", "u"]]).abs().max()
    radii = pushed.margins.query("agent == 1 and ahead == 0").set_index("variable").radius
    assert ((apart / radii[apart.index]).between(0.6, 1.0)).all()


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({"controller__scheme": "decentralized"}, "change their plans at once"),
        ({"network__loss": 0.1}, "a network that is not ideal"),
        ({"messages__bits": 16}, "do not carry whole plans"),
        ({"controller__start": "alone"}, "first plans ignore each other"),
        ({"controller__noise": {"x": 0.01}}, "agent 1 measures with noise"),
        ({"controller__sample_time": 0.2}, "longer than a step of the horizon"),
        ({"controller__sample_time": 0.05}, "limits the rate of an input"),
        ({"disturbance": {"x": 0.01}}, "has no bound"),
        ({"couplings__1__cooperative": False}, "only one side keeps"),
        ({"agents__2__plant_parameters": {"drag": 0.2}}, "agent 2 has a plant that differs"),
        ({"agents__2__enters_at": 0.1}, "enters later"),
        ({"agents__2__changes": [{"time": 1, "parameters": {"end": 2}}]}, "does not see coming"),
        ({"parameters": {"drag": 8.0}}, "too fast for a step"),
    ],
)
def test_a_run_outside_the_conditions_says_which(overrides, reason):
    told = carts("growing", duration=0.2, **overrides).told
    assert "controller.tightening is no guarantee" in told and reason in told


def test_a_model_outside_the_conditions_says_which():
    class Sled(Model):
        states, inputs = ("x", "v"), ("u",)

        def dynamics(self, v):
            return [v.v, v.u - v.v**3]

        def running_cost(self, v):
            return v.u**2

        def constraints(self, v):
            return [1 - v.x * v.v, 1 - v.u - v.x]

    controller = {"constraints": "exact", "tightening": "growing"}
    scenario = {"duration": 0.02, "model": Sled, "agents": [{}], "controller": controller}
    told = simulate(scenario, {"bounded_disturbance.bound.v": 0.1}).told
    for reason in ("are not linear", "neither convex", "states and inputs together", "no terminal"):
        assert reason in told


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"controller.constraints": "barrier"}, 'set controller.constraints = "exact"'),
        ({"bounded_disturbance.bound.vx": 5.0}, "agent 1: no plan is left.* the range of ax"),
    ],
)
def test_tightening_that_cannot_work_is_refused(overrides, message):
    with pytest.raises(sim.ScenarioError, match=message):
        sim.run("gusts", overrides)


def test_tightening_needs_a_bound():
    scenario = sim.load_scenario("gusts").model_dump(exclude={"bounded_disturbance"})
    with pytest.raises(sim.ScenarioError, match=r"needs bounded_disturbance\.bound"):
        sim.run(scenario)
