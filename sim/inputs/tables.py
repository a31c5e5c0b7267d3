"""A table of text cells, whose columns are found by name and read as numbers or times."""

import copy
import functools
import itertools
import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

from sim.errors import ScenarioError, brief
from sim.inputs import dates
from sim.inputs.layout import (
    BLANKS,
    Heading,
    plain_name,
)
from sim.inputs.units import Dimension, could_be_thousands, parse_number, plain_unit, split_quantity

if TYPE_CHECKING:
    import numpy as np


class Table:
    """Rows of text cells. Columns and rows count from 0; errors name the line in the file."""

    def __init__(
        self, path: str, headings: tuple[Heading, ...], rows: dict[int, list[str]], separator: str
    ) -> None:
        self.path = path
        self.headings = headings
        """Empty where the file has no header."""
        self.lines = list(rows)
        self.row_name = "line"
        self.preamble = ""
        """The text above the first row."""
        self._rows = list(rows.values())
        self._separator = separator

    def __len__(self) -> int:
        return len(self._rows)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that occurs, whatever its case and unit."""
        for name in names:
            found = [
                column
                for column, heading in enumerate(self.headings)
                if plain_name(name) in (heading.name, plain_name(heading.text))
            ]
            if len(found) > 1:
                raise self.error(f"{len(found)} columns are named {name!r}; keep one")
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> int:
        """As `find`, for a column that must be there."""
        column = self.find(*names)
        if column is None:
            present = f"the header has {self.titles}" if self.headings else "there is no header"
            raise self.error(f"no column is named {' or '.join(map(repr, names))}; {present}")
        return column

    def column(self, title: int | str) -> int:
        """The column that a setting gives by its name, or by its number from 1."""
        if isinstance(title, str):
            return self.require(title)
        if not any(self.cells(title - 1)):
            raise self.error(f"there is nothing in column {title}")
        return title - 1

    @property
    def width(self) -> int:
        return max(map(len, self._rows))

    @property
    def titles(self) -> str:
        """The header, as a message quotes it."""
        return brief(", ".join(heading.text for heading in self.headings), 200)

    def misfit(self) -> str:
        """Says so if the header may stand above other columns than those that it names."""
        titles, narrowest = len(self.headings), min(map(len, self._rows))
        if 0 < titles < narrowest:
            cells, advice = f"at least {narrowest}", "give each column a title"
        elif self._separator == BLANKS and titles > self.width:
            cells, advice = f"at most {self.width}", "put a title of several words in quotes"
        else:
            return ""
        return (
            f"the header has {titles} titles and each row {cells} cells, "
            f"which are matched from the left; if that is wrong, {advice}"
        )

    def unit(self, column: int, dimension: Dimension | None = None) -> str:
        """The unit in the column's heading, or "". One of `dimension` may stand anywhere in it."""
        if column >= len(self.headings):
            return ""
        heading = self.headings[column]
        if dimension is None or plain_unit(heading.unit) in dimension.units:
            return heading.unit
        # A unit with more to it, such as "0.1 mph" or "mph/s", is not that unit.
        is_plain = not re.search(r"[\d/*×]", heading.unit)
        return (dimension.named_in(heading.text) if is_plain else "") or heading.unit

    def cells(self, column: int) -> list[str]:
        """The column's text, with "" where a row is short."""
        return [row[column] if column < len(row) else "" for row in self._rows]

    def numbers(
        self,
        column: int,
        dimension: Dimension | None = None,
        *,
        unit: str | None = None,
        words: Mapping[str, float] | None = None,
    ) -> "np.ndarray":
        """The column as finite numbers; with a `dimension`, in SI.

        A cell's own unit comes first, then the heading's, then `unit`. With none of them the
        column is refused. `words` gives the value of cells that hold no number, in lower case,
        such as `{"": nan, "lost": nan}`.
        """
        import numpy as np

        usual_unit = self.unit(column, dimension) or unit

        @functools.lru_cache(maxsize=4096)
        def value_of(cell: str) -> float:
            if words and cell.lower() in words:
                return words[cell.lower()]
            value, own_unit = self._quantity(cell)
            if dimension is not None:
                if not (given := own_unit or usual_unit):
                    example = f"{self.title(column)} ({next(iter(dimension.units))})"
                    raise ValueError(f"no unit is given; put it in the header, as in {example!r}")
                value = dimension.to_si(value, given)
            elif own_unit:
                raise ValueError(f"{brief(cell)} is not a number")
            if not math.isfinite(value):
                raise ValueError(f"{brief(cell)} is too large")
            return value

        values = np.empty(len(self))
        for row, cell in enumerate(self.cells(column)):
            try:
                values[row] = value_of(cell)
            except ValueError as error:
                raise self.error(f"{self.title(column)}: {error}", row) from None
        return values

    def holds_dates(self, column: int) -> bool:
        return dates.is_date(self._rows[0][column]) if column < len(self._rows[0]) else False

    def elapsed(self, column: int) -> "np.ndarray":
        """A column of dates or times of day, in seconds since its first row."""
        import numpy as np

        try:
            return np.array([time / 10**9 for time in dates.elapsed(self.cells(column))])
        except dates.DateError as error:
            raise self.error(f"{self.title(column)}: {error}", error.row) from None

    def without(self, rows: "np.ndarray") -> "Table":
        """A copy that lacks the rows which are marked."""
        table = copy.copy(self)
        table.lines = list(itertools.compress(self.lines, ~rows))
        table._rows = list(itertools.compress(self._rows, ~rows))
        return table

    def error(self, problem: str, row: int | None = None) -> ScenarioError:
        """An error to raise, naming the file and the line of `row`."""
        place = self.path if row is None else f"{self.path}, {self.row_name} {self.lines[row]}"
        return ScenarioError(f"{place}: {problem}")

    def title(self, column: int) -> str:
        return self.headings[column].text if column < len(self.headings) else f"column {column + 1}"

    def _quantity(self, cell: str) -> tuple[float, str]:
        parts = split_quantity(cell)
        if parts is None:
            raise ValueError(f"{brief(cell)} is not a number" if cell else "the value is missing")
        digits, unit = parts
        if could_be_thousands(digits, ".") and self._decimal_marks == {","}:
            raise ValueError(
                f"{digits!r} is ambiguous among decimal commas: "
                f"write {digits.replace('.', '')} or {digits.replace('.', ',')}"
            )
        decimal_comma = "," in digits and (
            self._decimal_marks == {","} or (self._separator == ";" and not self._decimal_marks)
        )
        return parse_number(digits, decimal_comma), unit

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell uses in a way that can only be decimal."""
        marks = set()
        for row in self._rows[:10_000]:
            for cell in row:
                match = re.fullmatch(r"[-+−]?\d+([.,])\d+", cell)
                if match and not could_be_thousands(cell, match[1]):
                    marks.add(match[1])
        return marks
