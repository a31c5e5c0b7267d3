"""The sweep's result file: reading an earlier one, and writing the next."""

import io
import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import h5py

from sim.errors import ResultError
from sim.results.columns import Column
from sim.results.drafts import Draft, stamp_of
from sim.results.format import KEPT_RUNS, Header, dataset_name
from sim.results.snapshots import Snapshot
from sim.results.stored import StoredTables, members, was_written_here
from sim.results.writing import Writer
from studies.sweeps import rows
from studies.sweeps.identity import changed_point, require_same_sweep
from studies.sweeps.jobs import Outcome, with_tables_of
from studies.sweeps.journal import Journal
from studies.sweeps.measures import MEASURED
from studies.sweeps.plan import Plan, Point, describe

BLOCK_ROWS = 500
DRAFTS = ".sweep.part"

_POINT_COLUMNS = (
    Column("label", "str"),
    Column("given", "str"),
    Column("fingerprint", "str"),
    Column("runs", "int64"),
)


class Archive:
    """A sweep's result file. Its table `points` says which rows of `runs` each point has."""

    def __init__(self, path: str) -> None:
        self.snapshot = Snapshot(path)
        store = StoredTables(self.snapshot)
        self.header = store.header
        if self.header["kind"] != "sweep":
            raise ResultError(f"{path}: holds a single run, not a sweep")
        with self.snapshot.open() as root:
            self._kept = set(store.kept_rows())
            self._runs = store.read("runs")
            self._columns = [
                column
                for column in store.layout["runs"]
                if was_written_here(root["runs"][dataset_name(column.name)])
            ]
            listed = store.read("points")
            self.length = store.length("runs")
            self.points: list[Point] = []
            self._rows: dict[str, dict[int, int]] = {}
            numbered = enumerate(self._runs["seed"].tolist())
            for *texts, count in zip(*(listed[c.name] for c in _POINT_COLUMNS), strict=True):
                self.points.append(Point(*texts))
                self._rows[texts[0]] = {s: row for row, s in itertools.islice(numbered, count)}

    def rows_of(self, label: str) -> dict[int, int]:
        """The row of each seed at a point."""
        return self._rows.get(label, {})

    def entry(self, point: Point, seed: int) -> "Entry | None":
        number = self.rows_of(point.label).get(seed)
        if number is None:
            return None
        row = rows.row_at(self._columns, self._runs, number)
        summary = {} if row["error"] else rows.summary_in(row, self.header["sweep"]["keys"])
        return Entry(point, seed, summary, row["error"], number if number in self._kept else None)


@dataclass(frozen=True)
class Entry:
    """A run that has been made."""

    point: Point
    seed: int
    summary: dict[str, Any]
    error: str | None
    tables: int | Literal["journal"] | None
    """Where its tables are kept: under a row of the earlier file, or in the journal."""


