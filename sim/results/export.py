"""Tables as CSV that a spreadsheet can open safely."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    import pandas as pd


def write_csv(blocks: Iterable["pd.DataFrame"], file: TextIO) -> None:
    """Write the pieces of one table under one header. Numbers keep all their digits."""
    for number, block in enumerate(blocks):
        safe = block.rename(columns=_as_text)
        for name in safe.columns:
            if safe[name].dtype.kind == "O":
                safe[name] = safe[name].map(_as_text, na_action="ignore")
        safe.to_csv(file, index=False, header=number == 0, lineterminator="\n")


def _as_text(cell: object) -> object:
    """An apostrophe stops a spreadsheet from taking the text for a formula."""
    if not isinstance(cell, str):
        return cell
    # A bare carriage return is not quoted by every Python, and would begin a new row.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
