"""The settings behind a page, so that the page alone tells how to repeat it."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
import tomli_w

from sim.results.opened import Result
from studies.report.page import Page

_MOST_DIFFERENCES = 1000
_LONGEST_LISTING = 100_000


def add_differences(page: Page, results: Mapping[str, Result]) -> None:
    settings = [dict(_flattened(result.scenario)) for result in results.values()]
    keys = dict.fromkeys(key for values in settings for key in values)
    rows = [[key, *(values.get(key, "not set") for values in settings)] for key in keys]
    rows = [row for row in rows if len(set(row[1:])) > 1]
    if not rows:
        page.paragraph("These runs have the same settings.")
        return
    frame = pd.DataFrame(rows[:_MOST_DIFFERENCES], columns=["setting that differs", *results])
    title = f"{len(rows):,} settings differ" + f" (the first {len(frame):,})" * (
        len(frame) < len(rows)
    )
    page.table(frame, title if len(rows) > 8 else None)


def add_settings(page: Page, results: Mapping[str, Result]) -> None:
    page.heading("Settings")
    for label, result in results.items():
        text = tomli_w.dumps(_without_absent(result.scenario))
        if len(text) > _LONGEST_LISTING:
            text = text[:_LONGEST_LISTING] + "\n# ... The result file holds the rest."
        versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
        page.listing(f"The scenario of {label}, with every default", f"# {versions}\n\n{text}")


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Dotted keys as `--set` takes them."""
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = dict(enumerate(value, 1))
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    elif value is not None and value != []:
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _without_absent(value: Any) -> Any:
    """TOML has no null."""
    if isinstance(value, dict):
        return {key: _without_absent(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_without_absent(item) for item in value if item is not None]
    return value
