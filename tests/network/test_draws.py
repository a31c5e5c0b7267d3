import numpy as np
import pytest
from scipy import stats

from network.draws import normal, uniform


def along(draw, argument, step=1, count=20_000):
    arguments = np.tile([3, 100, 1, 2, 0], (count, 1))
    arguments[:, argument] += step * np.arange(count)
    return np.array([draw.unchecked(*row) for row in arguments.tolist()])


@pytest.mark.parametrize(("argument", "step"), [(0, 1), (1, 1), (2, 1), (3, 1), (4, 20_000_000)])
def test_draws_are_uniform_and_uncorrelated_along_every_argument(argument, step):
    values = along(uniform, argument, step)
    assert stats.kstest(values, "uniform").pvalue > 1e-3
    assert stats.pearsonr(values[1:], values[:-1]).pvalue > 1e-3


def test_normal_draws_are_standard_normal():
    assert stats.kstest(along(normal, 4), "norm").pvalue > 1e-3


def test_no_two_orders_of_the_arguments_share_a_draw():
    grid = list(np.ndindex(4, 4, 4, 4, 4))
    assert len({uniform(*arguments) for arguments in grid}) == len(grid)
