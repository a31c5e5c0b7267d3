import hashlib
import signal
import tracemalloc

import pytest

import sim
from support import toy_simulation
from support.toy_simulation import RAISES, ROWS_PER_CHUNK

SCENARIO = {"duration": 7, "agents": [{"s": 0, "y": 0, "speed": 20}]}


@pytest.fixture(autouse=True)
def toy(monkeypatch, tmp_path):
    toy_simulation.install(monkeypatch)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def ctrl_c_in_the_third_chunk(monkeypatch):
    naps = iter(range(100))
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(
        toy_simulation, "sleep", lambda _: next(naps) == 2 and signal.raise_signal(signal.SIGINT)
    )
    yield
    signal.signal(signal.SIGINT, usual)


def test_a_run_is_the_same_in_memory_and_on_disk():
    shares = []
    in_memory = sim.run(SCENARIO, progress=shares.append)
    sim.run(SCENARIO, output="run.h5")
    stored = sim.load("run.h5")
    assert stored.states.equals(in_memory.states)
    assert stored.states.y.sum() == pytest.approx(stored.summary["cost"])
    assert (stored.complete, stored.summary["complete"], len(stored.messages)) == (True, True, 0)
    assert stored.scenario == in_memory.scenario
    assert shares == [second / 7 for second in range(1, 8)]


def test_memory_does_not_grow_with_a_run_that_goes_to_disk():
    sim.run(SCENARIO, output="warm.h5")
    tracemalloc.start()
    run = sim.run(SCENARIO, {"duration": 300}, output="long.h5")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < run.states.memory_usage().sum() / 10


def test_a_named_file_is_recorded_by_its_content(tmp_path):
    (tmp_path / "drive.txt").write_bytes(b"delay(ms)\n5\n")
    run = sim.run(SCENARIO, {"network.trace.file": "drive.txt"})
    assert run.files == {str(tmp_path / "drive.txt"): hashlib.sha256(b"delay(ms)\n5\n").hexdigest()}
    with pytest.raises(sim.ResultError, match="is an input of this run"):
        sim.run(run.scenario, output="drive.txt", overwrite=True)


@pytest.mark.parametrize(
    ("output", "message"),
    [("taken", "exists already"), (".", "is a folder"), ("taken/run.h5", "cannot be written")],
)
def test_a_bad_output_is_refused_before_the_run(tmp_path, monkeypatch, output, message):
    (tmp_path / "taken").write_text("precious")
    monkeypatch.delattr(toy_simulation.Simulation, "chunks")
    with pytest.raises(sim.ResultError, match=message):
        sim.run(SCENARIO, output=output)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["precious"]


def test_a_refusal_by_the_simulation_names_the_file_and_leaves_nothing(tmp_path):
    with pytest.raises(sim.ScenarioError, match=r"^overtake: the range is too short"):
        sim.run("overtake", {"network.range": 0.5}, output="run.h5")
    assert not list(tmp_path.iterdir())


def test_ctrl_c_keeps_whole_chunks_with_a_summary_that_matches(ctrl_c_in_the_third_chunk):
    with pytest.raises(KeyboardInterrupt):
        sim.run(SCENARIO, output="run.h5")
    kept = sim.load("run.h5")
    assert (kept.complete, kept.summary["complete"]) == (False, False)
    assert len(kept.states) == 3 * ROWS_PER_CHUNK
    assert kept.states.y.sum() == pytest.approx(kept.summary["cost"])


def test_an_interrupted_run_never_replaces_a_file(ctrl_c_in_the_third_chunk, tmp_path):
    (tmp_path / "run.h5").write_text("precious")
    with pytest.raises(KeyboardInterrupt) as caught:
        sim.run(SCENARIO, output="run.h5", overwrite=True)
    assert (tmp_path / "run.h5").read_text() == "precious"
    assert "first 3 s are kept in run.incomplete.h5" in caught.value.__notes__[0]
    assert len(sim.load("run.incomplete.h5").states) == 3 * ROWS_PER_CHUNK


def test_an_error_midway_carries_what_was_simulated():
    with pytest.raises(ArithmeticError) as caught:
        sim.run(SCENARIO, {"network.loss": RAISES})
    assert (caught.value.run.complete, len(caught.value.run.states)) == (False, ROWS_PER_CHUNK)
