"""A network built from settings, with stations that send numbered messages."""

import numpy as np
import pandas as pd
import simpy

from network.packets import new_outbox, put, read, release
from network.statistics import CAUSES
from network.transit import collect
from sim.scenario.network import NetworkSettings
from sim.setup.channels import build_network

MS = 1_000_000
GAP = 20 * MS


class Bench:
    """Stations at the given x. A message holds a number of the test's choice."""

    def __init__(self, x=(0, 10), *, seed=0, end=10**15, record=True, slot=GAP, **settings):
        self.env = simpy.Environment()
        self.positions = np.zeros((len(x), 3))
        self.positions[:, 0] = x
        has_station = settings.pop("has_station", False)
        self.network = build_network(
            NetworkSettings.model_validate(settings),
            self.env,
            seed=seed,
            positions=self.positions,
            rank=np.arange(len(x)),
            cache_size=0,
            slot_times=np.full(len(x), slot),
            largest_message=100,
            sample_time=GAP,
            end=end,
            record=record,
            has_station=has_station,
        )
        self.outbox = new_outbox(0)

    def wait_until(self, time):
        if time > self.env.now:
            self.env.run(until=time)

    def write(self, number=0, size=100, to=-1):
        put(self.outbox, number.to_bytes(size, "little"), to)

    def send(self, sender=0, number=0, size=100, to=-1):
        self.write(number, size, to)
        self.network.send(sender, self.outbox)

    def arrivals(self, receiver, same_instant=True):
        """The sender and the bytes of all that has come since the last call."""
        if self.network.before_collect:
            self.network.before_collect()
        inbox = self.network.transit.inbox
        collect(
            self.network.transit, receiver, self.env.now, same_instant, self.network.transit.inbox
        )
        packets = inbox.packets[: inbox.count].tolist()
        arrived = [read(packet) for packet in packets]
        for packet in packets:
            release(packet)
        return arrived

    def inbox(self, receiver, same_instant=True):
        """As `arrivals`, with each message's number in the place of its bytes."""
        arrived = self.arrivals(receiver, same_instant)
        return [(sender, int.from_bytes(content, "little")) for sender, content in arrived]

    def rounds(self, count, senders=(0,), gap=GAP, size=100):
        """Send `count` times from each sender, then return the log."""
        start = self.env.now
        for number in range(count):
            self.wait_until(start + number * gap)
            for sender in senders:
                self.send(sender, number, size)
        return self.log()

    def log(self):
        self.network.finish()
        log = pd.DataFrame(self.network.take_log())
        log["cause"] = np.array(CAUSES)[log.cause]
        log["lost"] = log.arrived < 0
        log["delay"] = (log.arrived - log.sent).where(~log.lost)
        return log
