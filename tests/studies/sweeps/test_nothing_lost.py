"""What a sweep keeps changes no figure, and no command destroys another's result."""

import os
from pathlib import Path
from types import SimpleNamespace

import pytest

import sim
import studies
from studies.sweeps import workers
from support import toy_simulation

SCENARIO = {"duration": 1, "agents": [{"s": 0, "y": 0, "speed": 20}]}
PLAN = {"scenario": SCENARIO, "seeds": 4}


@pytest.fixture(autouse=True)
def toy(monkeypatch, tmp_path):
    toy_simulation.install(monkeypatch)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def collides_only_once(monkeypatch):
    seen = set()

    def summary(self):
        is_first = self.scenario.seed not in seen
        seen.add(self.scenario.seed)
        return {"collisions": int(is_first)}

    monkeypatch.setattr(toy_simulation.Simulation, "summary", summary)


def sweep(**settings):
    progress = settings.pop("progress", None)
    return studies.sweep(PLAN | settings, "s.h5", workers=1, progress=progress)


@pytest.mark.parametrize("steps", [["failed", "failed"], ["none", "failed"], ["none", "all"]])
def test_a_run_that_does_not_repeat_keeps_its_first_figures(collides_only_once, steps):
    with pytest.warns(sim.ScenarioWarning, match=r"4 runs came out otherwise .*seed = 0"):
        results = [sweep(keep=keep) for keep in steps]
    for result in results:
        assert list(result.runs.collisions) == [1] * 4 and not result.kept


def test_a_row_that_does_not_repeat_is_named(collides_only_once):
    sweep()
    with pytest.warns(sim.ScenarioWarning, match="row 2: does not repeat: collisions was 1"):
        studies.rerun("s.h5", 2)


def test_raising_keep_adds_tables_and_changes_nothing_else():
    measures = {"drawn": lambda run: os.urandom(8).hex()}
    before, after = (sweep(keep=keep, measures=measures) for keep in ("none", "all"))
    assert after.runs.equals(before.runs) and after.kept == (0, 1, 2, 3)


def test_tables_that_are_too_large_make_no_error(monkeypatch):
    monkeypatch.setattr("studies.sweeps.jobs.MAX_KEPT_BYTES", 10)
    with pytest.warns(sim.ScenarioWarning, match="are not kept"):
        assert set(sweep(keep="all").runs.status) == {"ok"}


def test_each_measure_keeps_a_column_of_its_own_when_a_sweep_grows():
    values = {"summary.peak": 1, "duration": 2, "summary.duration": 3, "summary.cost": 4}
    for seeds in (1, 2, 3):
        result = sweep(seeds=seeds, grid={"duration": [1]}, measures={"all": lambda run: values})
    assert result.runs[list(result.measures)].to_numpy().tolist() == [[1, 2, 3, 4]] * 3
    assert result.measures[0] == "summary.peak" and set(result.runs.duration) == {1}


def once(action):
    """A `progress` that stands for a second terminal."""
    due = [action]
    return lambda _: due and due.pop()()


def run(**options):
    return sim.run(SCENARIO, output="s.h5", **options)


@pytest.mark.parametrize("is_there", [False, True])
@pytest.mark.parametrize(("first", "second"), [("sweep", "run"), ("run", "sweep"), ("run", "run")])
def test_of_two_commands_with_one_output_the_later_to_end_goes_beside(first, second, is_there):
    commands = {"sweep": sweep, "run": lambda **options: run(overwrite=is_there, **options)}
    if is_there:
        sweep(seeds=1)
    with pytest.raises(sim.ResultError, match=r"appeared meanwhile, .* is in s\.new\.h5"):
        commands[first](progress=once(commands[second]))
    assert sorted(os.listdir()) == ["s.h5", "s.new.h5"]
    kinds = {"sweep": sim.Sweep, "run": sim.Run}
    assert isinstance(sim.load("s.h5"), kinds[second])
    assert isinstance(sim.load("s.new.h5"), kinds[first])


def test_an_interrupted_sweep_says_where_its_runs_went():
    def interrupt():
        Path("s.h5").write_text("someone's own")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        sweep(progress=once(interrupt))
    assert "kept in s.new.h5" in caught.value.__notes__[0] and len(sim.load("s.new.h5").runs) == 1
    assert Path("s.h5").read_text() == "someone's own"


def test_no_more_workers_start_than_the_memory_holds(monkeypatch):
    started = []

    def local(count):
        started.append(count)
        raise ConnectionError

    free = SimpleNamespace(available=3.5 * workers.WORKER_BYTES, total=2**40)
    monkeypatch.setattr("psutil.virtual_memory", lambda: free)
    monkeypatch.setattr("studies.sweeps.cluster.local", local)
    with pytest.warns(sim.ScenarioWarning, match="1024 would need"), pytest.raises(ConnectionError):
        studies.sweep(PLAN | {"seeds": 2000}, "s.h5", workers=1024)
    assert started == [3]
