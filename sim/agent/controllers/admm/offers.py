"""The message of one round of ADMM, from an agent to one partner."""

import math

from network.packets import finish_message, next_message
from sim.agent.controllers.admm.partners import Partner
from sim.agent.state import AgentState
from sim.agent.wire.layout import ROUND, WORD, body_of, get_numbers, put_header, put_numbers
from sim.clock import SECOND
from solvers.admm.consensus import End, absorb, advance_path, advance_prices
from solvers.admm.penalties import balance
from solvers.native import (
    Ints1,
    compiled,
    load_byte,
    load_double,
    load_int,
    pointer,
    store_byte,
    store_double,
    store_int,
)

_HALF_WORD = 2**32 - 1
_STAKE_STEPS = 32.0  # a stake travels in one byte, as this times −ln of it
_PROMPT = 2  # rounds after which an answer is used on the ideal network


def offer_size(partner: Partner, bits: int) -> int:
    own, copy = partner.own, partner.copy
    nodes = [int(end.nodes[row]) for end in (own, copy) for row in end.rows]
    paths = sum(2 * WORD + (2 * count - 1) * bits // 8 for count in nodes)
    grip = copy.rows.size * (WORD * copy.is_constrained + copy.stake.shape[1])
    return 3 * WORD + paths + grip


@compiled
def serial_of(packet: int) -> int:
    return load_int(body_of(packet)) >> 32


@compiled
def pace_of(packet: int, serial: int, rounds: int) -> float:
    """The share of a step that an offer is worth, by how many rounds ago it was asked for.

    Full steps on all the answers under way would add up to no relaxation at all, which rings.
    Those of a sample add up to one at least, also if the sender has stopped hearing.
    """
    heard = load_int(body_of(packet)) & _HALF_WORD
    lag = 0 if heard == _HALF_WORD else serial - heard
    return max(_PROMPT / max(lag, _PROMPT), 1.0 / rounds)


@compiled
def _put_end(agent: AgentState, at: int, end: End) -> int:
    """ρ, the first value, the others' offsets from it, and λ/ρ, which has the values' size."""
    numbers, bits = agent.config.spare_path[0], agent.config.protocol.bits
    for row in end.rows:
        count, first, scale = end.nodes[row], end.value[row, 0], 1.0 / end.penalty[row]
        store_double(at, end.penalty[row])
        store_double(at + WORD, first)
        for node in range(count):
            numbers[node] = end.value[row, node] - first
        at = put_numbers(at + 2 * WORD, pointer(numbers, 1), count - 1, bits)
        for node in range(count):
            numbers[node] = scale * end.multiplier[row, node]
        at = put_numbers(at, pointer(numbers, 0), count, bits)
    return at


@compiled
def put_offer(agent: AgentState, partner: Partner, serial: int, now: int) -> None:
    """This round and the last heard, the first node's age, its own end, its copy and its grip."""
    at, copy = put_header(next_message(agent.outbox), ROUND, now, 0), partner.copy
    store_int(at, serial << 32 | partner.serial & _HALF_WORD)
    store_int(at + WORD, now - agent.time)
    at = _put_end(agent, _put_end(agent, at + 2 * WORD, partner.own), copy)
    for row in copy.rows[: copy.rows.size * copy.is_constrained]:
        store_double(at, copy.concavity[row])
        at += WORD
    for row in copy.rows:
        for node in range(copy.stake.shape[1]):
            store_byte(at, int(0.5 - _STAKE_STEPS * math.log(copy.stake[row, node])))
            at += 1
    finish_message(agent.outbox, at - next_message(agent.outbox), partner.index)


@compiled
def _take_end(
    agent: AgentState, at: int, end: End, by: float, continued: Ints1, pace: float, is_own: bool
) -> int:
    spare, bits = agent.config.spare_path, agent.config.protocol.bits
    value, multiplier = pointer(spare, 0), pointer(spare, spare.shape[1])
    end.primal = end.dual = end.mismatch = 0.0
    for row in end.rows:
        count, penalty, value[0] = end.nodes[row], load_double(at), load_double(at + WORD)
        at = get_numbers(at + 2 * WORD, pointer(spare, 1), count - 1, bits)
        at = get_numbers(at, multiplier, count, bits)
        for node in range(count):
            value[node] += value[0] if node else 0.0
            multiplier[node] *= penalty
        advance_path(value, count, by, 1, continued[row] != 0)
        advance_prices(multiplier, count, by)
        end.penalty[row] = end.penalty[row] if is_own else penalty
        primal_share = absorb(end, row, value, multiplier, pace)
        if is_own:
            balance(end, row, primal_share, pace)
    return at


@compiled
def take_offer(agent: AgentState, partner: Partner, pace: float) -> None:
    """Its paths may begin at another time than the agent's, and are moved along to match."""
    at, models, own = body_of(partner.offer) + WORD, agent.config.models, partner.own
    late = agent.time - partner.stamp + load_int(at)
    by, theirs = late / SECOND / agent.problem.blocks[0].step, models[partner.index].kernels
    at = _take_end(agent, at + WORD, partner.copy, by, theirs.continued, pace, False)
    at = _take_end(agent, at, own, by, models[agent.index].kernels.continued, pace, True)
    for row in own.rows[: own.rows.size * own.is_constrained]:
        own.concavity[row], at = load_double(at), at + WORD
    for row in own.rows:
        for node in range(own.stake.shape[1]):
            own.stake[row, node], at = math.exp(-load_byte(at) / _STAKE_STEPS), at + 1
