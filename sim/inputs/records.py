"""JSON as a table: the output of irtt or iperf3, or a list of records."""

import json
import re
from collections.abc import Iterator
from typing import Any

from sim.inputs.files import MAX_DATA_BYTES, MAX_ROWS

UNMEASURED = "unmeasured"
"""A cell that is neither a delay nor a loss."""
UNSYNCHRONIZED = "unsynchronized"
"""A one-way delay between two clocks that are seen to differ."""

_IRTT_TITLES = ["time (ns)", "rtt (ns)", "send (ns)", "receive (ns)"]
_IPERF_TITLES = ["time (s)", "rtt (us)"]
_COMMENTS = re.compile(r"(?:\s*+(?://|#).*+)*+")


def is_json(text: str) -> bool:
    return bool(re.match(_COMMENTS.pattern + r'\s*(\[\s*)?\{\s*"', text))


def read_records(text: str) -> tuple[list[str], list[list[str]]]:
    """The titles and the rows. Raises `ValueError` with the cause."""
    try:
        found = _parse(_COMMENTS.sub(lambda above: "\n" * above[0].count("\n"), text, count=1))
    except json.JSONDecodeError as error:
        raise ValueError(f"not valid JSON, or cut short: {error}") from None
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None
    if (intervals := _iperf_intervals(found)) is not None:
        return _IPERF_TITLES, _smoothed_round_trips(intervals)
    is_irtt = isinstance(found, dict) and "round_trips" in found
    records = found["round_trips"] or [] if is_irtt else found
    if not (isinstance(records, list) and all(isinstance(record, dict) for record in records)):
        raise ValueError("JSON, but neither the output of irtt or iperf3, nor a list of records")
    if len(records) > MAX_ROWS:
        raise ValueError(f"the table has more than the limit of {MAX_ROWS:,} rows")
    flat = [dict(_flattened(record)) for record in records]
    if is_irtt:
        return _IRTT_TITLES, [_round_trip(record) for record in flat]
    titles = list(dict.fromkeys(title for record in flat for title in record))
    if len(titles) * len(flat) > MAX_DATA_BYTES // 2:
        raise ValueError("its records have too many different keys for a table")
    return titles, [[record.get(title, "") for title in titles] for record in flat]


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]


def _flattened(record: dict[str, Any], above: str = "") -> Iterator[tuple[str, str]]:
    for name, value in record.items():
        if isinstance(value, dict) and above.count(".") < 8:
            yield from _flattened(value, f"{above}{name}.")
        elif not isinstance(value, dict | list):
            yield above + name, "" if value is None else str(value)


def _iperf_intervals(found: Any) -> list[Any] | None:
    """Those of `iperf3 -J` or `--json-stream`. With `-R` the sender's are in the server's part."""
    if isinstance(found, dict) and {"start", "intervals"} <= found.keys():
        server = _iperf_intervals(found.get("server_output_json")) or []
        own = found["intervals"] if isinstance(found["intervals"], list) else []
        return (
            server
            if any(map(_round_trips_in, server)) and not any(map(_round_trips_in, own))
            else own
        )
    if isinstance(found, list) and all(
        isinstance(e, dict) and e.keys() == {"event", "data"} for e in found
    ):
        return [event["data"] for event in found if event["event"] == "interval"] or None
    return None


def _round_trips_in(interval: Any) -> list[tuple[float, float]]:
    """The start and the round trip of each stream that has one, and is past its warming up."""
    streams = interval.get("streams") if isinstance(interval, dict) else None
    return [
        (stream["start"], stream["rtt"])
        for stream in (streams if isinstance(streams, list) else ())
        if isinstance(stream, dict) and not stream.get("omitted")
        if all(type(stream.get(key)) in (int, float) for key in ("start", "rtt"))
        if 0 < stream["rtt"] < 2**32
    ]


def _smoothed_round_trips(intervals: list[Any]) -> list[list[str]]:
    rows = [
        [repr(streams[0][0]), repr(sum(rtt for _, rtt in streams) / len(streams))]
        for streams in map(_round_trips_in, intervals)
        if streams
    ]
    if not rows:
        raise ValueError(
            "the output of iperf3, but with no round trips; only the sender of a TCP test has them"
        )
    return rows


def _round_trip(record: dict[str, str]) -> list[str]:
    """irtt says on which way a packet was lost, and then nothing is known of the other way."""
    lost = record.get("lost", "false").lower()
    time = record.get("timestamps.client.send.monotonic") or record.get(
        "timestamps.client.send.wall", ""
    )
    if lost == "false":
        rtt, *ways = (record.get(f"delay.{n}", UNMEASURED) for n in ("rtt", "send", "receive"))
        return [time, rtt, *([UNSYNCHRONIZED] * 2 if any(w[:1] == "-" for w in ways) else ways)]
    return [time, "lost", *(UNMEASURED if lost == f"true_{w}" else "lost" for w in ("down", "up"))]
