"""The rows that a solve leaves in the tables. They are read off the agent, which knows of none."""

import math

import numpy as np

from sim.agent.neighbours import gather
from sim.agent.state import AgentState
from sim.clock import SECOND
from sim.observations import UNHEARD
from sim.results.logs import (
    FALLBACK,
    INFEASIBLE,
    NOBODY,
    RECOVERED,
    START_NOT_CONVERGED,
    TABLES,
    Logs,
    log_event,
    make_log,
    new_row,
)
from sim.setup.fleet import Fleet
from solvers import continuation
from solvers.blocks import Barrier
from solvers.elementary import barrier_terms
from solvers.graph import (
    EDGE,
    FIRST_TERM,
    MY_PLACE,
    THEIR_PLACE,
    is_binding,
    largest_price,
    price_of,
)
from solvers.native import (
    Floats2,
    Ints1,
    Ints2,
    Pointer,
    Struct,
    compiled,
    compiled_apart,
    pointer,
)


class Recorder(Struct):
    logs: Logs
    clock_offsets: Ints1  # of each agent, which turn stamps into true ages
    next_snapshots: Ints1  # for each agent, and last for the central solver
    is_infeasible: Ints1  # likewise, at the last solve
    columns: Ints2  # of each agent's shared values and traits, among those of all models,
    shared: int  # of which so many are shared values,
    values: int  # and so many there are in all
    planned: Ints2  # likewise of its states and inputs, in the table `horizons`


class Recording:
    """The recorder as Python uses it."""

    def __init__(self, fleet: Fleet, logs: Logs, clock_offsets: Ints1) -> None:
        names, solvers = fleet.shared + fleet.traits, len(fleet.specs) + 1
        columns = {m: [names.index(name) for name in m.shared + m.traits] for m in fleet.models}
        rows = [columns[spec.model] for spec in fleet.specs]
        places = {name: place for place, name in enumerate(fleet.planned)}
        planned = np.zeros((len(fleet.specs), len(places)), np.int64)
        for row, model in zip(
            planned, (spec.model for spec in fleet.specs if places), strict=False
        ):
            row[: len(model.states | model.inputs)] = [
                places[n] for n in model.states | model.inputs
            ]
        self._logs = logs
        self.recorder = Recorder(
            logs=logs,
            clock_offsets=clock_offsets,
            next_snapshots=np.zeros(solvers, np.int64),
            is_infeasible=np.zeros(solvers, np.int64),
            columns=np.array([row + [-1] * (len(names) - len(row)) for row in rows], np.int64),
            shared=len(fleet.shared),
            values=len(names),
            planned=planned,
        )

    def apart(self) -> Recorder:
        """One with logs of its own, for another thread."""
        empty = {name: make_log(getattr(self._logs, name).width) for name in TABLES}
        return self.recorder.replaced(logs=self._logs.replaced(**empty))

    def merge(self, other: Recorder) -> None:
        for name in TABLES:
            getattr(self._logs, name).take_over(getattr(other.logs, name))

    def solve(self, state: AgentState, now: int, seconds: float) -> None:
        record_solve.unchecked(self.recorder, state, now, seconds)

    def rounds(self, count: int, primal: float, dual: float) -> None:
        """Add to the last solve's row how its negotiation went."""
        self._logs.solver.rows[-1, -3:] = count, primal, dual

    def switches(self, state: AgentState, now: int) -> None:
        if state.beliefs.switch_count:
            record_switches.unchecked(self.recorder, state, now)

    def event(self, now: int, agent: int, event: int, other: int = NOBODY) -> None:
        log_event(self._logs, now, agent, other, event)


@compiled
def _put_values(
    row: Pointer, first: int, count: int, columns: Ints1, path: Floats2, node: int
) -> None:
    for column in range(count):
        row[first + column] = math.nan
    for value in range(columns.size):
        if 0 <= columns[value] < count:
            row[first + columns[value]] = path[value, node]


@compiled
def _true_age(recorder: Recorder, agent: int, stamp: int, now: int) -> float:
    return math.nan if stamp == UNHEARD else (now - stamp + recorder.clock_offsets[agent]) / SECOND


@compiled
def _known(recorder: Recorder, state: AgentState, place: int, now: int) -> tuple[int, float]:
    """Who is behind a place among the blocks and then the neighbours, and how old the news is."""
    slot = place - state.problem.count
    agent = state.members[place] if slot < 0 else state.beliefs.others[slot]
    stamp = state.member_stamps[place] if slot < 0 else state.beliefs.stamps[slot]
    return agent, _true_age(recorder, agent, stamp, now)


@compiled
def _price(barrier: Barrier, least: float) -> float:
    """A barrier's multiplier. Where constraints are exact, it has no weight."""
    return -barrier.weight * barrier_terms(least, barrier.floor, barrier.ceiling)[1]


@compiled
def _log_coupling(
    logs: Logs, now: int, agent: int, other: int, least: float, price: float, age: float
) -> None:
    row = new_row(logs.couplings, now, agent)
    row[2], row[3], row[4] = other + 1, least, math.sqrt(max(least, 0.0))
    row[5], row[6] = price, age


@compiled
def _log_pair(
    recorder: Recorder,
    state: AgentState,
    now: int,
    first: int,
    second: int,
    least: float,
    price: float,
) -> float:
    """A row for each of the two places that is a block, unless there is no C. Returns the age."""
    agent, own_age = _known(recorder, state, first, now)
    other, age = _known(recorder, state, second, now)
    if recorder.logs.in_full and least < 1e299:
        _log_coupling(recorder.logs, now, agent, other, least, price, age)
        if second < state.problem.count:
            _log_coupling(recorder.logs, now, other, agent, least, price, own_age)
    return max(own_age, 0.0 if math.isnan(age) else age)


