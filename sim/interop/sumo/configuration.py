"""What SUMO finds in a configuration: its options, and the files that it will read and write.

SUMO runs from the user's own file. This is for the checksums, and for workers that lack the files.
"""

import contextlib
import functools
import html
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree

from sim.errors import ScenarioError, brief
from sim.inputs import read_bytes
from sim.inputs.files import is_file, read_unpacked
from sim.interop.sumo.session import Session

_TRUE = ("true", "t", "1", "yes", "on", "x")
_INPUT = re.compile(
    r"net-file|(route|additional|weight)-files|load-state|.*\.input-file|astar\..*-distances"
    r"|device\.fcd-replay\.files"
)
_OUTPUT = re.compile(
    r"[^.]*-(output|dump)|.*\.(output|file)|save-state\.(files|prefix)|(message-|error-)?log"
)
_ELEMENTS_THAT_READ = (b"include", b"variableSpeedSign", b"calibrator", b"rerouter")
_FILE_ATTRIBUTES = (b"href", b"file", b"edgesFile", b"output", b"dest", b'file" value')
_WHOLE_LANE_MODEL = re.compile(rb"laneChangeModel\s*=\s*[\"'](?:LC2013|DK2008)[\"']")
_EARLY_ARRIVAL = re.compile(rb"arrival(?:Edge|Pos\s*=\s*[\"'](?!max))")
_LEFT_HAND = re.compile(rb"<net\s[^>]*lefthand\s*=\s*[\"'](?:true|1)")


class Configuration(NamedTuple):
    path: str
    options: dict[str, str]  # by their full names
    inputs: dict[str, list[str]]  # by option, as absolute paths
    outputs: dict[str, str]  # likewise
    files: tuple[str, ...]  # all that SUMO reads, but for the configuration itself
    other_outputs: tuple[str, ...]  # those that these files name
    is_left_hand: bool
    has_sublanes: bool  # unless a vehicle type asks for a model of lane changes that has none
    names_arrivals: bool  # anywhere short of a route's end

    @property
    def begin(self) -> float:
        return self.seconds("begin") or 0.0

    def seconds(self, option: str) -> float | None:
        """Reads a time: seconds, or hours:minutes:seconds with or without days before them."""
        if option not in self.options:
            return None
        try:
            parts = [float(part) for part in reversed(self.options[option].split(":"))]
        except ValueError:
            problem = f"{option} is {brief(self.options[option])}, which is not a time"
            raise ScenarioError(f"{self.path}: {problem}") from None
        return sum(part * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))


def read_configuration(path: str) -> Configuration:
    options = {key: _expanded(value) for key, value in _options(path, read_bytes(path)).items()}
    if not options.get("net-file"):
        raise ScenarioError(f"{path}: not a SUMO configuration: it names no net-file")
    if options.get("mesosim", "").lower() in _TRUE:
        raise ScenarioError(f"{path}: with mesosim, vehicles have no lanes for ours to share")
    inputs = {
        option: [_input(path, name) for name in value.split(",") if name.strip()]
        for option, value in options.items()
        if _INPUT.fullmatch(option)
    }
    outputs = {
        option: _output(path, option, value)
        for option, value in options.items()
        if _OUTPUT.fullmatch(option) and value
    }
    files = list(dict.fromkeys(file for named in inputs.values() for file in named))
    other_outputs, is_left_hand, has_sublanes = [], False, True
    names_arrivals = False
    for file in files:  # which grow meanwhile
        content = re.sub(rb"(?s)<!--.*?-->", b"", read_unpacked(file))
        is_left_hand |= bool(_LEFT_HAND.search(content))
        names_arrivals |= bool(_EARLY_ARRIVAL.search(content))
        has_sublanes &= not _WHOLE_LANE_MODEL.search(content)
        for name, is_read in _files_named_in(content):
            if not is_read:
                other_outputs.append(_output(file, "an output", name))
            elif (named := _input(file, name)) not in files:
                files.append(named)
    traits = is_left_hand, has_sublanes, names_arrivals
    return Configuration(path, options, inputs, outputs, (*files,), (*other_outputs,), *traits)


@functools.lru_cache(maxsize=16)
def _options(path: str, content: bytes) -> dict[str, str]:
    """Has SUMO save the configuration again, which it does in one form whatever it was given."""

    def prepare(folder: str) -> dict[str, str]:
        Path(folder, Path(path).name).write_bytes(content)
        return {
            "configuration-file": os.path.join(folder, Path(path).name),
            "save-configuration": os.path.join(folder, "dmpc-options.xml"),
            "save-configuration.relative": "false",
            "verbose": "false",
            "print-options": "false",
        }

    with contextlib.closing(Session(path, prepare)) as session:
        if not (saved := Path(session.folder, "dmpc-options.xml")).exists():
            raise ScenarioError(f"{path}: it only asks SUMO for its help or version")
        return {
            option.tag: unquote(value).replace(os.path.join(session.folder, ""), "")
            for option in ElementTree.parse(saved).iter()
            if (value := option.get("value")) is not None
        }


def _files_named_in(content: bytes) -> Iterator[tuple[str, bool]]:
    """Yields each name, and whether SUMO reads that file or writes it."""
    for attribute in _FILE_ATTRIBUTES:
        for found in re.finditer(attribute + rb"\s*=\s*[\"']([^\"']+)", content):
            before = content[content.rfind(b"<", 0, found.start()) + 1 : found.start()]
            if before[-1:].isspace() or b" " in attribute:
                is_read = before.startswith(_ELEMENTS_THAT_READ) and attribute != b"output"
                name = _expanded(html.unescape(os.fsdecode(found[1])))
                yield name, is_read or attribute == b"edgesFile"


def _expanded(value: str) -> str:
    return re.sub(r"\$\{(\w+)\}", lambda found: os.environ.get(found[1], ""), value)


def _input(file: str, name: str) -> str:
    as_given, decoded = _beside(file, name), _beside(file, unquote(name))
    return as_given if is_file(as_given) and not is_file(decoded) else decoded


def _output(file: str, what: str, name: str) -> str:
    if name.find(":") > 1 or (name.startswith("[") and ":" in name):
        raise ScenarioError(f"{file}: {what} goes to the socket {brief(name)}; name a file instead")
    return _beside(file, unquote(name))


def _beside(file: str, name: str) -> str:
    return os.path.abspath(os.path.join(os.path.dirname(file), os.path.expanduser(name.strip())))
