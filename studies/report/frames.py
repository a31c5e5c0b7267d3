"""The pictures of a video: footprints, plans and the road from above, and the least gap below."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import sim
from studies.figures.labels import missing_glyphs_silenced, short
from studies.figures.scenery import ramp_outlines, road_width, scenery_of
from studies.figures.style import AGENT_COLOURS, BLACK, GREY, VERMILION
from studies.figures.thinning import envelope
from studies.report.snapshots import plans_of

_CORNERS = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]) / 2
_CIRCLE = np.exp(2j * np.pi * np.arange(24) / 24) / 2
_MOST_NAMED = 12
_ROAD_IN_VIEW = 15  # lengths of a car, at least
_SCENE = (0.0, 0.2, 1.0, 0.8)  # left, bottom, width and height, as shares of the picture


class Frames:
    """Places in the plane are complex numbers here."""

    def __init__(
        self, run: sim.Run, times: np.ndarray, follow: int | None, pixels: tuple[int, int]
    ) -> None:
        self._run, self._times, self._scenery = run, times, (scenery := scenery_of(run))
        if follow and not (follow := int(scenery.entries.of_agent[follow - 1]) + 1):
            raise sim.ResultError("follow: that agent never came")
        figure = Figure(figsize=(12.8, 7.2), dpi=pixels[0] / 12.8)
        self._canvas, self._axes = FigureCanvasAgg(figure), figure.add_axes(_SCENE)
        self._axes.set_axis_off()
        colours = [AGENT_COLOURS[i % len(AGENT_COLOURS)] for i in range(scenery.count)]
        self._colours = np.array(colours)
        self._plans = self._plans_by_agent()
        self._lines = LineCollection([], linewidths=1.5, alpha=0.7, zorder=2)
        self._bodies = PolyCollection([], edgecolors=BLACK, linewidths=0.8, zorder=3)
        for collection in (self._lines, self._bodies):
            self._axes.add_collection(collection)
        named = (
            range(scenery.count) if scenery.count <= _MOST_NAMED else [follow - 1] if follow else []
        )
        style = {"ha": "center", "va": "bottom", "fontsize": 13, "clip_on": True, "zorder": 4}
        self._names = {
            i: self._axes.text(0, 0, short(scenery.names[i], 24), color=colours[i], **style)  # type: ignore[arg-type]
            for i in named
        }
        self._caption = figure.text(0.015, 0.975, "", fontsize=17, va="top")
        self._centres, self._half = self._camera(follow)
        self._draw_ground(figure)
        self._cursor = self._draw_gaps(figure)

    def draw(self, number: int) -> bytes:
        """As rows of RGBA."""
        scenery, time = self._scenery, self._times[number]
        x, y, third = scenery.at(self._times[number : number + 1], scenery.plane_pose)[0].T
        places, sizes = x + 1j * y, self._sizes(time)
        shape = _CORNERS if scenery.on_road else _CIRCLE
        outlines = shape.real * sizes[:, :1] + 1j * shape.imag * sizes[:, 1:]
        outlines = places[:, None] + outlines * np.exp(1j * third * scenery.on_road)[:, None]
        present = np.flatnonzero(np.isfinite(places))
        colours, entries = self._colours, scenery.entries
        if entries.has_sumo:
            colours = np.where(entries.are_ours(np.array([time]))[0], colours, GREY)
        self._bodies.set(verts=_points(outlines[present]), facecolor=colours[present])
        planning = [agent for agent in present.tolist() if agent in self._plans]
        self._lines.set_segments([self._plan(agent, time) for agent in planning])
        self._lines.set_color(self._colours[planning].tolist())
        for agent, name in self._names.items():
            name.set_visible(agent in present)
            # A name goes below its body where another body lies just above.
            offsets = (places[present] - places[agent]) / self._half.imag
            crowded = (offsets.imag > 0) & (abs(offsets) < 0.2 + sizes.max() / self._half.imag)
            edge = outlines[agent].imag.min() if crowded.any() else outlines[agent].imag.max()
            side, anchor = (-1, "top") if crowded.any() else (1, "bottom")
            name.set(position=(x[agent], edge + 0.01 * side * self._half.imag), va=anchor)
        low, high = (self._centres[number] + side * self._half for side in (-1, 1))
        self._axes.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag))
        self._write_caption(time)
        with missing_glyphs_silenced():
            self._canvas.draw()
        return bytes(self._canvas.buffer_rgba())

    def _sizes(self, time: float) -> np.ndarray:
        sizes = self._scenery.sizes_at(np.array([time]))[0]
        return np.where(sizes > 0, sizes, 0.04 * self._half.imag)  # A point needs to be seen too.

    def _write_caption(self, time: float) -> None:
        text, colour = f"{time:.2f} s", BLACK
        if gaps := self._scenery.gaps:
            # A contact between two frames must show in one.
            step = self._times[1] - self._times[0] if len(self._times) > 1 else 0.0
            first, last = np.searchsorted(gaps.times, [time - step, time], "right")
            gap = gaps.least[min(first, last - 1) : last].min(initial=np.inf)
            self._cursor.set_xdata([time, time])
            if gap == 0:
                text, colour = f"{text}    contact", VERMILION
            elif np.isfinite(gap):
                text += f"    least gap {gap:.3g} m"
        self._caption.set(text=text, color=colour)

    def _in_plane(self, along: np.ndarray, across: np.ndarray) -> np.ndarray:
        road = self._run.road
        if not len(road):
            return along + 1j * across
        on_it = along.clip(road["s"].iloc[0], road["s"].iloc[-1])
        centre = np.interp(on_it, road["s"], road["plane_x"] + 1j * road["plane_y"])
        direction = np.interp(on_it, road["s"], np.unwrap(road["direction"]))
        return centre + (along - on_it + 1j * across) * np.exp(1j * direction)

    def _plans_by_agent(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """The time of the snapshot and the place, for each node of each plan."""
        if (rows := plans_of(self._run)) is None:
            return {}
        times, places = rows["time"].to_numpy(), self._in_plane(*rows[["x", "y"]].to_numpy().T)
        own = rows.groupby("agent").indices.items()
        return {int(np.asarray(agent)) - 1: (times[at], places[at]) for agent, at in own}

    def _plan(self, agent: int, time: float) -> np.ndarray:
        times, places = self._plans[agent]
        last = np.searchsorted(times, time + 1e-9)
        is_current = last and time - times[last - 1] < self._run.scenario["controller"]["horizon"]
        return _points(places[np.searchsorted(times, times[last - 1]) : last if is_current else 0])

    def _camera(self, follow: int | None) -> tuple[np.ndarray, complex]:
        """The middle of each picture and half its size, which stays the same throughout."""
        scenery, aspect = self._scenery, 12.8 / 7.2 / _SCENE[3]
        coarse = np.linspace(self._times[0], self._times[-1], 200)
        places = scenery.at(coarse, scenery.plane_pose[:2])
        places = places[:, follow - 1 : follow] if follow else places
        is_seen = np.isfinite(places).any(axis=(1, 2))
        if not is_seen.any():
            raise sim.ResultError("nobody to be shown is present between start and end")
        low, high = np.nanmin(places[is_seen], axis=1), np.nanmax(places[is_seen], axis=1)
        size = float(scenery.sizes.max())
        if not (scenery.on_road or follow):  # A plane is seen whole.
            low, high = low.min(axis=0) + 0 * low, high.max(axis=0) + 0 * high
        least = _ROAD_IN_VIEW * size if scenery.on_road or follow else 0.0
        spread = (high - low).max(axis=0) + 2 * size
        width = max(1.15 * spread[0], 1.25 * spread[1] * aspect, least) or 10.0
        centres = np.interp(self._times, coarse[is_seen], (low + high) / 2 @ [1, 1j])
        return centres, complex(width, width / aspect) / 2

    def _draw_ground(self, figure: Figure) -> None:
        """Marks that stand still, so that the motion shows, and a bar of their distance."""
        spacing = 10.0 ** np.floor(np.log10(self._half.real / 2))
        unit, share = self._scenery.units[self._scenery.pose[0]], spacing / 2 / self._half.real
        figure.add_artist(
            LineCollection(
                [[(0.98 - share, 0.93), (0.98, 0.93)]], colors=BLACK, transform=figure.transFigure
            )
        )
        figure.text(0.98, 0.94, short(f"{spacing:g} {unit}"), ha="right", fontsize=13)
        if not self._scenery.on_road:
            return
        driven, margin = self._run.states[self._scenery.pose[0]], 2 * self._half.real
        first, last = driven.min() - margin, driven.max() + margin
        stations = np.linspace(first, last, 3000)
        marks = np.arange(first // spacing, last // spacing)[:20_000] * spacing
        width = road_width(self._run) or 0.0
        half = width / 2 or 0.3 * self._half.imag
        ends = np.column_stack([self._in_plane(marks, 0 * marks + y) for y in (-half, half)])
        self._axes.add_collection(
            LineCollection(list(_points(ends)), colors="#DDDDDD", linewidths=1)
        )
        for outline in ramp_outlines(self._run):
            corners = _points(self._in_plane(*outline.T))
            self._axes.add_collection(PolyCollection([corners], facecolors="#EEEEEE", zorder=0))
        for y in (-half, half) if width else (0.0,):
            edge = self._in_plane(stations, 0 * stations + y)
            self._axes.plot(edge.real, edge.imag, color=GREY, linewidth=1.5 if width else 0.6)

    def _draw_gaps(self, figure: Figure) -> Line2D:
        axes, gaps = figure.add_axes((0.08, 0.085, 0.9, 0.11)), self._scenery.gaps
        axes.set_visible(gaps is not None and len(self._times) > 1)
        if gaps and axes.get_visible():
            least = np.where(np.isfinite(gaps.least), gaps.least, np.nan)
            kept = envelope(gaps.least, 1000)
            axes.plot(gaps.times[kept], least[kept], color=BLACK, linewidth=1.2)
            top = min(np.nanmax(least), max(5 * np.nanmin(least), self._scenery.sizes.max()))
            axes.set(xlim=self._times[[0, -1]], ylim=(0, 1.05 * top or 1.0))
            axes.set(xlabel="time (s)", ylabel="least gap (m)")
            axes.spines[["top", "right"]].set_visible(False)
        return axes.axvline(0, color=VERMILION)


def _points(places: np.ndarray) -> np.ndarray:
    return np.stack([places.real, places.imag], axis=-1)
