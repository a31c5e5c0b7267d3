"""What a car sees, in the place of a neighbour that has fallen silent."""

from sim.observations import (
    ALONG,
    ALONG_SPEED,
    HEADING,
    LENGTH,
    UNHEARD,
    VEHICLE,
    WIDTH,
    Beliefs,
    Measurement,
)
from solvers.blocks import Block
from solvers.native import Floats1, Floats2, Struct, compiled
from solvers.problem import Problem
from vehicles.footprints import half_extents
from vehicles.road import laps_between

_SWERVE_TIME = 1.0  # seconds for which a sensed sideways speed is taken to last
_SURELY_SEEN = 0.8  # of the range
_NEAR_WITHOUT_SENSOR = 200.0  # metres within which a silence is worth logging
_OTHER, _IS_SILENT, _SHARE, _LAST_MET = range(4)
MODE_SIZE = 4


class Fallback(Struct):
    silence: float
    blend: float
    sensor_range: float
    clearance: float
    lap: float
    seen_path: Floats2
    # The neighbours that are in fallback or returning from it.
    count: int = 0
    modes: Floats2
    samples: int = 0


@compiled
def _path_of(detection: Floats1, block: Block, fallback: Fallback, path: Floats2) -> None:
    """From the measured position and velocity alone."""
    rates, clearance = path.shape[0] - 2, fallback.clearance
    for axis in range(2):
        position, speed = detection[ALONG + axis], detection[ALONG_SPEED + axis]
        if axis == 0:
            position -= laps_between(fallback.lap, position - block.state[0])
        for node in range(block.steps + 1):
            ahead = node * block.step if axis == 0 else min(node * block.step, _SWERVE_TIME)
            path[axis, node], path[rates + axis, node] = position + ahead * speed, speed
    if rates > 2:  # a guarded path also has half the sides of a box
        along, across = half_extents(detection[LENGTH], detection[WIDTH], detection[HEADING])
        path[2], path[3] = along + clearance / 2, across + clearance / 2


@compiled
def _free_mode(fallback: Fallback) -> int:
    """A new row, or where there is none, that of the neighbour which was met longest ago."""
    if fallback.count < fallback.modes.shape[0]:
        fallback.count += 1
        return fallback.count - 1
    oldest = 0
    for row in range(fallback.count):
        if fallback.modes[row, _LAST_MET] < fallback.modes[oldest, _LAST_MET]:
            oldest = row
    return oldest


@compiled
def _update_mode(
    fallback: Fallback, beliefs: Beliefs, slot: int, is_silent: bool, elapsed: float
) -> float:
    """Note a change of mode, and move the share of the sensor towards 1 or back to 0."""
    modes, other, row = fallback.modes, beliefs.others[slot], 0
    while row < fallback.count and modes[row, _OTHER] != other:
        row += 1
    if row == fallback.count:
        if not is_silent:
            return 0.0
        row = _free_mode(fallback)
        modes[row, _OTHER], modes[row, _IS_SILENT] = other, False
        modes[row, _SHARE] = beliefs.stamps[slot] == UNHEARD
    if is_silent != modes[row, _IS_SILENT]:
        switch = beliefs.switches[beliefs.switch_count]
        switch[0], switch[1], modes[row, _IS_SILENT] = other, is_silent, is_silent
        beliefs.switch_count += 1
    change = elapsed / fallback.blend
    share = min(max(modes[row, _SHARE] + (change if is_silent else -change), 0.0), 1.0)
    modes[row, _SHARE], modes[row, _LAST_MET] = share, fallback.samples
    if share == 0.0 and not is_silent:
        fallback.count -= 1
        for column in range(MODE_SIZE):
            modes[row, column] = modes[fallback.count, column]
    return share


@compiled
def _detection_of(measurement: Measurement, other: int) -> int:
    for row in range(measurement.detection_count):
        if measurement.detections[row, VEHICLE] == other:
            return row
    return -1


@compiled
def use_sensor(
    fallback: Fallback, problem: Problem, beliefs: Beliefs, measurement: Measurement, elapsed: float
) -> None:
    """Blend each silent neighbour's old plan into what is seen, and add those never heard."""
    space, block, seen_path = problem.space, problem.blocks[0], fallback.seen_path
    heard, beliefs.switch_count = space.neighbour_count, 0
    if fallback.modes.shape[0] == 0:
        return
    fallback.samples += 1
    for slot in range(heard):
        path, seen = space.neighbour_paths[slot], _detection_of(measurement, beliefs.others[slot])
        apart = abs(path[0, 0] - block.state[0])
        if seen < 0 and apart > max(fallback.sensor_range, _NEAR_WITHOUT_SENSOR):
            continue
        is_silent = beliefs.ages[slot] > fallback.silence
        share = _update_mode(fallback, beliefs, slot, is_silent, elapsed)
        if share > 0.0 and seen >= 0:
            _path_of(measurement.detections[seen], block, fallback, seen_path)
            for row in range(path.shape[0]):
                for node in range(block.steps + 1):
                    path[row, node] += share * (seen_path[row, node] - path[row, node])
            beliefs.sensed[slot] = share
        elif apart < _SURELY_SEEN * fallback.sensor_range:
            space.neighbour_weights[slot] = 1.0 - share  # it is not where its old plan says
    for seen in range(measurement.detection_count):
        detection, slot, is_known = measurement.detections[seen], space.neighbour_count, False
        for other in beliefs.others[:heard]:
            is_known |= other == detection[VEHICLE]
        if not is_known:
            space.neighbour_count += 1
            beliefs.others[slot], beliefs.stamps[slot] = int(detection[VEHICLE]), UNHEARD
            beliefs.ages[slot], beliefs.sensed[slot], space.neighbour_weights[slot] = 0.0, 1.0, 1.0
            _update_mode(fallback, beliefs, slot, True, elapsed)
            _path_of(detection, block, fallback, space.neighbour_paths[slot])


@compiled
def carry_on(motion: Floats1, seconds: float) -> None:
    """Move on s and y, which are followed by their rates, from a reading that is so old."""
    motion[0] += seconds * motion[2]
    motion[1] += min(seconds, _SWERVE_TIME) * motion[3]


@compiled
def use_readings(fallback: Fallback, problem: Problem, beliefs: Beliefs, seen: Measurement) -> None:
    """For a joint solve: take what is seen for each vehicle that is silent or was never heard."""
    space, heard = problem.space, problem.space.neighbour_count
    for number in range(seen.detection_count):
        detection = seen.detections[number]
        other, slot = int(detection[VEHICLE]), 0
        while slot < heard and beliefs.others[slot] != other:
            slot += 1
        if slot == heard:
            slot, space.neighbour_count = space.neighbour_count, space.neighbour_count + 1
            beliefs.others[slot], beliefs.stamps[slot] = other, UNHEARD
        elif beliefs.ages[slot] <= fallback.silence:
            continue
        beliefs.ages[slot], beliefs.sensed[slot], space.neighbour_weights[slot] = 0.0, 1.0, 1.0
        _path_of(detection, problem.blocks[0], fallback, space.neighbour_paths[slot])
