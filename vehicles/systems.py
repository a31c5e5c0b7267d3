"""Plants that move together, because each drives the states of others; most move alone."""

from collections.abc import Callable, Sequence

import numpy as np

from solvers.blocks import Block, Measures
from solvers.interactions import Interaction, drive
from solvers.native import (
    Floats1,
    Floats2,
    Ints1,
    Ints2,
    Pointer,
    Struct,
    compiled,
    compiled_if_reached,
    pointer,
)
from vehicles.plant import Plant, scripted

INTEGRATED, SCRIPTED, OUTSIDE, DISCRETE = range(4)
FINE = -1

# The rows of `work`. A step leaves its MEAN slope, and the FIRST and LAST of its track.
SLOPE, END_SLOPE, MEAN, FIRST, LAST, ERROR, PROBE, ONE, TWO, THREE, LONGER = range(11)
_MOST_STIFF_STATES = 1000


class Scratch(Struct):
    """What a step needs only while it is taken. All systems share one."""

    work: Floats2
    matrix: Floats1
    pivots: Ints1


class Source(Struct):
    """A plant whose shared values drive some plant's states, or are needed to drive its own."""

    plant: Plant
    offset: int  # of its states in the system's, or -1 if it follows a script
    measures: Measures
    block: Block  # of the controller's model, with the true parameters
    values: Floats1
    scripted: Floats1  # room for a script's states and inputs


class Drives(Struct):
    source_count: int
    sources: list[Source]
    interactions: list[Interaction]
    edges: Ints2  # rows of an interaction, and the sources that are its `me` and `other`


NO_DRIVES = Drives(source_count=0, sources=[], interactions=[], edges=np.zeros((0, 3), np.int64))


class System(Struct):
    """The interface to any plant: `stepping.advance`, the plant's `state`, and `plant.hold`."""

    kind: int = INTEGRATED
    count: int
    plants: list[Plant]
    offsets: Ints1  # where each plant's states begin in
    state: Floats1  # this vector, of which theirs are views
    extents: Floats2  # each state's first value, and how far it has been from that
    pending: Floats1  # in discrete time, what the state gains at the next sample time
    time: int = 0
    longest: float  # of its steps, in seconds
    step: float  # the next to try
    failed: int = FINE  # the plant that could not go on
    drives: Drives
    scratch: Scratch
    advance_outside: Callable[[int], bool]
    """(now): move a plant that is not ours, write its state and track, and say if that worked."""


def make_scratch(states: int) -> Scratch:
    stiff = min(states, _MOST_STIFF_STATES)
    return Scratch(
        work=np.zeros((LONGER + 1, states)),
        matrix=np.zeros(stiff * stiff),
        pivots=np.zeros(stiff, np.int64),
    )


def make_system(
    plants: Sequence[Plant], longest: float, scratch: Scratch, is_discrete: bool = False
) -> System:
    """The plants' states move into the system's vector."""
    state = np.concatenate([plant.state for plant in plants])
    offsets = np.cumsum([0, *(plant.state.size for plant in plants)], dtype=np.int64)
    for plant, start, end in zip(plants, offsets, offsets[1:], strict=False):
        plant.state = state[start:end]
    return System(
        kind=SCRIPTED if len(plants[0].script) else DISCRETE if is_discrete else INTEGRATED,
        pending=np.zeros(state.size * is_discrete),
        count=len(plants),
        plants=list(plants),
        offsets=offsets,
        state=state,
        extents=np.array([state, np.zeros_like(state)]),
        longest=longest,
        step=longest,
        drives=NO_DRIVES,
        scratch=scratch,
        advance_outside=_not_outside,
    )


@compiled
def _not_outside(_now: int) -> bool:
    return False


@compiled
def row(system: System, number: int) -> Pointer:
    return pointer(system.scratch.work, number * system.scratch.work.shape[1])


@compiled
def rates(system: System, seconds: float, target: int) -> None:
    """The derivative at the state in the row PROBE, into the row `target`."""
    work, width = system.scratch.work, system.scratch.work.shape[1]
    for member in range(system.count):
        plant, offset = system.plants[member], system.offsets[member]
        state, out = pointer(work, PROBE * width + offset), pointer(work, target * width + offset)
        if plant.present:
            plant.block.time = seconds
            plant.dynamics.flow(plant.block, state, pointer(plant.held, 0), out)
            for i in range(plant.push.size):
                out[i] += plant.push[i]
        else:
            for i in range(plant.state.size):
                out[i] = 0.0
    if system.drives.source_count:
        _add_drives(system, seconds, target)


@compiled_if_reached
def _add_drives(system: System, seconds: float, target: int) -> None:
    drives, work, width = system.drives, system.scratch.work, system.scratch.work.shape[1]
    for number in range(drives.source_count):
        source = drives.sources[number]
        state, inputs = pointer(work, PROBE * width + source.offset), pointer(source.plant.held, 0)
        if source.offset < 0:
            for i in range(source.scripted.size):
                source.scripted[i] = scripted(source.plant.script, seconds, 1 + i)
            state = pointer(source.scripted, 0)
            inputs = pointer(source.scripted, source.plant.state.size)
        source.block.time = seconds
        source.measures.outputs(source.block, state, inputs, pointer(source.values, 0))
    for edge in drives.edges:
        me, other = drives.sources[edge[1]], drives.sources[edge[2]]
        if me.plant.present and other.plant.present:
            mine, theirs = pointer(me.values, 0), pointer(other.values, 0)
            out = pointer(work, target * width + me.offset)
            drive(drives.interactions[edge[0]], seconds, mine, theirs, out)
