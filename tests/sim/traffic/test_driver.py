"""The driver's manners, lanes that begin and end, and vehicles that are long for their bend."""

import math

import numpy as np
import pytest

import sim
from support.runs import in_lanes, track

SHIELD = {"controller.shield": True, "controller.sample_time": 0.05}
LORRY, PARKED = {"length": 16.5, "width": 2.55}, {"behaviour": "parked"}
DROP = {"road.lane_ranges": [{"lane": 1, "end": 300}]}
FAULTS = ("collisions", "off_road", "unproven", "stalled")


def faultless(scenario, more=SHIELD):
    run = sim.run(scenario, more)
    assert not any(run.summary[key] for key in FAULTS)
    return run


def bend(radius, straight=150):
    return {"road.arcs": [{"length": straight}, {"length": 1.5 * abs(radius), "radius": radius}]}


@pytest.mark.parametrize(("speed", "time_gap", "least"), [(0, 1, 2.5), (15, 1, 4), (30, 1.6, 2.5)])
def test_a_car_settles_at_the_gap_that_its_driver_asks(speed, time_gap, least):
    scenario = in_lanes((0, 1, speed, {"target_speed": speed + 6}), (90, 1, speed), lanes=1)
    driver = {"driver": {"time_gap": time_gap, "standstill_gap": least}, "duration": 40}
    run = faultless(scenario, SHIELD | driver)
    gap = track(run, 2).s.iloc[-1] - track(run, 1).s.iloc[-1] - 4
    assert gap == pytest.approx(least + time_gap * speed, rel=0.1)


@pytest.mark.parametrize("braking", [1.5, 2.5, 4])
def test_a_car_halts_with_the_braking_that_its_driver_finds_comfortable(braking):
    scenario = in_lanes((0, 1, 25), (450, 1, 0, PARKED), lanes=1, duration=45)
    speed = track(faultless(scenario, SHIELD | {"driver.braking": braking}), 1).speed
    assert speed.iloc[-1] < 0.05
    assert 0.5 * braking < -speed.diff().min() / 0.05 < braking


def test_a_car_waits_out_its_interval_before_it_changes_lane_again():
    scenario, back = in_lanes((0, 1, 30), (60, 1, 18), lanes=2, duration=30), []
    for interval in (0, 20):
        y = track(faultless(scenario, SHIELD | {"driver.lane_change_interval": interval}), 1).y
        back.append(y.index[y > 0].max() - y.index[y > 0].min())
    assert back[0] < 12 and back[1] == pytest.approx(20, abs=0.5)


def test_a_dense_ring_moves_without_waves():
    ring = {"road.arcs": [{"length": 230, "radius": 230 / (2 * math.pi)}], "duration": 60}
    cars = [(230 / 22 * i + (i == 3), 1, 0, {"target_speed": 8}) for i in range(22)]
    speeds = faultless(in_lanes(*cars, lanes=1), SHIELD | ring).states.query("time > 55").speed
    assert speeds.tolist() == pytest.approx([230 / 22 - 4 - 2.5] * len(speeds), rel=0.05)


