"""The remote station: an agent that knows the cars from their reports alone, and plans for all."""

from collections import deque
from collections.abc import Sequence
from itertools import islice

import numpy as np

from network.packets import Inbox, finish_message, next_message
from sim.agent.configuration import Design
from sim.agent.controllers.joint import Coordinator, solve_jointly
from sim.agent.controllers.tracking import (
    MemberTrack,
    Tracker,
    choose_target,
    expect_inputs,
    new_track,
    new_tracker,
    track_all,
)
from sim.agent.neighbours import GONE, PACKET, SENDER, forget, gather, receive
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
    """It sends one plan at a time, always the newest, to the car that has waited longest.

    A transmitter's own queue, once full, would drop the same cars' plans in every round.
    """

    def __init__(self, state: AgentState, design: Design, period: int) -> None:
        super().__init__(state, design)
        self._tracker = new_tracker(len(design.models), period)
        self._tracks: dict[int, MemberTrack] = {}
        self._wanted = np.zeros(len(design.models), np.int64)
        self._ready: dict[int, Ints1] = {}
        self._queue: deque[int] = deque()
        self.unsent = 0  # the first so many in the queue have a plan waiting

    def timed(self) -> Sequence[Compiled]:
        return receive, _choose_members, track_all, gather, start, solve_jointly, _write_commands

    def regroup(self, members: Sequence[int]) -> None:
        super().regroup(members)
        tracks, tracker, waiting = self._tracks, self._tracker, self._waiting()
        self._tracks = {
            index: tracks.get(index) or new_track(block.applied.size)
            for index, block in self.blocks.items()
        }
        tracker.tracks, tracker.slots[:] = list(self._tracks.values()), -1
        tracker.slots[self.state.members] = np.arange(len(members))
        width = self.state.outbox.words.size
        self._commands = _Commands(rows=np.zeros((len(members), width), np.int64))
        staying = [index for index in self._queue if index in self.blocks]
        self._queue = deque(staying + [index for index in members if index not in tracks])
        self.unsent = sum(index in self.blocks for index in waiting)

    def new_block(self, index: int) -> Block:
        block = super().new_block(index)
        block.schedules = preview_table(self._design.models[index], block, NO_SCHEDULES)
        return block

    def join_start(self) -> None:
        """After the joint start: have everyone's first plan ready to be sent."""
        _write_commands.unchecked(
            self.state, self._tracker, self._commands, self.state.label | START
        )
        self.release()

    def plan(self, time: int, inbox: Inbox) -> bool:
        """Read the reports, and solve if there is anyone to plan for."""
        state, tracker = self.state, self._tracker
        self.listen(time, inbox)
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
        solve_jointly.unchecked(state, target)
        _write_commands.unchecked(state, tracker, self._commands, state.label)
        return True

    def release(self) -> list[int]:
        """Once computing is over, queue the plans. Returns those whose last was never sent."""
        overrun = self._waiting()
        self._ready = dict(zip(self.blocks, self._commands.rows.copy(), strict=True))
        self.unsent = len(self._queue)
        return overrun

    def send_next(self) -> None:
        outbox, record = self.state.outbox, self._ready[self._queue[0]]
        self._queue.rotate(-1)
        self.unsent -= 1
        outbox.words[:] = record
        finish_message.unchecked(outbox, record[0], record[1])

    def _waiting(self) -> list[int]:
        return list(islice(self._queue, self.unsent))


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
