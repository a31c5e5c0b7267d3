import pandas as pd
import pytest

import sim
from studies.experiments import safety
from studies.experiments.safety import cases, findings

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("safety")
    rows = (f"{t / 10},{max(26 - t / 10, 0.02) if t >= 180 else 0.02:.2f}" for t in range(500))
    (folder / "stall.csv").write_text("\n".join(["time (s),delay (s)", *rows]))
    settings = safety.Settings(
        packs=15, starts=2, shielded=0, workers=1, trace=folder / "stall.csv"
    )
    safety.run(settings, folder, lambda _: None)
    return folder


def test_the_guard_never_touches_where_the_papers_controller_does(folder):
    table = pd.read_csv(folder / "safety.csv")
    guard = table[table.controller == "guard"]
    assert guard.runs.sum() == 15 + 3 + 5 * 8 + 2 * 3
    assert not guard[["contact", "gap < 0.3 m", "off road", "solver held"]].any(axis=None)
    assert (table.groupby("controller").contact.sum()[["derivative", "plan"]] > 5).all()
    assert "8.0 s" in set(guard.condition)


def test_the_guard_is_not_timid(folder):
    counts = pd.read_csv(folder / "runs.csv").groupby(["part", "condition", "controller"]).overtakes
    packs, again = counts.sum()["packs"], counts.sum()["the worst network's packs again"]
    assert packs["ideal", "guard"] >= 0.8 * packs["ideal", "derivative"] > 0
    assert packs[cases.WORST, "guard"] >= 0.8 * again["ideal", "guard"] > 0


def test_on_a_narrow_road_the_faster_car_follows_and_the_slower_keeps_its_speed(folder):
    table = pd.read_csv(folder / "narrow-road.csv").set_index("controller")
    assert (table.loc["guard", "leader's largest change (m/s)"] < 0.5).all()
    assert list(table.loc["guard", "follower, last 10 s (m/s)"]) == pytest.approx([24, 24], abs=0.2)
    # The paper's barrier is symmetric, so both cars settle at their mean speed.
    assert table.loc["plan", "follower, last 10 s (m/s)"].iloc[0] == pytest.approx(27, abs=0.1)


def test_the_shields_runs_are_counted_with_those_that_are_unproven():
    too_close = sim.load_scenario(
        cases.highway(), {"traffic.lane_spacing": 5, "traffic.spacing": 6}
    )
    with pytest.warns(sim.MotionWarning):
        summaries = [sim.run(s, {"duration": 0.2}).summary for s in (cases.highway(), too_close)]
    runs = pd.DataFrame(summaries).assign(part=cases.HIGHWAY, condition="", controller="shield")
    assert findings.tabulate(runs)[["runs", "off road", "unproven"]].values.tolist() == [[2, 0, 1]]


def test_the_study_draws_the_bundled_scenarios():
    assert cases.pack().road.width == cases.ROAD
    assert cases.highway() == sim.load_scenario("highway")
    assert cases.pack() == sim.load_scenario("pack")
