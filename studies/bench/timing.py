"""Timing in alternation, so that a machine whose speed drifts favours nobody."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

Trial = Callable[[], float]
"""Does some work, and returns the seconds that one unit of it took."""


def timed(work: Callable[[], object], units: int = 1, repeats: int = 1) -> Trial:
    """The trial that calls `work`, which does `units` units, `repeats` times."""

    def trial() -> float:
        began = perf_counter()
        for _ in range(repeats):
            work()
        return (perf_counter() - began) / (units * repeats)

    return trial


def alternate(*trials: Trial, rounds: int, warm_up: bool = True) -> np.ndarray:
    """A row for each trial and a column for each round. Every other round runs backwards."""
    for trial in trials if warm_up else ():
        trial()
    results = np.zeros((len(trials), rounds))
    for column in range(rounds):
        for row in range(len(trials))[:: -1 if column % 2 else 1]:
            results[row, column] = trials[row]()
    return results
