"""The Runge-Kutta methods of a prediction, and the dense algebra that their generated steps call.

Vectors and matrices lie row by row in one `room`, and are named by where they begin.
"""

from typing import NamedTuple

import numpy as np

from solvers.native import Pointer, compiled_apart, compiled_loops


class Tableau(NamedTuple):
    """Butcher's: the lower triangle of the stages' weights, and the weights of the result."""

    stages: list[list[float]]
    weights: list[float]

    @property
    def matrix(self) -> np.ndarray:
        return np.array([row + [0.0] * (len(self.stages) - len(row)) for row in self.stages])

    def response(self, scaled: np.ndarray) -> np.ndarray:
        """The matrix G in x⁺ = x + hG(Ax + b), which is its step of ẋ = Ax + b, given hA."""
        one, slopes = np.eye(len(scaled)), list[np.ndarray]()
        for *earlier, own in self.stages:
            known = one + scaled @ sum(map(np.multiply, earlier, slopes), 0 * one)
            slopes.append(np.linalg.solve(one - own * scaled, known) if own else known)
        return sum(map(np.multiply, self.weights, slopes), 0 * one)


_LAST_STAGE = [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4]
TABLEAUS = {
    "euler": Tableau([[0.0]], [1.0]),
    "rk4": Tableau(
        [[0.0], [0.5, 0.0], [0.0, 0.5, 0.0], [0.0, 0.0, 1.0, 0.0]], [1 / 6, 1 / 3, 1 / 3, 1 / 6]
    ),
    # Hairer and Wanner's SDIRK method of order 4, which is L-stable.
    "implicit": Tableau(
        [
            [1 / 4],
            [1 / 2, 1 / 4],
            [17 / 50, -1 / 25, 1 / 4],
            [371 / 1360, -137 / 2720, 15 / 544, 1 / 4],
            _LAST_STAGE,
        ],
        _LAST_STAGE,
    ),
}


@compiled_loops
def add(room: Pointer, target: int, factor: float, source: int, count: int) -> None:
    if factor != 0.0:
        for i in range(count):
            room[target + i] += factor * room[source + i]


@compiled_loops
def assign(room: Pointer, target: int, source: int, count: int) -> None:
    for i in range(count):
        room[target + i] = room[source + i]


@compiled_loops
def clear(room: Pointer, target: int, count: int) -> None:
    for i in range(count):
        room[target + i] = 0.0


@compiled_loops
def set_identity(room: Pointer, target: int, rows: int, columns: int) -> None:
    clear(room, target, rows * columns)
    for i in range(rows):
        room[target + i * columns + i] = 1.0


@compiled_apart
def invert(room: Pointer, target: int, matrix: int, size: int) -> None:
    """By Gauss-Jordan with pivoting, which destroys `matrix`."""
    set_identity(room, target, size, size)
    for j in range(size):
        best = j
        for i in range(j + 1, size):
            if abs(room[matrix + i * size + j]) > abs(room[matrix + best * size + j]):
                best = i
        scale = 1.0 / room[matrix + best * size + j]
        for first in (matrix, target):
            for k in range(size):
                pivot_row = scale * room[first + best * size + k]
                room[first + best * size + k] = room[first + j * size + k]
                room[first + j * size + k] = pivot_row
        for i in range(size):
            factor = 0.0 if i == j else -room[matrix + i * size + j]
            add(room, matrix + i * size, factor, matrix + j * size, size)
            add(room, target + i * size, factor, target + j * size, size)


@compiled_apart
def multiply(room: Pointer, target: int, square: int, source: int, size: int, columns: int) -> None:
    clear(room, target, size * columns)
    for i in range(size):
        for j in range(size):
            factor = room[square + i * size + j]
            add(room, target + i * columns, factor, source + j * columns, columns)


@compiled_loops
def square_sum(room: Pointer, vector: int, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += room[vector + i] * room[vector + i]
    return total


@compiled_loops
def is_settled(room: Pointer, point: int, change: int, size: int) -> bool:
    """Whether Newton's last change was so small that the next would be lost in rounding."""
    noise, count = 1e-26 * square_sum(room, point, size), 0
    for i in range(size):
        count += room[change + i] ** 2 <= 1e-18 * room[point + i] ** 2 + noise
    return count == size
