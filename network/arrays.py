"""Growing the arrays that compiled code fills."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def grown(array: NDArray[Any], length: int, axis: int = 0) -> NDArray[Any]:
    """The array, padded with zeros along one axis to at least `length`."""
    if array.shape[axis] >= length:
        return array
    shape = list(array.shape)
    shape[axis] = length
    larger = np.zeros(shape, array.dtype)
    larger[tuple(slice(size) for size in array.shape)] = array
    return larger


def integers(*shape: int) -> NDArray[np.int64]:
    return np.zeros(shape, np.int64)
