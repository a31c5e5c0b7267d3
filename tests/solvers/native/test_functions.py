import math

import numpy as np
import pytest

from solvers.native import Floats1, compiled, is_finite
from solvers.vectors import dot


@compiled
def has_finite_norm(vector: Floats1) -> bool:
    return is_finite(1.0 + dot(vector, vector))


@compiled
def trusts_isfinite(value: float) -> bool:
    return math.isfinite(value)


@pytest.mark.parametrize("value", [0.0, -3.0, 1e150, 1e300, math.inf, -math.inf, math.nan])
def test_optimised_code_still_tells_what_is_finite(value):
    assert has_finite_norm(np.full(9, value)) == math.isfinite(value * value)


def test_the_test_that_the_optimiser_would_remove_is_refused():
    with pytest.raises(TypeError, match="call is_finite"):
        trusts_isfinite(math.nan)


def test_an_array_of_the_wrong_kind_is_refused():
    with pytest.raises(TypeError, match="has_finite_norm takes"):
        has_finite_norm(np.zeros(3, np.float32))
