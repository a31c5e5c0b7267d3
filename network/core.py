"""The network as a simulation sees it. Stations are indices, and times are integer ns."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import simpy

from network import link_states, statistics, transit
from network.arrays import grown, integers
from network.arrivals import Arrivals
from network.channel import Channel, consult
from network.delivery import (
    FULL,
    NO_MEMORY,
    NOTICES,
    STALE,
    UNSETTLED,
    Exchange,
    find_receivers,
    new_fanout,
    send,
    settle,
)
from network.links import LinkRule, Outage, new_links
from network.neighbours import is_stale, make_stale, new_neighbours, rebuild, set_present
from network.packets import (
    EVERYONE,
    SENT,
    Inbox,
    Outbox,
    Store,
    next_receiver,
    pack,
    release,
    retain,
    sender_of,
)
from network.queues import new_queues
from network.transit import BEFORE_THE_START, COPIES, discard, enqueue
from solvers.native import Floats2, Ints1, Ints2, compiled, store_int


class Network:
    """Carries packets between stations, which `transit.collect` them.

    The caller moves the stations by writing to `positions`. `rank` orders the stations that wake
    at one instant. `slot_times` has each sender's nominal interval between messages, and `notes`
    is the number of doubles in each packet's decode cache.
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
        cache_size: int,
        slot_times: Ints1,
        sample_time: int,
        end: int,
        record: bool,
        has_station: bool = False,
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
        self._base = stations - 1 if has_station else None
        self.store, self.transit = Store(cache_size), transit.new_transit(stations)
        # A base station comes last, and its links' draws must not depend on how many come before.
        draw_keys = np.arange(stations)
        draw_keys[stations - has_station :] = -1
        self.exchange = Exchange(
            seed=seed % 2**63,
            slot_times=slot_times,
            draw_keys=draw_keys,
            pool=self.store.pool,
            transit=self.transit,
            near=new_neighbours(positions, reach, sample_time, graph),
            listening=np.ones(stations, np.int64),
            listens_until=np.full(stations, np.iinfo(np.int64).max),
            queues=new_queues(stations, bitrate, queue),
            links=new_links(stations, rules, outages),
            fanout=new_fanout(stations),
            has_channel=channel is not None,
            statistics=statistics.new_statistics(stations, record, end),
            waiting=integers(stations),
            notices=integers(COPIES * stations, 2),
        )
        self._inboxes: list[Inbox] = []
        self._arrivals = Arrivals(env, self.exchange, rank)

    def send(self, sender: int, outbox: Outbox) -> None:
        """Take all messages out of the outbox, each to everyone in range or to its one receiver."""
        while requests := send.unchecked(self.exchange, sender, outbox, self._env.now):
            self.serve(requests)

    def busy_for(self, sender: int) -> int:
        """0 if all that it sent has left, and else a time in ns that is no longer than the wait."""
        return max(0, int(self.exchange.queues.departures[sender].max()) - self._env.now)

    def hand_out(self, sender: int, outbox: Outbox) -> None:
        """As `send`, before the start: with no loss, no delay and no record.

        A base station then reaches any receiver.
        """
        if is_stale.unchecked(self.exchange.near, sender, 0):
            rebuild(self.exchange.near)
        while outbox.used:
            to = next_receiver.unchecked(outbox)
            packet = self.store.take(sender, outbox)
            self.serve(_hand_out.unchecked(self.exchange, packet, to, sender == self._base))

    def set_listening(self, station: int, listening: bool) -> None:
        """A station that is not listening neither gets new messages nor counts as a receiver."""
        self.exchange.listening[station] = listening

    def set_present(self, station: int, is_present: bool) -> None:
        """One that is absent neither sends nor listens."""
        set_present(self.exchange.near, station, is_present)

    def stop_listening(self, station: int) -> None:
        """And count what has arrived for it, which it will never collect."""
        self.set_listening(station, False)
        discard.unchecked(self.transit, station, self._env.now)

    def collect(self, station: int, now: int, same_instant: bool = True) -> Inbox:
        """What has arrived for a station, which must empty the inbox. See `transit.collect`."""
        if self.before_collect:
            self.before_collect()
        transit.collect.unchecked(self.transit, station, now, same_instant, self.transit.inbox)
        return self.transit.inbox

    def further_inbox(self) -> Inbox:
        """One that grows with the first, for another thread's receivers."""
        self._inboxes.append(Inbox(packets=self.transit.inbox.packets.copy()))
        return self._inboxes[-1]

    def reach_station_anywhere(self) -> None:
        """From now on the base station is never out of range."""
        near = self.exchange.near
        near.everywhere = self._stations - 1
        make_stale(near, near.everywhere)

    def expect_absence(self, station: int, time: int) -> None:
        """What would reach it from then on is lost."""
        self.exchange.listens_until[station] = time

    def on_arrival(self, receiver: int, callback: Callable[[], None]) -> None:
        """Have the scheduler run `callback` once at each instant when something arrives."""
        self._arrivals.subscribe(receiver, callback)

    def take_log(self) -> dict[str, Ints1]:
        """Return and forget the rows so far, one per message and receiver."""
        return statistics.take_rows(self.exchange.statistics)

    def finish(self) -> None:
        """End the run: settle what is still queued, and count what nobody has collected."""
        _discard_all.unchecked(self.exchange)

    def statistics(self) -> dict[str, Any]:
        mean_age, peak_age = link_states.ages(self.transit.link_states)
        ages = {"mean_information_age": mean_age, "peak_information_age": peak_age}
        return statistics.figures(self.exchange.statistics) | ages | {"channel_busy_ratio": None}

    def serve(self, requests: int) -> None:
        """Do what compiled code cannot: call the user's channel, allocate and schedule."""
        if requests & STALE:
            rebuild(self.exchange.near)
        if requests & NO_MEMORY:
            self.store.make_room()
        if requests & UNSETTLED:
            if self._channel is not None:
                consult(self._channel, self.exchange)
            requests |= settle.unchecked(self.exchange)
        if requests & FULL:
            transit.make_room(self.transit)
            for inbox in self._inboxes:
                inbox.packets = grown(inbox.packets, self.transit.inbox.packets.size)
            link_states.make_room(self.transit.link_states)
            statistics.make_room(self.exchange.statistics)
        if requests & NOTICES:
            self._arrivals.schedule()


@compiled
def _hand_out(exchange: Exchange, packet: int, to: int, anywhere: bool) -> int:
    fanout, is_full = exchange.fanout, False
    store_int(packet + SENT, BEFORE_THE_START)
    fanout.receivers[0], fanout.count = to, 1
    if to == EVERYONE or not anywhere:
        find_receivers(exchange, sender_of(packet), to)
    for i in range(fanout.count):
        is_full |= enqueue(exchange.transit, fanout.receivers[i], packet, BEFORE_THE_START)
    retain(packet, fanout.count)
    release(packet)
    return FULL if is_full else 0


@compiled
def _discard_all(exchange: Exchange) -> None:
    for receiver in range(exchange.listening.size):
        discard(exchange.transit, receiver, exchange.statistics.end)


USUAL_CODE = (_discard_all, _hand_out, pack, next_receiver, is_stale)
"""What every run needs towards its end, and a second process may compile meanwhile."""
