"""One round of an ADMM agent, and the input that it takes from its rounds."""

import math

from network.packets import NO_PACKET, release, sender_of
from sim.agent.controllers.admm.negotiation import PATIENCE, Negotiation, is_missed, partner_of
from sim.agent.controllers.admm.offers import first_entry_of, put_offer, serial_of, take_part
from sim.agent.controllers.admm.partners import Partner
from sim.agent.controllers.mpc import tell_plan
from sim.agent.neighbours import gather
from sim.agent.state import AgentState
from sim.agent.wire.layout import ROUND, kind_of, stamp_of
from sim.clock import NEVER
from solvers.admm.consensus import DISAGREEMENT, DUAL, PRIMAL, SIZE, note
from solvers.admm.penalties import (
    ALONE,
    UNMOVED,
    WITH_COPIES,
    ask_penalty,
    measure_concavity,
    measure_curvature,
    measure_own_hessians,
)
from solvers.continuation import HELD_NOT_FINITE, LAGGING, UNSETTLED, apply_first_inputs, hold
from solvers.native import compiled, compiled_apart, is_finite
from solvers.newton import convexify
from solvers.optimality import evaluate, linearise
from solvers.vectors import copy, dot

_FADING = 0.8  # of the concavity, from sample to sample
_DISPUTED = 0.3  # the share of the cost above which the residuals are no agreement


@compiled
def _sort_mail(agent: AgentState, negotiation: Negotiation, now: int) -> None:
    """Keep each partner's newest offer, or the newest of each part."""
    mail, kept = agent.mail, 0
    for i in range(mail.count):
        packet = mail.packets[i]
        if kind_of(packet) != ROUND:
            mail.packets[kept], kept = packet, kept + 1
            continue
        place = partner_of(negotiation, sender_of(packet))
        if place >= 0:
            partner, first = negotiation.partners[place], first_entry_of(packet)
            if serial_of(packet) > partner.serial:
                partner.serial, partner.stamp = serial_of(packet), stamp_of(packet)
                partner.heard_at = now
            if serial_of(packet) == partner.serial:
                partner.parts[first], packet, partner.has_news = packet, partner.parts[first], True
        if packet != NO_PACKET:
            release(packet)
    mail.count = kept


@compiled
def _is_answered(negotiation: Negotiation) -> bool:
    """By offers no older than its own last. One that is silent, or agrees, need not answer."""
    answers = 0
    for place in range(negotiation.count):
        partner = negotiation.partners[place]
        if partner.has_news and partner.stamp >= negotiation.last_round:
            answers += 1
        elif not (partner.is_pinned or partner.is_agreed):
            return False
    return answers > 0


@compiled
def _take_offer(agent: AgentState, negotiation: Negotiation, partner: Partner) -> None:
    for first in range(partner.parts.size):
        packet, partner.parts[first] = partner.parts[first], NO_PACKET
        if packet != NO_PACKET:
            if serial_of(packet) == partner.serial:
                take_part(agent, partner, packet, negotiation.hessians)
            release(packet)
    partner.is_pinned = partner.has_news = False


@compiled
def _take_offers(agent: AgentState, negotiation: Negotiation) -> bool:
    """Returns whether all partners have agreed in this sample, to within the tolerance."""
    primal = dual = -1.0
    negotiation.disagreement, negotiation.scale = 0.0, abs(negotiation.problem.cost)
    is_agreed = not negotiation.is_new
    for place in range(negotiation.count):
        partner = negotiation.partners[place]
        has_answered, worst = partner.has_news and not negotiation.is_new, 0.0
        if partner.has_news:
            _take_offer(agent, negotiation, partner)
        for end in (partner.own, partner.copy):
            for row in end.rows[: 0 if partner.is_pinned else end.rows.size]:
                found = end.residuals[row]
                primal, dual = max(primal, found[PRIMAL]), max(dual, found[DUAL])
                worst = max(worst, found[PRIMAL], found[DUAL]) if end.is_heard[row] else math.inf
                negotiation.disagreement += found[DISAGREEMENT]
                negotiation.scale += found[SIZE]
        if has_answered:
            partner.is_agreed = worst <= negotiation.tolerance
        is_agreed &= partner.is_agreed
    negotiation.primal, negotiation.dual = (primal, dual) if primal >= 0.0 else (math.nan, math.nan)
    return is_agreed


