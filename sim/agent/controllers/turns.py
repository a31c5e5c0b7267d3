"""A controller that plans in turn, and passes the turn by its plan alone.

Turns are ordered by (time stamp, rank). An agent may take a turn, at most one per sample, once
each of its partners has been heard to take one since its own last. Whoever has waited longest
therefore lacks nothing but messages, so no agents can wait for each other in a circle.
"""

from collections.abc import Sequence

import numpy as np

from network.packets import Inbox
from sim.agent.controllers.base import DONE, Controller, Share
from sim.agent.following import follow
from sim.agent.neighbours import GONE, PACKET, SENDER, gather, separation
from sim.agent.state import AgentState
from sim.agent.wire.layout import START, has_flag, stamp_of
from sim.clock import NEVER, SECOND, nanoseconds
from sim.observations import Measurement
from solvers.graph import EDGE, OUTSIDER, is_binding
from solvers.native import Compiled, Floats1, Ints1, Struct, compiled
from solvers.optimality import evaluate
from solvers.vectors import copy

NO_ONE = -1
_PATIENCE = 3  # own turns without word from a partner, after which it is no longer waited for
_SURELY_IN_RANGE = 0.95  # of the range: the last message of one who drives off is not a lost turn


class _Turns(Struct):
    sample_time: int
    partners: Ints1  # 1 for each agent whose turn it waits for
    stamps: Ints1  # of its own last turns, the newest first
    plan: Floats1  # in force, while the next is awaited or computed
    rate: Floats1
    planned_at: int = 0
    applied_at: int = 0


class TurnTaker(Controller):
    """Lets another controller make the plans.

    It waits for everyone that it hears, or only for those that it is coupled to.
    """

    may_wait = may_be_late = True

    def __init__(self, planner: Controller, only_if_coupled: bool) -> None:
        super().__init__(state := planner.state)
        self._planner, self._only_if_coupled = planner, only_if_coupled
        controlled, state.passes_turn = state.config.controlled, True
        self._turns = _Turns(
            sample_time=nanoseconds(state.problem.blocks[0].sample_time),
            partners=np.zeros_like(controlled) if only_if_coupled else controlled,
            stamps=np.full(_PATIENCE, -NEVER),
            plan=state.problem.plan.copy(),
            rate=state.problem.rate.copy(),
        )

    def timed(self) -> Sequence[Compiled]:
        return (_mark_coupled,)

    def join_start(self, share: Share | None = None) -> None:
        self._planner.join_start(share)

    def take_place(self, time: int, inbox: Inbox) -> None:
        """Before its first turn. The start counts as the round before that."""
        turns, state = self._turns, self.state
        self.listen(time, inbox)
        turns.plan[:], turns.rate[:] = state.problem.plan, state.problem.rate
        turns.stamps[0], turns.planned_at, turns.applied_at = time - turns.sample_time, time, time
        if self._only_if_coupled:
            _look_around.unchecked(state, turns)

    def awaited(self, time: int, inbox: Inbox) -> int:
        """The first partner whose turn it has yet to hear of, or `NO_ONE`."""
        self.listen(time, inbox)
        return _first_missing.unchecked(self.state, self._turns, time)

    def sample(self, measurement: Measurement, inbox: Inbox) -> int:
        return self._after(self._planner.sample(measurement, inbox))

    def resume(self, measurement: Measurement, inbox: Inbox) -> int:
        return self._after(self._planner.resume(measurement, inbox))

    def _after(self, wait: int) -> int:
        self.seconds = self._planner.seconds
        if wait == DONE and self._only_if_coupled:
            _mark_coupled.unchecked(self.state, self._turns)
        return wait

    def adopt(self, measurement: Measurement) -> None:
        """Put the plan that it has finished computing in force."""
        _adopt.unchecked(self.state, self._turns, measurement)

    def needs_bridging(self, time: int) -> bool:
        return time - self._turns.applied_at >= self._turns.sample_time

    def bridge(self, measurement: Measurement) -> None:
        """Drive on along the plan in force."""
        turns = self._turns
        age = (measurement.time - turns.planned_at) / SECOND
        follow.unchecked(self.state, measurement, turns.plan, turns.rate, age)


@compiled
def _mark_coupled(agent: AgentState, turns: _Turns) -> None:
    problem, controlled = agent.problem, agent.config.controlled
    space, ceiling = problem.space, problem.barrier.ceiling
    everyone = problem.kernels[0].has_sums and space.sum_least < ceiling
    for other in range(controlled.size):
        turns.partners[other] = controlled[other] if everyone else 0
    for pair in range(space.pair_count):
        if space.pair_least[pair] < ceiling:
            other = agent.beliefs.others[space.pairs[pair, 1] - 1]
            turns.partners[other] = controlled[other]
    for slot in range(problem.graph.live_count):
        if problem.tightener.is_used or is_binding(problem.graph, slot):
            other = problem.graph.edges[problem.graph.live[slot, EDGE], OUTSIDER]
            turns.partners[other] = controlled[other]


@compiled
def _look_around(agent: AgentState, turns: _Turns) -> None:
    gather(agent, agent.problem, agent.time, agent.reach)
    evaluate(agent.problem, agent.problem.plan, True)
    _mark_coupled(agent, turns)


@compiled
def _first_missing(agent: AgentState, turns: _Turns, now: int) -> int:
    table, ranks, own = agent.neighbours, agent.config.ranks, turns.stamps[0]
    missing, earliest = NO_ONE, NEVER
    for row in range(agent.neighbour_count):
        sender, packet = table[row, SENDER], table[row, PACKET]
        stamp = stamp_of(packet) - (turns.sample_time if has_flag(packet, START) else 0)
        is_heard = stamp > own or (stamp == own and ranks[sender] > ranks[agent.index])
        is_given_up = stamp < turns.stamps[_PATIENCE - 1] or table[row, GONE] <= now
        if is_heard or is_given_up or not turns.partners[sender] or stamp >= earliest:
            continue
        if not separation(agent, packet)[0] > _SURELY_IN_RANGE * agent.config.protocol.range:
            missing, earliest = sender, stamp
    return missing


@compiled
def _adopt(agent: AgentState, turns: _Turns, measurement: Measurement) -> None:
    copy(turns.plan, agent.problem.plan, turns.plan.size)
    copy(turns.rate, agent.problem.rate, turns.rate.size)
    turns.planned_at, turns.applied_at = agent.last_solve, measurement.time
    for turn in range(_PATIENCE - 1, 0, -1):
        turns.stamps[turn] = turns.stamps[turn - 1]
    turns.stamps[0] = agent.last_solve
    follow(agent, measurement, turns.plan, turns.rate, 0.0)
