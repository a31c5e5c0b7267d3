"""Who is near whom, in less than all-pairs time.

Each station has a list of those within reach plus a skin. The lists hold until some station
has moved a fair part of the skin; then a k-d tree rebuilds them.
"""

import numpy as np

from network.arrays import integers
from solvers.native import Floats2, Ints1, Ints2, Struct, compiled

_FEW = 64  # up to here everyone is on every list
_SKIN = 0.4  # as a share of the reach
# Two stations close the skin by moving half of it each. The rest covers motion between checks.
_ALLOWED_MOVE = 0.4
_CHECKS_PER_SAMPLE = 8
_NOWHERE = 1e100  # an anchor from which any place is too far


class Neighbours(Struct):
    """Station i may be within `reach` of `members[starts[i]:starts[i + 1]]`, and of no other."""

    positions: Floats2
    reach: float
    starts: Ints1
    members: Ints1
    fixed: bool
    absent: Ints1  # stations that are on no list, and have none
    anchors: Floats2  # the positions when the lists were built
    check_interval: int
    next_check: int = 0
    everywhere: int = -1  # a station that is never out of reach


def new_neighbours(
    positions: Floats2, reach: float, sample_time: int, graph: Ints2 | None = None
) -> Neighbours:
    """Lists that follow `positions`, or that stay those of a graph's (sender, receiver) rows.

    The first kind is stale at first.
    """
    stations = len(positions)
    if graph is None and (stations <= _FEW or not np.isfinite(reach)):
        graph = np.argwhere(~np.eye(stations, dtype=bool))
    near = Neighbours(
        positions=positions,
        reach=reach,
        starts=integers(stations + 1),
        members=integers(0),
        fixed=graph is not None,
        absent=integers(stations),
        anchors=np.full_like(positions, _NOWHERE),
        check_interval=max(1, sample_time // _CHECKS_PER_SAMPLE),
    )
    if graph is not None:
        _fill(near, np.unique(graph[:, 0] * stations + graph[:, 1]))
    return near


def make_stale(near: Neighbours, station: int) -> None:
    """Have the lists built again before the next message, as if the station had moved far."""
    near.anchors[station], near.next_check = _NOWHERE, 0


def set_present(near: Neighbours, station: int, is_present: bool) -> None:
    """Those that have yet to come, or have gone, may stand on one spot in their thousands."""
    if is_present and near.absent[station]:
        make_stale(near, station)
    near.absent[station] = not is_present


def rebuild(near: Neighbours) -> None:
    from scipy.spatial import KDTree

    stations = len(near.positions)
    near.anchors[:] = near.positions
    tree = KDTree(near.positions[present := np.flatnonzero(near.absent == 0)])
    a, b = present[tree.query_pairs(near.reach * (1 + _SKIN), output_type="ndarray")].T
    if (hub := near.everywhere) >= 0:
        is_other, others = (a != hub) & (b != hub), present[present != hub]
        a, b = np.append(a[is_other], others), np.append(b[is_other], np.full_like(others, hub))
    _fill(near, np.sort(np.concatenate([a * stations + b, b * stations + a])))


def _fill(near: Neighbours, sorted_links: Ints1) -> None:
    stations = len(near.positions)
    near.starts[:] = np.searchsorted(sorted_links, np.arange(stations + 1) * stations)
    near.members = sorted_links % stations


@compiled
def squared_distance(first: Floats2, i: int, second: Floats2, j: int) -> float:
    x, y, z = first[i, 0] - second[j, 0], first[i, 1] - second[j, 1], first[i, 2] - second[j, 2]
    return x * x + y * y + z * z


@compiled
def is_stale(near: Neighbours, sender: int, now: int) -> bool:
    """Whether to rebuild first. The sender is always checked, the others a few times a sample."""
    if near.fixed:
        return False
    first, last = sender, sender + 1
    if now >= near.next_check:
        first, last = 0, len(near.positions)
        near.next_check = now + near.check_interval
    limit = (_ALLOWED_MOVE * _SKIN * near.reach) ** 2
    for i in range(first, last):
        if squared_distance(near.positions, i, near.anchors, i) > limit:
            return True
    return False
