"""The layout of the tables that compiled code writes, and the world's own fixed ones."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from sim.clock import SECOND, nanoseconds
from sim.results import Column, logs
from sim.results.columns import Rows, as_rows
from sim.setup.fleet import Fleet
from sim.setup.specification import SIZES, AgentSpec
from sim.traffic.ground import Ground
from sim.world.truth import Truth
from solvers.native import Floats1

FIXED_COLUMNS = {
    "sizes": [logs.TIME, logs.AGENT, *(Column(name, np.float64, "m") for name in SIZES)],
    "limits": [
        logs.TIME,
        logs.AGENT,
        Column("variable", "str"),
        *(Column(name, np.float64) for name in ("low", "high")),
    ],
    "obstacles": [
        logs.AGENT,
        *(Column(name, np.float64) for name in ("xx", "xy", "yy", "x", "y", "constant")),
    ],
}


def lay_out_tables(
    fleet: Fleet, ground: Ground, truths: Sequence[Truth], constraints: Sequence[str]
) -> dict[str, list[Column]]:
    units: dict[str, str] = {}
    for model in dict.fromkeys(truth.model for truth in truths):
        units |= model.states | model.inputs
    for name, unit in ground.pose_columns.items():
        while name in units:  # a model's own name goes first
            name = f"plane_{name}"
        units[name] = unit
    shared = [Column(name, np.float64, ground.shared_unit) for name in fleet.shared]
    traits = [Column(name, np.float64, ground.shared_unit) for name in fleet.traits]
    lead, has_rounds = [logs.TIME, logs.AGENT], fleet.scenario.controller.traits.negotiates
    planned = [
        Column(f"planned_{name}" if name in ("ahead", "cost") else name, np.float64, unit)
        for name, unit in fleet.planned.items()
    ]
    horizons = {"horizons": [*lead, logs.Clock("ahead"), *planned, Column("cost", np.float64)]}
    return {
        "states": [*lead, *(Column(name, np.float64, unit) for name, unit in units.items())],
        "solver": logs.SOLVER_COLUMNS + logs.ROUND_COLUMNS * has_rounds,
        "couplings": logs.COUPLING_COLUMNS,
        "events": logs.event_columns(constraints),
        "plans": [*lead, logs.Clock("ahead"), *shared],
        "beliefs": [
            *lead,
            Column("other", np.int32),
            logs.Clock("age"),
            Column("sensed", np.float64),
            *shared,
            *traits,
        ],
    } | (horizons if planned else {})


def make_logs(fleet: Fleet, columns: dict[str, list[Column]], level: str) -> logs.Logs:
    return logs.Logs(
        **{name: logs.make_log(len(table)) for name, table in ({"horizons": ()} | columns).items()},
        with_states=level != "summary",
        in_full=level == "full",
        snapshot_interval=nanoseconds(fleet.scenario.snapshot_interval),
    )


def fixed_tables(fleet: Fleet, truths: Sequence[Truth]) -> dict[str, Rows]:
    end = nanoseconds(fleet.scenario.duration)
    controlled = [spec for spec in fleet.specs if spec.is_controlled]
    found: dict[str, list[tuple[object, ...]]] = {
        "sizes": [row for truth in truths for row in _sizes(truth, end)],
        "limits": [row for spec in controlled for row in _limits(spec, end)],
        "obstacles": [row for spec in controlled for row in _obstacles(spec, end)],
    }
    return {name: as_rows(columns, found[name]) for name, columns in FIXED_COLUMNS.items()}


def _sizes(truth: Truth, end: int) -> Iterator[tuple[float, ...]]:
    """The corners of a line through them, so that a jump has two rows at one time."""
    last = min(truth.spec.leaves_at, end)
    corners = []
    for size, until in zip(truth.sizes, [*(s.time for s in truth.sizes[1:]), last], strict=True):
        span = (until - size.time) / SECOND
        grown = [value + span * rate for value, rate in zip(size.values, size.growth, strict=True)]
        corners += [(size.time, size.values), (until, grown)][
            : 1 + (until < last or any(size.growth))
        ]
    for (time, values), _ in itertools.groupby(corners if truth.body else ()):
        named = zip(SIZES, values, strict=True)
        shown = (value if name in truth.body else math.nan for name, value in named)
        yield time / SECOND, truth.spec.index + 1, *shown


def _history(spec: AgentSpec, end: int) -> Iterator[tuple[int, Floats1]]:
    """A controller's parameters at its entry, at every corner of their course, and at its end."""
    times = {time + nudge for time, _ in spec.changes for nudge in (-1, 0)}
    times.update(nanoseconds(t) for schedule in spec.schedules.values() for t in schedule.times)
    first, last = spec.enters_at, min(spec.leaves_at, end)
    corners = [first, *sorted(time for time in times if first < time < last), last]
    return zip(corners, spec.parameters_at(corners), strict=True)


def _limits(spec: AgentSpec, end: int) -> Iterator[tuple[object, ...]]:
    """Those on a single state or input, as corners of a line like the sizes."""
    ranges = spec.model.module.limit_ranges
    if ranges(spec.parameters):
        history = [[(t, *limit) for limit in ranges(values)] for t, values in _history(spec, end)]
        for rows in zip(*history, strict=True):
            for place, (time, *limit) in enumerate(rows):
                if place == 0 or any(list(row[1:]) != limit for row in rows[place - 1 : place + 2]):
                    yield time / SECOND, spec.index + 1, *limit


def _obstacles(spec: AgentSpec, end: int) -> Iterator[tuple[object, ...]]:
    """Those that stay as they are."""
    obstacles = spec.model.module.obstacles
    if obstacles(spec.parameters):
        for rows in zip(*(obstacles(values) for _, values in _history(spec, end)), strict=True):
            if len(set(rows)) == 1:
                yield spec.index + 1, *rows[0]
