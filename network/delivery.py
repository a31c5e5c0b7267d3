"""The way of one message: find its receivers, then settle its fate on each link.

Between the two steps the message is a `Fanout`, in which the radio and a user's channel may
mark losses and add delay. That is how the models compose.
"""

import math

from network import draws
from network.arrays import integers
from network.delay import draw_delay, is_steady
from network.draws import uniform
from network.link_states import note_offer
from network.links import Links, is_down, is_lossless, model_index, select_outages
from network.loss import is_lost
from network.neighbours import Neighbours, is_stale
from network.packets import (
    EVERYONE,
    NO_PACKET,
    SENT,
    Outbox,
    Pool,
    next_receiver,
    pack,
    release,
    retain,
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
from solvers.native import (
    Ints1,
    Ints2,
    Struct,
    address_of,
    compiled,
    compiled_apart,
    load_int,
    pointer,
    store_int,
)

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


def new_fanout(stations: int) -> Fanout:
    receivers, keys, causes, times = integers(4, stations)
    return Fanout(receivers=receivers, keys=keys, causes=causes, times=times)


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
    first_receiver: int = 0  # a thread's exchange serves only these
    last_receiver: int = 2**62


@compiled
def find_receivers(exchange: Exchange, sender: int, to: int) -> None:
    """Fill the fan-out with the listening stations that range and graph allow."""
    near, fanout = exchange.near, exchange.fanout
    count, limit = 0, near.reach * near.reach
    first, end = near.starts[sender], near.starts[sender + 1]
    while to != EVERYONE and end - first > 1:  # the lists are sorted
        middle = (first + end) >> 1
        first, end = (middle, end) if near.members[middle] <= to else (first, middle)
    low, high = exchange.first_receiver, exchange.last_receiver
    if first < end and near.members[end - 1] < low:
        end = first
    if to != EVERYONE:
        low, high = max(low, to), min(high, to)
    here, everywhere = pointer(near.positions, 3 * sender), near.everywhere
    x, y, z, limit = here[0], here[1], here[2], math.inf if sender == everywhere else limit
    for i in range(first, end):
        receiver = load_int(address_of(near.members) + 8 * i)
        if receiver > high:
            break
        if receiver >= low and load_int(address_of(exchange.listening) + 8 * receiver):
            there = pointer(near.positions, 3 * receiver)
            along, across, up = x - there[0], y - there[1], z - there[2]
            if along * along + across * across + up * up <= limit or receiver == everywhere:
                store_int(address_of(fanout.receivers) + 8 * count, receiver)
                count += 1
    fanout.count = count


@compiled
def address(exchange: Exchange, packet: int, to: int, cause: int, time: int) -> None:
    """Make the fan-out of a message that has left its sender at `time`, or was dropped there."""
    count_departure(exchange.statistics, size_of(packet), cause, time)
    fan_out(exchange, packet, to, cause, time)


@compiled
def fan_out(exchange: Exchange, packet: int, to: int, cause: int, time: int) -> None:
    fanout, sender, sent = exchange.fanout, sender_of(packet), sent_at(packet)
    fanout.packet, fanout.sender, fanout.sent, fanout.size = packet, sender, sent, size_of(packet)
    find_receivers(exchange, sender, to)
    slot = -1 if cause == QUEUE else sent - sent % exchange.slot_times[sender]
    for i in range(fanout.count):
        key = note_offer(exchange.transit.link_states, sender, fanout.receivers[i], sent, slot)
        fanout.keys[i], fanout.causes[i], fanout.times[i] = key, cause, time


@compiled
def _log(exchange: Exchange, receiver: int, arrival: int, cause: int, copy: int) -> None:
    statistics, fanout = exchange.statistics, exchange.fanout
    rows, i = statistics.rows, statistics.size
    rows[i, 0], rows[i, 1], rows[i, 2] = fanout.sender, receiver, fanout.sent
    rows[i, 3], rows[i, 4] = arrival if cause == DELIVERED else -1, fanout.size
    rows[i, 5], rows[i, 6], rows[i, 7] = cause, copy, arrival > statistics.end and cause != QUEUE
    statistics.size = i + 1


@compiled
def _fate(exchange: Exchange, i: int, steady: int) -> tuple[int, int, int]:
    """What outages, loss, trace and delay do on one link of the fan-out.

    Gives the cause, the arrival, and that of a duplicate or −1. A `steady` delay needs no draw.
    """
    links, fanout, seed = exchange.links, exchange.fanout, exchange.seed
    sender, receiver, key = fanout.sender, fanout.receivers[i], fanout.keys[i]
    cause, time, slot_time = fanout.causes[i], fanout.times[i], exchange.slot_times[sender]
    model = links.models[0 if links.all_alike else model_index(links, sender, receiver)]
    source, target = exchange.draw_keys[sender], exchange.draw_keys[receiver]
    lost = is_lost(model.loss, seed, source, target, key, slot_time)
    if model.trace.period > 0:
        row = row_at(model.trace, seed, source, target, fanout.sent)
        time += model.trace.delays[row]
        lost = lost or model.trace.lost[row] != 0
    if is_down(links, receiver) and cause != QUEUE:
        cause = OUTAGE
    elif lost and cause == DELIVERED:
        cause = LOST
    first = (
        steady if steady >= 0 else draw_delay(model.delay, seed, 0, source, target, key, slot_time)
    )
    may_double = model.duplicate > 0.0 and cause == DELIVERED
    if not (may_double and uniform(seed, draws.DUPLICATE, source, target, key) < model.duplicate):
        return cause, time + first, -1
    second = draw_delay(model.delay, seed, 1, source, target, key, slot_time)
    return cause, time + min(first, second), time + max(first, second)


@compiled
def settle(exchange: Exchange) -> int:
    """Count, log and deliver the fan-out's message on each link, and give the packet up."""
    links, fanout, statistics = exchange.links, exchange.fanout, exchange.statistics
    packet, end, model = fanout.packet, statistics.end, links.models[0]
    steady = -1
    if links.all_alike and is_steady(model.delay):
        steady = draw_delay(model.delay, 0, 0, 0, 0, 0, 0)
    is_sure = steady >= 0 and is_lossless(model) and not len(links.outages)
    select_outages(links, fanout.sender, fanout.sent)
    requests = delivered = under_way = holders = 0
    for i in range(fanout.count):
        receiver, cause, arrival, again = (
            fanout.receivers[i],
            fanout.causes[i],
            fanout.times[i] + steady,
            -1,
        )
        if not is_sure:
            cause, arrival, again = _fate(exchange, i, steady)
        for copy in range(1 if again < 0 else 2):
            arrival = again if copy else arrival
            if cause == DELIVERED and arrival >= exchange.listens_until[receiver]:
                cause = ABSENT
            if statistics.record:
                _log(exchange, receiver, arrival, cause, copy)
            if arrival > end:
                under_way += copy == 0 and cause != QUEUE
            elif cause == DELIVERED:
                delivered, holders = delivered + (copy == 0), holders + 1
                requests |= FULL if enqueue(exchange.transit, receiver, packet, arrival) else 0
                if exchange.waiting[receiver] != 0:
                    exchange.notices[exchange.notice_count, 0] = arrival
                    exchange.notices[exchange.notice_count, 1] = receiver
                    exchange.notice_count, requests = exchange.notice_count + 1, requests | NOTICES
    statistics.delivered += delivered
    statistics.under_way += under_way
    statistics.lost += fanout.count - delivered - under_way
    statistics.bytes_delivered += delivered * fanout.size
    retain(packet, holders)
    release(packet)
    is_short = statistics.size + statistics.headroom > len(statistics.rows)
    return requests | FULL if is_short or exchange.transit.link_states.is_crowded else requests


@compiled
def accept(exchange: Exchange, sender: int, outbox: Outbox, now: int) -> int:
    """As `pack`, for a message that is offered to the network at `now`."""
    packet = pack(exchange.pool, sender, outbox)
    if packet != NO_PACKET:
        store_int(packet + SENT, now)
        count_offer(exchange.statistics, size_of(packet))
    return packet


@compiled
def depart(exchange: Exchange, sender: int, outbox: Outbox, now: int) -> tuple[int, int, int]:
    """`accept` a message and queue it. Gives the packet, its cause so far, and when it leaves."""
    packet, admitted, departure = accept(exchange, sender, outbox, now), True, now
    if packet != NO_PACKET and exchange.queues.byte_time > 0.0:
        admitted, departure = admit(exchange.queues, sender, size_of(packet), now)
    return packet, DELIVERED if admitted else QUEUE, departure


@compiled_apart
def send(exchange: Exchange, sender: int, outbox: Outbox, now: int) -> int:
    """Send the outbox's messages, when there is no radio, until Python has something to do."""
    if is_stale(exchange.near, sender, now):
        return STALE
    requests = 0
    while outbox.used and not requests:
        to = next_receiver(outbox)
        packet, cause, departure = depart(exchange, sender, outbox, now)
        if packet == NO_PACKET:
            return NO_MEMORY
        address(exchange, packet, to, cause, departure)
        requests = UNSETTLED if exchange.has_channel else settle(exchange)
    return requests
