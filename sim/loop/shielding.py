"""What a run does for its shields: introductions, room at an entry, and the referee's watch."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import simpy

from sim.clock import EARLY, LAST, SECOND, Process, Turn
from sim.errors import warn
from sim.happenings import Happening, Kind
from sim.loop.nodes import Node
from sim.results import logs
from sim.results.columns import Rows
from sim.setup.fleet import Fleet
from sim.traffic.judging import Traffic
from sim.traffic.shield.envelope import Assumptions
from sim.traffic.shield.factory import warn_of_wide_sweeps
from sim.traffic.shield.introduction import Introductions
from sim.traffic.shield.roles import RoleLog
from sim.traffic.shield.watch import keep_watch, make_watch
from sim.world import World
from solvers.native import Floats1, Floats2

_RETRY = 10**8  # ns between two looks at whether a car may enter


class Shielding:
    def __init__(
        self,
        env: simpy.Environment,
        fleet: Fleet,
        world: World,
        ranked: Sequence[Node],
        terms: Assumptions,
    ) -> None:
        self._env: Any = env
        self._fleet, self._scene, self._let_in = fleet, world.scene, world.let_in
        self._cars = {node.index: node for node in ranked if node.agent.shield}
        self._filters = {node.index: node.agent.shield for node in ranked if node.agent.shield}
        self._shields = {index: shield.shield for index, shield in self._filters.items()}
        sight = functools.partial(_true_motion, world.scene.traffic)
        self._introductions = Introductions(fleet, terms, self._shields, sight)
        self._roles = RoleLog(self._shields)
        self._waiting: set[int] = set()

    def begin(self, present: Sequence[Node]) -> list[Process]:
        """Introduce those present at the start. Returns the processes to launch."""
        introductions, tables = self._introductions, self._scene.logs
        warn_of_wide_sweeps(self._fleet, self._shields)
        for node in (node for node in present if node.index in self._cars):
            self._filters[node.index].appear(node.measure(0))
        for index, statements in introductions.at_start([node.index for node in present]):
            self._filters[index].meet(statements, introductions.walls)
        for pair in introductions.too_close:
            logs.log_cause(tables, 0, min(pair), max(pair), logs.UNPROVEN, logs.AT_THE_START)
        return [self._watch()] if self._cars else []

    def wait_for_room(self, node: Node, tell: Callable[[Happening], None]) -> Process:
        """Let a car in once all its constraints can be met, with nobody braking hard."""
        env, period = self._env, node.spec.sample_time
        retry = period * math.ceil(_RETRY / period)  # at which the world has moved
        self._waiting.add(node.index)
        yield Turn(env, 0, EARLY)
        while env.now < node.spec.leaves_at:
            if self._introductions.has_room(node.index, self._statements_around(node)):
                self._waiting.remove(node.index)
                self._let_in(node.index)
                tell(Happening(env.now, Kind.ENTER, node.index))
                return
            yield Turn(env, retry - env.now % retry, EARLY)

    def introduce(self, node: Node) -> None:
        """A car that has entered and those in its range are handed each other's statements."""
        statements, walls = self._statements_around(node), self._introductions.walls
        self._filters[node.index].meet(statements, walls)
        for other in self._introductions.shielded_among(statements):
            self._filters[other].meet(self._shields[node.index].own[None].copy(), walls)

    def cover(self, node: Node) -> Process:
        """Have the shield act at least once in a sample, however late the controller is."""
        env, period = self._env, node.spec.sample_time
        since = env.now + node.spec.computing_delay
        while (due := max(node.acted_at, since) + period) < node.spec.leaves_at:
            yield Turn(env, due - env.now, LAST)
            if node.acted_at + period <= due < node.spec.leaves_at:
                node.hold(due)

    def take_rows(self) -> dict[str, Rows]:
        return self._roles.take_rows()

    def warn_at_end(self) -> None:
        if self._waiting:
            more = f" and {len(self._waiting) - 1:,} more" if len(self._waiting) > 1 else ""
            warn(
                f"agent {min(self._waiting) + 1}{more} never entered, as the shield found no room "
                "at that place and speed"
            )
        mute = [index for index, shield in self._filters.items() if not shield.is_heard]
        if mute and len(self._cars) > 1 and not self._fleet.sensor_range:
            warn(
                f"agent {min(mute) + 1} has a shield but no radio, and controller.sensor_range is "
                "0, so cars that follow it stop where they last knew it to be"
            )

    def _statements_around(self, node: Node) -> Floats2:
        """Shielded cars that enter at this instant too, but later, will introduce themselves."""
        now, present = self._env.now, np.flatnonzero(self._scene.present)
        self._filters[node.index].appear(node.measure(now))
        is_known = [i not in self._cars or self._cars[i].is_on for i in present.tolist()]
        return self._introductions.in_range_of(node.index, present[np.array(is_known, bool)], now)

    def _watch(self) -> Process:
        env, scene = self._env, self._scene
        watch = make_watch(self._fleet, scene.traffic, scene.footprints, self._shields)
        period = min(node.spec.sample_time for node in self._cars.values())
        period *= math.ceil(_RETRY / 2 / period)
        snapshot, interval = 0, scene.logs.snapshot_interval
        while True:
            yield Turn(env, 0, LAST)
            keep_watch.unchecked(watch, now := env.now)
            if scene.logs.in_full and now >= snapshot:
                self._roles.note(now / SECOND, scene.present)
                snapshot = now - now % interval + interval
            yield env.timeout(period)


def _true_motion(traffic: Traffic, index: int, now: int) -> Floats1:
    s, y, heading, along, across = traffic.motion[index]
    s += along * (now - traffic.shown_at[index]) / 1e9
    return np.array([s, y, along, across, heading, *traffic.plants[index].track.size[:2]])
