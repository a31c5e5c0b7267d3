"""The sheets of an Excel workbook, as the lines of a table."""

import datetime
import functools
import io
import zipfile
from typing import Any

from sim.errors import brief, silenced
from sim.inputs.files import LINES_ABOVE_ROWS, MAX_DATA_BYTES, MAX_ROWS

_MOST_CELLS = MAX_DATA_BYTES // 2  # as many as a text of that size holds
_OLD_SIGNATURE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", _OLD_SIGNATURE))


@functools.lru_cache(maxsize=2)  # Reading is slow, and several keys may name one workbook.
def read_sheets(content: bytes) -> dict[str, list[str]]:
    """By name, the rows with tabs between their cells. Raises `ValueError` with the cause."""
    _check_archive(content)
    import openpyxl

    try:
        with silenced("openpyxl"):  # It remarks on styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            budget = [_MOST_CELLS]
            return {sheet.title: _lines(sheet, budget) for sheet in book.worksheets}
    except _TooLarge as error:
        raise ValueError(f"the workbook has more than the limit of {error}") from None
    except Exception as error:
        raise ValueError(f"a damaged Excel workbook: {brief(str(error), 100)}") from None


class _TooLarge(Exception):
    pass


def _check_archive(content: bytes) -> None:
    advice = "save it as .xlsx or as CSV"
    if content.startswith(_OLD_SIGNATURE):
        raise ValueError(f"an Excel workbook in the old format .xls, or with a password; {advice}")
    try:
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise ValueError("a damaged Excel workbook or zip archive") from None
    names = {member.filename for member in members}
    if names & {"content.xml", "xl/workbook.bin"}:
        raise ValueError(f"a workbook in the format .ods or .xlsb; {advice}")
    if "[Content_Types].xml" not in names:
        raise ValueError("a zip archive, and no Excel workbook; unpack it")
    # zipfile never unpacks more of a member than the size that it declares.
    if sum(member.file_size for member in members) > MAX_DATA_BYTES:
        limit = MAX_DATA_BYTES // 2**20
        raise ValueError(f"unpacked, the workbook is larger than the limit of {limit} MiB")


def _lines(sheet: Any, budget: list[int]) -> list[str]:
    sheet.reset_dimensions()  # The size that a sheet claims is often wrong.
    lines: list[str] = []
    for row in sheet.iter_rows(values_only=True):
        budget[0] -= len(row) + 1
        if len(lines) >= MAX_ROWS + LINES_ABOVE_ROWS:
            raise _TooLarge(f"{MAX_ROWS:,} rows")
        lines.append("\t".join(map(_text, row)).rstrip("\t"))
        budget[0] -= len(lines[-1]) // 2  # One long text may be shared by many cells.
        if budget[0] < 0:
            raise _TooLarge(f"{MAX_DATA_BYTES // 2**20} MiB in its cells")
    return lines


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
