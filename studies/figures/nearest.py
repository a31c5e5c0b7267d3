"""The nearest two bodies at each of many instants."""

import math

from solvers.native import Floats1, Floats2, Floats3, Ints2, compiled
from vehicles.footprints import LENGTH, WIDTH, X, gap


@compiled
def _between_balls(first: Floats1, second: Floats1) -> float:
    square = 0.0
    for axis in range(3):
        square += (first[axis] - second[axis]) ** 2
    return max(math.sqrt(square) - (first[LENGTH] + second[LENGTH]) / 2, 0.0)


@compiled
def find_nearest(
    poses: Floats3, order: Ints2, bodies: Floats2, rectangles: bool, least: Floats1, pairs: Ints2
) -> None:
    """Fill `least` and `pairs`. `order` sorts each instant by x; `bodies` holds the sizes."""
    count, widest = bodies.shape[0], 0.0
    for index in range(count):
        widest = max(widest, math.sqrt(bodies[index, LENGTH] ** 2 + bodies[index, WIDTH] ** 2))
    for instant in range(poses.shape[0]):
        for index in range(count):
            for axis in range(3):
                bodies[index, axis] = poses[instant, index, axis]
        least[instant] = math.inf
        for place in range(count):
            first = order[instant, place]
            for later in range(place + 1, count):
                second = order[instant, later]
                if bodies[second, X] - bodies[first, X] - widest > least[instant]:
                    break
                if rectangles:
                    distance = gap(bodies[first], bodies[second])
                else:
                    distance = _between_balls(bodies[first], bodies[second])
                if distance < least[instant]:
                    least[instant] = distance
                    pairs[instant, 0], pairs[instant, 1] = min(first, second), max(first, second)
