import os
import subprocess
import sys
import time

import pytest

from solvers.native import cache

PROGRAM = """
from solvers.native import compiled, compiling_told
from helper import inner

@compiled
def outer(x: float) -> float:
    return inner(x) + 1.0

with compiling_told(lambda line: line.endswith("code.") and print("compiling")):
    print(outer(2.0))
"""
HELPER = """
from solvers.native import compiled

FACTOR = {}

@compiled
def inner(x: float) -> float:
    return FACTOR * x
"""


@pytest.fixture
def output(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)

    def run(factor, cache=tmp_path / "cache", **settings):
        (tmp_path / "helper.py").write_text(HELPER.format(factor))
        environment = os.environ | {"DMPC_CACHE_DIR": str(cache)} | settings
        command = [sys.executable, "-B", "program.py"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return run


def test_the_cache_serves_unchanged_code_but_not_an_edited_callee_or_a_damaged_entry(
    output, tmp_path
):
    assert output(3.0) == ["compiling", "7.0"]
    assert output(3.0) == ["7.0"]
    assert output(5.0) == ["compiling", "11.0"]
    for entry in (tmp_path / "cache").iterdir():
        entry.write_bytes(entry.read_bytes()[:-100])
    assert output(5.0) == ["compiling", "11.0"]


@pytest.mark.parametrize("setting", ["NUMBA_OPT", "NUMBA_LOOP_VECTORIZE"])
def test_code_made_under_another_setting_is_not_reused(output, setting):
    assert output(3.0, **{setting: "0"}) == ["compiling", "7.0"]
    assert output(3.0) == ["compiling", "7.0"]


def test_a_cache_that_cannot_be_written_only_costs_time(output, tmp_path):
    assert output(3.0, cache=tmp_path / "program.py" / "cache") == ["compiling", "7.0"]


ASIDE = """
import os, time
from solvers.native import cache_folder, compiling_aside, compiling_told
from helper import inner

os.sched_getaffinity = lambda _: {0, 1}
with compiling_told(print), compiling_aside([inner]):
    deadline = time.monotonic() + 120
    while not list(cache_folder().glob("inner-*")) and time.monotonic() < deadline:
        time.sleep(0.05)
    print(inner(2.0))
print([path.name[:5] for path in cache_folder().iterdir()])
"""


def test_a_second_process_compiles_for_this_one_and_leaves_nothing_else(output, tmp_path):
    (tmp_path / "program.py").write_text(ASIDE)
    assert output(3.0) == ["6.0", "['inner']"]


RARE = """
from solvers.native import compiled, compiled_if_reached, compiling_told, waiting

@compiled_if_reached
def rare(x: float) -> float:
    return 2.0 * x

@compiled
def usual(x: float) -> float:
    return rare(x) if x < 0.0 else x

def interrupt(line):
    raise KeyboardInterrupt

print(usual(3.0))
try:
    with compiling_told(interrupt):
        print(usual(-3.0))
except KeyboardInterrupt:
    print("interrupted")
waiting.SECONDS_BETWEEN_LINES = 0.0
with compiling_told(lambda line: print(line.split()[1])):
    waiting.announce_compile("first")
    print(usual(-4.0), usual(-5.0))
"""


def test_a_rare_function_is_compiled_when_it_is_reached_and_that_can_be_interrupted(
    output, tmp_path
):
    (tmp_path / "program.py").write_text(RARE)
    assert output(1.0) == ["3.0", "interrupted", "for", "rare:", "-8.0", "-10.0"]
    assert output(1.0) == ["3.0", "-6.0", "for", "-8.0", "-10.0"]


INTERRUPTED = """
import signal
from numba.core.codegen import JITCodeLibrary as Library
from helper import inner

def interrupting(usual):
    def method(self):
        if self.name != "inner":
            return usual(self)
        signal.raise_signal(signal.SIGINT)
        usual(self)
        print("finished")
    return method

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
usual = Library._finalize_specific
Library._finalize_specific = interrupting(usual)
try:
    inner(1.0)
except KeyboardInterrupt:
    Library._finalize_specific = usual
    print(inner(2.0))
"""


def test_ctrl_c_waits_while_llvm_emits_or_loads_code(output, tmp_path):
    (tmp_path / "program.py").write_text(INTERRUPTED)
    assert output(3.0) == output(3.0) == ["finished", "6.0"]


KILLED = """
import os, signal, time
from solvers.native import cache_folder, compiling_aside
from endless import inner

os.sched_getaffinity = lambda _: {0, 1}
os.environ["IS_SECOND"] = "1"
with compiling_aside([inner]):
    deadline = time.monotonic() + 120
    while not os.path.exists("began") and time.monotonic() < deadline:
        time.sleep(0.05)
    assert list(cache_folder().iterdir())
    os.kill(os.getpid(), signal.SIGKILL)
"""
ENDLESS = """
import fcntl, os, time
if "IS_SECOND" in os.environ:
    fcntl.flock(held := open("running", "w"), fcntl.LOCK_EX)
    open("began", "w").close()
    time.sleep(60)
"""


def test_the_second_process_ends_with_a_killed_run_and_leaves_no_folder(output, tmp_path):
    fcntl = pytest.importorskip("fcntl")
    (tmp_path / "program.py").write_text(KILLED)
    (tmp_path / "endless.py").write_text(ENDLESS + HELPER.format(1.0))
    with pytest.raises(subprocess.CalledProcessError, match="SIGKILL"):
        output(1.0)
    with open(tmp_path / "running") as running:
        fcntl.flock(running, fcntl.LOCK_EX)  # which is free once that process has ended
    assert not list((tmp_path / "cache").iterdir())


def test_trimming_keeps_what_was_used_last_and_what_is_not_ours(tmp_path, monkeypatch):
    monkeypatch.setenv("DMPC_CACHE_DIR", str(tmp_path))
    names = [f"kernel-{cache.digest(number)}.code" for number in range(4)]
    for name in names:
        cache.store(name, bytes(1000))
    (tmp_path / "thesis.code").write_bytes(bytes(5000))
    for folder in ("figures", "dmpc-scratch-abandoned"):
        (tmp_path / folder).mkdir()
    for age, name in enumerate([*names, "thesis.code", "figures", "dmpc-scratch-abandoned"], 2):
        os.utime(tmp_path / name, (time.time() - age * 86400,) * 2)
    cache.load(names[3])
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    with cache.scratch_folder() as in_use:
        cache.trim()
        expected = {names[0], names[3], "thesis.code", "figures", os.path.basename(in_use)}
        assert set(os.listdir(tmp_path)) == expected


def test_storing_keeps_the_cache_within_its_size(tmp_path, monkeypatch):
    monkeypatch.setenv("DMPC_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "MOST_BYTES", 1000)
    for number in range(500):
        cache.store(f"kernel-{cache.digest(number)}.code", bytes(68))
    assert 10 <= len(os.listdir(tmp_path)) <= 210
