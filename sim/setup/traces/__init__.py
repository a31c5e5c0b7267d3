"""Reading recorded delay and loss. Where a file has two readings, a warning names the other."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim.errors import warn
from sim.inputs import read_table, remembered
from sim.scenario.network import LONGEST, TraceSettings
from sim.setup.traces.columns import DELAY_WORDS, delay_column, refuse_rows
from sim.setup.traces.losses import read_delays, request_numbers, skipped_rows
from sim.setup.traces.times import TIME_NAMES, read_times

_DOUBTFUL_DELAY = 5.0  # s


@dataclass(frozen=True)
class RecordedTrace:
    """Rows in order of time, which starts at 0. Times and delays are in ns."""

    times: NDArray[np.int64]
    delays: NDArray[np.int64]
    lost: NDArray[np.int64]
    period: int
    """The last row's time, plus one usual gap."""


def read_trace(settings: TraceSettings, message_gap: int) -> RecordedTrace:
    """The scaled trace. Rows that have no times are `message_gap` ns apart."""
    # A sweep may vary these, and they change nothing in how the file is read.
    replay = {"offset": 0.0, "spread": 0.0, "loop": True}
    times, delays, are_counts = _read_rows(settings.model_copy(update=replay))
    return _recording(
        settings.file, times * (message_gap if are_counts else 1), delays, message_gap
    )


@remembered
def _read_rows(settings: TraceSettings) -> tuple[NDArray[np.int64], NDArray[np.float64], bool]:
    """The rows' times in order, their scaled delays, and whether the times count messages."""
    named = [name for name in (settings.column, settings.time_column) if isinstance(name, str)]
    whole = read_table(settings.file, (*DELAY_WORDS, *TIME_NAMES, *named), settings.sheet)
    column = delay_column(whole, settings.column)
    table = whole.without(skipped := skipped_rows(whole, column, settings))
    delays = read_delays(table, column, settings)
    refuse_rows(table, delays * settings.scale > LONGEST, column, "is too long a delay")
    if (usual := np.nanmedian(delays) * settings.scale) >= _DOUBTFUL_DELAY:
        warn(f"{table.path}: the median delay is {usual:.3g} s; check its unit, and the clocks")
    numbers = request_numbers(whole, settings)
    found = read_times(table, settings, column, numbers[~skipped])
    times = numbers[~skipped] if found is None else found
    if settings.sequence_column is not None:
        times, delays = _with_missing_requests(times, delays, numbers, skipped)
    elif (backwards := np.flatnonzero(np.diff(times) < 0)).size:
        warn(str(table.error("time goes backwards, so the rows are sorted", int(backwards[0]) + 1)))
    order = np.argsort(times, kind="stable")
    return times[order], delays[order] * settings.scale, found is None


def _with_missing_requests(
    times: NDArray[np.int64],
    delays: NDArray[np.float64],
    numbers: NDArray[np.int64],
    skipped: NDArray[np.bool_],
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    missing = np.setdiff1d(np.arange(numbers.max()), numbers)
    kept = numbers[~skipped]
    order = np.argsort(kept)
    between = np.rint(np.interp(missing, kept[order], times[order])).astype(np.int64)
    return np.append(between, times), np.append(np.full(len(missing), np.nan), delays)


def _recording(
    path: str, times: NDArray[np.int64], delays: NDArray[np.float64], message_gap: int
) -> RecordedTrace:
    times, lost = times - times[0], np.isnan(delays)
    gaps = np.diff(times)
    gaps = gaps[gaps > 0]
    period = int(times[-1] + (np.median(gaps) if gaps.size else message_gap))
    if period < message_gap:
        warn(
            f"{path}: lasts {period / 1e9:g} s, less than the gap between two messages; "
            "check the unit of its times, or set trace.interval"
        )
    # A lost row takes the delay of the last one that arrived.
    last_arrived = np.maximum.accumulate(np.where(lost, np.argmin(lost), np.arange(len(lost))))
    return RecordedTrace(
        times=times,
        delays=np.rint(delays[last_arrived] * 1e9).astype(np.int64),
        lost=lost.astype(np.int64),
        period=period,
    )
