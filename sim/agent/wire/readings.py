"""What a car's sensor sees, as it travels in a report to the station."""

import numpy as np

from sim.agent.wire.layout import READINGS, WORD, body_of, get_numbers, has_flag, put_numbers
from sim.observations import ACROSS, ALONG, DETECTION_SIZE, VEHICLE, Measurement
from solvers.native import (
    Floats1,
    compiled,
    load_int,
    load_short,
    pointer,
    store_int,
    store_short,
)

COUNT_SIZE = 2  # bytes
MOST_READINGS = 2**16 - 1
_ASIDE = 3.0  # one that is behind or in another lane counts as so many times as far off


def reading_size(bits: int) -> int:
    return 2 * WORD + (DETECTION_SIZE - ACROSS) * bits // 8


def sort_by_importance(measurement: Measurement, lap: float) -> None:
    """Put first the detections that are near, ahead and in line."""
    seen = measurement.detections[: measurement.detection_count]
    along, across = (seen[:, ALONG : ACROSS + 1] - measurement.state[:2]).T
    along -= lap * np.round(along / lap) if lap else 0.0
    is_in_line = abs(across) < seen[:, -1]
    distance = abs(along) * np.where(along > 0, 1, _ASIDE) * np.where(is_in_line, 1, _ASIDE)
    seen[:] = seen[np.argsort(distance, kind="stable")]


@compiled
def put_readings(at: int, measurement: Measurement, most: int, bits: int) -> int:
    """Their number; then for each the vehicle and its s in full, and the rest in `bits`."""
    count = min(measurement.detection_count, most)
    store_short(at, count)
    at += COUNT_SIZE
    for number in range(count):
        seen = measurement.detections[number]
        store_int(at, int(seen[VEHICLE]))
        at = put_numbers(at + WORD, pointer(seen, ALONG), 1, 64)
        at = put_numbers(at, pointer(seen, ACROSS), DETECTION_SIZE - ACROSS, bits)
    return at


@compiled
def reading_count(report: int) -> int:
    return load_short(body_of(report) + WORD) if has_flag(report, READINGS) else 0


@compiled
def _reading_at(report: int, number: int, bits: int) -> int:
    size = 2 * WORD + (DETECTION_SIZE - ACROSS) * bits // 8
    return body_of(report) + WORD + COUNT_SIZE + number * size


@compiled
def get_reading(report: int, number: int, bits: int, out: Floats1) -> None:
    at = _reading_at(report, number, bits)
    out[VEHICLE] = load_int(at)
    at = get_numbers(at + WORD, pointer(out, ALONG), 1, 64)
    get_numbers(at, pointer(out, ACROSS), DETECTION_SIZE - ACROSS, bits)


@compiled
def after_readings(report: int, bits: int) -> int:
    """The address of the state in a report."""
    if has_flag(report, READINGS):
        return _reading_at(report, reading_count(report), bits)
    return body_of(report) + WORD
