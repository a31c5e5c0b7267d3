"""A second process that compiles into the cache while this one compiles other things.

Whoever begins a function leaves a claim, and the other does not do the same.
"""

import contextlib
import importlib
import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from solvers.garbage import rarely_collecting
from solvers.native import cache

_POLL = 0.02  # seconds
_LONGEST_WAIT = 60.0
_REMOVALS = 3

_claims: Path | None = None
_is_other_running: Callable[[], bool] = bool


@contextlib.contextmanager
def compiling_aside(names: Sequence[str]) -> Iterator[None]:
    """Have "module:function" compiled meanwhile, if a core is free. Failing costs only time."""
    global _claims, _is_other_running
    with contextlib.ExitStack() as stack:
        if names and _claims is None and _has_core_to_spare():
            with contextlib.suppress(OSError):
                claims = stack.enter_context(cache.scratch_folder())
                process = stack.enter_context(_start(claims, names))
                stack.callback(_stop, process)
                _claims, _is_other_running = Path(claims), lambda: process.poll() is None
        yield


def is_sharing() -> bool:
    return _claims is not None


def claim(name: str) -> bool:
    """Whether the entry is this process's to compile."""
    try:
        if _claims:
            (_claims / name).touch(exist_ok=False)
    except OSError as error:
        return not isinstance(error, FileExistsError)
    return True


def wait_for(name: str) -> bytes | None:
    """The entry that the other process has claimed, unless that fails to bring it."""
    patience = time.monotonic() + _LONGEST_WAIT
    while _claims and not cache.has(name) and _is_other_running() and time.monotonic() < patience:
        time.sleep(_POLL)
    return cache.load(name)


def _has_core_to_spare() -> bool:
    """A sweep's workers use them all already."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    is_python = bool(sys.executable) and not getattr(sys, "frozen", False)
    return is_python and (cores or 1) > 1 and multiprocessing.parent_process() is None


def _start(claims: str, names: Sequence[str]) -> "subprocess.Popen[bytes]":
    program = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as s; s._work()"
    command, quiet = [sys.executable, "-c", program, claims, *names], subprocess.DEVNULL
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)


def _stop(process: "subprocess.Popen[bytes]") -> None:
    global _claims
    _claims = None
    process.kill()


@rarely_collecting()
def _work() -> None:
    global _claims
    _claims = cache.drafts = claims = Path(sys.argv[1])
    leaving = threading.Lock()

    def leave() -> None:
        """The first process may be killed at any time, so this one always removes the claims."""
        with leaving:
            for _ in range(_REMOVALS):  # a claim may be put there meanwhile
                shutil.rmtree(claims, ignore_errors=True)
            os._exit(0)

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)  # the pipe ends with the first process
        leave()

    threading.Thread(target=watch, daemon=True).start()
    try:
        for module, _, function in (name.partition(":") for name in sys.argv[2:]):
            getattr(importlib.import_module(module), function).compile_unclaimed()
    finally:
        leave()
