import numpy as np
import pytest

import sim
from support import ipopt
from support.runs import cars, distance_from, side_of_pass, track

SCHEMES = ("decentralized", "centralized")
# From the IPOPT closed loop: who passes whom, and when.
OVERTAKES = [
    *((1, 2, 3.02), (1, 3, 8.04), (1, 5, 39.84), (1, 4, 56.5)),
    *((3, 5, 71.68), (2, 5, 76.7), (3, 4, 105.02), (2, 4, 110.06)),
]


def both_schemes(scenario):
    return [sim.run(scenario, {"controller.scheme": scheme}) for scheme in SCHEMES]


def distance_from_ipopt(run, expected):
    found = run.states.sort_values(["time", "agent"])[["s", "y"]].to_numpy()
    return np.abs(found.reshape(expected[..., :2].shape) - expected[..., :2]).max(axis=(0, 1))


@pytest.mark.parametrize("name", ["overtake", "five-cars"])
def test_both_schemes_follow_the_reference_and_each_other(name):
    runs = both_schemes(name)
    for run in runs:
        lateral, lengthwise = distance_from(run, name)
        assert lateral < 0.01
        assert lengthwise < 0.05
        assert (run.summary["collisions"], run.summary["solver_failures"]) == (0, 0)
    assert distance_from(*runs)[0] < 0.01


def test_five_cars_make_the_papers_eight_overtakes():
    run = sim.run("five-cars")
    found = run.events[run.events.event == "overtake"][["agent", "other", "time"]]
    assert found.to_numpy(float) == pytest.approx(np.array(OVERTAKES), abs=0.03)
    assert run.summary["overtakes"] == 8


@pytest.mark.parametrize(
    "scenario",
    [
        cars(
            (0, -0.2, 33),
            (28, 0, 21),
            duration=4,
            controller={"weights": {"lateral": 1.5, "yaw_rate": 60}, "horizon": 1.5, "steps": 12},
        ),
        cars(
            (0, 0.3, 16),
            (19, 0, 11),
            duration=5,
            controller={"weights": {"speed": 20}, "horizon": 2.5, "slack_weight": 12},
        ),
        cars((0, 0.2, 30), (20, 0, 23), (30, -2.5, 21), duration=4),
    ],
    ids=["fast and stiff", "slow with a long horizon", "three cars"],
)
def test_other_settings_agree_with_ipopt(scenario):
    expected = ipopt.closed_loop(scenario)
    assert np.ptp(expected[:, 0, 1]) > 1.0
    for run in both_schemes(scenario):
        assert (distance_from_ipopt(run, expected) < [0.05, 0.01]).all()


@pytest.mark.parametrize(
    ("sample_time", "speeds", "offset"), [(0.05, (30, 18), 0.1), (0.1, (40, 15), -0.1)]
)
def test_long_samples_and_fast_closing_keep_the_side(sample_time, speeds, offset):
    closing = speeds[0] - speeds[1]
    scenario = cars(
        (0, offset, speeds[0]),
        (2.6 * closing, 0, speeds[1]),
        duration=5,
        controller={"sample_time": sample_time},
    )
    expected = ipopt.closed_loop(scenario)
    for run in both_schemes(scenario):
        assert side_of_pass(run) * offset > 0
        assert run.summary["solver_failures"] == 0
        assert distance_from_ipopt(run, expected)[1] < 0.1


@pytest.mark.parametrize("network", [{"loss": 0.3, "delay": 0.1}, {"delay": 0.2}])
def test_sliding_the_plan_bears_old_messages(network):
    assert distance_from(sim.run("overtake", {"network": network}), "overtake")[0] < 0.03


def test_the_papers_rule_equals_sliding_on_the_ideal_network_and_fails_on_old_messages():
    rule = {"controller.prediction": "derivative"}
    assert max(distance_from(sim.run("overtake", rule), sim.run("overtake"))) < 1e-6
    late = sim.run("overtake", rule | {"network.delay": 0.3, "controller.correctors": 0})
    assert distance_from(late, "overtake")[0] > 0.3


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_lone_car_at_its_target_drives_straight_on(scheme):
    run = sim.run(cars((5, 0.4, 20)), {"controller.scheme": scheme})
    alone = track(run, 1)
    assert alone.s.to_numpy() == pytest.approx(5 + 20 * alone.index.to_numpy(), abs=1e-9)
    assert (set(alone.y), set(run.solver.status), run.summary["cost"]) == ({0.4}, {"ok"}, 0.0)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("gap", "speeds"), [(18, (30, 24)), (8, (30, 24)), (80, (40, 15)), (30, (40, 15))]
)
def test_on_the_same_line_the_faster_passes_on_the_left(scheme, gap, speeds):
    run = sim.run(cars((0, 1, speeds[0]), (gap, 1, speeds[1])), {"controller.scheme": scheme})
    assert side_of_pass(run) > 1.5
    assert run.summary["solver_failures"] == 0


def test_a_small_offset_is_no_tie():
    assert side_of_pass(sim.run(cars((0, -0.005, 30), (18, 0, 24)))) < -1.5


def test_a_pair_is_enforced_within_the_threshold_with_the_papers_multiplier():
    run = sim.run(cars((0, 0.1, 30), (250, 0, 20), duration=45))
    own = run.couplings[run.couplings.agent == 1]
    # C² < W/H gives a gap of 173 m, which the last node, 1.9 s ahead, meets first.
    reach = np.sqrt(8 * (1 + np.sqrt(7 / 5e-7)))
    assert own.time.min() == pytest.approx((250 - reach) / 10 - 1.9, abs=0.03)
    assert own.time.max() == pytest.approx((250 + reach) / 10, abs=0.1)
    assert (own.slack**2).to_numpy() == pytest.approx(own.constraint)
    assert own.multiplier.to_numpy() == pytest.approx(7 / own.constraint**2)
    assert run.solver[run.solver.agent == 1].constraints.sum() == len(own)


def test_the_summary_cost_is_the_integral_of_the_papers_cost():
    run = sim.run("overtake")
    first, second = track(run, 1), track(run, 2)
    rate = 7 / ((first.s - second.s) ** 2 / 8 + (first.y - second.y) ** 2 / 4 - 1)
    for car, y, speed in ((first, 0.1, 30), (second, 0.0, 24)):
        along, across = car.speed * np.cos(car.heading), car.speed * np.sin(car.heading)
        rate += 0.55 * (car.y - y) ** 2 + 0.05 * across**2
        rate += 9 * (along - speed) ** 2 + 145 * car.yaw_rate**2
    assert run.summary["cost"] == pytest.approx(np.trapezoid(rate, rate.index), rel=0.005)
