"""A plant's motion over a short stretch of time, as the cubics that its integrator vouches for.

Times are seconds since the track's `origin`.
"""

import numpy as np

from solvers.native import Floats1, Floats2, Pointer, Struct, compiled, pointer

SECOND = 1e9

# A piece's row: these, each state's four coefficients, the inputs, and their rates of change.
START, SPAN, SWITCHED, CHANGES_END, COEFFICIENTS = range(5)
BETWEEN_SWITCHES, AT_SWITCHES = 1, 2
"""When an outside plant is read: also between two changes of its inputs, or only at them."""
_INTERLEAVED = 256  # tracks in one array, so that no request for memory is huge
_KEPT_FOR_SWITCHES = 8
_PIECES_PER_BEND = 16  # the integrator takes about ten steps for each radian


class Track(Struct):
    states: int
    inputs: int
    origin: int = 0
    count: int = 0
    pieces: Floats2
    switched: bool = False  # the inputs have changed since the last piece
    coarse: bool = False  # it has run out of rows, and drawn a straight line instead
    sampled: int = 0  # if so, a piece is the parabola through its ends and the state before
    # A disturbance is added to the state at intervals, and shown as a steady drift before.
    offset: Floats1
    drift: Floats1
    size: Floats1  # the body's length, width and radius at the origin,
    growth: Floats1  # and their rates


def make_pieces(rows: int, tracks: int, states: int, inputs: int) -> list[Floats2]:
    """Room for the pieces of several tracks, which lie interleaved: most have only a first one."""
    width, each = COEFFICIENTS + 4 * states + 2 * inputs, []
    for first in range(0, tracks, _INTERLEAVED):
        row = min(tracks - first, _INTERLEAVED) * width
        room = np.zeros((rows + 1) * row)
        each += [room[at : at + rows * row].reshape(rows, -1) for at in range(0, row, width)]
    return each


def make_track(states: int, inputs: int, pieces: Floats2, is_disturbed: bool = False) -> Track:
    small = np.zeros(6 + 2 * states * is_disturbed)
    return Track(
        states=states,
        inputs=inputs,
        pieces=pieces,
        size=small[:3],
        growth=small[3:6],
        offset=small[6 : 6 + states],
        drift=small[6 + states :],
    )


@compiled
def piece_of(track: Track, number: int) -> Pointer:
    return pointer(track.pieces, number * track.pieces.shape[1])


@compiled
def add_piece(track: Track, start: float, span: float) -> Pointer:
    """A new last piece, for `shape` to fill. If there is no room, the old one is made longer."""
    room = track.pieces.shape[0] - (0 if track.switched else _KEPT_FOR_SWITCHES)
    if track.count >= room:
        piece, track.coarse = piece_of(track, track.count - 1), True
        piece[SPAN] = start + span - piece[START]
    else:
        piece = piece_of(track, track.count)
        piece[START], piece[SPAN], piece[SWITCHED] = start, span, track.switched
        track.count += 1
    track.switched = False
    return piece


@compiled
def shape(
    piece: Pointer, span: float, state: int, value: float, rise: float, first: float, last: float
) -> None:
    """Let a state go from `value` to `value + rise` in `span`, with these slopes at the ends."""
    at = COEFFICIENTS + 4 * state
    if piece[SPAN] > span:
        piece[at + 1], piece[at + 2], piece[at + 3] = value + rise - piece[at], 0.0, 0.0
    else:
        piece[at], piece[at + 1] = value, span * first
        piece[at + 2] = 3.0 * rise - span * (2.0 * first + last)
        piece[at + 3] = span * (first + last) - 2.0 * rise


@compiled
def inputs_at(track: Track, number: int) -> Pointer:
    """The inputs of a piece, and then their rates."""
    return pointer(track.pieces, number * track.pieces.shape[1] + COEFFICIENTS + 4 * track.states)


@compiled
def piece_at(track: Track, time: float) -> int:
    low, high = 0, track.count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if track.pieces[middle, START] <= time else (low, middle)
    return low


@compiled
def value_at(track: Track, number: int, state: int, time: float) -> float:
    piece, at = piece_of(track, number), COEFFICIENTS + 4 * state
    share = (time - piece[START]) / piece[SPAN]
    value = piece[at] + share * (piece[at + 1] + share * (piece[at + 2] + share * piece[at + 3]))
    if track.drift.size:
        value += track.offset[state] + time * track.drift[state]
    return value


@compiled
def derivatives_at(piece: Pointer, state: int, share: float) -> tuple[float, float, float]:
    """A state and its two derivatives, a `share` of the way through a piece. No drift is added."""
    at, span = COEFFICIENTS + 4 * state, piece[SPAN]
    first = piece[at + 1] + share * (2.0 * piece[at + 2] + 3.0 * share * piece[at + 3])
    value = piece[at] + share * (piece[at + 1] + share * (piece[at + 2] + share * piece[at + 3]))
    return value, first / span, (2.0 * piece[at + 2] + 6.0 * share * piece[at + 3]) / (span * span)


@compiled
def next_switch(track: Track, after: float, latest: float) -> float:
    """When the inputs next change, if that is before `latest`."""
    for number in range(1, track.count):
        start = track.pieces[number, START]
        if track.pieces[number, SWITCHED] and after < start < latest:
            return start
    return latest


@compiled
def bends(track: Track) -> int:
    """Into how many parts to cut the track, so that three points tell the shape of each."""
    return 1 + track.count // _PIECES_PER_BEND


@compiled
def restart(track: Track, now: int) -> None:
    """Forget the motion up to `now`."""
    elapsed = (now - track.origin) / SECOND
    for i in range(track.drift.size):
        track.offset[i] += elapsed * track.drift[i]
    for i in range(3):
        track.size[i] += elapsed * track.growth[i]
    track.origin, track.count = now, 0
