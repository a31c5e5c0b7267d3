"""All plants at one instant, and the only way in which a scheme reaches them."""

import math

from sim.results.logs import Logs, new_row, row_of
from sim.traffic.ground import Traffic, lay_out, show
from solvers.native import Floats1, Floats2, Ints1, Ints2, Pointer, Struct, compiled, pointer
from vehicles.footprints import DIRECTION, LENGTH, RADIUS, WIDTH, X, Y, Z
from vehicles.plant import Plant, hold
from vehicles.stepping import advance
from vehicles.systems import System
from vehicles.tracks import Track, piece_at, value_at

_PLACED = (X, Y, DIRECTION, Z)


class Scene(Struct):
    count: int
    seed: int
    time: int = 0
    plants: list[Plant]
    systems: list[System]  # what moves each plant
    present: Ints1  # 1 from the instant at which it enters to just before it leaves
    stays: Ints2  # those two times
    grids: Ints1  # between its samples, each is shown to others at multiples of this
    active_count: int = 0
    active: Ints1  # begins with those present
    axes: Ints2  # the states that are each body's X, Y, DIRECTION and Z, or -1
    footprints: Floats2  # bodies, as in `vehicles.footprints`
    positions: Floats2  # in space, as the network sees them
    traffic: Traffic
    logs: Logs
    state_columns: Ints2  # where each state goes in the table
    input_columns: Ints2
    pose_columns: int  # how many of the last are for the footprint
    open_rows: Ints1  # the row of this instant, which awaits its inputs; -1 if there is none


@compiled
def read_state(scene: Scene, index: int, now: int) -> Pointer:
    """A plant's true state at `now`. It points into `plants[index].state`: copy what must last."""
    if scene.present[index]:
        advance(scene.systems[index], now)
    return pointer(scene.plants[index].state, 0)


@compiled
def actuate(scene: Scene, index: int, now: int, inputs: Floats1) -> None:
    """Apply `inputs` to a plant from `now` on. A row shows the input that starts at its time."""
    if scene.present[index]:
        advance(scene.systems[index], now)
        hold(scene.plants[index], now, inputs)
        if now == scene.time and scene.open_rows[index] >= 0:
            _write_inputs(scene, index)


@compiled
def resize(track: Track, time: float, body: Floats1) -> None:
    body[LENGTH] = track.size[0] + time * track.growth[0]
    body[WIDTH] = track.size[1] + time * track.growth[1]
    body[RADIUS] = track.size[2] + time * track.growth[2]


@compiled
def body_at(scene: Scene, index: int, time: float, body: Floats1) -> None:
    """An agent's body at a time on its track."""
    track = scene.plants[index].track
    piece = piece_at(track, time)
    for axis in range(len(_PLACED)):
        state = scene.axes[index, axis]
        body[_PLACED[axis]] = value_at(track, piece, state, time) if state >= 0 else 0.0
    lay_out(scene.traffic, body)
    resize(track, time, body)


@compiled
def locate(scene: Scene, index: int) -> None:
    """Show the network and the sensors where an agent is."""
    plant, body, position = scene.plants[index], scene.footprints[index], scene.positions[index]
    for axis in range(len(_PLACED)):
        state = scene.axes[index, axis]
        body[_PLACED[axis]] = plant.state[state] if state >= 0 else 0.0
    lay_out(scene.traffic, body)
    show(scene.traffic, index, scene.time)
    position[0], position[1], position[2] = body[X], body[Y], body[Z]


@compiled
def record(scene: Scene, index: int) -> None:
    scene.open_rows[index] = scene.logs.states.size
    row, state = new_row(scene.logs.states, scene.time, index), scene.plants[index].state
    pose = scene.logs.states.width - scene.pose_columns
    for i in range(2, pose):
        row[i] = math.nan
    for i in range(state.size):
        row[scene.state_columns[index, i]] = state[i]
    for i in range(scene.pose_columns):
        row[pose + i] = scene.footprints[index, i]
    _write_inputs(scene, index)


@compiled
def _write_inputs(scene: Scene, index: int) -> None:
    row, held = row_of(scene.logs.states, scene.open_rows[index]), scene.plants[index].held
    for i in range(held.size):
        row[scene.input_columns[index, i]] = held[i]
