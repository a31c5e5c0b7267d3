"""What became of each message: exact counts always, and one row per receiver if asked."""

import numpy as np

from network.arrays import grown, integers
from network.transit import COPIES
from solvers.native import Ints1, Ints2, Struct, compiled

CAUSES = (
    "delivered",
    "lost",
    "outage",
    "queue",
    "collision",
    "weak_signal",
    "half_duplex",
    "out_of_range",  # in older results only
    "absent",
)
DELIVERED, LOST, OUTAGE, QUEUE, COLLISION, WEAK_SIGNAL, HALF_DUPLEX = range(7)
ABSENT = CAUSES.index("absent")

_COLUMNS = ("sender", "receiver", "sent", "arrived", "bytes", "cause", "duplicate", "on_the_way")


class PacketStatistics(Struct):
    record: bool
    end: int
    rows: Ints2
    size: int = 0
    headroom: int  # the rows that one message can add
    # Once for each message: offered = sent + dropped + still in the sender's queue.
    messages_offered: int = 0
    messages_sent: int = 0
    messages_dropped: int = 0
    bytes_offered: int = 0
    bytes_sent: int = 0
    bytes_dropped: int = 0
    # Once for each message and receiver.
    delivered: int = 0
    lost: int = 0
    under_way: int = 0
    bytes_delivered: int = 0


def new_statistics(stations: int, record: bool, end: int) -> PacketStatistics:
    headroom = COPIES * stations if record else 0
    return PacketStatistics(
        record=record, end=end, rows=integers(headroom, len(_COLUMNS)), headroom=headroom
    )


def make_room(statistics: PacketStatistics) -> None:
    if statistics.size + statistics.headroom > len(statistics.rows):
        statistics.rows = grown(statistics.rows, 2 * (statistics.size + statistics.headroom))


def figures(statistics: PacketStatistics) -> dict[str, float | None]:
    settled = statistics.delivered + statistics.lost
    fates = ("offered", "sent", "dropped")
    names = [f"{unit}_{fate}" for unit in ("messages", "bytes") for fate in fates]
    return {
        "delivery_ratio": statistics.delivered / settled if settled else None,
        **{name: getattr(statistics, name) for name in names},
        "deliveries": statistics.delivered,
        "losses": statistics.lost,
        "under_way": statistics.under_way,
        "bytes_delivered": statistics.bytes_delivered,
    }


@compiled
def count_offer(statistics: PacketStatistics, size: int) -> None:
    statistics.messages_offered += 1
    statistics.bytes_offered += size


@compiled
def count_departure(statistics: PacketStatistics, size: int, cause: int, time: int) -> None:
    """A message is sent once its last bit has left."""
    if cause == QUEUE:
        statistics.messages_dropped += 1
        statistics.bytes_dropped += size
    elif time <= statistics.end:
        statistics.messages_sent += 1
        statistics.bytes_sent += size


def take_rows(statistics: PacketStatistics) -> dict[str, Ints1]:
    rows, statistics.size = statistics.rows[: statistics.size], 0
    return {name: np.array(column) for name, column in zip(_COLUMNS, rows.T, strict=True)}
