"""Rows that compiled code writes, and the tables that they become."""

from collections.abc import Sequence

import numpy as np

from sim.results import Column
from solvers.continuation import STATUSES
from solvers.native import Floats2, Pointer, Struct, call_method, compiled, doubles_at

EVENTS = (
    "overtake",
    "contact",
    "off road",
    "fallback",
    "recovered",
    "controller died",
    "overrun",
    "time-out",
    "entered",
    "left",
    "violation",
    "diverged",
    "start not converged",
    "infeasible",
    "unproven",
    "sumo collision",
    "stalled",
)
OVERTAKE, CONTACT, OFF_ROAD, FALLBACK, RECOVERED, DIED, OVERRUN, TIME_OUT = range(8)
ENTERED, LEFT, VIOLATION, DIVERGED, START_NOT_CONVERGED, INFEASIBLE = range(8, 14)
UNPROVEN, SUMO_COLLISION, STALLED = range(14, len(EVENTS))
_FIRST_ROWS = 256
NOBODY = -1
"""The index of no agent. Logs hold index + 1, so it shows as 0, which tables leave empty."""


class Clock(Column):
    """A column of times, which are whole nanoseconds."""

    def __init__(self, name: str) -> None:
        super().__init__(name, np.float64, "s")


TIME, AGENT = Clock("time"), Column("agent", np.int32)
_OTHER = Column("other", np.int32, empty=0)
SOLVER_COLUMNS = [
    TIME,
    Column("agent", np.int32, empty=0),
    Column("residual", np.float64),
    Column("constraints", np.int32),
    Column("solve_time", np.float64, "s"),
    Column("status", np.int8, labels=STATUSES),
    Column("correctors", np.int32),
    Clock("oldest"),
]
ROUND_COLUMNS = [
    Column("rounds", np.int32),
    Column("primal_residual", np.float64),
    Column("dual_residual", np.float64),
]
"""Under ADMM they end the solver's table."""
COUPLING_COLUMNS = [
    TIME,
    AGENT,
    _OTHER,
    *(Column(name, np.float64) for name in ("constraint", "slack", "multiplier")),
    Clock("age"),
]
ROLE_COLUMNS = [
    TIME,
    AGENT,
    Column("other", np.int32),
    Column("role", np.int8, labels=("follow", "ask", "wall")),
    *(Column(name, np.float64, "m") for name in ("stop", "low", "high")),
]
_NO_CONSTRAINT = -1
STALL_TIME = 30.0  # seconds
STALLS = (
    "behind a vehicle that stands",
    "at the end of its lane",
    "before a bend that it does not fit",
    "waiting for a vehicle that it no longer hears",
    "with a free road ahead",
)
"""Why a car has stalled."""
BREACHES = (
    "too close at the start, for their speeds",
    "too fast or too wide at the start, for a bend or the end of its lane",
    "one was heard or seen too late to stop for it",
    "one without a shield came too close from behind",
    "one without a shield left its lane too close ahead",
    "one braked harder than limits.acceleration, or reversed",
    "one is larger than declared",
    "it brakes less than shield.braking, or later than its speed_lag",
    "it turns less than it is asked to, or is pushed aside by more than its margin",
)
"""Of the shield's assumptions."""
CAUSES = (*STALLS, *BREACHES)
"""In a log's column of constraints they count down from −2."""
QUEUED, LANE_ENDS, TIGHT_BEND, SILENT_AHEAD, FREE_ROAD = range(len(STALLS))
AT_THE_START, UNFIT_START, MET_LATE, FROM_BEHIND, CUT_IN = range(len(STALLS), len(STALLS) + 5)
HARD_BRAKING, TOO_LARGE, WEAK_BRAKES, NO_GRIP = range(CUT_IN + 1, len(CAUSES))


def event_columns(constraints: Sequence[str]) -> list[Column]:
    broken = Column("constraint", np.int32, labels=tuple(constraints), empty=_NO_CONSTRAINT)
    return [TIME, AGENT, _OTHER, Column("event", np.int8, labels=EVENTS), broken]


class Log(Struct):
    """Its rows move when it grows, so compiled code reaches them by their address."""

    width: int
    size: int = 0
    capacity: int = 0
    address: int = 0
    identity: int = 0

    def grow(self, needed: int = _FIRST_ROWS) -> None:
        rows = np.zeros((max(2 * self.capacity, needed), self.width))
        rows[: self.size] = self.rows if self.size else 0.0
        self._rows = rows
        self.capacity, self.address, self.identity = len(rows), rows.ctypes.data, id(self)

    @property
    def rows(self) -> Floats2:
        return self._rows[: self.size]

    def take_over(self, other: "Log") -> None:
        """Move all rows of another to the end of this one."""
        if count := other.size:
            if self.size + count > self.capacity:
                self.grow(self.size + count)
            self._rows[self.size : self.size + count] = other.rows
            self.size, other.size = self.size + count, 0


class Logs(Struct):
    states: Log
    solver: Log
    couplings: Log
    plans: Log
    horizons: Log  # of no width where there is no such table
    beliefs: Log
    events: Log
    with_states: bool
    in_full: bool
    snapshot_interval: int


TABLES = [name for name, (kind, _) in Logs.native_type.fields.items() if kind == Log.native_type]


def make_log(width: int) -> Log:
    log = Log(width=width)
    log.grow()
    return log


def take_rows(log: Log, columns: Sequence[Column]) -> dict[str, np.ndarray]:
    rows, log.size = log.rows, 0
    # Compiled code multiplies by 1e-9 where it should divide, and `time == 1.4` must hold.
    return {
        column.name: values.round(9) if isinstance(column, Clock) else values.astype(column.dtype)
        for column, values in zip(columns, rows.T, strict=True)
    }


@compiled
def row_of(log: Log, number: int) -> Pointer:
    """It holds until the log's next new row."""
    return doubles_at(log.address + 8 * number * log.width)


@compiled
def new_row(log: Log, now: int, agent: int) -> Pointer:
    """A fresh row whose first two cells, time and agent, are filled."""
    if log.size == log.capacity:
        call_method(log.identity, "grow")
    row = row_of(log, log.size)
    log.size += 1
    row[0], row[1] = now / 1e9, agent + 1
    return row


@compiled
def log_event(logs: Logs, now: int, agent: int, other: int, event: int) -> None:
    row = new_row(logs.events, now, agent)
    row[2], row[3], row[4] = other + 1, event, _NO_CONSTRAINT


@compiled
def log_cause(logs: Logs, now: int, agent: int, other: int, event: int, cause: int) -> None:
    """An event with one of `CAUSES`."""
    row = new_row(logs.events, now, agent)
    row[2], row[3], row[4] = other + 1, event, _NO_CONSTRAINT - 1 - cause


@compiled
def log_violation(logs: Logs, now: int, agent: int, other: int, constraint: int) -> None:
    row = new_row(logs.events, now, agent)
    row[2], row[3], row[4] = other + 1, VIOLATION, constraint
