"""A scenario as simpy processes, run in chunks of rows."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import simpy

from network.core import USUAL_CODE
from sim.agent.factory import decode_cache_size, message_size
from sim.clock import NEVER, SECOND, nanoseconds
from sim.errors import warn
from sim.interop.attaching import fleet_of, world_of
from sim.results.columns import Rows
from sim.results.logs import ROLE_COLUMNS
from sim.results.tally import Tally
from sim.scenario.reads import checking
from sim.scenario.schema import Scenario
from sim.schemes import scheme_of
from sim.schemes.base import slot_times
from sim.schemes.custom import check_own_controllers
from sim.setup.channels import build_network, check_network
from sim.setup.checks import check_fleet
from sim.setup.fixed_tables import COLUMNS, fixed_tables, message_rows
from sim.setup.fleet import Fleet
from sim.setup.guarantee import check_tightening, warn_unless_guaranteed
from sim.setup.singularities import likely_causes, warn_of_flat_costs, warn_of_singular_starts
from sim.setup.warnings import warn_of_settings
from sim.world.checks import check_plants, warn_of_unused_plant_parameters
from sim.world.referee import tick
from solvers.garbage import rarely_collecting
from solvers.native import compiling_aside

_SOLVES_PER_CHUNK = 10_000
_MOST_ROWS = 2e7  # that `record = "auto"` will write
_USUAL_RECEIVERS = 32


def check(scenario: Scenario) -> Fleet:
    """Raise `ScenarioError` for whatever would stop the scenario from starting."""
    fleet, scheme = fleet_of(scenario), scheme_of(scenario)
    with checking():
        check_fleet(fleet)
        check_plants(fleet)
        check_own_controllers(fleet)
        scheme.check(fleet)
        check_network(scenario.network, len(fleet.specs), _largest(fleet), scheme.has_station)
    if scenario.controller.tightening:
        check_tightening(fleet)
    return fleet


class Simulation:
    @rarely_collecting()
    def __init__(self, scenario: Scenario, closing: contextlib.ExitStack | None = None) -> None:
        """`closing` is to release what other simulators hold, however the run ends."""
        if closing:  # the model and the world are compiled first, and these meanwhile
            closing.enter_context(
                compiling_aside([*scheme_of(scenario).usual_code(scenario), *USUAL_CODE])
            )
        self.fleet = fleet = check(scenario)
        scheme, count = scheme_of(scenario), len(fleet.specs)
        warn_of_settings(fleet, scheme.uses_network, scheme.has_station)
        warn_of_singular_starts(fleet)
        warn_of_flat_costs(fleet)
        warn_of_unused_plant_parameters(fleet)
        if fleet.reachable_sets:
            warn_unless_guaranteed(fleet, fleet.reachable_sets)
        self._end = nanoseconds(scenario.duration)
        self._solve_rate = sum(1 / spec.sample_time for spec in fleet.specs)
        self._solve_rate *= fleet.demand.attendance if fleet.demand else 1.0
        self._level = self._choose_level(scenario)
        self._env = env = simpy.Environment()
        self._world = world = world_of(fleet, self._level, count + scheme.has_station)
        if closing:
            closing.callback(world.close)
        _ = tick.unchecked  # simpy would keep a Ctrl-C during this until all else is compiled too
        env.process(world.move(env, self._end))
        env.run(until=env.timeout(0))  # the network and the start need the plants' places
        self._tally = Tally(world.constraints, likely_causes(fleet))
        self._network = build_network(
            scheme.network_settings(scenario),
            env,
            seed=scenario.seed,
            positions=world.scene.positions,
            rank=np.append(fleet.rank, count) if scheme.has_station else fleet.rank,
            cache_size=decode_cache_size(fleet),
            slot_times=slot_times(fleet, scheme.messaging(scenario), scheme.has_station),
            largest_message=_largest(fleet),
            sample_time=nanoseconds(scenario.controller.sample_time),
            end=self._end,
            record=self._level == "full",
            has_station=scheme.has_station,
            is_star=scheme.has_station,
        )
        self.scheme = scheme(env, fleet, world.scene, self._network)
        self.scheme.let_in = world.let_in
        world.tell, self._has_late_tables = self.scheme.learn, world.has_late_tables
        self.columns = world.columns | COLUMNS
        if scenario.controller.shield:
            self.columns |= {"roles": ROLE_COLUMNS}

    @rarely_collecting()
    def start(self) -> None:
        """Solve for the start and launch the processes. No agent has taken a sample yet."""
        self.scheme.start()

    def advance(self, until: int) -> None:
        """Let everything happen that is due up to and including `until`, in nanoseconds."""
        peek, step = self._env.peek, self._env.step
        while peek() <= until:
            step()

    def chunks(self) -> Iterator[tuple[float, dict[str, Rows]]]:
        """From the start on: the time reached, and the rows that are new since the last chunk."""
        self.start()
        tables = {} if self._has_late_tables else self._fixed_tables()
        reached, stride = 0, max(1, int(_SOLVES_PER_CHUNK / self._solve_rate))
        while reached < self._end:
            reached = min(reached + stride, self._end)
            try:
                self.advance(reached)
            except Exception:
                if self._world.scene.time:  # the way to it is worth seeing
                    yield self._world.scene.time / SECOND, tables | self._take_rows()
                raise
            if reached == self._end:
                self._network.finish()
                self._world.warn_at_end()
                self.scheme.warn_at_end()
                tables |= self._late_tables()
            yield reached / SECOND, tables | self._take_rows()
            tables = {}

    def held_rows(self) -> dict[str, Rows]:
        """If the run stops early: those that the summary counts and no chunk has given yet."""
        return {"events": self._tally.release_events(NEVER)} | self._late_tables()

    def summary(self) -> dict[str, Any]:
        figures = self._world.figures(self._tally.events) | self._tally.figures()
        figures |= self._network.statistics()
        first = ("overtakes", "collisions", "min_gap", "peak_lateral", "cost", "delivery_ratio")
        return {name: figures[name] for name in first} | figures | {"record": self._level}

    def _fixed_tables(self) -> dict[str, Rows]:
        tables = fixed_tables(self.fleet, self._world.agent_columns())
        return tables | self._world.fixed_tables()

    def _late_tables(self) -> dict[str, Rows]:
        """In SUMO's traffic, or where entries wait, who came when is known only at the end."""
        is_due, self._has_late_tables = self._has_late_tables, False
        return self._fixed_tables() if is_due else {}

    def _take_rows(self) -> dict[str, Rows]:
        world = self._world
        tables = world.take_rows() | self.scheme.take_rows()
        self._tally.count_events(tables["events"])
        until = world.judged_until() if world.scene.time < self._end else NEVER
        tables["events"] = self._tally.release_events(until / SECOND)
        self._tally.count_solves(tables["solver"])
        if self._level == "summary":
            return {"events": tables["events"]}
        log = self._network.take_log()
        return tables | {"messages": message_rows(log, world.scene.count)}

    def _choose_level(self, scenario: Scenario) -> str:
        if scenario.record != "auto":
            return scenario.record
        solves, count = self._solve_rate * self._end, len(self.fleet.specs)
        if solves * (4 + 1.5 * min(count - 1, _USUAL_RECEIVERS)) <= _MOST_ROWS:
            return "full"
        level = "states" if 2 * solves <= _MOST_ROWS else "summary"
        warn(
            f'this run is large, so it uses record = "{level}": some tables stay empty, and the '
            'summary is exact; record = "full" keeps everything'
        )
        return level


def _largest(fleet: Fleet) -> int:
    messaging = scheme_of(fleet.scenario).messaging(fleet.scenario)
    senders = (v for v in fleet.specs if v.settings.radio and not v.custom)
    foreseen = (v for v in senders if fleet.shares_plans or not v.is_controlled)
    return max((message_size(fleet, messaging, spec) for spec in foreseen), default=0)
