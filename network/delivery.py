"""The way of one message: find its receivers, then settle its fate on each link.

Between the two steps the message is a `Fanout`, in which the radio and a user's channel may
mark losses and add delay. That is how the models compose.
"""

from network import draws
from network.delay import draw_delay
from network.draws import uniform
from network.link_states import note_offer
from network.links import Links, is_down, model_index, select_outages
from network.loss import is_lost
from network.neighbours import Neighbours, is_stale, squared_distance
from network.packets import (
    EVERYONE,
    NO_PACKET,
    SENT,
    Outbox,
    Pool,
    next_receiver,
    pack,
    release,
    sender_of,
    size_of,
)
from network.queues import Queues, admit
from network.statistics import (
    ABSENT,
    DELIVERED,
    LOST,
    OUTAGE,
    QUEUE,
    PacketStatistics,
    count_departure,
    count_offer,
)
from network.traces import row_at
from network.transit import Transit, enqueue, sent_at
from solvers.native import Ints1, Ints2, Struct, compiled, compiled_apart, store_int

# What compiled code asks of Python, as bits.
STALE = 1  # rebuild the neighbour lists
FULL = 2  # make room in the lists
NOTICES = 4  # something is on its way to a station that waits
UNSETTLED = 8  # the fan-out is ready, and `settle` has yet to be called
NO_MEMORY = 16  # make room in the pool


class Fanout(Struct):
    """One message and its receivers, each with a cause and the time it has got to so far."""

    packet: int = NO_PACKET
    sender: int = 0
    sent: int = 0
    size: int = 0
    count: int = 0
    receivers: Ints1
    keys: Ints1  # of the draws on each link
    causes: Ints1
    times: Ints1


class Exchange(Struct):
    seed: int
    slot_times: Ints1  # each sender's nominal interval between messages
    draw_keys: Ints1  # what stands for each station in a link's draws
    pool: Pool
    transit: Transit
    near: Neighbours
    listening: Ints1
    listens_until: Ints1
    queues: Queues
    links: Links
    fanout: Fanout
    has_channel: bool
    statistics: PacketStatistics
    waiting: Ints1
    notices: Ints2  # arrival, receiver
    notice_count: int = 0


@compiled
def find_receivers(exchange: Exchange, sender: int, to: int) -> None:
    """Fill the fan-out with the listening stations that range and graph allow."""
    near, fanout = exchange.near, exchange.fanout
    count, limit = 0, near.reach * near.reach
    first, end = near.starts[sender], near.starts[sender + 1]
    while to != EVERYONE and end - first > 1:  # the lists are sorted
        middle = (first + end) >> 1
        first, end = (middle, end) if near.members[middle] <= to else (first, middle)
    for i in range(first, end):
        receiver = near.members[i]
        if (
            (to == EVERYONE or to == receiver)  # noqa: SIM109
            and exchange.listening[receiver] != 0
            and (
                squared_distance(near.positions, sender, near.positions, receiver) <= limit
                or near.everywhere in (sender, receiver)
            )
        ):
            fanout.receivers[count] = receiver
            count += 1
    fanout.count = count


@compiled
def address(exchange: Exchange, packet: int, to: int, cause: int, time: int) -> None:
    """Make the fan-out of a message that has left its sender at `time`, or was dropped there."""
    fanout, sender, sent = exchange.fanout, sender_of(packet), sent_at(packet)
    fanout.packet, fanout.sender, fanout.sent, fanout.size = (
        packet,
        sender,
        sent,
        size_of(packet),
    )
    count_departure(exchange.statistics, fanout.size, cause, time)
    find_receivers(exchange, sender, to)
    slot = -1 if cause == QUEUE else sent - sent % exchange.slot_times[sender]
    for i in range(fanout.count):
        key = note_offer(exchange.transit.link_states, sender, fanout.receivers[i], sent, slot)
        fanout.keys[i], fanout.causes[i], fanout.times[i] = key, cause, time


