"""What an ADMM agent keeps of its negotiation, and how it takes that up at a new sample."""

import math

from sim.agent.controllers.admm.partners import Partner
from sim.agent.state import AgentState
from sim.clock import NEVER, SECOND
from solvers.admm.consensus import advance, advance_path, begin_at
from solvers.admm.penalties import ALONE, anchor, measure_own_hessians
from solvers.admm.rounds import RoundMethod
from solvers.blocks import stay_apart
from solvers.continuation import (
    apply_first_inputs,
    is_held,
    keep_inputs,
)
from solvers.native import (
    Floats2,
    Ints1,
    Struct,
    compiled,
    compiled_apart,
    pointer,
)
from solvers.problem import Problem
from solvers.vectors import copy

PATIENCE = 5  # samples for which an agreement outlasts a silence, however short the horizon
_PARTING = 1.5  # times the reach, beyond which a pair stops negotiating


class Negotiation(Struct):
    """Times are in nanoseconds, by the agent's own clock."""

    method: RoundMethod
    rounds: int  # in each sample
    tolerance: float  # of both residuals; below 0 if rounds never stop
    frame: int  # the most bytes in a message
    sample_time: int
    negotiating: Ints1  # 1 for each agent that takes part in rounds
    coupled: Ints1  # those with which it shares a cooperative coupling,
    given: Ints1  # and those whose paths its other couplings take as they are told
    count: int = 0
    partners: list[Partner]
    problem: Problem
    wanted_count: int = 0
    wanted: Ints1
    given_count: int = 0
    concavity: Floats2  # for each copy, if any is in a constraint
    hessians: Floats2  # of its own least cost, in each shared value
    begins: int = 0  # the time of the paths' first node
    left: int = 0  # rounds in this sample
    last_round: int = -NEVER
    next_round: int = NEVER  # if it has not been answered by then
    serial: int = 0  # the rounds so far
    is_new: bool = True
    # Of the last round.
    primal: float = math.nan
    dual: float = math.nan
    disagreement: float = math.inf  # both as a cost, and
    scale: float = 0.0  # the agent's cost, to which that is compared
    # Of the run.
    samples: int = 0
    mean_scale: float = 0.0
    unsettled_samples: int = 0  # in a row


@compiled
def _is_among(agents: Ints1, agent: int) -> bool:
    found = False
    for other in agents:
        found |= other == agent
    return found


@compiled
def partner_of(negotiation: Negotiation, agent: int) -> int:
    for place in range(negotiation.count):
        if negotiation.partners[place].index == agent:
            return place
    return -1


@compiled
def _is_given(state: AgentState, negotiation: Negotiation, agent: int, is_partner: bool) -> bool:
    measures = state.config.models[state.index].measures
    concerns_all = measures.pairs + measures.sums > 0
    return (concerns_all and not is_partner) or _is_among(negotiation.given, agent)


@compiled
def is_missed(agent: AgentState, negotiation: Negotiation, partner: Partner) -> bool:
    """Whether it is silent and ought to answer. One that is only near may judge that otherwise."""
    has_sums = agent.config.models[agent.index].measures.sums > 0
    return partner.is_pinned and (has_sums or _is_among(negotiation.coupled, partner.index))


@compiled_apart
def choose_partners(agent: AgentState, negotiation: Negotiation) -> bool:
    """Among those that it has heard. Returns whether its problem must be made anew."""
    space, block = agent.problem.space, agent.problem.blocks[0]
    measures, count, given = agent.config.models[agent.index].measures, 0, 0
    has_changed = False
    for slot in range(space.neighbour_count):
        other = agent.beliefs.others[slot]
        place = partner_of(negotiation, other)
        reach = agent.problem.tuning.reach * (_PARTING if place >= 0 else 1.0)
        mine, theirs = pointer(block.path, 0), pointer(space.neighbour_paths[slot], 0)
        is_near = not stay_apart(mine, theirs, block.steps - 1, reach)
        is_wanted = measures.sums > 0 or (measures.pairs > 0 and is_near)
        is_wanted |= _is_among(negotiation.coupled, other)
        is_wanted &= negotiation.negotiating[other] != 0 and agent.label != 0
        given += _is_given(agent, negotiation, other, is_wanted)
        if is_wanted:
            negotiation.wanted[count], has_changed = other, has_changed or place != count
            count += 1
    negotiation.wanted_count, negotiation.given_count = count, given
    is_cramped = count > 0 and given > negotiation.problem.space.neighbour_weights.size
    return has_changed or count != negotiation.count or is_cramped


