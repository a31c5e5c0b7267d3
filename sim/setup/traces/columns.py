"""Finding a trace's column of delays, and reading a column as seconds."""

import re

import numpy as np
from numpy.typing import NDArray

from sim.errors import brief
from sim.inputs import Table
from sim.inputs.layout import plain_name
from sim.inputs.units import TIME, plain_unit

DELAY_WORDS = ("delay", "latency", "rtt", "owd", "ping", "round_trip", "roundtrip")


def delay_column(table: Table, name: int | str | None) -> int:
    if name is not None:
        return table.column(name)
    if (column := table.find("delay")) is not None:
        return column
    found = [
        column for column, heading in enumerate(table.headings) if _names_a_delay(heading.name)
    ] or [
        column
        for column, heading in enumerate(table.headings)
        if _names_a_delay(plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading.text)))
    ]
    if len(found) == 1:
        return found[0]
    problem = "several columns could hold the delay" if found else "no delay column"
    place = f"the header above {table.row_name} {table.lines[0]} has {table.titles}"
    if not table.headings:
        place = f"there is no header above {table.row_name} {table.lines[0]}"
    raise table.error(f"{problem}: {place}; name one with trace.column")


def _names_a_delay(name: str) -> bool:
    return any(f"_{word}_" in f"_{name}_" for word in DELAY_WORDS)


def in_seconds(
    table: Table, column: int, unit: str | None, key: str, words: dict[str, float] | None = None
) -> NDArray[np.float64]:
    in_header = table.unit(column, TIME)
    header_is_time = plain_unit(in_header) in TIME.units
    if unit and header_is_time and TIME.factor(unit) != TIME.factor(in_header):
        raise table.error(f"the header gives the unit {in_header!r}, but trace.{key} is {unit!r}")
    if unit and in_header and not header_is_time:  # a remark, as in "delay (uplink)"
        return table.numbers(column, words=words) * float(TIME.factor(unit))
    try:
        return table.numbers(column, TIME, unit=unit, words=words)
    except ValueError as error:
        if "unit" not in str(error).removeprefix(table.path) or unit or header_is_time:
            raise
        raise type(error)(f"{error}, or set trace.{key}") from None


def refuse_rows(table: Table, wrong: NDArray[np.bool_], column: int, problem: str) -> None:
    if wrong.any():
        row = int(np.argmax(wrong))
        raise table.error(f"{brief(table.cells(column)[row])} {problem}", row)
