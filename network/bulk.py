"""Many stations' messages at one instant, with the receivers divided among threads.

A thread touches only its receivers' lists and links, and takes the messages in the senders' order.
So every receiver gets what `send` would have given it, in the same order.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from network.arrays import grown, integers
from network.core import Network
from network.delivery import NO_MEMORY, STALE, Exchange, depart, fan_out, new_fanout, settle
from network.neighbours import is_stale
from network.packets import NO_PACKET, Outbox, next_receiver, retain, size_of
from network.statistics import count_departure, new_statistics
from solvers.native import Ints1, Ints2, Struct, call_unlocked, compiled, compiled_apart

_PACKET, _TO, _CAUSE, _TIME = range(4)
_NO_ROWS = -1  # beside the network's requests
_COUNTS = ("delivered", "lost", "under_way", "bytes_delivered")

Map = Callable[[Callable[[Any, int], int], Sequence[Any], int], list[int]]


class _Departures(Struct):
    senders: Ints1
    outboxes: list[Outbox]
    sender: int = 0  # where to go on after Python has served a request
    count: int = 0
    rows: Ints2


class _Receivers(Struct):
    """One thread's."""

    exchange: Exchange
    departures: _Departures
    done: int = 0


class _Job(Struct):
    receivers: _Receivers
    deliver: Callable[[_Receivers, int], int]


class BulkSender:
    """For a network with no radio. With a user's channel or a log, it sends on one thread."""

    def __init__(self, network: Network, outboxes: dict[int, Outbox], threads: int) -> None:
        self._network, self._outboxes, exchange = network, outboxes, network.exchange
        self._departures = departures = _Departures(
            senders=np.array(list(outboxes)),
            outboxes=list(outboxes.values()),
            rows=integers(len(outboxes), 4),
        )
        ends = np.linspace(0, exchange.listening.size, threads + 1).astype(int).tolist()
        self._jobs = [
            _Job(
                receivers=_Receivers(
                    exchange=_part_of(exchange, first, end - 1), departures=departures
                ),
                deliver=_deliver,
            )
            for first, end in itertools.pairwise(ends)
        ]

    def send(self, now: int, on_threads: Map) -> None:
        network, departures, jobs = self._network, self._departures, self._jobs
        exchange = network.exchange
        if exchange.statistics.record or exchange.has_channel or exchange.waiting.any():
            for sender, outbox in self._outboxes.items():
                network.send(sender, outbox)
            return
        while request := _depart.unchecked(network.exchange, departures, now, len(jobs)):
            if request == _NO_ROWS:
                departures.rows = grown(departures.rows, 2 * departures.count)
            else:
                network.serve(request)
        while request := max(on_threads(_deliver_unlocked.unchecked, jobs, departures.count)):
            network.serve(request)
        departures.sender = departures.count = 0
        for job in jobs:
            job.receivers.done, part, whole = (
                0,
                job.receivers.exchange.statistics,
                network.exchange.statistics,
            )
            for name in _COUNTS:
                setattr(whole, name, getattr(whole, name) + getattr(part, name))
                setattr(part, name, 0)


def _part_of(exchange: Exchange, first: int, last: int) -> Exchange:
    """It shares all with the whole but what is written for each message."""
    stations = exchange.listening.size
    return exchange.replaced(
        first_receiver=first,
        last_receiver=last,
        fanout=new_fanout(stations),
        statistics=new_statistics(stations, False, exchange.statistics.end),
        links=exchange.links.replaced(),
    )


@compiled
def _depart(exchange: Exchange, departures: _Departures, now: int, threads: int) -> int:
    """Take every message through its sender's queue. Each thread is to give its packet up."""
    while departures.sender < departures.senders.size:
        sender, outbox = (
            departures.senders[departures.sender],
            departures.outboxes[departures.sender],
        )
        if outbox.used and is_stale(exchange.near, sender, now):
            return STALE
        while outbox.used:
            if departures.count == len(departures.rows):
                return _NO_ROWS
            row = departures.rows[departures.count]
            row[_TO] = next_receiver(outbox)
            row[_PACKET], row[_CAUSE], row[_TIME] = depart(exchange, sender, outbox, now)
            if row[_PACKET] == NO_PACKET:
                return NO_MEMORY
            count_departure(exchange.statistics, size_of(row[_PACKET]), row[_CAUSE], row[_TIME])
            retain(row[_PACKET], threads - 1)
            departures.count += 1
        departures.sender += 1
    return 0


@compiled_apart
def _deliver(receivers: _Receivers, count: int) -> int:
    requests = 0
    while receivers.done < count and not requests:
        row = receivers.departures.rows[receivers.done]
        fan_out(receivers.exchange, row[_PACKET], row[_TO], row[_CAUSE], row[_TIME])
        requests, receivers.done = settle(receivers.exchange), receivers.done + 1
    return requests


@compiled
def _deliver_unlocked(job: _Job, count: int) -> int:
    return call_unlocked(job.deliver, job.receivers, count)
