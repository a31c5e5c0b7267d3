"""Starting SUMO on the user's configuration, under the options that we impose."""

import contextlib
import functools
import os
import re
from pathlib import Path

from sim.errors import warn
from sim.inputs import read_bytes
from sim.interop.sumo.configuration import Configuration
from sim.interop.sumo.session import Session

# Only contact is a collision, nobody jumps, and a run repeats.
_IMPOSED = {
    "collision.action": "warn",
    "collision.mingap-factor": "0",
    "collision.check-junctions": "true",
    "time-to-teleport": "-1",
    "time-to-teleport.highways": "0",
    "time-to-teleport.disconnected": "-1",
    "random": "false",
    "threads": "1",
    "device.rerouting.threads": "0",
}
# It neither opens a port, nor fetches a schema, nor prints.
_ALONE = {
    "remote-port": "0",
    "xml-validation": "never",
    "xml-validation.net": "never",
    "xml-validation.routes": "never",
    "verbose": "false",
    "print-options": "false",
    "no-step-log": "true",
}
# A driver pulls out before any follower that shares a sublane with it, taking that one to be
# braking already. Ours are not, so a sublane is less than the 0.6 m that drivers keep free.
_WIDEST_SUBLANE = 0.4
_LANE_CHANGE = 3.0  # s that one takes at least, where there are no sublanes
_DEEPEST_FOLDER = 64
# With one of these SUMO would write a file and stop, and no argument takes it back.
_ONLY_SAVING = re.compile(rb"<save-(?:configuration|template|schema)\s[^>]*/>")


def launch(
    configuration: Configuration, step: float, seed: int, duration: float, writes: bool
) -> Session:
    """Only a session that `writes` leaves the output files that the configuration asks for."""
    options = _IMPOSED | _ALONE | _lateral_options(configuration)
    options |= {"step-length": f"{step:g}", "seed": str(seed % 2**31)}
    # Flows without an end of their own take the file's, so that stays unless it is too early.
    end = configuration.begin + duration
    if 0 <= (configuration.seconds("end") or -1) < end:
        options["end"] = f"{end:.3f}"
    if not (writes and configuration.outputs.keys() & {"log", "error-log"}):
        options["no-warnings"] = "true"
    prepare = functools.partial(_file_options, configuration, writes)
    return Session(configuration.path, lambda folder: options | prepare(folder), step)


def _lateral_options(configuration: Configuration) -> dict[str, str]:
    if not configuration.has_sublanes:
        least = max(configuration.seconds("lanechange.duration") or 0.0, _LANE_CHANGE)
        return {"lateral-resolution": "-1", "lanechange.duration": f"{least:g}"}
    given = float(configuration.options.get("lateral-resolution", 0))
    resolution = given if 0 < given < _WIDEST_SUBLANE else _WIDEST_SUBLANE
    return {"lateral-resolution": str(resolution), "lanechange.duration": "0"}


def _file_options(configuration: Configuration, writes: bool, folder: str) -> dict[str, str]:
    """SUMO reads the user's files, or copies where the disk lacks what the run was given."""
    is_in_place = all(map(_is_on_disk, (configuration.path, *configuration.files)))
    is_in_place &= writes or Path(folder).drive == Path(configuration.path).drive
    if _ONLY_SAVING.search(read_bytes(configuration.path)):
        is_in_place = False
        if writes:
            warn("sumo: a configuration that asks to be saved runs as a copy, and leaves no output")
    options = {"configuration-file": configuration.path}
    if not is_in_place:
        options = _copy_files(configuration, folder)
    if not (is_kept := writes and is_in_place):
        # SUMO puts this before the last part of every output's path, wherever that is named.
        way = (*[os.pardir] * _DEEPEST_FOLDER, *Path(folder).parts[1:], "output-")
        options["output-prefix"] = os.path.join(*way)
    for option, file in configuration.outputs.items():
        if not (is_in_place and os.path.isdir(os.path.dirname(file))):
            options[option] = os.path.join(folder, f"{option}.xml")
            if is_kept:
                warn(f"sumo: {option} is not kept, since there is no folder for {file}")
    return options


def _is_on_disk(file: str) -> bool:
    with contextlib.suppress(OSError):
        return Path(file).read_bytes() == read_bytes(file)
    return False


def _copy_files(configuration: Configuration, folder: str) -> dict[str, str]:
    def copy_of(file: str) -> Path:
        copy = Path(folder, *Path(file).parts[1:])
        copy.parent.mkdir(parents=True, exist_ok=True)
        return copy

    for file in configuration.other_outputs:
        copy_of(file)
    for file in configuration.files:
        copy_of(file).write_bytes(read_bytes(file))
    copy_of(configuration.path).write_bytes(_ONLY_SAVING.sub(b"", read_bytes(configuration.path)))
    named = configuration.inputs | {"configuration-file": [configuration.path]}
    return {option: ",".join(map(str, map(copy_of, files))) for option, files in named.items()}
