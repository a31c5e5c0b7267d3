"""Columns of numbers as short text. `assets/unpack.js` is the inverse."""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_MISSING = -(2**50)  # Differences of such counts are still exact in a browser's doubles.


def pack(values: ArrayLike, per_unit: float = 1) -> dict[str, Any]:
    """Values rounded to 1 / `per_unit`. What is not finite comes back as NaN.

    Differences of smooth values are small, so their higher bytes, stored together, deflate away.
    """
    numbers = np.asarray(values, float).ravel()
    largest = (-_MISSING - 1) / per_unit
    counts = np.rint(np.clip(numbers, -largest, largest) * per_unit)
    steps = np.diff(np.where(np.isfinite(numbers), counts, _MISSING).astype(np.int64), prepend=0)
    unsigned = np.where(steps < 0, -2 * steps - 1, 2 * steps).astype("<u8")
    width = max(1, (int(unsigned.max(initial=0)).bit_length() + 7) // 8)
    planes = unsigned.view(np.uint8).reshape(-1, 8)[:, :width].T
    return {
        "packed": base64.b64encode(zlib.compress(planes.tobytes())).decode(),
        "length": len(numbers),
        "perUnit": per_unit,
    }
