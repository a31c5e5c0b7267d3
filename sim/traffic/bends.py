"""The highest speed at each place from which a car can still slow down for every bend ahead."""

import numpy as np

from solvers.native import Floats1
from vehicles.features import NO_BOUND
from vehicles.road import Road

NO_BENDS = np.array([0.0, 1.0, NO_BOUND, NO_BOUND])
_FASTEST = 150.0  # m/s; an open road's table begins far enough back for this
_MOST_LEAD = 20_000  # stations
_EARLY_STEPS = 8


def bend_speeds(
    road: Road, offset: float, lateral: float, yaw_rate: float, braking: float, early: float
) -> Floats1:
    """A profile over s, for cars up to `offset` from the centre line.

    They keep within `lateral` acceleration and `yaw_rate`, and are slow `early` seconds ahead.
    """
    bends = np.abs(road.curvature[2:])
    if not bends.any():
        return NO_BENDS
    lead = 0 if road.lap else min(int(_FASTEST**2 / (2 * braking) / road.spacing), _MOST_LEAD)
    bends = np.tile(bends[:-1], 3) if road.lap else np.pad(bends, (lead, 1))
    bends = np.maximum(bends, np.maximum(np.roll(bends, 1), np.roll(bends, -1)))
    shortened = np.maximum(1.0 - bends * offset, 0.05)  # the way along the inside of a bend
    bends = np.maximum(bends / shortened, 1e-12)
    speeds = np.minimum(np.sqrt(lateral / bends), yaw_rate / bends).clip(max=_FASTEST)
    limits, stations = speeds.copy(), np.arange(len(speeds))
    for share in np.linspace(0.0, 1.0, _EARLY_STEPS + 1)[1:]:
        earlier = stations - np.round(share * early * limits / road.spacing).astype(int)
        np.minimum.at(speeds, earlier.clip(min=0), limits)
    # v(s)² = min over later s′ of v(s′)² + 2 b (s′ − s)
    spent = 2 * braking * road.spacing * np.cumsum(shortened)
    squares = np.minimum.accumulate((speeds**2 + spent)[::-1])[::-1] - spent
    speeds = np.sqrt(squares)
    if road.lap:
        count = len(speeds) // 3
        return np.array([road.start, -road.spacing, *speeds[count : 2 * count], speeds[count]])
    return np.array([road.start - lead * road.spacing, road.spacing, *speeds])
