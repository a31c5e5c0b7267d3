import numpy as np
import pytest
from scipy.spatial import ConvexHull

from vehicles.footprints import gap, half_extents


def corners(x, y, direction, length, width):
    offsets = np.array([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j])
    local = offsets.real * length / 2 + 1j * offsets.imag * width / 2
    return x + 1j * y + local * np.exp(1j * direction)


def minkowski_gap(first, second):
    """The distance from the origin to the hull of all differences of corners."""
    differences = np.subtract.outer(corners(*first), corners(*second)).ravel()
    hull = ConvexHull(np.column_stack([differences.real, differences.imag]))
    if (hull.equations[:, 2] <= 0).all():
        return 0.0
    starts, ends = differences[hull.simplices.T]
    shares = (-starts / (ends - starts)).real.clip(0, 1)
    return np.abs(starts + shares * (ends - starts)).min()


def test_the_gap_between_random_rectangles_is_that_of_their_minkowski_difference():
    boxes = np.random.default_rng(0).uniform([-5, -5, -7, 1, 0.2], [5, 5, 7, 12, 3], (500, 2, 5))
    expected = [minkowski_gap(*pair) for pair in boxes]
    assert 100 < np.count_nonzero(expected) < 400
    assert [gap(*pair) for pair in boxes] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        ((7, 6, 0, 4, 2), 5.0),  # corner to corner
        ((4, 0, 0, 4, 2), 0.0),  # bumper to bumper
        ((0, 0, np.pi / 2, 10, 0.5), 0.0),  # a cross, with no corner inside the other
        ((0, 0, 0.3, 1, 0.5), 0.0),  # wholly inside
    ],
)
def test_gaps_that_can_be_worked_out_by_hand(other, expected):
    assert gap(np.array([0.0, 0, 0, 4, 2]), np.array(other, float)) == pytest.approx(expected)


@pytest.mark.parametrize("heading", [0.0, 0.3, -2.0])
def test_the_road_aligned_box_just_holds_the_corners(heading):
    points = corners(0, 0, heading, 4.0, 2.0)
    assert half_extents(4.0, 2.0, heading) == pytest.approx((points.real.max(), points.imag.max()))
