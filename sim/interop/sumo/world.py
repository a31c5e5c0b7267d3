"""A world whose agents come and go as SUMO's traffic has it, which nobody knows beforehand."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sim.clock import NEVER, nanoseconds
from sim.happenings import Happening, Kind
from sim.interop.sumo.demand import Demand
from sim.interop.sumo.exchange import SumoTraffic
from sim.results import logs
from sim.results.columns import Rows
from sim.setup.fleet import Fleet
from sim.world import columns
from sim.world.world import World

_POSE = 3  # the first states of a road vehicle


class OpenWorld(World):
    def __init__(self, fleet: Fleet, level: str, stations: int) -> None:
        super().__init__(fleet, level, stations)
        assert isinstance(fleet.demand, Demand)
        self._end = nanoseconds(fleet.scenario.duration)
        for spec, plant in zip(fleet.specs, self._plants.each, strict=True):
            if not spec.is_controlled:
                plant.script, plant.slopes = np.zeros((2, plant.script.shape[1])), np.zeros(_POSE)
        self._news: list[Happening] = []
        self._first_targets: dict[int, dict[str, float]] = {}
        self._leaving: dict[int, list[int]] = {}
        self._sumo = SumoTraffic(fleet, fleet.demand, self)

    def admit(self, index: int, now: int, start: dict[str, float]) -> None:
        truth, plant = self._truths[index], self._plants.each[index]
        spec, model = truth.spec, truth.model
        spec.settle(enters_at=now)
        spec.start.update(start)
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
        if spec.enters_at in (now, NEVER):
            self._first_targets[index] = self._first_targets.get(index, {}) | targets
        self._news.append(Happening(now, Kind.RETARGET, index, targets))

    def note_collision(self, now: int, first: int, second: int) -> None:
        logs.log_event(self.logs, now, first, second, logs.SUMO_COLLISION)

    def close(self) -> None:
        super().close()
        self._sumo.close()

    def fixed_tables(self) -> dict[str, Rows]:
        came = [truth for truth in self._truths if truth.spec.enters_at < NEVER]
        return columns.fixed_tables(self._fleet, came)

    def agent_columns(self) -> dict[str, list[float]]:
        """And the targets with which each entered."""
        known = [self._first_targets.get(index, {}) for index in range(self.scene.count)]
        targets = {n: [t.get(n, math.nan) for t in known] for n in ("target_y", "target_speed")}
        return super().agent_columns() | targets

    def take_rows(self) -> dict[str, Rows]:
        rows = super().take_rows()
        events = rows["events"]
        pairs = np.column_stack([events["agent"], events["other"]])[events["event"] == logs.CONTACT]
        self._sumo.note_contacts(np.unique(pairs - 1, axis=0).tolist())
        if self.scene.time == self._end:
            self._sumo.warn_of_disagreement()
        return rows

    def figures(self, events: Mapping[int, int]) -> dict[str, Any]:
        return super().figures(events) | {"sumo_collisions": events[logs.SUMO_COLLISION]}

    def _timetable(self) -> dict[int, list[Callable[[], None]]]:
        times = range(0, self._end + 1, self._sumo.step)
        return {time: [functools.partial(self._exchange, time)] for time in times}

    def _exchange(self, now: int) -> None:
        self._sumo.exchange(now, now == self._end)
        for index in self._leaving.pop(now, ()):
            if self.scene.present[index]:
                self._leave(index, now)
                self._news.append(Happening(now, Kind.LEAVE, index))

    def _let_happen(self, happenings: list[Callable[[], None]], now: int, is_last: bool) -> None:
        super()._let_happen(happenings, now, is_last)
        news, self._news = self._news, []
        for happening in news:  # now that the world shows it
            if self.tell:
                self.tell(happening)
