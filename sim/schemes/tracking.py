"""How the remote station makes up for the network's delay, in both directions.

Its reports are old, and its plans will be. So it carries each car forward, under the inputs
that it has already sent, to the moment when the next plan will arrive, and plans from there.
"""

from collections.abc import Sequence

import numpy as np

from network.post import collect
from sim.agent.following import follow, read_plan
from sim.agent.messages import ANCHOR, MEASURED, STAMP, STATE, predict, write_plan
from sim.agent.perception import measure
from sim.agent.state import Agent
from sim.clock import SECOND
from sim.schemes.station import Station, solve_jointly
from solvers.integration import integrate
from solvers.native import Floats1, Floats2, Floats3, Ints1, Struct, compiled, pointer
from solvers.vectors import copy

# In a report, the ns that plans take to reach the car. In a plan, those that were allowed for.
_TRANSIT = ANCHOR
_SMOOTHING = 0.05
_REMEMBERED = 512  # samples


class Receiver(Struct):
    """A car's end of the link."""

    agent: Agent
    serial: int = 0  # of its newest plan
    transit: float = np.nan


class Tracker(Struct):
    station: Station
    address: int
    period: int
    slots: Ints1  # each agent's block, or -1
    newest: Floats1  # the stamp of each member's last report
    transits: Floats1
    outboxes: Floats2
    # A ring of the inputs that the cars are expected to ask for, each from its time on.
    entries: int = 0
    times: Ints1
    coasting: Ints1
    inputs: Floats3


def make_tracker(station: Station, agents: Sequence[Agent], period: int) -> Tracker:
    """From a station that has just made the start."""
    count, form = station.members.size, station.team.form
    slots = np.full(len(agents), -1, np.int64)
    slots[station.members] = np.arange(count)
    tracker = Tracker(
        station=station,
        address=len(agents),
        period=period,
        slots=slots,
        newest=np.full(count, -np.inf),
        transits=np.full(count, np.nan),
        outboxes=np.zeros((count, form.size)),
        times=np.zeros(_REMEMBERED, np.int64),
        coasting=np.zeros(_REMEMBERED, np.int64),
        inputs=np.zeros((count, _REMEMBERED, form.held.size)),
    )
    _write_plans(tracker, 0)
    for block in station.problem.blocks:
        block.applied[:] = block.previous
    return tracker


@compiled
def follow_newest(receiver: Receiver, now: int) -> None:
    agent = receiver.agent
    post, form, message = agent.team.post, agent.team.form, agent.outbox
    collect(post, agent.index, now, True)
    if post.inbox_size[agent.index] > 0:
        row = post.inbox_slot[agent.index, 0]
        message = post.payloads[row]
        if post.serial[row] != receiver.serial:
            transit = now + agent.clock_offset - message[STAMP] + message[_TRANSIT]
            if receiver.serial == 0:
                receiver.transit = transit
            receiver.transit += _SMOOTHING * (transit - receiver.transit)
            receiver.serial = post.serial[row]
    age = (now + agent.clock_offset - message[STAMP]) / SECOND
    follow(agent, now, message[form.plan :], message[form.rate :], age)


@compiled
def draft_report(receiver: Receiver, now: int) -> None:
    """Just after `follow_newest`: the state, and the input that was in force until now."""
    agent, team = receiver.agent, receiver.agent.team
    report, previous = team.post.payloads[team.post.draft], agent.problem.blocks[0].previous
    report[STAMP], report[MEASURED] = now + agent.clock_offset, now
    report[_TRANSIT] = receiver.transit
    measure(team.scene, agent.index, now, agent.noise, report[STATE:])
    copy(report[team.form.plan :], previous, previous.size)


@compiled
def _expect_inputs(tracker: Tracker, age: int) -> None:
    """Add to the ring what the cars take from the last plans, once those are of this age."""
    problem, place = tracker.station.problem, tracker.entries % _REMEMBERED
    tracker.entries += 1
    tracker.times[place] = tracker.station.planned_for + age
    for slot in range(problem.count):
        kernels, block, first = problem.kernels[slot], problem.blocks[slot], problem.offsets[slot]
        plan, rate, inputs = problem.plan[first:], problem.rate[first:], tracker.inputs[slot, place]
        tracker.coasting[place] = not read_plan(kernels, block, plan, rate, age / SECOND, inputs)


