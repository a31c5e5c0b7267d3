"""The nearest two bodies at each of many instants."""

import math

from solvers.native import Floats1, Floats3, Ints2, compiled
from vehicles.footprints import LENGTH, RADIUS, WIDTH, X, distance


@compiled
def find_nearest(
    bodies: Floats3, order: Ints2, counted: Ints2, least: Floats1, pairs: Ints2
) -> None:
    """Fill `least` and `pairs`. `order` sorts each instant by x, which is NaN for the absent.

    A gap counts if either body is `counted` at that instant, and a contact always does.
    """
    for instant in range(bodies.shape[0]):
        is_counted = counted[instant]
        now, widest, least[instant] = bodies[instant], 0.0, math.inf
        for index in range(now.shape[0]):
            across = now[index, LENGTH] + now[index, WIDTH] + 2.0 * now[index, RADIUS]
            widest = across if across > widest else widest
        for place in range(now.shape[0]):
            first = order[instant, place]
            for later in range(place + 1, now.shape[0]):
                second = order[instant, later]
                if not now[second, X] - now[first, X] - widest <= least[instant]:
                    break
                gap = distance(now[first], now[second])
                if gap < least[instant] and (gap == 0.0 or is_counted[first] or is_counted[second]):
                    least[instant] = gap
                    pairs[instant, 0], pairs[instant, 1] = min(first, second), max(first, second)
