"""Fewer points to draw, with every extreme kept."""

import numpy as np


def lowest_of_each(values: np.ndarray, parts: int) -> np.ndarray:
    """The indices of both ends, and of the lowest value in each of at most `parts` stretches."""
    count = len(values)
    if count <= parts:
        return np.arange(count)
    width = -(-count // parts)
    padded = np.full(-(-count // width) * width, np.inf)
    padded[:count] = np.where(np.isnan(values), np.inf, values)
    lowest = padded.reshape(-1, width).argmin(axis=1) + np.arange(0, count, width)
    return np.union1d(lowest, [0, count - 1])


def envelope(values: np.ndarray, parts: int) -> np.ndarray:
    """The indices of a line that looks the same when `parts` pixels wide."""
    return np.union1d(lowest_of_each(values, parts), lowest_of_each(-values, parts))
