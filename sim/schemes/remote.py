"""The controllers run at a station: reports go up and commands come down, over the network."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from time import perf_counter
from typing import TYPE_CHECKING

import simpy

from network.packets import sender_of
from sim.agent.controllers.base import DONE, Controller
from sim.agent.controllers.follower import PlanFollower
from sim.agent.controllers.joint import check_room
from sim.agent.controllers.station import Station
from sim.agent.factory import Messaging, room_for_readings
from sim.agent.wire import layout
from sim.clock import EARLY, LAST, Process, Turn, nanoseconds
from sim.errors import warn
from sim.loop.loop import Loop, Scheme
from sim.loop.nodes import Node
from sim.loop.sample import take_samples
from sim.loop.stages import Stages
from sim.loop.timing import Periodic, Timing
from sim.results import logs
from sim.scenario.schema import Scenario
from sim.schemes.joint_start import solve_start
from sim.setup.specification import AgentSpec
from solvers.native import Ints1

if TYPE_CHECKING:
    from sim.schemes.hosting import Hosts


class _Follower(Node):
    """It solves nothing, and also acts when a command arrives between two samples."""

    controller: PlanFollower
    hears_at_once = True

    def control(self, now: int, resumes: bool = False) -> int:
        return self.controller.sample(self.measurement, self.inbox)

    def obey(self, now: int) -> None:
        if now >= self.stops_at:
            return
        time = now + self.clock_offset
        if self.agent.shield and not self.controller.has_new_command(time, self.collect(now)):
            return
        self.observe(now)
        self.controller.follow(self.measurement, self.inbox)
        self.actuate(now)


class Remote(Scheme):
    def __init__(self, loop: Loop) -> None:
        super().__init__(loop)
        self._messaging = self.messaging(self.fleet.scenario)
        self._period = nanoseconds(self.fleet.scenario.controller.sample_time)
        self.site = _Site(loop, self._period)

    @staticmethod
    def messaging(scenario: Scenario) -> Messaging:
        return Messaging(
            controlled=layout.REPORT,
            scripted=layout.PATH,
            station=layout.COMMAND | layout.DERIVATIVE * scenario.controller.share_derivative,
            bits=scenario.messages.bits,
            interval=nanoseconds(scenario.messages.interval or 0.0),
            range=math.inf,
        )

    def controller(self, spec: AgentSpec) -> Controller:
        readings = room_for_readings(self.fleet, self._messaging, spec)
        return PlanFollower(self.loop.assembly.states.state(spec, plans=False), readings)

    def node_kind(self, spec: AgentSpec) -> type[Node]:
        return _Follower

    def begin(self, present: Sequence[Node]) -> Iterator[Process]:
        fleet, controller, site = self.fleet, self.fleet.scenario.controller, self.site
        if not (controlled := [spec for spec in fleet.specs if spec.is_controlled]):
            return
        if deaf := [str(spec.index + 1) for spec in controlled if not fleet.has_radio(spec)]:
            warn(
                f"agent {', '.join(deaf[:10])}{', ...' * (len(deaf) > 10)}: with radio = false the "
                "remote station can neither know nor steer it, so it holds its resting input"
            )
        self._place_station()
        if controller.station is None and not fleet.scenario.network.radio:
            self.loop.network.reach_station_anywhere()  # it is behind infrastructure
        if controller.start == "joint":
            site.join_start([node for node in present if fleet.has_radio(node.spec)])
        yield from site.processes()
        if controller.station is None:
            yield self._move_station()

    def drive(self, node: Node) -> Process:
        assert isinstance(node, _Follower)
        loop = self.loop
        loop.network.on_arrival(node.index, lambda: node.obey(loop.now))
        timing = Periodic(self.env, node, node.next_sample(loop.now), self._period, 0)
        yield from take_samples(self.env, node, timing)
        yield from loop.coast(node)

    def _move_station(self) -> Process:
        """Without a place of its own, the station travels with the first agent that is present."""
        while True:
            yield Turn(self.env, self._period, EARLY)
            self._place_station()

    def _place_station(self) -> None:
        scene, place = self.loop.scene, self.fleet.scenario.controller.station
        first = scene.present.argmax()
        scene.positions[-1] = scene.positions[first] if place is None else (*place, 0.0)


class _Site(Stages):
    """The station: its receiver, its solver, any own controllers, and its transmitter."""

    def __init__(self, loop: Loop, period: int) -> None:
        fleet, states = loop.fleet, loop.assembly.states
        self._loop, self._period, self._index = loop, period, len(fleet.specs)
        self._is_member = [spec.is_controlled and not spec.custom for spec in fleet.specs]
        state, patience = states.joint_state(), None
        if state.assistant.seen.detections.size:
            interval = max(period, state.config.protocol.interval)
            patience = interval + nanoseconds(fleet.scenario.guard.silence)
        self.station = Station(state, states.design, period, patience)
        self.is_called = self.has_plans = False
        self.hosts: Hosts | None = None
        if fleet.has_own_controllers:
            from sim.schemes import hosting

            self.hosts = hosting.Hosts(loop, self._dispatch)

    def join_start(self, known: Sequence[Node]) -> None:
        station, hosts = self.station, self.hosts.each if self.hosts else {}
        for node in (node for node in known if node.index in hosts):
            hosts[node.index].switch_on(node.measure(0))
        solve_start(self._loop, station, known, {i: host.controller for i, host in hosts.items()})
        station.join_start()
        while station.queue.ready:
            station.queue.send_next()
            self._loop.network.hand_out(self._index, station.state.outbox)

    def processes(self) -> Iterator[Process]:
        env, delay = self._loop.env, self._loop.fleet.scenario.controller.computing_delay
        self._timing = _OnReports(env, self, nanoseconds(delay), self._period)
        self._loop.network.on_arrival(self._index, self._on_arrival)
        yield take_samples(env, self, self._timing)
        yield from self.hosts.processes() if self.hosts else ()

    def receive(self, now: int) -> None:
        """Only a member's message calls the solver, or any passer-by would set its times."""
        inbox = self._loop.network.collect(self._index, now)
        self.station.note_readings(now, inbox)
        self.is_called = self.is_called or any(
            self._is_member[sender_of.unchecked(packet)]
            and layout.kind_of.unchecked(packet) != layout.SHIELD
            for packet in inbox.packets[: inbox.count].tolist()
        )
        if self.hosts:
            self.hosts.sort(inbox, now)
        self.station.listen(now, inbox)
        if self.hosts:
            self.hosts.tell_solver(self.station, now)

    def observe(self, now: int) -> None:
        self.is_called = False

    def control(self, now: int) -> int:
        station, began = self.station, perf_counter()
        self.has_plans = station.plan(now)
        if self.has_plans:
            self._loop.recording.solve(station.state, now, perf_counter() - began)
            check_room(station.state.problem)
            if self.hosts:
                self.hosts.show_plans(station)
        return DONE

    def act(self, now: int) -> None:
        if self.has_plans:
            self._log_overruns(list(self.station.blocks) * self._timing.missed())
            self._dispatch(self.station.commands())

    def _on_arrival(self) -> None:
        self._timing.call()
        if self.hosts:  # which do not wait until the solver may run again
            Turn(self._loop.env, 0, LAST).callbacks.append(lambda _: self.receive(self._loop.now))

    def _dispatch(self, commands: Mapping[int, Ints1]) -> None:
        is_idle = not self.station.queue.ready
        self._log_overruns(self.station.queue.add(commands))
        if is_idle:
            self._loop.env.process(self._transmit())

    def _log_overruns(self, agents: list[int]) -> None:
        for index in agents:
            if self._loop.scene.present[index]:
                self._loop.recording.event(self._loop.now, index, logs.OVERRUN)

    def _transmit(self) -> Process:
        """Give the transmitter a command whenever it is free."""
        network, queue = self._loop.network, self.station.queue
        while queue.ready:
            if wait := network.busy_for(self._index):
                yield self._loop.env.timeout(wait)
            else:
                queue.send_next()
                network.send(self._index, self.station.state.outbox)


class _OnReports(Timing):
    """When a member's report has come, and at most once in each sample period."""

    stages: _Site

    def __init__(self, env: simpy.Environment, site: _Site, delay: int, period: int) -> None:
        super().__init__(env, site, delay)
        self._arrival, self._allowed, self._period = env.event(), 0, period

    def call(self) -> None:
        if not self._arrival.triggered:
            self._arrival.succeed()

    def wake(self) -> Iterable[simpy.Event]:
        env = self.env
        while True:
            yield self._arrival
            yield Turn(env, max(self._allowed - env.now, 0), LAST)
            self._arrival = env.event()
            self.stages.receive(env.now)
            if self.stages.is_called:
                self._allowed = env.now - env.now % self._period + self._period
                return

    def compute(self) -> Iterable[simpy.Event]:
        return super().compute() if self.stages.has_plans else ()

    def missed(self) -> int:
        """The sample periods that have passed wholly while it computed."""
        return int(self.env.now - self._allowed) // self._period
