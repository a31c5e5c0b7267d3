"""The carriageway's centre line, in the metres that SUMO's vehicles drive.

SUMO moves its vehicles by the lengths that a map declares, and only draws them along the shapes.
Where the two differ, our road has the drawing's directions and the declared lengths.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sim.interop.sumo.carriageway import Carriageway, link_to, way_across
from sim.interop.sumo.survey import Survey
from sim.setup.roads import resampled
from solvers.native import Floats1, Floats2, Ints1
from vehicles.centre_lines import distances_along

_POINT_SPACING = 4.0  # m
_SLACK, _RELATIVE_SLACK = 0.5, 0.001  # m, and of its length, within which a piece stays as drawn
_CLOSING_ROUNDS = 100
_JOG = 0.1  # radians by which a junction turns one way and back, where it is a sidestep
_JOG_SPREAD = 60.0  # m before and after it


class CentreLine(NamedTuple):
    """It has two pieces for each edge: the edge, and then the junction at its end."""

    points: Floats2
    drawn: Floats2  # the same points on SUMO's map
    bounds: Ints1  # the point at which each piece begins, and the last one
    lengths: Floats1  # of the pieces, as declared


def centre_line_of(survey: Survey, carriageway: Carriageway) -> CentreLine:
    pieces, lengths = map(list, zip(*_pieces(survey, carriageway), strict=True))
    for place in range(1, len(pieces), 2):
        if not lengths[place] and len(pieces[place]) > 1:  # its edges meet in the middle
            middle, after = pieces[place][[0, -1]].mean(axis=0)[None], (place + 1) % len(pieces)
            pieces[place - 1] = np.concatenate([pieces[place - 1], middle])
            pieces[place], pieces[after] = middle, np.concatenate([middle, pieces[after]])
    drawn = np.concatenate([*(piece[:-1] for piece in pieces), pieces[-1][-1:]])
    bounds = np.cumsum([0, *(len(piece) - 1 for piece in pieces)])
    points = _without_sidesteps(drawn, bounds, carriageway.is_ring)
    points = _stretched(points, bounds, np.array(lengths), carriageway.is_ring)
    return CentreLine(points, drawn, bounds, np.array(lengths))


def _pieces(survey: Survey, carriageway: Carriageway) -> Iterator[tuple[Floats2, float]]:
    """Yields the drawing of each, midway between our outer lanes, and its declared length."""
    outer = [(*lane, lane[0]) for lane in (carriageway.lanes[0], carriageway.lanes[-1])]
    for place, edge in enumerate(carriageway.edges):
        middle = _midway(*(np.array(survey.lanes[lane[place]].shape) for lane in outer))
        yield middle, survey.edges[edge].length
        if place + 1 == len(carriageway.edges) and not carriageway.is_ring:
            yield middle[-1:], 0.0
            return
        joints = [lane[place : place + 2] for lane in outer]
        internal = (survey.lanes[via] for joint in joints for via in link_to(survey, *joint).via)
        ways = (np.array(way_across(survey, *joint)) for joint in joints)
        yield _midway(*ways), sum(lane.length for lane in internal) / 2


def _midway(right: Floats2, left: Floats2) -> Floats2:
    count = max(math.ceil(distances_along(right)[-1] / _POINT_SPACING), 1)
    return (resampled(right, count) + resampled(left, count)) / 2


def _without_sidesteps(drawn: Floats2, bounds: Ints1, is_ring: bool) -> Floats2:
    """Spreads out each sidestep that the lanes take in a junction. No driver slows for one."""
    chords, points = np.diff(drawn @ [1, 1j]), drawn
    count, along = len(chords), distances_along(drawn)
    for first, last in zip(bounds[1::2], bounds[2::2], strict=True):
        # Without internal lanes, the junction is the chord on either side of its one point.
        first, last = (first, last) if last > first else (first - 1, last + 1)
        if not is_ring and (first < 1 or last >= count):
            continue
        inside, way = np.arange(first, last) % count, chords[np.arange(first - 1, last + 1) % count]
        way = way[np.abs(way) > 1e-6]
        turns = np.angle(way[1:] / way[:-1])
        if np.abs(turns).sum() - abs(turns.sum()) < 2 * _JOG:
            continue
        shares = (np.arange(len(inside)) + 0.5) / len(inside)
        arc = np.abs(chords[inside]) * np.exp(1j * (np.angle(way[0]) + shares * turns.sum()))
        sidestep, chords[inside] = (chords[inside] - arc).sum(), arc
        apart = along[:-1] - along[first]
        apart = (apart + along[-1] / 2) % along[-1] - along[-1] / 2 if is_ring else apart
        weights = np.diff(along) * np.cos(np.clip(apart / _JOG_SPREAD, -1, 1) * np.pi / 2) ** 2
        chords += sidestep * weights / weights.sum()
        points = _joined(drawn[0], chords)
    return points


def _joined(start: Floats1, chords: np.ndarray) -> Floats2:
    points = complex(*start) + np.cumsum([0, *chords])
    return np.column_stack([points.real, points.imag])


def _stretched(drawn: Floats2, bounds: Ints1, lengths: Floats1, is_ring: bool) -> Floats2:
    chords = np.diff(drawn @ [1, 1j])
    misses = np.abs(np.diff(distances_along(drawn)[bounds]) - lengths)
    is_off = misses > _SLACK + _RELATIVE_SLACK * lengths
    if not is_off.any():
        return drawn
    for (first, last), length in itertools.compress(
        zip(itertools.pairwise(bounds), lengths, strict=True), is_off
    ):
        if np.abs(chords[first:last]).sum() < 0.01:  # drawn as a point, it goes straight on
            chords[first:last] = chords[:first][np.abs(chords[:first]) > 0][-1:].sum() or 1.0
        chords[first:last] *= length / np.abs(chords[first:last]).sum()
    sizes = np.abs(chords)
    for _ in range(_CLOSING_ROUNDS * is_ring):  # bend it until its ends meet again
        chords = sizes * np.exp(1j * np.angle(chords - chords.sum() * sizes / sizes.sum()))
    chords -= is_ring * chords.sum() * sizes / sizes.sum()
    return _joined(drawn[0], chords)