@compiled
def _log_couplings(recorder: Recorder, state: AgentState, now: int) -> tuple[int, float]:
    """Returns how many were enforced, and the age of the oldest news behind them."""
    logs, problem, graph = recorder.logs, state.problem, state.problem.graph
    space, barrier, enforced, oldest = problem.space, problem.barrier, 0, -math.inf
    for pair in range(space.pair_count):
        least = space.pair_least[pair]
        if least < barrier.ceiling:
            first, second = space.pairs[pair, 0], space.pairs[pair, 1]
            price = _price(barrier, least) if logs.in_full else 0.0
            age = _log_pair(recorder, state, now, first, second, least, price)
            enforced, oldest = enforced + 1, max(oldest, age)
    for slot in range(graph.live_count):
        if is_binding(graph, slot):
            me, other = graph.live[slot, MY_PLACE], graph.live[slot, THEIR_PLACE]
            least = graph.terms[graph.edges[graph.live[slot, EDGE], FIRST_TERM], 0]
            price = _price(barrier, least) + price_of(graph, slot)
            age = _log_pair(recorder, state, now, min(me, other), max(me, other), least, price)
            enforced, oldest = enforced + 1, max(oldest, age)
    if problem.kernels[0].has_sums and space.sum_least < barrier.ceiling:
        enforced += 1
        price = _price(barrier, space.sum_least) + largest_price(problem.multipliers.sums)
        for place in range(problem.count + space.neighbour_count):
            oldest = max(oldest, _known(recorder, state, place, now)[1])
        for agent in state.members[: problem.count if logs.in_full else 0]:
            _log_coupling(logs, now, agent, NOBODY, space.sum_least, price, oldest)
    return enforced, oldest if oldest > -math.inf else math.nan


@compiled
def _log_horizon(recorder: Recorder, agent: AgentState, slot: int, now: int, lead: float) -> None:
    """A member's whole plan, just after its rollout."""
    problem, log, member = agent.problem, recorder.logs.horizons, agent.members[slot]
    block, kernels, places = problem.blocks[slot], problem.kernels[slot], recorder.planned[member]
    for node in range(block.steps + 1):
        row, first = new_row(log, now, member), problem.offsets[slot] + node * kernels.inputs
        for column in range(3, log.width):
            row[column] = math.nan
        row[2] = node * block.step + lead
        for i in range(kernels.states):
            row[3 + places[i]] = block.work[kernels.state_row + i, node]
        for i in range(kernels.inputs if node < block.steps else 0):
            row[3 + places[kernels.states + i]] = problem.plan[first + i]
        row[log.width - 1] = problem.cost * (1.0 if kernels.is_discrete else block.step)


@compiled_apart
def _log_snapshot(recorder: Recorder, agent: AgentState, now: int) -> None:
    """Each member's planned path and, for a single agent, where it believes the others are."""
    logs, problem, beliefs = recorder.logs, agent.problem, agent.beliefs
    space = problem.space
    lead = (agent.last_solve - agent.time) / SECOND
    for slot in range(problem.count):
        block = problem.blocks[slot]
        problem.kernels[slot].rollout(block, pointer(problem.plan, problem.offsets[slot]), False)
        for node in range(block.steps):
            row = new_row(logs.plans, now, agent.members[slot])
            row[2] = node * block.step + lead
            _put_values(
                row, 3, recorder.shared, recorder.columns[agent.members[slot]], block.path, node
            )
        if logs.horizons.width:
            _log_horizon(recorder, agent, slot, now, lead)
    if not beliefs.is_complete:
        gather(agent, problem, agent.time, math.inf)
    for slot in range(space.neighbour_count if problem.count == 1 else 0):
        row = new_row(logs.beliefs, now, agent.members[0])
        other, age = _known(recorder, agent, 1 + slot, now)
        row[2], row[3], row[4] = other + 1, age, beliefs.sensed[slot]
        _put_values(
            row, 5, recorder.values, recorder.columns[other], space.neighbour_paths[slot], 0
        )


@compiled
def record_switches(recorder: Recorder, agent: AgentState, now: int) -> None:
    """Just after the agent has looked at its neighbours."""
    for switch in range(agent.beliefs.switch_count):
        event = FALLBACK if agent.beliefs.switches[switch, 1] else RECOVERED
        log_event(recorder.logs, now, agent.index, agent.beliefs.switches[switch, 0], event)
    agent.beliefs.switch_count = 0


@compiled_apart
def record_solve(recorder: Recorder, agent: AgentState, now: int, seconds: float) -> None:
    """Just after a solve that took so many seconds."""
    logs, problem, index = recorder.logs, agent.problem, agent.index
    solver = index if index < recorder.clock_offsets.size else NOBODY
    record_switches(recorder, agent, now)
    if agent.start_failed:
        log_event(logs, now, solver, NOBODY, START_NOT_CONVERGED)
        agent.start_failed = False
    is_infeasible = problem.status == continuation.INFEASIBLE
    if is_infeasible and not recorder.is_infeasible[index]:
        log_event(logs, now, solver, NOBODY, INFEASIBLE)
    recorder.is_infeasible[index] = is_infeasible
    enforced, oldest = _log_couplings(recorder, agent, now)
    row = new_row(logs.solver, now, solver)
    row[2], row[3], row[4], row[5] = problem.residual_norm, enforced, seconds, problem.status
    row[6], row[7] = problem.corrections, oldest
    if logs.in_full and now >= recorder.next_snapshots[index]:
        _log_snapshot(recorder, agent, now)
        recorder.next_snapshots[index] = now - now % logs.snapshot_interval + logs.snapshot_interval
