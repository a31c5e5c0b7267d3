import numpy as np
import pandas as pd
import pytest
from scipy import stats

from studies import analysis


def runs_of(values, **keys):
    return pd.DataFrame({**keys, "seed": range(len(values)), "status": "ok", "collisions": values})


def interval(table):
    return table.loc[0, ["estimate", "low", "high"]].tolist()


def test_no_collision_in_n_runs_bounds_the_probability_by_the_closed_form():
    found = analysis.collision_probability(runs_of([0] * 20))
    assert interval(found) == pytest.approx([0, 0, 1 - 0.025 ** (1 / 20)])


def test_a_run_counts_once_however_many_collisions_it_has():
    table = pd.concat([runs_of([3, 1, 2] + [0] * 7, loss=0.5), runs_of([0, 0], loss=0.9)])
    found = analysis.collision_probability(table)
    assert found[["loss", "runs"]].values.tolist() == [[0.5, 10], [0.9, 2]]
    low, high = stats.beta.ppf(0.025, 3, 8), stats.beta.ppf(0.975, 4, 7)
    assert interval(found) == pytest.approx([0.3, low, high])


def test_the_mean_has_students_interval():
    values = [1.0, 4.0, 2.5, 3.0]
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.9)
    found = analysis.mean(runs_of(values), "collisions", confidence=0.9)
    assert interval(found) == pytest.approx([2.625, *expected])


@pytest.mark.parametrize(("count", "level"), [(20, 0.5), (100, 0.9), (200, 0.05)])
def test_a_quantiles_interval_is_that_of_scipy(count, level):
    values = np.random.default_rng(1).exponential(size=count)
    expected = stats.quantile_test(values, p=level).confidence_interval()
    found = analysis.quantile(runs_of(values), "collisions", level)
    assert interval(found) == pytest.approx([np.quantile(values, level), *expected])


def test_too_few_runs_leave_the_interval_open():
    assert analysis.quantile(runs_of(range(10)), "collisions", 0.99).high[0] == np.inf
    assert interval(analysis.mean(runs_of([2.0]), "collisions")) == [2, -np.inf, np.inf]


def test_differences_are_paired_by_seed_and_not_by_position():
    old, new = np.array([10.0, 50, 90, 20]), np.array([11.0, 52, 90.5, 21, 1000])
    table = pd.concat([runs_of(old, rule="old"), runs_of(new, rule="new")[::-1]])
    found = analysis.paired_difference(table, "collisions", between="rule", baseline="old")
    expected = stats.ttest_rel(new[:4], old).confidence_interval()
    assert interval(found) == pytest.approx([1.125, *expected])
    assert found[["rule", "runs", "missing"]].values.tolist() == [["new", 4, 1]]


def test_runs_in_error_are_never_counted_as_safe():
    table = runs_of([1, 0, None, None]).assign(status=["ok", "ok", "error", "error"])
    with pytest.warns(RuntimeWarning, match="2 of 4 runs ended in error"):
        found = analysis.collision_probability(table)
    assert found[["estimate", "runs", "missing"]].values.tolist() == [[0.5, 2, 2]]


def test_pooling_runs_that_share_a_seed_is_refused():
    table = pd.concat([runs_of([0, 1], loss=0.1), runs_of([0, 1], loss=0.2)])
    with pytest.raises(ValueError, match="not independent"):
        analysis.collision_probability(table, by=[])