@compiled
def _copy_rows(target: Floats2, source: Floats2, first: int, last: int) -> None:
    for row in range(first, last):
        copy(target[row], source[row], target.shape[1])


@compiled
def _meet(
    agent: AgentState, negotiation: Negotiation, partner: Partner, path: Floats2, by: float
) -> None:
    """Bring what is agreed with a partner up to the new sample."""
    problem, models = negotiation.problem, agent.config.models
    theirs, silence = models[partner.index].kernels, agent.time - partner.heard_at
    partner.is_agreed = False
    advance(partner.own, by, models[agent.index].kernels.continued)
    anchor(partner.own, negotiation.hessians)
    advance(partner.copy, by, theirs.continued)
    patience = PATIENCE * max(
        negotiation.sample_time, int(agent.config.sample_times[partner.index] * SECOND)
    )
    if silence > max(patience, agent.config.protocol.horizon):
        begin_at(partner.own, problem.blocks[0].path)
    partner.is_pinned |= silence > max(patience, agent.config.protocol.horizon // 2)
    if not partner.copy.rows.size:
        return
    block = problem.blocks[partner.copy.term.block]
    plan = problem.plan[problem.offsets[partner.copy.term.block] :]
    block.time = problem.blocks[0].time
    _copy_rows(block.path, path, theirs.shared, theirs.shared + theirs.traits)
    if partner.is_pinned:
        begin_at(partner.copy, path)
    for row in range(theirs.shared):
        for node in range(block.steps + 1):
            plan[node * theirs.shared + row] = partner.copy.value[row, node]


@compiled_apart
def open_sample(agent: AgentState, negotiation: Negotiation) -> None:
    """Move everything on to the new sample. With no partner, solve as the paper's agent does."""
    alone, problem, elapsed = agent.problem, negotiation.problem, agent.time - negotiation.begins
    negotiation.begins, negotiation.left, negotiation.next_round = agent.time, 0, NEVER
    if not agent.has_plan:
        agent.method.start(alone)
        agent.has_plan, agent.start_failed, elapsed = True, is_held(alone), 0
        copy(problem.plan, alone.plan, alone.plan.size)
        copy(alone.blocks[0].applied, alone.blocks[0].previous, alone.blocks[0].applied.size)
        if not negotiation.count:
            apply_first_inputs(alone)
    elif not negotiation.count:
        agent.method.step(alone, (agent.time - agent.last_solve) / SECOND)
    if not negotiation.count:
        negotiation.unsettled_samples = 0
        return
    block = problem.blocks[0]
    inputs = alone.kernels[0].inputs
    heard = alone.space
    space = problem.space
    by, space.neighbour_count = elapsed / SECOND / block.step, 0
    keep_inputs(alone)
    for i in range(inputs):
        advance_path(pointer(problem.plan, i), block.steps, by, inputs, False)
    copy(alone.plan, problem.plan, alone.plan.size)
    measure_own_hessians(alone, negotiation.hessians[ALONE])
    for slot in range(heard.neighbour_count):
        other, path = agent.beliefs.others[slot], heard.neighbour_paths[slot]
        place, given = partner_of(negotiation, other), space.neighbour_count
        if place >= 0:
            _meet(agent, negotiation, negotiation.partners[place], path, by)
        if _is_given(agent, negotiation, other, place >= 0):
            _copy_rows(space.neighbour_paths[given], path, 0, path.shape[0])
            # A partner's pair and sum constraints are those of its copy.
            space.neighbour_agents[given] = other
            space.neighbour_weights[given] = heard.neighbour_weights[slot] * (place < 0)
            if problem.tightener.is_used:
                problem.tightener.tightening[0].neighbour_ages[given] = agent.beliefs.ages[slot]
            space.neighbour_count += 1
    negotiation.left, negotiation.next_round, negotiation.is_new = negotiation.rounds, -NEVER, True
