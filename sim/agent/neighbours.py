"""An agent's table of those it has heard: the newest message of each, in the order of rank."""

import math

from network.arrays import grown
from network.packets import NO_PACKET, Inbox, cache_of, read, release, sender_of
from sim.agent.prediction import (
    LAST_PLACE,
    LAST_SPEED,
    MEAN_SPEED,
    anchor_of,
    is_extrapolated,
    predict,
)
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
from solvers.native import address_of, compiled, compiled_apart, load_int, store_int
from solvers.problem import Problem

# ORDER is twice the stamp, less one for a message of the start. DOUBT is when a silence
# will next be looked into. Both DOUBT and GONE are by the agent's own clock.
SENDER, PACKET, ORDER, DOUBT, GONE = range(5)
COLUMNS = 5
_ROW = 8 * COLUMNS  # bytes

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
def _place_of(agent: AgentState, sender: int) -> int:
    """The sender's row, which is made if there is none."""
    table, ranks, count = agent.neighbours, agent.config.ranks, agent.neighbour_count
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
    doubt, rows = now + config.protocol.horizon, address_of(table)
    for i in range(inbox.count):
        packet = load_int(address_of(inbox.packets) + 8 * i)
        if kind_of(packet) >= DATA:
            if agent.mail_kinds >> kind_of(packet) & 1:
                mail.packets[mail.count] = packet
                mail.count += 1
            else:
                release(packet)
            continue
        place, sender = place + 1, sender_of(packet)  # most come in the table's order
        if place >= agent.neighbour_count or load_int(rows + _ROW * place + 8 * SENDER) != sender:
            place = _place_of(agent, sender)
        row = rows + _ROW * place
        store_int(row + 8 * DOUBT, doubt)
        if has_flag(packet, LEAVING):
            # Counted from its arrival, this is never too early, whatever the clocks say.
            table[place, GONE] = min(table[place, GONE], now + remaining_time(packet))
            agent.next_review = min(agent.next_review, table[place, GONE] + _LINGER)
        order = 2 * stamp_of(packet) - has_flag(packet, START)
        if order > load_int(row + 8 * ORDER):
            newer, packet = packet, load_int(row + 8 * PACKET)
            store_int(row + 8 * ORDER, order)
            store_int(row + 8 * PACKET, newer)
        if packet != NO_PACKET:
            release(packet)
    agent.next_review, inbox.count = min(agent.next_review, doubt), 0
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
    if now < agent.next_review:
        return
    agent.next_review = NEVER
    for row in range(agent.neighbour_count):
        is_over = now - _LINGER > table[row, GONE]
        if now >= table[row, DOUBT] and now < table[row, GONE]:
            table[row, DOUBT] = now + agent.config.protocol.horizon
            is_over = _is_far_gone(agent, table[row, PACKET])
        if is_over:
            release(table[row, PACKET])
            continue
        due = table[row, DOUBT] if now < table[row, GONE] else NEVER
        agent.next_review = min(agent.next_review, due, table[row, GONE] + _LINGER)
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
    block, late = agent.problem.blocks[0], age - anchor_of(agent.config, packet)
    cache, horizon = cache_of(packet, 0), block.steps * block.step
    # One that is late by a whole horizon has left the range, and goes on at its last speed.
    speed = cache[MEAN_SPEED] if late < horizon else cache[LAST_SPEED]
    apart = cache[LAST_PLACE] + speed * (late - horizon) - block.state[0]
    closing = speed - block.state_rate[0]
    return abs(apart) > 1.2 * reach + abs(closing) * horizon and late > -horizon


@compiled_apart
def gather(agent: AgentState, problem: Problem, time: int, reach: float) -> None:
    """Give a problem the paths, from `time` on, of the neighbours that may come within reach."""
    table, config, beliefs = agent.neighbours, agent.config, agent.beliefs
    space, count = problem.space, 0
    beliefs.is_complete = True
    for row in range(agent.neighbour_count):
        cells = address_of(table) + _ROW * row
        packet = load_int(cells + 8 * PACKET)
        if load_int(cells + 8 * GONE) <= agent.time or kind_of(packet) == REPORT:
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
