import warnings

import numpy as np
import pytest

import sim
from studies.experiments.safety.generated import generated_scenario
from studies.experiments.safety.reckless import Reckless
from support.runs import in_lanes, sideways, track

SHIELD = {"controller.shield": True, "controller.sample_time": 0.05}
WORST = {"network": {"loss": 0.5, "burst": 10, "delay": 0.3}}
SENSOR = {"controller.sensor_range": 120}
PARKED = {"behaviour": "parked"}
TYRES = {"model": "bicycle", "plant": "dynamic-bicycle"}
FEW = {"traffic.cars": 10, "duration": 40, "controller.sample_time": 0.05}


def shielded(scenario, *more):
    run = sim.run(scenario, {key: value for part in (SHIELD, *more) for key, value in part.items()})
    assert [run.summary[key] for key in ("collisions", "off_road", "unproven")] == [0, 0, 0]
    return run


def unproven_pairs(scenario, *more):
    with pytest.warns(sim.MotionWarning) as told:
        run = sim.run(scenario, {k: v for part in (SHIELD, *more) for k, v in part.items()})
    events = run.events[run.events.event == "unproven"].fillna({"other": 0})
    first = next(str(w.message) for w in told if "assumptions did not hold" in str(w.message))
    assert events.constraint.iloc[0] in first
    assert run.summary["unproven"] == len(events)
    return {(e.agent, e.other): (e.time, e.constraint) for e in events.itertuples()}


