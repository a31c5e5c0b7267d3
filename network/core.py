"""The network as a simulation sees it. Stations are indices, and times are integer ns."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import simpy

from network import ledger, post
from network.arrays import integers
from network.arrivals import Arrivals
from network.channel import Channel, consult
from network.delivery import (
    EVERYONE,
    FULL,
    NOTICES,
    STALE,
    UNSETTLED,
    Batch,
    Exchange,
    address,
    send,
    settle,
)
from network.links import LinkRule, Outage, new_links
from network.neighbours import is_stale, new_neighbours, rebuild
from network.post import COPIES, enqueue, release, seal
from network.queues import new_queues
from solvers.native import Floats2, Ints1, Ints2, compiled


class Network:
    """Carries opaque rows of doubles between stations.

    The caller moves the stations by writing to `positions`. `rank` orders the senders in every
    inbox, and holds no value twice. `sample_time` is the usual gap between one sender's messages.
    """

    # When set, this must be called at each instant before `collect` is.
    before_collect: Callable[[], None] | None = None

    def __init__(
        self,
        env: simpy.Environment,
        *,
        seed: int,
        positions: Floats2,
        rank: Ints1,
        payload_size: int,
        sample_time: int,
        end: int,
        record: bool,
        reach: float = 500.0,
        graph: Ints2 | None = None,
        rules: Sequence[LinkRule] = (),
        outages: Sequence[Outage] = (),
        bitrate: float | None = None,
        queue: int = 0,
        channel: Channel | None = None,
    ) -> None:
        stations = len(positions)
        if positions.shape != (stations, 3) or len(np.unique(rank)) != stations:
            raise ValueError("each station needs three coordinates and a rank of its own")
        self._env: Any = env
        self._stations, self._channel = stations, channel
        self.post = post.new_post(rank, payload_size)
        self._exchange = Exchange(
            seed=seed % 2**63,
            slot_time=sample_time,
            post=self.post,
            near=new_neighbours(positions, reach, sample_time, graph),
            listening=np.ones(stations, np.int64),
            queues=new_queues(stations, bitrate, queue),
            links=new_links(stations, rules, outages),
            batch=Batch(
                receivers=integers(stations), causes=integers(stations), times=integers(stations)
            ),
            has_channel=channel is not None,
            ledger=ledger.new_ledger(stations, record, end),
            waiting=integers(stations),
            notices=integers(COPIES * stations, 2),
        )
        self._arrivals = Arrivals(env, self._exchange)

    def broadcast(self, sender: int, size: int, to: int = EVERYONE) -> None:
        """Send the draft, of `size` bytes, to everyone in range or to the one station `to`."""
        if not (0 <= sender < self._stations and EVERYONE <= to < self._stations):
            raise IndexError(f"no link from station {sender} to station {to}")
        requests = send.unchecked(self._exchange, sender, size, to, self._env.now)
        if requests == STALE:
            rebuild(self._exchange.near)
            requests = send.unchecked(self._exchange, sender, size, to, self._env.now)
        if requests:
            self._serve(requests)

    def busy_for(self, sender: int) -> int:
        """0 if all that it sent has left, and else a time in ns that is no longer than the wait."""
        return max(0, int(self._exchange.queues.departures[sender].max()) - self._env.now)

    def seed_inboxes(self, sender: int) -> None:
        """At the start, hand the draft to everyone in range: no loss, no delay and no record."""
        if not 0 <= sender < self._stations:
            raise IndexError(f"no station {sender}")
        exchange = self._exchange
        while (requests := _hand_over.unchecked(exchange, sender)) == STALE:
            rebuild(exchange.near)
        self._serve(requests)
        _open.unchecked(exchange)

    def set_listening(self, station: int, listening: bool) -> None:
        """A station that is not listening neither gets new messages nor counts as a receiver."""
        self._exchange.listening[station] = listening

    def on_arrival(self, receiver: int, callback: Callable[[], None]) -> None:
        """Have the scheduler run `callback` once at each instant when something arrives."""
        self._arrivals.subscribe(receiver, callback)

    def take_log(self) -> dict[str, Ints1]:
        """Return and forget the rows so far, one per message and receiver."""
        return ledger.take_rows(self._exchange.ledger)

    def finish(self) -> None:
        """Settle what is still queued. Without a radio, each fate is known at sending."""

    def statistics(self) -> dict[str, Any]:
        counts = self._exchange.ledger
        return {
            "delivery_ratio": counts.delivered / counts.counted if counts.counted else None,
            "messages_sent": counts.messages_sent,
            "bytes_sent": counts.bytes_sent,
            "channel_busy_ratio": None,
        }

    def _serve(self, requests: int) -> None:
        """Do what compiled code cannot: call the user's channel, allocate and schedule."""
        if requests & UNSETTLED:
            if self._channel is not None:
                consult(self._channel, self._exchange)
            requests |= settle.unchecked(self._exchange)
        if requests & FULL:
            post.make_room(self.post)
            ledger.make_room(self._exchange.ledger)
        if requests & NOTICES:
            self._arrivals.schedule()


@compiled
def _hand_over(exchange: Exchange, sender: int) -> int:
    if is_stale(exchange.near, sender, 0):
        return STALE
    row = seal(exchange.post, sender, 0)
    address(exchange, row, 0, EVERYONE, ledger.DELIVERED, 0)
    full = False
    for i in range(exchange.batch.count):
        full |= enqueue(exchange.post, exchange.batch.receivers[i], row, -1)
    release(exchange.post, row)
    return FULL if full or exchange.post.free_count == 0 else 0


@compiled
def _open(exchange: Exchange) -> None:
    # Only what was handed over arrives before time 0.
    for i in range(exchange.batch.count):
        post.collect(exchange.post, exchange.batch.receivers[i], -1, True)
