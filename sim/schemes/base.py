"""The interface of a scheme, and the parts of an agent's life that are the same under all."""

import abc
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import ClassVar, cast

import numpy as np
import simpy

from network.core import Network
from network.packets import EVERYONE, Inbox
from network.transit import collect, discard
from sim.agent.base import Agent, prepare
from sim.agent.controllers.joint import Coordinator
from sim.agent.controllers.mpc import Planner
from sim.agent.controllers.own import OwnController
from sim.agent.controllers.script import Announcer
from sim.agent.factory import Messaging, StateFactory
from sim.agent.neighbours import gather, receive
from sim.agent.state import AgentState
from sim.agent.wire.previews import preview_table
from sim.clock import EARLY, NEVER, Process, Rendezvous, Turn, nanoseconds
from sim.happenings import Happening, Kind
from sim.results import logs
from sim.results.columns import Rows
from sim.scenario.network import NetworkSettings
from sim.scenario.reads import checking
from sim.scenario.schema import Scenario
from sim.schemes.nodes import Node, Port, ancillary_of, new_measurement, take_measurement
from sim.schemes.recording import new_recorder, record_solve
from sim.setup.fleet import Fleet
from sim.setup.scripts import script_of
from sim.setup.specification import AgentSpec
from sim.setup.warnings import warn_of_unsent_plans
from sim.world import Scene
from sim.world.referee import tick
from sim.world.sensors import Sensor
from solvers import continuation, exact
from solvers.native import Compiled

_CHANGE, _LEAVE, _ENTER = range(3)  # the order within an instant


