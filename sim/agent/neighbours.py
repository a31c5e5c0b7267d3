"""An agent's table of those it has heard: the newest message of each, in the order of rank."""

import math

from network.arrays import grown
from network.packets import NO_PACKET, Inbox, cache_of, read, release, sender_of
from sim.agent.prediction import CACHED_PATH, anchor_of, is_extrapolated, predict
from sim.agent.state import AgentState
from sim.agent.wire.layout import (
    DATA,
    LEAVING,
    REPORT,
    START,
    WORD,
    has_flag,
    kind_of,
    remaining_time,
    stamp_of,
)
from sim.clock import NEVER, SECOND
from solvers.native import compiled, compiled_apart
from solvers.problem import Problem

# ORDER is twice the stamp, less one for a message of the start. DOUBT is when a silence
# will next be looked into. Both DOUBT and GONE are by the agent's own clock.
SENDER, PACKET, ORDER, DOUBT, GONE = range(5)
COLUMNS = 5

_FAR = 1.5  # times the range of the network, or of the couplings
_LINGER = 10 * 10**9  # ns for which one that has left is remembered, lest an old message revive it


def make_room(agent: AgentState, inbox: Inbox) -> None:
    needed = min(agent.neighbour_count + inbox.count, agent.config.ranks.size)
    agent.neighbours = grown(agent.neighbours, needed + needed // 4)
    if agent.mail_kinds:
        agent.mail.packets = grown(agent.mail.packets, 2 * (agent.mail.count + inbox.count))


def take_mail(agent: AgentState, kind: int) -> list[tuple[int, int, bytes]]:
    """For Python: the sender, stamp and body of each message of a kind, in the order of arrival."""
    mail, taken = agent.mail, []
    packets, mail.count = mail.packets[: mail.count].tolist(), 0
    for packet in packets:
        if kind_of.unchecked(packet) == kind:
            sender, content = read(packet)
            taken.append((sender, stamp_of.unchecked(packet), content[WORD:]))
            release.unchecked(packet)
        else:
            mail.packets[mail.count] = packet
            mail.count += 1
    return taken


@compiled
def _place_of(agent: AgentState, sender: int, guess: int) -> int:
    """The sender's row, which is made if there is none."""
    table, ranks, count = agent.neighbours, agent.config.ranks, agent.neighbour_count
    if guess < count and table[guess, SENDER] == sender:
        return guess
    place, above = 0, count
    while place < above:
        middle = (place + above) >> 1
        if ranks[table[middle, SENDER]] < ranks[sender]:
            place = middle + 1
        else:
            above = middle
    if place == count or table[place, SENDER] != sender:
        for row in range(count, place, -1):
            for column in range(COLUMNS):
                table[row, column] = table[row - 1, column]
        table[place, SENDER], table[place, PACKET] = sender, NO_PACKET
        table[place, ORDER], table[place, GONE] = -NEVER, NEVER
        agent.neighbour_count = count + 1
    return place


@compiled_apart
def receive(agent: AgentState, inbox: Inbox, now: int) -> bool:
    """Empty the inbox into table and mail. False, with nothing done, if they need room first."""
    table, config, place = agent.neighbours, agent.config, -1
    if min(agent.neighbour_count + inbox.count, config.ranks.size) > table.shape[0]:
        return False
    mail = agent.mail
    if agent.mail_kinds and mail.count + inbox.count > mail.packets.size:
        return False
    for i in range(inbox.count):
        packet = inbox.packets[i]
        if kind_of(packet) >= DATA:
            if agent.mail_kinds >> kind_of(packet) & 1:
                mail.packets[mail.count] = packet
                mail.count += 1
            else:
                release(packet)
            continue
        place = _place_of(agent, sender_of(packet), place + 1)  # most come in the table's order
        table[place, DOUBT] = now + config.protocol.horizon
        if has_flag(packet, LEAVING):
            # Counted from its arrival, this is never too early, whatever the clocks say.
            table[place, GONE] = min(table[place, GONE], now + remaining_time(packet))
        order = 2 * stamp_of(packet) - has_flag(packet, START)
        if order > table[place, ORDER]:
            table[place, ORDER], table[place, PACKET], packet = order, packet, table[place, PACKET]
        if packet != NO_PACKET:
            release(packet)
    inbox.count = 0
    return True


@compiled_apart
def separation(agent: AgentState, packet: int) -> tuple[float, bool]:
    """How far off the sender should be at the last measurement, and whether it is drawing away."""
    config, block = agent.config, agent.problem.blocks[0]
    mine, theirs = config.models[agent.index], config.models[sender_of(packet)]
    path, square, parting = config.spare_path, 0.0, 0.0
    predict(config, packet, (agent.time - stamp_of(packet)) / SECOND, path)
    for axis in range(mine.position_states.size):
        row, state = theirs.position_rows[axis], mine.position_states[axis]
        if row >= 0 and state >= 0:
            apart = path[row, 0] - block.state[state]
            speed = (path[row, 1] - path[row, 0]) / block.step - block.state_rate[state]
            square, parting = square + apart * apart, parting + apart * speed
    return math.sqrt(square), parting >= 0.0


@compiled
def _is_far_gone(agent: AgentState, packet: int) -> bool:
    """Out of range for good, it seems. A share in a sum, or an edge, matters anywhere."""
    if agent.members.size != 1 or agent.members[0] != agent.index:
        return False  # a station is in no one place
    reach, limit = agent.problem.tuning.reach, agent.config.protocol.range
    distance, is_parting = separation(agent, packet)
    is_far = distance > _FAR * (max(limit, reach) if reach < math.inf else limit)
    is_tied = agent.problem.kernels[0].has_sums or agent.problem.graph.edges.size > 0
    return is_far and is_parting and not is_tied


@compiled_apart
def forget(agent: AgentState) -> None:
    """Drop those that have left, and those that are both silent and far out of range."""
    table, now, kept = agent.neighbours, agent.time, 0
    for row in range(agent.neighbour_count):
        is_over = now - _LINGER > table[row, GONE]
        if now >= table[row, DOUBT] and now < table[row, GONE]:
            table[row, DOUBT] = now + agent.config.protocol.horizon
            is_over = _is_far_gone(agent, table[row, PACKET])
        if is_over:
            release(table[row, PACKET])
            continue
        for column in range(COLUMNS if kept < row else 0):
            table[kept, column] = table[row, column]
        kept += 1
    agent.neighbour_count = kept


@compiled
def forget_all(agent: AgentState) -> None:
    for row in range(agent.neighbour_count):
        release(agent.neighbours[row, PACKET])
    for i in range(agent.mail.count):
        release(agent.mail.packets[i])
    agent.neighbour_count = agent.mail.count = 0


@compiled
def _stays_out_of_reach(agent: AgentState, packet: int, age: float, reach: float) -> bool:
    """A quick and cautious test. A finite reach is along the first state and shared value."""
    block, path = agent.problem.blocks[0], cache_of(packet, CACHED_PATH)
    horizon, late = block.steps * block.step, age - anchor_of(agent.config, packet)
    last = path[block.steps]
    speed = (last - path[0]) / horizon
    if late >= horizon:  # as of a sender that has left the range: it goes on at this speed
        speed = (last - path[block.steps - 1]) / block.step
    apart = last + speed * (late - horizon) - block.state[0]
    closing = speed - block.state_rate[0]
    return abs(apart) > 1.2 * reach + abs(closing) * horizon and late > -horizon


@compiled_apart
def gather(agent: AgentState, problem: Problem, time: int, reach: float) -> None:
    """Give a problem the paths, from `time` on, of the neighbours that may come within reach."""
    table, config, beliefs = agent.neighbours, agent.config, agent.beliefs
    space, count = problem.space, 0
    beliefs.is_complete = True
    for row in range(agent.neighbour_count):
        packet = table[row, PACKET]
        if table[row, GONE] <= agent.time or kind_of(packet) == REPORT:
            continue
        stamp = stamp_of(packet)
        age = (time - stamp) / SECOND
        may_skip = reach < math.inf and not is_extrapolated(config, packet)
        if may_skip and _stays_out_of_reach(agent, packet, age, reach):
            beliefs.is_complete = False
            continue
        predict(config, packet, age, space.neighbour_paths[count])
        beliefs.others[count], beliefs.stamps[count] = table[row, SENDER], stamp
        beliefs.ages[count], beliefs.sensed[count], space.neighbour_weights[count] = age, 0.0, 1.0
        count += 1
    space.neighbour_count = count
