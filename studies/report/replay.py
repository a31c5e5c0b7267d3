"""What the replay is given of each run, thinned until the page is small."""

import json
import math
from collections.abc import Mapping
from string import Template
from typing import Any

import numpy as np
import pandas as pd

import sim
from sim.scenario.schemes import SCHEMES
from studies.figures.obstacles import forbidden_region
from studies.figures.scenery import lap_length, ramp_outlines, road_width, scenery_of
from studies.figures.style import AGENT_COLOURS
from studies.figures.thinning import lowest_of_each
from studies.report.keep_out import keep_out
from studies.report.packing import pack
from studies.report.page import Page, asset
from studies.report.snapshots import plans_of, roles_of, views_of

BUDGET = 3_000_000
"""Bytes of the page for all replays together."""

_MILLI, _FINE = 1e3, 1e4  # counts per unit: millimetres, and tenths of a milliradian
_TIMES = 1e6
_AROUND_CLOSEST = 10  # frames on either side that are never thinned
_FEWEST_FRAMES = 30
_MOST_FRAMES = 20_000
_MOST_EVENTS = 2000
_MOST_ENTRIES = 500
_ENDLESS = 1e12  # JSON has no infinity.
_SCRIPTS = ("unpack.js", "recording.js", "camera.js", "scene.js", "strips.js", "player.js")


def can_replay(run: sim.Run) -> bool:
    scenery = scenery_of(run)
    return bool(scenery.pose) and len(scenery.times) > 0


