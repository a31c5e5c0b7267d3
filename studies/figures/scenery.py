"""Where a run's agents were, at any time, and how near they came to each other."""

import functools
import weakref
from dataclasses import dataclass

import numpy as np
import pandas as pd

import sim

_TICK = 0.02  # s: a run looks for contacts at least this often, whatever the sample times
_MOST_POSES = 30_000_000
_POSES_PER_BLOCK = 500_000
_PLANE = ("plane_x", "plane_y", "direction")
_KNOWN: "weakref.WeakKeyDictionary[sim.Run, Scenery]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Gaps:
    """At each time, the least gap between any two agents, and the indices of those two."""

    times: np.ndarray
    least: np.ndarray
    pairs: np.ndarray

    @property
    def closest(self) -> int:
        return int(np.argmin(self.least))


def scenery_of(run: sim.Run) -> "Scenery":
    if run not in _KNOWN:
        _KNOWN[run] = Scenery(run)
    return _KNOWN[run]


class Scenery:
    """Agents are indexed from 0 here, and numbered from 1 in the tables."""

    def __init__(self, run: sim.Run) -> None:
        self.states, self.agents = run.states, run.agents
        self.names: list[str] = self.agents["name"].tolist()
        if len(set(self.names)) < len(self.names):  # A legend shows each label once.
            self.names = [f"{number}: {name}" for number, name in enumerate(self.names, 1)]
        self.count = len(self.names)
        self.units: dict[str, str] = self.states.attrs["units"]
        self.variables = [name for name in self.states.columns[2:] if name not in _PLANE]
        self.on_road = run.summary.get("overtakes") is not None
        self.is_solid = run.summary.get("collisions") is not None
        self.pose: tuple[str, ...] = ()
        """The columns that place an agent: along, across and heading, or else x, y and z."""
        if self.on_road:
            self.pose = tuple(self.variables[:3])
        elif self.is_solid or {"x", "y"} <= set(self.variables):
            self.pose = ("x", "y", "z")
        found = self.states.groupby("agent").indices
        self._rows = [found.get(index + 1, np.zeros(0, int)) for index in range(self.count)]
        self._tracks: dict[str, list[np.ndarray]] = {}

    def track(self, column: str, agent: int) -> np.ndarray:
        """One agent's recorded values."""
        if column not in self._tracks:
            values = self.states[column].to_numpy()
            self._tracks[column] = [values[rows] for rows in self._rows]
        return self._tracks[column][agent]

    def at(self, times: np.ndarray, columns: tuple[str, ...]) -> np.ndarray:
        """Values by time, agent and column: linear between samples, and 0 for an absent column."""
        values = np.zeros((len(times), self.count, len(columns)))
        for place, column in enumerate(columns):
            for agent in range(self.count if column in self.states else 0):
                known = self.track("time", agent), self.track(column, agent)
                values[:, agent, place] = np.interp(times, *known)
        return values

    def positions(self, agents: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Each agent's position at its own time: along and across a road, or else x, y and z."""
        columns = self.pose[:2] if self.on_road else self.pose
        found = np.zeros((len(agents), len(columns)))
        for agent, rows in pd.Series(agents).groupby(agents).indices.items():
            index = int(np.asarray(agent))
            for place, column in enumerate(columns):
                if column in self.states:
                    known = self.track("time", index), self.track(column, index)
                    found[rows, place] = np.interp(times[rows], *known)
        return found

    @property
    def plane_pose(self) -> tuple[str, ...]:
        return _PLANE if _PLANE[0] in self.states else self.pose

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        """Length and width of each agent; both are the diameter of a ball, and 0 for a point."""
        if self.on_road:
            return self.agents[["length", "width"]].fillna({"length": 4, "width": 2}).to_numpy()
        return 2 * self.is_solid * self.agents[["radius", "radius"]].fillna(0).to_numpy()

    @functools.cached_property
    def times(self) -> np.ndarray:
        """Every instant with a record, up to the last that all agents have reached."""
        tracks = [self.track("time", agent) for agent in range(self.count)]
        if not tracks or not all(map(len, tracks)):
            return np.zeros(0)
        times = np.unique(self.states["time"].to_numpy())
        if len(times) * self.count > _MOST_POSES:
            times = max(tracks, key=len)
        return times[times <= min(track[-1] for track in tracks)]

    @functools.cached_property
    def gaps(self) -> Gaps | None:
        """None where there are no two bodies."""
        if not self.is_solid or self.count < 2 or not len(self.times):
            return None
        from studies.figures.nearest import find_nearest

        times = self.times
        if self.agents["sample_time"].min() > _TICK > times[-1] * self.count / _MOST_POSES:
            times = np.union1d(times, np.arange(0, times[-1], _TICK).round(9))
        least, pairs = np.zeros(len(times)), np.zeros((len(times), 2), np.int64)
        sizes, stride = np.array(self.sizes, float, order="C"), _POSES_PER_BLOCK // self.count + 1
        for start in range(0, len(times), stride):
            block = slice(start, start + stride)
            poses = self.at(times[block], self.plane_pose)
            order = np.argsort(poses[:, :, 0], axis=1)
            bodies = np.zeros((self.count, 5))
            bodies[:, 3:] = sizes
            find_nearest(poses, order, bodies, self.on_road, least[block], pairs[block])
        return Gaps(times, least, pairs)
