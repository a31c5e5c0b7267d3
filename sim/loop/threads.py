"""How many threads a run uses, and running one compiled call on each."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from sim.errors import ScenarioError

LEAST_AGENTS = 150
"""For each thread. With fewer, waking it costs more than it saves."""


def is_worker() -> bool:
    is_main = threading.current_thread() is threading.main_thread()
    return not is_main or multiprocessing.parent_process() is not None


def thread_count(agents: int) -> int:
    """One in a worker, since a sweep's workers use all cores already."""
    if agents < 2 * LEAST_AGENTS or is_worker():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("DMPC_THREADS") or str(cores or 1)
    if not (asked.isascii() and asked.isdecimal() and int(asked)):
        raise ScenarioError(f"DMPC_THREADS is {asked!r}, and must be a whole number above 0")
    return min(int(asked), agents // LEAST_AGENTS)


class Threads:
    """They begin with the first work, and end with `close`."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None
        self._process = 0

    def map(
        self, function: Callable[[Any, int], int], parts: Sequence[Any], argument: int
    ) -> list[int]:
        """Each part's result. Whatever is raised, no part is still at work by then."""
        if self._pool is None or self._process != os.getpid():  # a fork has none of our threads
            self._pool, self._process = ThreadPoolExecutor(self.count - 1, "dmpc"), os.getpid()
        others = [self._pool.submit(function, part, argument) for part in parts[1:]]
        try:
            return [function(parts[0], argument), *(other.result() for other in others)]
        except BaseException:
            wait(others)
            raise

    def close(self) -> None:
        if self._pool and self._process == os.getpid():
            self._pool.shutdown()
        self._pool = None
