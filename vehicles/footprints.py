"""Gaps between rotated rectangles. A footprint is (x, y, direction, length, width)."""

import math

from solvers.elementary import cosine, sine
from solvers.native import Floats1, compiled

X, Y, DIRECTION, LENGTH, WIDTH = range(5)


@compiled
def half_extents(length: float, width: float, heading: float) -> tuple[float, float]:
    """Half the sides of the axis-aligned box around a rectangle turned by `heading`."""
    straight, turned = abs(cosine(heading)), abs(sine(heading))
    return (length * straight + width * turned) / 2, (length * turned + width * straight) / 2


@compiled
def _seen_from(box: Floats1, other: Floats1) -> tuple[bool, float]:
    """Whether a side of `box` separates the two, and how near the other's corners come to it."""
    c, s = cosine(box[DIRECTION]), sine(box[DIRECTION])
    dx, dy = other[X] - box[X], other[Y] - box[Y]
    x, y, turn = c * dx + s * dy, c * dy - s * dx, other[DIRECTION] - box[DIRECTION]
    reach_x, reach_y = half_extents(other[LENGTH], other[WIDTH], turn)
    separated = abs(x) - reach_x > box[LENGTH] / 2 or abs(y) - reach_y > box[WIDTH] / 2
    c, s, nearest = cosine(turn), sine(turn), math.inf
    for along in (-other[LENGTH] / 2, other[LENGTH] / 2):
        for across in (-other[WIDTH] / 2, other[WIDTH] / 2):
            out_x = max(abs(x + c * along - s * across) - box[LENGTH] / 2, 0.0)
            out_y = max(abs(y + s * along + c * across) - box[WIDTH] / 2, 0.0)
            nearest = min(nearest, out_x * out_x + out_y * out_y)
    return separated, nearest


@compiled
def gap(first: Floats1, second: Floats1) -> float:
    """The distance between two footprints: zero if they touch or overlap."""
    apart, nearest = _seen_from(first, second)
    apart_too, nearest_too = _seen_from(second, first)
    return math.sqrt(min(nearest, nearest_too)) if apart or apart_too else 0.0