def add_replay(page: Page, runs: Mapping[str, sim.Run]) -> None:
    recordings = [recording(label, run, BUDGET // len(runs)) for label, run in runs.items()]
    data = _as_json({"runs": recordings, "palette": AGENT_COLOURS})
    markup = Template(asset("replay.html")).substitute(data=data)
    page.widget(markup, [asset("replay.css")], map(asset, _SCRIPTS))


def recording(label: str, run: sim.Run, budget: int) -> dict[str, Any]:
    """Half the budget is for the poses, and a quarter each for plans, beliefs and roles."""
    scenery, traits = scenery_of(run), SCHEMES[run.scenario["controller"]["scheme"]]
    gaps = scenery.gaps
    closest = float(gaps.times[gaps.closest]) if gaps else 0.0
    region = forbidden_region(scenery)
    outlines = region.to_polygons() if region else []
    sizes, count, events = scenery.sizes, scenery.count, scenery.entries.events(run.events)
    views = views_of(run) if traits.uses_network else None
    return {
        "label": label,
        "seesTruth": not traits.uses_network,
        "onRoad": scenery.on_road,
        "hasHeight": not scenery.on_road and "z" in scenery.variables,
        "range": min(run.scenario["network"]["range"], _ENDLESS),
        "unit": scenery.units.get(scenery.pose[0], ""),
        "names": scenery.names,
        "length": sizes[:, 0].tolist(),
        "width": sizes[:, 1].tolist(),
        "resized": [
            {
                "agent": agent,
                **dict(zip(("time", "length", "width"), map(list, tracks), strict=True)),
            }
            for agent, tracks in scenery.changing_sizes.items()
        ],
        "behaviour": scenery.agents["behaviour"].tolist(),
        "ours": _hand_overs(run),
        "keepOut": keep_out(run),
        "forbidden": [np.round(np.asarray(part), 4).tolist() for part in outlines],
        "road": _road(run),
        "frames": _frames(run, budget // 2),
        "closest": {"time": closest, "pair": gaps.pairs[gaps.closest].tolist()} if gaps else None,
        "plans": _snapshots(run, plans_of(run), closest, budget // 4),
        "views": _snapshots(run, views, closest, budget // 4),
        "roles": _snapshots(run, roles_of(run), closest, budget // 4),
        "events": _events(events[events["agent"].between(1, count)]),
    }


def _hand_overs(run: sim.Run) -> list[list[list[float]]] | None:
    """Under SUMO, from when until when each vehicle was ours."""
    entries = scenery_of(run).entries
    spans = (entries.ours.get(entry, ()) for entry in range(len(entries.table)))
    return [np.minimum(own, _ENDLESS).tolist() for own in spans] if entries.has_sumo else None


def _frames(run: sim.Run, budget: int) -> dict[str, Any]:
    """Of each stretch, the instant of least gap; the first contacts, entries and exits."""
    scenery, gaps = scenery_of(run), scenery_of(run).gaps
    times, least = (gaps.times, gaps.least) if gaps else (scenery.times, 0 * scenery.times)
    contacts = run.events.loc[run.events["event"] == "contact", "time"].to_numpy()
    moments = np.append(contacts[:_FEWEST_FRAMES], scenery.entries_and_exits[:_MOST_ENTRIES])
    kept = np.searchsorted(times, moments - 1e-10)
    if gaps:
        kept = np.append(kept, gaps.closest + np.arange(-_AROUND_CLOSEST, _AROUND_CLOSEST + 1))
    kept = kept.clip(0, len(times) - 1)
    parts = min(_MOST_FRAMES, budget // scenery.count)
    columns = (*scenery.pose, "speed", "heading")
    has_heading = "heading" in scenery.variables and not scenery.on_road
    while True:
        shown = np.union1d(lowest_of_each(least, max(parts, _FEWEST_FRAMES)), kept)
        x, y, third, speed, heading = scenery.at(times[shown], columns).T
        # Rounding must not turn a near miss into a contact.
        gap = np.where(least[shown] > 0, np.maximum(least[shown], 1 / _MILLI), 0)
        frames = {
            "recorded": len(times),
            "time": pack(times[shown], _TIMES),
            "x": pack(x, _MILLI),
            "y": pack(y, _MILLI),
            "third": pack(third, _FINE if scenery.on_road else _MILLI),
            "speed": pack(speed, 100) if "speed" in scenery.variables else None,
            "heading": pack(heading, _FINE) if has_heading else None,
            "gap": pack(gap, _MILLI) if gaps else None,
            "pair": pack(gaps.pairs[shown].T) if gaps else None,
        }
        if _size(frames) <= budget or parts <= _FEWEST_FRAMES:
            return frames
        parts = min(parts, len(shown)) // 2


def _snapshots(
    run: sim.Run, rows: pd.DataFrame | None, closest: float, budget: int
) -> dict[str, Any] | None:
    """Rows by agent and time, from evenly spaced snapshots and those at the closest approach."""
    if rows is None:
        return None
    interval = max(run.scenario["snapshot_interval"], float(run.agents["sample_time"].min()))
    rows = rows.sort_values(["agent", "time"], kind="stable")
    numbers = np.floor(rows["time"].to_numpy() / interval + 1e-6).astype(int)
    is_closest = np.isin(int(closest / interval + 1e-6) - numbers, (0, 1))
    stride = math.ceil(len(rows) / budget * 2)
    while True:
        shown = rows[(numbers % stride == 0) | is_closest]
        if stride > numbers.max() and len(shown) > budget:
            return None
        columns: dict[str, Any] = {"interval": stride * interval}
        for name, values in shown.items():
            per_unit = {"agent": 1, "other": 1, "time": _TIMES}.get(str(name), _MILLI)
            columns[str(name)] = pack(values - (name in ("agent", "other")), per_unit)
        if _size(columns) <= budget:
            return columns
        if stride > numbers.max():
            return None
        stride *= 2


def _road(run: sim.Run) -> dict[str, Any]:
    road = {"lanes": run.scenario["road"].get("lanes"), "width": road_width(run)}
    if ramps := ramp_outlines(run):
        road["ramps"] = [outline.round(2).tolist() for outline in ramps]
    if len(run.road):
        if lap := lap_length(run):
            road["lap"] = lap
        stations = run.road.iloc[lowest_of_each(np.zeros(len(run.road)), 50_000)]
        road |= {name: pack(stations[name], _FINE) for name in ("s", "plane_x", "plane_y")}
        road["direction"] = pack(np.unwrap(stations["direction"]), 1e6)
    return road


def thinned_events(events: pd.DataFrame, most: int) -> pd.DataFrame:
    """If there are too many, the rare kinds stay and the common ones are cut short."""
    turn = events.groupby("event", observed=True).cumcount()
    return events.loc[turn.sort_values(kind="stable").index[:most]].sort_index()


def _events(events: pd.DataFrame) -> dict[str, Any]:
    shown = thinned_events(events, _MOST_EVENTS)
    return {
        "time": shown["time"].tolist(),
        "kind": shown["event"].tolist(),
        "agent": (shown["agent"] - 1).tolist(),
        "other": (shown["other"].fillna(0) - 1).tolist(),
    }


def _size(data: object) -> int:
    return len(json.dumps(data))


def _as_json(data: object) -> str:
    """With no "<" in it, no name can end the script element that holds it."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
