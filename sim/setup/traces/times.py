"""When each row of a trace was sent."""

import contextlib

import numpy as np
from numpy.typing import NDArray

from sim.errors import ScenarioError, warn
from sim.inputs import Table
from sim.inputs.units import TIME, plain_unit
from sim.scenario.network import LONGEST, TraceSettings
from sim.setup.traces.columns import in_seconds, refuse_rows

TIME_NAMES = (
    *("pub_time", "send_time", "sent_time", "tx_time", "sendtime", "sent"),
    *("time", "timestamp", "time_stamp", "t", "elapsed"),
)
_RARER_NAMES = (
    *("seconds", "secs", "sec", "millis", "milliseconds", "minutes"),
    "date",
    "datetime",
    "date_time",
    "epoch",
    "unix_time",
    "utc",
    "ts",
    "elapsed_time",
    "time_sent",
)
_UNIX_TIME = 1e9, 2.2e9  # the years 2001 to 2039
_SPREADSHEET_DAYS = 36_892, 51_136  # the same years
_PING_INTERVAL = 10**9
_NOTABLE_TIES = 0.1


def read_times(
    table: Table, settings: TraceSettings, delays: int, numbers: NDArray[np.int64]
) -> NDArray[np.int64] | None:
    """In nanoseconds, or None if each request lasts one gap between messages.

    `delays` is that column, and `numbers` count the requests before each row.
    """
    if settings.interval is not None:
        if settings.interval * (numbers.max() + 1) > LONGEST:
            raise table.error(f"with this interval the trace lasts over {LONGEST:g} s")
        return numbers * round(settings.interval * 1e9)
    name = settings.time_column
    column = table.find(*TIME_NAMES) if name is None else table.column(name)
    if column is not None and column != delays:
        return _from_column(table, column, settings)
    if table.row_name == "request":
        warn(
            f"{table.path}: ping gives no times that can be trusted, so each request lasts 1 s, "
            "answered or not; set trace.interval to confirm or change that"
        )
        return numbers * _PING_INTERVAL
    for column, title in enumerate([h.name for h in table.headings] or [""] * table.width):
        if column != delays and (title in _RARER_NAMES or table.holds_dates(column)):
            with contextlib.suppress(ScenarioError):
                return _from_column(table, column, settings)
    warn(
        f"{table.path}: no time column, so each row lasts one gap between messages; "
        "set trace.interval or trace.time_column"
    )
    return None


def _from_column(table: Table, column: int, settings: TraceSettings) -> NDArray[np.int64] | None:
    dated = table.holds_dates(column)
    seconds = table.elapsed(column) if dated else _counted(table, column, settings.time_unit)
    elapsed = seconds - seconds.min()
    refuse_rows(table, elapsed > LONGEST, column, "is too far from the earliest time")
    # A double holds Unix time to within a microsecond, and what lies below that is noise.
    step = 1000 if np.abs(seconds).max() > 1e6 else 1
    times = np.rint(elapsed * 1e9 / step).astype(np.int64) * step
    distinct, counts = np.unique(times, return_counts=True)
    if len(distinct) >= (1 - _NOTABLE_TIES) * len(times):
        return times
    title = table.title(column)
    if len(distinct) == 1:
        raise table.error(
            f"all rows have the same time in {title}, as after a spreadsheet rounded it; "
            "set trace.interval, or name another trace.time_column"
        )
    tick = int(np.median(np.diff(distinct)))
    usable = len(distinct) > 2 or tick <= 10**9
    assumed = "are spread evenly" if usable else "last one gap between messages each"
    warn(
        f"{table.path}: {title} is rounded to {tick / 1e9:g} s, so rows share a time; they "
        f"{assumed}, unless trace.interval is set"
    )
    return _spread(times, distinct, counts, tick) if usable else None


def _spread(
    times: NDArray[np.int64], distinct: NDArray[np.int64], counts: NDArray[np.int64], tick: int
) -> NDArray[np.int64]:
    """The first and the last tick are only partly recorded, so they keep the others' pace."""
    pace = np.minimum(np.append(np.diff(distinct), tick), tick) / counts
    if len(distinct) > 2:
        pace[[0, -1]] = np.minimum(pace[[0, -1]], np.median(pace[1:-1]))
    starts = distinct.astype(float)
    starts[0] = min(distinct[1], tick) - pace[0] * counts[0]
    within = np.arange(len(times)) - np.repeat(np.cumsum(counts) - counts, counts)
    spread = np.empty_like(times)
    spread[np.argsort(times, kind="stable")] = np.rint(
        np.repeat(starts, counts) + within * np.repeat(pace, counts)
    )
    return spread


def _counted(table: Table, column: int, unit: str | None) -> NDArray[np.float64]:
    """Times that are numbers. Unix time shows its unit by its size."""
    header = table.unit(column, TIME)
    header = header if plain_unit(header) in TIME.units else ""
    try:
        bare = table.numbers(column)
    except ScenarioError:
        return in_seconds(table, column, unit, "time_unit")
    scaled = {name: bare.min() * TIME.factor(name) for name in ("s", "ms", "us", "ns")}
    unix = next((n for n, first in scaled.items() if _UNIX_TIME[0] < first < _UNIX_TIME[1]), None)
    stated = unit or header
    if not stated and _SPREADSHEET_DAYS[0] < bare.min() <= bare.max() < _SPREADSHEET_DAYS[1]:
        raise table.error(
            f"{table.title(column)} has no unit; set trace.time_unit, "
            'to "days" if these are the dates of a spreadsheet'
        )
    if unix and (not stated or TIME.factor(stated) == TIME.factor(unix)):
        if not stated:
            warn(
                f"{table.path}: {table.title(column)} is taken as Unix time in {unix}; "
                "trace.time_unit gives the unit"
            )
        return bare * float(TIME.factor(unix))
    seconds = in_seconds(table, column, unit, "time_unit")
    span = float(np.ptp(seconds))
    if unix and not unit and not 0.002 <= span / max(1, len(seconds) - 1) <= 10:
        warn(
            f"{table.path}: {table.title(column)} is taken in {header}, so the trace lasts "
            f'{span:.3g} s; if it is Unix time in {unix}, set trace.time_unit = "{unix}"'
        )
    return seconds
