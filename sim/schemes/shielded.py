"""The decentralized scheme with a shield between each controller and its plant."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from sim.agent.controllers.mpc import Planner
from sim.agent.filters.shield import Shielded, ShieldedOwnController, ShieldedPlanner
from sim.clock import EARLY, LAST, SECOND, Process, Turn
from sim.errors import warn
from sim.results import logs
from sim.results.columns import Rows
from sim.schemes.decentralized import Decentralized
from sim.schemes.nodes import Node
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from sim.traffic.shield.factory import Shields, check_shield
from sim.traffic.shield.introduction import Introductions
from sim.traffic.shield.roles import RoleLog
from sim.traffic.shield.watch import Watch, keep_watch, make_watch
from solvers.native import Floats2

_RETRY = 10**8  # ns between two looks at whether a car may enter


class ShieldedNode(Node):
    """Whatever would be applied passes the shield first, on a measurement of that instant."""

    agent: Shielded
    observed_at = acted_at = -1

    @property
    def listens_until(self) -> int:
        """The shield outlives its controller."""
        return self.spec.leaves_at

    def observe(self, now: int, same_instant: bool) -> None:
        super().observe(now, same_instant)
        self.observed_at = now

    def act(self, now: int, holds: bool = False) -> None:
        if self.observed_at != now or self.spec.custom:  # others may have had the measurement
            self.observe(now, False)
        self.agent.protect(self._measurement, self._inbox, holds)
        self.acted_at = now
        super().act(now)


class ShieldedDecentralized(Decentralized):
    @classmethod
    def check(cls, fleet: Fleet) -> None:
        check_shield(fleet)
        super().check(fleet)

    @functools.cached_property
    def _shields(self) -> Shields:
        return Shields(self.fleet)

    @functools.cached_property
    def _cars(self) -> dict[int, ShieldedNode]:
        return {node.index: node for node in self.ranked if isinstance(node, ShieldedNode)}

    def make_agent(self, spec: AgentSpec) -> Planner:
        agent: ShieldedPlanner | ShieldedOwnController
        if spec.custom:
            agent = cast(ShieldedOwnController, self.own.make(spec, ShieldedOwnController))
        else:
            agent = ShieldedPlanner(self.factory.state(spec))
        shield = self._shields.make(spec, agent.state.assistant.cars[0])
        agent.fit_shield(shield, self.has_radio(spec))
        if not self.fleet.shares_plans:
            agent.state.label = 0
        return agent

    def node_kind(self, spec: AgentSpec) -> type[Node]:
        return ShieldedNode if spec.is_controlled else Node

    def begin(self, present: Sequence[Node]) -> Iterator[Process]:
        shields = {index: node.agent.shield for index, node in self._cars.items()}
        self._introductions = Introductions(
            self.fleet, self._shields.terms, shields, self.scene.traffic
        )
        self._roles = RoleLog(shields)
        self._waiting: set[int] = set()
        self._appear([node for node in present if node.index in shields])
        for index, statements in self._introductions.at_start([node.index for node in present]):
            self._cars[index].agent.meet(statements, self._introductions.walls)
        for pair in self._introductions.too_close:
            if logs.log_unproven(self.logs, self.now, min(pair), max(pair), logs.AT_THE_START):
                logs.make_room(self.logs)
        yield from super().begin(present)
        if shields:
            yield self._watch(
                make_watch(self.fleet, self.scene.traffic, self.scene.footprints, shields)
            )

    def starts_jointly(self) -> bool:
        return self.fleet.shares_plans and super().starts_jointly()

    def warn_at_end(self) -> None:
        super().warn_at_end()
        if self._waiting:
            more = f" and {len(self._waiting) - 1:,} more" if len(self._waiting) > 1 else ""
            warn(
                f"agent {min(self._waiting) + 1}{more} never entered, as the shield found no room "
                "at that place and speed"
            )
        mute = [index for index, node in self._cars.items() if not node.spec.settings.radio]
        if mute and len(self._cars) > 1 and not self.fleet.scenario.controller.sensor_range:
            warn(
                f"agent {min(mute) + 1} has a shield but no radio, and controller.sensor_range is "
                "0, so cars that follow it stop where they last knew it to be"
            )

    def take_rows(self) -> dict[str, Rows]:
        return self._roles.take_rows()

    def drive(self, node: Node) -> Process:
        if node.spec.custom:
            self.env.process(self._cover_late_inputs(self._cars[node.index]))
        return super().drive(node)

    def drive_failed(self, node: Node) -> Process:
        """The shield outlives its controller: it stops the car, and goes on answering."""
        if self.now < node.spec.leaves_at:
            self.log_event(node.index, logs.DIED)
            self._cars[node.index].agent.lose_controller()
        while self.now < node.spec.leaves_at:
            node.observe(self.now, False)
            node.act(self.now)
            yield self.env.timeout(node.spec.sample_time)

    def _cover_late_inputs(self, node: ShieldedNode) -> Process:
        """A user's controller may take longer than a sample, and the shield does not wait."""
        period, since = node.spec.sample_time, self.now + node.spec.computing_delay
        while (due := max(node.acted_at, since) + period) < node.spec.leaves_at:
            yield Turn(self.env, due - self.now, LAST)
            if node.acted_at + period <= due:
                node.act(due, holds=True)

    def _watch(self, watch: Watch) -> Process:
        period = min(node.spec.sample_time for node in self._cars.values())
        period *= math.ceil(_RETRY / 2 / period)
        snapshot, interval = 0, self.logs.snapshot_interval
        while True:
            yield Turn(self.env, 0, LAST)
            if keep_watch.unchecked(watch, self.now):
                logs.make_room(self.logs)
            if self.logs.in_full and self.now >= snapshot:
                self._roles.note(self.now / SECOND, self.scene.present)
                snapshot = self.now - self.now % interval + interval
            yield self.env.timeout(period)

    def _appear(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            self._cars[node.index].agent.appear(node.measure(self.now))

    def _enter(self, node: Node) -> None:
        if node.index in self._cars:
            self.env.process(self._wait_to_enter(self._cars[node.index]))
        else:
            super()._enter(node)

    def _wait_to_enter(self, node: ShieldedNode) -> Process:
        introductions, period = self._introductions, node.spec.sample_time
        retry = period * math.ceil(_RETRY / period)  # at which the world has moved
        self._waiting.add(node.index)
        yield Turn(self.env, 0, EARLY)
        while self.now < node.spec.leaves_at:
            self._appear([node])
            others = np.flatnonzero(self.scene.present)
            statements = introductions.in_range_of(node.index, others, self.now)
            if introductions.has_room(node.index, statements):
                break
            yield Turn(self.env, retry - self.now % retry, EARLY)
        else:
            return
        self._waiting.remove(node.index)
        self.let_in(node.index)
        self._introduce(node, statements)

    def admit(self, index: int) -> None:
        """SUMO has put the car on the road, so it cannot wait for room."""
        if index not in self._cars:
            return super().admit(index)
        self._appear([self._cars[index]])
        # Those that come at this instant too, and have yet to appear, will introduce themselves.
        present = np.flatnonzero(self.scene.present)
        others = present[
            [i not in self._cars or self.nodes[i].enters_at <= self.now for i in present]
        ]
        self._introduce(self._cars[index], self._introductions.in_range_of(index, others, self.now))

    def _introduce(self, node: ShieldedNode, statements: Floats2) -> None:
        introductions, node.enters_at = self._introductions, self.now
        self._switch_on(node)
        node.agent.meet(statements, introductions.walls)
        for other in introductions.shielded_among(statements):
            self._cars[other].agent.meet(node.agent.shield.own[None].copy(), introductions.walls)
        self._launch(node)

    def _leave(self, node: Node) -> None:
        super()._leave(node)
        for other in self._cars.values():
            if self.scene.present[other.index]:
                other.agent.part_from(node.index)
