"""The centralized solver at a station: states go up and plans come down, over the network."""

import math
from collections.abc import Iterator, Sequence
from time import perf_counter
from typing import cast

from network.packets import sender_of
from sim.agent.controllers.follower import PlanFollower
from sim.agent.controllers.joint import check_room
from sim.agent.controllers.station import Station
from sim.agent.factory import Messaging
from sim.agent.wire import layout
from sim.clock import EARLY, LAST, Process, Turn, nanoseconds
from sim.errors import warn
from sim.results import logs
from sim.scenario.network import NetworkSettings
from sim.scenario.schema import Scenario
from sim.schemes.base import Scheme
from sim.schemes.centralized import check_common_timing
from sim.schemes.nodes import Node
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec


class Remote(Scheme):
    has_station, is_assisted = True, False

    @classmethod
    def check(cls, fleet: Fleet) -> None:
        check_common_timing(fleet)

    @classmethod
    def messaging(cls, scenario: Scenario) -> Messaging:
        return Messaging(
            controlled=layout.REPORT,
            scripted=layout.PATH,
            station=layout.COMMAND | layout.DERIVATIVE * scenario.controller.share_derivative,
            bits=scenario.messages.bits,
            interval=nanoseconds(scenario.messages.interval or 0.0),
            range=math.inf,
        )

    @classmethod
    def network_settings(cls, scenario: Scenario) -> NetworkSettings:
        """Off the radio, a station without a place is behind infrastructure, and never too far."""
        if scenario.network.radio or scenario.controller.station is not None:
            return scenario.network
        return scenario.network.model_copy(update={"range": 1e9})

    def make_agent(self, spec: AgentSpec) -> PlanFollower:
        return PlanFollower(self.factory.state(spec), self.sends_to)

    def make_station(self) -> Station:
        period = nanoseconds(self.fleet.scenario.controller.sample_time)
        return Station(self.factory.joint_state(), self.factory.design, period)

    def begin(self, present: Sequence[Node]) -> Iterator[Process]:
        controller = self.fleet.scenario.controller
        controlled = [spec for spec in self.fleet.specs if spec.is_controlled]
        if not controlled:
            return
        if deaf := [str(spec.index + 1) for spec in controlled if not self.has_radio(spec)]:
            warn(
                f"agent {', '.join(deaf[:10])}{', ...' * (len(deaf) > 10)}: with radio = false the "
                "remote station can neither know nor steer it, so it holds its resting input"
            )
        self._period, self.station = nanoseconds(controller.sample_time), self.make_station()
        self._place_station()
        if controller.start == "joint":
            self.solve_start(self.station, [n for n in present if self.has_radio(n.spec)])
            self.station.join_start()
            while self.station.unsent:
                self.station.send_next()
                self.network.hand_out(self.sends_to, self.station.state.outbox)
        yield self.serve(self.station)
        if controller.station is None:
            yield self.move_station()

    def drive(self, node: Node) -> Process:
        agent = cast(PlanFollower, node.agent)

        def on_command() -> None:
            if (now := self.now) < node.stops_at:
                node.observe(now, True)
                agent.follow(self.measurement, self.inbox)
                node.actuate(now)

        self.network.on_arrival(node.index, on_command)
        yield self.env.timeout(node.first_sample() - self.now)
        while (now := self.now) < node.stops_at:
            node.observe(now, True)
            agent.sample(self.measurement, self.inbox)
            node.act(now)
            yield self.env.timeout(node.spec.sample_time)
        yield from self.drive_failed(node)

    def serve(self, station: Station) -> Process:
        """Solve when a report arrives, at most once in each sample period."""
        delay, period = nanoseconds(self.fleet.scenario.controller.computing_delay), self._period
        arrival, allowed = self.env.event(), 0

        def wake() -> None:
            if not arrival.triggered:
                arrival.succeed()

        self.network.on_arrival(self.sends_to, wake)
        while True:
            yield arrival
            yield Turn(self.env, max(allowed - self.now, 0), LAST)
            arrival, inbox = self.env.event(), self.collect(self.sends_to)
            senders = map(sender_of.unchecked, inbox.packets[: inbox.count].tolist())
            if not any(self.fleet.specs[sender].is_controlled for sender in senders):
                station.listen(self.now, inbox)  # or any passer-by would set the times of solving
                continue
            allowed, began = self.now - self.now % period + period, perf_counter()
            if not station.plan(self.now, inbox):
                continue
            self.record(station.state, perf_counter() - began)
            check_room(station.state.problem)
            if delay:
                yield self.env.timeout(delay)
            is_idle, missed = not station.unsent, (self.now - allowed) // period
            for index in list(station.blocks) * missed + station.release():
                if self.scene.present[index]:
                    self.log_event(index, logs.OVERRUN)
            if is_idle:
                self.env.process(self.transmit(station))

    def transmit(self, station: Station) -> Process:
        """Give the transmitter a plan whenever it is free."""
        while station.unsent:
            if wait := self.network.busy_for(self.sends_to):
                yield self.env.timeout(wait)
            else:
                station.send_next()
                self.network.send(self.sends_to, station.state.outbox)

    def move_station(self) -> Process:
        """Without a place of its own, the station travels with the first agent that is present."""
        while True:
            yield Turn(self.env, self._period, EARLY)
            self._place_station()

    def _place_station(self) -> None:
        positions, place = self.scene.positions, self.fleet.scenario.controller.station
        first = self.scene.present.argmax()
        positions[self.sends_to] = positions[first] if place is None else (*place, 0.0)
