"""One line of the benchmark, and the table of all lines."""

import importlib
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Finding:
    """`values` has one entry for each round, and none if `note` says why there was no round."""

    what: str
    values: Sequence[float]
    unit: str = "×"
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""

    def as_row(self) -> dict[str, Any]:
        values = [float(value) for value in self.values]
        median = statistics.median(values) if values else None
        met = None
        if median is not None and self.at_least is not None:
            met = median >= self.at_least
        elif median is not None and self.at_most is not None:
            met = median <= self.at_most
        return {
            "what": self.what,
            "value": median,
            "low": min(values, default=None),
            "high": max(values, default=None),
            "rounds": len(values),
            "unit": self.unit,
            "at_least": self.at_least,
            "at_most": self.at_most,
            "met": met,
            "note": self.note,
        }


def without_casadi(labels: Sequence[str]) -> list[Finding]:
    """The rows that say so, if it is not installed."""
    try:
        importlib.import_module("casadi")
    except ModuleNotFoundError as error:
        if error.name != "casadi":
            raise
        how = 'install it with `pip install ".[bench]"` in the checkout'
        return [
            Finding(label, [], note=f"not measured: it needs CasADi; {how}") for label in labels
        ]
    return []


def format_table(result: Mapping[str, Any]) -> str:
    machine = result["machine"]
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    lines = [f"{machine['processor']}, {machine['cores']} cores, {machine['system']}; {versions}"]
    table = [("name", "what", "median", "range", "target", ""), *map(_cells, result["rows"])]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines += ["", *("  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table)]
    notes = dict.fromkeys(f"{r['measurement']}: {r['note']}" for r in result["rows"] if r["note"])
    return "\n".join([*lines, "", *notes]).rstrip()


def _cells(row: Mapping[str, Any]) -> tuple[str, ...]:
    value = "-" if row["value"] is None else f"{_number(row['value'])} {row['unit']}"
    spread = f"{_number(row['low'])} to {_number(row['high'])}" if row["rounds"] > 1 else ""
    bounds = {">=": row["at_least"], "<=": row["at_most"]}
    target = "".join(f"{sign} {bound:g}" for sign, bound in bounds.items() if bound is not None)
    verdict = {True: "met", False: "MISSED", None: ""}[row["met"]]
    return row["measurement"], row["what"], value, spread, target, verdict


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
