"""Results in a notebook, and as a video."""

import html
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import sim
from studies.cli import main
from studies.report import show_replay, write_video
from support.browser import chromium, opened

NAME = '</iframe><img src=x onerror=alert(1)> $\\bad$ "é"'
PROGRESS = "from sim.progress import shown\nwith shown(True, '<b>') as tell: tell(0.5)"


@pytest.fixture(scope="module")
def run():
    return sim.run("overtake", {"duration": 4, "agents.1.name": NAME})


@pytest.mark.slow
def test_the_example_runs_and_each_cell_shows_its_result(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[3] / "examples/robustness.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell(PROGRESS))
    client = nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}})
    updates, update = [], client._update_display_id
    client._update_display_id = lambda *given: (updates.append(str(given)), update(*given))
    client.execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.data for output in outputs if output.output_type == "execute_result"]
    assert "<th>min_gap</th>" in shown[0]["text/html"]
    assert "<iframe" in shown[1]["text/html"]
    assert "<th>close</th>" in shown[2]["text/html"]
    assert ["image/png" in figure for figure in shown[3:]] == [True, True]
    assert any('<progress value="0.500"></progress> &lt;b&gt;: 50%' in one for one in updates)
    runs = sim.load(tmp_path / "lake.h5").runs
    assert set(runs.status) == {"ok"}
    assert runs.close.tolist() == (runs.min_gap < 0.5).tolist()


def test_the_inline_replay_plays_and_a_name_stays_text(run, tmp_path):
    (tmp_path / "cell.html").write_text(show_replay(run)._repr_html_(), encoding="utf-16")
    with chromium() as browser, opened(browser, tmp_path / "cell.html") as page:
        frame = page.frames[1]
        frame.evaluate("async () => { await replay; }")
        assert NAME in frame.locator("option").all_text_contents()


def test_a_text_in_the_summary_stays_text():
    run = sim.run("overtake", {"duration": 0.1})
    run.summary["first_failure"] = NAME
    assert html.escape(NAME) in run._repr_html_()


def centre_of(picture, colour):
    """Of the footprint with this colour, in pixels from the left."""
    matches = np.abs(np.asarray(picture.convert("RGB"), int) - colour).max(axis=2) < 25
    return np.nonzero(ndimage.binary_erosion(matches, iterations=4))[1].mean()


def test_a_video_shows_the_overtake_at_the_right_pace(run, tmp_path):
    write_video(run, tmp_path / "v.gif", speed=25, follow=1)
    with Image.open(tmp_path / "v.gif") as video:
        assert (video.n_frames, video.info["duration"]) == (5, 40)
        leads = []
        for frame in (0, 4):
            video.seek(frame)
            leads.append(centre_of(video, (213, 94, 0)) - centre_of(video, (0, 114, 178)))
    s = run.states.pivot(index="time", columns="agent", values="s")
    # The picture is 15 cars of 4 m wide.
    assert leads == pytest.approx((s[2] - s[1]).iloc[[0, -1]].to_numpy() * 800 / 60, abs=8)


def test_the_command_writes_an_mp4_and_replaces_nothing_unasked(run, tmp_path, capsys):
    reader = pytest.importorskip("imageio_ffmpeg")
    run.save(tmp_path / "run.h5")
    words = ["video", str(tmp_path / "run.h5"), "--start", "1", "--end", "1.08"]
    assert [main(words), main(words)] == [0, 2]
    assert "exists already" in capsys.readouterr().err
    assert reader.count_frames_and_secs(tmp_path / "run.mp4")[0] == 3


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("v.avi", {}, "must end in .mp4"),
        ("v.gif", {"follow": 3}, "the agents are 1 to 2"),
        ("v.gif", {"start": 9}, "from 0 to 4 s"),
        ("v.gif", {"speed": 0.01}, "would last 400 s"),
    ],
)
def test_a_video_that_cannot_be_made_gets_one_line(run, tmp_path, name, options, message):
    with pytest.raises(sim.ResultError, match=message):
        write_video(run, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
