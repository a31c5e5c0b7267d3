"""The one road that stands for a map: its main carriageway, with ramps as offsets from it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sim.errors import ScenarioError
from sim.interop.commonroad.reading import Lane, Trajectory
from sim.scenario.road import MAX_ROAD_LENGTH
from sim.setup.roads import MOST_HEADING, resampled
from solvers.native import Floats1, Floats2
from vehicles.centre_lines import distances_along, from_plane, road_from_points
from vehicles.footprints import half_extents
from vehicles.road import Road, to_plane

Lanes = Mapping[int, Lane]
Chain = tuple[int, ...]

_NEAR = 30.0  # metres from a lane within which a vehicle speaks for it
_SMOOTHING = 30.0  # surveyed lanes wobble
_POINT_SPACING = 2.0
_SHOULDER = 0.3  # beside a vehicle that starts at the very edge


def lay_road(lanes: Lanes, tracks: Sequence[Trajectory]) -> tuple[list[list[float]], float]:
    """A centre line and a width that cover the carriageway and every lane that is started in."""
    chain = _main_chain(lanes, tracks)
    line = road_from_points(_joined(lanes, chain), _SMOOTHING)
    weights = [distances_along(lanes[number].centre)[-1] for number in chain]
    rows = [_abreast(lanes, number) for number in chain]
    edges = [
        [_offset(line, lanes[row[0]].left_edge), _offset(line, lanes[row[-1]].right_edge)]
        for row in rows
    ]
    covered = np.quantile(edges, 0.5, axis=0, weights=weights, method="inverted_cdf").tolist()
    if any(_needs_room(line, track, min(covered), max(covered)) for track in tracks):
        covered += _opposite_edges(lanes, line, rows, weights)
    for track in (track for track in tracks if not track.is_static):
        _, y, direction = from_plane(line, track.rows[:1, 1:3])[0]
        reach = half_extents(track.length, track.width, track.rows[0, 3] - direction)[1]
        for middle in (y, lane_offset(lanes, line, track)):
            covered += [middle - reach - _SHOULDER, middle + reach + _SHOULDER]
    length = line.curvature[1] * (len(line.stations) - 1)
    stations = np.linspace(0.0, length, math.ceil(length / _POINT_SPACING) + 1)
    middle = (min(covered) + max(covered)) / 2
    points = [to_plane(line, s, middle, 0.0)[:2] for s in stations]
    return np.round(points, 5).tolist(), round(max(covered) - min(covered), 2)


def _needs_room(line: Road, track: Trajectory, right: float, left: float) -> bool:
    """Whether it stands in the way, or is recorded to leave the lanes that run its way."""
    y = from_plane(line, track.rows[:, 1:3])[:, 1]
    if track.is_static or (len(y) > 1 and np.ptp(track.rows[:, 1:3], axis=0).max() < 1):
        return right - track.width / 2 < y[0] < left + track.width / 2
    return bool(right < y[0] < left and not right < y.min() <= y.max() < left)


def _opposite_edges(
    lanes: Lanes, line: Road, rows: list[list[int]], weights: list[float]
) -> list[float]:
    """Of the next lane of the other direction, if most of the road has one. Nobody comes in it."""
    beside = [
        [n for end in (row[0], row[-1]) for n in lanes[end].opposite if n in lanes] for row in rows
    ]
    if np.average([bool(numbers) for numbers in beside], weights=weights) <= 0.5:
        return []
    edges = [
        sorted(_offset(line, edge) for edge in (lanes[own[0]].left_edge, lanes[own[0]].right_edge))
        for own in beside
        if own
    ]
    return np.median(edges, axis=0).tolist()


def lane_offset(lanes: Lanes, road: Road, track: Trajectory) -> float:
    """y of the middle of the lane where a track begins; off every lane, the track's own y."""
    place, candidates = track.rows[0, 1:3], []
    for lane in lanes.values():
        point, direction = _nearest(lane.centre, place)
        half_width = np.hypot(*(lane.left_edge - lane.right_edge).T).max() / 2
        distance = math.dist(point, place)
        if distance <= half_width + _SHOULDER and _is_aligned(direction, track):
            candidates.append((distance, point))
    point = min(candidates, key=lambda entry: entry[0])[1] if candidates else place
    return float(from_plane(road, point[None])[0, 1])