@compiled
def _has_unmoved_value(negotiation: Negotiation) -> bool:
    found = False
    for hessian in negotiation.hessians[ALONE]:
        found |= hessian == UNMOVED
    return found


@compiled
def _measure_copies(negotiation: Negotiation) -> None:
    """After a sample's first solve, what the penalties follow."""
    problem, is_factorised = negotiation.problem, False
    if negotiation.concavity.size:
        measure_concavity(problem, negotiation.concavity)
    for place in range(negotiation.count):
        end = negotiation.partners[place].copy
        for row in end.rows[: end.rows.size * end.is_constrained]:
            measured = negotiation.concavity[end.term.block, row]
            end.concavity[row] = max(measured, _FADING * end.concavity[row])
        if end.needs_curvature and end.rows.size and not is_factorised:
            linearise(problem)
            is_factorised = convexify(problem)
        if end.needs_curvature and is_factorised:
            measure_curvature(problem, end)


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
    if _take_offers(agent, negotiation):  # it rests, unless an offer upsets the agreement
        negotiation.next_round = NEVER
        return False
    is_heard = is_finite(negotiation.primal)  # until then, all copies are rigid
    if negotiation.is_new and is_heard and _has_unmoved_value(negotiation):
        measure_own_hessians(problem, negotiation.hessians[WITH_COPIES])
    problem.status = negotiation.method.solve(problem, negotiation.is_new)
    if not is_finite(problem.cost + problem.error + dot(problem.plan, problem.plan)):
        _give_up(negotiation)
        return False
    if negotiation.is_new:
        _measure_copies(negotiation)
    for place in range(negotiation.count):
        partner = negotiation.partners[place]
        if partner.copy.rows.size and not partner.copy.is_fixed:
            ask_penalty(problem, partner.copy)
        note(partner.copy, problem.blocks[partner.copy.term.block].path)
        note(partner.own, block.path)
        put_offer(agent, partner, negotiation.serial, now, negotiation.frame)
    negotiation.is_new, negotiation.last_round = False, now
    negotiation.serial += 1
    # The rounds that are left are spread over the rest of the sample.
    wait = (agent.time + negotiation.sample_time - now) // negotiation.left
    negotiation.left -= 1
    negotiation.next_round = now + max(wait, 1) if negotiation.left else NEVER
    return True


@compiled
def _is_unsettled(agent: AgentState, negotiation: Negotiation) -> bool:
    """Whether it has now acted without an agreement for a whole horizon."""
    negotiation.samples += 1
    negotiation.mean_scale += (negotiation.scale - negotiation.mean_scale) / negotiation.samples
    scale = max(negotiation.scale, negotiation.mean_scale)
    is_agreed = negotiation.disagreement <= _DISPUTED * scale
    if negotiation.tolerance > 0.0 and is_finite(negotiation.primal):
        is_agreed = max(negotiation.primal, negotiation.dual) <= negotiation.tolerance
    for place in range(negotiation.count):
        is_agreed &= not is_missed(agent, negotiation, negotiation.partners[place])
    negotiation.unsettled_samples = 0 if is_agreed else negotiation.unsettled_samples + 1
    patience = max(agent.config.protocol.horizon // negotiation.sample_time, PATIENCE)
    return negotiation.unsettled_samples > patience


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
        if _is_unsettled(agent, negotiation) and alone.status <= LAGGING:
            alone.status = UNSETTLED
        alone.residual_norm = math.sqrt(dot(problem.space.residual, problem.space.residual))
    evaluate(alone, alone.plan, True)
    if negotiation.count:
        apply_first_inputs(alone)
    tell_plan(agent)
