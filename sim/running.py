"""One run, from its scenario to its result."""

import contextlib
import os
import time
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from sim.errors import ResultError
from sim.inputs import carried
from sim.inputs.files import AnyPath
from sim.progress import Progress, compiling_shown, shown
from sim.results import Run, format
from sim.results.drafts import Draft
from sim.results.memory import MemoryTables
from sim.results.snapshots import Snapshot
from sim.results.stored import StoredTables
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
    checked = read_scenario(scenario, overrides)
    origin = origin_of(scenario)
    with contextlib.ExitStack() as stack:
        stack.enter_context(freeing_earlier_work())
        stack.enter_context(blaming(origin))
        stack.enter_context(compiling_shown(progress))
        # Read once, so that the checksums are those of what the run used.
        files = named_files(checked)
        stack.enter_context(carried(files))
        draft = None
        if output is not None:
            refuse_input_as_output(output, [origin, *files])
            draft = stack.enter_context(Draft(output, overwrite))
        recording = _Recording(checked, checksums(files), draft, stack)
        try:
            with shown(progress, os.path.basename(origin) or "run") as tell:
                recording.play(tell)
        except (Exception, KeyboardInterrupt) as error:
            recording.salvage(error)
            raise
        with uninterrupted():
            result = recording.finish(complete=True)
        recording.warn_of_unread()
        return result


def refuse_input_as_output(output: AnyPath, inputs: Iterable[str]) -> None:
    for path in inputs:
        with contextlib.suppress(OSError):
            if os.path.samefile(path, output):
                raise ResultError(f"{output}: is an input of this run; choose another name")


class _Recording:
    """A simulation, and the place where its rows go."""

    def __init__(
        self,
        scenario: Scenario,
        files: dict[str, str],
        draft: Draft | None,
        stack: contextlib.ExitStack,
    ) -> None:
        from sim.simulation import Simulation

        self._started = time.perf_counter()
        self._scenario = scenario
        self._files = files
        self._draft = draft
        self._reads = Reads()
        self._simulation = Simulation(self._reads.watch(scenario), stack)
        self._reached: float | None = None
        self._tables: MemoryTables | Writer
        if draft is None:
            self._tables = MemoryTables(self._simulation.columns)
        else:
            from sim.results import writing

            with uninterrupted():
                writer = writing.Writer(draft.file, self._simulation.columns, draft.check)
                self._tables = stack.enter_context(writer)

    def play(self, progress: Progress | None) -> None:
        chunks = iter(self._simulation.chunks())
        while True:
            # Stopping between chunks keeps the summary true to the tables. The first chunk may
            # compile for a long time, and there is nothing to keep yet.
            first = self._reached is None
            with contextlib.nullcontext() if first else uninterrupted(patience=2):
                chunk = next(chunks, None)
                if chunk is None:
                    return
                self._store(*chunk)
            if progress:
                progress(min(1.0, chunk[0] / self._scenario.duration))

    def _store(self, reached: float, tables: Mapping[str, Any]) -> None:
        with uninterrupted():
            for table, rows in tables.items():
                self._tables.append(table, rows)
            self._reached = reached

    def warn_of_unread(self) -> None:
        from sim.setup.warnings import warn_of_unread

        warn_of_unread(self._reads, self._scenario)

    def salvage(self, error: BaseException) -> None:
        """Keep what was simulated, and say so on the error. Failing at that must not hide it."""
        if self._reached is None or (self._draft and self._draft.file.failure):
            return
        with contextlib.suppress(Exception), uninterrupted():
            self._store(self._reached, self._simulation.held_rows())
            partial = vars(error)["run"] = self.finish(complete=False)
            if partial.path:
                error.add_note(
                    f"the first {self._reached:g} s are kept in {partial.path}, marked incomplete"
                )

    def finish(self, complete: bool) -> Run:
        summary = dict(self._simulation.summary())
        summary.update(wall_time=time.perf_counter() - self._started, complete=complete)
        header = {
            "kind": "run",
            "complete": complete,
            "scenario": self._scenario.model_dump(mode="json"),
            "summary": format.json_ready(summary),
            "versions": format.library_versions(),
            "files": self._files,
        }
        if isinstance(self._tables, MemoryTables):
            return Run(header, self._tables)
        assert self._draft is not None
        self._tables.finish(header)
        path = self._draft.publish() if complete else self._draft.publish_incomplete()
        written = header, self._simulation.columns, self._tables.lengths
        return Run(header, StoredTables.as_written(Snapshot(str(path)), *written))
