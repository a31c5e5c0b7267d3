import pytest

import sim
from support.runs import in_lanes, track

PLOEG = {
    "model": "platoon-car",
    "controller.custom": "ploeg",
    "controller.sensor_range": 200,
    "controller.sensor_noise": {"position": 0, "speed": 0},
}
LEADER = {"custom": "cruise"}


def gap(run, rear, front):
    return track(run, front).s.iloc[-1] - track(run, rear).s.iloc[-1] - 4


def test_a_platoon_opens_for_a_car_that_cuts_in():
    points = ((2, -1.75), (6, 1.75), (40, 1.75))
    path = [{"time": time, "s": 28 + 20 * time, "y": y} for time, y in points]
    stranger = (28, 1, 20, {"behaviour": "scripted", "path": path})
    cars = (36, 2, 20, LEADER), (20, 2, 20), (4, 2, 20), stranger
    run = sim.run(in_lanes(*cars, lanes=2, duration=40), PLOEG)
    assert run.summary["collisions"] == 0
    assert [gap(run, 2, 4), gap(run, 3, 2)] == pytest.approx([12, 12], abs=0.1)


def test_an_error_in_its_own_place_does_not_blind_a_radar():
    braking = (16, 1, 20, LEADER | {"options": {"braking": 4, "start": 1}})
    scenario = in_lanes(braking, (0, 1, 20), lanes=1, duration=8)
    clean, noisy = (
        sim.run(scenario, PLOEG | {"controller.noise": {"s": d, "y": d}}) for d in (0, 2)
    )
    assert track(noisy, 2).s.tolist() == pytest.approx(track(clean, 2).s.tolist(), abs=1e-6)


@pytest.mark.parametrize("is_shielded", [False, True])
def test_only_the_shield_saves_a_platoon_that_loses_every_beacon(is_shielded):
    braking = (80, 1, 25, LEADER | {"options": {"braking": 8, "start": 15}})
    scenario = in_lanes(braking, (40, 1, 25), (0, 1, 25), lanes=1, duration=25)
    more = {"network.loss": 1, "controller.shield": is_shielded}
    summary = sim.run(scenario, PLOEG | more).summary
    assert (summary["collisions"] == 0) == is_shielded and not summary["unproven"]
