"""Sweeps in real processes, which are killed, doubled and starved of disk."""

import os
import re
import signal

import psutil
import pytest
from distributed import Client, LocalCluster, Status

import sim
import studies
from studies.cli import main
from studies.sweeps import dispatch, watch
from support import toy_simulation
from support.commands import small_disk, started, wait_until

SWEEP = """
seeds = {seeds}
keep = "{keep}"
scenario = {{ duration = 1, network.delay = {nap}, agents = [{{ s = 0, y = 0, speed = 20 }}] }}
grid."network.loss" = {losses}
"""
COMMAND = ("sweep", "s.toml", "-o", "s.h5", "--workers")


@pytest.fixture
def prepare(monkeypatch, tmp_path):
    toy_simulation.install(monkeypatch)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(toy_simulation, "sleep", lambda _: None)

    def write(seeds, nap=0.05, keep="none", losses=(0, 0.5)):
        text = SWEEP.format(seeds=seeds, nap=nap, keep=keep, losses=list(losses))
        (tmp_path / "s.toml").write_text(text)

    return write


def is_the_undisturbed_table(path="s.h5"):
    expected = studies.sweep("s.toml", "undisturbed.h5", workers=1).runs
    return sim.load(path).runs.drop(columns="wall_time").equals(expected.drop(columns="wall_time"))


def runs_have_been_saved(count):
    # Read as plain bytes, since the journal is locked.
    def condition():
        with open("s.h5.progress", "ab+") as journal:
            journal.seek(0)
            return journal.read().count(b'"collisions"') >= count

    return lambda: os.path.exists("s.h5.progress") and condition()


def resume(capsys):
    assert main([*COMMAND, "1"]) == 0
    return int(re.search(r"(\d+) of them new", capsys.readouterr().out)[1])


def test_a_second_sweep_is_refused_and_a_killed_one_resumes(prepare, capsys, tmp_path):
    prepare(seeds=50, keep="failed")
    with started(*COMMAND, 1) as client:
        wait_until(runs_have_been_saved(15))
        assert main([*COMMAND, "1"]) == 2
        assert "another sweep is writing" in capsys.readouterr().err
        client.kill()
    (tmp_path / "s.h5.0123abcd.sweep.part").write_text("from a kill during the last write")
    assert 0 < resume(capsys) < 100
    assert sorted(os.listdir()) == ["s.h5", "s.toml"]
    assert is_the_undisturbed_table()


def test_a_kill_between_writing_the_file_and_removing_the_journal_does_no_harm(
    prepare, capsys, monkeypatch
):
    prepare(seeds=3, keep="all")
    with monkeypatch.context() as patch:
        patch.setattr("studies.sweeps.journal.Journal.discard", lambda _: None)
        assert resume(capsys) == 6
    assert resume(capsys) == 0
    assert sim.load("s.h5").kept == tuple(range(6))
    assert is_the_undisturbed_table()


def test_a_full_disk_gets_one_line_and_keeps_what_was_done(prepare, capsys):
    prepare(seeds=20, nap=0.1, keep="all")
    with started(*COMMAND, 1, preexec_fn=small_disk(6 * 10**5)) as client:
        (line,) = client.communicate()[1].splitlines()
        assert client.returncode == 1
    assert re.search("disk.*finished runs are kept", line)
    assert 0 < resume(capsys) < 40
    assert is_the_undisturbed_table()


@pytest.mark.slow
def test_a_local_cluster_stays_on_loopback_and_survives_a_killed_worker(prepare):
    prepare(seeds=25)
    with started(*COMMAND, 2) as client:
        wait_until(runs_have_been_saved(5))
        family = [psutil.Process(client.pid), *psutil.Process(client.pid).children()]
        addresses = {socket.laddr.ip for one in family for socket in one.net_connections()}
        next(one for one in family if "spawn_main" in " ".join(one.cmdline())).kill()
        assert (client.communicate()[1], client.returncode) == ("", 0)
    assert addresses == {"127.0.0.1"}
    assert is_the_undisturbed_table()


@pytest.mark.slow
def test_runs_that_kill_their_workers_become_error_rows_and_no_others_do(prepare):
    prepare(seeds=3, nap=0, losses=(toy_simulation.KILLS, 0))
    for _ in range(
        2
    ):  # The second time only the killer is left, and it must not run in the caller.
        with started(*COMMAND, 2) as client:
            assert "every worker that tried this run died" in client.communicate(timeout=200)[1]
            assert client.returncode == 1
        assert sim.load("s.h5").runs.status.tolist() == ["ok", "error", *["ok"] * 4]


@pytest.mark.parametrize(("paused", "errors"), [(1, 0), (2, 6)])
def test_workers_that_are_paused_for_their_memory_do_not_stall_a_sweep(
    prepare, monkeypatch, paused, errors
):
    def pause(dask_worker):
        dask_worker.status = Status.paused

    def pause_once_they_have_work(self):
        fill(self)
        if not done:
            done.append(client.run(pause, workers=list(client.nthreads())[:paused]))

    prepare(seeds=3)
    fill, done = dispatch._Dispatcher._fill, []
    monkeypatch.setattr(dispatch._Dispatcher, "_fill", pause_once_they_have_work)
    for name in ("PAUSE_SECONDS", "PATIENCE_SECONDS"):
        monkeypatch.setattr(watch, name, 0.5)
    monkeypatch.setattr(toy_simulation, "sleep", lambda _: done or wait_until(lambda: done))
    options = {"threads_per_worker": 1, "processes": False, "memory_limit": 0, "protocol": "tcp"}
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options, **places) as cluster, Client(cluster) as client:
        assert main(
            ["sweep", "s.toml", "-o", "s.h5", "--scheduler", cluster.scheduler_address]
        ) == bool(errors)
    failed = sim.load("s.h5").runs.query("status == 'error'")
    # A run that was under way at the pause still ends.
    assert errors - 2 <= len(failed) <= errors
    assert failed.error.str.contains("paused at Dask's memory mark").all()


@pytest.mark.slow
def test_ctrl_c_on_a_local_cluster_is_one_line(prepare):
    prepare(seeds=1000)

    def heed_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with started(*COMMAND, 2, preexec_fn=heed_ctrl_c) as client:
        wait_until(runs_have_been_saved(5))
        os.killpg(client.pid, signal.SIGINT)
        (line,) = client.communicate()[1].splitlines()
    assert line.startswith("interrupted; the finished runs are kept in s.h5,")
    assert len(sim.load("s.h5").runs) >= 5
