"""One running instance of an FMU, alike under FMI 2 and 3. Values are in the FMU's own units."""

import contextlib
import ctypes
import functools
import os
import threading
from collections.abc import Iterable, Iterator
from typing import Any

from fmpy import calloc, fmi2, fmi3, free
from fmpy.fmi1 import FMICallException

from sim.errors import ScenarioError, brief
from sim.interop.fmi.archive import Archive, Variable

_STATUSES = {2: "a discarded step", 3: "an error", 4: "a fatal error"}
_WARNING, _FATAL = 1, 4
_loading = threading.Lock()  # FMPy changes the working directory while it loads a library
_log = threading.local()


class Instance:
    """Raises `ScenarioError` with the FMU's own last word on what went wrong."""

    def __init__(self, archive: Archive, time: float, end: float) -> None:
        self._archive, self._folder, self.time = archive, archive.unpack(), time
        tolerance = archive.experiment.tolerance
        self._experiment = {"startTime": time, "stopTime": end, "tolerance": tolerance}
        self._arrays: dict[tuple[str, int], list[float]] = {}
        self._is_running, self._status = False, 0
        self._fmu: Any = None

    def instantiate(self) -> None:
        archive = self._archive
        kind = fmi2.FMU2Slave if archive.version == 2 else fmi3.FMU3Slave
        try:
            with _loading, contextlib.chdir(os.getcwd()):
                self._fmu = kind(
                    guid=archive.token,
                    modelIdentifier=archive.interface.modelIdentifier,
                    unzipDirectory=self._folder.path,
                )
        except Exception as error:
            problem = str(error).rpartition(". ")[2].replace(self._folder.path + os.sep, "")
            raise ScenarioError(
                f"{archive.path}: its binary cannot be loaded: {problem}"
            ) from error
        with self._explained():
            if archive.version == 2:
                self._fmu.instantiate(callbacks=_callbacks())
                self._fmu.setupExperiment(**self._experiment)
            else:
                self._fmu.instantiate(logMessage=_note)

    def initialize(self) -> None:
        """After the parameters and starting values have been written."""
        with self._explained():
            options = {} if self._archive.version == 2 else self._experiment
            self._fmu.enterInitializationMode(**options)
            self._fmu.exitInitializationMode()
        self._is_running = True

    def write(self, values: Iterable[tuple[Variable, float]]) -> None:
        with self._explained():
            for variable, value in values:
                key = variable.type, variable.reference
                array = self._arrays.setdefault(key, list(variable.starts))
                array[variable.element] = value
                typed = array if variable.is_real else [round(number) for number in array]
                getattr(self._fmu, f"set{variable.type}")([variable.reference], typed)

    def read(self, variables: Iterable[Variable]) -> list[float]:
        values = []
        with self._explained():
            for variable in variables:
                size = () if self._archive.version == 2 else (len(variable.starts),)
                array = getattr(self._fmu, f"get{variable.type}")([variable.reference], *size)
                values.append(float(array[variable.element]))
        return values

    def step_through(self, times: Iterable[float]) -> None:
        """Take one step to each of these times."""
        with self._explained():
            for time in times:
                outcome = self._fmu.doStep(self.time, time - self.time)
                if outcome and outcome[1]:
                    path = self._archive.path
                    raise ScenarioError(f"{path}: asked to end the simulation{_last_word()}")
                self.time = time

    def close(self) -> None:
        """The standard forbids any call after a fatal error, and all but one after an error."""
        fmu, self._fmu = self._fmu, None
        if fmu and fmu.component and self._status < _FATAL:
            with contextlib.suppress(FMICallException):
                if self._is_running and not self._status:
                    fmu.terminate()
            fmu.freeInstance()
        del self._folder

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        _log.message = ""
        try:
            yield
        except Exception as error:
            problem = "refused to be instantiated"
            if isinstance(error, FMICallException):
                self._status = error.status
                problem = f"{error.function} reported {_STATUSES.get(error.status, 'no result')}"
            elif self._fmu.component:
                raise
            raise ScenarioError(f"{self._archive.path}: {problem}{_last_word()}") from error


def _last_word() -> str:
    return f": {brief(_log.message, 300)}" if _log.message else ""


def _note(*arguments: Any) -> None:
    """Both versions' loggers end with the status, the category and the message."""
    status, _, message = arguments[-3:]
    if message and (status >= _WARNING or not getattr(_log, "message", "")):
        _log.message = message.decode(errors="replace").strip()


@functools.cache
def _callbacks() -> Any:
    """One set for all instances, since the proxy that formats messages keeps only one logger."""
    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(_note)
    callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(calloc)
    callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(free)
    with contextlib.suppress(OSError):  # FMPy has no proxy for some platforms
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(ctypes.byref(callbacks))
    return callbacks
