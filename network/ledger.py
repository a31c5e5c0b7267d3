"""What became of each message: exact counts always, and one row per receiver if asked."""

import numpy as np

from network.arrays import grown, integers
from network.post import COPIES
from solvers.native import Ints1, Ints2, Struct

CAUSES = (
    "delivered",
    "lost",
    "outage",
    "queue",
    "collision",
    "weak_signal",
    "half_duplex",
    "out_of_range",
)
DELIVERED, LOST, OUTAGE, QUEUE, COLLISION, WEAK_SIGNAL, HALF_DUPLEX, OUT_OF_RANGE = range(8)

_COLUMNS = ("sender", "receiver", "sent", "arrived", "bytes", "cause", "duplicate", "on_the_way")


class Ledger(Struct):
    record: bool
    end: int
    rows: Ints2
    size: int = 0
    headroom: int  # the rows that one message can add
    counted: int = 0
    delivered: int = 0
    messages_sent: int = 0
    bytes_sent: int = 0


def new_ledger(stations: int, record: bool, end: int) -> Ledger:
    headroom = COPIES * stations if record else 0
    return Ledger(record=record, end=end, rows=integers(headroom, len(_COLUMNS)), headroom=headroom)


def make_room(ledger: Ledger) -> None:
    if ledger.size + ledger.headroom > len(ledger.rows):
        ledger.rows = grown(ledger.rows, 2 * (ledger.size + ledger.headroom))


def take_rows(ledger: Ledger) -> dict[str, Ints1]:
    rows, ledger.size = ledger.rows[: ledger.size], 0
    return {name: np.array(column) for name, column in zip(_COLUMNS, rows.T, strict=True)}
