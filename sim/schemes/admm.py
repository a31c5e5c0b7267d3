"""ADMM: agents negotiate in rounds of messages, and each acts on time with what it has."""

import functools
from collections.abc import Iterator, Sequence
from time import perf_counter
from typing import cast

import numpy as np
import simpy

from sim.agent.controllers.admm.negotiation import open_sample
from sim.agent.controllers.admm.negotiator import Negotiator
from sim.agent.controllers.admm.rounds import negotiate
from sim.agent.controllers.mpc import Planner
from sim.agent.factory import Messaging
from sim.agent.wire import layout
from sim.clock import LAST, NEVER, Process, Turn
from sim.scenario.schema import Scenario
from sim.schemes.base import Scheme
from sim.schemes.decentralized import Decentralized
from sim.schemes.nodes import Node
from sim.setup.specification import AgentSpec
from solvers.admm.rounds import round_method_for
from solvers.native import Compiled

_MOST_WARM_UP_ROUNDS, _AGREED = 300, 1e-5


class Admm(Decentralized):
    is_assisted = False

    @classmethod
    def messaging(cls, scenario: Scenario) -> Messaging:
        bits, reach = scenario.messages.bits, scenario.network.range
        return Messaging(layout.PATH, layout.PATH, bits=bits, range=reach)

    @classmethod
    def usual_code(cls, scenario: Scenario) -> list[Compiled]:
        usual = Scheme.usual_code(scenario)
        return [negotiate, open_sample, *usual]

    @functools.cached_property
    def _make_negotiator(self) -> functools.partial[Negotiator]:
        fleet = self.fleet
        takes_part = [v.is_controlled and not v.custom for v in fleet.specs]
        return functools.partial(
            Negotiator,
            design=self.factory.design,
            negotiating=np.array(takes_part, np.int64),
            method=round_method_for(fleet.models),
            rounds=fleet.scenario.controller.rounds,
        )

    def make_agent(self, spec: AgentSpec) -> Planner:
        if spec.custom:
            return super().make_agent(spec)
        return self._make_negotiator(self.factory.state(spec))

    def begin(self, present: Sequence[Node]) -> Iterator[Process]:
        self._rounds = _Rounds(self)
        processes = super().begin(present)
        if self.fleet.scenario.controller.start == "joint":
            self._warm_up([n for n in present if n.solves and self.has_radio(n.spec)])
        return processes

    def _warm_up(self, nodes: Sequence[Node]) -> None:
        """The joint start's plans lack multipliers and penalties. Rounds off the air find them."""
        for node in nodes:
            node.observe(0, False)
            cast(Negotiator, node.agent).open_sample(self.measurement, self.inbox)
        for _ in range(_MOST_WARM_UP_ROUNDS):
            mismatch = max((cast(Negotiator, node.agent).warm_up() for node in nodes), default=0)
            for node in nodes:
                self.network.hand_out(node.index, node.port.outbox)
            for node in nodes:
                self.deliver(node)
            if mismatch < _AGREED:
                break

    def take_samples(self, node: Node) -> Process:
        spec, agent, rounds = node.spec, cast(Negotiator, node.agent), self._rounds
        now, delay, participant = node.first_sample(), spec.computing_delay, _Participant(node)
        yield self.env.timeout(now - self.now)
        while now < node.stops_at:
            node.observe(now, False)
            began = perf_counter()
            agent.open_sample(self.measurement, self.inbox)
            participant.seconds += perf_counter() - began
            yield rounds.join(participant)
            if delay:
                yield self.env.timeout(delay)
                if now + delay >= spec.leaves_at:
                    return
                yield rounds.join(participant)
            agent.conclude()
            self._record(participant)
            node.act(now + delay)
            now += spec.sample_time
            yield self._alarm.at(now)
        yield from self.drive_failed(node)

    def _record(self, participant: "_Participant") -> None:
        negotiation, log = participant.agent.negotiation, self.logs.solver
        self.record(participant.agent.state, participant.seconds)
        rounds = negotiation.serial - participant.rounds
        log.rows[log.size - 1, -3:] = rounds, negotiation.primal, negotiation.dual
        participant.seconds, participant.rounds = 0.0, negotiation.serial


class _Participant:
    def __init__(self, node: Node) -> None:
        self.node, self.agent = node, cast(Negotiator, node.agent)
        self.rounds = self.agent.negotiation.serial  # until its last input
        self.seconds, self.alarm, self.is_listening = 0.0, NEVER, False


class _Rounds:
    """Holds the rounds of one instant. In each, all listen before any solves."""

    def __init__(self, scheme: Admm) -> None:
        self._scheme, self._env = scheme, scheme.env
        self._participants: dict[int, _Participant] = {}

    def join(self, participant: _Participant) -> simpy.Event:
        """The event follows the instant's rounds."""
        if not self._participants:
            self._event = Turn(self._env, 0, LAST)
            self._event.callbacks.append(self._hold_rounds)
        self._participants[participant.node.index] = participant
        return self._event

    def _hold_rounds(self, _event: simpy.Event) -> None:
        scheme, now = self._scheme, self._scheme.now
        active = [one for one in self._participants.values() if now < one.node.stops_at]
        self._participants, has_spoken = {}, True
        while has_spoken and (active := [one for one in active if one.agent.negotiation.left]):
            has_spoken = False
            for participant in active:
                scheme.deliver(participant.node)
            for participant in active:
                began = perf_counter()
                if participant.agent.negotiate(now + participant.node.clock_offset):
                    participant.seconds += perf_counter() - began
                    participant.node.send()
                    has_spoken = True
        for participant in active:
            self._wait(participant, now)

    def _wait(self, participant: _Participant, now: int) -> None:
        """For an answer, or for the time of its next round."""

        def wake(_event: object = None) -> None:
            if participant.agent.negotiation.left:
                self.join(participant)

        if not participant.is_listening:
            participant.is_listening = True
            self._scheme.network.on_arrival(participant.node.index, wake)
        due = participant.agent.negotiation.next_round - participant.node.clock_offset
        if due != participant.alarm:
            participant.alarm = due
            self._env.timeout(due - now).callbacks.append(wake)
