"""A guarded car moves as a car can. Accelerations come from differences of the true positions."""

import numpy as np
import pytest

import sim
from support.runs import cars, sideways, track
from vehicles.catalogue import CALIBRATIONS

GUARD = {"controller.guard": True, "road.width": 14}
WORST = {"network": {"loss": 0.5, "burst": 10, "delay": 0.3}}
TYRES = {"model": "bicycle", "plant": "dynamic-bicycle"}
HAIRPIN = [{"length": 200}, {"length": 36, "radius": 15}, {"length": 500}]


@pytest.mark.parametrize("scheme", ["decentralized", "centralized", "remote"])
@pytest.mark.parametrize("most", [None, 1.5])
def test_the_applied_input_keeps_the_limit_on_lateral_acceleration(scheme, most):
    scenario = cars((0, -5, 35, {"changes": [{"time": 0.5, "target_y": 5}]}), duration=4)
    settings = {"controller.scheme": scheme, "controller.weights.lateral": 500}
    run = sim.run(scenario, GUARD | settings | {"limits": {"lateral_acceleration": most}})
    peak = (run.states.speed * run.states.yaw_rate).abs().max()
    assert 0.85 * (most or 4) < peak <= (most or 4) + 1e-9


@pytest.mark.parametrize(
    ("arcs", "car"), [([], {}), ([], TYRES), ([{"length": 600, "radius": 300}], {})]
)
def test_a_car_that_is_told_to_slow_down_stays_in_line(arcs, car):
    slows = {"target_y": 1.75, "changes": [{"time": 2, "target_speed": 10}]}
    run = sim.run(cars((10, 1.76, 25, slows)), GUARD | car | {"road.arcs": arcs})
    assert (run.states.y - 1.75).abs().max() < 0.05
    assert run.states.speed.iloc[-1] == pytest.approx(10, abs=0.05)


@pytest.mark.parametrize("more", [{}, {"controller.scheme": "remote"}])
def test_a_fast_car_slows_before_a_hairpin_and_drives_on(more):
    scenario = cars((0, 0, 40), duration=30, road={"arcs": HAIRPIN})
    run = sim.run(scenario, GUARD | {"road.width": 10} | more)
    car = track(run, 1)
    assert car.speed[car.s.between(205, 230)].max() < np.sqrt(4 * 15)
    assert car.y.abs().max() < 2
    assert sideways(car).max() < 4.1
    assert car.speed.iloc[-1] > 30


@pytest.mark.parametrize("scheme", ["decentralized", "centralized", "remote"])
def test_a_queue_stays_behind_a_standing_car(scheme):
    queue = [(100 - 12 * k, 0, 0, {"target_speed": 30}) for k in (1, 2, 3)]
    scenario = cars((100, 0, 0, {"behaviour": "parked"}), *queue, duration=12)
    run = sim.run(scenario, GUARD | {"road.width": 3.5, "controller.scheme": scheme})
    assert run.summary["min_gap"] > 2
    assert run.states.speed.tail(4).max() < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_pack_on_tyres_stays_apart_and_on_the_road(seed):
    summary = sim.run("pack", TYRES | WORST | {"seed": seed, "record": "summary"}).summary
    assert (summary["collisions"], summary["off_road"]) == (0, 0)
    assert summary["overtakes"] > 0


def test_the_calibration_makes_the_model_turn_as_the_tyres_do():
    class Circling:
        def control(self, view):
            return {"acceleration": 30 - view.state["speed"], "steering": 0.005}

    scenario = cars((0, 0, 30, {"custom": Circling}), duration=3, road={"width": 200})
    yaw_rate = sim.run(scenario, TYRES | {"controller.guard": True}).states.yaw_rate.iloc[-1]
    understeer = CALIBRATIONS["dynamic-bicycle"]["understeer"]
    assert yaw_rate == pytest.approx(30 * 0.005 / (2.7 + understeer * 30**2), rel=0.01)


def parked(*places):
    return [(s, y, 0, {"behaviour": "parked"}) for s, y in places]


def in_lanes(lanes, *agents, duration):
    """Each agent is (s, lane, speed), perhaps with a table of further keys."""
    listed = [
        {"s": s, "lane": lane, "speed": speed, **(more[0] if more else {})}
        for s, lane, speed, *more in agents
    ]
    road = {"lanes": lanes}
    return {"duration": duration, "controller": {"guard": True}, "road": road, "agents": listed}


