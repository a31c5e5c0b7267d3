"""A world whose agents come and go as SUMO's traffic has it, which nobody knows beforehand."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sim.clock import NEVER, SECOND, nanoseconds
from sim.errors import warn
from sim.happenings import Happening, Kind
from sim.interop.sumo.demand import Demand
from sim.interop.sumo.exchange import SumoTraffic
from sim.interop.sumo.survey import Trip
from sim.results import logs
from sim.results.columns import Column, Rows, as_rows
from sim.setup.fixed_tables import fixed_tables
from sim.setup.fleet import Fleet
from sim.world import columns
from sim.world.world import World

_POSE = 3  # the first states of a road vehicle
_AWAY, _APART = 1e9, 1e6  # m
_COLUMNS = {
    "vehicles": [
        *(Column(name, "str") for name in ("name", "type")),
        Column("agent", np.int32),
        *(Column(name, np.float64, "m") for name in ("length", "width")),
        *(Column(name, np.float64, "s") for name in ("enters_at", "leaves_at", "ours_for")),
    ],
    "ramps": [Column("lane", "str"), *(Column(n, np.float64, "m") for n in ("s", "y", "width"))],
}


class OpenWorld(World):
    def __init__(self, fleet: Fleet, level: str, stations: int) -> None:
        super().__init__(fleet, level, stations)
        assert isinstance(fleet.demand, Demand)
        self._demand, self.columns = fleet.demand, self.columns | _COLUMNS
        self._end = nanoseconds(fleet.scenario.duration)
        for spec, plant in zip(fleet.specs, self._plants.each, strict=True):
            if not spec.is_controlled:
                plant.script, plant.slopes = np.zeros((2, plant.script.shape[1])), np.zeros(_POSE)
            self._put_away(spec.index)
        self._news: list[Happening] = []
        self._first_targets: dict[int, dict[str, float]] = {}
        self._leaving: dict[int, list[int]] = {}
        self._trips: dict[int, Trip] = {}  # of the agents that came, in that order
        self._collided: set[frozenset[str]] = set()  # by SUMO's judgement,
        self._touched: set[frozenset[str]] = set()  # and by our referee's
        self._sumo = SumoTraffic(fleet, fleet.demand, self)

    def admit(self, index: int, now: int, trip: Trip, start: dict[str, float]) -> None:
        truth, plant = self._truths[index], self._plants.each[index]
        spec, model = truth.spec, truth.model
        spec.settle(enters_at=now)
        spec.start.update(start)
        self._trips[index], foreseen = trip, self._demand.legs[index].trip
        if (trip.length, trip.width) != (foreseen.length, foreseen.width):
            size = {"length": trip.length, "width": trip.width}
            truth.eras[0].values.update(size)
            spec.change(spec.parameters, size)
            spec.change(self._referee.assessment.terms.subjects[index].block.parameters, size)
        vars(truth).pop("sizes", None)
        plant.state[:] = [start.get(name, 0.0) for name in model.states]
        plant.held[:] = [start.get(name, 0.0) for name in model.inputs]
        self.scene.stays[index, 0] = now
        self._resize(index, truth.sizes[0])
        self._enter(index, now)
        self._news.append(Happening(now, Kind.ENTER, index))

    def give_notice(self, index: int, leaves_at: int) -> None:
        self._fleet.specs[index].settle(leaves_at=leaves_at)
        self.scene.stays[index, 1] = leaves_at
        self._leaving.setdefault(leaves_at, []).append(index)
        self._news.append(Happening(self.scene.time, Kind.NOTICE, index))

    def retarget(self, index: int, now: int, targets: dict[str, float]) -> None:
        spec = self._fleet.specs[index]
        spec.late_changes.append((now, targets))
        spec.change(self._referee.assessment.terms.subjects[index].block.parameters, targets)
        if spec.enters_at == NEVER:
            self._first_targets[index] = self._first_targets.get(index, {}) | targets
        self._news.append(Happening(now, Kind.RETARGET, index, targets))

    def note_collision(self, now: int, agents: dict[str, int | None]) -> None:
        """One of ours counts also against a vehicle that is not in our world."""
        known = sorted(index for index in agents.values() if index is not None)
        counts = len(known) == 2 or any(self._fleet.specs[i].is_controlled for i in known)
        if counts and frozenset(agents) not in self._collided:
            self._collided.add(frozenset(agents))
            first, second, *_ = *known, logs.NOBODY
            logs.log_event(self.logs, now, first, second, logs.SUMO_COLLISION)

    def close(self) -> None:
        super().close()
        self._sumo.close()

    def fixed_tables(self) -> dict[str, Rows]:
        """Also `agents`, without the spares that were not needed."""
        agents = fixed_tables(self._fleet, self.agent_columns())["agents"]
        for index, trip in self._trips.items():
            agents["name"][index] = trip.name
        count = max(self._demand.foreseen, max(self._trips, default=0) + 1)
        came = [self._truths[index] for index in sorted(self._trips)]
        tables = columns.fixed_tables(self._fleet, came) | {"agents": agents}
        for table, rows in tables.items():
            tables[table] = {name: values[rows["agent"] <= count] for name, values in rows.items()}
        return tables | {
            "vehicles": as_rows(_COLUMNS["vehicles"], self._vehicles()),
            "ramps": as_rows(_COLUMNS["ramps"], list(self._sumo.layout.side_lanes())),
        }

    def agent_columns(self) -> dict[str, list[float]]:
        """And the targets with which each entered."""
        known = [self._first_targets.get(index, {}) for index in range(self.scene.count)]
        targets = {n: [t.get(n, math.nan) for t in known] for n in ("target_y", "target_speed")}
        return super().agent_columns() | targets

    def take_rows(self) -> dict[str, Rows]:
        """A contact that lasts through a change of driver is one contact."""
        rows = super().take_rows()
        events = rows["events"]
        is_new = np.ones(len(events["event"]), bool)
        for row in np.flatnonzero(events["event"] == logs.CONTACT):
            pair = frozenset(self._trips[events[who][row] - 1].name for who in ("agent", "other"))
            is_new[row] = pair not in self._touched
            self._touched.add(pair)
        if self.scene.time == self._end:
            self._warn_of_traffic()
        return rows | {"events": {name: values[is_new] for name, values in events.items()}}

    def figures(self, events: Mapping[int, int]) -> dict[str, Any]:
        return super().figures(events) | {"sumo_collisions": events[logs.SUMO_COLLISION]}

    def _put_away(self, index: int) -> None:
        """The network lists all pairs that are near each other, present or not."""
        self.scene.positions[index] = _AWAY + _APART * index, 0.0, 0.0

    def _vehicles(self) -> list[tuple[object, ...]]:
        legs: dict[str, list[int]] = {}
        for index, trip in self._trips.items():
            legs.setdefault(trip.name, []).append(index)
        rows: list[tuple[object, ...]] = []
        for name, agents in legs.items():
            trip, specs = self._trips[agents[0]], [self._fleet.specs[index] for index in agents]
            now, left = self.scene.time, specs[-1].leaves_at
            ours = sum(min(s.leaves_at, now) - s.enters_at for s in specs if s.is_controlled)
            times = specs[0].enters_at, left if left <= now else math.nan, ours
            size = trip.length, trip.width
            rows.append((name, trip.kind, agents[0] + 1, *size, *(t / SECOND for t in times)))
        return rows

    def _warn_of_traffic(self) -> None:
        for judge, pairs in (
            ("SUMO", self._collided - self._touched),
            ("our referee", self._touched - self._collided),
        ):
            if pairs:
                first = " and ".join(map(repr, min(map(sorted, pairs))))
                more = f", and of {len(pairs) - 1:,} more pairs" if len(pairs) > 1 else ""
                warn(f"sumo: only {judge} finds a collision of {first}{more}")
        if names := self._sumo.left_to_sumo:
            warn(
                f"sumo: {len(names):,} chosen vehicles stayed SUMO's, such as {min(names)!r}, as "
                "no agent of their size was left; raise sumo.spare_vehicles"
            )
        specs = [self._fleet.specs[index] for index in self._trips]
        has_chosen = any(map(self._demand.is_chosen, self._trips.values()))
        if not specs:
            warn("sumo.carriageway: no vehicle came onto it during the run")
        elif has_chosen and not any(spec.is_controlled for spec in specs):
            warn(
                "sumo.connected: no vehicle became ours, as none had room in one of our lanes "
                "for a horizon before leaving them; try a longer duration, or a sumo.carriageway "
                "that takes longer at its speed limit"
            )

    def _timetable(self) -> dict[int, list[Callable[[], None]]]:
        times = range(0, self._end + 1, self._sumo.step)
        return {time: [functools.partial(self._exchange, time)] for time in times}

    def _exchange(self, now: int) -> None:
        self._sumo.exchange(now, now == self._end)
        for index in self._leaving.pop(now, ()):
            if self.scene.present[index]:
                self._leave(index, now)
                if not self._fleet.specs[index].is_controlled:  # else a last message is to go
                    self._put_away(index)
                self._news.append(Happening(now, Kind.LEAVE, index))

    def _let_happen(self, happenings: list[Callable[[], None]], now: int, is_last: bool) -> None:
        super()._let_happen(happenings, now, is_last)
        news, self._news = self._news, []
        for happening in news:  # now that the world shows it
            if self.tell:
                self.tell(happening)
