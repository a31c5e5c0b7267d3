"""The agents of a run: their start, the happenings that they follow, and their lives."""

import abc
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np
import simpy

from network.core import Network
from sim.agent.controllers.base import Controller
from sim.agent.controllers.script import Announcer
from sim.agent.controllers.stepped import SteppedController
from sim.agent.factory import Messaging
from sim.clock import EARLY, NEVER, Alarm, Process, Rendezvous, Turn
from sim.happenings import Happening, Kind
from sim.loop.assembly import Assembly
from sim.loop.caller import Caller
from sim.loop.nodes import Node, Port
from sim.loop.recording import Recording
from sim.loop.sample import take_samples
from sim.loop.stages import AgentStages
from sim.loop.threads import Threads, thread_count
from sim.loop.timetable import foreseen
from sim.loop.timing import Periodic, Timing
from sim.observations import new_measurement
from sim.results import logs
from sim.results.columns import Rows
from sim.scenario.schema import Scenario
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from sim.setup.warnings import warn_of_unsent_plans
from sim.world import World
from sim.world.sensors import Sensor
from solvers.native import Compiled

if TYPE_CHECKING:
    from sim.loop.shielding import Shielding

AnyPeriodic = TypeVar("AnyPeriodic", bound=Periodic)


class Scheme(abc.ABC):
    """When an agent wakes, where its controller runs, and what it sends."""

    def __init__(self, loop: "Loop") -> None:
        self.loop, self.env, self.fleet = loop, loop.env, loop.fleet

    @staticmethod
    @abc.abstractmethod
    def messaging(scenario: Scenario) -> Messaging:
        """What its agents send."""

    @staticmethod
    def usual_code() -> list[Compiled]:
        """What it is likely to need beyond what all schemes do: the last needed comes first."""
        return []

    @abc.abstractmethod
    def controller(self, spec: AgentSpec) -> Controller:
        """The one that runs on a controlled agent."""

    def node_kind(self, spec: AgentSpec) -> type[Node]:
        """The stages of a controlled agent."""
        return Node

    @abc.abstractmethod
    def begin(self, present: Sequence[Node]) -> Iterable[Process]:
        """Make the start, at time zero, and give the processes that are no agent's own."""

    def drive(self, node: Node) -> Process:
        """A controlled agent's life from its entry on."""
        return self.loop.live(node, self.loop.periodic(node, Periodic))

    def learn(self, happening: Happening) -> None:  # noqa: B027
        """Only a solver that sees the truth may act on this."""


