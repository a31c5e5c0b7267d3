"""A scenario as simpy processes, run in chunks of rows."""

import contextlib
import math
from collections.abc import Collection, Iterator
from time import perf_counter
from typing import Any

import numpy as np
import simpy

from network.core import USUAL_CODE, Network
from sim.agent.factory import Messaging, decode_cache_size, message_size, slot_times
from sim.agent.neighbours import gather, receive
from sim.agent.pipeline import prepare
from sim.clock import NEVER, SECOND, nanoseconds
from sim.errors import warn
from sim.interop.attaching import fleet_of, world_of
from sim.loop.assembly import check_agents
from sim.loop.caller import Paused
from sim.loop.loop import Loop
from sim.loop.nodes import take_measurement
from sim.loop.recording import record_solve
from sim.results.columns import Rows
from sim.results.logs import ROLE_COLUMNS
from sim.results.tally import Tally
from sim.scenario.network import NetworkSettings
from sim.scenario.reads import Key, checking
from sim.scenario.schema import Scenario
from sim.schemes import scheme_of
from sim.setup.channels import build_network, check_network
from sim.setup.fixed_tables import COLUMNS, fixed_tables, message_rows
from sim.setup.fleet import Fleet
from sim.setup.guarantee import warn_unless_guaranteed
from sim.setup.singularities import likely_causes, warn_of_flat_costs, warn_of_singular_starts
from sim.setup.warnings import warn_of_settings
from sim.world.accuracy import watch_prediction
from sim.world.checks import check_plants, warn_of_unused_plant_parameters
from sim.world.referee import tick
from solvers import continuation, exact
from solvers.garbage import rarely_collecting
from solvers.native import Compiled, compiling_aside

_SOLVES_PER_CHUNK = 10_000
_SECONDS_PER_CHUNK = 0.5  # of computing, after which Ctrl-C is served and progress is shown
_QUICK, _MOST_PIECES = 1e-3, 8  # seconds, and samples between two looks at the clock
_MOST_ROWS = 2e7  # that `record = "auto"` will write
_USUAL_RECEIVERS = 32


def check(scenario: Scenario, stepped: Collection[int] = ()) -> Fleet:
    """Raise `ScenarioError` for whatever would stop the scenario from starting."""
    fleet = fleet_of(scenario, stepped)
    check_agents(fleet)
    with checking():
        check_plants(fleet)
        has_station = scenario.controller.traits.has_station
        check_network(scenario.network, len(fleet.specs), _largest(fleet), has_station)
    return fleet


