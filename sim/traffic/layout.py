"""What a road is like over a stretch: how sharply it bends, and where its edges are."""

import math

import numpy as np

from sim.scenario.road import RoadSettings
from solvers.native import Floats1, Floats2, Struct, compiled
from vehicles.road import Road

FROM, RIGHT_EDGE, LEFT_EDGE = range(3)
_MOST_CELLS = 1 << 15


class Layout(Struct):
    """Its tables cover a circuit three times, so that a stretch may run across the line."""

    half_road: float
    lap: float
    sections: Floats2  # FROM where each pair of edges holds; one row if no lane begins or ends
    sharpest: float  # the largest curvature
    start: float
    cell: float
    bends: Floats2  # rows 2k and 2k + 1: the most to the left and right, in 2ᵏ cells from each


def make_layout(settings: RoadSettings, road: Road) -> Layout:
    sections = np.array(settings.sections())
    if road.lap and len(sections) > 1:
        sections = sections[np.searchsorted(sections[:, FROM], 0.0, "right") - 1 :]
        sections = sections[sections[:, FROM] < road.lap]
        sections[0, FROM] = 0.0
        sections = np.concatenate([sections + np.array([n * road.lap, 0, 0]) for n in range(3)])
    curvature = road.curvature[2:]
    sharpest = float(np.abs(curvature).max())
    joined, bends = _bends(curvature, road.lap > 0) if sharpest else (1, np.zeros((2, 1)))
    return Layout(
        half_road=settings.half_width,
        lap=road.lap,
        sections=np.ascontiguousarray(sections),
        sharpest=sharpest,
        start=road.start,
        cell=joined * road.spacing,
        bends=bends,
    )


def _bends(curvature: Floats1, is_closed: bool) -> tuple[int, Floats2]:
    """How many stations a cell joins, and `Layout.bends`."""
    sides = np.stack([curvature, -curvature]).clip(min=0.0)
    sides = np.maximum(sides[:, :-1], sides[:, 1:])
    sides = np.tile(sides, 3) if is_closed else np.pad(sides, ((0, 0), (0, 1)))
    joined = math.ceil(sides.shape[1] / _MOST_CELLS)
    levels = [np.maximum.reduceat(sides, np.arange(0, sides.shape[1], joined), axis=1)]
    while (span := 1 << len(levels) - 1) < levels[0].shape[1]:
        levels.append(np.maximum(levels[-1], np.pad(levels[-1][:, span:], ((0, 0), (0, span)))))
    return joined, np.ascontiguousarray(np.concatenate(levels))


@compiled
def _whole_laps(layout: Layout, s: float) -> float:
    return layout.lap * np.floor(s / layout.lap) if layout.lap > 0.0 else 0.0


@compiled
def bends_over(layout: Layout, start: float, end: float) -> tuple[float, float]:
    """The largest curvature to the left and to the right between two places."""
    if layout.sharpest == 0.0:
        return 0.0, 0.0
    bends, origin = layout.bends, layout.start + _whole_laps(layout, start - layout.start)
    first, last, most = (start - origin) / layout.cell, (end - origin) / layout.cell, bends.shape[1]
    if not 0.0 <= last >= first:
        return 0.0, 0.0
    low, high, level = int(min(max(first, 0.0), most - 1.0)), int(min(last, most - 1.0)), 0
    while 2 << level <= high - low + 1:
        level += 1
    high += 1 - (1 << level)
    left = max(bends[2 * level, low], bends[2 * level, high])
    return left, max(bends[2 * level + 1, low], bends[2 * level + 1, high])


@compiled
def stretch_over(layout: Layout, start: float, end: float) -> float:
    """The most by which 1 − κy differs from 1 on the road between two places."""
    left, right = bends_over(layout, start, end)
    return max(left, right) * layout.half_road if left + right > 0.0 else 0.0


@compiled
def edges_over(layout: Layout, start: float, end: float) -> tuple[float, float]:
    """The right and the left edge of the part of the road that is there all the way."""
    sections, laps = layout.sections, _whole_laps(layout, start)
    low, high = -layout.half_road, layout.half_road
    for row in range(sections.shape[0]):
        is_last = row + 1 == sections.shape[0]
        if sections[row, FROM] <= end - laps and (
            is_last or sections[row + 1, FROM] > start - laps
        ):
            low, high = max(low, sections[row, RIGHT_EDGE]), min(high, sections[row, LEFT_EDGE])
    return low, high


@compiled
def lane_end(layout: Layout, s: float, low: float, high: float) -> float:
    """The first place after `s` at which an edge steps in and cuts into `low` to `high`."""
    sections, laps = layout.sections, _whole_laps(layout, s)
    for row in range(1, sections.shape[0]):
        here, before = sections[row], sections[row - 1]
        is_cut = here[RIGHT_EDGE] > max(low, before[RIGHT_EDGE])
        is_cut |= here[LEFT_EDGE] < min(high, before[LEFT_EDGE])
        if is_cut and here[FROM] + laps > s:
            return here[FROM] + laps
    return math.inf


@compiled
def bulge(layout: Layout, length: float, bend: float) -> float:
    """How far the ends of a straight body stand out on the outside of a bend."""
    return bend * length * length / (8 * (1.0 - bend * layout.half_road)) if bend > 0.0 else 0.0
