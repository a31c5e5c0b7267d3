"""The all-knowing reference: one solver that sees every state at once, with no network."""

from collections.abc import Iterator, Sequence
from time import perf_counter

from network.packets import EVERYONE
from sim.agent.base import Agent
from sim.agent.controllers.joint import Coordinator, check_room, solve_jointly
from sim.agent.controllers.script import Announcer, tell_motion
from sim.agent.factory import Messaging
from sim.agent.neighbours import forget_all
from sim.agent.state import AgentState, take, take_into
from sim.agent.wire import layout
from sim.clock import NEVER, Process, nanoseconds
from sim.errors import ScenarioError
from sim.scenario.schema import Scenario
from sim.schemes.base import Scheme
from sim.schemes.nodes import Node, Port, apply_inputs, take_measurement
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from solvers.native import Struct, compiled


class _Ports(Struct):
    of_agent: list[Port]


class Centralized(Scheme):
    uses_network = is_assisted = False

    @classmethod
    def check(cls, fleet: Fleet) -> None:
        check_common_timing(fleet)
        controller = fleet.scenario.controller
        if controller.computing_delay > controller.sample_time:
            raise ScenarioError("controller.computing_delay is longer than the sample_time")

    @classmethod
    def messaging(cls, scenario: Scenario) -> Messaging:
        """The solver is shown each script, and the motion of those whose controllers have died."""
        return Messaging(controlled=layout.MOTION, scripted=layout.PATH)

    def make_agent(self, spec: AgentSpec) -> Agent:
        return Agent(self.factory.state(spec))

    def has_radio(self, spec: AgentSpec) -> bool:
        return True

    def begin(self, present: Sequence[Node]) -> Iterator[Process]:
        if any(spec.is_controlled for spec in self.fleet.specs):
            solver = self.all_knowing_solver()
            self.solve_start(solver, present)
            yield self.control(solver)

    def drive(self, node: Node) -> Process:
        """It does nothing for itself, unless its controller dies."""
        if node.spec.fails_at < NEVER:
            dies_at = max(node.spec.fails_at, self.now)
            yield self.env.timeout(dies_at + -dies_at % node.spec.sample_time - self.now)
            yield from self.drive_failed(node)

    def control(self, solver: Coordinator) -> Process:
        controller, state = self.fleet.scenario.controller, solver.state
        period, delay = nanoseconds(controller.sample_time), nanoseconds(controller.computing_delay)
        ports, next_change = _Ports(of_agent=[node.port for node in self.nodes]), 0
        solve = solve_jointly.unchecked
        while True:
            if (now := self.now) >= next_change:
                others, next_change = self._regroup(solver)
            if solver.blocks:
                if others or state.neighbour_count:
                    self._show(others, solver)
                _measure_all.unchecked(state, ports, now)
                began = perf_counter()
                if solver.newcomers:
                    solver.start_newcomers(now)
                solve(state, now)
                self.record(state, perf_counter() - began)
                check_room(state.problem)
            if delay:
                yield self.env.timeout(delay)
            _apply_all.unchecked(state, ports, now + delay)
            yield self.env.timeout(period - delay)

    def _regroup(self, solver: Coordinator) -> tuple[list[Node], int]:
        """Returns those present that it does not control, and until when this holds."""
        now, nodes = self.now, self.ranked
        present = [n for n in nodes if n.spec.enters_at <= now < n.spec.leaves_at]
        members = [n.index for n in present if n.spec.is_controlled and now < n.stops_at]
        if members != list(solver.blocks):
            solver.regroup(members)
        times = (t for n in nodes for t in (n.spec.enters_at, n.stops_at, n.spec.leaves_at))
        others = [node for node in present if node.index not in solver.blocks]
        return others, min((time for time in times if time > now), default=NEVER)

    def _show(self, others: Sequence[Node], solver: Coordinator) -> None:
        forget_all.unchecked(solver.state)
        for node in others:
            if isinstance(node.agent, Announcer):
                node.agent.announce(self.now)
            else:
                take.unchecked(node.agent.state, node.measure(self.now))
                tell_motion.unchecked(node.agent.state, EVERYONE)
            self.network.store.hand_over(node.index, node.port.outbox, self.inbox)
        solver.listen(self.now, self.inbox)


def check_common_timing(fleet: Fleet) -> None:
    for spec in fleet.specs:
        for key in ("sample_time", "computing_delay"):
            if getattr(spec.settings, key) is not None:
                raise ScenarioError(
                    f"agent {spec.index + 1}: under the {fleet.scenario.controller.scheme} "
                    f"scheme one solver serves all agents, so set controller.{key} instead"
                )


@compiled
def _measure_all(agent: AgentState, ports: _Ports, now: int) -> None:
    agent.time = now
    for slot in range(agent.members.size):
        port = ports.of_agent[agent.members[slot]]
        take_measurement(port, now)
        take_into(agent.problem.blocks[slot], port.measurement)
        agent.member_stamps[slot] = now


@compiled
def _apply_all(agent: AgentState, ports: _Ports, now: int) -> None:
    for slot in range(agent.members.size):
        port = ports.of_agent[agent.members[slot]]
        if port.scene.present[port.index]:
            apply_inputs(port, now, agent.problem.blocks[slot].applied)
