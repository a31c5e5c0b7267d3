"""A sweep from its file to its result: run what is missing, and keep it whatever happens."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import sim
from sim.errors import warn
from sim.inputs.files import AnyPath
from sim.progress import Progress, shown
from sim.results.drafts import Draft, WrittenBeside, remove_abandoned_drafts
from solvers.interrupts import uninterrupted
from studies.sweeps.archive import DRAFTS, Entry, RunStore
from studies.sweeps.jobs import NOT_REPEATED, Job, wants_tables
from studies.sweeps.journal import Journal
from studies.sweeps.plan import Plan, describe
from studies.sweeps.settings import Keep, SweepSource
from studies.sweeps.workers import Workers


@dataclass
class Outcomes:
    rows: int = 0
    new: int = 0
    collided: int = 0
    solver_failed: int = 0
    errors: int = 0
    """Among the runs that this sweep asks for."""
    first_error: str = ""


def sweep(
    source: SweepSource,
    output: AnyPath,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | bool | None = None,
) -> sim.Sweep:
    """Run a sweep file, or a mapping with the same keys. Runs that `output` holds are not redone.

    A run that raises becomes a row whose status is "error", and a warning.
    """
    with shown(progress, Path(output).stem) as tell:
        tally = run_sweep(source, output, workers=workers, scheduler=scheduler, progress=tell)
    if tally.errors:
        message = f"{tally.errors} of {tally.rows} runs ended in error, first {tally.first_error}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    result = sim.load(output)
    assert isinstance(result, sim.Sweep)
    return result


def run_sweep(
    source: SweepSource,
    output: AnyPath,
    *,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> Outcomes:
    pool = Workers(workers, scheduler)
    plan = Plan.read(source)
    with opened(plan, output) as store:
        total = sum(len(seeds) for _, seeds in _missing(plan, store))
        with pool.started(total, plan.files) as perform:
            jobs = jobs_for(plan, _missing(plan, store))
            for done, outcome in enumerate(perform(jobs), 1):
                store.record(plan.points[outcome.case], outcome)
                if progress:
                    progress(done / total)
        return _tally(plan, store, total)


@contextlib.contextmanager
def opened(plan: Plan, output: AnyPath) -> Iterator[RunStore]:
    """The runs made so far. Those that are added to the journal reach the output in any case."""
    with Draft(output, overwrite=True) as probe:
        path = probe.path
    with Journal(path) as journal:
        store = RunStore(plan, journal, path)
        remove_abandoned_drafts(path, DRAFTS)  # The journal's lock keeps other sweeps away.
        try:
            journal.begin(store.header)
            yield store
            journal.commit()
            if journal.holds_runs or not (store.earlier and store.earlier.header["complete"]):
                _publish(store, journal, complete=True)
        except (Exception, KeyboardInterrupt) as error:
            _salvage(store, journal, path, error)
            raise
    if names := [describe(point.values | {"seed": seed}) for point, seed in store.unrepeated]:
        warn(
            f"{len(names)} runs came out otherwise when made again for their tables, first "
            f"({names[0]}); their first figures stand, with no tables; {NOT_REPEATED}"
        )


def jobs_for(plan: Plan, wanted: Iterable[tuple[int, list[int]]]) -> Iterator[Job]:
    """From the numbers of points, each with its seeds."""
    for case, seeds in wanted:
        scenario = plan.recipe.scenario(plan.values[case])
        equations = plan.classes.equations_of(scenario)
        for seed in seeds:
            yield Job(case, scenario, seed, plan.keep, equations, plan.measures)


def is_done(entry: Entry | None, keep: Keep) -> bool:
    """A run in error is tried again, since its cause may have passed."""
    if entry is None or entry.error:
        return False
    return entry.tables is not None or not wants_tables(keep, entry.summary, None)


def _missing(plan: Plan, store: RunStore) -> Iterator[tuple[int, list[int]]]:
    for case, point in enumerate(plan.points):
        seeds = [seed for seed in plan.seeds if not is_done(store.find(point, seed), plan.keep)]
        if seeds:
            yield case, seeds


def _publish(store: RunStore, journal: Journal, complete: bool) -> None:
    # HDF5 calls back into Python as it writes, where it cannot bear an exception.
    with uninterrupted():
        try:
            store.write(complete)
        except WrittenBeside:
            journal.discard()
            raise
        journal.discard()


def _salvage(store: RunStore, journal: Journal, path: Path, error: BaseException) -> None:
    """Make the finished runs readable if that can be done; the journal has them either way."""
    with contextlib.suppress(Exception):
        journal.commit()
    if journal.holds_runs:
        place = journal.path
        with contextlib.suppress(Exception):
            try:
                _publish(store, journal, complete=False)
                place = path
            except WrittenBeside as beside:
                place = beside.path
        error.add_note(f"the finished runs are kept in {place}, and the same command resumes")


def _tally(plan: Plan, store: RunStore, new: int) -> Outcomes:
    tally = Outcomes(new=new)
    labels, seeds = {point.label for point in plan.points}, set(plan.seeds)
    for entry in store.entries():
        if entry.error and entry.point.label in labels and entry.seed in seeds:
            place = describe(entry.point.values | {"seed": entry.seed})
            tally.first_error = tally.first_error or f"row {tally.rows} ({place}): {entry.error}"
            tally.errors += 1
        tally.rows += 1
        tally.collided += bool(entry.summary.get("collisions"))
        tally.solver_failed += bool(entry.summary.get("solver_failures"))
    return tally
