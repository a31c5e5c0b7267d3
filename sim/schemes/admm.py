"""ADMM: agents negotiate in rounds of messages, and each acts on time with what it has."""

import functools
import sys
from collections.abc import Iterable, Sequence
from time import perf_counter
from typing import Any

import numpy as np
import simpy

from sim.agent.controllers.admm.negotiation import open_sample
from sim.agent.controllers.admm.negotiator import Negotiator, Rules
from sim.agent.controllers.admm.rounds import negotiate
from sim.agent.controllers.base import DONE, Controller
from sim.agent.factory import Messaging
from sim.agent.wire import layout
from sim.clock import LAST, NEVER, Process, Turn
from sim.loop.nodes import Node
from sim.loop.timing import Periodic, Waiting
from sim.scenario.schema import Scenario
from sim.schemes.decentralized import Decentralized
from sim.setup.specification import AgentSpec
from solvers.admm.rounds import round_method_for
from solvers.native import Compiled

_MOST_WARM_UP_ROUNDS = 300


class _Participant(Node):
    """Its solve is spread over the rounds, and is recorded once they are over."""

    controller: Negotiator
    seconds, rounds = 0.0, 0  # since its last input, and until then
    alarm, is_listening = NEVER, False

    def control(self, now: int, resumes: bool = False) -> int:
        began = perf_counter()
        wait = self.controller.sample(self.measurement, self.inbox)
        self.seconds += perf_counter() - began
        self.recording.switches(self.agent.state, now)
        return wait

    def resume(self, now: int) -> int:
        negotiation = self.controller.negotiation
        self.controller.conclude()
        self.recording.solve(self.agent.state, now, self.seconds)
        self.recording.rounds(
            negotiation.serial - self.rounds, negotiation.primal, negotiation.dual
        )
        self.seconds, self.rounds = 0.0, negotiation.serial
        return DONE


class _Rounds:
    """Holds the rounds of one instant. In each, all listen before any solves."""

    def __init__(self, env: simpy.Environment) -> None:
        self._env: Any = env
        self._participants: dict[int, _Participant] = {}

    def join(self, participant: _Participant) -> simpy.Event:
        """The event follows the instant's rounds."""
        if not self._participants:
            self._event = Turn(self._env, 0, LAST)
            self._event.callbacks.append(self._hold_rounds)
        self._participants[participant.index] = participant
        return self._event

    def _hold_rounds(self, _event: simpy.Event) -> None:
        now = self._env.now
        active = [one for one in self._participants.values() if now < one.stops_at]
        self._participants, has_spoken = {}, True
        while has_spoken and (active := [one for one in active if one.controller.negotiation.left]):
            has_spoken = False
            for participant in active:
                participant.deliver(now)
            for participant in active:
                began = perf_counter()
                if participant.controller.negotiate(now + participant.clock_offset):
                    participant.seconds += perf_counter() - began
                    participant.send()
                    has_spoken = True
        for participant in active:
            self._wait(participant, now)

    def _wait(self, participant: _Participant, now: int) -> None:
        """For an answer, or for the time of its next round."""

        def wake(_event: object = None) -> None:
            if participant.controller.negotiation.left:
                self.join(participant)

        if not participant.is_listening:
            participant.is_listening = True
            participant.network.on_arrival(participant.index, wake)
        due = participant.controller.negotiation.next_round - participant.clock_offset
        if due != participant.alarm and participant.controller.negotiation.next_round != NEVER:
            participant.alarm = due
            self._env.timeout(due - now).callbacks.append(wake)


class _InRounds(Periodic):
    """The rounds begin with the sample, and go on until the instant at which the agent acts."""

    stages: _Participant
    rounds: _Rounds

    def compute(self) -> Iterable[simpy.Event]:
        if self.computing_delay:
            yield self.rounds.join(self.stages)
            yield self.env.timeout(self.computing_delay)

    def wait(self, duration: int) -> Waiting:
        if is_present := self.env.now < self.stages.spec.leaves_at:
            yield self.rounds.join(self.stages)
        return bool(is_present)


class Admm(Decentralized):
    @staticmethod
    def messaging(scenario: Scenario) -> Messaging:
        bits, reach = scenario.messages.bits, scenario.network.range
        return Messaging(layout.PATH, layout.PATH, bits=bits, range=reach)

    @staticmethod
    def usual_code() -> list[Compiled]:
        return [negotiate, open_sample]

    def controller(self, spec: AgentSpec) -> Controller:
        if spec.custom:
            return super().controller(spec)
        return self._make_negotiator(self.loop.assembly.states.state(spec))

    def node_kind(self, spec: AgentSpec) -> type[Node]:
        return Node if spec.custom else _Participant

    def begin(self, present: Sequence[Node]) -> Iterable[Process]:
        self._rounds, processes = _Rounds(self.env), super().begin(present)
        if self.starts_jointly():
            heard = (node for node in present if self.fleet.has_radio(node.spec))
            self._warm_up([node for node in heard if isinstance(node, _Participant)])
        return processes

    def drive(self, node: Node) -> Process:
        if not isinstance(node, _Participant):
            return super().drive(node)
        timing, node.rounds = (
            self.loop.periodic(node, _InRounds),
            node.controller.negotiation.serial,
        )
        timing.rounds = self._rounds
        return self.loop.live(node, timing)

    @functools.cached_property
    def _make_negotiator(self) -> functools.partial[Negotiator]:
        fleet, frame = self.fleet, sys.maxsize
        if radio := fleet.scenario.network.radio:
            from sim.setup.radios import largest_payload

            frame = largest_payload(radio)
        takes_part = [spec.is_controlled and not spec.custom for spec in fleet.specs]
        settings = fleet.scenario.controller
        rules = Rules(
            negotiating=np.array(takes_part, np.int64),
            method=round_method_for(fleet.models),
            rounds=settings.rounds,
            penalty=settings.penalty,
            tolerance=settings.round_tolerance,
            frame=frame,
        )
        return functools.partial(Negotiator, design=self.loop.assembly.states.design, rules=rules)

    def _warm_up(self, nodes: Sequence[_Participant]) -> None:
        """The joint start's plans lack multipliers and penalties. Rounds off the air find them."""
        for node in nodes:
            node.observe(0)
            node.controller.sample(node.measurement, node.inbox)
            node.recording.switches(node.agent.state, 0)
        for _ in range(_MOST_WARM_UP_ROUNDS):
            agreed = [node.controller.warm_up() for node in nodes]
            for node in nodes:
                node.network.hand_out(node.index, node.agent.state.outbox)
            for node in nodes:
                node.deliver(0)
            if all(agreed):
                break