class Simulation:
    @rarely_collecting()
    def __init__(
        self,
        scenario: Scenario,
        closing: contextlib.ExitStack | None = None,
        stepped: Collection[int] | None = None,
    ) -> None:
        """`closing` is to release what other simulators hold, however the run ends.

        The run pauses before each sample of the agents with the indices `stepped`, or if that is
        empty, after each sample time.
        """
        scheme, traits = scheme_of(scenario), scenario.controller.traits
        if closing:  # the model and the world are compiled first, and these meanwhile
            closing.enter_context(compiling_aside([*scheme.usual_code(), *_usual_code(scenario)]))
        self.fleet = fleet = check(scenario, stepped or ())
        self._pauses_always = stepped is not None and not stepped
        self._tables_due: dict[str, Rows] = {}
        _warn_at_start(fleet)
        self._end = nanoseconds(scenario.duration)
        self._solve_rate = _mean_solve_rate(fleet, self._end)
        self._level = self._choose_level(scenario)
        self._env = env = simpy.Environment()
        self._world = world = world_of(fleet, self._level, len(fleet.specs) + traits.has_station)
        if closing:
            closing.callback(world.close)
        _ = tick.unchecked  # simpy would keep a Ctrl-C during this until all else is compiled too
        env.process(world.move(env, self._end))
        env.run(until=env.timeout(0))  # the network and the start need the plants' places
        env.process(watch_prediction(env, fleet, world.scene.plants))
        self._tally = Tally(world.constraints, likely_causes(fleet))
        self._network = self._build_network(scheme.messaging(scenario))
        self.loop = Loop(env, fleet, world, self._network, scheme)
        if closing:
            closing.callback(self.loop.threads.close)
        world.tell, self._has_late_tables = self.loop.learn, world.has_late_tables
        self.columns = world.columns | COLUMNS
        if scenario.controller.shield:
            self.columns |= {"roles": ROLE_COLUMNS}

    @rarely_collecting()
    def start(self) -> None:
        """Solve for the start and launch the processes. No agent has taken a sample yet."""
        self.loop.start()

    def advance(self, until: int) -> None:
        """Let everything happen that is due up to and including `until`, in nanoseconds."""
        peek, step = self._env.peek, self._env.step
        while peek() <= until:
            step()

    def chunks(self) -> Iterator[tuple[float, dict[str, Rows]] | None]:
        """From the start on: the time reached, and the rows that are new since the last chunk.

        None is a pause, in which the caller is to answer for those in `loop.caller.asked`.
        """
        self.start()
        self._tables_due = {} if self._has_late_tables else self._fixed_tables()
        if self._pauses_always:
            yield None
        reached, stride = 0, max(1, int(_SOLVES_PER_CHUNK / self._solve_rate))
        piece = min(stride, *(spec.sample_time for spec in self.fleet.specs))
        while reached < self._end:
            goal, deadline = min(reached + stride, self._end), perf_counter() + _SECONDS_PER_CHUNK
            pieces, began = 1, -math.inf
            while reached < goal and (now := perf_counter()) < deadline:
                is_quick = now - began < _QUICK and not self._pauses_always
                pieces, began = min(2 * pieces, _MOST_PIECES) if is_quick else 1, now
                reached = min(reached + pieces * piece, goal)
                try:
                    while not self._has_advanced(reached):
                        yield None
                except Exception:
                    if self._world.scene.time:  # the way to it is worth seeing
                        yield self.last_chunk()
                    raise
                if self._pauses_always and reached < self._end:
                    yield None
            if reached == self._end:
                self._network.finish()
                self._world.warn_at_end()
                self.loop.warn_at_end()
                self._tables_due |= self._late_tables()
            yield reached / SECOND, self._take_rows()

    def last_chunk(self) -> tuple[float, dict[str, Rows]]:
        """The chunk under way, of a run that goes no further."""
        return self._world.scene.time / SECOND, self._take_rows()

    def held_rows(self) -> dict[str, Rows]:
        """If the run stops early: those that the summary counts and no chunk has given yet."""
        return {"events": self._tally.release_events(NEVER)} | self._late_tables()

    def summary(self) -> dict[str, Any]:
        figures = self._world.figures(self._tally.events) | self._tally.figures()
        figures |= self._network.statistics()
        first = ("overtakes", "collisions", "min_gap", "peak_lateral", "cost", "delivery_ratio")
        return {name: figures[name] for name in first} | figures | {"record": self._level}

    def _has_advanced(self, until: int) -> bool:
        try:
            self.advance(until)
        except Paused:
            return False
        return True

    def _build_network(self, messaging: Messaging) -> Network:
        fleet, scenario = self.fleet, self.fleet.scenario
        traits, settings = scenario.controller.traits, scenario.network
        if not traits.uses_network:  # shields and own controllers hear each other at once
            settings = NetworkSettings().model_copy(update={"range": fleet.radio_range})
        return build_network(
            settings,
            self._env,
            seed=scenario.seed,
            positions=self._world.scene.positions,
            rank=np.append(fleet.rank, len(fleet.specs)) if traits.has_station else fleet.rank,
            cache_size=decode_cache_size(fleet),
            slot_times=slot_times(fleet, messaging),
            largest_message=_largest(fleet),
            sample_time=nanoseconds(scenario.controller.sample_time),
            end=self._end,
            record=self._level == "full",
            has_station=traits.has_station,
            is_star=traits.has_station and not scenario.controller.shield,
        )

    def _fixed_tables(self) -> dict[str, Rows]:
        tables = fixed_tables(self.fleet, self._world.agent_columns())
        return tables | self._world.fixed_tables()

    def _late_tables(self) -> dict[str, Rows]:
        """In SUMO's traffic, or where entries wait, who came when is known only at the end."""
        is_due, self._has_late_tables = self._has_late_tables, False
        return self._fixed_tables() if is_due else {}

    def _take_rows(self) -> dict[str, Rows]:
        world, due, self._tables_due = self._world, self._tables_due, {}
        tables = world.take_rows() | self.loop.take_rows()
        self._tally.count_events(tables["events"])
        until = world.judged_until() if world.scene.time < self._end else NEVER
        tables["events"] = self._tally.release_events(until / SECOND)
        self._tally.count_solves(tables["solver"])
        if self._level == "summary":
            return due | {"events": tables["events"]}
        log = self._network.take_log()
        return due | tables | {"messages": message_rows(log, world.scene.count)}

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


def _mean_solve_rate(fleet: Fleet, end: int) -> float:
    """Per nanosecond."""
    if fleet.demand:
        return fleet.demand.attendance * sum(1 / spec.sample_time for spec in fleet.specs)
    stays = ((min(v.leaves_at, end) - min(v.enters_at, end), v.sample_time) for v in fleet.specs)
    return max(1.0, sum(stay / period for stay, period in stays)) / end


def _usual_code(scenario: Scenario) -> list[Compiled]:
    """What every run is likely to need, whatever its model: the last needed comes first."""
    with checking():
        method = exact if scenario.controller.constraints == "exact" else continuation
    starting = method.start, prepare, take_measurement
    return [record_solve, gather, receive, method.step, *starting, tick, *USUAL_CODE]


def _warn_at_start(fleet: Fleet) -> None:
    warn_of_settings(fleet)
    warn_of_singular_starts(fleet)
    warn_of_flat_costs(fleet)
    warn_of_unused_plant_parameters(fleet)
    if fleet.reachable_sets:
        warn_unless_guaranteed(fleet, fleet.reachable_sets)
    if not fleet.scenario.controller.traits.solves_jointly:
        for coupling in (coupling for coupling in fleet.couplings if coupling.compiled.has_terms):
            Key(coupling.settings, "cooperative").read()  # it acts where agents solve apart


def _largest(fleet: Fleet) -> int:
    messaging = scheme_of(fleet.scenario).messaging(fleet.scenario)
    senders = (v for v in fleet.specs if v.settings.radio and (messaging.station or not v.custom))
    foreseen = (
        v for v in senders if fleet.shares_plans or messaging.station or not v.is_controlled
    )
    return max((message_size(fleet, messaging, spec) for spec in foreseen), default=0)