@compiled
def _conclude(exchange: Exchange, receiver: int, arrival: int, cause: int, copy: int) -> int:
    """Count, log and deliver one copy of the fan-out's message."""
    statistics, fanout = exchange.statistics, exchange.fanout
    if cause == DELIVERED and arrival >= exchange.listens_until[receiver]:
        cause = ABSENT
    on_the_way = arrival > statistics.end and cause != QUEUE
    if copy == 0:
        statistics.under_way += on_the_way
        statistics.lost += not on_the_way and cause != DELIVERED
        statistics.delivered += not on_the_way and cause == DELIVERED
    if statistics.record:
        rows, i = statistics.rows, statistics.size
        rows[i, 0], rows[i, 1], rows[i, 2] = fanout.sender, receiver, fanout.sent
        rows[i, 3], rows[i, 4] = arrival if cause == DELIVERED else -1, fanout.size
        rows[i, 5], rows[i, 6], rows[i, 7] = cause, copy, on_the_way
        statistics.size = i + 1
    if cause != DELIVERED or on_the_way:
        return 0
    requests = FULL if enqueue(exchange.transit, receiver, fanout.packet, arrival) else 0
    if exchange.waiting[receiver] != 0:
        exchange.notices[exchange.notice_count, 0] = arrival
        exchange.notices[exchange.notice_count, 1] = receiver
        exchange.notice_count += 1
        requests |= NOTICES
    return requests


@compiled
def settle(exchange: Exchange) -> int:
    """Take the fan-out through each link's outages, loss, trace and delay."""
    links, fanout, statistics, seed = (
        exchange.links,
        exchange.fanout,
        exchange.statistics,
        exchange.seed,
    )
    sender, sent, requests = fanout.sender, fanout.sent, 0
    slot_time, delivered = exchange.slot_times[sender], statistics.delivered
    source = exchange.draw_keys[sender]
    select_outages(links, sender, sent)
    for i in range(fanout.count):
        receiver, key = fanout.receivers[i], fanout.keys[i]
        cause, time = fanout.causes[i], fanout.times[i]
        model = links.models[0 if links.all_alike else model_index(links, sender, receiver)]
        target = exchange.draw_keys[receiver]
        lost = is_lost(model.loss, seed, source, target, key, slot_time)
        if model.trace.period > 0:
            row = row_at(model.trace, seed, source, target, sent)
            time += model.trace.delays[row]
            lost = lost or model.trace.lost[row] != 0
        if is_down(links, receiver) and cause != QUEUE:
            cause = OUTAGE
        elif lost and cause == DELIVERED:
            cause = LOST
        copies = 1
        if model.duplicate > 0.0 and cause == DELIVERED:
            copies += uniform(seed, draws.DUPLICATE, source, target, key) < model.duplicate
        first = second = draw_delay(model.delay, seed, 0, source, target, key, slot_time)
        if copies > 1:
            second = draw_delay(model.delay, seed, 1, source, target, key, slot_time)
        # Of two copies, the one that comes later is the duplicate.
        for copy in range(copies):
            delay = max(first, second) if copy else min(first, second)
            requests |= _conclude(exchange, receiver, time + delay, cause, copy)
    statistics.bytes_delivered += (statistics.delivered - delivered) * fanout.size
    release(fanout.packet)
    if exchange.transit.link_states.is_crowded or statistics.size + statistics.headroom > len(
        statistics.rows
    ):
        requests |= FULL
    return requests


@compiled
def accept(exchange: Exchange, sender: int, outbox: Outbox, now: int) -> int:
    """As `pack`, for a message that is offered to the network at `now`."""
    packet = pack(exchange.pool, sender, outbox)
    if packet != NO_PACKET:
        store_int(packet + SENT, now)
        count_offer(exchange.statistics, size_of(packet))
    return packet


@compiled_apart
def send(exchange: Exchange, sender: int, outbox: Outbox, now: int) -> int:
    """Send the outbox's messages, when there is no radio, until Python has something to do."""
    if is_stale(exchange.near, sender, now):
        return STALE
    requests = 0
    while outbox.used and not requests:
        to = next_receiver(outbox)
        packet = accept(exchange, sender, outbox, now)
        if packet == NO_PACKET:
            return NO_MEMORY
        admitted, departure = True, now
        if exchange.queues.byte_time > 0.0:
            admitted, departure = admit(exchange.queues, sender, size_of(packet), now)
        address(exchange, packet, to, DELIVERED if admitted else QUEUE, departure)
        requests = UNSETTLED if exchange.has_channel else settle(exchange)
    return requests
