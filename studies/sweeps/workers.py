"""Where jobs run: in this process, in local ones, or on the user's cluster."""

import contextlib
from collections.abc import Generator, Iterable, Mapping
from dataclasses import dataclass

from sim.errors import ScenarioError, brief, warn
from studies.sweeps.jobs import MAX_WARNINGS, Job, Outcome, perform

MAX_WORKERS = 1024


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

    def perform(
        self, jobs: Iterable[Job], total: int, files: Mapping[str, bytes]
    ) -> Generator[Outcome, None, None]:
        """The outcomes of `total` jobs, in any order. Close the generator to stop the workers."""
        said: set[str] = set()
        with contextlib.closing(self._outcomes(jobs, total, files)) as outcomes:
            for outcome in outcomes:
                for message in outcome.warnings:
                    if message not in said and len(said) < MAX_WARNINGS:
                        said.add(message)
                        warn(message)
                yield outcome

    def _outcomes(
        self, jobs: Iterable[Job], total: int, files: Mapping[str, bytes]
    ) -> Generator[Outcome, None, None]:
        count = min(self.count or _cores(), total)
        if total == 0 or (self.scheduler is None and count == 1):
            yield from (perform(job, files) for job in jobs)
            return
        from studies.sweeps import cluster, dispatch

        with cluster.remote(self.scheduler) if self.scheduler else cluster.local(count) as client:
            yield from dispatch.perform_on(client, iter(jobs), files)


def _cores() -> int:
    from dask.system import CPU_COUNT  # It knows the limits of a container.

    return CPU_COUNT
