"""Who is shown as one. Under SUMO a vehicle is an agent for each driver, and one entry here."""

import numpy as np
import pandas as pd

import sim

Spans = dict[int, list[tuple[float, float]]]
"""By entry, times from and until."""


class Entries:
    """They are indexed from 0. Without SUMO they are the agents."""

    def __init__(self, run: sim.Run) -> None:
        self.has_sumo = bool(run.scenario.get("sumo"))
        self.table = agents = run.agents
        """A row for each, as in `agents`. One that was ever ours is cooperative."""
        self.of_agent = np.arange(len(agents))
        """By an agent's index. It is -1 for one that never came."""
        self.ours: Spans = {}
        self.absences: Spans = {}
        """Between two stays."""
        self._entered = agents["enters_at"].to_numpy() if self.has_sumo else np.zeros(0)
        if self.has_sumo and np.isfinite(self._entered).any():
            self._join_legs(agents.dropna(subset="enters_at"))

    def rows_of(self, states: pd.DataFrame) -> list[np.ndarray]:
        """Each entry's rows, in order. At a hand-over, that of the new driver counts."""
        groups, times = states.groupby("agent").indices.items(), states["time"].to_numpy()
        found = {int(np.asarray(number)): np.asarray(rows) for number, rows in groups}
        rows = [np.zeros(0, int)] * len(self.table)
        for number in sorted(found, key=lambda n: self._entered[n - 1] if self.has_sumo else 0):
            own, entry = found[number], self.of_agent[number - 1]
            earlier = rows[entry][times[rows[entry]] < times[own[0]]]
            rows[entry] = np.concatenate([earlier, own]) if len(earlier) else own
        return rows

    def renumbered(self, table: pd.DataFrame) -> pd.DataFrame:
        """With entries, counted from 1, in the place of `agent` and `other`."""
        if not self.has_sumo:
            return table
        numbers = dict(enumerate([0, *(self.of_agent + 1).tolist()]))
        table = table[~table["agent"].isin(np.flatnonzero(self.of_agent < 0) + 1)]
        columns = [name for name in ("agent", "other") if name in table]
        table = table.assign(**{n: table[n].map(numbers).astype(table[n].dtype) for n in columns})
        return table[(table["agent"] != table["other"]).fillna(True)] if "other" in table else table

    def are_ours(self, times: np.ndarray) -> np.ndarray:
        """By time and entry, whether a controller of ours drives it."""
        is_ours = np.tile((self.table["behaviour"] == "cooperative").to_numpy(), (len(times), 1))
        for entry, spans in self.ours.items():
            is_ours[:, entry] = np.any([(a <= times) & (times < b) for a, b in spans], axis=0)
        return is_ours

    def events(self, events: pd.DataFrame) -> pd.DataFrame:
        """Renumbered, with one event for a hand-over in the place of an exit and an entry."""
        if not self.has_sumo:
            return events
        events = self.renumbered(events)
        moves = events[events["event"].isin(["entered", "left"])]
        paired = moves[moves.duplicated(["time", "agent"], keep=False)]
        kinds = events["event"].astype(object)
        for row, time, agent in paired.loc[
            paired["event"] == "entered", ["time", "agent"]
        ].itertuples():
            is_ours = any(abs(start - time) < 1e-9 for start, _ in self.ours.get(agent - 1, ()))
            kinds[row] = "taken over" if is_ours else "handed back"
        return events.assign(event=kinds).drop(paired.index[paired["event"] == "left"])

    def _join_legs(self, came: pd.DataFrame) -> None:
        came = came.sort_values("enters_at", kind="stable")
        entries = pd.factorize(came["name"])[0]
        self.of_agent = np.full(len(self.of_agent), -1)
        self.of_agent[came["agent"] - 1] = entries
        left: dict[int, float] = {}
        ends = came["leaves_at"].fillna(np.inf)
        for entry, kind, start, end in zip(
            entries.tolist(), came["behaviour"], came["enters_at"], ends, strict=True
        ):
            if left.get(entry, start) < start:
                self.absences.setdefault(entry, []).append((left[entry], start))
            if kind == "cooperative":
                self.ours.setdefault(entry, []).append((start, end))
            left[entry] = end
        table = came.drop_duplicates("name").reset_index(drop=True)
        self.table = table.assign(
            behaviour=np.where(table.index.isin(list(self.ours)), "cooperative", "scripted"),
            leaves_at=[left[entry] if left[entry] < np.inf else np.nan for entry in table.index],
        )
