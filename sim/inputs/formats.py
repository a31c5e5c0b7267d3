"""From a file in any of the formats that people and spreadsheets save, to a table."""

import re
import unicodedata
from collections.abc import Collection

from sim.errors import ScenarioError, brief, suggestion, warn
from sim.inputs import gpx, kinds, ping, records, workbooks
from sim.inputs.files import LINES_ABOVE_ROWS, MAX_ROWS, AnyPath, decode, read_unpacked, unwrapped
from sim.inputs.layout import (
    BLANKS,
    Heading,
    find_layout,
    is_filler,
    logical_lines,
    plain_name,
    split,
)
from sim.inputs.tables import Table

_DATE_AND_TIME = re.compile(
    r"(?<!\S)(\d+[-./]\w+[-./]\d+ \d+(?::\d\d|[.h]\d\d[.m]\d\d)\S*(?: [AP]M)?)"
)
_TOO_LONG = f"the table has more than the limit of {MAX_ROWS:,} rows"


def read_table(
    path: AnyPath, expected: Collection[str] = (), sheet: int | str | None = None
) -> Table:
    """Read text, a workbook, JSON, GPX or the output of ping, whatever the file's name.

    The column names that are `expected` help to tell the header from a title.
    """
    path, content = str(path), read_unpacked(path)
    try:
        if workbooks.is_workbook(content):
            table = _from_workbook(path, workbooks.read_sheets(content), expected, sheet)
        elif sheet is not None:
            raise ValueError("is no workbook, so it has no sheet to choose")
        else:
            table = _from_text(path, unwrapped(decode(content, path)), expected)
    except ScenarioError:
        raise
    except ValueError as error:
        raise ScenarioError(f"{path}: {error}") from None
    if not len(table):
        raise table.error("the table has no rows")
    if len(table) > MAX_ROWS:
        raise table.error(_TOO_LONG)
    if misfit := table.misfit():
        warn(f"{table.path}: {misfit}")
    return table


def _from_text(path: str, text: str, expected: Collection[str]) -> Table:
    if kinds.xml_root(text) == "gpx":
        return _from_gpx(path, text)
    if (kind := kinds.text_kind(text)) and not ping.is_ping(text):  # A log may hold both.
        raise ValueError(f"is {kind}, which is not read; save its numbers as a table, such as CSV")
    if records.is_json(text):
        return _from_rows(path, *records.read_records(text))
    if text.count("\n") > 2 * (MAX_ROWS + LINES_ABOVE_ROWS):  # every second line may be empty
        raise ValueError(_TOO_LONG)
    text = unicodedata.normalize("NFKC", text)
    if ping.is_ping(text):
        return _from_ping(path, ping.read_ping(text))
    return _from_lines(path, logical_lines(text), expected)


def _from_lines(
    path: str, lines: list[str], expected: Collection[str], separator: str = ""
) -> Table:
    if lines and lines[0].lower().startswith("sep="):  # Excel's note of its separator
        lines = ["", *lines[1:]]
    layout = find_layout(lines, expected, separator)
    header = [heading.text for heading in layout.headings]
    # Where the header gives a date and its time one column, the blank between them parts nothing.
    joins = layout.separator == BLANKS and not any(h.name == "date" for h in layout.headings)
    rows = {}
    for number, line in enumerate(lines[layout.first_row :], layout.first_row + 1):
        if not is_filler(line) and (cells := split(line, layout.separator)) != header:
            if joins and len(cells) > len(header) > 0 and '"' not in line:
                cells = split(_DATE_AND_TIME.sub(r'"\1"', line), BLANKS)
            rows[number] = cells
    headings = layout.headings
    # R's write.table numbers the rows in quotes, and gives that column no title.
    if (
        headings
        and all(
            len(cells) == len(header) + 1 and lines[number - 1].startswith(f'"{cells[0]}"')
            for number, cells in rows.items()
        )
        and all(cells[0].isdigit() for cells in rows.values())
    ):
        headings = (Heading.parse(""), *headings)
    table = Table(path, headings, rows, layout.separator)
    table.preamble = " ".join(lines[: min(next(iter(rows), 1) - 1, LINES_ABOVE_ROWS)])[:2000]
    return table


def _from_rows(path: str, titles: list[str], rows: list[list[str]]) -> Table:
    table = Table(path, tuple(map(Heading.parse, titles)), dict(enumerate(rows, 1)), "")
    table.row_name = "record"
    return table


def _from_gpx(path: str, text: str) -> Table:
    rows, count = gpx.read_gpx(text)
    if count > 1:
        warn(f"{path}: holds {count} tracks or routes, of which the first is read")
    table = _from_rows(path, gpx.TITLES, rows)
    table.row_name = "GPX point"
    return table


def _from_ping(path: str, log: ping.PingLog) -> Table:
    for remark in log.remarks[:3]:
        warn(f"{path}: {remark}")
    columns = {"rtt (ms)": ["lost" if delay is None else repr(delay) for delay in log.delays]}
    if log.times:
        columns["time (s)"] = [repr(round(time, 9)) for time in log.times]
    table = _from_rows(path, list(columns), list(map(list, zip(*columns.values(), strict=True))))
    table.row_name = "request"
    return table


def _from_workbook(
    path: str, sheets: dict[str, list[str]], expected: Collection[str], sheet: int | str | None
) -> Table:
    def table_of(name: str, most: int | None = None) -> Table:
        lines = [unicodedata.normalize("NFKC", line) for line in sheets[name][:most]]
        table = _from_lines(f"{path}, sheet {brief(name)}", lines, expected, "\t")
        table.row_name = "row"
        return table

    def fit(name: str) -> tuple[int, bool]:
        table = table_of(name, 200)
        titles = [f"_{heading.name}_" for heading in table.headings]
        known = sum(any(f"_{plain_name(word)}_" in title for word in expected) for title in titles)
        return min(known, 2), len(table) > 0

    if isinstance(sheet, int) and sheet <= len(sheets):
        sheet = list(sheets)[sheet - 1]
    if sheet is not None:
        if sheet not in sheets:
            raise ValueError(f"has no sheet {brief(sheet)}; {suggestion(str(sheet), sheets)}")
        return table_of(str(sheet))
    if not sheets:
        raise ValueError("the workbook has no sheet")
    fits = {name: fit(name) for name in sheets}
    best, *others = (name for name in sheets if fits[name] == max(fits.values()))
    if others and fits[best][1]:
        warn(f"{path}: the sheet {brief(best)} is read; the key `sheet` chooses {brief(others)}")
    return table_of(best)