class RunStore:
    """Every run made so far: those in the earlier file, and the newer ones in the journal."""

    def __init__(self, plan: Plan, journal: Journal, output: Path) -> None:
        self._plan = plan
        self.journal = journal
        self._output = output
        self._stamp = stamp_of(output)
        self.unrepeated: list[tuple[Point, int]] = []
        """The runs that came out otherwise when they were made again, each with its seed."""
        self.earlier = Archive(str(output)) if output.exists() else None
        self.header = plan.header()
        self._points = {point.label: point for point in plan.points}
        if self.earlier:
            self._adopt(self.earlier.header, self.earlier.points, output)
        if header := journal.header():
            self._adopt(header, journal.points(), journal.path)

    def _adopt(self, header: Header, points: Sequence[Point], path: Path) -> None:
        require_same_sweep(header, self.header, str(path))
        for point in points:
            self.add(point, path)
        self.header["files"] = header["files"] | self.header["files"]
        own = self.header["sweep"]
        own["classes"] = header["sweep"].get("classes", {}) | own["classes"]
        own["columns"] |= header["sweep"].get("columns", {})

    def add(self, point: Point, path: Path | None = None) -> None:
        if self._points.setdefault(point.label, point).fingerprint != point.fingerprint:
            raise changed_point(describe(point.values), str(path or self._output))

    def find(self, point: Point, seed: int) -> Entry | None:
        if found := self.journal.find(point.label, seed):
            summary, error, has_tables = found
            return Entry(point, seed, summary, error, "journal" if has_tables else None)
        return self.earlier.entry(point, seed) if self.earlier else None

    def record(self, point: Point, outcome: Outcome) -> Outcome:
        """Store an outcome, and return what stands. A run made again keeps its first figures."""
        if (known := self.find(point, outcome.seed)) and not known.error:
            outcome = with_tables_of(Outcome(outcome.case, outcome.seed, known.summary), outcome)
        if not outcome.has_repeated:
            self.unrepeated.append((point, outcome.seed))
        self.journal.add(point, outcome)
        return outcome

    def entries(self) -> Iterator[Entry]:
        """In the order of the grid and then of the seeds, however the runs came in."""
        for point in self._points.values():
            earlier = self.earlier.rows_of(point.label) if self.earlier else ()
            for seed in sorted({*earlier, *self.journal.seeds(point.label)}):
                if entry := self.find(point, seed):
                    yield entry

    def write(self, complete: bool) -> None:
        """Replace the output, in one step, by a file that holds everything."""
        columns = rows.infer_columns(self._rows())
        layout = {"runs": columns, "points": _POINT_COLUMNS}
        with Draft(self._output, overwrite=True, suffix=DRAFTS) as draft:
            draft.replaces = self._stamp
            with Writer(draft.file, layout, draft.check) as writer:
                remaining = self._rows()
                while block := list(itertools.islice(remaining, BLOCK_ROWS)):
                    writer.append("runs", rows.to_arrays(columns, block))
                writer.append("points", rows.to_arrays(_POINT_COLUMNS, list(self._point_rows())))
                self._copy_tables(writer.root.create_group(KEPT_RUNS), draft)
                self._copy_additions(writer.root)
                writer.finish(self.header | {"complete": complete})
            draft.publish()

    def _rows(self) -> Iterator[dict[str, Any]]:
        for entry in self.entries():
            shown = json.loads(entry.point.label)
            values = {key: shown[key] for key in self._plan.keys}
            for name, is_flag in entry.summary.get(MEASURED, {}).items():
                columns, name = self.header["sweep"]["columns"], rows.column_for(name, values)
                columns[name] = columns.get(name, False) or is_flag
            yield rows.make_row(values, entry.seed, entry.summary, entry.error)

    def _point_rows(self) -> Iterator[dict[str, Any]]:
        for point, entries in itertools.groupby(self.entries(), lambda entry: entry.point):
            yield vars(point) | {"runs": sum(1 for _ in entries)}

    def _copy_additions(self, root: h5py.Group) -> None:
        """What a user has put into the earlier file. Its own attributes are written anew later."""
        if self.earlier:
            with self.earlier.snapshot.open() as earlier:
                root.attrs.update(earlier.attrs)
                for group in ("/", "runs", "points"):
                    for name, member in members(earlier[group]):
                        is_ours = group != "/" and was_written_here(member)
                        if not is_ours and name not in root[group]:
                            earlier.copy(member, root[group], name)

    def _copy_tables(self, kept: h5py.Group, draft: Draft) -> None:
        from_earlier = {}
        for row, entry in enumerate(self.entries()):
            if entry.tables == "journal":
                content = self.journal.tables(entry.point.label, entry.seed)
                with h5py.File(io.BytesIO(content), "r") as run:
                    run.copy(run["/"], kept, str(row))
                draft.check()
            elif entry.tables is not None:
                from_earlier[row] = entry.tables
        if self.earlier:
            with self.earlier.snapshot.open() as root:
                for row, former in from_earlier.items():
                    if not draft.file.failure:
                        root.copy(root[f"{KEPT_RUNS}/{former}"], kept, str(row))
            draft.check()
