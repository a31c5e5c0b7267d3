"""Each folder here was written by a release. Add folders; never edit or regenerate one."""

import importlib
import json
import re
import runpy
import shutil
from pathlib import Path

import pytest

import sim
from support import promises

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*"))
PROGRAMS = [path for folder in RELEASES[1:] for path in sorted(folder.glob("*.py"))]


def each_release_with(name):
    folders = [folder for folder in RELEASES if (folder / name).exists()]
    return pytest.mark.parametrize("release", folders, ids=lambda folder: folder.name)


@each_release_with("run.h5")
@pytest.mark.parametrize("name", ["run", "sweep"])
def test_a_stored_result_opens_whole(release, name):
    stored = json.loads((release / f"{name}.json").read_text())
    found = promises.contents(sim.load(release / f"{name}.h5"))
    assert {key: found[key] for key in stored} == stored


@each_release_with("run.h5")
def test_a_stored_scenario_still_runs_to_the_same_motion(release):
    old = sim.load(release / "run.h5")
    for new in (sim.run(old.scenario), sim.run(release / "scenario.toml")):
        assert new.states[list(old.states)].to_numpy(float) == pytest.approx(
            old.states.to_numpy(float), abs=0.01
        )
        for table in old.tables:
            assert set(old.table(table)) <= set(new.table(table))
        assert old.summary.keys() <= new.summary.keys()


@each_release_with("program.py")
def test_a_program_written_for_a_release_runs(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "copy"))
    runpy.run_path("program.py")
    assert sim.load("new.h5").summary["overtakes"] == 1


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_program_for_what_came_later_runs(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(program), run_name="__main__")


def test_no_key_or_option_is_gone_and_each_new_one_is_promised():
    promised = {
        name for folder in RELEASES for name in (folder / "names.txt").read_text().splitlines()
    }
    assert promised == set(promises.typed_names())


@pytest.mark.parametrize("module", promises.PUBLIC_MODULES)
def test_each_public_name_is_used_by_a_stored_program(module):
    code = "".join(path.read_text() for folder in RELEASES for path in folder.glob("*.py"))
    for name in importlib.import_module(module).__all__:
        assert re.search(rf"\b{module.split('.')[-1]}(\.| import ){name}\b", code), name
