"""One of SUMO's vehicles is one entry, whoever drives it."""

import numpy as np
import pytest

import sim
from studies import figures
from studies.figures.scenery import scenery_of
from studies.report import replay
from studies.report.frames import Frames
from studies.report.page import Page
from studies.report.run_page import run_page
from support.browser import chromium, opened
from support.sumo_files import write_sumo

ROUTES = (
    '<vType id="car" speedDev="0" sigma="0"/>'
    '<trip id="theirs" type="car" depart="0" from="in" to="out" departLane="2" departSpeed="max"/>'
    '<trip id="merges" type="car" depart="0" from="ramp" to="out" departSpeed="max"/>'
    '<trip id="late" type="car" depart="30" from="in" to="out"/>'
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    file = write_sumo(tmp_path_factory.mktemp("merge"), ROUTES, end=25)
    return sim.run(file, {"sumo.connected": ["merges"], "controller.sample_time": 0.05})


@pytest.fixture(scope="module")
def taken_over(run):
    return run.agents.query("behaviour == 'cooperative'").enters_at.item()


def test_a_vehicle_has_one_line_and_no_gap_to_itself(run, taken_over):
    gaps = scenery_of(run).gaps
    assert len(run.agents) == 4 and scenery_of(run).names == ["theirs", "merges"]
    assert np.isinf(gaps.least[gaps.times < taken_over]).all(), "SUMO drives both until then"
    assert gaps.least.min() == run.summary["min_gap"] and 10 < taken_over < 22
    lines = {line.get_label(): line.get_xdata() for line in figures.speed(run).axes[0].lines}
    assert lines["merges"][0] < taken_over - 5 and lines["merges"][-1] == 25


def test_the_page_counts_vehicles_and_names_the_hand_over(run, monkeypatch):
    monkeypatch.setattr(Page, "figure", lambda *_: None)
    text = run_page(run).html()
    assert "2 vehicles from SUMO (1 ours)" in text and "The vehicles (2)" in text
    assert "<td>taken over</td>" in text and "<td>left</td>" not in text


def test_a_video_follows_the_vehicle_of_an_agent(run, taken_over):
    ours = run.agents.query("behaviour == 'cooperative'").agent.item()
    frames = Frames(run, np.array([taken_over - 5, taken_over + 2]), ours, (320, 180))
    assert frames.draw(0) != frames.draw(1)
    assert abs(frames._centres[1] - frames._centres[0]) > 7 * 20


def test_the_replay_follows_it_and_tells_who_drives(run, taken_over, tmp_path):
    replay.add_replay(page := Page("replay"), {"run": run})
    page.write(tmp_path / "replay.html")
    # The colour of the canvas in the middle of the acceleration lane.
    on_ramp = """() => {
      const { pen } = player.scene, [x, y] = player.scene.screen({ x: 655, y: -6.4 });
      return [...pen.getImageData(x, y, 1, 1).data];
    }"""
    with chromium() as browser, opened(browser, tmp_path / "replay.html") as shown:
        assert shown.locator("#agent option").all_inner_texts() == ["theirs", "merges (ours)"]
        shown.select_option("#agent", index=1)
        colours = []
        for time in (taken_over - 0.1, taken_over, taken_over + 0.1):
            shown.evaluate(f"player.seek({time})")
            assert shown.evaluate("player.scene.follow")
            colours.append(shown.evaluate("[0, 1].map((agent) => player.scene.colour(agent))"))
        assert [theirs == own for theirs, own in colours] == [True, False, False]
        way = run.states[run.states.agent == run.vehicles.set_index("name").agent["merges"]]
        shown.evaluate(f"player.seek({np.interp(630, way.s, way.time)})")
        assert shown.evaluate(on_ramp) == [0xD5, 0xDA, 0xE1, 255]
