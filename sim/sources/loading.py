"""From a name, a file or a mapping, with overrides, to a checked scenario."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any

from sim.errors import ScenarioError, brief
from sim.inputs import read_bytes
from sim.inputs.modules import files_beside
from sim.interop.commonroad.connecting import connect
from sim.scenario.fields import FileReference, file_references, own_classes
from sim.scenario.overrides import Settings, apply_overrides, plain
from sim.scenario.schema import Scenario
from sim.scenario.validation import blaming, validate
from sim.sources.catalogue import locate, read_settings

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def read_scenario(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """The checked settings of a bundled name, a file or a mapping, changed by dotted keys.

    Paths in a file start in that file's folder, and all others in the working directory.
    """
    if isinstance(source, Scenario) and not overrides:
        return source
    settings = settings_of(source)
    with blaming(origin_of(source)):
        apply_overrides(settings, overrides)
        if settings.get("sumo") is not None:
            from sim.interop.sumo.defaults import complete

            settings = complete(settings)
        return validate(Scenario, connect(settings))


def settings_of(source: Source) -> Settings:
    """What the source says, not yet checked."""
    if isinstance(source, Mapping | Scenario):
        return plain(source)
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(f"expected a scenario's name, file or settings, not {brief(source)}")
    path = locate(source)
    settings = read_settings(path)
    with blaming(origin_of(source)):
        return plain(settings, os.path.dirname(os.path.abspath(path)))


def origin_of(source: Source) -> str:
    """The name by which errors call the source; none for settings made in Python."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else ""


def named_files(scenario: Scenario) -> dict[str, bytes]:
    """The content of every file that the scenario names, and of the modules beside its code."""
    paths = [reference.path for reference in file_references(scenario)]
    for _, name in own_classes(scenario) if paths else ():
        paths += files_beside(name.path) if isinstance(name, FileReference) else ()
    if scenario.sumo:
        from sim.interop.sumo.configuration import read_configuration

        paths += read_configuration(scenario.sumo.config).files
    return {path: read_bytes(path) for path in dict.fromkeys(paths)}


def checksums(files: Mapping[str, bytes]) -> dict[str, str]:
    return {path: hashlib.sha256(content).hexdigest() for path, content in files.items()}