@pytest.mark.parametrize("car", [{}, TYRES])
@pytest.mark.parametrize(("width", "row"), [(7, [0]), (10.5, [-3.5, 0, 3.5])])
def test_a_car_stops_gently_and_straight_before_a_blocked_road(car, width, row):
    scenario = cars((0, 0, 35), *parked(*((300, y) for y in row)), duration=20)
    run = sim.run(scenario, GUARD | car | {"road.width": width})
    driven = track(run, 1)
    assert 4 < 296 - driven.s.iloc[-1] < 6
    assert driven.speed.diff().min() / 0.02 > -5
    assert driven.heading.abs().max() < 0.02
    assert set(run.beliefs.query("agent == 1").y) == set(row)


@pytest.mark.parametrize("scheme", ["decentralized", "centralized"])
@pytest.mark.parametrize("width", [7.5, 8.3, 9])
def test_a_road_with_just_room_to_pass_brings_no_contact(scheme, width):
    scenario = cars((0, 0, 35), *parked((200, 0)), duration=12)
    run = sim.run(scenario, GUARD | TYRES | {"road.width": width, "controller.scheme": scheme})
    assert run.summary["min_gap"] > 0.2
    assert run.summary["off_road"] == 0


@pytest.mark.parametrize("car", [{}, TYRES])
def test_cars_in_lanes_come_to_rest_along_the_road(car):
    blocked = [(400, lane, 0, {"behaviour": "parked"}) for lane in (1, 2)]
    queue = in_lanes(2, *((-60 * k, 1, 30) for k in range(3)), *blocked, duration=40)
    stops = {"changes": [{"time": 1, "target_speed": 0}]}
    for scenario in (queue, in_lanes(1, (0, 1, 30), (60, 1, 30, stops), duration=20)):
        run = sim.run(scenario, car)
        assert run.states.groupby("agent").speed.last().max() < 0.1
        assert run.states.heading.abs().max() < np.radians(5)
        assert run.summary["peak_lateral_acceleration"] < 0.5


@pytest.mark.parametrize("delay", [0, 0.3])
def test_of_two_cars_abreast_one_gives_up_the_middle_lane(delay):
    scenario = in_lanes(3, (0, 1, 30), (0, 3, 30), (150, 1, 18), (150, 3, 18), duration=25)
    run = sim.run(scenario, TYRES | {"network.delay": delay})
    assert run.summary["overtakes"] == 4
    assert run.states.speed.min() > 17.5


@pytest.mark.parametrize("controller", [{"guard": True}, {"shield": True}])
@pytest.mark.parametrize("size", [{"length": 16.5, "width": 2.55}, {}])
def test_a_lone_vehicle_keeps_the_middle_of_a_narrow_lane(controller, size):
    scenario = in_lanes(2, (0, 1, 23, size), duration=4) | {"controller": controller}
    car = track(sim.run(scenario, TYRES | {"road.lane_width": 3.2}), 1)
    assert (car.y + 1.6).abs().max() < 0.01
    assert (car.speed - 23).abs().max() < 0.01


def test_the_ends_of_a_lorry_stay_on_the_road_in_a_bend():
    scenario = in_lanes(2, (0, 1, 14, {"length": 16.5, "width": 2.55}), duration=12)
    arcs = [{"length": 50}, {"length": 200, "radius": 100}]
    assert sim.run(scenario, {"road.lane_width": 3, "road.arcs": arcs}).summary["off_road"] == 0


@pytest.mark.parametrize("seed", range(2))
def test_a_pack_queues_before_a_blocked_road(seed):
    blocked = {"road.width": 7, "agents": [{"s": 500, "behaviour": "parked"}], "traffic.cars": 6}
    settings = {"seed": seed, "duration": 30, "record": "summary"}
    summary = sim.run("pack", TYRES | WORST | blocked | settings).summary
    assert (summary["collisions"], summary["off_road"]) == (0, 0)


def test_a_car_that_is_too_near_to_stop_swerves_into_the_free_lane():
    parked = {"s": 28.0, "y": -1.75, "behaviour": "parked"}
    agents = [{"s": 0.0, "y": -1.75, "speed": 20.0}, parked]  # stopping takes 25 m, and it has 24
    scenario = {"duration": 4.0, "road": {"width": 7.0}, "controller": {"guard": True}}
    summary = sim.run(scenario | {"agents": agents}).summary
    assert (summary["collisions"], summary["off_road"], summary["overtakes"]) == (0, 0, 1)
