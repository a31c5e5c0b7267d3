import numpy as np
import pytest

import sim
from support.runs import cars, side_of_pass, track

GUARD = {"controller.guard": True, "road.width": 14}
WORST = {"network": {"loss": 0.5, "burst": 10, "delay": 0.3}}
SENSOR = {"controller.sensor_range": 100}
PARKED = {"behaviour": "parked"}


def safe_run(scenario, *more):
    run = sim.run(scenario, {key: value for part in (GUARD, *more) for key, value in part.items()})
    assert run.summary["min_gap"] >= 0.3
    assert (run.summary["off_road"], run.summary["unrecovered_failures"]) == (0, 0)
    return run


def modes(run, agent=1):
    events = run.events[run.events.event.isin(["fallback", "recovered"])]
    return events[events.agent == agent]


@pytest.mark.parametrize("scheme", ["decentralized", "centralized", "remote"])
def test_a_car_clears_a_long_truck_that_the_papers_ellipse_would_hit(scheme):
    truck = {"length": 16, "width": 2.6}
    scenario = cars((0, 0.1, 30), (40, 0, 22, truck), duration=14, controller={"scheme": scheme})
    scenario["network"] = {"range": 2000}
    assert sim.run(scenario).summary["collisions"] == 1
    assert safe_run(scenario).summary["overtakes"] == 1


def test_the_margin_grows_with_the_age_of_the_messages():
    gaps = [
        safe_run("overtake", {"network.delay": delay}).summary["min_gap"] for delay in (0, 0.3, 0.6)
    ]
    assert (np.diff(gaps) > 0.1).all()


@pytest.mark.parametrize("scheme", ["decentralized", "centralized", "remote"])
def test_limits_hold_on_the_applied_input_without_the_guard(scheme):
    changes = [
        {"time": 1, "target_speed": 40, "target_y": 5},
        {"time": 8, "target_speed": 0, "target_y": -5},
    ]
    limits = {"speed": [12, 26], "acceleration": [-3, 1.5], "yaw_rate": 0.03}
    scenario = cars((0, 0, 20, {"changes": changes}), duration=16, limits=limits)
    car = track(sim.run(scenario, {"controller.scheme": scheme}), 1)
    found = [car.speed, car.speed.diff().dropna() / 0.02, car.yaw_rate]
    for values, (low, high) in zip(found, [(12, 26), (-3, 1.5), (-0.03, 0.03)], strict=True):
        assert low - 1e-9 <= values.min() < low + 0.05 * (high - low)
        assert high - 0.05 * (high - low) < values.max() <= high + 1e-9


def test_an_edge_stops_a_car_whose_target_lies_beyond_it():
    run = sim.run(cars((0, 0, 25, {"target_y": 9}), road={"width": 7}))
    assert 2.0 < run.summary["peak_lateral"] <= 2.5
    assert run.summary["off_road"] == 0


def test_a_car_passes_on_the_side_where_the_road_has_room():
    run = safe_run(cars((0, 2.6, 30), (45, 2.5, 22), duration=14), {"road.width": 9})
    assert side_of_pass(run) < -2


@pytest.mark.parametrize("seed", range(4))
def test_two_cars_with_different_old_views_agree_on_a_side(seed):
    noisy = {"seed": seed, "controller.noise.y": 0.02}
    run = safe_run(cars((0, 0, 32), (30, 0, 22)), WORST, noisy)
    assert run.summary["overtakes"] == 1


@pytest.mark.parametrize(("radio", "sensor"), [(True, {}), (False, SENSOR)])
def test_a_parked_car_is_passed_by_radio_or_by_sensor(radio, sensor):
    run = safe_run(cars((0, 0, 25), (150, 0, 0, PARKED | {"radio": radio})), sensor)
    assert run.summary["overtakes"] == 1
    assert set(track(run, 2).s) == {150}


def test_nothing_reveals_a_parked_car_without_radio_or_sensor():
    run = sim.run(cars((0, 0, 25), (150, 0, 0, PARKED | {"radio": False})), GUARD)
    assert (run.summary["collisions"], run.summary["peak_lateral"]) == (1, 0.0)


def test_a_car_stops_where_a_parked_one_blocks_the_road():
    run = safe_run(cars((0, 0, 25), (150, 0, 0, PARKED), duration=25), {"road.width": 3.5})
    assert track(run, 1).speed.iloc[-1] < 0.2


@pytest.mark.parametrize(("radio", "sensor"), [(True, {}), (False, SENSOR)])
def test_a_scripted_car_that_cuts_in_keeps_to_its_script(radio, sensor):
    path = [{"time": t, "s": 30 + 20 * t, "y": y} for t, y in ((1, 3.5), (4, 0), (12, 0))]
    scripted = {"behaviour": "scripted", "path": path, "radio": radio}
    run = safe_run(cars((0, 0, 27), (30, 3.5, 20, scripted), duration=12), sensor)
    assert track(run, 2).loc[4.0, ["s", "y"]].tolist() == pytest.approx([110, 0], abs=1e-3)


@pytest.mark.parametrize("width", [14, 3.5])
def test_a_car_whose_controller_dies_and_brakes_is_avoided(width):
    dying = {"fails_at": 2.0, "failure_braking": 6.0}
    scenario = cars((0, 0.1, 28), (45, 0, 24, dying), duration=15)
    run = safe_run(scenario, SENSOR, {"road.width": width})
    assert run.events[run.events.event == "controller died"].time.tolist() == [2.0]
    assert track(run, 2).speed[[3.0, 15.0]].tolist() == pytest.approx([18, 0], abs=0.15)
    assert run.solver[run.solver.agent == 2].time.max() < 2


def test_the_fallback_is_logged_and_returns_smoothly():
    run = safe_run("overtake", SENSOR, {"network.outages": [{"start": 1.0, "end": 3.5}]})
    assert modes(run).event.tolist() == ["fallback", "recovered"]
    assert modes(run).time.tolist() == pytest.approx([1.5, 3.52], abs=0.021)
    shares = run.beliefs[run.beliefs.agent == 1].set_index("time").sensed
    assert shares[[1.4, 3.4, 4.2]].tolist() == [0, 1, 0]
    assert 0 < shares[3.8] < shares[3.6] < 1
    assert track(run, 1).yaw_rate.loc[3.4:4.4].diff().abs().max() < 0.03


def test_a_pack_follows_its_seed_and_its_ranges():
    packs = [sim.load_scenario("pack", {"seed": seed}).all_agents() for seed in range(60)]
    assert {len(pack) for pack in packs} == set(range(5, 11))
    for pack in packs:
        places, offsets, speeds = np.array([(car.s, car.y, car.speed) for car in pack]).T
        assert 20 <= np.diff(places).min() <= np.diff(places).max() <= 45
        assert 18 <= speeds[-1] <= speeds[0] <= 32
        assert (np.diff(speeds) < 0).all()
        assert np.abs(offsets).max() <= 0.3
    assert packs[3] == sim.load_scenario("pack", {"seed": 3}).all_agents()
