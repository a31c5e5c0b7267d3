"""Estimates with confidence intervals, from the `runs` table of a sweep; and a run's traffic.

Each estimate gives a row for each group of `by`, which defaults to the grid's keys, with the
columns `estimate`, `low`, `high`, `runs` (those used) and `missing` (those without a value,
such as runs in error). The runs of a group must have different seeds: runs under one seed meet
the same losses, so counting them as independent would make the interval too narrow.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy  # which loads `stats` on first use

from sim.errors import suggestion
from studies.trips import flow, trips

__all__ = [
    "collision_probability",
    "flow",
    "mean",
    "paired_difference",
    "probability",
    "quantile",
    "trips",
]

By = str | Sequence[str] | None
_Interval = tuple[float, float, float]


def collision_probability(
    runs: pd.DataFrame, by: By = None, *, confidence: float = 0.95
) -> pd.DataFrame:
    """The share of runs with a collision, and its exact (Clopper-Pearson) interval."""
    return _estimate(runs, "collisions", _keys(runs, by), _exact_interval(confidence), confidence)


def probability(
    runs: pd.DataFrame, column: str, by: By = None, *, confidence: float = 0.95
) -> pd.DataFrame:
    """The share of runs in which a column is true or above 0, and its exact interval."""
    return _estimate(runs, column, _keys(runs, by), _exact_interval(confidence), confidence)


def mean(
    runs: pd.DataFrame, column: str, by: By = None, *, confidence: float = 0.95
) -> pd.DataFrame:
    """The mean of a column, and its interval from Student's t."""
    return _estimate(runs, column, _keys(runs, by), _t_interval(confidence), confidence)


def quantile(
    runs: pd.DataFrame, column: str, level: float, by: By = None, *, confidence: float = 0.95
) -> pd.DataFrame:
    """A quantile of a column, and an interval of order statistics that assumes no distribution.

    Where the runs are too few to bound the quantile on one side, that end is infinite.
    """
    if not 0 < level < 1:
        raise ValueError(f"the quantile's level must lie between 0 and 1, not {level}")

    def interval(values: np.ndarray) -> _Interval:
        # The number of values below the true quantile is binomial.
        ranks = scipy.stats.binom.ppf(
            [(1 - confidence) / 2, (1 + confidence) / 2], len(values), level
        )
        padded = np.concatenate([[-np.inf], np.sort(values), [np.inf]])
        return float(np.quantile(values, level)), padded[int(ranks[0])], padded[int(ranks[1]) + 1]

    return _estimate(runs, column, _keys(runs, by), interval, confidence)


def paired_difference(
    runs: pd.DataFrame,
    column: str,
    between: str,
    baseline: Any,
    by: By = None,
    *,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """For each other value of the key `between`, the mean of its run minus the baseline's.

    Runs are paired by seed, which removes the luck that they share. The interval is Student's.
    """
    others = [key for key in _keys(runs, by) if key != between]
    _require(runs, [between, column, "seed"])
    _require_distinct_seeds(runs, [*others, between])
    is_baseline = runs[between].isna() if baseline is None else runs[between].isin([baseline])
    if not is_baseline.any() and isinstance(baseline, float) and runs[between].dtype.kind == "f":
        is_baseline = (runs[between] - baseline).abs() <= 1e-12 * runs[between].abs().max()
    if not is_baseline.any():
        present = ", ".join(map(repr, runs[between].drop_duplicates().tolist()))
        raise ValueError(f"no run has {between} = {baseline!r}; it takes {present}")
    _warn_of_errors(runs, 3)
    values = runs[[*others, between, "seed"]].assign(difference=_values(runs, column))
    reference = values[is_baseline].drop(columns=between)
    pairs = values[~is_baseline].merge(
        reference, how="left", on=[*others, "seed"], suffixes=("", "_baseline")
    )
    pairs["difference"] -= pairs["difference_baseline"]
    return _estimate(pairs, "difference", [*others, between], _t_interval(confidence), confidence)


def _exact_interval(confidence: float) -> Callable[[np.ndarray], _Interval]:
    def interval(values: np.ndarray) -> _Interval:
        test = scipy.stats.binomtest(int((values > 0).sum()), len(values))
        return test.statistic, *test.proportion_ci(confidence, method="exact")

    return interval


def _t_interval(confidence: float) -> Callable[[np.ndarray], _Interval]:
    def interval(values: np.ndarray) -> _Interval:
        centre, count = float(values.mean()), len(values)
        if count < 2:
            return centre, -math.inf, math.inf
        half = (
            scipy.stats.t.ppf((1 + confidence) / 2, count - 1)
            * values.std(ddof=1)
            / math.sqrt(count)
        )
        return centre, centre - half, centre + half

    return interval


def _estimate(
    runs: pd.DataFrame,
    column: str,
    keys: list[str],
    interval: Callable[[np.ndarray], _Interval],
    confidence: float,
) -> pd.DataFrame:
    if not 0 < confidence < 1:
        raise ValueError(f"the confidence must lie between 0 and 1, not {confidence}")
    _require(runs, [column])
    _require_distinct_seeds(runs, keys)
    _warn_of_errors(runs, 4)
    table = runs[keys].assign(_value=_values(runs, column))
    groups: Any = table.groupby(keys, dropna=False, observed=True) if keys else [((), table)]
    rows = []
    for place, group in groups:
        values = group["_value"].dropna().to_numpy()
        found = interval(values) if len(values) else (math.nan,) * 3
        rows.append((*place, *found, len(values), len(group) - len(values)))
    return pd.DataFrame(rows, columns=[*keys, "estimate", "low", "high", "runs", "missing"])


def _warn_of_errors(runs: pd.DataFrame, stacklevel: int) -> None:
    if "status" in runs and (errors := int((runs["status"] == "error").sum())):
        message = f"{errors} of {len(runs)} runs ended in error and are left out, which may bias"
        warnings.warn(f"{message} the estimates", RuntimeWarning, stacklevel=stacklevel)


def _values(runs: pd.DataFrame, column: str) -> np.ndarray:
    return runs[column].to_numpy(dtype=float, na_value=np.nan)


def _keys(runs: pd.DataFrame, by: By) -> list[str]:
    if by is None:
        _require(runs, ["seed"])
        names = list(runs.columns)
        return names[: names.index("seed")]
    keys = [by] if isinstance(by, str) else list(by)
    _require(runs, keys)
    return keys


def _require(runs: pd.DataFrame, columns: Sequence[str]) -> None:
    for column in columns:
        if column not in runs:
            advice = suggestion(column, map(str, runs.columns))
            raise ValueError(f"the table has no column {column!r}; {advice}")


def _require_distinct_seeds(runs: pd.DataFrame, keys: list[str]) -> None:
    if "seed" in runs and runs.duplicated([*keys, "seed"]).any():
        raise ValueError(
            "a group holds several runs with one seed, which are not independent; "
            "add the other grid keys to `by`, or select one value of each first"
        )
