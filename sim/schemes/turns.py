"""Schemes in which agents solve in turn: the waiting, and the driving on meanwhile."""

import itertools
from collections.abc import Generator, Iterator, Sequence
from typing import Any, ClassVar, cast

import numpy as np
import simpy
from simpy.events import EventPriority

from sim.agent.controllers.turns import NO_ONE, TurnTaker
from sim.agent.factory import Messaging, message_size
from sim.clock import LAST, Process, Turn, nanoseconds
from sim.errors import ScenarioError
from sim.results import logs
from sim.scenario.schema import Scenario
from sim.schemes.decentralized import Decentralized
from sim.schemes.nodes import Node
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec

_UNKNOWN_HOP = 0.05  # seconds allowed for a message whose delay is not set
_LONGEST_PAUSE, _PAUSE_STREAM = 400_000, 210  # ns: about two contention windows
_AFTER_TIME_OUTS = EventPriority(LAST + 1)


class Sequential(Decentralized):
    """After Richards and How: an agent waits for everyone that it hears."""

    only_if_coupled: ClassVar[bool] = False

    @classmethod
    def check(cls, fleet: Fleet) -> None:
        scenario, scheme = fleet.scenario, fleet.scenario.controller.scheme
        for key in ("interval", "drift"):
            if getattr(scenario.messages, key) is not None:
                raise ScenarioError(
                    f"messages.{key} cannot be used with the {scheme} scheme, in which every "
                    "plan is sent because it passes the turn"
                )
        period = nanoseconds(scenario.controller.sample_time)
        for spec in fleet.specs:
            if spec.is_controlled and spec.sample_time != period:
                raise ScenarioError(
                    f"agent {spec.index + 1}: under the {scheme} scheme all agents take one "
                    "turn per round, so set controller.sample_time instead"
                )

    @classmethod
    def messaging(cls, scenario: Scenario) -> Messaging:
        return super().messaging(scenario)._replace(in_turns=True)

    def make_agent(self, spec: AgentSpec) -> TurnTaker:
        return TurnTaker(self.factory.state(spec), self.only_if_coupled)

    def begin(self, present: Sequence[Node]) -> Iterator[Process]:
        self.timeout = self._turn_timeout()
        return super().begin(present)

    def drive(self, node: Node) -> Process:
        agent, served = cast(TurnTaker, node.agent), set[int]()
        agent.take_place(self.now + node.clock_offset, self.collect(node.index))
        self.env.process(self.bridge(node, agent, served))
        return self.take_turns(node, agent, served)

    def take_turns(self, node: Node, agent: TurnTaker, served: set[int]) -> Process:
        """`served` gets the number of each sample in which a turn was finished."""
        first, period = node.first_sample(), node.spec.sample_time
        waiting, delays = _Waiting(self, node, agent), self._delays(node.spec)
        yield self.env.timeout(first - self.now)
        while self.now < node.stops_at:
            missing = waiting.missing()
            if missing != NO_ONE:
                missing = yield from waiting.until_turn(self.timeout)
            if (began := self.now) >= node.stops_at:
                return
            if missing != NO_ONE:
                self.log_event(node.index, logs.TIME_OUT, missing)
            node.observe(began, True)
            self.sample(agent)
            if delay := next(delays):
                yield self.env.timeout(delay)
                if self.now >= node.stops_at:
                    return
            agent.adopt(node.measure(self.now))
            node.act(self.now)
            served.add((max(began, self.now - 1) - first) // period)
            next_sample = began + period - (began - first) % period
            yield self.env.timeout(max(next_sample - self.now, 0))

    def bridge(self, node: Node, agent: TurnTaker, served: set[int]) -> Process:
        """At each sample time: count an overrun, and drive on a plan that has grown old."""
        period, sample = node.spec.sample_time, 0
        yield Turn(self.env, node.first_sample() - self.now, _AFTER_TIME_OUTS)
        while (now := self.now) < node.stops_at:
            if sample and sample - 1 not in served:
                self.log_event(node.index, logs.OVERRUN)
            served.discard(sample - 1)
            if agent.needs_bridging(now + node.clock_offset):
                agent.bridge(node.measure(now))
                node.actuate(now)
            sample += 1
            yield Turn(self.env, period, _AFTER_TIME_OUTS)
        yield from self.drive_failed(node)

    def _delays(self, spec: AgentSpec) -> Iterator[int]:
        """From the start of each turn to its end.

        On the radio, agents whose waits end together would send together, hear nothing of each
        other, and so stay in step for ever. A random pause parts them.
        """
        scenario = self.fleet.scenario
        if not scenario.network.radio:
            yield from itertools.repeat(spec.computing_delay)
        random = np.random.default_rng([scenario.seed, _PAUSE_STREAM, spec.index])
        while True:
            yield spec.computing_delay + int(random.random() * _LONGEST_PAUSE)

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
            largest = max((message_size(fleet, messaging, v) for v in members), default=0)
            hop += 8 * largest / network.bitrate
        whole_round = sum(nanoseconds(hop) + spec.computing_delay for spec in members)
        whole_round += max((spec.phase for spec in members), default=0)
        longest = nanoseconds(controller.horizon / 2)
        return nanoseconds(controller.sample_time / 2) + min(whole_round, longest)


class Grouped(Sequential):
    """After Keviczky et al.: an agent waits only for those that it is coupled to."""

    only_if_coupled = True


class _Waiting:
    """One agent's wait, which ends when it has heard all its partners or its patience does."""

    def __init__(self, scheme: Sequential, node: Node, agent: TurnTaker) -> None:
        self._scheme, self._env, self._node, self._agent = scheme, scheme.env, node, agent
        self._end: simpy.Event | None = None
        scheme.network.on_arrival(node.index, self._on_arrival)

    def missing(self) -> int:
        node, now = self._node, int(self._env.now)
        if now >= node.stops_at:
            return NO_ONE
        return self._agent.awaited(now + node.clock_offset, self._scheme.collect(node.index))

    def until_turn(self, timeout: int) -> Generator[simpy.Event, Any, int]:
        """Returns the first partner whose plan never came, or `NO_ONE`."""
        self._end = self._env.event()
        yield self._end | Turn(self._env, timeout, LAST)
        self._end = None
        return self.missing()

    def _on_arrival(self) -> None:
        if self._end is not None and not self._end.triggered and self.missing() == NO_ONE:
            self._end.succeed()
