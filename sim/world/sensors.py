"""What an agent's instruments show of the truth: its own state, and the vehicles around it."""

import math

from network.draws import normal
from network.neighbours import squared_distance
from sim import observations
from sim.clock import SECOND
from sim.observations import ALONG, ALONG_SPEED, HEADING, VEHICLE, Measurement
from sim.world.scene import Scene, read_state
from solvers.native import Floats1, Ints1, Struct, compiled
from solvers.vectors import copy
from vehicles.footprints import LENGTH, WIDTH

_NOISE_STREAM, _SENSOR_STREAM = 101, 110


class Sensor(Struct):
    range: float
    position_noise: float
    speed_noise: float


@compiled
def measure(scene: Scene, index: int, now: int, noise: Floats1, measurement: Measurement) -> None:
    """The state, with its noise, and the inputs in force."""
    state, held = read_state(scene, index, now), scene.plants[index].held
    for i in range(noise.size):
        measurement.state[i] = state[i]
        if noise[i] > 0.0:
            measurement.state[i] += noise[i] * normal(scene.seed, _NOISE_STREAM, index, i, now)
    copy(measurement.inputs, held, held.size)


@compiled
def _noise(deviation: float, seed: int, stream: int, index: int, other: int, now: int) -> float:
    return deviation * normal(seed, stream, index, other, now) if deviation else 0.0


@compiled
def _see(scene: Scene, sensor: Sensor, index: int, other: int, now: int, out: Floats1) -> None:
    motion, footprint = scene.traffic.motion[other], scene.footprints[other]
    since = (now - scene.traffic.shown_at[other]) / SECOND
    out[VEHICLE] = other
    out[observations.LENGTH], out[observations.WIDTH] = footprint[LENGTH], footprint[WIDTH]
    for axis in range(2):
        stream = _SENSOR_STREAM + 2 * axis
        error = _noise(sensor.position_noise, scene.seed, stream, index, other, now)
        out[ALONG + axis] = motion[axis] + since * motion[3 + axis] + error
        error = _noise(sensor.speed_noise, scene.seed, stream + 1, index, other, now)
        out[ALONG_SPEED + axis] = motion[3 + axis] + error
    # The heading is that of the line between two ends, each of which is seen with noise.
    deviation = math.sqrt(2.0) * sensor.position_noise / footprint[LENGTH]
    out[HEADING] = motion[2] + _noise(deviation, scene.seed, _SENSOR_STREAM + 4, index, other, now)


@compiled
def detect(
    scene: Scene, sensor: Sensor, index: int, now: int, noise: Floats1, measurement: Measurement
) -> None:
    """Every vehicle in range. It measures from the car, so the `noise` of that place adds on."""
    traffic, count = scene.traffic, 0
    for direction in (-1, 1):
        place = traffic.place[index] + direction
        while 0 <= place < traffic.count:
            other = traffic.order[place]
            place += direction
            # On the inside of a bend, distance along the centre line exceeds the true distance.
            apart = abs(traffic.motion[other, 0] - traffic.motion[index, 0])
            if apart >= 2.0 * sensor.range and not traffic.road.lap:
                break
            if squared_distance(scene.positions, index, scene.positions, other) < sensor.range**2:
                _see(scene, sensor, index, other, now, measurement.detections[count])
                count += 1
    measurement.detection_count = count
    for axis in range(2):
        if noise[axis] > 0.0:
            error = noise[axis] * normal(scene.seed, _NOISE_STREAM, index, axis, now)
            for row in range(count):
                measurement.detections[row, ALONG + axis] += error


@compiled
def see_all(
    scene: Scene, sensor: Sensor, others: Ints1, now: int, measurement: Measurement
) -> None:
    """These vehicles, at any distance."""
    measurement.detection_count = others.size
    for row in range(others.size):
        _see(scene, sensor, 0, others[row], now, measurement.detections[row])
