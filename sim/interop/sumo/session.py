"""A simulation in libsumo, of which a process can have one at a time."""

import contextlib
import io
import os
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from sim.errors import ScenarioError, brief, missing_extra

_STDERR = 2

_turn = threading.RLock()
_is_open = False


class Session:
    """Starts SUMO. After each `step`, `sumo` shows the vehicles at `time`, which starts at 0."""

    def __init__(
        self, path: str, prepare: Callable[[str], Mapping[str, str]], step: float = 0.0
    ) -> None:
        """`prepare` is given a folder that lasts as long as the session, and returns options."""
        global _is_open
        self.sumo: Any = _import_libsumo(path)
        self._path, self._step, self._steps = path, step, -1
        with contextlib.ExitStack() as stack:
            stack.enter_context(_turn)
            if _is_open or self.sumo.isLoaded():
                raise ScenarioError(f"{path}: SUMO is running already in this process")
            self.folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="dmpc-sumo-"))
            self._said = stack.enter_context(tempfile.TemporaryFile())
            options = prepare(self.folder)
            _is_open = True
            stack.callback(self._shut_down)
            arguments = (text for key, value in options.items() for text in (f"--{key}", value))
            with self.explained():
                self.sumo.start(["sumo", *arguments])
            self.close = stack.pop_all().close

    @property
    def time(self) -> float:
        return self._steps * self._step

    def step(self) -> None:
        """Call it within `explained`."""
        self.sumo.simulationStep()
        self._steps += 1

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Turns SUMO's errors into ours. It prints their cause, and raises little of it."""
        console = os.dup(_STDERR)
        os.dup2(self._said.fileno(), _STDERR)
        try:
            yield
        except (self.sumo.TraCIException, self.sumo.FatalTraCIError) as error:
            self._said.seek(0)
            said = self._said.read().decode(errors="replace").partition("Error: ")[2]
            cause = " ".join((said.partition("Error: ")[0] or str(error)).split())
            when = f" at {self.time:g} s" if self._steps > 0 else ""
            problem = brief(cause.replace(self.folder, ""), 400)[1:-1]
            raise ScenarioError(f"{self._path}: SUMO failed{when}: {problem}") from error
        finally:
            os.dup2(console, _STDERR)
            os.close(console)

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
