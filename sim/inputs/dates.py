"""Dates and times of day, as loggers and spreadsheets write them."""

import contextlib
import datetime
import functools
import itertools
import re
from collections.abc import Sequence

from sim.errors import brief

_SECOND = 10**9
_DAY = 86_400 * _SECOND
CLOCK = re.compile(
    r"T?(?<![\d:])(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d))?"
    r"(?:[.,:](?P<fraction>\d{1,12}))?\s?(?P<half>[AaPp][Mm]\b)?"
    r"\s?(?:UTC|GMT)?(?:Z|(?P<sign>[-+])(?P<ahead>\d\d):?(?P<minutes_ahead>\d\d)?)?"
)
# After a date, as in the names of files: 10.20.30, 10-20-30, 10h20m30s or 102030.
_CLOCK_WITHOUT_COLONS = re.compile(
    r"^(\d{8}|\d{1,4}[-./_][^\W_]{1,9}[-./_]\d{1,4})[ T_-]+"
    r"(\d\d?(?=\D)|\d\d)([-._h]?)([0-5]\d)(?:\3|m)([0-6]\d)s?(?!\d)"
)
_DOTTED_CLOCK = re.compile(r"([01]?\d|2[0-3])\.([0-5]\d)\.([0-5]\d)(?=$|[.,]\d+$)")
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*", re.IGNORECASE)
_ZONE = re.compile(r"\b(?!OCT|AUGUST|SEPT)[A-Z]{1,4}T\b|\bUTC\b")
_ORDERS = [
    order.replace("%Y", year).replace("%b", month)
    for order in ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%Y%m%d")
    for year, month in itertools.product(("%Y", "%y"), ("%b", "%B"))
]


class DateError(ValueError):
    def __init__(self, problem: str, row: int) -> None:
        super().__init__(problem)
        self.row = row


def is_date(text: str) -> bool:
    if len(text) >= 100:
        return False
    clocks = CLOCK, _CLOCK_WITHOUT_COLONS
    is_day = re.fullmatch(r"\d+([-./]\w+){2}", text) or _DOTTED_CLOCK.match(text)
    return bool(any(clock.search(text) for clock in clocks) or is_day)


def _with_colons(cells: Sequence[str]) -> list[str]:
    """10.20.30 alone is a time of day if the column cannot be a list of days."""
    orders = "%d.%m.%y", "%y.%m.%d"
    if all(map(_DOTTED_CLOCK.match, cells)) and not any(_are_days(cells, o) for o in orders):
        return [_DOTTED_CLOCK.sub(r"\1:\2:\3", cell, count=1) for cell in cells]
    return [_CLOCK_WITHOUT_COLONS.sub(r"\1 \2:\4:\5", cell[:100]) for cell in cells]


def _are_days(cells: Sequence[str], order: str) -> bool:
    """Whether they are dates, and not years apart as ticking seconds would make them."""
    days = [day for day in itertools.takewhile(bool, (_day(c, order) for c in cells)) if day]
    return len(days) == len(cells) and max(days) - min(days) < 365 * max(len(set(days)) - 1, 1)


def elapsed(cells: Sequence[str]) -> list[int]:
    """Nanoseconds since the first cell. Times without a date go on past midnight."""
    days, clocks, zones = zip(*map(_split, _with_colons(cells), itertools.count()), strict=True)
    for row in (row for row, zone in enumerate(zones) if zone != zones[0]):
        raise DateError("the time zone changes; write offsets such as +02:00", row)
    if not any(days):
        steps = ((b - a + _DAY // 2) % _DAY - _DAY // 2 for a, b in itertools.pairwise(clocks))
        return [0, *itertools.accumulate(steps)]
    distinct = list(dict.fromkeys(days))
    orders = [order for order in _ORDERS if _day(distinct[0], order) is not None]
    for day in distinct:
        if not (orders := [order for order in orders if _day(day, order) is not None]):
            row = days.index(day)
            raise DateError(f"{brief(cells[row])} is no date such as 2025-03-01 14:30:00", row)
    calendars = {tuple(_day(day, order) or 0 for day in distinct) for order in orders}
    readings = {tuple(day - calendar[0] for day in calendar) for calendar in calendars}
    if len(readings) > 1:  # Day and month could be swapped, unless one way has no day left out.
        readings = {r for r in readings if r == tuple(range(len(r)))}
    if len(readings) != 1:
        row = days.index(distinct[1])
        raise DateError(f"{brief(cells[row])} can be read in two ways; put the year first", row)
    number = dict(zip(distinct, readings.pop(), strict=True))
    return [number[day] * _DAY + clock - clocks[0] for day, clock in zip(days, clocks, strict=True)]


def _split(cell: str, row: int) -> tuple[str, int, str]:
    """The date's words, the time of day in UTC and in nanoseconds, and the name of the zone."""
    if not is_date(cell):
        raise DateError(f"{brief(cell)} is not a time" if cell else "the value is missing", row)
    if not (clock := CLOCK.search(cell)):
        return _words(cell)[0], 0, ""
    day, zone = _words(f"{cell[: clock.start()]} {cell[clock.end() :]}")
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if clock["second"] is None and not (day or clock["half"]):
        if clock["fraction"] is None:
            forms = f"{hour:02}:{minute:02}:00 or 00:{hour:02}:{minute:02}"
            raise DateError(f"{brief(cell)} may be hours or minutes; write it as {forms}", row)
        raise DateError(f"{brief(cell)} lacks its hour; save the times as hh:mm:ss.000", row)
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "pm")
    ahead = 60 * int(clock["ahead"] or 0) + int(clock["minutes_ahead"] or 0)
    minutes = 60 * hour + minute - (-ahead if clock["sign"] == "-" else ahead)
    fraction = int((clock["fraction"] or "").ljust(9, "0")[:9])
    return day, (60 * minutes + second) * _SECOND + fraction, zone


@functools.lru_cache(maxsize=4096)
def _words(text: str) -> tuple[str, str]:
    zone = _ZONE.search(text)
    words = re.findall(r"[^\W_]+", _WEEKDAY.sub("", _ZONE.sub("", text)))
    if re.search(r"\d\.\d\d?\.\d{4}", text):  # With points, the day always comes first.
        words.reverse()
    return " ".join(words), zone[0] if zone else ""


def _day(words: str, order: str) -> int | None:
    with contextlib.suppress(ValueError):
        return datetime.datetime.strptime(words, order).toordinal()
    return None
