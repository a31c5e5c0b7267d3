"""A simulation in libsumo, of which a process can have one at a time."""

import contextlib
import io
import os
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sim.errors import ScenarioError, brief, missing_extra
from sim.inputs import read_bytes
from sim.interop.sumo.configuration import Configuration

# Our cars are anywhere across the road, and only contact is a collision. Nobody may jump.
_IMPOSED = {
    "collision.action": "warn",
    "collision.mingap-factor": "0",
    "collision.check-junctions": "true",
    "time-to-teleport": "-1",
    "time-to-teleport.highways": "0",
    "lanechange.duration": "0",
    "no-warnings": "true",
    "no-step-log": "true",
    "xml-validation": "never",
    "xml-validation.routes": "never",
    "end": "-1",
}
# A driver pulls out before any follower that shares a sublane with it, taking that one to be
# braking already. Ours are not, so a sublane is less than the 0.6 m that drivers keep free.
_WIDEST_SUBLANE = 0.4
_STDERR = 2

_turn = threading.RLock()
_is_open = False


class Session:
    """After each `step`, `sumo` shows the vehicles as they are at `time`, which starts at 0."""

    def __init__(self, configuration: Configuration, step: float, seed: int, writes: bool) -> None:
        """Only a session that `writes` makes the output files that the configuration asks for."""
        global _is_open
        self.sumo: Any = _import_libsumo(configuration.path)
        self._path, self._step, self._steps = configuration.path, step, -1
        with contextlib.ExitStack() as stack:
            stack.enter_context(_turn)
            if _is_open or self.sumo.isLoaded():
                raise ScenarioError(f"{self._path}: SUMO is running already in this process")
            self._root = stack.enter_context(tempfile.TemporaryDirectory(prefix="dmpc-sumo-"))
            self._said = stack.enter_context(tempfile.TemporaryFile())
            options = self._options(configuration, writes) | {
                "step-length": f"{step:g}",
                "seed": str(seed % 2**31),
            }
            _is_open = True
            stack.callback(self._shut_down)
            with self.explained():
                self.sumo.start(["sumo", *(f"--{key}={value}" for key, value in options.items())])
            self.close = stack.pop_all().close

    @property
    def time(self) -> float:
        return self._steps * self._step

    def step(self) -> None:
        with self.explained():
            self.sumo.simulationStep()
        self._steps += 1

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """SUMO prints the cause of an error, and raises little more than that there was one."""
        console = os.dup(_STDERR)
        os.dup2(self._said.fileno(), _STDERR)
        try:
            yield
        except (self.sumo.TraCIException, self.sumo.FatalTraCIError) as error:
            self._said.seek(0)
            said = self._said.read().decode(errors="replace").partition("Error: ")[2]
            cause = " ".join((said.partition("Error: ")[0] or str(error)).split())
            when = f" at {self.time:g} s" if self._steps > 0 else ""
            problem = brief(cause.replace(self._root, ""), 400)[1:-1]
            raise ScenarioError(f"{self._path}: SUMO failed{when}: {problem}") from error
        finally:
            os.dup2(console, _STDERR)
            os.close(console)

    def _options(self, configuration: Configuration, writes: bool) -> dict[str, str]:
        """SUMO reads copies, so that it gets the very bytes whose checksums the result holds."""
        for file in configuration.files:
            self._copy_of(file).parent.mkdir(parents=True, exist_ok=True)
            self._copy_of(file).write_bytes(read_bytes(file))
        options = configuration.options | _IMPOSED
        with contextlib.suppress(ValueError):  # SUMO will name one that is no number
            if not 0 < float(options.get("lateral-resolution", 0)) < _WIDEST_SUBLANE:
                options["lateral-resolution"] = str(_WIDEST_SUBLANE)
        for option, files in configuration.inputs.items():
            options[option] = ",".join(str(self._copy_of(file)) for file in files)
        for option, file in configuration.outputs.items():
            is_wanted = writes and os.path.isdir(os.path.dirname(file))
            options[option] = file if is_wanted else os.path.join(self._root, f"{option}.xml")
        return options

    def _copy_of(self, file: str) -> Path:
        return Path(self._root, *Path(file).parts[1:])

    def _shut_down(self) -> None:
        global _is_open
        _is_open = False
        with contextlib.suppress(ScenarioError), self.explained():
            self.sumo.close()


def _import_libsumo(path: str) -> Any:
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # it remarks on pyarrow's version
            import libsumo
    except ImportError as error:
        raise missing_extra(f"{path}: running SUMO", "libsumo", "sumo") from error
    return libsumo
