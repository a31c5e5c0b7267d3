"""How the remote station makes up for the network's delay, in both directions.

Its reports are old, and its plans will be. So it carries each car forward, under the inputs
that it has already sent, to the moment when the next plan will arrive, and plans from there.
"""

import math

import numpy as np

from network.packets import sender_of
from sim.agent.configuration import Configuration
from sim.agent.neighbours import PACKET, SENDER
from sim.agent.plans import apply_after, read_plan
from sim.agent.prediction import get_parameters
from sim.agent.state import AgentState
from sim.agent.wire.layout import REPORT, body_of, get_numbers, kind_of, stamp_of
from sim.agent.wire.previews import get_preview
from sim.agent.wire.readings import after_readings
from sim.clock import NEVER, SECOND
from solvers.blocks import Block
from solvers.integration import integrate
from solvers.native import Floats2, Ints1, Struct, compiled, load_double, pointer
from solvers.vectors import copy

_REMEMBERED = 512  # samples


class MemberTrack(Struct):
    """What the station knows of one car."""

    newest: int = -NEVER  # the stamp of its last report
    transit: float = math.nan  # the nanoseconds that commands take to reach it
    changes: int = 0  # where in that report's body its parameters begin
    inputs: Floats2  # a ring of those that it is expected to ask for,
    planned: Ints1  # or 0 where it is expected to rest


class Tracker(Struct):
    period: int
    tracks: list[MemberTrack]  # one for each member
    slots: Ints1  # each agent's place among the members, or −1
    unresponsive: Ints1  # 1 for each car that is an obstacle, until it reports again
    entries: int = 0
    times: Ints1  # from when each entry of the rings holds


def new_track(inputs: int) -> MemberTrack:
    return MemberTrack(
        inputs=np.zeros((_REMEMBERED, inputs)), planned=np.zeros(_REMEMBERED, np.int64)
    )


def new_tracker(agents: int, period: int) -> Tracker:
    slots, times = np.full(agents, -1, np.int64), np.zeros(_REMEMBERED, np.int64)
    return Tracker(
        period=period,
        tracks=[],
        slots=slots,
        unresponsive=np.zeros_like(slots),
        entries=1,
        times=times,
    )


@compiled
def expect_inputs(agent: AgentState, tracker: Tracker, age: int) -> None:
    """Add to the rings what the cars take from the last plans, once those are of this age."""
    problem, place = agent.problem, tracker.entries % _REMEMBERED
    tracker.entries += 1
    tracker.times[place] = agent.last_solve + age
    for slot in range(agent.members.size):
        kernels, block, first = problem.kernels[slot], problem.blocks[slot], problem.offsets[slot]
        plan, rate, track = problem.plan[first:], problem.rate[first:], tracker.tracks[slot]
        inputs = track.inputs[place]
        track.planned[place] = read_plan(kernels, block, plan, rate, age / SECOND, inputs)


@compiled
def _bring_forward(agent: AgentState, tracker: Tracker, slot: int, since: int, target: int) -> None:
    """Drive a block's state and input on from `since`, within its limits, as the car will."""
    block, kernels = agent.problem.blocks[slot], agent.problem.kernels[slot]
    track, wanted = tracker.tracks[slot], agent.problem.space.trial
    entry, oldest = tracker.entries - 1, max(tracker.entries - _REMEMBERED, 0)
    while entry > oldest and tracker.times[entry % _REMEMBERED] > since:
        entry -= 1
    while since != target:
        until = tracker.times[(entry + 1) % _REMEMBERED] if entry + 1 < tracker.entries else target
        span, place = (until - since) / SECOND, entry % _REMEMBERED
        block.time = since / SECOND
        copy(block.previous, block.applied, kernels.inputs)
        if span > 0.0:  # a report from a clock that is ahead goes back instead
            if track.planned[place]:
                copy(wanted, track.inputs[place], kernels.inputs)
            else:
                kernels.rest(block, pointer(block.state, 0), pointer(wanted, 0))
            apply_after(kernels, block, pointer(wanted, 0), span)
        step = max(0.02, abs(span) / 500)
        integrate(kernels.dynamics, block, block.state, block.applied, span, step)
        # The couplings' force is held from the last solve. A leap has taken it in.
        for i in range(0 if kernels.dynamics.leaps else block.drive.size):
            block.state[i] += span * block.drive[i]
        since, entry = until, entry + 1
    block.time = target / SECOND


@compiled
def choose_target(agent: AgentState, tracker: Tracker) -> int:
    """When a plan made now will reach the first car, by what the cars have reported.

    Until then, the cars are expected to go on along the last plans.
    """
    lead = math.inf
    for slot in range(agent.members.size):
        if tracker.tracks[slot].transit < lead:
            lead = tracker.tracks[slot].transit
    lead = min(max(lead, 0.0), agent.config.protocol.horizon) if lead < math.inf else 0.0
    target = max(agent.time + int(lead), agent.last_solve)
    samples = (target - agent.last_solve - tracker.period // 2) // tracker.period
    for sample in range(max(samples - _REMEMBERED, 0), samples):
        expect_inputs(agent, tracker, (sample + 1) * tracker.period)
    return target


@compiled
def track_all(agent: AgentState, tracker: Tracker, target: int) -> None:
    """Bring every member to `target`: from its report if that is new, else from its last place."""
    config, blocks = agent.config, agent.problem.blocks
    for slot in range(agent.members.size):
        _bring_forward(agent, tracker, slot, agent.last_solve, target)
    for row in range(agent.neighbour_count):
        slot, packet = tracker.slots[agent.neighbours[row, SENDER]], agent.neighbours[row, PACKET]
        if slot < 0 or kind_of(packet) != REPORT:
            continue
        track, block = tracker.tracks[slot], blocks[slot]
        if stamp_of(packet) > track.newest:
            track.newest = agent.member_stamps[slot] = stamp_of(packet)
            track.transit, track.changes = (
                load_double(body_of(packet)),
                read_report(config, packet, block),
            )
            _bring_forward(agent, tracker, slot, track.newest, target)
        else:  # the last solve's advice is written into them
            get_parameters(body_of(packet) + track.changes, config, packet, block)


@compiled
def read_report(config: Configuration, report: int, block: Block) -> int:
    """Fill in a block. Returns where in the report's body the changed parameters begin."""
    bits = config.protocol.bits
    at = get_numbers(after_readings(report, bits), pointer(block.state, 0), block.state.size, 64)
    at = get_numbers(at, pointer(block.applied, 0), block.applied.size, bits)
    at = get_preview(at, config.models[sender_of(report)], block, stamp_of(report) / SECOND)
    get_parameters(at, config, report, block)
    return at - body_of(report)
