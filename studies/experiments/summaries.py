"""From a row for each run to the table that a study shows."""

from collections.abc import Mapping, Sequence

import pandas as pd

Headings = Mapping[str, tuple[str, float]]
"""Each column's heading, and the factor from its SI value."""


def pool_seeds(runs: pd.DataFrame, keys: Sequence[str], **rules: str) -> pd.DataFrame:
    """A row for each combination of the keys, with the mean of each column that has no rule."""
    means = dict.fromkeys(runs.columns.drop([*keys, "seed"]), "mean")
    return runs.groupby(list(keys), sort=False, dropna=False).agg(means | rules).reset_index()


def with_headings(rows: pd.DataFrame, headings: Headings) -> pd.DataFrame:
    return pd.DataFrame({title: rows[name] * factor for name, (title, factor) in headings.items()})
