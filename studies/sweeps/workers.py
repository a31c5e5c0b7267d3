"""Where jobs run: in this process, in local ones, or on the user's cluster."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

from sim.errors import MotionWarning, ScenarioError, brief, warn
from studies.sweeps.jobs import MAX_WARNINGS, Job, Outcome, perform

MAX_WORKERS = 1024
WORKER_BYTES = 400 * 2**20  # what one needs for a small scenario, while it compiles

Perform = Callable[[Iterable[Job]], Iterator[Outcome]]
"""Gives the outcomes of the jobs, in any order."""


@dataclass(frozen=True)
class Workers:
    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and self.scheduler is not None:
            raise ScenarioError("give either a number of workers or a scheduler, not both")
        if self.count is not None and self.count not in range(1, MAX_WORKERS + 1):
            raise ScenarioError(f"workers: must be 1 to {MAX_WORKERS}, not {brief(self.count)}")
        if self.scheduler is not None and not self.scheduler.strip():
            raise ScenarioError("scheduler: expected an address such as tcp://127.0.0.1:8786")

    @contextlib.contextmanager
    def started(self, most_jobs: int, files: Mapping[str, bytes]) -> Iterator[Perform]:
        """Workers that hold the files, until the block ends."""
        said: set[str] = set()
        told_of_motion = False

        def telling(jobs: Iterable[Job]) -> Iterator[Outcome]:
            nonlocal told_of_motion
            for outcome in perform_all(jobs):
                if outcome.motion_warning and not told_of_motion:
                    told_of_motion = True
                    which = f"the first such run, with seed {outcome.seed}; the table counts all"
                    warn(f"{which}: {outcome.motion_warning}", MotionWarning)
                for message in outcome.warnings:
                    if message not in said and len(said) < MAX_WARNINGS:
                        said.add(message)
                        warn(message)
                yield outcome

        with self._started(most_jobs, files) as perform_all:
            yield telling

    @contextlib.contextmanager
    def _started(self, most_jobs: int, files: Mapping[str, bytes]) -> Iterator[Perform]:
        # Even a single job gets a worker unless the user says otherwise, for it may kill it.
        if most_jobs == 0 or self.count == 1:
            yield lambda jobs: (perform(job, files) for job in jobs)
            return
        from dask.system import CPU_COUNT  # It knows the limits of a container.

        from studies.sweeps import cluster, dispatch

        count = min(self.count or CPU_COUNT, most_jobs)
        count = count if self.scheduler else _fitting_in_memory(count)
        with (
            cluster.remote(self.scheduler) if self.scheduler else cluster.local(count) as client,
            dispatch.carrying(client, files) as plugin,
        ):
            yield lambda jobs: dispatch.perform_on(client, iter(jobs), plugin)


def _fitting_in_memory(count: int) -> int:
    """So many local workers, or as many as there is room for."""
    import psutil
    from distributed.system import memory_limit  # It knows the limit of a container.

    free = min(psutil.virtual_memory().available, memory_limit())
    if count > (room := max(free // WORKER_BYTES, 1)):
        warn(
            f"workers: {count} would need {count * WORKER_BYTES / 2**30:.1f} GiB of memory, and "
            f"{free / 2**30:.1f} GiB are free, so the sweep takes {room}"
        )
    return min(count, room)
