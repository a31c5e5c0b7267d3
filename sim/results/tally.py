"""The counts of a run, kept exact whatever is recorded."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from sim.errors import MotionWarning, SolverWarning, warn
from sim.results import logs
from sim.results.columns import Rows
from solvers.continuation import (
    HELD_NOT_FINITE,
    HELD_STUCK,
    INFEASIBLE,
    RESOLVED_NOT_FINITE,
    STATUSES,
    UNSETTLED,
)

_MOST_WARNINGS = 5
_LASTING = (logs.CONTACT, logs.VIOLATION, logs.DIVERGED, logs.UNPROVEN)
_ALARMING = (logs.UNPROVEN, logs.VIOLATION, logs.DIVERGED, logs.START_NOT_CONVERGED, logs.STALLED)
_IDENTITY = ("event", "agent", "other", "constraint")
_EXPLANATIONS = {
    INFEASIBLE: "; it found no plan that keeps every constraint, and took the least violation",
    UNSETTLED: "; ADMM has reached no agreement with its partners for a whole horizon",
}


class Tally:
    def __init__(self, constraints: Sequence[str], likely_causes: str = "") -> None:
        self._constraints, self._likely_causes = constraints, likely_causes
        self.events: Counter[int] = Counter()
        self._seen: set[tuple[int, ...]] = set()
        self._held: list[Rows] = []
        self._troubled: set[tuple[int, int]] = set()
        self._first_failure: str | None = None
        self._solves = self._correctors = self._failures = self._unrecovered = 0
        self._solve_time = 0.0

    def count_events(self, rows: Rows) -> None:
        """Some events are logged for as long as they last, but count once."""
        rows = _in_order(rows)
        keep = ~(rows["event"][:, None] == _LASTING).any(axis=1)
        if (lasting := np.flatnonzero(~keep)).size:
            keys = np.column_stack([rows[name][lasting] for name in _IDENTITY])
            keys[keys[:, 0] == logs.UNPROVEN, -1] = 0  # once for a pair, with its first cause
            for key, first in zip(*np.unique(keys, axis=0, return_index=True), strict=True):
                keep[lasting[first]] = tuple(key.tolist()) not in self._seen
                self._seen.add(tuple(key.tolist()))
        kept = {name: values[keep] for name, values in rows.items()}
        before = self.events.copy()
        self.events.update(kept["event"].tolist())
        for event in _ALARMING:
            room = max(_MOST_WARNINGS - before[event], 0)
            for row in np.flatnonzero(kept["event"] == event)[:room]:
                self._warn(float(kept["time"][row]), *(int(kept[n][row]) for n in _IDENTITY))
        self._held.append(kept)

    def release_events(self, until: float) -> Rows:
        """Those before a time, in order: the referee finds its own only after they happened."""
        held = _in_order(
            {n: np.concatenate([part[n] for part in self._held]) for n in self._held[0]}
        )
        due = np.searchsorted(held["time"], until)
        self._held = [{name: values[due:] for name, values in held.items()}]
        return {name: values[:due] for name, values in held.items()}

    def _warn(self, time: float, event: int, agent: int, other: int, constraint: int) -> None:
        who = (
            f"agents {agent} and {other}" if other else f"agent {agent}" if agent else "the agents"
        )
        category: type[Warning] = MotionWarning
        if event == logs.VIOLATION:
            name = self._constraints[constraint]
            what = f"the {name}" if name.startswith("limit on ") else name
            message = f"violation: {who} broke {what} at {time:g} s"
        elif event == logs.UNPROVEN:
            message = f"unproven: at {time:g} s the shield's assumptions did not hold for {who}"
            message += f": {self._constraints[constraint]}"
        elif event == logs.STALLED:
            message = f"stalled: by {time:g} s agent {agent} had stood for {logs.STALL_TIME:g} s, "
            message += self._constraints[constraint] + (f", agent {other}" if other else "")
        elif event == logs.DIVERGED:
            message = f"the plant of {who} has diverged by {time:g} s"
        else:
            message, category = f"the start of {who} at {time:g} s did not converge", SolverWarning
        warn(f"{message} (the events table lists every one)", category)

    def count_solves(self, rows: Rows) -> None:
        status = rows["status"]
        self._solves += len(status)
        self._solve_time += float(rows["solve_time"].sum())
        self._correctors += int(rows["correctors"].sum())
        self._unrecovered += int(np.isin(status, (HELD_NOT_FINITE, HELD_STUCK)).sum())
        for row in np.flatnonzero(status >= RESOLVED_NOT_FINITE):
            self._failures += 1
            self._report(int(rows["agent"][row]), float(rows["time"][row]), int(status[row]))

    def _report(self, agent: int, time: float, status: int) -> None:
        if (agent, status) in self._troubled:
            return
        self._troubled.add((agent, status))
        who = f"agent {agent}" if agent else "the central solver"
        message = f"{who} at {time:g} s: {STATUSES[status]}"
        self._first_failure = self._first_failure or message
        if len(self._troubled) <= _MOST_WARNINGS:
            warning = f"solver failure, {message} (the solver table lists every one)"
            warning += _EXPLANATIONS.get(status, self._likely_causes)
            warn(warning, SolverWarning)

    def figures(self) -> dict[str, Any]:
        return {
            "solves": self._solves,
            "corrector_steps": self._correctors,
            "solver_failures": self._failures,
            "unrecovered_failures": self._unrecovered,
            "first_failure": self._first_failure,
            "unconverged_starts": self.events[logs.START_NOT_CONVERGED],
            "fallbacks": self.events[logs.FALLBACK],
            "overruns": self.events[logs.OVERRUN],
            "timeouts": self.events[logs.TIME_OUT],
            "mean_solve_time": self._solve_time / self._solves if self._solves else None,
        }


def _in_order(rows: Rows) -> Rows:
    order = np.argsort(rows["time"], kind="stable")
    return {name: values[order] for name, values in rows.items()}
