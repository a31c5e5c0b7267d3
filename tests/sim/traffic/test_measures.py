"""The measures of traffic, on motions whose figures are known."""

import math

import pytest

import sim
from studies import analysis
from support.runs import in_lanes

SHIELD = {"controller.shield": True, "controller.sample_time": 0.05}
PARKED = {"behaviour": "parked"}


def driven(speed):
    class Script:
        def control(self, view):
            return {"speed": speed(view.time + view.sample_time / 2), "yaw_rate": 0.0}

    return {"custom": Script}


@pytest.mark.parametrize(("swing", "hard"), [(2.0, 0), (2.5, 2)])
def test_jerk_and_hard_brakings_of_a_swinging_speed(swing, hard):
    car = (0, 1, 20, driven(lambda time: 20 + swing * math.sin(2 * time)))
    run = sim.run(in_lanes(car, lanes=1, duration=2 * math.pi))
    assert run.summary["rms_jerk"] == pytest.approx(4 * swing / math.sqrt(2), rel=0.04)
    assert run.summary["hard_brakings"] == hard
    assert analysis.trips(run).peak_braking.tolist() == pytest.approx([2 * swing], rel=0.02)


def test_time_to_collision_is_to_the_car_in_line():
    slow = {"behaviour": "scripted"}
    cars = (0, 1, 20, driven(lambda time: 20.0)), (104, 1, 10, slow), (60, 2, 10, slow)
    run = sim.run(in_lanes(*cars, lanes=2, duration=7))
    assert run.summary["min_time_to_collision"] == pytest.approx(3)
    assert analysis.trips(run).distance.tolist() == pytest.approx([140, 70, 70])
    assert analysis.flow(run, 110) == 3 * 3600 / 7
    assert analysis.flow(run, 110, start=1, end=5.2) == pytest.approx(3600 / 4.2)


def test_each_lap_counts_in_the_flow():
    ring = {"road.arcs": [{"length": 200, "radius": 100 / math.pi}], "duration": 100}
    assert analysis.flow(sim.run(in_lanes((0, 1, 5), lanes=1), SHIELD | ring), 50) == 3 * 36


def test_measures_of_traffic_need_the_states():
    with pytest.raises(ValueError, match='needs record = "states"'):
        analysis.trips(sim.run(in_lanes((0, 1, 5), duration=0.1), {"record": "summary"}))


def test_a_car_too_close_to_steer_out_has_stalled_unless_the_road_is_closed():
    car, ahead = (0, 1, 0, {"target_speed": 20}), (7, 1, 0, PARKED)
    with pytest.warns(sim.MotionWarning, match="stalled: by 30 s .* that stands, agent 2"):
        assert sim.run(in_lanes(car, ahead, lanes=2, duration=70), SHIELD).summary["stalled"] == 1
    closed = in_lanes(car, ahead, (12, 2, 0, PARKED), lanes=2, duration=40)
    content = in_lanes((0, 1, 0), ahead, lanes=2, duration=40)
    assert [sim.run(case, SHIELD).summary["stalled"] for case in (closed, content)] == [0, 0]
