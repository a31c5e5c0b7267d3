"""Where a run's agents were, at any time, and how near they came to each other."""

import functools
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import sim
from studies.figures.entries import Entries

_TICK = 0.02  # s: a run looks for contacts at least this often, whatever the sample times
_RAMP_SPACING = 5.0  # m
_MOST_POSES = 30_000_000
_POSES_PER_BLOCK = 500_000
_KNOWN: "weakref.WeakKeyDictionary[sim.Run, Scenery]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Gaps:
    """At each time, the least gap that counts, or infinity, and the indices of its two agents."""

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


def road_width(run: sim.Run) -> float | None:
    road = run.scenario["road"]
    return road["lanes"] * road["lane_width"] if road.get("lanes") else road.get("width")


def ramp_outlines(run: sim.Run) -> list[np.ndarray]:
    """Around each lane that is SUMO's alone, as rows of s and y."""
    outlines = []
    for _, lane in run.ramps.groupby("lane", sort=False) if "ramps" in run.tables else ():
        middle = (lane["s"] + 1j * lane["y"]).to_numpy()
        if len(middle) == 2:  # with points enough to follow a bend
            middle = np.linspace(middle[0], middle[1], 2 + int(np.ptp(middle.real) / _RAMP_SPACING))
        left = 0.5j * lane["width"].iloc[0] * np.exp(1j * np.angle(np.gradient(middle)))
        outline = np.concatenate([middle + left, (middle - left)[::-1]])
        outlines.append(np.column_stack([outline.real, outline.imag]))
    return outlines


def lap_length(run: sim.Run) -> float | None:
    """None for an open road, which ends somewhere else than it begins."""
    if not len(run.road):
        return None
    way = run.road.iloc[-1] - run.road.iloc[0]
    return float(way["s"]) if way[["plane_x", "plane_y"]].abs().max() < 1e-6 else None


