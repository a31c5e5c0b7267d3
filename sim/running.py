"""One run, from its scenario to its result."""

import contextlib
import os
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, cast

from sim.errors import ResultError
from sim.inputs import carried
from sim.inputs.files import AnyPath
from sim.progress import Progress, compiling_shown, shown
from sim.results import Run, format
from sim.results.drafts import Draft
from sim.results.memory import MemoryTables
from sim.results.snapshots import Snapshot
from sim.results.stored import StoredTables
from sim.scenario.controller import STEPPED
from sim.scenario.fields import own_classes
from sim.scenario.reads import Reads
from sim.scenario.schema import Scenario
from sim.scenario.validation import blaming
from sim.sources.loading import Source, checksums, named_files, origin_of, read_scenario
from solvers.garbage import freeing_earlier_work
from solvers.interrupts import uninterrupted

if TYPE_CHECKING:
    from sim.results.writing import Writer


def load_scenario(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Check a scenario: a bundled name, a file or a mapping, changed by dotted keys.

    The classes that it names are loaded and checked too, so its Python files are run.
    """
    scenario = read_scenario(source, overrides)
    for key, name in own_classes(scenario):
        from sim.setup.classes import check_class

        with blaming(origin_of(source)):
            check_class(key, name)
    return scenario


def run(
    scenario: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    output: AnyPath | None = None,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
) -> Run:
    """Simulate a scenario: a bundled name, a file or a mapping, changed by dotted keys.

    With `output`, the tables go to that file as the run proceeds instead of staying in memory.
    If Ctrl-C or an error ends the run midway, the exception's attribute `run` holds what was
    simulated, marked incomplete. That is also written, but never over an existing file.
    """
    with freeing_earlier_work(), contextlib.ExitStack() as stack:
        under_way = RunInProgress(scenario, overrides, output, overwrite, stack, progress)
        with shown(progress, os.path.basename(origin_of(scenario)) or "run") as tell:
            return cast(Run, under_way.play(tell))


def refuse_input_as_output(output: AnyPath, inputs: Iterable[str]) -> None:
    for path in inputs:
        with contextlib.suppress(OSError):
            if os.path.samefile(path, output):
                raise ResultError(f"{output}: is an input of this run; choose another name")


class RunInProgress:
    """A simulation, and the place where its rows go. `stack` is to release both."""

    def __init__(
        self,
        source: Source,
        overrides: Mapping[str, Any] | None,
        output: AnyPath | None,
        overwrite: bool,
        stack: contextlib.ExitStack,
        progress: Progress | bool | None,
        stepped: Collection[int] | None = None,
    ) -> None:
        self._scenario, self._origin = read_scenario(source, overrides), origin_of(source)
        self._progress, self._stepped, self._reads = progress, stepped, Reads()
        self._draft: Draft | None = None
        self._reached: float | None = None
        self._is_paused = False
        with blaming(self._origin):
            # Read once, so that the checksums are those of what the run used.
            self._files = named_files(self._scenario)
        with self._at_work():
            if output is not None:
                refuse_input_as_output(output, [self._origin, *self._files])
                self._draft = stack.enter_context(Draft(output, overwrite))
            from sim.simulation import Simulation

            self._started = time.perf_counter()
            self.simulation = Simulation(self._reads.watch(self._scenario), stack, stepped)
            self._tables, self._chunks = self._open_tables(stack), self.simulation.chunks()

    def play(self, progress: Progress | None) -> Run | None:
        """Go on to the end and return the result, or to the next pause and return None."""
        with self._at_work():
            try:
                if not self._store_chunks(progress):
                    return None
            except (Exception, KeyboardInterrupt) as error:
                self._salvage(error)
                raise
            with uninterrupted():
                result = self._finish(complete=True)
            from sim.setup.warnings import warn_of_unread

            warn_of_unread(self._reads, self._scenario)
            return result

    def abandon(self) -> Run:
        """End at a pause."""
        with self._at_work(), uninterrupted():
            self._store(*self.simulation.last_chunk())
            return self._finish_early()

    @contextlib.contextmanager
    def _at_work(self) -> Iterator[None]:
        with blaming(self._origin), compiling_shown(self._progress), carried(self._files):
            yield

    def _open_tables(self, stack: contextlib.ExitStack) -> "MemoryTables | Writer":
        if self._draft is None:
            return MemoryTables(self.simulation.columns)
        from sim.results import writing

        with uninterrupted():
            writer = writing.Writer(self._draft.file, self.simulation.columns, self._draft.check)
            return stack.enter_context(writer)

    def _store_chunks(self, progress: Progress | None) -> bool:
        """Returns whether the run has reached its end."""
        while True:
            # Stopping between chunks keeps the summary true to the tables. The first chunk may
            # compile for a long time, and there is nothing to keep yet.
            first = self._reached is None and not self._is_paused
            with contextlib.nullcontext() if first else uninterrupted(patience=2):
                chunk = next(self._chunks, ())
                if not chunk:
                    self._is_paused = chunk is None
                    return not self._is_paused
                self._is_paused = False
                self._store(*chunk)
            if progress:
                progress(min(1.0, chunk[0] / self._scenario.duration))

    def _store(self, reached: float, tables: Mapping[str, Any]) -> None:
        with uninterrupted():
            for table, rows in tables.items():
                self._tables.append(table, rows)
            self._reached = reached

    def _salvage(self, error: BaseException) -> None:
        """Keep what was simulated, and say so on the error. Failing at that must not hide it."""
        if self._draft and self._draft.file.failure:
            return
        with contextlib.suppress(Exception), uninterrupted():
            if self._is_paused and isinstance(error, KeyboardInterrupt):
                self._store(*self.simulation.last_chunk())
            if self._reached is None:
                return
            partial = vars(error)["run"] = self._finish_early()
            if partial.path:
                error.add_note(
                    f"the first {self._reached:g} s are kept in {partial.path}, marked incomplete"
                )

    def _finish_early(self) -> Run:
        self._store(self._reached or 0.0, self.simulation.held_rows())
        return self._finish(complete=False)

    def _stored_scenario(self) -> dict[str, Any]:
        """It names the caller as a controller, so that nobody repeats the run without them."""
        settings = self._scenario.model_dump(mode="json")
        settings["controller"]["horizon"] = self.simulation.fleet.scenario.controller.horizon
        for index in self._stepped or ():
            listed = index < len(settings["agents"])
            (settings["agents"][index] if listed else settings["controller"])["custom"] = STEPPED
        return settings

    def _finish(self, complete: bool) -> Run:
        summary = dict(self.simulation.summary())
        summary.update(wall_time=time.perf_counter() - self._started, complete=complete)
        header = {
            "kind": "run",
            "complete": complete,
            "scenario": self._stored_scenario(),
            "summary": format.json_ready(summary),
            "versions": format.library_versions(),
            "files": checksums(self._files),
        }
        if isinstance(self._tables, MemoryTables):
            return Run(header, self._tables)
        assert self._draft is not None
        self._tables.finish(header)
        path = self._draft.publish() if complete else self._draft.publish_incomplete()
        written = header, self.simulation.columns, self._tables.lengths
        return Run(header, StoredTables.as_written(Snapshot(str(path)), *written))
