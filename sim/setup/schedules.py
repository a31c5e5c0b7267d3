"""Parameters and targets that are given over time."""

import itertools
from typing import NamedTuple

import numpy as np

from sim.errors import ScenarioError, warn
from sim.inputs import Table, read_table, remembered, units
from sim.scenario.parameters import OverTime, element_name
from solvers.native import Floats1

_TIME_NAMES = ("time", "t", "timestamp", "time_stamp", "elapsed", "seconds", "secs", "sec")
_DIMENSIONS = {"target_speed": units.SPEED, "target_y": units.LENGTH}
_JUMP = 1e-9  # seconds


class Schedule(NamedTuple):
    """Straight lines between values at rising times, in seconds. Before and after, it is held."""

    times: Floats1
    values: Floats1

    def at(self, time: float) -> float:
        return float(np.interp(time, self.times, self.values))


def read_schedules(name: str, given: OverTime, duration: float) -> dict[str, Schedule]:
    """The schedule of the parameter `name`, or of each of its elements."""
    if given.file is None:
        times, values = np.array(given.time, float), np.array(given.value, float)
    else:
        times, values = _from_file(given, name)
    if len(times) > 1 and times[0] >= duration:
        warn(f"the times of {name} begin at {times[0]:.12g} s, after the run; it stays constant")
    # Two values at one time are a jump, and the last of them holds from that time on.
    same = np.diff(times) == 0
    as_next, as_previous = np.append(same, False), np.append(False, same)
    kept = ~(as_next & as_previous)
    before = np.minimum(times - _JUMP, np.nextafter(times, -np.inf))
    times, values = np.where(as_next, before, times)[kept], values[kept]
    if (np.diff(times) <= 0).any():
        raise ScenarioError(f"a time lies less than {_JUMP:g} s before a jump")
    return {
        element_name(name, place): Schedule(times, np.ascontiguousarray(values[:, *place]))
        for place in itertools.product(*map(range, values.shape[1:]))
    }


@remembered
def _from_file(given: OverTime, name: str) -> tuple[Floats1, np.ndarray]:
    wanted = given.column if isinstance(given.column, tuple) else (given.column,)
    named = [title for title in (*wanted, given.time_column) if isinstance(title, str)]
    table = read_table(str(given.file), (*_TIME_NAMES, *named, name), given.sheet)
    found = [None if title is None else table.column(title) for title in wanted]
    clock = _time_column(table, found) if given.time_column is None else None
    clock = table.column(given.time_column or 1) if clock is None else clock
    columns = [_value_column(table, name, clock) if c is None else c for c in found]
    if table.holds_dates(clock):
        times = table.elapsed(clock)
    else:
        times = _in_si(table, clock, units.TIME, given.time_unit, "time_unit")
    if (falls := np.flatnonzero(np.diff(times) < 0)).size:
        row = int(falls[0])
        raise table.error(f"the times fall, from {times[row]:g} s to {times[row + 1]:g} s", row + 1)
    values = np.column_stack([_values(table, column, name, given.unit) for column in columns])
    return times, values if isinstance(given.column, tuple) else values[:, 0]


def _time_column(table: Table, taken: list[int | None]) -> int:
    if not table.headings:
        return 0
    if (column := table.find(*_TIME_NAMES)) is not None:
        return column
    # A title such as s or h may be a distance or a height, unless all titles are units.
    are_units = all(units.is_unit(heading.text) for heading in table.headings)
    found = [
        column
        for column, heading in enumerate(table.headings)
        if column not in taken
        and (
            (_states_unit(table, column, units.TIME) and (are_units or len(heading.text) > 1))
            or "time" in heading.name.split("_")
            or table.holds_dates(column)
        )
    ]
    # Where one has its unit in the usual place, a word in another's title does not count.
    found = [c for c in found if table.unit(c) or not _states_unit(table, c, units.TIME)] or found
    if len(found) != 1:
        raise table.error(f"which of {table.titles} is the time? Name it with time_column")
    return found[0]


def _states_unit(table: Table, column: int, dimension: units.Dimension) -> bool:
    return units.dimension_of(table.unit(column, dimension)) is dimension


def _value_column(table: Table, name: str, clock: int) -> int:
    if (column := table.find(name)) is not None:
        return column
    others = [column for column in range(table.width) if column != clock]
    if not others:
        raise table.error("there is only one column; it needs times and values")
    others = [column for column in others if _could_hold_values(table, column)] or others
    if name == "target_speed":
        others = [c for c in others if _states_unit(table, c, units.SPEED)] or others
    if len(others) > 1:
        among = table.titles if table.headings else f"{table.width} columns"
        raise table.error(f"which of {among} is {name}? Name it with column")
    return others[0]


def _could_hold_values(table: Table, column: int) -> bool:
    """Remarks cannot, nor a margin. A column with a title and nothing else may be the one meant."""
    cells = table.cells(column)
    if any(cells):
        return any(map(units.split_quantity, cells))
    return column < len(table.headings) and bool(table.headings[column].text)


def _values(table: Table, column: int, name: str, unit: str | None) -> Floats1:
    if dimension := _DIMENSIONS.get(name) or units.dimension_of(unit or ""):
        return _in_si(table, column, dimension, unit, "unit")
    # A model's parameter has the unit that its author had in mind, which need not be SI.
    title = table.title(column)
    stated = table.unit(column) or (title if len(title) > 1 and title != name else "")
    if (dimension := units.dimension_of(stated)) and dimension.factor(stated) != 1:
        warn(f'{table.path}: {name} is taken as written, in {stated}; unit = "{stated}" gives SI')
    return table.numbers(column)


def _in_si(
    table: Table, column: int, dimension: units.Dimension, unit: str | None, key: str
) -> Floats1:
    """A bare number is in SI, as in a scenario."""
    if unit and units.dimension_of(unit) is not dimension:
        raise ScenarioError(f"{key}: {unit!r} is not a unit of {dimension.name}")
    stated = table.unit(column, dimension)
    above = "" if unit or stated else units.SPEED.named_in(table.preamble)
    if above in dimension.units and dimension.factor(above) != 1:
        warn(
            f"{table.path}: bare speeds are taken in m/s, though the text above them mentions "
            f'{above}; set {key} = "{above}" or "m/s"'
        )
    if unit and stated and not units.is_unit(stated):  # a remark, as in "speed (leader)"
        return table.numbers(column) * float(dimension.factor(unit))
    fits = units.dimension_of(stated) is dimension
    if unit and fits and dimension.factor(unit) != dimension.factor(stated):
        raise table.error(f"the header gives the unit {stated!r}, but {key} is {unit!r}")
    return table.numbers(column, dimension, unit=unit or next(iter(dimension.units)))
