"""Finding the separator and the header of a table, and splitting its lines into cells."""

import csv
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from sim.inputs.files import LINES_ABOVE_ROWS
from sim.inputs.units import is_unit, split_quantity

BLANKS = " "
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_QUOTED_CELL = re.compile(r'(?m)(?:^|(?<=[,;\t]))"(?:[^"]|""){0,2000}+"(?=[,;\t]|$)')


@dataclass(frozen=True)
class Heading:
    """A column's title as written, and the name and unit in it."""

    text: str
    name: str
    unit: str

    @classmethod
    def parse(cls, text: str) -> "Heading":
        if is_unit(text):  # The title km/h is not km in h.
            return cls(text, plain_name(text), "")
        bracketed = re.fullmatch(r"(.+?)\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]", text[:200])
        if bracketed:
            return cls(text, plain_name(bracketed[1]), bracketed[2])
        for gap in re.finditer(r"[ _]in[ _]|[ _/,-]+|(?<=[a-z])(?=[A-Z])", text[:200]):
            if gap.start() and is_unit(text[gap.end() :]):
                return cls(text, plain_name(text[: gap.start()]), text[gap.end() :])
        return cls(text, plain_name(text), "")


@dataclass(frozen=True)
class Layout:
    separator: str
    headings: tuple[Heading, ...]
    first_row: int
    """Index of the line after the header."""


def plain_name(text: str) -> str:
    """Lower case, with one underscore for each gap: "Send Time" is `send_time`."""
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def split(line: str, separator: str) -> list[str]:
    """The trimmed cells of a line, without the empty ones at its end."""
    if separator == BLANKS:
        if '"' not in line:
            return line.split()
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def logical_lines(text: str) -> list[str]:
    """The lines. A quoted cell that spans several is moved onto its first, so numbers stay."""
    if '"' not in text:
        return text.split("\n")
    lines = []
    for line in _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\0"), text).split("\n"):
        lines += [line.replace("\0", " "), *[""] * line.count("\0")]
    return lines


def is_filler(line: str) -> bool:
    """An empty row, a ruled line or a comment. A spreadsheet's #N/A is no comment."""
    if re.match(r"\s*#(N/A|NV|[A-ZÄÖÜ/0]+[!?]|#{3,}\s*[,;\t]\s*[-\d#])", line):
        return False
    return not line.strip(' \t\xa0;,|"=') or bool(re.match(r"\s*(#|[-+|= ]{4,}$)", line))


def find_layout(lines: list[str], expected: Collection[str], separator: str = "") -> Layout:
    """The reading of the first lines that makes most sense. A table may have no header."""
    start = lines[:LINES_ABOVE_ROWS]
    names = {plain_name(name) for name in expected}
    marks = (separator,) if separator else _SEPARATORS
    candidates = [found for mark in marks for found in _headers(start, mark, names, not separator)]
    if candidates:
        return max(candidates, key=lambda candidate: candidate[0])[1]
    rows = [line for line in start if not is_filler(line)]
    for mark in marks:
        if _separates(mark, rows):
            return Layout(mark, (), 0)
    return Layout(separator or BLANKS, (), 0)


def _separates(mark: str, lines: list[str]) -> bool:
    """Whether the mark parts two numbers somewhere, or most lines into words and a number."""
    rows = [list(filter(None, split(line, mark))) for line in lines]
    if any(_count_numbers(row) > 1 for row in rows):
        return True
    if mark == "," and not any(re.search(r"\D,|,\D", line) for line in lines):
        return False  # They may all be decimal commas.
    return sum(len(row) > 1 and _count_numbers(row) > 0 for row in rows) > len(rows) / 2


def _headers(
    lines: list[str], separator: str, expected: set[str], guessed: bool
) -> Iterator[tuple[tuple[int, ...], Layout]]:
    """Each row of words that stands above the numbers, with how well it fits as a header."""
    rows = [
        (index, split(line, separator)) for index, line in enumerate(lines) if not is_filler(line)
    ]
    for index, line in enumerate(lines):
        cells = _titles(line, separator)
        if _count_numbers(cells):
            if not is_filler(line) and _count_numbers(cells) == len(cells) > 1:
                return  # The data have begun, and a later header would hide them.
            continue
        has_words = any(plain_name(cell)[:1].isalpha() for cell in cells)
        if not has_words or (len(cells) < 2 and separator != BLANKS and guessed):
            continue
        below = [row for row in rows if row[0] > index][:4]
        if separator == BLANKS and below:
            cells = _regrouped(line, cells, max(len(row) for _, row in below))
        headings = [Heading.parse(cell) for cell in cells]
        last = index
        if below and _is_row_of_units(below[0][1]):
            last, units = below.pop(0)
            for column, unit in enumerate(units[: len(headings)]):
                if unit.strip("()[]-") and not headings[column].unit:
                    text = cells[column]
                    headings[column] = Heading(text, plain_name(text), unit.strip("()[]"))
        matches = len(expected & {heading.name for heading in headings})
        numeric = [_count_numbers(row) > 0 for _, row in below[:3]]
        adjacent = numeric[0] if numeric else bool(matches) or len(rows) == 1
        if adjacent or (matches and any(numeric)):
            same_width = sum(len(row) == len(cells) for _, row in below[:3])
            fit = (matches, all(numeric), adjacent, separator != BLANKS, same_width)
            yield fit, Layout(separator, tuple(headings), last + 1)


def _titles(line: str, separator: str) -> list[str]:
    # numpy and MATLAB write the header as a comment.
    line = re.sub(r"^\s*[#%]+ *(?=[^\t;,])", "", line)
    if separator != BLANKS:
        return split(line, separator)
    titles: list[str] = []
    for word in split(line, BLANKS):
        if titles and word.startswith(("(", "[")):
            titles[-1] += " " + word
        else:
            titles.append(word)
    return titles


def _regrouped(line: str, words: list[str], width: int) -> list[str]:
    """Titles of several words end at their units, or at wider gaps, if that fits the rows."""
    if len(words) <= width:
        return words
    by_unit: list[str] = []
    for word in words:
        if by_unit and not Heading.parse(by_unit[-1]).unit:
            by_unit[-1] += " " + word
        else:
            by_unit.append(word)
    by_gap = re.split(r"\s{2,}|\t", line.lstrip("#% \t").rstrip())
    if len(by_gap) == width:
        return by_gap
    return by_unit if len(by_unit) == width and Heading.parse(by_unit[-1]).unit else words


def _count_numbers(cells: list[str]) -> int:
    quantities = filter(None, map(split_quantity, cells))
    return sum(not unit or is_unit(unit) for _, unit in quantities)


def _is_row_of_units(cells: list[str]) -> bool:
    units = sum(is_unit(cell.strip("()[]")) for cell in cells)
    has_none = len(cells) > 1 and all(cell.strip("()[]") == "-" for cell in cells)
    return has_none or (units > 0 and not _count_numbers(cells))
