import numpy as np
import pytest

import sim
from support.runs import in_lanes, sideways, track

GUARD = {"controller.guard": True}


@pytest.mark.parametrize(
    "more", [{}, GUARD, *(GUARD | {"controller.scheme": s} for s in ("centralized", "remote"))]
)
def test_a_car_changes_lane_to_pass_and_goes_back(more):
    run = sim.run(in_lanes((0, 1, 30), (90, 1, 22), duration=30), more)
    fast, slow = track(run, 1), track(run, 2)
    assert (run.summary["overtakes"], run.summary["collisions"]) == (1, 0)
    assert fast.y[(fast.s - slow.s).abs().idxmin()] == pytest.approx(0, abs=0.7)
    assert fast.y.iloc[[0, -1]].tolist() == pytest.approx([-3.5, -3.5], abs=0.05)
    assert (slow.y + 3.5).abs().max() < 0.5
    assert fast.speed.min() > 27
    assert sideways(fast).max() < 2


def test_without_lane_changes_a_car_follows():
    run = sim.run(
        in_lanes((0, 2, 30), (90, 2, 22), duration=40), GUARD | {"controller.lane_changes": False}
    )
    assert run.summary["peak_lateral"] < 0.2
    assert track(run, 1).speed.iloc[-1] == pytest.approx(22, abs=0.2)


@pytest.mark.parametrize("lanes", [1, 3])
def test_a_car_that_has_left_the_range_is_not_taken_to_stand(lanes):
    run = sim.run(in_lanes((0, 1, 25), (480, 1, 27), lanes=lanes, duration=50), GUARD)
    assert run.states.speed.min() > 24.9


def test_a_car_waits_for_a_gap_in_the_next_lane():
    run = sim.run(in_lanes((0, 1, 28), (50, 1, 20), (-5, 2, 27), lanes=2, duration=25), GUARD)
    waiting, passing = track(run, 1), track(run, 3)
    crosses = (waiting.y > 0).idxmax()
    assert passing.s[crosses] > waiting.s[crosses] + 8
    assert passing.speed.min() > 26.5


def test_a_standing_car_steers_out_from_behind_a_parked_one():
    parked = (14, 1, 0, {"behaviour": "parked"})
    run = sim.run(in_lanes((0, 1, 0, {"target_speed": 15}), parked, duration=20), GUARD)
    assert [run.summary[key] for key in ("overtakes", "collisions", "off_road")] == [1, 0, 0]


def test_drawn_traffic_keeps_its_spacing_within_each_lane():
    traffic = {"cars": 60, "spacing": [5, 35], "speed": [22, 34], "start_speed": 24}
    scenario = sim.load_scenario({"duration": 1, "road": {"lanes": 3}, "traffic": traffic})
    s, y, speed = np.array([(car.s, car.y, car.speed) for car in scenario.all_agents()]).T
    assert (set(y), set(speed)) == ({-3.5, 0, 3.5}, {24})
    assert np.diff(s).min() >= 5
    assert min(np.diff(s[y == lane]).min() for lane in set(y)) >= 50 - 1e-9


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"agents.1.lane": 4}, r"agents\.1\.lane is 4, but road\.lanes is 3"),
        ({"agents.1.lane": 0}, r"agents\.1\.lane"),
        ({"road.lanes": None}, r"agents\.1\.lane is 1, but the road has no lanes"),
        ({"road.lane_width": 1.9}, r"road\.lane_width \(1\.9 m\) is narrower than agent 1"),
        ({"agents.1.y": 0}, "lane or y, not both"),
    ],
)
def test_a_lane_that_cannot_be_is_refused(wrong, message):
    with pytest.raises(sim.ScenarioError, match=message):
        sim.run(in_lanes((0, 1, 30)), wrong)
