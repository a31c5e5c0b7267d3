"""The offer of one round of ADMM, from an agent to one partner.

It has an entry for each of the sender's own values, and then for each of its copy. One that does
not fit a radio's frame is split between entries, and each part is of use without the others.
"""

import math

from network.packets import content_of, finish_message, next_message, size_of
from sim.agent.controllers.admm.partners import Partner
from sim.agent.state import AgentState
from sim.agent.wire.layout import (
    ROUND,
    WORD,
    body_of,
    get_numbers,
    put_header,
    put_numbers,
    stamp_of,
)
from sim.clock import SECOND
from solvers.admm.consensus import End, absorb, advance_terms, advance_values, weigh
from solvers.admm.penalties import ALONE, UNMOVED, anchor, balance
from solvers.native import (
    Floats2,
    compiled,
    load_byte,
    load_double,
    load_int,
    pointer,
    store_byte,
    store_double,
    store_int,
)

HEAD_SIZE = 3 * WORD
_ENTRY_BITS = 16  # beside the round's number
_STEPS, _AT_RHO, _NONE = 8.0, 32, 255  # the owner's penalty travels in a byte, as its logarithm


@compiled
def _entry_size(end: End, row: int, bits: int, is_copy: bool) -> int:
    of_the_holder = WORD * end.is_constrained + end.owner_penalty.shape[1] * (not end.is_fixed)
    return 2 * WORD + (2 * end.nodes[row] - 1) * bits // 8 + of_the_holder * is_copy


def entry_sizes(partner: Partner, bits: int) -> list[int]:
    """In bytes."""
    ends = (partner.own, False), (partner.copy, True)
    return [
        _entry_size.unchecked(end, row, bits, is_copy)
        for end, is_copy in ends
        for row in end.rows.tolist()
    ]


@compiled
def serial_of(packet: int) -> int:
    return load_int(body_of(packet)) >> _ENTRY_BITS


@compiled
def first_entry_of(packet: int) -> int:
    return load_int(body_of(packet)) & (1 << _ENTRY_BITS) - 1


@compiled
def _put_entry(agent: AgentState, at: int, end: End, row: int, is_copy: bool) -> int:
    """ρ, the first value, the others' offsets from it, and λ/ρ, which has the values' size.

    A copy's ends with any concavity, and the penalties that it asks of the owner.
    """
    numbers, bits = agent.config.spare_path[0], agent.config.protocol.bits
    count, first, scale = end.nodes[row], end.value[row, 0], 1.0 / end.penalty[row]
    store_double(at, end.penalty[row])
    store_double(at + WORD, first)
    for node in range(count):
        numbers[node] = end.value[row, node] - first
    at = put_numbers(at + 2 * WORD, pointer(numbers, 1), count - 1, bits)
    for node in range(count):
        numbers[node] = scale * end.multiplier[row, node]
    at = put_numbers(at, pointer(numbers, 0), count, bits)
    if is_copy and end.is_constrained:
        store_double(at, end.concavity[row])
        at += WORD
    for node in range(end.owner_penalty.shape[1] if is_copy and not end.is_fixed else 0):
        code = _AT_RHO - _STEPS * math.log(scale * end.owner_penalty[row, node] + 1e-300)
        store_byte(at, int(min(max(code + 0.5, 0.0), _NONE)))
        at += 1
    return at


@compiled
def _entry(first: End, second: End, number: int) -> tuple[End, int]:
    """The end and the shared value behind an entry."""
    if number < first.rows.size:
        return first, first.rows[number]
    return second, second.rows[number - first.rows.size]


@compiled
def put_offer(agent: AgentState, partner: Partner, serial: int, now: int, frame: int) -> None:
    """Each part begins with the numbers of the round and its first entry, and the paths' age.

    Entries take turns to go first in an offer that is split, since a full queue drops the last.
    """
    own, copy, bits = partner.own, partner.copy, agent.config.protocol.bits
    count, size, done = own.rows.size + copy.rows.size, HEAD_SIZE, 0
    for number in range(count):
        end, row = _entry(own, copy, number)
        size += _entry_size(end, row, bits, number >= own.rows.size)
    number = serial % count if size > frame else 0
    while True:
        start = next_message(agent.outbox)
        at = put_header(start, ROUND, now, 0)
        store_int(at, serial << _ENTRY_BITS | number)
        store_int(at + WORD, now - agent.time)
        at += 2 * WORD
        while done < count:
            (end, row), is_copy = _entry(own, copy, number), number >= own.rows.size
            if at - start + _entry_size(end, row, bits, is_copy) > frame:
                break
            at = _put_entry(agent, at, end, row, is_copy)
            done, number = done + 1, (number + 1) % count
        finish_message(agent.outbox, at - start, partner.index)
        if done == count:
            return


@compiled
def _take_owner_penalty(at: int, end: End, row: int, penalty: float) -> int:
    end.owner_penalty[row, :] = penalty
    if end.is_fixed:
        return at
    nodes, end.curvature[row] = end.owner_penalty.shape[1], 0.0
    for node in range(nodes):
        code = load_byte(at + node)
        end.owner_penalty[row, node] *= math.exp((_AT_RHO - code) / _STEPS) * (code != _NONE)
        if 4 * node >= nodes:  # a constraint on earlier ones may be past helping
            end.curvature[row] = max(end.curvature[row], end.owner_penalty[row, node])
    return at + nodes


@compiled
def take_part(agent: AgentState, partner: Partner, packet: int, hessians: Floats2) -> None:
    """Its paths may begin at another time than the agent's, and are moved along to match.

    Past their end nothing was offered, so there is no multiplier, and no penalty on the owner. If
    it were drawn to the extension of its own old plan, it would never turn back.
    """
    config, spare, bits = agent.config, agent.config.spare_path, agent.config.protocol.bits
    value, multiplier = pointer(spare, 0), pointer(spare, spare.shape[1])
    at, number = body_of(packet) + WORD, first_entry_of(packet)
    late = agent.time - stamp_of(packet) + load_int(at)
    by, at = late / SECOND / agent.problem.blocks[0].step, at + WORD
    while at < content_of(packet) + size_of(packet):
        end, row = _entry(partner.copy, partner.own, number)
        is_own = number >= partner.copy.rows.size
        count, penalty, value[0] = end.nodes[row], load_double(at), load_double(at + WORD)
        at = get_numbers(at + 2 * WORD, pointer(spare, 1), count - 1, bits)
        at = get_numbers(at, multiplier, count, bits)
        for node in range(count):
            value[node] += value[0] if node else 0.0
            multiplier[node] *= penalty
        if is_own and end.is_constrained:
            end.concavity[row], at = load_double(at), at + WORD
        if is_own:
            at = _take_owner_penalty(at, end, row, penalty)
            advance_terms(pointer(end.owner_penalty[row], 0), count, by, 0.0)
        continued = config.models[agent.index if is_own else partner.index].kernels.continued
        advance_values(value, count, by, continued[row] != 0)
        advance_terms(multiplier, count, by, 0.0)
        end.penalty[row] = end.penalty[row] if is_own else penalty
        primal_share = absorb(end, row, value, multiplier)
        if is_own and not end.is_fixed:
            if end.curvature[row] > 0.0 or hessians[ALONE, row] < UNMOVED:  # else ρ has no floor
                balance(end, row, primal_share)
            anchor(end, hessians)
        weigh(end, row)
        number = (number + 1) % partner.parts.size
