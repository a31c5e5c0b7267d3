"""The rows of a run's snapshots that a replay shows: plans, beliefs and the shield's roles."""

import math

import numpy as np
import pandas as pd

import sim
from studies.figures.scenery import lap_length, scenery_of

_MOST_NEIGHBOURS = 12
_ROLES, _MOST_ROLES = ("follow", "ask", "wall"), 6


def plans_of(run: sim.Run) -> pd.DataFrame | None:
    scenery = scenery_of(run)
    plans = scenery.entries.renumbered(run.plans)
    place = _shared_place(run, plans.columns[3:])
    if place is None or plans.empty:
        return None
    # About twenty points draw any plan.
    nodes = plans.groupby(["agent", "time"]).cumcount()
    last = run.scenario["controller"]["steps"] - 1
    wanted = (nodes % math.ceil((last + 1) / 20) == 0) | (nodes == last)
    rows = plans[["agent", "time"]].assign(
        **{axis: plans[n] for axis, n in zip("xyz", place, strict=False)}
    )
    return rows[wanted & rows["agent"].between(1, scenery.count)]


def views_of(run: sim.Run) -> pd.DataFrame | None:
    """What each agent knew of its nearest neighbours: a belief as its error against the truth."""
    rows = run.beliefs
    place = _shared_place(run, rows.columns[5:])
    if rows.empty:  # A central station holds no beliefs, but its pairs have ages.
        rows, place = run.couplings.dropna(subset="other"), None
        rows = rows[rows["time"].isin(run.plans["time"].unique())]
    if rows.empty:
        return None
    rows = scenery_of(run).entries.renumbered(rows)
    views = rows[["agent", "time", "other", "age"]].astype({"other": int})
    own, other = _positions(run, views)
    if place is not None:
        errors = ["errorX", "errorY", "errorZ"][: len(place)]
        views[errors] = rows[list(place)].to_numpy() - other[:, : len(place)]
        views["sensed"] = rows["sensed"]
        if {"half_length", "half_width"} <= set(rows):
            views[["halfLength", "halfWidth"]] = rows[["half_length", "half_width"]].to_numpy()
    return _nearest(views, np.linalg.norm(own - other, axis=1), _MOST_NEIGHBOURS)


def roles_of(run: sim.Run) -> pd.DataFrame | None:
    """Each shield's pacts with the nearest others. `place` is a wall, `ahead` where to stop."""
    if "roles" not in run.tables or run.roles.empty:
        return None
    rows = scenery_of(run).entries.renumbered(run.roles)
    own, other = _positions(run, rows)
    roles = rows[["agent", "time", "other"]].assign(
        role=rows["role"].map(_ROLES.index).astype(int),
        place=rows["low"].fillna(rows["high"]),
        ahead=(rows["stop"] - own[:, 0]).round(1),
    )
    apart, lap = np.abs(own - other)[:, 0], lap_length(run) or np.inf
    return _nearest(roles, np.minimum(apart % lap, lap - apart % lap), _MOST_ROLES)


def _shared_place(run: sim.Run, shared: pd.Index) -> tuple[str, ...] | None:
    """Which of the values that agents share are their position."""
    if scenery_of(run).on_road:
        return tuple(shared[:2])
    return tuple(n for n in "xyz" if n in shared) if {"x", "y"} <= set(shared) else None


def _positions(run: sim.Run, rows: pd.DataFrame) -> list[np.ndarray]:
    """The true ones of each row's `agent` and `other`."""
    scenery, times = scenery_of(run), rows["time"].to_numpy()
    return [scenery.positions(rows[name].to_numpy() - 1, times) for name in ("agent", "other")]


def _nearest(rows: pd.DataFrame, distances: np.ndarray, most: int) -> pd.DataFrame:
    """So many rows for each agent and time."""
    groups = pd.Series(distances, rows.index).groupby([rows["agent"], rows["time"]])
    return rows[groups.rank(method="first") <= most]
