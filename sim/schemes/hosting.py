"""Own controllers that run at the station, each on its agent's newest report.

They hear each other and the station's solver over an ideal network of their own.
"""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import simpy

from network.core import Network
from network.packets import Inbox, new_outbox, put, read, sender_of
from sim.agent.controllers.hosted import RemoteLink
from sim.agent.controllers.own import OwnController
from sim.agent.controllers.station import Station
from sim.agent.factory import decode_cache_size
from sim.agent.pipeline import Agent
from sim.agent.wire.layout import FAREWELL, PATH, REPORT, kind_of
from sim.agent.wire.previews import preview_table
from sim.clock import AFTER_LAST, NEVER, SECOND, VERY_LAST, Process, Rendezvous, Turn, nanoseconds
from sim.loop.loop import Loop
from sim.loop.stages import AgentStages
from sim.loop.timing import Timing
from sim.observations import Measurement, new_measurement
from sim.results import logs
from sim.setup.specification import AgentSpec
from solvers.native import Ints1
from solvers.schedules import NO_SCHEDULES

Dispatch = Callable[[Mapping[int, Ints1]], None]


class Hosts:
    """`dispatch` takes commands to the station's transmitter."""

    def __init__(self, loop: Loop, dispatch: Dispatch) -> None:
        self._loop, fleet = loop, loop.fleet
        self._station, hosted = len(fleet.specs), [spec for spec in fleet.specs if spec.custom]
        self._network = _local_network(loop, [spec.index for spec in hosted])
        measurement = new_measurement(fleet.models, self._station * bool(fleet.sensor_range))
        self.each = {
            spec.index: Host(loop, spec, measurement, self._network, dispatch) for spec in hosted
        }
        self._shown: dict[int, int] = {}  # the stamp of each member's report behind its last path
        self._patience, self._outbox = nanoseconds(fleet.scenario.controller.horizon), new_outbox(0)

    def processes(self) -> list[Process]:
        env, rendezvous = self._loop.env, Rendezvous(self._loop.env, VERY_LAST)
        for host in self.each.values():
            host.timing = _OnReport(env, host, host.spec.computing_delay, rendezvous)
        return [self._loop.take_samples(host, host.timing) for host in self.each.values()]

    def sort(self, inbox: Inbox, now: int) -> None:
        """Take their agents' reports out of the station's inbox, and copy what all must know."""
        packets, inbox.count = inbox.packets[: inbox.count].tolist(), 0
        for packet in packets:
            sender, kind = sender_of.unchecked(packet), kind_of.unchecked(packet)
            if kind == REPORT and sender in self.each:
                self.each[sender].take(packet, now)
                continue
            if kind in (PATH, FAREWELL):
                put(self._outbox, read(packet)[1])
                self._network.hand_out(sender, self._outbox)
            inbox.packets[inbox.count] = packet
            inbox.count += 1
        for index, host in self.each.items():  # or messages for one that has died would pile up
            self._network.set_listening(index, now - host.heard_at <= self._patience)

    def tell_solver(self, station: Station, now: int) -> None:
        station.listen(now, self._network.collect(self._station, now))

    def show_plans(self, station: Station) -> None:
        """Only those made on a new report, so that a silent car's path grows old."""
        stays, stamps = station.stays(), station.state.member_stamps.tolist()
        for slot, index in enumerate(station.blocks):
            if stamps[slot] != self._shown.get(index):
                self._shown[index] = stamps[slot]
                station.tell_path(slot, stays.get(index, NEVER))
                self._network.hand_out(index, station.state.outbox)


class Host(AgentStages):
    controller: OwnController
    timing: "_OnReport"

    def __init__(
        self,
        loop: Loop,
        spec: AgentSpec,
        measurement: Measurement,
        network: Network,
        dispatch: Dispatch,
    ) -> None:
        controller = loop.assembly.own(spec, sends_plan=True, is_hosted=True)
        super().__init__(controller, measurement, network.transit.inbox, loop.recording)
        self.spec, self._network, self._dispatch = spec, network, dispatch
        self.link, self._is_on, self.heard_at = RemoteLink(controller), False, -NEVER
        self.agent, block = Agent(controller), controller.state.problem.blocks[0]
        interval = controller.state.config.protocol.interval  # it runs only when a report comes
        block.sample_time = max(spec.sample_time, interval) / SECOND
        block.schedules = preview_table(spec.model, block, NO_SCHEDULES)

    def switch_on(self, measurement: Measurement) -> None:
        self._is_on = True
        self.agent.switch_on(measurement, NEVER)

    def take(self, report: int, now: int) -> None:
        if self.link.take(report):
            self.heard_at = now
            self.timing.call()

    def observe(self, now: int) -> None:
        if not self._is_on:
            self.link.measure(self.measurement)
            self.switch_on(self.measurement)
        self.link.measure(self.measurement)
        self._network.collect(self.index, now, same_instant=False)

    def deliver(self, now: int) -> None:
        self.controller.listen(self.controller.state.time, self._network.collect(self.index, now))

    def send(self) -> None:
        self._network.send(self.index, self.controller.state.outbox)

    def act(self, now: int) -> None:
        self.send()
        self._dispatch({self.index: self.link.command(now)})
        for _ in range(self.timing.missed()):
            self.recording.event(now, self.index, logs.OVERRUN)


class _OnReport(Timing):
    """When a new report has come, at most once in a sample period, and after the solver."""

    stages: Host
    _allowed = 0
    _report: simpy.Event | None = None
    _is_called = False

    def call(self) -> None:
        self._is_called = True
        if self._report and not self._report.triggered:
            self._report.succeed()

    def wake(self) -> Iterable[simpy.Event]:
        env, period = self.env, self.stages.spec.sample_time
        if not self._is_called:
            self._report = env.event()
            yield self._report
        yield Turn(env, max(self._allowed - env.now, 0), AFTER_LAST)
        self._allowed, self._is_called, self._waits = env.now - env.now % period + period, False, 0

    def is_due(self) -> bool:
        return bool(self._is_called and self._allowed <= self.env.now)

    def missed(self) -> int:
        """The sample periods that have passed wholly while it computed or waited."""
        return int(self.env.now - self._allowed) // self.stages.spec.sample_time


def _local_network(loop: Loop, hosted: list[int]) -> Network:
    """Everyone is heard by the hosted controllers, and those by the solver, which comes last."""
    fleet, count = loop.fleet, len(loop.fleet.specs)
    senders, receivers = np.meshgrid(np.arange(count), hosted)
    links = np.column_stack([senders.ravel(), receivers.ravel()])
    to_solver = np.column_stack([hosted, np.full(len(hosted), count)])
    period = nanoseconds(fleet.scenario.controller.sample_time)
    return Network(
        loop.env,
        seed=0,
        positions=np.zeros((count + 1, 3)),
        rank=np.append(fleet.rank, count),
        cache_size=decode_cache_size(fleet),
        slot_times=np.full(count + 1, period),
        sample_time=period,
        end=NEVER,
        record=False,
        reach=math.inf,
        graph=np.concatenate([links[links[:, 0] != links[:, 1]], to_solver]),
    )
