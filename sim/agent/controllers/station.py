"""The remote station: an agent that knows the cars from their reports alone, and plans for all."""

from collections.abc import Sequence

import numpy as np

from network.packets import Inbox, finish_message, next_message
from sim.agent.configuration import Design
from sim.agent.controllers.base import Share
from sim.agent.controllers.commands import CommandQueue
from sim.agent.controllers.joint import Coordinator, solve_jointly
from sim.agent.controllers.sightings import (
    find_unresponsive,
    new_sightings,
    note_readings,
    show_readings,
)
from sim.agent.controllers.tracking import (
    MemberTrack,
    Tracker,
    choose_target,
    expect_inputs,
    new_track,
    new_tracker,
    track_all,
)
from sim.agent.neighbours import GONE, PACKET, SENDER, forget, gather
from sim.agent.state import AgentState
from sim.agent.wire.layout import REPORT, START, WORD, kind_of
from sim.agent.wire.previews import preview_table
from sim.agent.wire.writing import begin_message, put_plan
from solvers.blocks import Block
from solvers.continuation import start
from solvers.native import Compiled, Ints1, Ints2, Struct, compiled, store_int
from solvers.schedules import NO_SCHEDULES


class _Commands(Struct):
    """A row for each member, as it will stand in the outbox."""

    rows: Ints2


class Station(Coordinator):
    """With a sensor, a car that others see is an obstacle after `patience` ns of silence."""

    def __init__(
        self, state: AgentState, design: Design, period: int, patience: int | None
    ) -> None:
        count = len(design.models)
        self._sightings = None if patience is None else new_sightings(count, patience)
        super().__init__(state, design)
        self._tracker = new_tracker(count, period)
        self._tracks: dict[int, MemberTrack] = {}
        self._wanted = np.zeros(count, np.int64)
        self.queue = CommandQueue(state.outbox)

    def timed(self) -> Sequence[Compiled]:
        sensing = (find_unresponsive, show_readings) if self._sightings else ()
        return _choose_members, track_all, gather, start, solve_jointly, _write_commands, *sensing

    def regroup(self, members: Sequence[int]) -> None:
        super().regroup(members)
        tracks, tracker = self._tracks, self._tracker
        self._tracks = {
            index: tracks.get(index) or new_track(block.applied.size)
            for index, block in self.blocks.items()
        }
        tracker.tracks, tracker.slots[:] = list(self._tracks.values()), -1
        tracker.slots[self.state.members] = np.arange(len(members))
        width = self.state.outbox.words.size
        self._commands = _Commands(rows=np.zeros((len(members), width), np.int64))
        self.queue.drop(tracks.keys() - self.blocks.keys())
        self.queue.enrol(members)

    def new_block(self, index: int) -> Block:
        block = super().new_block(index)
        block.schedules = preview_table(self._design.models[index], block, NO_SCHEDULES)
        return block

    def join_start(self, share: Share | None = None) -> None:
        """After the joint start: have everyone's first plan ready to be sent."""
        if self.blocks:
            label = self.state.label | START
            _write_commands.unchecked(self.state, self._tracker, self._commands, label)
            self.queue.add(self.commands())

    def note_readings(self, time: int, inbox: Inbox) -> None:
        """Look through the reports in an inbox, and leave them there."""
        if self._sightings:
            note_readings.unchecked(self.state, self._sightings, inbox, time)

    def plan(self, time: int) -> bool:
        """Solve from the newest reports, if there is anyone to plan for."""
        state, tracker, sightings = self.state, self._tracker, self._sightings
        if sightings:
            find_unresponsive.unchecked(sightings, tracker.unresponsive)
        target, has_changed = _choose_members.unchecked(state, tracker, time, self._wanted)
        if has_changed:
            ranks = state.config.ranks
            self.regroup(sorted(np.flatnonzero(self._wanted).tolist(), key=ranks.__getitem__))
        if not self.blocks:
            state.last_solve = target
            return False
        track_all.unchecked(state, tracker, target)
        if has_changed:
            self.start_newcomers(target)
        if sightings:
            show_readings.unchecked(state, sightings, tracker.slots, target)
        solve_jointly.unchecked(state, target)
        _write_commands.unchecked(state, tracker, self._commands, state.label)
        return True

    def commands(self) -> dict[int, Ints1]:
        """The last plans, as its `queue` takes them."""
        return dict(zip(self.blocks, self._commands.rows.copy(), strict=True))

    def stays(self) -> dict[int, int]:
        """For how long each that it has heard will stay, by its notice."""
        table = self.state.neighbours[: self.state.neighbour_count]
        return dict(
            zip(table[:, SENDER].tolist(), (table[:, GONE] - self.state.time).tolist(), strict=True)
        )


@compiled
def _choose_members(
    agent: AgentState, tracker: Tracker, now: int, wanted: Ints1
) -> tuple[int, bool]:
    """When the next plans are to begin, and whether the members should be those `wanted`."""
    table, has_changed = agent.neighbours, False
    agent.time = now
    for index in range(wanted.size):
        wanted[index] = tracker.slots[index] >= 0
    for row in range(agent.neighbour_count):
        is_member = table[row, GONE] > now and kind_of(table[row, PACKET]) == REPORT
        is_member &= not tracker.unresponsive[table[row, SENDER]]
        has_changed |= is_member != wanted[table[row, SENDER]]
        wanted[table[row, SENDER]] = is_member
    forget(agent)
    return choose_target(agent, tracker), has_changed


@compiled
def _write_commands(agent: AgentState, tracker: Tracker, commands: _Commands, label: int) -> None:
    """Each command has the time from its stamp until the plan begins, and the plan."""
    outbox, bits = agent.outbox, agent.config.protocol.bits
    expect_inputs(agent, tracker, 0)
    for slot in range(agent.members.size):
        at = begin_message(agent, label)
        store_int(at, agent.last_solve - agent.time)
        at = put_plan(at + WORD, agent.problem, slot, label, bits)
        finish_message(outbox, at - next_message(outbox), agent.members[slot])
        for word in range(outbox.used):
            commands.rows[slot, word] = outbox.words[word]
        outbox.used = 0