def _main_chain(lanes: Lanes, tracks: Sequence[Trajectory]) -> Chain:
    """Of the lanes that most vehicles follow, those with most road abreast; the straightest."""
    lengths = {number: distances_along(lane.centre)[-1] for number, lane in lanes.items()}
    if sum(lengths.values()) > 10 * MAX_ROAD_LENGTH or max(lengths.values(), default=0) > 1e5:
        raise ScenarioError("the map is larger than the limit; its coordinates must be in metres")
    lanes = {number: lane for number, lane in lanes.items() if lengths[number] > 0}
    if not lanes:
        raise ScenarioError("there are no lanelets, so there is no road")
    chains: list[Chain] = []
    for number in sorted(lanes, key=lambda number: -lengths[number]):
        if not any(number in chain for chain in chains):
            chains.append(_extended(lanes, number))
    lines = {chain: _joined(lanes, chain) for chain in chains}
    votes = {chain: sum(_follows(track, lines[chain]) for track in tracks) for chain in chains}
    chains = [chain for chain in chains if votes[chain] == max(votes.values())]
    area = {c: sum(lengths[number] * len(_abreast(lanes, number)) for number in c) for c in chains}
    chains = [chain for chain in chains if area[chain] >= 0.9 * max(area.values())]
    return min(chains, key=lambda chain: np.abs(np.diff(_directions(lines[chain]))).sum())


def _extended(lanes: Lanes, number: int) -> Chain:
    """The lane through a lanelet, taking the straightest way at each fork."""
    chain = [number]
    for side in ("after", "before"):
        while options := [n for n in getattr(lanes[chain[-1]], side) if n in lanes.keys() - chain]:
            here = _directions(lanes[chain[-1]].centre)[-1 if side == "after" else 0]
            chain.append(
                max(options, key=lambda n: np.cos(_directions(lanes[n].centre) - here).min())
            )
        chain.reverse()
    return tuple(chain)


def _abreast(lanes: Lanes, number: int) -> list[int]:
    """The lanelets beside one that run its way, from left to right."""
    row = [number]
    for side in ("left", "right"):
        while (beside := getattr(lanes[row[-1]], side)) in lanes and beside not in row:
            row.append(beside)
        row = row[::-1] if side == "left" else row
    return row


def _joined(lanes: Lanes, chain: Chain) -> Floats2:
    """A lanelet is straight between its points, however far apart they are."""
    points = np.concatenate([lanes[number].centre for number in chain])
    return resampled(points, math.ceil(distances_along(points)[-1] / _POINT_SPACING))


def _directions(points: Floats2) -> Floats1:
    chords = np.diff(points, axis=0)
    chords = chords[chords.any(axis=1)]
    return np.unwrap(np.arctan2(chords[:, 1], chords[:, 0]))


def _nearest(points: Floats2, place: Floats1) -> tuple[Floats1, float]:
    """The nearest point of a polyline, and its direction there."""
    starts, chords = points[:-1], np.diff(points, axis=0)
    squares = (chords**2).sum(axis=1)
    shares = (((place - starts) * chords).sum(axis=1) / squares.clip(1e-12)).clip(0, 1)
    feet = starts + shares[:, None] * chords
    best = np.where(squares > 0, np.hypot(*(feet - place).T), np.inf).argmin()
    return feet[best], math.atan2(chords[best, 1], chords[best, 0])


def _is_aligned(direction: float, track: Trajectory, row: int = 0) -> bool:
    return math.cos(direction - track.rows[row, 3]) > math.cos(MOST_HEADING)


def _follows(track: Trajectory, line: Floats2) -> bool:
    (first, entering), (_, leaving) = (_nearest(line, track.rows[row, 1:3]) for row in (0, -1))
    near = math.dist(first, track.rows[0, 1:3]) < _NEAR
    return near and _is_aligned(entering, track) and _is_aligned(leaving, track, -1)


def _offset(road: Road, points: Floats2) -> float:
    return float(np.median(from_plane(road, points)[:, 1]))