@pytest.mark.parametrize(
    "more", [SHIELD, SHIELD | {"controller.lane_changes": False}, {"controller.guard": True}]
)
def test_cars_abreast_merge_where_a_lane_ends(more):
    cars = [(30 * (i // 2), 1 + i % 2, 18) for i in range(6)]
    run = faultless(in_lanes(*cars, lanes=2, duration=45), more | DROP)
    assert run.states.groupby("agent").s.last().min() > 320
    assert run.states.query("s > 298").y.min() > 1


def test_the_shield_stops_a_controller_that_ignores_the_end_of_its_lane():
    class Onward:
        def control(self, view):
            return {"speed": 25.0, "yaw_rate": 0.0}

    scenario = in_lanes((0, 1, 25, {"custom": Onward}), lanes=2, duration=48)
    with pytest.warns(sim.MotionWarning, match="stalled: .* at the end of its lane"):
        run = sim.run(scenario, SHIELD | DROP)
    assert 295 < track(run, 1).s.iloc[-1] < 298 and run.summary["off_road"] == 0
    events = sim.run(scenario, DROP | {"duration": 14}).events
    assert events.time[events.event == "off road"].tolist() == pytest.approx([298 / 25], abs=0.03)


def test_a_car_takes_an_exit_lane_only_where_it_begins():
    exit_lane = {"road.lane_ranges": [{"lane": 1, "start": 200}]}
    car = (0, 2, 20, {"target_y": -1.75})
    way = track(faultless(in_lanes(car, lanes=2, duration=20), SHIELD | exit_lane), 1)
    assert way.y[way.s < 202].min() > 1.7 and way.y.iloc[-1] == pytest.approx(-1.75, abs=0.1)


def test_a_lane_ends_in_every_lap_of_a_circuit():
    ring = {"road.arcs": [{"length": 500, "radius": 250 / math.pi}], "duration": 90}
    ring["road.lane_ranges"] = [{"lane": 1, "end": 350}]
    way = track(faultless(in_lanes((20, 1, 12), lanes=2), SHIELD | ring), 1)
    assert way.s.iloc[-1] > 1000 and way.y[way.s % 500 > 350].min() > 1
    assert way.y[way.s > 500].min() < -1.5


def test_the_bundled_merge_is_smooth():
    run = faultless("merge", {"record": "states"})
    assert run.summary["progress"] > 0.95 and run.summary["hard_brakings"] <= 1
    assert run.states.groupby("agent").s.last().min() > 950


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ([{"lane": 4}], r"lane_ranges\.1\.lane is 4, but road\.lanes is 3"),
        ([{"lane": 1, "start": 9, "end": 9}], r"lane_ranges\.1.*must lie after start"),
        ([{"lane": n, "end": 90 * n} for n in (1, 2, 3)], "no lane from 270 m on"),
        ([{"lane": 2, "end": 70}], "from 70 m on; junctions are not supported"),
        ([{"lane": 1, "end": 50}, *({"lane": n, "start": 50} for n in (2, 3))], "runs on at 50 m"),
        ([{"lane": 1, "start": 70}], "agent 1 starts at s = 0 m, .* no lane 1 at 0 m"),
        ([{"lane": 1, "end": 1}], "no lane 1 at 2 m, where its body reaches"),
    ],
)
def test_lanes_that_cannot_be_are_refused(ranges, message):
    with pytest.raises(sim.ScenarioError, match=message):
        sim.run(in_lanes((0, 1, 20)), {"road.lane_ranges": ranges})


@pytest.mark.filterwarnings("ignore:agent 1 needs")
def test_a_far_bend_changes_nothing():
    scenario = in_lanes((0, 1, 20, LORRY), (-30, 2, 27), lanes=2, duration=12)
    run = faultless(scenario, SHIELD | bend(25, 3000))
    assert np.abs(run.states.y.abs() - 1.75).max() < 0.01 and run.summary["overtakes"] == 1


@pytest.mark.parametrize("side", [1, -1])
def test_a_lorry_uses_both_lanes_of_a_tight_bend(side):
    scenario = in_lanes((0, 1, 12, LORRY), (-2, 2, 12), lanes=2, duration=40)
    with pytest.warns(sim.ScenarioWarning, match="agent 1 needs .* uses more of the road"):
        run = faultless(scenario, SHIELD | bend(25 * side))
    assert run.states.groupby("agent").s.last().min() > 250


def test_a_lorry_stops_before_a_bend_that_it_does_not_fit():
    scenario = in_lanes((0, 1, 12, LORRY), lanes=1, duration=60)
    with pytest.warns(Warning) as told:
        run = sim.run(scenario, SHIELD | bend(25))
    assert "stops before it" in str(told[0].message)
    assert "before a bend that it does not fit" in str(told[-1].message)
    assert [run.summary[key] for key in FAULTS] == [0, 0, 0, 1]


@pytest.mark.parametrize("standard", ["802.11p", "lte-v2x"])
def test_cars_that_draw_apart_on_a_radio_drive_on(standard):
    radio = {"network.radio.standard": standard, "messages.interval": 0.1, "duration": 80}
    run = faultless(in_lanes((60, 1, 33), (0, 1, 23), lanes=2), SHIELD | radio)
    assert run.states.speed.min() > 22.9


def test_a_message_stays_small_in_a_jam():
    cars = [(20 * (i // 3) + 6 * (i % 3), 1 + i % 3, 8) for i in range(45)]
    run = faultless(in_lanes(*cars, duration=1))
    assert run.messages["bytes"].max() == 52 + 8 * 16


def test_a_lorry_keeps_off_a_missing_lane_in_an_s_bend():
    arcs = [{"length": 150}, {"length": 50, "radius": 80}, {"length": 80, "radius": -80}]
    road = {"road.arcs": arcs, "road.lane_ranges": [{"lane": 3, "start": 900}]}
    run = faultless(in_lanes((0, 2, 12, LORRY), duration=30), SHIELD | road)
    assert run.summary["progress"] > 0.9
