import numpy as np
import pytest

import sim
from support.runs import cars, track

PAIR = (0, 0.1, 30), (18, 0, 24)


def test_a_solver_in_trouble_is_named_and_sends_nothing_that_is_not_finite():
    # The cost overflows while this weight is in force.
    weights = [(1.0, 1e308), (1.1, 9.0)]
    changes = [{"time": time, "parameters": {"speed_weight": w}} for time, w in weights]
    with pytest.warns(sim.SolverWarning, match=r"agent 2 at 1 s: (held|re-solved): not"):
        run = sim.run(cars(PAIR[0], (*PAIR[1], {"changes": changes})))
    failed = run.solver[run.solver.status.str.contains(":")]
    assert set(failed.agent) == {2}
    assert 1.0 <= failed.time.min() <= failed.time.max() <= 1.1
    assert run.summary["solver_failures"] == len(failed)
    assert run.summary["first_failure"].startswith("agent 2 at 1 s")
    assert np.isfinite(run.states.to_numpy(float)).all()
    assert np.isfinite(run.beliefs[["s", "y"]].to_numpy()).all()
    assert track(run, 2).speed.between(23, 25).all()
    assert (run.summary["overtakes"], run.summary["collisions"]) == (1, 0)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"controller.horizn": 2}, r"controller\.horizn.*horizon"),
        ({"controller.steps": "many"}, r"controller\.steps"),
        ({"controller.sample_time": -1}, r"controller\.sample_time"),
        ({"controller.sample_time": 3}, "longer than the horizon"),
        ({"controller.coupling_threshold": 1e4}, "coupling_threshold must be below"),
        ({"controller.zeta": 100}, "zeta × sample_time"),
        ({"controller.computing_delay": 0.03}, "longer than the sample_time"),
        ({"controller.noise": {"z": 1}}, "noise.*'z'"),
        ({"agents.2.s": 3.9}, "agents 1 and 2 overlap"),
        ({"agents.2.length": 33}, "agents 1 and 2 overlap"),
        ({"agents.2.speed": float("nan")}, r"agents\.2\.speed"),
        ({"agents.2.behaviour": "parked"}, "parked vehicle has no speed"),
        ({"agents": []}, "there are none"),
        ({"road.width": 2.1}, "agent 1 starts off the road"),
        ({"limits.speed": [0, 25]}, "agent 1: speed 30 is outside"),
        ({"duration": 1e12}, "duration"),
        ({"controller.steps": 1_000_000_000}, r"controller\.steps"),
        ({"controller.sample_time": 1e-12}, r"controller\.sample_time"),
        ({"traffic.cars": 10**9}, r"traffic\.cars"),
        ({"traffic.cars": 90_000, "duration": 1e5}, "the limit is"),
    ],
)
def test_an_impossible_scenario_is_refused_in_one_line(overrides, message):
    with pytest.raises(sim.ScenarioError, match=message) as refusal:
        sim.run(cars(*PAIR), overrides)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"controller.scheme": "centralized", "network.loss": 0.1}, "no effect .* network.loss"),
        ({"network.range": 100}, "coupling reaches 173 m"),
        ({"guard.clearance": 1}, "no effect"),
        ({"network.delay": 100}, 'network.delay is 100 seconds; .* "100 ms"'),
        ({"network.links": [{"sender": 1, "delay": 20}]}, "network.links.1.delay is 20 seconds"),
    ],
)
def test_a_surprising_scenario_brings_a_warning(overrides, message):
    with pytest.warns(sim.ScenarioWarning, match=message):
        sim.run(cars(*PAIR, duration=0.1), overrides)
