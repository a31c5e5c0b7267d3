"""One solver for several agents, as the joint start and the central schemes use it."""

import math
from collections.abc import Sequence

import numpy as np

from network.packets import EVERYONE, finish_message, next_message, reserve
from sim.agent.configuration import Design
from sim.agent.controllers.base import Controller, Share
from sim.agent.neighbours import gather
from sim.agent.state import AgentState
from sim.agent.wire.layout import PATH, WORD
from sim.agent.wire.writing import extend_path, put_notice, put_path
from sim.clock import SECOND
from solvers.blocks import Block
from solvers.continuation import is_held
from solvers.native import Floats1, compiled
from solvers.problem import Problem
from solvers.variant import PLAIN


class Coordinator(Controller):
    """Its members are the blocks of its problem, and all others that it hears are neighbours."""

    def __init__(
        self, state: AgentState, design: Design, schedules: Sequence[Floats1] = ()
    ) -> None:
        """An all-knowing one is given each agent's `schedules`."""
        super().__init__(state)
        self._design, self._schedules = design, schedules
        self.blocks: dict[int, Block] = {}
        self.newcomers: dict[int, Block] = {}

    def regroup(self, members: Sequence[int]) -> None:
        """Go on with these members, in this order. Those that it had keep their plans."""
        state, design = self.state, self._design
        shares = self.shares()
        stamps = dict(zip(self.blocks, state.member_stamps.tolist(), strict=True))
        self.blocks = {index: self.blocks.get(index) or self.new_block(index) for index in members}
        self.newcomers = {i: block for i, block in self.blocks.items() if i not in shares}
        state.members = np.array(members, np.int64)
        state.member_stamps = np.array([stamps.get(index, 0) for index in members], np.int64)
        if members:
            state.problem = design.problem(self.blocks, state.problem.tuning)
        for index, share in self.shares().items():
            if index in shares:
                share.plan[:], share.rate[:] = shares[index].plan, shares[index].rate

    def new_block(self, index: int) -> Block:
        block = self._design.block(index)
        if self._schedules:
            block.schedules = self._schedules[index]
        return block

    def shares(self) -> dict[int, Share]:
        """Views of each member's part of the problem."""
        return _shares(self.state.problem, self.blocks)

    def tell_path(self, slot: int, stay: int) -> None:
        """Put a member's planned path in the outbox, for those that its solver does not serve."""
        reserve(self.state.outbox, 2 * WORD + self.state.config.spare_path.nbytes)
        if self._design.models[self.state.members[slot]].variant == PLAIN:
            extend_path.unchecked(self.state, slot)
        _tell_path.unchecked(self.state, slot, stay)

    def start_newcomers(self, time: int) -> None:
        """Solve afresh for those who joined, once their blocks are filled in for `time`."""
        state, problem = self.state, self.state.problem
        newcomers, self.newcomers = self.newcomers, {}
        if len(newcomers) == len(self.blocks):
            state.last_solve = time
        elif newcomers:
            problem = self._design.problem(newcomers, problem.tuning)
        if not newcomers:
            return
        gather.unchecked(state, problem, time, math.inf)
        state.method.start(problem)
        check_room(problem)
        state.start_failed = is_held(problem)
        whole, elapsed = self.shares(), (time - state.last_solve) / SECOND
        for index, share in _shares(problem, newcomers).items():
            # The next step carries every plan on by `elapsed`, and applies its first input.
            whole[index].plan[:] = share.plan - elapsed * share.rate
            whole[index].rate[:] = share.rate
            newcomers[index].applied[:] = newcomers[index].previous


def _shares(problem: Problem, blocks: dict[int, Block]) -> dict[int, Share]:
    offsets, plan, rate = problem.offsets.tolist(), problem.plan, problem.rate
    return {
        index: Share(block.state, block.state_rate, plan[first:end], rate[first:end], block.path)
        for (index, block), first, end in zip(blocks.items(), offsets, offsets[1:], strict=False)
    }


def check_room(problem: Problem) -> None:
    if problem.space.overflowed:
        raise OverflowError("too many pairs of agents are within reach of each other at once")


@compiled
def solve_jointly(agent: AgentState, time: int) -> None:
    """One step, from the blocks' states at `time`."""
    gather(agent, agent.problem, time, math.inf)
    elapsed = (time - agent.last_solve) / SECOND
    agent.assist_all(agent.assistant, agent.problem, agent.beliefs, agent.members, elapsed)
    agent.method.step(agent.problem, elapsed)
    agent.last_solve = time


@compiled
def _tell_path(agent: AgentState, slot: int, stay: int) -> None:
    start = next_message(agent.outbox)
    at = put_path(put_notice(start, agent.config, PATH, agent.last_solve, stay), agent, slot)
    finish_message(agent.outbox, at - start, EVERYONE)
