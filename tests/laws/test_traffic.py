"""Three laws of traffic, on generated runs. `DMPC_TRAFFIC_SEEDS=0:2000` tries more of them."""

import os

import numpy as np
import pytest

import sim
from studies.experiments.safety.crowded import crowded_scenario

FIRST, LAST = map(int, os.environ.get("DMPC_TRAFFIC_SEEDS", "0:5").split(":"))
each_seed = pytest.mark.parametrize("seed", range(FIRST, LAST))
pytestmark = pytest.mark.filterwarnings("ignore")


@each_seed
def test_the_assumptions_imply_the_claim(seed):
    summary = sim.run(crowded_scenario(seed), {"record": "summary"}).summary
    assert summary["unproven"] or (summary["collisions"], summary["off_road"]) == (0, 0)


@each_seed
def test_a_free_road_flows(seed):
    """All get past the bends and the closure. Each then has its speed, or a slower car ahead."""
    scenario = crowded_scenario(seed, is_kind=True)
    run = sim.run(scenario, {"record": "states"})
    if "before a bend that it does not fit" in set(run.events.constraint):
        assert "plant" in scenario  # only a lorry that slips can need more than two lanes
        return
    assert run.summary["stalled"] == 0
    cars = run.agents.set_index("agent").query("behaviour == 'cooperative'")
    last = run.states.groupby("agent").last().loc[cars.index]
    for agent, car in last.iterrows():
        near = last[(last.s > car.s) & (last.s < car.s + 60 + 4 * car.speed)]
        assert car.speed > 0.9 * cars.target_speed[agent] or len(near)
        assert car.speed > 0.5 * cars.target_speed.min()


def mirrored(scenario):
    road = dict(scenario["road"])

    def flipped(entry):
        return entry | {"lane": road["lanes"] + 1 - entry["lane"]}

    road["lane_ranges"] = [flipped(entry) for entry in road.get("lane_ranges", ())]
    road["arcs"] = [
        {k: -v if k == "radius" else v for k, v in a.items()} for a in road.get("arcs", ())
    ]
    return scenario | {"road": road, "agents": [flipped(car) for car in scenario["agents"]]}


@each_seed
def test_a_mirror_changes_nothing(seed):
    """Passing by choice is on the left, and noise has a sign, so these runs have neither."""
    scenario = crowded_scenario(seed, is_kind=True)
    more = {"controller.lane_changes": False, "controller.sensor_range": 0, "record": "states"}
    more["duration"] = 40
    first, second = (sim.run(case, more).states for case in (scenario, mirrored(scenario)))
    assert np.abs(first.s - second.s).max() < 0.01
    assert np.abs(first.y + second.y).max() < 0.01
