"""The way of one message: find its receivers, then settle its fate on each link.

Between the two steps the message is a `Batch`, in which the radio and a user's channel may
mark losses and add delay. That is how the models compose.
"""

from network import draws
from network.delay import draw_delay
from network.draws import uniform
from network.ledger import DELIVERED, LOST, OUT_OF_RANGE, OUTAGE, QUEUE, Ledger
from network.links import Links, is_down, model_index, select_outages
from network.loss import is_lost
from network.neighbours import Neighbours, is_stale, squared_distance
from network.post import Post, enqueue, release, seal
from network.queues import Queues, admit
from network.traces import row_at
from solvers.native import Ints1, Ints2, Struct, compiled

EVERYONE = -1

# What compiled code asks of Python, as bits.
STALE = 1  # nothing was done: rebuild the neighbour lists and call again
FULL = 2  # make room
NOTICES = 4  # something is on its way to a station that waits
UNSETTLED = 8  # the batch is ready, and `settle` has yet to be called


class Batch(Struct):
    """One message and its receivers, each with a cause and the time it has got to so far."""

    row: int = 0
    size: int = 0
    count: int = 0
    receivers: Ints1
    causes: Ints1
    times: Ints1


class Exchange(Struct):
    seed: int
    slot_time: int
    post: Post
    near: Neighbours
    listening: Ints1
    queues: Queues
    links: Links
    batch: Batch
    has_channel: bool
    ledger: Ledger
    waiting: Ints1
    notices: Ints2  # arrival, receiver
    notice_count: int = 0


@compiled
def address(exchange: Exchange, row: int, size: int, to: int, cause: int, time: int) -> None:
    """Fill the batch with the listening stations that range and graph allow."""
    near, batch, sender = exchange.near, exchange.batch, exchange.post.sender[row]
    count, limit = 0, near.reach * near.reach
    for i in range(near.starts[sender], near.starts[sender + 1]):
        receiver = near.members[i]
        if (
            exchange.listening[receiver] != 0
            and (to == EVERYONE or to == receiver)  # noqa: SIM109
            and squared_distance(near.positions, sender, near.positions, receiver) <= limit
        ):
            batch.receivers[count], batch.causes[count], batch.times[count] = receiver, cause, time
            count += 1
    if count == 0 and to != EVERYONE and exchange.listening[to] != 0:
        batch.receivers[0], batch.causes[0], batch.times[0] = to, OUT_OF_RANGE, time
        count = 1
    batch.row, batch.size, batch.count = row, size, count


@compiled
def _conclude(exchange: Exchange, receiver: int, arrival: int, cause: int, copy: int) -> int:
    """Count, log and deliver one copy of the batch's message."""
    post, ledger, row = exchange.post, exchange.ledger, exchange.batch.row
    on_the_way = arrival > ledger.end
    if copy == 0 and not on_the_way:
        ledger.counted += 1
        ledger.delivered += cause == DELIVERED
    if ledger.record:
        rows, i = ledger.rows, ledger.size
        rows[i, 0], rows[i, 1], rows[i, 2] = post.sender[row], receiver, post.sent[row]
        rows[i, 3], rows[i, 4] = arrival if cause == DELIVERED else -1, exchange.batch.size
        rows[i, 5], rows[i, 6], rows[i, 7] = cause, copy, on_the_way
        ledger.size = i + 1
    if cause != DELIVERED:
        return 0
    requests = FULL if enqueue(post, receiver, row, arrival) else 0
    if exchange.waiting[receiver] != 0:
        exchange.notices[exchange.notice_count, 0] = arrival
        exchange.notices[exchange.notice_count, 1] = receiver
        exchange.notice_count += 1
        requests |= NOTICES
    return requests


@compiled
def settle(exchange: Exchange) -> int:
    """Take the batch through each link's outages, loss, trace and delay."""
    post, links, batch, seed = exchange.post, exchange.links, exchange.batch, exchange.seed
    sender, sent, requests = post.sender[batch.row], post.sent[batch.row], 0
    select_outages(links, sender, sent)
    for i in range(batch.count):
        receiver, cause, time = batch.receivers[i], batch.causes[i], batch.times[i]
        model = links.models[0 if links.all_alike else model_index(links, sender, receiver)]
        lost = is_lost(model.loss, seed, sender, receiver, sent, exchange.slot_time)
        if model.trace.period > 0:
            row = row_at(model.trace, seed, sender, receiver, sent)
            time += model.trace.delays[row]
            lost = lost or model.trace.lost[row] != 0
        if is_down(links, receiver):
            cause = OUTAGE
        elif lost and cause == DELIVERED:
            cause = LOST
        copies = 1
        if model.duplicate > 0.0 and cause == DELIVERED:
            copies += uniform(seed, draws.DUPLICATE, sender, receiver, sent) < model.duplicate
        for copy in range(copies):
            arrival = time + draw_delay(model.delay, seed, copy, sender, receiver, sent)
            requests |= _conclude(exchange, receiver, arrival, cause, copy)
    release(post, batch.row)
    ledger = exchange.ledger
    if post.free_count == 0 or ledger.size + ledger.headroom > len(ledger.rows):
        requests |= FULL
    return requests


@compiled
def send(exchange: Exchange, sender: int, size: int, to: int, now: int) -> int:
    """Send the draft, when there is no radio."""
    if is_stale(exchange.near, sender, now):
        return STALE
    exchange.ledger.messages_sent += 1
    exchange.ledger.bytes_sent += size
    admitted, departure = True, now
    if exchange.queues.byte_time > 0.0:
        admitted, departure = admit(exchange.queues, sender, size, now)
    row = seal(exchange.post, sender, now)
    address(exchange, row, size, to, DELIVERED if admitted else QUEUE, departure)
    return UNSETTLED if exchange.has_channel else settle(exchange)
