"""How much of one setting a controller bears: a sweep that chooses its own points."""

import collections
import contextlib
import math
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import sim
from sim.errors import ScenarioError, brief, suggestion, warn
from sim.inputs import units
from sim.inputs.files import AnyPath
from sim.progress import Progress, shown
from sim.scenario.fields import Count, Share
from sim.scenario.validation import blaming
from studies.sweeps.archive import Entry, RunStore
from studies.sweeps.plan import Plan, shown_value
from studies.sweeps.search import Search
from studies.sweeps.settings import MAX_RUNS, RunSettings, SweepSource, read_settings_as
from studies.sweeps.sweeping import is_done, jobs_for, opened
from studies.sweeps.workers import Workers

_STEPS = 200
_FIRST_ROUND = 16
_COMPARISONS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
_COMPARISONS |= {"==": operator.eq, "!=": operator.ne}


class LimitSettings(RunSettings):
    key: str = Field(description="The dotted key that is varied.")
    range: tuple[Any, Any] = Field(description="Its two ends.")
    fails: Any = Field("collisions > 0", description="A condition, or a function of a run.")
    probability: Annotated[Share, Field(ge=1e-4, le=1 - 1e-4)] = 0.5
    confidence: Annotated[Share, Field(ge=0.5, le=1 - 1e-9)] = 0.95
    precision: float | str | None = Field(None, description="The width at which to stop.")
    runs: Annotated[Count, Field(ge=1, le=MAX_RUNS)] | None = None


@dataclass(frozen=True)
class Limit:
    """The value of `key` at which the share `probability` of the runs fails."""

    key: str
    estimate: float
    """NaN unless the range is known to hold the limit."""
    low: float
    high: float
    """The ends of the confidence interval. One that the range does not hold is infinite."""
    probability: float
    confidence: float
    verdict: str
    """The finding in a sentence."""
    sweep: sim.Sweep = field(repr=False)
    """All its runs."""

    def __str__(self) -> str:
        return self.verdict

    def _repr_html_(self) -> str:
        return f'<p class="tex2jax_ignore mathjax_ignore">{escape(self.verdict)}</p>'


def find_limit(
    source: SweepSource,
    output: AnyPath,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | bool | None = None,
) -> Limit:
    """Search a key's range for where runs begin to fail. Runs that `output` holds are not redone.

    `source` is a file or a mapping, with `key`, `range` and `fails` in place of a sweep's grid.
    """
    pool = Workers(workers, scheduler)
    settings, folder, origin = read_settings_as(LimitSettings, source)
    with blaming(origin):
        trials = _Trials(settings, folder)
    with (
        shown(progress, Path(output).stem) as tell,
        opened(trials.plan, output) as store,
        blaming(origin),
    ):
        trials.make(store, pool, tell)
    sweep = sim.load(output)
    assert isinstance(sweep, sim.Sweep)
    return trials.limit(sweep)


