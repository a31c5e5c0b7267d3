"""Where recorded vehicles are before they enter the record and after they leave it."""

import numpy as np

from solvers.native import Floats1, Floats2

_LEAST_GAP = 1.0  # metres
_CLOSING_TIME = 1.0  # seconds in which a gap may shrink towards the least


def fill_in(s: Floats2, y: Floats2, speeds: Floats2, sizes: Floats2, step: float) -> None:
    """Replace each NaN in `s`, an array of (time step, vehicle), in place.

    Outside its record a vehicle keeps its speed (`speeds` has the first and the last), except
    to stay clear of the others in its lane: we must not invent a collision.
    """
    _continue(s, y, speeds[1], sizes, step)
    # Going back in time is going forward on a mirrored road.
    mirrored = -s[::-1]
    _continue(mirrored, y[::-1], speeds[0], sizes, step)
    s[:] = -mirrored[::-1]


def _continue(s: Floats2, y: Floats2, cruise: Floats1, sizes: Floats2, step: float) -> None:
    touching = (sizes[:, None] + sizes[None]) / 2
    for now in range(len(s) - 1):
        free = np.flatnonzero(~np.isnan(s[now]) & np.isnan(s[now + 1]))
        free = free[np.argsort(s[now, free])]
        rates = (s[now + 1] - s[now]) / step
        lanes, rooms = {}, {}
        for i in free:
            lanes[i] = np.abs(y[now] - y[now, i]) < touching[i, :, 1] + _LEAST_GAP / 4
            gaps = np.abs(s[now] - s[now, i]) - touching[i, :, 0] - _LEAST_GAP
            rooms[i] = gaps / max(_CLOSING_TIME, step)
        # From the back: the least speed that keeps each ahead of those which cannot slow down.
        for i in free:
            behind = lanes[i] & (s[now] < s[now, i])
            rates[i] = np.nanmax((rates - rooms[i])[behind], initial=min(cruise[i], 0.0))
        for i in free[::-1]:
            ahead = lanes[i] & (s[now] > s[now, i])
            rates[i] = max(rates[i], np.nanmin((rates + rooms[i])[ahead], initial=cruise[i]))
        s[now + 1, free] = s[now, free] + step * rates[free]
