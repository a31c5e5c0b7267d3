"""Measures of traffic from the table `states` of a run on a road."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import sim

_HOUR = 3600.0
_UNITS = {
    **dict.fromkeys(("start", "end", "standing_time"), "s"),
    "distance": "m",
    "mean_speed": "m/s",
    "peak_braking": "m/s²",
}


def trips(run: "sim.Run") -> pd.DataFrame:
    """A row for each vehicle that was on the road.

    It has the `start` and `end` of its time there, its `distance` and `mean_speed` along the road,
    its `standing_time`, and its `peak_braking` over a tenth of a second.
    """
    from sim.traffic.measures import INTERVAL, STANDING

    rows = []
    for agent, own in _states(run).groupby("agent"):
        own = own.drop_duplicates("time")
        time, s = own.time.to_numpy(), own.s.to_numpy()
        x, y = (own.plane_x, own.plane_y) if "plane_x" in own else (own.s, own.y)
        step = np.median(np.diff(time)) if len(time) > 1 else INTERVAL
        every = max(math.ceil(INTERVAL / step - 1e-6), 1)
        spans = np.diff(time[::every])
        speeds = np.abs(np.diff((x.to_numpy() + 1j * y.to_numpy())[::every])) / spans
        brakings = -2 * np.diff(speeds) / (spans[1:] + spans[:-1])
        distance, duration = s[-1] - s[0], time[-1] - time[0]
        rows.append(
            {
                "agent": agent,
                "start": time[0],
                "end": time[-1],
                "distance": distance,
                "mean_speed": distance / duration if duration else math.nan,
                "standing_time": spans[speeds < STANDING].sum(),
                "peak_braking": brakings.max(initial=0.0),
            }
        )
    table = run.agents[["agent", "name", "behaviour"]].merge(pd.DataFrame(rows), on="agent")
    table.attrs["units"] = dict(_UNITS)
    return table


def flow(run: "sim.Run", s: float, *, start: float = 0.0, end: float | None = None) -> float:
    """The vehicles an hour whose middles pass a place, between two times of the run.

    On a circuit each lap counts.
    """
    states = _states(run)
    last = float(states.time.max())
    end = last if end is None else end
    if not math.isfinite(s):
        raise ValueError(f"s must be a place along the road, not {s}")
    if not 0 <= start < end <= last + 1e-9:
        raise ValueError(f"start and end must rise from 0 to at most {last:g} s")
    lap, count = _lap(run), 0
    for _, own in states.groupby("agent"):
        places = np.interp([start, end], own.time, own.s) - s
        passed = np.floor(places / lap) if lap else places >= 0
        count += int(passed[1]) - int(passed[0])
    return count * _HOUR / (end - start)


def _states(run: "sim.Run") -> pd.DataFrame:
    states = run.states
    if states.empty:
        raise ValueError('the run has no states; it needs record = "states" or "full"')
    if not {"s", "y"} <= set(states):
        raise ValueError("measures of traffic are for road vehicles, which have the states s and y")
    return states


def _lap(run: "sim.Run") -> float:
    """The length of a circuit, whose table ends exactly where it begins; else 0."""
    road = run.road if "road" in run.tables else pd.DataFrame()
    if len(road) < 3:
        return 0.0
    way = road.iloc[-1] - road.iloc[0]
    return float(way.s) if math.hypot(way.plane_x, way.plane_y) < 1e-6 else 0.0