class _Trials:
    """Run n has the seed n, so all are independent, and their order is known when resuming."""

    def __init__(self, settings: LimitSettings, folder: str) -> None:
        self._settings, self._key = settings, settings.key
        if self._key == "seed":
            raise ScenarioError("key: each run has a seed of its own")
        level = min(settings.probability, 1 - settings.probability)
        self._budget = settings.runs or min(MAX_RUNS, max(500, round(50 / level)))
        fails, is_function = settings.fails, callable(settings.fails) or ":" in str(settings.fails)
        self._condition = "fails" if is_function else str(fails).strip()
        self._has_failed = _condition(self._condition)
        own = {"fails": fails} if is_function else {}
        self.plan = Plan(settings, folder, [self._key], [0], own)
        self._values = self._lattice()
        self.plan.notes["limit"] = [self._values[0], self._values[-1]]
        self._cases: dict[int, int] = {}
        for end in (0, len(self._values) - 1):
            self._case(end)
        self._width = self._wanted_width()
        # Failures may grow towards either end, and the runs decide.
        self._searches = [
            Search(len(self._values), settings.probability, settings.confidence) for _ in range(2)
        ]
        self._errors: list[Entry] = []

    def make(self, store: RunStore, pool: Workers, tell: Progress | None) -> None:
        places = {value: place for place, value in enumerate(self._values)}
        made = {e.seed: (places[e.point.values[self._key]], e) for e in store.entries()}
        with contextlib.ExitStack() as stack:
            perform = None
            for seeds in self._rounds(max(made, default=-1) + 1):
                wanted = collections.defaultdict(list)
                for seed, place in zip(seeds, self._next_places(len(seeds)), strict=True):
                    place, entry = made.get(seed, (place, None))
                    if not is_done(entry, self.plan.keep):
                        wanted[place].append(seed)
                cases = {self._case(place): place for place in wanted}
                for case in cases:
                    store.add(self.plan.points[case])
                if wanted:
                    perform = perform or stack.enter_context(
                        pool.started(MAX_RUNS, self.plan.files)
                    )
                    jobs = jobs_for(self.plan, ((case, wanted[p]) for case, p in cases.items()))
                    for outcome in perform(jobs):
                        outcome = store.record(point := self.plan.points[outcome.case], outcome)
                        entry = Entry(point, outcome.seed, outcome.summary, outcome.error, None)
                        made[outcome.seed] = cases[outcome.case], entry
                        if tell:
                            tell(min(1.0, len(made) / self._budget))
                self._learn([made[seed] for seed in seeds])

    def limit(self, sweep: sim.Sweep) -> Limit:
        settings, (search, values) = self._settings, self._best()
        first, last = search.interval
        outward = math.copysign(math.inf, values[-1] - values[0])
        borne, failing = ([-outward, *values, outward][place + 1] for place in (first, last))
        low, high = sorted((borne, failing))
        estimate = float(np.interp(search.estimate, range(len(values)), values))
        share, key = f"{100 * settings.probability:.4g} % of the runs", self._key
        if first == len(values) - 1 or last == 0:
            side = "less" if last else "more"
            finding = f"the range holds no limit: {self._condition} in {side} than {share} "
            finding += f"for all {key} from {min(values):g} to {max(values):g}"
        elif first >= last:
            low, high = -math.inf, math.inf
            finding = f"there is no single limit: failures rise and fall again along {key}"
        elif math.isinf(high - low):
            finding = (
                f"the runs are too few to show that the range holds a limit: {self._condition} "
            )
            finding += f"in {share} at a {key} between {low:g} and {high:g}"
        else:
            finding = f"{self._condition} in {share} at {key} = {estimate:.4g}, between {low:g} "
            finding += f"and {high:g}, and in more {'above' if outward > 0 else 'below'} that"
        verdict = f"{finding} ({100 * settings.confidence:.9g} % confidence, {search.runs:,} runs)"
        if self._errors:
            problem = f"seed {self._errors[0].seed}: {self._errors[0].error}"
            warn(
                f"{len(self._errors)} runs ended in error and count as failed, first {problem}",
                RuntimeWarning,
            )
        if math.isinf(high - low):
            estimate = math.nan
            warn(verdict)
        return Limit(
            key, estimate, low, high, settings.probability, settings.confidence, verdict, sweep
        )

    def _rounds(self, made: int) -> Iterator[range]:
        """Their sizes depend on nothing, so neither does the result on the number of workers."""
        start, end = 0, max(self._budget, made)
        while start < made or (start < end and not self._best()[0].is_settled(self._width)):
            stop = min(end, start + max(_FIRST_ROUND, start // 8))
            yield range(start, stop)
            start = stop

    def _best(self) -> tuple[Search, list[Any]]:
        """The search in the direction that the runs support, and the values in its order."""
        forwards, backwards = self._searches
        if backwards.log_evidence > forwards.log_evidence + 1:
            return backwards, self._values[::-1]
        return forwards, self._values

    def _next_places(self, count: int) -> list[int]:
        search, values = self._best()
        places = search.plan(count, self._budget, self._width)
        return places if values is self._values else [len(values) - 1 - p for p in places]

    def _learn(self, runs: list[tuple[int, Entry]]) -> None:
        errors = [entry for _, entry in runs if entry.error]
        if len(errors) == len(runs) and not self._searches[0].runs:
            raise ScenarioError(f"all of the first runs ended in error: {errors[0].error}")
        self._errors += errors
        counts = np.zeros((2, len(self._values)), np.int64)
        for place, entry in runs:
            counts[:, place] += 1, bool(entry.error) or self._has_failed(entry)
        self._searches[0].learn(*counts)
        self._searches[1].learn(*counts[:, ::-1])

    def _case(self, place: int) -> int:
        if place not in self._cases:
            self.plan.add({self._key: self._values[place]})
            self._cases[place] = len(self.plan.points) - 1
        return self._cases[place]

    def _lattice(self) -> list[Any]:
        """Evenly spaced values, in SI. They are whole numbers if the key takes no others."""
        key, recipe = self._key, self.plan.recipe
        with blaming("range"):
            ends = [
                shown_value(recipe.scenario({key: end}), key, end) for end in self._settings.range
            ]
        if not all(type(end) in (int, float) for end in ends) or ends[0] == ends[1]:
            raise ScenarioError(f"range: expected two different numbers, not {brief(ends)}")
        values = np.linspace(ends[0], ends[1], _STEPS + 1).tolist()
        if all(type(end) is int for end in ends):
            return list(dict.fromkeys(map(round, values)))
        digits = 6 - math.floor(math.log10(abs(ends[1] - ends[0])))
        return [ends[0], *(round(value, digits) for value in values[1:-1]), ends[1]]

    def _wanted_width(self) -> int:
        """In steps of the lattice."""
        given, steps = self._settings.precision, len(self._values) - 1
        if given is None:
            return max(1, steps // 50)
        if isinstance(given, str):
            dimension = units.dimension_of((units.split_quantity(given) or ("", ""))[1])
            given = dimension.parse(given) if dimension else math.nan
        if not given > 0:
            raise ScenarioError('precision: expected a width above 0, such as 0.01 or "10 ms"')
        return max(1, int(given / abs(self._values[-1] - self._values[0]) * steps + 1e-9))


def _condition(text: str) -> Callable[[Entry], bool]:
    """From a column's name alone, or its comparison with a number."""
    parts = re.fullmatch(r"([^<>=!]+?)\s*(?:([<>]=?|[=!]=)\s*(\S+))?", text)
    try:
        name, compare, bound = parts[1], _COMPARISONS[parts[2] or "!="], float(parts[3] or 0)  # type: ignore[index]
    except (TypeError, ValueError):
        expected = 'a condition such as "min_gap < 0.5", or a function'
        raise ScenarioError(f"fails: expected {expected}, not {brief(text)}") from None

    def has_failed(entry: Entry) -> bool:
        if name not in entry.summary:
            raise ScenarioError(
                f"fails: no column is named {name!r}; {suggestion(name, entry.summary)}"
            )
        if not isinstance(value := entry.summary[name], int | float):
            raise ScenarioError(
                f"fails: {name} is no number in the run with seed {entry.seed}; name a column that "
                "every run has, or give a function that decides for such runs too"
            )
        return bool(compare(value, bound))

    return has_failed