class Scenery:
    """An agent here is one of `entries`, indexed from 0. The tables number theirs from 1."""

    def __init__(self, run: sim.Run) -> None:
        self.entries = entries = Entries(run)
        self.states, self.agents = run.states, entries.table
        self.names: list[str] = self.agents["name"].tolist()
        if len(set(self.names)) < len(self.names):  # A legend shows each label once.
            self.names = [f"{number}: {name}" for number, name in enumerate(self.names, 1)]
        self.count = len(self.names)
        self.units: dict[str, str] = self.states.attrs["units"]
        columns = tuple(self.states.columns[2:])
        self._plane = columns[-3:] if len(run.road) else ()
        self.variables = [name for name in columns if name not in self._plane]
        # Results of earlier releases lack these.
        self.limits, self.obstacles, self._sizes = (
            entries.renumbered(run.table(name)) if name in run.tables else None
            for name in ("limits", "obstacles", "sizes")
        )
        self._closest: tuple[Any, Any] = run.summary.get("min_gap_time"), run.summary.get("min_gap")
        self._contacts = entries.renumbered(run.events[run.events["event"] == "contact"])
        self.on_road = run.summary.get("overtakes") is not None
        self.is_solid = run.summary.get("collisions") is not None
        self.pose: tuple[str, ...] = ()
        """The columns that place an agent: along, across and heading, or else x, y and z."""
        if self.on_road:
            self.pose = tuple(self.variables[:3])
        elif self.is_solid or {"x", "y"} <= set(self.variables):
            self.pose = ("x", "y", "z")
        self._rows = entries.rows_of(self.states)
        self._tracks: dict[str, list[np.ndarray]] = {}

    def track(self, column: str, agent: int) -> np.ndarray:
        """One agent's recorded values."""
        if column not in self._tracks:
            values = self.states[column].to_numpy()
            self._tracks[column] = [values[rows] for rows in self._rows]
        return self._tracks[column][agent]

    def at(self, times: np.ndarray, columns: tuple[str, ...]) -> np.ndarray:
        """Values by time, agent and column: linear between samples, and NaN while it is absent.

        A coordinate that a model lacks is 0.
        """
        values = np.full((len(times), self.count, len(columns)), np.nan)
        for agent in range(self.count):
            if len(known := self.track("time", agent)):
                for place, column in enumerate(columns):
                    track = self.track(column, agent) if column in self.states else known * np.nan
                    track = np.nan_to_num(track) if column in self.pose[1:] else track
                    values[:, agent, place] = np.interp(times, known, track, np.nan, np.nan)
            for left, back in self.entries.absences.get(agent, ()):
                values[(left < times) & (times < back), agent] = np.nan
        return values

    def positions(self, agents: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Each agent's position at its own time: along and across a road, or else x, y and z."""
        columns = self.pose[:2] if self.on_road else self.pose
        found = np.zeros((len(agents), len(columns)))
        for agent, rows in pd.Series(agents).groupby(agents).indices.items():
            index = int(np.asarray(agent))
            for place, column in enumerate(columns):
                if column in self.states and len(self._rows[index]):
                    known = self.track("time", index), np.nan_to_num(self.track(column, index))
                    found[rows, place] = np.interp(times[rows], *known)
        return found

    @property
    def plane_pose(self) -> tuple[str, ...]:
        return self._plane or self.pose

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        """Length and width of each agent; both are the diameter of a ball, and 0 for a point."""
        if self.on_road:
            return self.agents[["length", "width"]].fillna({"length": 4, "width": 2}).to_numpy()
        return 2 * self.is_solid * self.agents[["radius", "radius"]].fillna(0).to_numpy()

    @functools.cached_property
    def changing_sizes(self) -> dict[int, tuple[np.ndarray, ...]]:
        """For each agent whose size changes: times, and its length and width at them."""
        rows = self._sizes
        if rows is None or self.entries.has_sumo:
            return {}
        rows = rows[rows["agent"].duplicated(keep=False)]
        rows = rows.assign(**{n: rows[n].fillna(2 * rows["radius"]) for n in ("length", "width")})
        return {
            int(np.asarray(agent)) - 1: tuple(own[["time", "length", "width"]].to_numpy().T)
            for agent, own in rows.groupby("agent")
        }

    def sizes_at(self, times: np.ndarray) -> np.ndarray:
        """As `sizes`, by time and agent."""
        sizes = np.tile(self.sizes.astype(float), (len(times), 1, 1))
        for agent, (known, *tracks) in self.changing_sizes.items():
            sizes[:, agent] = np.transpose([np.interp(times, known, track) for track in tracks])
        return sizes

    @functools.cached_property
    def entries_and_exits(self) -> np.ndarray:
        tracks = (self.track("time", agent) for agent in range(self.count))
        return np.unique([time for track in tracks if len(track) for time in track[[0, -1]]])

    @functools.cached_property
    def times(self) -> np.ndarray:
        """Every instant with a record, up to the last that all who stayed have reached."""
        if self.states.empty:
            return np.zeros(0)
        tracks = [self.track("time", agent) for agent in range(self.count)]
        leaves = self.agents.get("leaves_at", [np.nan] * self.count)
        reached = (t[-1] for t, at in zip(tracks, leaves, strict=True) if len(t) and t[-1] != at)
        times = np.unique(self.states["time"].to_numpy())
        if len(times) * self.count > _MOST_POSES:
            times = np.union1d(max(tracks, key=len), self.entries_and_exits)
        return times[times <= min(reached, default=np.inf)]

    @functools.cached_property
    def gaps(self) -> Gaps | None:
        """None where there are no two bodies."""
        if not self.is_solid or self.count < 2 or not len(self.times):
            return None
        from studies.figures.nearest import find_nearest

        times = self.times
        if self.agents["sample_time"].min() > _TICK > times[-1] * self.count / _MOST_POSES:
            times = np.union1d(times, np.arange(0, times[-1], _TICK).round(9))
        contacts = self._contacts[self._contacts["time"] <= times[-1]]
        closest_at, min_gap = self._closest
        is_known = closest_at is not None and closest_at <= float(times[-1])
        times = np.union1d(times, [*contacts["time"], *[closest_at] * is_known])
        least, pairs = np.zeros(len(times)), np.zeros((len(times), 2), np.int64)
        is_solid = self.sizes[:, 0] > 0
        all_count = not (is_solid & (self.agents["behaviour"] == "cooperative")).any()
        stride = _POSES_PER_BLOCK // self.count + 1
        for start in range(0, len(times), stride):
            block = slice(start, start + stride)
            bodies = self._bodies(times[block])
            bodies[:, ~is_solid] = np.nan
            order = np.argsort(bodies[:, :, 0], axis=1)
            counted = self.entries.are_ours(times[block]) | all_count
            find_nearest(bodies, order, counted.astype(np.int64), least[block], pairs[block])
        # Between samples the run knows better than straight lines do.
        if is_known:
            least = np.maximum(least, np.nextafter(min_gap, np.inf))
            least[np.searchsorted(times, closest_at)] = min_gap
        touching = np.searchsorted(times, contacts["time"])
        least[touching], pairs[touching] = 0.0, contacts[["agent", "other"]].to_numpy(int) - 1
        return Gaps(times, least, pairs) if np.isfinite(least).any() else None

    def _bodies(self, times: np.ndarray) -> np.ndarray:
        """By time and agent, as in `vehicles.footprints`."""
        from vehicles.footprints import BODY_SIZE, DIRECTION, LENGTH, RADIUS, WIDTH, X, Y, Z

        sizes = self.sizes_at(times)
        bodies = np.zeros((len(times), self.count, BODY_SIZE))
        bodies[:, :, [X, Y, DIRECTION if self.on_road else Z]] = self.at(times, self.plane_pose)
        if self.on_road:
            bodies[:, :, [LENGTH, WIDTH]] = sizes
        else:
            bodies[:, :, RADIUS] = sizes[:, :, 0] / 2
        return bodies
