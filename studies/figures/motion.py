"""Figures of what the agents did."""

from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Rectangle

import sim
from sim.errors import suggestion
from studies.figures.labels import short, with_unit
from studies.figures.obstacles import forbidden_region
from studies.figures.overlay import Runs, labelled, line_style
from studies.figures.scenery import Scenery, road_width, scenery_of
from studies.figures.style import (
    AGENT_COLOURS,
    DASHES,
    GREY,
    NothingToDraw,
    add_legend,
    colour,
    new_figure,
)
from studies.figures.thinning import envelope

_PARTS = 500
_POINTS_PER_FIGURE = 200_000
_MOST_PANELS = 5
_MOST_LIMITS = 12
_NEAR, _NEAR_ON_ROAD = 2.0, 0.25  # heights of the curves, within which a limit is drawn


def lateral_position(runs: Runs) -> Figure:
    """Each car's distance from the road's centre line."""
    if not any(scenery_of(run).on_road for run in labelled(runs).values()):
        raise NothingToDraw("a lateral position needs a road; use `variable` for other models")
    return variable(runs, "y", "lateral position")


def speed(runs: Runs) -> Figure:
    return variable(runs, "speed")


def variable(runs: Runs, column: str, name: str | None = None) -> Figure:
    """Any state or input against time, with its limits if they are near.

    Several runs of a few agents get a panel for each agent.
    """
    everything = _recorded(runs)
    sceneries = {label: s for label, s in everything.items() if column in s.variables}
    if not sceneries:
        advice = suggestion(column, next(iter(everything.values())).variables)
        raise NothingToDraw(f"there is no state or input {column!r}; {advice}")
    count = max(scenery.count for scenery in sceneries.values())
    places = {label: place for place, label in enumerate(labelled(runs))}
    panels = count if len(places) > 1 and count <= _MOST_PANELS else 1
    size = (6.4, max(3.2, 1.0 + 1.15 * panels))
    figure, grid = new_figure(panels, size=size, sharex=True, squeeze=False)
    parts = int(np.clip(_POINTS_PER_FIGURE // (2 * count * len(sceneries)), 10, _PARTS))
    for label, scenery in sceneries.items():
        styles = _agent_styles(scenery)
        for agent in range(scenery.count):
            axes = grid[agent % panels, 0]
            times, values = scenery.track("time", agent), scenery.track(column, agent)
            if np.isnan(values).all():  # its model has no such variable
                continue
            shown = envelope(values, parts)
            style = line_style(places[label], label) if len(places) > 1 else styles[agent]
            axes.plot(*_broken(scenery, agent, times[shown], times[shown], values[shown]), **style)
    for panel, axes in enumerate(grid.flat):
        _draw_limits(axes, sceneries.values(), column, panel if panels > 1 else None)
    for agent, axes in enumerate(grid.flat if panels > 1 else ()):
        names = dict.fromkeys(s.names[agent] for s in sceneries.values() if agent < s.count)
        axes.set_title(short(" / ".join(names), 70), loc="left", fontsize="small", pad=2)
    quantity = with_unit(name or column, next(iter(sceneries.values())).units[column])
    if panels > 1:
        figure.supylabel(quantity, fontsize="medium")
    else:
        grid[0, 0].set_ylabel(quantity)
    for axes in grid.flat:
        axes.ticklabel_format(axis="y", useOffset=False)
    grid[-1, 0].set_xlabel("time (s)")
    add_legend(figure, columns=5)
    return figure


def _broken(scenery: Scenery, agent: int, times: np.ndarray, *lines: np.ndarray) -> np.ndarray:
    """The lines, with a break wherever the agent was away between two stays."""
    returns = [back for _, back in scenery.entries.absences.get(agent, ())]
    return np.insert(np.array(lines), np.searchsorted(times, returns), np.nan, axis=1)


def _draw_limits(
    axes: Axes, sceneries: Collection[Scenery], column: str, agent: int | None
) -> None:
    lines: dict[tuple[tuple[float, ...], ...], None] = {}
    for scenery in (scenery for scenery in sceneries if scenery.limits is not None):
        assert scenery.limits is not None
        rows = scenery.limits[scenery.limits["variable"] == column]
        rows = rows if agent is None else rows[rows["agent"] == agent + 1]
        # Two limits on one variable follow each other, and each begins at the agent's entry.
        begins = rows["time"] == rows.groupby("agent")["time"].transform("min")
        for _, own in rows.groupby(begins.cumsum()):
            known = scenery.track("time", int(own["agent"].iloc[0]) - 1)
            for side in ("low", "high") if len(known) else ():
                times = (*own["time"], max(known[-1], own["time"].iloc[-1]))
                lines[times, (*own[side], own[side].iloc[-1])] = None
    low, high = axes.dataLim.intervaly
    room = (_NEAR_ON_ROAD if any(s.on_road for s in sceneries) else _NEAR) * (
        (high - low) or abs(high) or 1.0
    )
    near = [line for line in lines if low - room <= min(line[1]) and max(line[1]) <= high + room]
    for times, values in near if len(near) <= _MOST_LIMITS else ():
        axes.plot(times, values, color=GREY, linestyle="--", linewidth=1, zorder=1, label="limit")


def paths(runs: Runs) -> Figure:
    """The paths from above, each with a dot at its start. A straight road is squeezed to fit."""
    sceneries = {label: s for label, s in _recorded(runs).items() if s.pose}
    if not sceneries:
        raise NothingToDraw("this model has no position")
    first, places = next(iter(sceneries.values())), list(labelled(runs))
    figure, axes = new_figure(size=(6.4, 3.2))
    for label, scenery in sceneries.items():
        if scenery.plane_pose != first.plane_pose:
            continue
        styles, parts = _agent_styles(scenery), max(10, min(_PARTS, 50_000 // scenery.count))
        points = scenery.at(scenery.times, scenery.plane_pose[:2])
        for agent, track in enumerate(points.transpose(1, 2, 0)):
            (x, y), times = track[:, np.isfinite(track[0])], scenery.times[np.isfinite(track[0])]
            shown = np.union1d(envelope(x, parts), envelope(y, parts))
            style = line_style(places.index(label), label) if len(places) > 1 else styles[agent]
            line = _broken(scenery, agent, times[shown], x[shown], y[shown])
            axes.plot(*line, marker="o", markevery=[0], markersize=4, **style)
    if region := forbidden_region(first):
        patch = PathPatch(region, facecolor="#D5D9DE", edgecolor=GREY, label="forbidden", zorder=1)
        axes.add_artist(patch)  # unlike add_patch, this leaves the view as the paths set it
    if first.on_road:
        _draw_road(axes, labelled(runs)[next(iter(sceneries))], first)
    names = first.plane_pose[:2]
    if first.on_road and first.plane_pose == first.pose:
        axes.set(xlabel="distance along the road (m)", ylabel="lateral position (m)")
    else:
        labels = (with_unit(n.removeprefix("plane_"), first.units.get(n, "")) for n in names)
        axes.set(**dict(zip(("xlabel", "ylabel"), labels, strict=True)))
        axes.set_aspect("equal", adjustable="datalim")
    add_legend(figure, columns=5)
    return figure


def _draw_road(axes: Axes, run: sim.Run, scenery: Scenery) -> None:
    """Its edges, and the footprints of what is parked on it. Neither changes the view."""
    road = run.road
    if width := road_width(run):
        for offset in (-width / 2, width / 2):
            if len(road):
                x = road["plane_x"] - offset * np.sin(road["direction"])
                y = road["plane_y"] + offset * np.cos(road["direction"])
            else:
                x, y = axes.get_xlim(), (offset, offset)
            axes.add_artist(Line2D(x, y, color=GREY, linewidth=0.8, zorder=1))
    for agent in np.flatnonzero(scenery.agents["behaviour"] == "parked").tolist():
        if len(scenery.track("time", agent)):
            x, y, angle = (scenery.track(name, agent)[0] for name in scenery.plane_pose)
            length, width = scenery.sizes[agent]
            corner, turn = (x - length / 2, y - width / 2), float(np.degrees(angle))
            style: dict[str, Any] = {"facecolor": "#D5D9DE", "edgecolor": GREY, "zorder": 1}
            axes.add_artist(
                Rectangle(corner, length, width, angle=turn, rotation_point="center", **style)
            )


def gap(runs: Runs) -> Figure:
    """The least gap between two true footprints, with the closest approach marked."""
    sceneries, places = _recorded(runs), list(labelled(runs))
    found = {label: s.gaps for label, s in sceneries.items() if s.gaps is not None}
    if not found:
        raise NothingToDraw("a gap needs two agents with a shape")
    figure, axes = new_figure(size=(6.4, 3.2))
    for label, gaps in found.items():
        shown, style = envelope(gaps.least, _PARTS), line_style(places.index(label), label)
        time, least = gaps.times[gaps.closest], gaps.least[gaps.closest]
        who = [style["label"]]
        if len(places) == 1:
            who = [short(sceneries[label].names[agent], 24) for agent in gaps.pairs[gaps.closest]]
        what = f"{least:.3g} m" if least else "first contact"
        style["label"] = f"{' and '.join(who)}: {what} at {round(time, 3):g} s"
        axes.plot(gaps.times[shown], gaps.least[shown], **style)
        axes.plot(time, least, "o", color=style["color"], markersize=5, clip_on=False)
    finite = (gaps.least[np.isfinite(gaps.least)] for gaps in found.values())
    _stretch_small_values(axes, max(least.max() for least in finite))
    axes.set(xlabel="time (s)", ylabel="least gap (m)")
    add_legend(figure, columns=2)
    return figure


def _stretch_small_values(axes: Axes, largest: float) -> None:
    """Linear up to 1 and logarithmic above, so that both 0.2 m and 200 m can be read."""
    if largest > 5:
        axes.set_yscale("symlog", linthresh=1, linscale=1)
        steps = (1, 3) if largest < 1e3 else (1,)
        ticks = [0, 0.5, *(step * 10**power for power in range(13) for step in steps)]
        ticks = [tick for tick in ticks if tick <= largest]
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_ylim(0, 1.15 * largest if 0 < largest < np.inf else 1)


def _recorded(runs: Runs) -> dict[str, Scenery]:
    sceneries = {label: scenery_of(run) for label, run in labelled(runs).items()}
    recorded = {label: scenery for label, scenery in sceneries.items() if len(scenery.times)}
    if not recorded:
        raise NothingToDraw('no states were recorded; run with record = "states" or "full"')
    return recorded


def _agent_styles(scenery: Scenery) -> list[dict]:
    """A colour each while the colours last. In a crowd, only the closest two stand out."""
    names, colours = [short(name, 24) for name in scenery.names], len(AGENT_COLOURS)
    if scenery.count <= 3 * colours:
        return [
            {"color": colour(i % colours), "ls": DASHES[i // colours], "lw": 1.3, "label": name}
            for i, name in enumerate(names)
        ]
    label = "other agents" if scenery.gaps else f"{scenery.count:,} agents"
    faint = {"color": GREY, "linewidth": 0.5, "alpha": 0.6, "label": label}
    styles: list[dict] = [faint] * scenery.count
    if scenery.entries.has_sumo:
        ours = faint | {"color": colour(2), "label": "ours, for a time"}
        theirs = faint | {"label": "SUMO's"}
        styles = [ours if i in scenery.entries.ours else theirs for i in range(scenery.count)]
    for place, agent in enumerate(scenery.gaps.pairs[scenery.gaps.closest] if scenery.gaps else ()):
        styles[agent] = {"color": colour(place), "label": f"{names[agent]} (closest pair)"}
        styles[agent]["zorder"] = 3
    return styles
