"""Schemes in which agents solve in turn: the waiting, and the driving on meanwhile."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

import numpy as np
import simpy

from sim.agent.controllers.base import Controller
from sim.agent.controllers.turns import NO_ONE, TurnTaker
from sim.agent.factory import message_size
from sim.clock import AFTER_LAST, LAST, Process, Turn, nanoseconds
from sim.loop.loop import Loop
from sim.loop.nodes import Node
from sim.loop.timing import Timing
from sim.results import logs
from sim.schemes.decentralized import Decentralized
from sim.setup.specification import AgentSpec

_UNKNOWN_HOP = 0.05  # seconds allowed for a message whose delay is not set
_LONGEST_PAUSE, _PAUSE_STREAM = 400_000, 210  # ns: about two contention windows


class _InLine(Node):
    """Its plan comes into force when it acts, and passes the turn."""

    controller: TurnTaker
    hears_at_once = True
    first_sample = began = 0
    served: set[int]  # the number of each sample in which it finished a turn

    def control(self, now: int, resumes: bool = False) -> int:
        self.began = self.began if resumes else now
        return super().control(now, resumes)

    def act(self, now: int) -> None:
        self.controller.adopt(self.measure(now))
        super().act(now)
        self.served.add((max(self.began, now - 1) - self.first_sample) // self.spec.sample_time)


class Sequential(Decentralized):
    """After Richards and How: an agent waits for everyone that it hears."""

    only_if_coupled: ClassVar[bool] = False

    def controller(self, spec: AgentSpec) -> Controller:
        return TurnTaker(self.loop.assembly.planner(spec, sends_plan=True), self.only_if_coupled)

    def node_kind(self, spec: AgentSpec) -> type[Node]:
        return _InLine

    def begin(self, present: Sequence[Node]) -> Iterable[Process]:
        self._timeout = self._turn_timeout()
        return super().begin(present)

    def drive(self, node: Node) -> Process:
        assert isinstance(node, _InLine)
        now = self.loop.now
        node.first_sample, node.served = node.next_sample(now), set()
        node.controller.take_place(now + node.clock_offset, node.collect(now))
        self.env.process(self._bridge(node))
        return self.loop.take_samples(node, _InTurn(self.loop, node, self._timeout))

    def _bridge(self, node: _InLine) -> Process:
        """At each sample time: count an overrun, and drive on a plan that has grown old."""
        loop, period, sample = self.loop, node.spec.sample_time, 0
        yield Turn(self.env, node.first_sample - loop.now, AFTER_LAST)
        while (now := loop.now) < node.stops_at:
            if sample and sample - 1 not in node.served:
                loop.recording.event(now, node.index, logs.OVERRUN)
            node.served.discard(sample - 1)
            if node.controller.needs_bridging(now + node.clock_offset):
                node.controller.bridge(node.measure(now))
                node.actuate(now)
            sample += 1
            yield Turn(self.env, period, AFTER_LAST)
        yield from loop.coast(node)

    def _turn_timeout(self) -> int:
        """By default half a sample more than a round through all takes if nothing is lost."""
        fleet = self.fleet
        controller, network = fleet.scenario.controller, fleet.scenario.network
        if controller.turn_timeout is not None:
            return nanoseconds(controller.turn_timeout)
        members = [spec for spec in fleet.specs if spec.is_controlled]
        links = [network, *map(network.on_link, network.links)]
        hop = max(link.delay + 3 * link.jitter + _UNKNOWN_HOP * bool(link.trace) for link in links)
        hop += network.radio.usual_wait(controller.sample_time) if network.radio else 0.0
        hop += _UNKNOWN_HOP * bool(network.channel)
        if network.bitrate:
            messaging = self.messaging(fleet.scenario)
            largest = max((message_size(fleet, messaging, spec) for spec in members), default=0)
            hop += 8 * largest / network.bitrate
        whole_round = sum(nanoseconds(hop) + spec.computing_delay for spec in members)
        whole_round += max((spec.phase for spec in members), default=0)
        longest = nanoseconds(controller.horizon / 2)
        return nanoseconds(controller.sample_time / 2) + min(whole_round, longest)


class Grouped(Sequential):
    """After Keviczky et al.: an agent waits only for those that it is coupled to."""

    only_if_coupled = True


class _InTurn(Timing):
    """At most once in a sample, when it has heard all its partners or its `timeout` is over."""

    stages: _InLine

    def __init__(self, loop: Loop, node: _InLine, timeout: int) -> None:
        super().__init__(loop.env, node, 0, loop.rendezvous)
        self._timeout, self._next, self._delays = timeout, node.first_sample, _delays(loop, node)
        self._heard_all: simpy.Event | None = None
        loop.network.on_arrival(node.index, self._on_arrival)

    def may_act(self, now: int) -> bool:
        return now < self.stages.stops_at

    def wake(self) -> Iterable[simpy.Event]:
        env, node, self._waits = self.env, self.stages, 0
        yield env.timeout(max(self._next - env.now, 0))
        if self._missing() != NO_ONE:
            self._heard_all = env.event()
            yield self._heard_all | Turn(env, self._timeout, LAST)
            self._heard_all = None
            if (missing := self._missing()) != NO_ONE:
                node.recording.event(env.now, node.index, logs.TIME_OUT, missing)
        period = node.spec.sample_time
        self._next = env.now + period - (env.now - node.first_sample) % period
        self.computing_delay = next(self._delays)

    def _missing(self) -> int:
        """The first partner whose plan has yet to come, or `NO_ONE`."""
        node, now = self.stages, self.env.now
        if now >= node.stops_at:
            return NO_ONE
        return node.controller.awaited(now + node.clock_offset, node.collect(now))

    def _on_arrival(self) -> None:
        if self._heard_all and not self._heard_all.triggered and self._missing() == NO_ONE:
            self._heard_all.succeed()


def _delays(loop: Loop, node: Node) -> Iterator[int]:
    """From the start of each turn to its end.

    On the radio, agents whose waits end together would send together, hear nothing of each
    other, and so stay in step for ever. A random pause parts them.
    """
    scenario, delay = loop.fleet.scenario, node.spec.computing_delay
    if not scenario.network.radio:
        yield from itertools.repeat(delay)
    random = np.random.default_rng([scenario.seed, _PAUSE_STREAM, node.index])
    while True:
        yield delay + int(random.random() * _LONGEST_PAUSE)
