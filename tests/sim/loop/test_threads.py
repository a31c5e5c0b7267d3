"""A large fleet on several threads: the same bits, and a clean end whatever happens."""

import os
import signal
import subprocess
import sys
import threading
from unittest import mock

import numpy as np
import pytest

import sim
from sim.loop import threads
from sim.loop.threads import Threads, thread_count
from sim.results import logs
from support.runs import assert_same_bits
from support.threads import on_threads

pytestmark = pytest.mark.filterwarnings("ignore")


def column(cars=60, duration=1.0, **tables):
    traffic = {"cars": cars, "spacing": 20.0, "speed": [20.0, 30.0], "faster_behind": False}
    return {"duration": duration, "record": "states", "traffic": traffic, **tables}


def ours():
    return [thread for thread in threading.enumerate() if thread.name.startswith("dmpc")]


@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"record": "full", "duration": 0.3},
        {"network": {"loss": 0.3, "delay": 0.04, "jitter": 0.03}},
    ],
)
def test_any_number_of_threads_gives_the_same_bits(count, tables):
    with on_threads(count) as divided:
        run = sim.run(column(**tables))
    assert max(divided) == count
    assert_same_bits(run, sim.run(column(**tables)))
    assert not ours()


def test_small_fleets_and_workers_stay_on_one_thread(monkeypatch):
    monkeypatch.setenv("DMPC_THREADS", "8")
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    monkeypatch.setattr(threading, "main_thread", threading.current_thread)
    sizes = 2 * threads.LEAST_AGENTS - 1, 3 * threads.LEAST_AGENTS, 100_000
    assert [thread_count(agents) for agents in sizes] == [1, 3, 8]
    monkeypatch.setattr("multiprocessing.parent_process", lambda: "a sweep")
    assert thread_count(100_000) == 1


@pytest.mark.parametrize("value", ["0", "-1", "two", "1.5"])
def test_a_bad_number_of_threads_is_named(value):
    with on_threads(value), pytest.raises(sim.ScenarioError, match="DMPC_THREADS"):
        sim.run(column(4, 0.1))


@pytest.mark.parametrize("failing", [0, 2])
@pytest.mark.parametrize("kind", [ValueError, KeyboardInterrupt])
def test_no_part_is_still_at_work_when_one_raises(failing, kind):
    has_raised, finished, pool = threading.Event(), [], Threads(3)

    def work(part, _):
        if part == failing:
            has_raised.set()
            raise kind
        has_raised.wait()
        finished.append(part)

    with pytest.raises(kind):
        pool.map(work, range(3), 0)
    assert sorted(finished) == [part for part in range(3) if part != failing]
    pool.close()
    assert not ours()


def test_an_error_in_another_threads_compiled_code_reaches_the_caller():
    caller, grow = threading.current_thread(), logs.Log.grow

    def grow_here_only(log, *needed):
        if threading.current_thread() is not caller:
            raise MemoryError("no room for rows")
        grow(log, *needed)

    with (
        on_threads(2),
        mock.patch.object(logs.Log, "grow", grow_here_only),
        pytest.raises(MemoryError, match="no room for rows"),
    ):
        sim.run(column(record="full"))
    assert not ours()


def test_a_pile_of_cars_logs_every_contact():
    cars = [{"s": 5.0 * i, "speed": 80.0 - i, "behaviour": "scripted"} for i in range(60)]
    events = sim.run({"duration": 5.0, "agents": [*cars, {"s": 2000.0, "speed": 20.0}]}).events
    assert (events.event == "contact").sum() == 60 * 59 // 2


_SCRIPT = f"""
import os, signal, sys, warnings, sim
from sim.loop.threads import Threads
warnings.simplefilter("ignore")
scenario = {column(320, 0.2)!r}
cost = sim.run(scenario).summary["cost"]
if (child := os.fork()) == 0:
    os._exit(sim.run(scenario).summary["cost"] != cost)
assert os.waitpid(child, 0)[1] == 0
divide, calls = Threads.map, iter(range(10**9))
def interrupt(*arguments):
    if next(calls) == 100:
        os.kill(os.getpid(), signal.SIGINT)
    return divide(*arguments)
Threads.map = interrupt
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
sim.run(scenario | {{"duration": 20}}, output=sys.argv[1])
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_fork_runs_after_a_threaded_run_and_ctrl_c_keeps_whole_samples(tmp_path):
    path, environment = tmp_path / "run.h5", os.environ | {"DMPC_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", _SCRIPT, path], env=environment, capture_output=True, timeout=600
    )
    assert done.returncode == -signal.SIGINT, done.stderr.decode()
    solves = sim.load(path).solver.groupby("time").size()
    assert len(solves) > 10
    assert np.all(solves == 320)
