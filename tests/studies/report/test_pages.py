"""What a page says, for each kind of result."""

import html

import pandas as pd
import pytest

import sim
import studies
from studies.report import write_report
from studies.report.page import Page
from support.commands import started


@pytest.fixture
def text_of(tmp_path, monkeypatch):
    """The page's text. Figures stand in it as their y labels, since rendering them is slow."""

    def name_figure(page, figure, caption=""):
        page.paragraph(f"[{figure.axes[0].get_ylabel()}]")

    def text(*sources):
        write_report(sources, tmp_path / "page.html")
        return html.unescape((tmp_path / "page.html").read_text(encoding="utf-8"))

    monkeypatch.setattr(Page, "figure", name_figure)
    return text


def test_a_model_without_geometry_gets_its_own_variables_and_no_replay(text_of):
    text = text_of(sim.run("charging", {"duration": 60}))
    assert "[energy (kWh)]" in text and "[power (kW)]" in text
    assert "replay-data" not in text and "least gap" not in text


@pytest.mark.parametrize(("level", "has_replay"), [("states", True), ("summary", False)])
def test_a_lower_recording_level_is_named(text_of, level, has_replay):
    text = text_of(sim.run("overtake", {"duration": 1, "record": level}))
    assert f'has record = "{level}"' in text
    assert ("replay-data" in text) == ("[lateral position (m)]" in text) == has_replay
    assert "[messages lost (%)]" not in text


def test_an_incomplete_run_says_where_it_stopped(text_of):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        sim.run("five-cars", progress=interrupt)
    run = stop.value.run
    assert f"incomplete: it stopped at {run.states.time.max():g} s of 120 s" in text_of(run)


def test_overlaid_runs_list_the_settings_that_differ(text_of):
    text = text_of(*(sim.run("overtake", {"duration": 1, "network.loss": p}) for p in (0, 0.25)))
    assert "<td>network.loss</td><td>0.0</td><td>0.25</td>" in text
    assert "<td>duration</td>" not in text


def test_a_sweep_gets_curves_and_heat_maps_and_a_page_of_its_own(text_of, tmp_path):
    grid = {"network.loss": [0.0, 0.5], "network.delay": [0.0, 0.1]}
    plan = {"scenario": "overtake", "seeds": 2, "set": {"duration": 1}, "grid": grid}
    sweep = studies.sweep(plan, tmp_path / "sweep.h5", workers=1)
    text = text_of(sweep.path)
    assert "Runs: 8. Grid points: 4. Seeds at each: 2." in text
    assert "[collision probability]" in text and "[network.delay (s)]" in text
    assert "At 2 of 4 grid points all seeds gave the same cost" in text
    with pytest.raises(sim.ResultError, match="a report of its own"):
        text_of(sweep.path, sim.run("overtake", {"duration": 0.1}))


def test_a_page_never_replaces_its_result(tmp_path):
    file = tmp_path / "run.html"
    sim.run("overtake", {"duration": 0.1}, output=file)
    with pytest.raises(sim.ResultError, match="is a result"):
        write_report(file, file)
    assert sim.load(file).complete


def test_a_file_that_is_no_result_gets_one_line(tmp_path):
    file = tmp_path / "notes.h5"
    file.write_text("time,y\n0,1\n")
    with started("report", file) as process:
        output, errors = process.communicate()
    assert (process.returncode, output, errors.count("\n")) == (2, "", 1)
    assert "notes.h5" in errors
    assert list(tmp_path.iterdir()) == [file]


def test_every_part_of_a_page_escapes_its_text():
    text = "<b>$title"
    page = Page(text)
    for add in (page.heading, page.paragraph, page.notice):
        add(text)
    page.listing(text, text)
    page.table(pd.DataFrame({text: [text]}), text)
    assert "<b>" not in page.html()
    assert page.html().count("&lt;b&gt;$title") == 10


def test_a_late_contact_is_in_the_events_and_at_the_top(text_of, monkeypatch):
    monkeypatch.setattr("studies.report.run_page._MOST_EVENTS", 3)
    scripted = {"behaviour": "scripted", "speed": 10.0}
    early = [scripted | {"s": 0.0, "y": 10.0 * n, "enters_at": 0.1} for n in range(1, 6)]
    pair = [{"name": "one", "s": 0.0} | scripted, {"name": "two", "s": 14.0, "behaviour": "parked"}]
    run = sim.run({"duration": 2, "agents": [*pair, *early, {"s": -99, "speed": 1}]})
    text = text_of(run)
    assert "contact" not in set(run.events.event[:3])
    assert "has a contact, first at 1 s (one and two)" in text
    assert f"The events (3, the first of each kind, of {len(run.events)})" in text
    assert "<td>contact</td>" in text


def test_every_setting_that_is_said_to_differ_is_listed(text_of):
    def row(speed):
        return {"duration": 0.1, "agents": [{"s": 50 * n, "speed": speed} for n in range(45)]}

    text = text_of(sim.run(row(10)), sim.run(row(11)))
    assert "45 settings differ<" in text and "<td>agents.45.speed</td>" in text