class Scheme(abc.ABC):
    has_station: ClassVar[bool] = False
    uses_network: ClassVar[bool] = True
    is_assisted: ClassVar[bool] = True  # each agent has the guard and sensor to itself
    let_in: Callable[[int], None]
    """Has the world admit an agent whose entry it leaves to the scheme."""

    def __init__(
        self, env: simpy.Environment, fleet: Fleet, scene: Scene, network: Network
    ) -> None:
        self.env, self.fleet, self.scene, self.network = env, fleet, scene, network
        self.logs, self.inbox, count = scene.logs, network.transit.inbox, len(fleet.specs)
        self.sends_to = count if self.has_station else EVERYONE
        messaging = self.messaging(fleet.scenario)
        self.factory = StateFactory(fleet, messaging, network.store, assisted=self.is_assisted)
        self.rendezvous = Rendezvous(env)
        self._sensor = self._make_sensor()
        self.measurement = new_measurement(fleet, self._sensor is not None)
        self.nodes = [self._make_node(spec) for spec in fleet.specs]
        self.ranked = [self.nodes[spec.index] for spec in fleet.ranked]
        offsets = np.array([node.clock_offset for node in self.nodes], np.int64)
        self.recorder = new_recorder(fleet, self.logs, offsets)

    @classmethod
    @abc.abstractmethod
    def check(cls, fleet: Fleet) -> None:
        """Raise `ScenarioError` for settings that this scheme cannot honour."""

    @classmethod
    @abc.abstractmethod
    def messaging(cls, scenario: Scenario) -> Messaging:
        """What its agents send."""

    @classmethod
    def usual_code(cls, scenario: Scenario) -> list[Compiled]:
        """What a run is likely to need, whatever its model: the last needed comes first."""
        with checking():
            method = exact if scenario.controller.constraints == "exact" else continuation
        starting = method.start, prepare, take_measurement
        return [record_solve, gather, receive, method.step, *starting, tick]

    @classmethod
    def network_settings(cls, scenario: Scenario) -> NetworkSettings:
        return scenario.network

    @abc.abstractmethod
    def make_agent(self, spec: AgentSpec) -> Agent:
        """The agent of a controlled vehicle."""

    @abc.abstractmethod
    def begin(self, present: Sequence[Node]) -> Iterator[Process]:
        """Make the start, at time zero, and yield any processes that are no agent's own."""

    @abc.abstractmethod
    def drive(self, node: Node) -> Process:
        """A controlled vehicle's samples, from its entry until its `stops_at`."""

    @property
    def now(self) -> int:
        return int(self.env.now)

    def start(self) -> None:
        for node in self.nodes:
            self.network.set_listening(node.index, False)
        present = [node for node in self.ranked if node.spec.enters_at == 0]
        for node in present:
            self._switch_on(node)
        shared = list(self.begin(present))
        for node in sorted(present, key=lambda node: not node.spec.is_controlled):
            if not node.is_in_cohort:
                self._launch(node)
        for process in (*shared, self._keep_timetable()):
            self.env.process(process)

    def node_kind(self, spec: AgentSpec) -> type[Node]:
        return Node

    def take_rows(self) -> dict[str, Rows]:
        """Of any tables that are the scheme's own."""
        return {}

    def has_radio(self, spec: AgentSpec) -> bool:
        return spec.settings.radio

    def all_knowing_solver(self) -> Coordinator:
        schedules = [node.agent.state.problem.blocks[0].schedules for node in self.nodes]
        return Coordinator(self.factory.joint_state(), self.factory.design, schedules)

    def solve_start(self, coordinator: Coordinator, known: Sequence[Node]) -> None:
        """The joint solve at time zero, from the true states of those `known`."""
        members = [node for node in known if node.solves]
        coordinator.regroup([node.index for node in members])
        for slot, node in enumerate(members):
            block, plant = coordinator.blocks[node.index], self.scene.plants[node.index]
            block.state[:], block.applied[:] = plant.state[: block.state.size], plant.held
            coordinator.state.member_stamps[slot] = node.clock_offset
            if self.has_station:
                own = node.agent.state.problem.blocks[0].schedules
                block.schedules = preview_table(node.spec.model, block, own)
        for node in known:
            if not node.solves:
                cast(Announcer | Planner, node.agent).join_start()
                self.network.store.hand_over(node.index, node.port.outbox, self.inbox)
        coordinator.listen(0, self.inbox)
        coordinator.start_newcomers(0)
        if coordinator.state.start_failed:
            coordinator.state.start_failed = False
            self.log_event(logs.NOBODY, logs.START_NOT_CONVERGED)

    def warn_at_end(self) -> None:
        """About settings that proved idle, once the run has ended."""
        controller = self.fleet.scenario.controller
        senders = [node.agent for node in self.nodes if node.agent.state.label]
        if controller.scheme != "decentralized" or controller.shield or not senders:
            return
        if all(isinstance(agent, OwnController) and not agent.has_told_plan for agent in senders):
            warn_of_unsent_plans(self.fleet.scenario)

    def collect(self, station: int) -> Inbox:
        """All that has arrived for a station, those of this instant included."""
        if self.network.before_collect:
            self.network.before_collect()
        collect.unchecked(self.network.transit, station, self.now, True)
        return self.inbox

    def deliver(self, node: Node) -> None:
        node.agent.listen(self.now + node.clock_offset, self.collect(node.index))

    def record(self, state: AgentState, seconds: float) -> None:
        if record_solve.unchecked(self.recorder, state, self.now, seconds):
            logs.make_room(self.logs)

    def log_event(self, agent: int, event: int, other: int = logs.NOBODY) -> None:
        logs.add_event(self.logs, self.now, agent, other, event)

    def announce(self, node: Node, agent: Announcer) -> Process:
        """A scripted vehicle with a radio tells where it is going."""
        period = max(node.spec.sample_time, agent.state.config.protocol.interval)
        yield self.env.timeout(node.first_sample() - self.now)
        while self.now < node.stops_at:
            agent.announce(self.now + node.clock_offset)
            node.send()
            yield self.env.timeout(period)

    def drive_failed(self, node: Node) -> Process:
        """A vehicle whose controller has died is silent, and holds its resting input."""
        spec = node.spec
        if self.now < spec.leaves_at:
            self.log_event(node.index, logs.DIED)
            self._stop_listening(node)
            spec.change(node.port.parameters, spec.after_failure)
        while self.now < spec.leaves_at:
            node.agent.rest(node.measure(self.now))
            node.actuate(self.now)
            yield self.env.timeout(spec.sample_time)

    def learn(self, happening: Happening) -> None:
        """Of what no timetable foresaw."""
        if happening.kind == Kind.RETARGET:
            return self.retarget(happening.agent, happening.targets)
        ways = {Kind.ENTER: self.admit, Kind.NOTICE: self.give_notice, Kind.LEAVE: self.dismiss}
        ways[happening.kind](happening.agent)

    def admit(self, index: int) -> None:
        self.nodes[index].enters_at = self.now
        self._enter(self.nodes[index])

    def give_notice(self, index: int) -> None:
        node = self.nodes[index]
        node.stops_at = node.spec.leaves_at
        self.network.expect_absence(index, node.stops_at)
        node.agent.expect_to_leave(node.stops_at + node.clock_offset)

    def dismiss(self, index: int) -> None:
        self._leave(self.nodes[index])

    def retarget(self, index: int, targets: Mapping[str, float]) -> None:
        self.nodes[index].spec.change(self.nodes[index].port.parameters, targets)

    def _launch(self, node: Node) -> None:
        if not isinstance(node.agent, Announcer):
            self.env.process(self.drive(node))
        elif self.uses_network and self.has_radio(node.spec):
            self.env.process(self.announce(node, node.agent))

    def _keep_timetable(self) -> Process:
        """Entries, exits and new targets, each before any agent acts at its instant."""
        due: list[tuple[int, int, Callable[[], None]]] = []
        for node in self.ranked:
            spec = node.spec
            for time, values in spec.changes:
                change = functools.partial(spec.change, node.port.parameters, values)
                due.append((time, _CHANGE, change))
            if spec.enters_at > 0:
                due.append((spec.enters_at, _ENTER, functools.partial(self._enter, node)))
            if spec.leaves_at < NEVER:
                due.append((spec.leaves_at, _LEAVE, functools.partial(self._leave, node)))
        for time, _, happen in sorted(due, key=lambda entry: entry[:2]):
            if time > self.now:
                yield Turn(self.env, time - self.now, EARLY)
            happen()

    def _switch_on(self, node: Node) -> None:
        spec = node.spec
        listens = self.uses_network and spec.is_controlled and self.has_radio(spec)
        self.network.set_listening(node.index, listens)
        self.network.expect_absence(node.index, node.listens_until)
        stay = NEVER if spec.leaves_at == NEVER else spec.leaves_at - self.now
        node.agent.switch_on(node.measure(self.now), stay)

    def _enter(self, node: Node) -> None:
        self._switch_on(node)
        self._launch(node)

    def _leave(self, node: Node) -> None:
        self._stop_listening(node)
        if self.uses_network and node.spec.fails_at >= self.now:
            node.agent.leave()
            node.send()

    def _stop_listening(self, node: Node) -> None:
        self.network.set_listening(node.index, False)
        discard.unchecked(self.network.transit, node.index, self.now)

    def _make_node(self, spec: AgentSpec) -> Node:
        if spec.is_controlled:
            agent = self.make_agent(spec)
        else:
            script = script_of(spec.settings)
            agent = Announcer(self.factory.state(spec), self.sends_to, script)
        if not self.has_radio(spec):
            agent.state.label = 0
        port = Port(
            index=spec.index,
            clock_offset=spec.clock_offset if self.uses_network else 0,
            noise=spec.noise,
            parameters=spec.first_parameters(),
            inputs=agent.state.inputs,
            outbox=agent.state.outbox,
            scene=self.scene,
            transit=self.network.transit,
            measurement=self.measurement,
            ancillary=ancillary_of(self.fleet, spec),
        )
        return self.node_kind(spec)(spec, agent, port, self.network, self._sensor)

    def _make_sensor(self) -> Sensor | None:
        if not (reach := self.factory.assistance.sensor_range):
            return None
        noise = self.fleet.scenario.controller.sensor_noise
        return Sensor(range=reach, position_noise=noise.position, speed_noise=noise.speed)


def slot_times(fleet: Fleet, messaging: Messaging, has_station: bool) -> np.ndarray:
    """Each sender's nominal interval between messages."""
    periods = [spec.sample_time for spec in fleet.specs]
    periods += [nanoseconds(fleet.scenario.controller.sample_time)] * has_station
    return np.maximum(np.array(periods, np.int64), messaging.interval)
