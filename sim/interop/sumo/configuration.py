"""A `.sumocfg` file: its options, and the files that they name."""

import os
import re
from typing import NamedTuple
from xml.etree import ElementTree

from sim.errors import ScenarioError, brief
from sim.inputs import read_bytes
from sim.inputs.files import read_unpacked

_SYNONYMS = {
    **dict.fromkeys(("n", "net"), "net-file"),
    **dict.fromkeys(("r", "routes"), "route-files"),
    **dict.fromkeys(("a", "additional"), "additional-files"),
    **dict.fromkeys(("w", "weights"), "weight-files"),
    "b": "begin",
    "e": "end",
    "srand": "seed",
}
_INPUTS = ("net-file", "route-files", "additional-files", "weight-files", "load-state")
_OUTPUT = re.compile(r"[^.]*-(output|dump)|.*\.output|summary|tripinfo|vehroutes|save-state\.\w+s")
# These would open a port or a window, print, write elsewhere, or keep a run from repeating.
_LEFT_OUT = re.compile(
    r"remote-port|num-clients|random|threads|device\.rerouting\.threads|v|verbose|print-options"
    r"|(message-|error-)?log(-file)?|l|duration-log\..*|save-(configuration|template|schema)"
    r"|gui-settings-file|g|start|S|quit-on-end|Q|delay|d|window-.*|xml-validation.*"
)
_INCLUDE = re.compile(rb"<include\s[^>]*?href\s*=\s*[\"']([^\"']+)")


class Configuration(NamedTuple):
    path: str
    options: dict[str, str]
    inputs: dict[str, list[str]]  # by option, as absolute paths
    outputs: dict[str, str]  # likewise
    files: tuple[str, ...]  # all that SUMO reads

    def seconds(self, option: str) -> float | None:
        """SUMO takes seconds, or hours:minutes:seconds with or without days before them."""
        if option not in self.options:
            return None
        try:
            parts = [float(part) for part in reversed(self.options[option].split(":"))]
        except ValueError:
            problem = f"{option} is {brief(self.options[option])}, which is not a time"
            raise ScenarioError(f"{self.path}: {problem}") from None
        return sum(part * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))


def read_configuration(path: str) -> Configuration:
    try:
        root = ElementTree.fromstring(read_bytes(path))
    except (ElementTree.ParseError, LookupError) as error:
        raise ScenarioError(f"{path}: not valid XML: {error}") from None
    options = {
        _SYNONYMS.get(element.tag, element.tag): value.strip()
        for element in root.iter()
        if (value := element.get("value", element.get("v"))) is not None
    }
    if not options.get("net-file"):
        raise ScenarioError(f"{path}: not a SUMO configuration: it names no net-file")
    inputs = {
        option: [_beside(path, name) for name in options.pop(option).split(",") if name.strip()]
        for option in _INPUTS
        if option in options
    }
    outputs = {
        option: _beside(path, options.pop(option))
        for option in list(options)
        if _OUTPUT.fullmatch(option) and options[option] and option != "save-state.times"
    }
    for option, target in outputs.items():
        if re.search(r":\d+$", target):
            raise ScenarioError(f"{path}: {option} goes to a socket; name a file instead")
    files = list(dict.fromkeys(file for named in inputs.values() for file in named))
    for file in files:  # which grow meanwhile
        included = (_beside(file, os.fsdecode(n)) for n in _INCLUDE.findall(read_unpacked(file)))
        files += [name for name in dict.fromkeys(included) if name not in files]
    kept = {option: value for option, value in options.items() if not _LEFT_OUT.fullmatch(option)}
    return Configuration(path, kept, inputs, outputs, tuple(files))


def _beside(file: str, name: str) -> str:
    return os.path.abspath(os.path.join(os.path.dirname(file), name.strip()))
