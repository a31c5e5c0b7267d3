"""The world of one run, and the simpy process that moves it."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import simpy

from sim.clock import FIRST, NEVER, SECOND, Process, Turn, nanoseconds
from sim.errors import MotionWarning, warn
from sim.happenings import Happening
from sim.results import logs
from sim.results.columns import Rows
from sim.setup.fleet import Fleet
from sim.setup.specification import SIZES
from sim.traffic.ground import ground_of
from sim.world import columns, judges
from sim.world.plants import Plants
from sim.world.referee import Referee, tick
from sim.world.scene import Scene
from sim.world.truth import Size, Truth
from solvers.native import Ints1, Ints2
from vehicles.footprints import BODY_SIZE


class World:
    """`level` is how much is recorded; `stations` counts the network's, which may be one more."""

    def __init__(self, fleet: Fleet, level: str, stations: int) -> None:
        self._fleet, self._ground = fleet, ground_of(fleet)
        self._truths = truths = [Truth(fleet, self._ground, v) for v in fleet.specs]
        self._ranked = np.array([spec.index for spec in fleet.ranked], np.int64)
        self._is_solid = np.array([bool(truth.body) for truth in truths])
        self._plants, constraints = Plants(fleet, truths), judges.Constraints(fleet)
        self.constraints = [*constraints.names, *logs.CAUSES * fleet.on_road]
        breaches = reversed(range(len(constraints.names), len(self.constraints)))
        self._codes = np.array([*constraints.codes, *breaches, -1], np.int32)
        self._logged = columns.lay_out_tables(fleet, self._ground, truths, self.constraints)
        self._entries = {v.index: math.nan for v in fleet.specs if fleet.must_wait(v)}
        self.has_late_tables = bool(self._entries or fleet.demand)
        """Whether who came when is known only at the end."""
        self.columns = self._logged | columns.FIXED_COLUMNS
        self.logs = columns.make_logs(fleet, self._logged, level)
        self.scene = self._make_scene(stations)
        self._referee = Referee(
            scene=self.scene,
            disturbance=judges.make_disturbance(fleet, truths),
            contacts=judges.make_contacts(truths),
            assessment=judges.make_assessment(
                fleet, self._plants.each, self.logs, constraints, self._ground.reach()
            ),
            growth=judges.make_growth_marks(self._plants.each),
        )
        self.tell: Callable[[Happening], None] | None = None
        """Takes the happenings that no timetable foresaw, once the agents have been made."""

    def move(self, env: simpy.Environment, end: int) -> Process:
        """Advance all plants at every agent's sample time, before any agent acts."""
        periods = {spec.sample_time for spec in self._fleet.specs}
        periods |= {judges.tick_of(truth) for truth in self._truths} - {NEVER}
        timetable = self._timetable()
        due = sorted({*timetable, *self._corners(), end, NEVER}, reverse=True)
        referee, advance, now = self._referee, tick.unchecked, 0
        while True:
            if advance(referee, now, now == end):
                self._raise_failure(now)
            if now == due[-1] and (happenings := timetable.get(due.pop())):
                self._let_happen(happenings, now, now == end)
            if now == end:
                return
            delay = due[-1] - now
            for period in periods:
                if (wait := period - now % period) < delay:
                    delay = wait
            now += delay
            yield Turn(env, delay, FIRST)

    def let_in(self, index: int) -> None:
        """An agent that has waited enters, at an instant to which the world has moved."""
        now = self.scene.stays[index, 0] = self.scene.time
        self._entries[index] = now / SECOND
        self._let_happen([functools.partial(self._enter, index, now)], now, False)

    def close(self) -> None:
        """Release what other simulators hold for it."""
        self._plants.close()

    def fixed_tables(self) -> dict[str, Rows]:
        return columns.fixed_tables(self._fleet, self._truths)

    def agent_columns(self) -> dict[str, list[float]]:
        """When each entered, and its true sizes then. Without a body they are only parameters."""
        entries = [
            self._entries.get(v.index, v.enters_at / SECOND if v.enters_at < NEVER else math.nan)
            for v in self._fleet.specs
        ]
        return {"enters_at": entries} | {
            name: [
                t.sizes[0].values[i] if name in t.body else t.spec.parameter(name)
                for t in self._truths
            ]
            for i, name in enumerate(SIZES)
        }

    def take_rows(self) -> dict[str, Rows]:
        """The rows since the last call."""
        taken = {n: logs.take_rows(getattr(self.logs, n), c) for n, c in self._logged.items()}
        taken["events"]["constraint"] = self._codes[taken["events"]["constraint"]]
        return dict(taken)

    def judged_until(self) -> int:
        """No event is still to be found before this time."""
        return min(self.scene.time, self._ground.undecided_since())

    def figures(self, events: Mapping[int, int]) -> dict[str, Any]:
        """`events` counts those that were kept, by kind."""
        assessment, contacts = self._referee.assessment, self._referee.contacts
        gap = contacts.min_gap
        tracking = sum(assessment.terms.subjects[index].tracking_cost for index in self._ranked)
        return self._ground.figures(events, self.scene.time, self._entries) | {
            "collisions": events[logs.CONTACT] if self._is_solid.any() else None,
            "min_gap": gap if math.isfinite(gap) else None,
            "min_gap_time": round(contacts.min_gap_at, 9) if math.isfinite(gap) else None,
            "cost": tracking + assessment.coupling_cost,
            "tracking_cost": tracking,
            "violations": events[logs.VIOLATION],
            "worst_violation": assessment.worst,
            "diverged": events[logs.DIVERGED],
        }

    def warn_at_end(self) -> None:
        """About the figures, once the run has ended."""
        assessment = self._referee.assessment
        costs = [subject.tracking_cost for subject in assessment.terms.subjects]
        names = [*(f"agent {index + 1}" for index in range(len(costs))), "the couplings"]
        for name, cost in zip(names, [*costs, assessment.coupling_cost], strict=True):
            if not math.isfinite(cost):
                warn(f"the cost of {name} is undefined or overflows on the way", MotionWarning)
                break
        coarse = (index for index, plant in enumerate(self._plants.each) if plant.track.coarse)
        if (index := next(coarse, None)) is not None:
            warn(
                f"the plant of agent {index + 1} takes more steps in a sample than the referee "
                "can keep, so its cost and gaps are rough; shorten the sample time"
            )

    def _raise_failure(self, now: int) -> None:
        for index in range(self.scene.count):
            if failure := self._plants.failure(index, now):
                if type(failure) is ArithmeticError:
                    logs.log_event(self.logs, now, index, logs.NOBODY, logs.DIVERGED)
                raise failure

    def _corners(self) -> set[int]:
        """The times of all schedules' points, so that no step can pass over a short pulse."""
        given = [spec.schedules for spec in self._fleet.specs]
        given += [coupling.schedules for coupling in self._fleet.couplings]
        times = {id(s.times): s.times for schedules in given for s in schedules.values()}
        return {nanoseconds(time) for own in times.values() for time in own.tolist() if time > 0}

    def _timetable(self) -> dict[int, list[Callable[[], None]]]:
        """All that happens to the agents, after the time before it has been judged."""
        timetable: dict[int, list[Callable[[], None]]] = defaultdict(list)
        subjects = self._referee.assessment.terms.subjects
        for index in self._ranked.tolist():
            truth, told = self._truths[index], subjects[index].block.parameters
            spec, call = truth.spec, functools.partial
            for time, values in spec.changes:
                timetable[time].append(call(spec.change, told, values))
            for era in truth.eras[1:]:
                timetable[era.start].append(call(self._plants.begin_era, index, era))
            for size in truth.sizes:
                timetable[size.time].append(call(self._resize, index, size))
            entry = (
                [] if self._fleet.must_wait(spec) else [call(self._enter, index, spec.enters_at)]
            )
            timetable[spec.enters_at] += entry
            if spec.leaves_at < NEVER:
                timetable[spec.leaves_at].append(call(self._leave, index, spec.leaves_at))
        return timetable

    def _let_happen(self, happenings: list[Callable[[], None]], now: int, is_last: bool) -> None:
        scene, before = self.scene, self.scene.present.copy()
        for happen in happenings:
            happen()
        if (scene.present != before).any():
            self._regroup(self._ranked[scene.present[self._ranked] == 1])
        if tick.unchecked(self._referee, now, is_last):
            self._raise_failure(now)

    def _resize(self, index: int, size: Size) -> None:
        track = self._plants.each[index].track
        track.size[:], track.growth[:] = size.values, size.growth

    def _enter(self, index: int, now: int) -> None:
        self.scene.present[index] = 1
        self._plants.enter(index, now)
        if now:
            logs.log_event(self.logs, now, index, logs.NOBODY, logs.ENTERED)

    def _leave(self, index: int, now: int) -> None:
        if not self.scene.present[index]:  # it was never let in
            return
        self.scene.present[index] = 0
        self._plants.leave(index)
        logs.log_event(self.logs, now, index, logs.NOBODY, logs.LEFT)

    def _regroup(self, present: Ints1) -> None:
        scene = self.scene
        contacts = self._referee.contacts
        solid = present[self._is_solid[present]]
        scene.active_count, scene.active[: len(present)] = len(present), np.sort(present)
        contacts.count, contacts.order[: len(solid)] = len(solid), solid
        judges.choose_terms(self._referee.assessment, self._fleet, present)
        self._ground.admit(present)

    def _make_scene(self, stations: int) -> Scene:
        fleet, plants, count = self._fleet, self._plants.each, len(self._truths)
        table = [[column.name for column in self._logged["states"]]] * count
        states = [list(truth.model.states) for truth in self._truths]
        return Scene(
            count=count,
            seed=fleet.scenario.seed,
            plants=plants,
            systems=self._plants.systems,
            present=np.zeros(count, np.int64),
            stays=np.array([(v.enters_at, v.leaves_at) for v in fleet.specs], np.int64),
            grids=np.array([judges.tick_of(truth) for truth in self._truths], np.int64),
            active=np.zeros(count, np.int64),
            axes=_indices([list(self._ground.axes)] * count, states),
            footprints=np.zeros((count, BODY_SIZE)),
            positions=np.zeros((stations, 3)),
            traffic=self._ground.build(plants, self.logs),
            logs=self.logs,
            state_columns=_indices(states, table),
            input_columns=_indices([list(truth.model.inputs) for truth in self._truths], table),
            pose_columns=len(self._ground.pose_columns),
            open_rows=np.full(count, -1, np.int64),
        )


def _indices(names: list[list[str]], within: list[list[str]]) -> Ints2:
    """Row by row, where each name stands in its list, or -1."""
    found = np.full((len(names), max(map(len, names))), -1, np.int64)
    for row, wanted, known in zip(found, names, within, strict=True):
        row[: len(wanted)] = [known.index(name) if name in known else -1 for name in wanted]
    return found
