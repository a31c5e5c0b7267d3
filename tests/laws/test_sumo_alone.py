"""With none of ours, nothing changes: SUMO gives here what it gives alone.

That is under the options that the manual lists as imposed. A lone car of ours takes the time of
SUMO's where the bends do not slow it: SUMO's drivers ignore them.
"""

import numpy as np
import pytest

import sim
from support.sumo_maps import GeneratedMap, alone, fcd, trip_durations

pytestmark = pytest.mark.filterwarnings(
    "ignore::sim.MotionWarning", "ignore:sumo.carriageway. ours drive", "ignore:coupling reaches"
)

DURATION = 30
# Between them they have every trait.
SAMPLE = [
    ["ring", "lengths", "ramp", "left-hand", "ballistic"],
    ["no internal lanes", "projection", "exit", "ramp", "parking"],
    ["bypass", "calibrator", "lane drop", "late begin"],
    ["ring", "light", "slope"],
]
MAPS = [
    *(pytest.param(seed, traits, id=",".join(traits)) for seed, traits in enumerate(SAMPLE)),
    *(pytest.param(seed, None, id=str(seed), marks=pytest.mark.slow) for seed in range(100)),
]


@pytest.mark.parametrize(("seed", "traits"), MAPS)
def test_with_none_of_ours_nothing_changes(tmp_path, seed, traits):
    drawn = GeneratedMap(seed, traits)
    file = drawn.write(tmp_path, DURATION)
    collided, judge = alone(file, DURATION, seed, drawn.step), fcd(tmp_path)
    (tmp_path / "fcd.xml").unlink()
    run = sim.run(file, {"sumo.connected": "none", "seed": seed, "sumo.step": drawn.step})
    assert fcd(tmp_path).equals(judge), "SUMO's own output"
    assert run.summary["collisions"] == run.summary["sumo_collisions"] <= len(collided)

    states = run.states.merge(run.agents[["agent", "name", "length"]], on="agent")
    states = states.assign(time=states.time.round(3), id=states.name)
    on_road = judge[judge.edge.isin(run.scenario["sumo"]["carriageway"]) & (judge.time < DURATION)]
    on_road = on_road[(on_road.id != "parks") | (on_road.speed > 0.5)]
    both = on_road.merge(states, "left", ["id", "time"], suffixes=("_alone", ""))
    assert len(both) > 100 and both.agent.notna().all(), "each is in our tables all the time"
    assert both.speed.to_numpy() == pytest.approx(both.speed_alone, abs=1e-5)

    # On an edge each covers SUMO's metres, and those on one lane are as far apart as SUMO's.
    ways = both.groupby(["agent", "edge"])[["s", "odometer"]].agg(np.ptp)
    assert (abs(ways.s - ways.odometer) <= 0.7 + 0.002 * ways.odometer).all()
    both["nose"] = both.s + both.length / 2
    lap = run.road.s.iloc[-1] if run.scenario["road"]["closed"] else np.inf
    rows = both.sort_values("pos").groupby(["time", "lane"])[["nose", "pos"]].diff().dropna()
    assert (abs(rows.nose % lap - rows.pos) <= 0.7 + 0.002 * rows.pos).all()
    assert run.scenario["road"]["closed"] == (
        "ring" in drawn.traits and "light" not in drawn.traits
    )

    # Where the map draws its lengths, and no side road pushes the lanes aside,
    # the plane is the map's too.
    if not drawn.traits & {"lengths", "no internal lanes", "ramp", "exit", "bypass"}:
        nose = both.plane_x + 1j * both.plane_y + both.length / 2 * np.exp(1j * both.direction)
        assert abs(nose - both.x - 1j * both.y_alone).max() < 1.5


LONE = [
    '<vType id="t"/><vehicle id="v" type="t" route="main" depart="{begin}" departSpeed="max"/>',
    '<vType id="t"/><vehicle id="v" type="t" route="main" depart="{begin}" departSpeed="0"/>',
    '<vType id="t" vClass="truck"/>'
    '<vehicle id="v" type="t" route="main" depart="{begin}" departSpeed="0"/>',
]


@pytest.mark.parametrize(
    ("seed", "traits"),
    [
        (1, ["lengths", "left-hand"]),
        (2, ["no internal lanes"]),
        (6, ["ring", "lengths"]),
        *(pytest.param(seed, None, marks=pytest.mark.slow) for seed in range(100)),
    ],
)
def test_a_lone_car_of_ours_takes_the_time_that_sumos_would(tmp_path, seed, traits):
    drawn = GeneratedMap(seed, traits)
    drawn.traits -= {"light", "bypass"}  # when it is green, and by which way, are matters of luck
    file = drawn.write(tmp_path, 600, LONE[seed % 3])
    alone(file, 600, seed)
    expected, fastest = trip_durations(tmp_path)["v"], fcd(tmp_path).speed.max()
    settings = {"sumo.connected": "all", "seed": seed, "duration": round(1.2 * expected)}
    settings |= {"controller.sample_time": 0.05, "record": "summary"}
    if "ring" in drawn.traits:
        settings["limits.lateral_acceleration"] = max(4.0, fastest**2 / 60)
    run = sim.run(file, settings)
    assert run.vehicles.ours_for.item() == pytest.approx(expected, rel=0.05)
    assert trip_durations(tmp_path)["v"] == pytest.approx(expected, rel=0.05)
    assert run.summary["off_road"] == 0