@pytest.mark.parametrize("seed", range(24))
def test_no_network_or_controller_brings_a_contact(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scenario = generated_scenario(
            seed, roads=("straight",) if seed % 2 else ("circuit",), tyres=seed % 2 / 2
        )
        summary = sim.run(scenario[1], {"record": "summary"}).summary
    assert [summary[key] for key in ("collisions", "off_road")] == [0, 0]
    assert summary["unproven"] == 0 or "dynamic-bicycle" in str(scenario)  # tyres may slip


@pytest.mark.parametrize(("network", "least"), [({}, 0.94), (WORST, 0.92)])
def test_traffic_flows_smoothly(network, least):
    run = shielded("highway", FEW, network, {"controller.sample_time": 0.02})
    assert run.summary["progress"] > least
    assert run.summary["overtakes"] > 5
    assert max(sideways(track(run, agent)).max() for agent in range(1, 11)) < 2


@pytest.mark.parametrize("car", [{}, TYRES])
def test_a_reckless_controller_is_held_in_check_and_still_gets_on(car):
    reckless = {"controller.custom": Reckless, "duration": 20, "traffic.cars": 6}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run = sim.run("highway", SHIELD | FEW | WORST | reckless | car)
    assert (run.summary["collisions"], run.summary["off_road"]) == (0, 0)
    assert all(
        "turns less" in cause for cause in run.events.constraint[run.events.event == "unproven"]
    )
    assert run.states.speed.mean() > 20
    assert run.summary["peak_lateral_acceleration"] < (4.5 if car else 4.1)


def test_in_silence_a_car_stops_short_of_where_the_other_could_have():
    blackout = {"network.outages": [{"start": 1, "end": 99}]}
    full_speed = {"agents.1.custom": Reckless}
    run = shielded(in_lanes((0, 1, 24), (80, 1, 24), lanes=1, duration=15), blackout, full_speed)
    could_have = 80 + 24 * 0.95 + 24**2 / 16
    assert could_have - 7 < track(run, 1).s.iloc[-1] < could_have - 4
    assert track(run, 1).speed.iloc[-1] < 0.01


@pytest.mark.parametrize("sensor", [{}, SENSOR])
@pytest.mark.parametrize("length", [5, 50])
def test_after_a_blackout_traffic_flows_again(sensor, length):
    blackout = {"network.outages": [{"start": 5, "end": 5 + length}], "duration": 50 + length}
    states = shielded("highway", FEW, blackout, sensor, {"record": "states"}).states
    assert states.speed[states.time > 45 + length].min() > 19


def test_a_car_that_has_left_the_range_is_no_obstacle():
    run = shielded(in_lanes((0, 1, 20), (400, 1, 36), lanes=1, duration=40))
    assert run.states.groupby("agent").speed.min().tolist() == pytest.approx([20, 36], abs=0.1)


def test_a_dead_controllers_shield_stops_its_car_and_lets_others_by():
    run = shielded(in_lanes((0, 1, 24), (70, 1, 24, {"fails_at": 1.0}), duration=30), WORST)
    assert track(run, 2).speed.iloc[-1] == pytest.approx(0, abs=1e-6)
    assert run.messages.sent[run.messages.sender == 2].max() > 20
    assert run.summary["overtakes"] == 1


@pytest.mark.parametrize("car", [{}, TYRES])
def test_a_car_that_has_had_to_halt_steers_out_once_the_next_lane_is_free(car):
    beside = (100, 2, 0, PARKED | {"leaves_at": 15.0})
    run = shielded(
        in_lanes((0, 1, 20), (100, 1, 0, {"fails_at": 0.0}), beside, lanes=2, duration=35), car
    )
    assert track(run, 1).speed[14.9] < 0.5
    assert track(run, 1).speed.iloc[-1] > 15


def test_a_controller_that_takes_too_long_does_not_hold_up_its_shield():
    class Slow:
        def control(self, view):
            yield 3.0
            return {"speed": 40.0, "yaw_rate": 0.1}

    scenario = in_lanes((0, 1, 25, {"custom": Slow}), (90, 1, 0, PARKED), lanes=1)
    assert track(shielded(scenario), 1).speed.iloc[-1] < 0.01


@pytest.mark.parametrize(("radio", "sensor"), [(True, {}), (False, SENSOR)])
def test_a_vehicle_without_a_shield_is_passed_in_the_next_lane(radio, sensor):
    slow = {"behaviour": "scripted", "radio": radio}
    run = shielded(in_lanes((0, 1, 28), (600, 1, 2, slow), duration=45), sensor)
    assert run.summary["overtakes"] == 1
    assert track(run, 1).y.iloc[-1] == pytest.approx(-3.5, abs=0.1)


def test_an_entry_waits_until_the_duties_can_be_met():
    run = shielded(in_lanes((0, 1, 25), (60, 1, 5, {"enters_at": 1.0}), lanes=1, duration=6))
    (entered,) = run.events.time[run.events.event == "entered"]
    assert entered == track(run, 2).index[0] == run.agents.enters_at[1]
    assert 64 < track(run, 1).s[entered] < 70
    assert track(run, 1).speed.min() > 24.9
    driven = sum(track(run, car).s.iloc[-1] - track(run, car).s.iloc[0] for car in (1, 2))
    assert run.summary["progress"] == pytest.approx(driven / (25 * 6 + 5 * (6 - entered)))


def test_an_entry_that_finds_no_room_is_told_of():
    with pytest.warns(sim.ScenarioWarning, match="agent 2 never entered"):
        run = shielded(in_lanes((100, 1, 0), (90, 1, 30, {"enters_at": 1}), lanes=1, duration=3))
    assert run.agents.enters_at.isna().tolist() == [False, True]
    assert run.summary["progress"] is None  # the one that is there wants to stand


def test_a_shielded_car_that_nobody_can_hear_or_see_is_told_of():
    with pytest.warns(sim.ScenarioWarning, match="agent 2 has a shield but no radio"):
        shielded(in_lanes((0, 1, 20), (100, 1, 20, {"radio": False}), duration=1))


@pytest.mark.parametrize(("ahead", "beside"), [(9, 500), (14, 19)])
def test_a_car_begins_no_change_of_lane_that_it_could_not_finish(ahead, beside):
    car = (0, 1, 0, {"target_speed": 20})
    run = shielded(in_lanes(car, (ahead, 1, 0, PARKED), (beside, 2, 0, PARKED), lanes=2), SENSOR)
    assert track(run, 1).heading.abs().max() < 0.01


def test_a_slow_car_with_a_free_road_changes_lane_at_an_easy_angle():
    car = (0, 1, 2, {"target_y": 1.75})
    way = track(shielded(in_lanes(car, lanes=2, duration=25), {"controller.lane_changes": True}), 1)
    assert way.heading.abs().max() < 0.2 and way.y.iloc[-1] == pytest.approx(1.75, abs=0.1)


def test_a_car_does_not_steer_out_before_a_driver_who_cannot_know_of_it():
    # That one is setting off, and would reach it before seeing it come into its lane.
    path = [{"time": t, "s": -16 + 1.25 * t * t, "y": 1.75} for t in np.arange(0.5, 10.5, 0.5)]
    other = (-16, 2, 0, {"behaviour": "scripted", "radio": False, "path": path})
    scenario = in_lanes((0, 1, 0, {"target_speed": 20}), (20, 1, 0, PARKED), other, lanes=2)
    run = shielded(scenario, SENSOR, {"duration": 10})
    assert run.summary["min_gap"] > 1 and track(run, 1).y.iloc[-1] > 1.5


@pytest.mark.parametrize("ahead", [36, 42])
def test_a_car_gives_up_a_lane_that_a_slow_one_takes_from_the_other_side(ahead):
    class Over:
        def control(self, view):
            return {"speed": 30.0, "yaw_rate": 3 * (-0.04 - view.state["heading"])}

    points = ((0.4, -3.5), (1.9, -0.8), (10, -0.8))
    path = [{"time": time, "s": ahead + 10 * time, "y": y} for time, y in points]
    merging = (ahead, 1, 10, {"behaviour": "scripted", "radio": False, "path": path})
    scenario = in_lanes((0, 3, 30, {"custom": Over}), merging, duration=5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert sim.run(scenario, SHIELD | SENSOR).summary["min_gap"] > 0.25


def test_two_that_start_abreast_and_too_close_for_a_wall_steer_apart():
    changing = {"s": 1, "y": -0.6, "heading": 0.03, "speed": 28, "target_y": 1.75}
    scenario = in_lanes((0, 2, 28), lanes=2, duration=4)
    scenario["agents"] = [*scenario["agents"], changing]
    with pytest.warns(sim.MotionWarning, match="too close at the start"):
        assert sim.run(scenario, SHIELD).summary["collisions"] == 0


def test_a_car_drives_on_past_one_that_stands_close_beside_it():
    beside = {"s": 2, "y": 0.39, "behaviour": "parked", "radio": False}
    scenario = in_lanes((0, 1, 0, {"target_speed": 20}), lanes=2, duration=10)
    with pytest.warns(sim.MotionWarning, match="too close at the start"):
        run = sim.run(scenario | {"agents": [*scenario["agents"], beside]}, SHIELD | SENSOR)
    assert run.summary["collisions"] == 0 and track(run, 1).s.iloc[-1] > 20


def test_a_fast_car_laps_a_slow_one():
    ring = {"road.arcs": [{"length": 160 * np.pi, "radius": 80}], "duration": 150}
    run = shielded(in_lanes((0, 1, 12), (100, 1, 2), lanes=2), ring, WORST)
    gained = track(run, 1).s.iloc[-1] - track(run, 2).s.iloc[-1]
    assert run.summary["overtakes"] == gained // (160 * np.pi) + 1 == 3


def test_a_message_is_billed_for_its_statement_and_each_pact():
    run = shielded(in_lanes((0, 1, 20), (60, 1, 20), (120, 1, 20), lanes=1, duration=1))
    sizes = run.messages.groupby("sender")["bytes"].unique()
    assert [list(own) for own in sizes] == [[52 + 16 * followed] for followed in (2, 1, 0)]
    assert set(map(tuple, run.roles[["agent", "other", "role"]].values)) == {
        (1, 2, "follow"),
        (1, 3, "follow"),
        (2, 3, "follow"),
    }


def test_a_start_that_is_too_close_runs_and_is_unproven():
    ((pair, (time, cause)),) = unproven_pairs(in_lanes((0, 1, 30), (15, 1, 26), (0, 2, 30))).items()
    assert (pair, time) == ((1, 2), 0.0) and cause.startswith("too close at the start")


@pytest.mark.parametrize(
    ("first", "second", "more", "cause"),
    [
        (
            {"plant_parameters": {"friction": 0.3}, **TYRES},
            {"fails_at": 1, "failure_braking": 8},
            {},
            "brakes less than shield.braking",
        ),
        (
            {"custom": Reckless},
            {
                "behaviour": "scripted",
                "path": [{"time": t, "s": s, "y": 0} for t, s in ((3, 150), (3.2, 152), (20, 152))],
            },
            {},
            "braked harder",
        ),
        ({}, {"plant_parameters": {"length": 60.0}}, {}, "larger than declared"),
        ({}, {"speed": 0}, {"network": {"range": 20}}, "heard or seen too late"),
    ],
    ids=["weak brakes", "a wall ahead", "larger than declared", "heard too late"],
)
def test_a_broken_assumption_is_unproven(first, second, more, cause):
    scenario = in_lanes((0, 1, 25, first), (75, 1, 25, second), lanes=1, duration=12)
    assert cause in unproven_pairs(scenario, more)[1, 2][1]


@pytest.mark.parametrize(
    ("scenario", "wrong", "message"),
    [
        ("drones", {}, r"controller\.shield is for road vehicles"),
        ("overtake", {"limits.speed": [5, 50]}, r"limits\.speed must begin at 0"),
        ("overtake", {"shield.braking": 9}, r"shield\.braking is more than"),
    ],
)
def test_a_shield_that_cannot_hold_is_refused(scenario, wrong, message):
    with pytest.raises(sim.ScenarioError, match=message):
        sim.run(scenario, SHIELD | wrong)