class Loop:
    def __init__(
        self,
        env: simpy.Environment,
        fleet: Fleet,
        world: World,
        network: Network,
        scheme: type[Scheme],
    ) -> None:
        self.env, self.fleet, self.scene, self.network = env, fleet, world.scene, network
        controller = fleet.scenario.controller
        self._uses_network = controller.traits.uses_network
        threads = thread_count(len(fleet.specs)) if controller.traits.is_self_contained else 1
        self.threads = Threads(threads)
        self.assembly = Assembly(fleet, scheme.messaging(fleet.scenario), network.store, threads)
        self.rendezvous, self._alarm = Rendezvous(env), Alarm(env)
        offsets = [spec.clock_offset * self._uses_network for spec in fleet.specs]
        self.recording = Recording(fleet, self.scene.logs, np.array(offsets, np.int64))
        self._sensor = _sensor_of(fleet)
        seen = len(offsets) * bool(self._sensor)
        self._measurements = [new_measurement(fleet.models, seen) for _ in range(threads)]
        self._inboxes = [
            network.transit.inbox,
            *(network.further_inbox() for _ in range(1, threads)),
        ]
        self.scheme = scheme(self)
        self.nodes = list(map(self._make_node, fleet.specs, offsets))
        self.ranked = [self.nodes[spec.index] for spec in fleet.ranked]
        own = self.assembly.own_controllers.items()
        self.caller = Caller(env, {i: c for i, c in own if isinstance(c, SteppedController)})
        self._shielding: Shielding | None = None
        if controller.shield:
            from sim.loop import shielding

            self._shielding = shielding.Shielding(
                env, fleet, world, self.ranked, self.assembly.shields.terms
            )
        self._reactions: dict[Kind, Callable[[Node, Happening], None]] = {
            Kind.RETARGET: self._retarget,
            Kind.NOTICE: self._take_notice,
            Kind.LEAVE: self._leave,
            Kind.ARRIVE: self._arrive,
            Kind.ENTER: self._enter,
            Kind.FAIL: self._fail,
        }

    @property
    def now(self) -> int:
        return int(self.env.now)

    def start(self) -> None:
        for node in self.nodes:
            self.network.set_listening(node.index, False)
            self.network.set_present(node.index, node.spec.enters_at == 0)
        present = [node for node in self.ranked if node.spec.enters_at == 0]
        for node in present:
            self._switch_on(node)
        watches = self._shielding.begin(present) if self._shielding else []
        shared = [*self.scheme.begin(present), *watches]
        for node in sorted(present, key=lambda node: not node.spec.is_controlled):
            if not node.is_in_batch:
                self._launch(node)
        for process in (*shared, self._keep_timetable()):
            self.env.process(process)

    def learn(self, happening: Happening) -> None:
        """Each happening comes here, before any agent acts at its instant."""
        self._reactions[happening.kind](self.nodes[happening.agent], happening)
        self.scheme.learn(happening)

    def periodic(self, node: Node, kind: type[AnyPeriodic]) -> AnyPeriodic:
        """The timing of an agent that samples by its own clock."""
        spec, alarm = node.spec, None if node.spec.custom else self._alarm
        first, times = node.next_sample(self.now), (spec.sample_time, spec.computing_delay)
        return kind(self.env, node, first, *times, self.rendezvous, alarm)

    def take_samples(self, stages: AgentStages, timing: Timing) -> Process:
        return take_samples(self.env, stages, self.caller.timing(stages, timing))

    def live(self, node: Node, timing: Timing) -> Process:
        yield from self.take_samples(node, timing)
        yield from self.coast(node)

    def coast(self, node: Node) -> Process:
        """Without its controller an agent is silent and rests, or its shield stops it."""
        spec = node.spec
        if self.now < spec.leaves_at:
            self.recording.event(self.now, node.index, logs.DIED)
            spec.change(node.port.parameters, spec.after_failure)
            if not node.agent.shield:
                self.network.stop_listening(node.index)
        while (now := self.now) < spec.leaves_at:
            node.agent.rest(node.measure(now))
            node.actuate(now)
            yield self.env.timeout(spec.sample_time)

    def take_rows(self) -> dict[str, Rows]:
        return self._shielding.take_rows() if self._shielding else {}

    def warn_at_end(self) -> None:
        """About settings that proved idle."""
        own, controller = self.assembly.own_controllers, self.fleet.scenario.controller
        senders = [own.get(node.index) for node in self.nodes if node.agent.state.label]
        if self._shielding:
            self._shielding.warn_at_end()
        elif (
            controller.traits.is_self_contained
            and senders
            and all(sender and not sender.has_told_plan for sender in senders)
        ):
            warn_of_unsent_plans(self.fleet.scenario)

    def _keep_timetable(self) -> Process:
        for happening in foreseen(self.fleet):
            if happening.time > self.now:
                yield Turn(self.env, happening.time - self.now, EARLY)
            self.learn(happening)

    def _retarget(self, node: Node, happening: Happening) -> None:
        node.spec.change(node.port.parameters, happening.targets)

    def _take_notice(self, node: Node, _happening: Happening) -> None:
        node.leaves_at = node.spec.leaves_at
        node.stops_at = min(node.spec.fails_at, node.leaves_at)
        self.network.expect_absence(node.index, node.listens_until)
        node.agent.expect_to_leave(self.now + node.clock_offset, node.spec.leaves_at - self.now)

    def _leave(self, node: Node, _happening: Happening) -> None:
        was_on, node.is_on = node.is_on, False
        self.network.stop_listening(node.index)
        if was_on and (self._uses_network or self._shielding or self.fleet.has_own_controllers):
            node.agent.leave()
            node.send()
        self.network.set_present(node.index, False)

    def _arrive(self, node: Node, _happening: Happening) -> None:
        assert self._shielding
        self.env.process(self._shielding.wait_for_room(node, self.learn))

    def _enter(self, node: Node, _happening: Happening) -> None:
        self._switch_on(node)
        if self._shielding and node.agent.shield:
            self._shielding.introduce(node)
        self._launch(node)

    def _fail(self, node: Node, _happening: Happening) -> None:
        node.agent.lose_controller()

    def _switch_on(self, node: Node) -> None:
        spec, node.is_on = node.spec, True
        has_use = self._uses_network or bool(spec.custom or node.agent.shield)
        listens = has_use and spec.is_controlled and self.fleet.has_radio(spec)
        self.network.set_listening(node.index, listens)
        self.network.set_present(node.index, True)
        self.network.expect_absence(node.index, node.listens_until)
        stay = NEVER if spec.leaves_at == NEVER else spec.leaves_at - self.now
        node.agent.switch_on(node.measure(self.now), stay)

    def _launch(self, node: Node) -> None:
        if not node.spec.is_controlled:
            if (self._uses_network or self._shielding) and self.fleet.has_radio(node.spec):
                self.env.process(self._announce(node))
            return
        if self._shielding and node.controller.may_be_late:
            self.env.process(self._shielding.cover(node))
        self.env.process(self.scheme.drive(node))

    def _announce(self, node: Node) -> Process:
        """A scripted vehicle with a radio tells where it is going."""
        announcer = cast(Announcer, node.controller)
        period = max(node.spec.sample_time, announcer.state.config.protocol.interval)
        yield self.env.timeout(node.next_sample(self.now) - self.now)
        while self.now < node.stops_at:
            announcer.announce(self.now + node.clock_offset)
            node.send()
            yield self.env.timeout(period)

    def _make_node(self, spec: AgentSpec, clock_offset: int) -> Node:
        make = self.scheme.controller if spec.is_controlled else self.assembly.announcer
        agent, thread = self.assembly.agent(spec, make(spec)), self.assembly.thread_of[spec.index]
        port = Port(
            index=spec.index,
            clock_offset=clock_offset,
            noise=spec.noise,
            parameters=spec.first_parameters(),
            agent=agent.state,
            scene=self.scene,
            transit=self.network.transit,
            measurement=self._measurements[thread],
            inbox=self._inboxes[thread],
        )
        kind = self.scheme.node_kind(spec) if spec.is_controlled else Node
        node = kind(spec, agent, port, self.network, self.recording, self._sensor)
        node.phase, node.thread = spec.phase * self._uses_network, thread
        return node


def _sensor_of(fleet: Fleet) -> Sensor | None:
    if not (reach := fleet.sensor_range):
        return None
    noise = fleet.scenario.controller.sensor_noise
    return Sensor(range=reach, position_noise=noise.position, speed_noise=noise.speed)
