"""The all-knowing reference: one solver that sees every state at once, with no network."""

from collections.abc import Iterable, Iterator, Sequence
from time import perf_counter
from typing import cast

import numpy as np
import simpy

from network.packets import EVERYONE, Outbox
from sim.agent.controllers.base import DONE, Controller
from sim.agent.controllers.joint import Coordinator, check_room, solve_jointly
from sim.agent.controllers.own import OwnController
from sim.agent.controllers.script import Announcer, tell_motion
from sim.agent.factory import Messaging
from sim.agent.neighbours import forget_all
from sim.agent.state import AgentState, estimate, take
from sim.agent.wire import layout
from sim.clock import LATE, NEVER, Process, Turn, nanoseconds
from sim.happenings import Happening, Kind
from sim.loop.loop import Loop, Scheme
from sim.loop.nodes import Node, Port, take_measurement
from sim.loop.sample import take_samples
from sim.loop.stages import Stages
from sim.loop.timing import Periodic
from sim.scenario.schema import Scenario
from sim.schemes.joint_start import all_knowing_solver, solve_start
from sim.setup.specification import AgentSpec
from sim.traffic.advice import relay_advice
from sim.world import actuate
from sim.world.sensors import Sensor, see_all
from solvers.native import Struct, compiled
from solvers.vectors import copy

_PERFECT = Sensor(range=np.inf, position_noise=0.0, speed_noise=0.0)


class _Ports(Struct):
    of_agent: list[Port]


class Centralized(Scheme):
    _centre: "_Centre | None" = None

    @staticmethod
    def messaging(scenario: Scenario) -> Messaging:
        """The solver is shown each script, and the motion of those whose controllers have died."""
        return Messaging(controlled=layout.MOTION, scripted=layout.PATH)

    def controller(self, spec: AgentSpec) -> Controller:
        if spec.custom:
            return self.loop.assembly.own(spec, sends_plan=False)
        return Controller(self.loop.assembly.states.state(spec, plans=False))

    def begin(self, present: Sequence[Node]) -> Iterator[Process]:
        if any(spec.is_controlled for spec in self.fleet.specs):
            controller, solver = self.fleet.scenario.controller, all_knowing_solver(self.loop)
            solve_start(self.loop, solver, [n for n in present if self.fleet.has_radio(n.spec)])
            self._centre = centre = _Centre(self.loop, solver)
            times = nanoseconds(controller.sample_time), nanoseconds(controller.computing_delay)
            yield take_samples(self.env, centre, Periodic(self.env, centre, 0, *times))

    def drive(self, node: Node) -> Process:
        """A member does nothing for itself, unless its controller dies."""
        if node.spec.custom:
            yield from self.loop.live(node, self.loop.periodic(node, _AfterTheSolver))
        elif node.spec.fails_at < NEVER:
            now = self.loop.now
            yield self.env.timeout(node.next_sample(max(node.spec.fails_at, now)) - now)
            yield from self.loop.coast(node)

    def learn(self, happening: Happening) -> None:
        if self._centre and happening.kind in (Kind.ENTER, Kind.LEAVE, Kind.FAIL):
            self._centre.must_regroup = True


class _AfterTheSolver(Periodic):
    """An own controller is shown the plans of this instant."""

    def wake(self) -> Iterable[simpy.Event]:
        yield from super().wake()
        yield Turn(self.env, 0, LATE)


class _Centre(Stages):
    """The solver measures and sets all its members at once, and is shown the others."""

    def __init__(self, loop: Loop, solver: Coordinator) -> None:
        self._loop, self._solver, self._state = loop, solver, solver.state
        self._ports = _Ports(of_agent=[node.port for node in loop.nodes])
        self._has_filters = any(node.agent.has_filter for node in loop.nodes)
        self.must_regroup = True

    def observe(self, now: int) -> None:
        if self.must_regroup:
            self._regroup(now)
        if not self._solver.blocks:
            return
        state, network = self._state, self._loop.network
        if self._others or state.neighbour_count:
            forget_all.unchecked(state)
            for node in self._others:
                network.store.hand_over(node.index, _show(node, now), network.transit.inbox)
            self._solver.listen(now, network.transit.inbox)
        if state.assistant.seen.detections.size:
            see_all.unchecked(self._loop.scene, _PERFECT, self._foreign, now, state.assistant.seen)
        _measure_all.unchecked(state, self._ports, now)

    def control(self, now: int) -> int:
        solver, state = self._solver, self._state
        if solver.blocks:
            began = perf_counter()
            if solver.newcomers:
                solver.start_newcomers(now)
            solve_jointly.unchecked(state, now)
            self._loop.recording.solve(state, now, perf_counter() - began)
            check_room(state.problem)
        if self._loop.assembly.own_controllers:
            self._show_to_own_controllers(now)
        return DONE

    def act(self, now: int) -> None:
        _set_inputs.unchecked(self._state, self._ports, now, self._has_filters)
        for index in self._solver.blocks if self._has_filters else ():
            if (node := self._loop.nodes[index]).is_on:
                node.actuate(now)

    def _regroup(self, now: int) -> None:
        present, has_radio = [n for n in self._loop.ranked if n.is_on], self._loop.fleet.has_radio
        members = [node.index for node in present if node.solves and now < node.stops_at]
        if members != list(self._solver.blocks):
            self._solver.regroup(members)
        others = [node for node in present if node.index not in self._solver.blocks]
        self._others, self.must_regroup = [n for n in others if has_radio(n.spec)], False
        self._foreign = np.array([n.index for n in others if not has_radio(n.spec)], np.int64)

    def _show_to_own_controllers(self, now: int) -> None:
        network, nodes = self._loop.network, self._loop.nodes
        for slot, index in enumerate(self._solver.blocks):
            self._solver.tell_path(slot, nodes[index].spec.leaves_at - now)
            network.hand_out(index, self._state.outbox)
        for node in self._others:
            network.hand_out(node.index, _show(node, now))


def _show(node: Node, now: int) -> Outbox:
    """Where one that is no member is going, from its true state."""
    if isinstance(node.controller, Announcer):
        node.controller.announce(now)
    elif now < node.stops_at:
        cast(OwnController, node.controller).tell_path(node.measure(now))
    else:
        take.unchecked(node.agent.state, node.measure(now))
        tell_motion.unchecked(node.agent.state, EVERYONE)
    return node.agent.state.outbox


@compiled
def _measure_all(solver: AgentState, ports: _Ports, now: int) -> None:
    solver.time = now
    for slot in range(solver.members.size):
        port, block = ports.of_agent[solver.members[slot]], solver.problem.blocks[slot]
        take_measurement(port, now)
        estimate(port.agent, port.measurement, block)
        relay_advice(port.agent.assistant, block)
        solver.member_stamps[slot] = now


@compiled
def _set_inputs(solver: AgentState, ports: _Ports, now: int, has_filters: bool) -> None:
    """Apply each member's input, or leave it for the member's filters."""
    for slot in range(solver.members.size):
        port, wanted = ports.of_agent[solver.members[slot]], solver.problem.blocks[slot].applied
        if has_filters:
            copy(port.agent.problem.blocks[0].applied, wanted, wanted.size)
        else:
            actuate(port.scene, port.index, now, wanted)
