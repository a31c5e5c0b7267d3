"""Where scenarios come from: the bundled ones, and the user's files."""

import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path

from sim.errors import ScenarioError, suggestion
from sim.inputs import read_text, read_toml
from sim.scenario.overrides import Settings

BUNDLED = Path(__file__).with_name("bundled")


def _read_commonroad(path: str) -> Settings:
    from sim.interop.commonroad.conversion import convert

    return convert(path)


def _read_sumo(path: str) -> Settings:
    return {"sumo": {"config": os.path.abspath(path)}}


def _refuse_protobuf(path: str) -> Settings:
    raise ScenarioError(f"{path}: CommonRoad's protobuf format cannot be read; use the XML file")


READERS: dict[str, Callable[[str], Settings]] = {
    ".xml": _read_commonroad,
    ".sumocfg": _read_sumo,
    ".cfg": _read_sumo,  # as in NAME.sumo.cfg
    ".pb": _refuse_protobuf,
}
"""By suffix, what turns a file of another format into settings. Any other file is TOML."""


@functools.cache
def bundled_scenarios() -> Mapping[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"), key=lambda p: p.stem)}


def bundled_text(name: str) -> str:
    bundled = bundled_scenarios()
    if name not in bundled:
        raise ScenarioError(f"no bundled scenario is named {name!r}; {suggestion(name, bundled)}")
    return read_text(bundled[name])


def description(name: str) -> str:
    """The first comment line of a bundled scenario."""
    comments = (line for line in bundled_text(name).splitlines() if line.startswith("#"))
    return next(comments, "").lstrip("# ")


def locate(source: str | os.PathLike[str], folder: str = "") -> str:
    """The file that `source` means: one in `folder` if there is one, or else a bundled one."""
    name = os.fspath(source)
    if not name:
        raise ScenarioError("the scenario's name is empty")
    path = os.path.join(folder, os.path.expanduser(name))
    bundled = bundled_scenarios()
    if name in bundled and not os.path.isfile(path):
        return str(bundled[name])
    if not os.path.exists(path) and not os.path.dirname(name) and "." not in name:
        nearby = [file.name for file in Path(folder).glob("*.toml") if file.stem == name]
        advice = suggestion(name, nearby or bundled)
        raise ScenarioError(f"{name}: no such file or bundled scenario; {advice}")
    return path


def read_settings(path: str) -> Settings:
    return READERS.get(Path(path).suffix.lower(), read_toml)(path)
