"""One round of an ADMM agent, and the input that it takes from its rounds."""

import math

from network.packets import NO_PACKET, release, sender_of
from sim.agent.controllers.admm.negotiation import Negotiation, partner_of
from sim.agent.controllers.admm.offers import pace_of, put_offer, serial_of, take_offer
from sim.agent.controllers.mpc import tell_plan
from sim.agent.neighbours import gather
from sim.agent.state import AgentState
from sim.agent.wire.layout import ROUND, kind_of, stamp_of
from sim.clock import NEVER
from solvers.admm.consensus import note, weigh
from solvers.admm.penalties import anchor, measure_concavity, measure_stake
from solvers.continuation import HELD_NOT_FINITE, apply_first_inputs, hold
from solvers.native import compiled, compiled_apart, is_finite
from solvers.optimality import evaluate
from solvers.vectors import copy, dot

_FADING = 0.8  # of the concavity, from sample to sample


@compiled
def _sort_mail(agent: AgentState, negotiation: Negotiation, now: int) -> None:
    """Keep the newest offer of each partner."""
    mail, kept = agent.mail, 0
    for i in range(mail.count):
        packet = mail.packets[i]
        if kind_of(packet) != ROUND:
            mail.packets[kept], kept = packet, kept + 1
            continue
        place = partner_of(negotiation, sender_of(packet))
        if place >= 0 and serial_of(packet) > negotiation.partners[place].serial:
            partner = negotiation.partners[place]
            partner.serial, partner.stamp = serial_of(packet), stamp_of(packet)
            partner.heard_at = now
            partner.offer, packet = packet, partner.offer
        if packet != NO_PACKET:
            release(packet)
    mail.count = kept


@compiled
def _is_answered(negotiation: Negotiation) -> bool:
    """By offers no older than its own last. A partner that has fallen silent need not answer."""
    answers = 0
    for place in range(negotiation.count):
        partner = negotiation.partners[place]
        if partner.offer != NO_PACKET and partner.stamp >= negotiation.last_round:
            answers += 1
        elif not partner.is_pinned:
            return False
    return answers > 0


@compiled
def _take_offers(agent: AgentState, negotiation: Negotiation) -> None:
    primal = dual = mismatch = -1.0
    for place in range(negotiation.count):
        partner = negotiation.partners[place]
        if partner.offer != NO_PACKET:
            pace = pace_of(partner.offer, negotiation.serial, negotiation.rounds)
            take_offer(agent, partner, pace)
            anchor(partner.own, negotiation.stiffness)
            weigh(partner.own, 1.0)
            weigh(partner.copy, 1.0)
            partner.is_pinned = False
            release(partner.offer)
            partner.offer = NO_PACKET
        for end in (partner.own, partner.copy):
            if not partner.is_pinned:
                primal, dual = max(primal, end.primal), max(dual, end.dual)
                mismatch = max(mismatch, end.mismatch)
    if primal >= 0.0:
        negotiation.primal, negotiation.dual, negotiation.mismatch = primal, dual, mismatch
    else:
        negotiation.primal = negotiation.dual = math.nan


@compiled
def _give_up(negotiation: Negotiation) -> None:
    """Rest, and begin again at the next sample from what the partners tell."""
    hold(negotiation.problem)
    negotiation.problem.status, negotiation.left, negotiation.next_round = HELD_NOT_FINITE, 0, NEVER
    for place in range(negotiation.count):
        partner = negotiation.partners[place]
        partner.is_pinned, partner.heard_at = True, -NEVER


@compiled_apart
def negotiate(agent: AgentState, negotiation: Negotiation, now: int) -> bool:
    _sort_mail(agent, negotiation, now)
    if not negotiation.left or not (now >= negotiation.next_round or _is_answered(negotiation)):
        return False
    problem, block = negotiation.problem, negotiation.problem.blocks[0]
    _take_offers(agent, negotiation)
    problem.status = negotiation.method.solve(problem, negotiation.is_new)
    if not is_finite(problem.cost + problem.error + dot(problem.plan, problem.plan)):
        _give_up(negotiation)
        return False
    is_measured = negotiation.is_new and negotiation.concavity.size > 0
    if is_measured:
        measure_concavity(problem, negotiation.concavity)
    for place in range(negotiation.count):
        partner = negotiation.partners[place]
        for row in partner.copy.rows[: partner.copy.rows.size * is_measured]:
            measured = negotiation.concavity[partner.copy.term.block, row]
            partner.copy.concavity[row] = max(measured, _FADING * partner.copy.concavity[row])
        if partner.copy.stake.size:
            measure_stake(problem, partner.copy)
        note(partner.own, block.path)
        if not partner.is_pinned:  # against a rigid copy, a constraint has any price
            note(partner.copy, problem.blocks[partner.copy.term.block].path)
        put_offer(agent, partner, negotiation.serial, now)
    negotiation.is_new, negotiation.last_round = False, now
    negotiation.serial += 1
    # The rounds that are left are spread over the rest of the sample.
    wait = (agent.time + negotiation.sample_time - now) // negotiation.left
    negotiation.left -= 1
    negotiation.next_round = now + max(wait, 1) if negotiation.left else NEVER
    return True


@compiled_apart
def conclude(agent: AgentState, negotiation: Negotiation) -> None:
    alone, problem = agent.problem, negotiation.problem
    _sort_mail(agent, negotiation, agent.time)
    gather(agent, alone, agent.time, agent.reach)
    if negotiation.count:
        copy(alone.plan, problem.plan, alone.plan.size)
        alone.rate[:] = 0.0
        alone.status, alone.corrections = problem.status, problem.corrections
        problem.corrections = 0
        alone.residual_norm = math.sqrt(dot(problem.space.residual, problem.space.residual))
    evaluate(alone, alone.plan, True)
    if negotiation.count:
        apply_first_inputs(alone)
    tell_plan(agent)
