"""The worker's side: one run in, one outcome out. A worker touches no file of the user's."""

import functools
import io
import pickle
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sim
from sim.errors import MotionWarning, ScenarioError, SolverWarning, collected, warn
from sim.inputs import carried
from sim.results.opened import write
from sim.scenario.schema import Scenario
from studies.sweeps.measures import MEASURED, Measure, measured
from studies.sweeps.settings import Keep

BATCH_SECONDS = 0.5
MAX_WARNINGS = 10
MAX_KEPT_BYTES = 512 * 2**20

NOT_REPEATED = "does your code draw random numbers that do not follow from the seed?"

_TIMINGS = ("wall_time", "solve_time")  # the ends of the names of figures that a clock measures
_SUMMARY_ONLY = {
    "record": "summary",
    "snapshot_interval": Scenario.model_fields["snapshot_interval"].default,
}

# Users' modules belong to the process, so its threads take turns.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Job:
    case: int
    """The caller's number for the scenario."""
    scenario: Scenario
    seed: int
    keep: Keep = "none"
    equations: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """The fingerprints of the user's models as the caller reads them."""
    measures: tuple[Measure, ...] = ()


@dataclass(frozen=True)
class Outcome:
    case: int
    seed: int
    summary: dict[str, Any]
    error: str | None = None
    tables: bytes | None = None
    """The content of the run's result file, if it is kept."""
    warnings: tuple[str, ...] = ()
    motion_warning: str | None = None
    has_repeated: bool = True
    """False if it was made again for its tables, and came out otherwise."""


def went_wrong(summary: Mapping[str, Any]) -> bool:
    return bool(summary.get("collisions") or summary.get("solver_failures"))


def wants_tables(keep: Keep, summary: Mapping[str, Any], error: str | None) -> bool:
    return keep == "all" or (keep == "failed" and bool(error or went_wrong(summary)))


def changed_figure(first: Mapping[str, Any], second: Mapping[str, Any]) -> str | None:
    """The name of a figure that differs between two summaries of one run, timings aside."""
    own = {*first.get(MEASURED, ()), *second.get(MEASURED, ())}
    for name, value in first.items():
        is_figure = isinstance(value, int | float) and name in second and name not in own
        if is_figure and not name.endswith(_TIMINGS) and second[name] != value:
            return name
    return None


def with_tables_of(first: Outcome, second: Outcome) -> Outcome:
    """The figures of a run's first making, with the tables of its second if that went alike."""
    if first.error != second.error or changed_figure(first.summary, second.summary):
        return replace(first, has_repeated=False)
    return replace(first, tables=second.tables, has_repeated=second.has_repeated)


def perform(job: Job, files: Mapping[str, bytes]) -> Outcome:
    """Run a job. Whatever the run raises becomes its outcome."""
    with _one_at_a_time, carried(files), collected() as told:
        is_recorded = job.keep == "all" or bool(job.measures)
        outcome = _attempt(job, is_recorded)
        if not is_recorded and wants_tables(job.keep, outcome.summary, outcome.error):
            # The same seed should give the same run, so only the failures pay for being recorded.
            outcome = with_tables_of(outcome, _attempt(job, is_recorded=True))
    # The summary counts a solver's troubles. Those of the motion differ in every run, and must not
    # crowd out what is said of the settings.
    motion = next((str(one) for one in told if isinstance(one, MotionWarning)), None)
    others = (one for one in told if not isinstance(one, SolverWarning | MotionWarning))
    messages = tuple(dict.fromkeys(map(str, others)))[:MAX_WARNINGS]
    return replace(outcome, warnings=messages, motion_warning=motion)


def perform_batch(jobs: bytes, files: Mapping[str, bytes]) -> list[Outcome]:
    """Run the first jobs of a pickled list, and stop early enough that a crash loses little."""
    deadline = time.monotonic() + BATCH_SECONDS
    outcomes = []
    for job in pickle.loads(jobs):
        outcomes.append(perform(job, files))
        if time.monotonic() > deadline:
            break
    return outcomes


@functools.lru_cache(maxsize=1024)
def _require_equations(key: str, name: str, wanted: str) -> None:
    from sim.setup.classes import check_class

    if check_class(key, name) != wanted:
        raise ScenarioError(
            f"the {key} {name.rpartition(':')[2]} has other equations on the worker than at the "
            "start of the sweep; a module or file that it uses differs there"
        )


def _attempt(job: Job, is_recorded: bool) -> Outcome:
    overrides = {"seed": job.seed} | ({} if is_recorded else _SUMMARY_ONLY)
    run: sim.Run | None = None
    try:
        for (key, name), wanted in job.equations.items():
            _require_equations(key, name, wanted)
        run = sim.run(job.scenario, overrides, progress=False)
        # How much was recorded is the sweep's choice, and no finding of the run.
        summary = {key: value for key, value in run.summary.items() if key != "record"}
        summary |= measured(job.measures, run, summary)
        problem = None
    except (Exception, SystemExit) as error:
        run, summary = run or getattr(error, "run", None), {}
        kind = "" if isinstance(error, ScenarioError) else f"{type(error).__name__}: "
        problem = " ".join(f"{kind}{error}".replace("\0", " ").split())[:1000]
        problem = problem.encode(errors="backslashreplace").decode()
    if run is None or not (is_recorded and wants_tables(job.keep, summary, problem)):
        return Outcome(job.case, job.seed, summary, problem)
    file = io.BytesIO()
    write(run, file)
    if len(tables := file.getvalue()) > MAX_KEPT_BYTES:
        limit = f"{MAX_KEPT_BYTES // 2**20} MiB"
        warn(f'tables larger than the limit of {limit} are not kept; set record = "states"')
        return Outcome(job.case, job.seed, summary, problem)
    return Outcome(job.case, job.seed, summary, problem, tables)
