"""The `runs` table: from dicts of plain values to typed columns, and back."""

import json
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sim.results.columns import Column, Rows
from studies.sweeps.measures import MEASURED
from studies.units import unit_of

MISSING = int(np.iinfo(np.int64).min)


def make_row(
    values: Mapping[str, Any], seed: int, summary: Mapping[str, Any], error: str | None
) -> dict[str, Any]:
    row = {**values, "seed": seed, "status": "ok" if error is None else "error", "error": error}
    for key, value in summary.items():
        if key != MEASURED:
            row[column_for(key, values)] = value
    return row


def column_for(name: str, keys: Collection[str]) -> str:
    """The column of a figure. A prefix keeps it from that of a grid key, and from any other."""
    bare = name
    while bare.startswith("summary."):
        bare = bare.removeprefix("summary.")
    return f"summary.{name}" if bare in keys or bare in ("status", "error") else name


def summary_in(row: Mapping[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    """The inverse of `make_row`."""
    own = (*keys, "seed", "status", "error")
    return {
        key if column_for(key, keys) == key else key.removeprefix("summary."): value
        for key, value in row.items()
        if key not in own
    }


def infer_columns(rows: Iterable[Mapping[str, Any]]) -> list[Column]:
    """For each key, the narrowest column that holds all its values."""
    kinds: dict[str, set[type]] = {}
    for number, row in enumerate(rows):
        for key in kinds.keys() - row.keys():
            kinds[key].add(type(None))
        for key, value in row.items():
            kinds.setdefault(key, {type(None)} if number else set()).add(type(value))
    return [_column(key, found) for key, found in kinds.items()]


def _column(key: str, kinds: set[type]) -> Column:
    present = kinds - {type(None)}
    if present - {bool, int, float} or key == "error":
        return Column(key, "str")
    if kinds == {bool}:
        return Column(key, np.bool_)
    if present and float not in present:
        return Column(key, np.int64, unit_of(key), empty=MISSING if present != kinds else None)
    return Column(key, np.float64, unit_of(key))


def to_arrays(columns: Sequence[Column], rows: Sequence[Mapping[str, Any]]) -> Rows:
    def stored(column: Column, value: Any) -> Any:
        if column.is_text:
            return _text(value)
        if value is None:
            return math.nan if column.empty is None else column.empty
        return value

    return {
        column.name: column.array([stored(column, row.get(column.name)) for row in rows])
        for column in columns
    }


def row_at(columns: Sequence[Column], arrays: Rows, index: int) -> dict[str, Any]:
    """The inverse of `to_arrays`, for one row."""
    row = {}
    for column in columns:
        value = arrays[column.name].item(index)
        row[column.name] = None if value in ("", column.empty) or value != value else value
    return row


def _text(value: Any) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(value)
