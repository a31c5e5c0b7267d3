"""The modules beside a user's file."""

import importlib
import sys

import pytest

import sim
from sim.inputs import carried
from sim.inputs.modules import files_beside
from sim.inputs.plugins import load_class


def write(folder, **files):
    for name, text in files.items():
        path = folder / f"{name.replace('__', '/').replace('INIT', '__init__')}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return f"{folder / 'own.py'}:Car"


@pytest.fixture
def imported(monkeypatch):
    """Imports `parts` from a folder, as the user's program would."""

    def import_from(folder):
        monkeypatch.syspath_prepend(folder)
        return importlib.import_module("parts")

    yield import_from
    sys.modules.pop("parts", None)


@pytest.mark.parametrize(
    ("statement", "files"),
    [
        ("from parts import MASS", {"parts": "from deep import *", "deep": "MASS = 7"}),
        ("from .parts import MASS", {"parts": "MASS = 7"}),
        ("from . import parts; MASS = parts.MASS", {"parts": "MASS = 7"}),
        ("import lib.parts; MASS = lib.parts.MASS", {"lib__parts": "MASS = 7"}),
        ("import lib.parts as p; MASS = p.MASS", {"lib__parts": "MASS = 7"}),
        (
            "from lib import parts; MASS = parts.MASS",
            {"lib__INIT": "from .a import A", "lib__a": "from ..b import A", "b": "A = 6"}
            | {"lib__parts": "from . import A\nMASS = A + 1"},
        ),
        ("def late():\n import a\n return a.MASS\nMASS = late()", {"a": "MASS = 7"}),
        ("import a; MASS = a.b.a.MASS", {"a": "MASS = 7\nimport b", "b": "import a"}),
    ],
)
def test_each_form_of_import_works_from_the_disk_and_from_what_is_carried(
    tmp_path, statement, files
):
    name = write(tmp_path, own=f"{statement}\nclass Car:\n    mass = MASS", unused="1 / 0", **files)
    assert load_class(name).mass == 7
    paths = [str(tmp_path / "own.py"), *files_beside(str(tmp_path / "own.py"))]
    assert len(paths) == 1 + len(files)
    moved = {p.replace(str(tmp_path), "/nowhere"): (tmp_path / p).read_bytes() for p in paths}
    with carried(moved):
        assert load_class("/nowhere/own.py:Car").mass == 7


def test_two_folders_do_not_mix_and_an_edit_is_noticed(tmp_path, imported):
    own = "import parts\nclass Car:\n    mass, module = parts.MASS, parts"
    names = [write(tmp_path / str(mass), own=own, parts=f"MASS = {mass}") for mass in (1, 2)]
    programs = imported(tmp_path / "1")
    assert [load_class(name).mass for name in names * 2] == [1, 2, 1, 2]
    assert load_class(names[0]).module is programs
    for mass in (1, 2):
        write(tmp_path / str(mass), parts=f"MASS = {mass + 2}")
    assert [load_class(name).mass for name in names] == [3, 4]


def test_a_library_comes_before_a_file_of_its_name(tmp_path):
    own = "import random, numpy, vehicles\nclass Car: x = random.seed, numpy.pi, vehicles.Bicycle"
    load_class(write(tmp_path, own=own, random="1 / 0", numpy="1 / 0", vehicles="1 / 0"))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ("\nMASS = 1 / 0", "parts.py, line 2: ZeroDivisionError"),
        ("\n\nMASS = (", "parts.py, line 3: SyntaxError"),
        ("", "own.py, line 1: ImportError: cannot import name 'MASS' from 'parts'"),
        ("import absent", "parts.py, line 1: ModuleNotFoundError: No module named 'absent'"),
    ],
)
def test_a_fault_in_a_module_is_named_with_its_line(tmp_path, parts, message):
    with pytest.raises(sim.ScenarioError, match=message):
        load_class(write(tmp_path, own="from parts import MASS", parts=parts))


def test_a_folder_that_a_library_puts_on_the_path_hides_nothing(tmp_path, monkeypatch):
    sumo = pytest.importorskip("sumo")
    monkeypatch.syspath_prepend(f"{sumo.SUMO_HOME}/tools")
    own = "import lib.parts, route\nclass Car:\n    mass = lib.parts.MASS + route.MASS"
    assert load_class(write(tmp_path, own=own, lib__parts="MASS = 3", route="MASS = 4")).mass == 7