@compiled
def _write_plans(tracker: Tracker, now: int) -> None:
    station = tracker.station
    _expect_inputs(tracker, 0)
    for slot in range(station.problem.count):
        outbox = tracker.outboxes[slot]
        outbox[STAMP], outbox[MEASURED] = station.planned_for, now
        outbox[_TRANSIT] = station.planned_for - now
        write_plan(station.team.form, station.problem, slot, outbox)


@compiled
def _bring_forward(tracker: Tracker, slot: int, since: int, target: int) -> None:
    """Drive a block's state and input on from `since`, within its limits, as the car will."""
    problem, resting = tracker.station.problem, tracker.station.team.form.held
    block, kernels = problem.blocks[slot], problem.kernels[slot]
    entry, oldest = tracker.entries - 1, max(tracker.entries - _REMEMBERED, 0)
    while entry > oldest and tracker.times[entry % _REMEMBERED] > since:
        entry -= 1
    while since != target:
        until = tracker.times[(entry + 1) % _REMEMBERED] if entry + 1 < tracker.entries else target
        span, place = (until - since) / SECOND, entry % _REMEMBERED
        copy(block.previous, block.applied, kernels.inputs)
        if span > 0.0:  # a report from a clock that is ahead goes back instead
            block.sample_time = span
            if tracker.coasting[place]:
                kernels.rest(block, pointer(block.state, 0), pointer(resting, 0))
            else:
                copy(resting, tracker.inputs[slot, place], kernels.inputs)
            kernels.apply(block, pointer(resting, 0))
            block.sample_time = tracker.period / SECOND
        step = max(0.02, abs(span) / 500)
        integrate(kernels.dynamics, block, block.state, block.applied, span, step)
        since, entry = until, entry + 1


@compiled
def _choose_target(tracker: Tracker, now: int) -> int:
    """When a plan made now will reach the first car, by what the cars have reported."""
    block, lead = tracker.station.problem.blocks[0], np.inf
    for transit in tracker.transits:
        if transit < lead:
            lead = transit
    if lead == np.inf:
        lead = 0.0
    lead = min(max(lead, 0.0), block.steps * block.step * SECOND)
    return max(now + int(lead), tracker.station.planned_for)


@compiled
def track_and_solve(tracker: Tracker, now: int) -> bool:
    """Read the reports, solve, and write each car's plan. Returns whether the logs need room."""
    station, team = tracker.station, tracker.station.team
    post, problem, space = team.post, station.problem, station.problem.space
    collect(post, tracker.address, now, True)
    target = _choose_target(tracker, now)
    samples = (target - station.planned_for - tracker.period // 2) // tracker.period
    for sample in range(max(samples - _REMEMBERED, 0), samples):
        _expect_inputs(tracker, (sample + 1) * tracker.period)
    for slot in range(problem.count):
        _bring_forward(tracker, slot, station.planned_for, target)
    space.neighbour_count = 0
    for entry in range(post.inbox_size[tracker.address]):
        sender = post.inbox_sender[tracker.address, entry]
        message = post.payloads[post.inbox_slot[tracker.address, entry]]
        slot, true_age = tracker.slots[sender], (now - message[MEASURED]) / SECOND
        if slot < 0:
            place, age = space.neighbour_count, (target - message[STAMP]) / SECOND
            path = space.neighbour_paths[place]
            predict(team.form, team.kernels[sender], team.blocks[sender], message, age, path)
            team.others[place], team.true_ages[place] = sender, true_age
            space.neighbour_count += 1
            continue
        team.member_ages[slot] = true_age
        if message[STAMP] > tracker.newest[slot]:
            block = problem.blocks[slot]
            tracker.newest[slot], tracker.transits[slot] = message[STAMP], message[_TRANSIT]
            copy(block.state, message[STATE:], block.state.size)
            copy(block.applied, message[team.form.plan :], block.applied.size)
            _bring_forward(tracker, slot, int(message[STAMP]), target)
    is_crowded = solve_jointly(station, now, target)
    _write_plans(tracker, now)
    return is_crowded
