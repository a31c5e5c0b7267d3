import numpy as np
import pytest

import sim
from sim.setup.roads import build_road
from support.runs import cars, in_lanes, track
from vehicles.road import to_plane

ANGLES = np.linspace(0, 2 * np.pi, 61)
CIRCLE = 100 * np.column_stack([np.sin(ANGLES), 1 - np.cos(ANGLES)])
RING = {"arcs": [{"length": 200 * np.pi, "radius": 100}]}
LAP = 200 * np.pi


def road_of(settings):
    return build_road(sim.load_scenario(cars((0, 0, 1), road=settings)).road)


@pytest.mark.parametrize("shape", [RING, {"centre_line": CIRCLE}, {"centre_line": CIRCLE[:-1]}])
def test_a_closed_line_gives_laps_in_both_directions(shape):
    road = road_of(shape)
    assert road.lap == pytest.approx(LAP, abs=0.01)
    for s in (-900.0, -0.2, 0.0, 628.0, 2000.0):
        turn = 2 * np.pi * s / road.lap
        expected = 98 * np.sin(turn), 100 - 98 * np.cos(turn), turn
        assert to_plane(road, s, 2.0, 0.0) == pytest.approx(expected, abs=0.01)


def test_closed_has_the_last_word():
    assert road_of(RING | {"closed": False}).lap == road_of({"centre_line": CIRCLE[:-9]}).lap == 0
    assert road_of({"centre_line": CIRCLE[:-9], "closed": True}).lap > 600
    with pytest.raises(sim.ScenarioError, match="closed: the arcs end 200 m from their start"):
        road_of({"arcs": [{"length": LAP / 2, "radius": 100}], "closed": True})


@pytest.mark.parametrize("scheme", ["decentralized", "centralized", "remote"])
def test_cars_meet_across_the_line_as_they_do_elsewhere(scheme):
    settings = {"road": RING | {"lanes": 3}, "controller": {"guard": True, "scheme": scheme}}
    beside, across = (
        sim.run(in_lanes((LAP - 45, 2, 15), (s, 2, 9), duration=15), settings) for s in (LAP + 9, 9)
    )
    assert (across.summary["overtakes"], across.summary["collisions"]) == (1, 0)
    assert track(across, 1).s.iloc[-1] > track(across, 2).s.iloc[-1] + LAP + 10
    assert track(across, 1).y.to_numpy() == pytest.approx(track(beside, 1).y.to_numpy(), abs=0.05)


def test_a_track_for_model_cars_keeps_its_bends():
    turn = np.linspace(0, np.pi, 12, endpoint=False)
    half = [(x, 0) for x in np.arange(0, 8, 0.4)]
    half += list(zip(8 + 0.8 * np.sin(turn), 0.8 - 0.8 * np.cos(turn), strict=True))
    oval = np.array(half + [(8 - x, 1.6 - y) for x, y in half])
    car = (0, 0, 2, {"length": 0.5, "width": 0.3})
    limits = {"yaw_rate": 3}
    run = sim.run(
        cars(
            car,
            duration=25,
            road={"centre_line": oval, "lanes": 1, "lane_width": 1.0},
            limits=limits,
        ),
        {"controller.guard": True},
    )
    assert run.road.s.max() == pytest.approx(16 + 1.6 * np.pi, rel=0.01)
    assert run.summary["off_road"] == 0
    assert run.states.s.max() > run.road.s.max() + 5
