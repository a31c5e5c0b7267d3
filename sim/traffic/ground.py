"""The world's seam to the road: what its agents move on, which is open space or a carriageway."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sim.clock import NEVER, SECOND
from sim.results import logs
from sim.setup.fleet import Fleet
from sim.setup.schedules import Schedule
from sim.setup.specification import AgentSpec
from sim.traffic.judging import Traffic, lay_out, show, watch
from sim.traffic.layout import make_layout
from sim.traffic.measures import FIGURES, figures_of, make_measures
from solvers.native import Ints1
from vehicles.plant import Plant

__all__ = ["Ground", "Traffic", "ground_of", "lay_out", "show", "watch"]

_KEPT_OUT = ("length", "width", "clearance", "ellipse_length")
_ABREAST_OF_EACH, _ABREAST_IN_ALL = 16, 65_536  # cars for which there is room, at least


class Ground:
    """Open space, where an agent with a state x and a radius is a ball."""

    axes: tuple[str, ...] = ("x", "y", "", "z")
    """The states that give a body's two coordinates, its direction and its height."""
    shared_unit = ""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self.pose_columns: dict[str, str] = {}
        """Further columns of the states, for a body's coordinates and direction in the plane."""

    def body(self, states: Sequence[str], parameters: Mapping[str, float]) -> dict[str, float]:
        """The names of an agent's sizes, each with its default. Empty if it has no body."""
        return {"radius": math.nan} if "x" in states and "radius" in parameters else {}

    def build(self, plants: Sequence[Plant], tables: logs.Logs) -> Traffic:
        fleet, count = self._fleet, len(plants)
        abreast = count, min(count, max(_ABREAST_IN_ALL // count, _ABREAST_OF_EACH))
        layout = make_layout(fleet.scenario.road, fleet.road)
        self._traffic = Traffic(
            road=fleet.road,
            half_road=fleet.scenario.road.half_width,
            layout=layout,
            measures=make_measures(fleet, layout, tables),
            plants=list(plants),
            controlled=np.array([spec.is_controlled for spec in fleet.specs], np.int64),
            logs=tables,
            order=np.zeros(count, np.int64),
            place=np.zeros(count, np.int64),
            motion=np.zeros((count, 5)),
            shown_at=np.zeros(count, np.int64),
            along=np.zeros(count),
            before=np.zeros(count),
            leads=np.full(abreast, logs.NOBODY, np.int64),
            level_at=np.full(abreast, NEVER, np.int64),
            left_road=np.zeros(count, np.int64),
            rates=np.zeros(max(plant.state.size for plant in plants)),
        )
        return self._traffic

    def reach(self) -> float:
        """How far apart in the first shared value two agents can ever cost each other anything."""
        fleet, growth = self._fleet, 1.0
        for spec in fleet.specs if math.isfinite(fleet.reach) else ():
            later = [item for _, values in spec.changes for item in values.items()]
            later += [(name, given.values.max()) for name, given in spec.schedules.items()]
            for name, value in (item for item in later if item[0] in _KEPT_OUT):
                first = spec.parameters[list(spec.model.parameters).index(name)]
                growth = max(growth, value / first if first > 0 else 1.0 + value)
        return math.inf if fleet.road.lap else fleet.reach * growth

    def admit(self, present: Ints1) -> None:
        """From now on, these are the agents in the world."""

    def undecided_since(self) -> int:
        """The earliest time to which an event may yet be dated."""
        traffic = self._traffic
        return int(traffic.level_at[traffic.order[: traffic.count]].min(initial=NEVER))

    def figures(
        self, events: Mapping[int, int], now: int, entries: Mapping[int, float]
    ) -> dict[str, Any]:
        """The part of the summary that is about cars. `events` counts them by kind.

        `entries` has the second at which each that had to wait entered, or NaN if it never did.
        """
        names = "overtakes", "peak_lateral", "off_road", "progress", "peak_lateral_acceleration"
        return dict.fromkeys((*names, "unproven", "stalled", *FIGURES))


class RoadGround(Ground):
    axes = ("s", "y", "heading", "")
    shared_unit = "m"

    def __init__(self, fleet: Fleet) -> None:
        super().__init__(fleet)
        if fleet.road.curved:
            self.pose_columns = {"plane_x": "m", "plane_y": "m", "direction": "rad"}

    def body(self, states: Sequence[str], parameters: Mapping[str, float]) -> dict[str, float]:
        return {"length": 4.0, "width": 2.0}

    def admit(self, present: Ints1) -> None:
        traffic = self._traffic
        places = [traffic.plants[index].state[0] for index in present.tolist()]
        before, stays = (
            traffic.order[: traffic.count].copy(),
            np.zeros(len(traffic.order) + 1, bool),
        )
        traffic.count, stays[present] = len(present), True
        traffic.order[: len(present)] = present[np.argsort(places, kind="stable")]
        leads = traffic.leads[before]
        rows, slots = np.nonzero((leads != logs.NOBODY) & ~(stays[leads] & stays[before, None]))
        gone = before[rows], slots
        traffic.leads[gone], traffic.level_at[gone] = logs.NOBODY, NEVER

    def figures(
        self, events: Mapping[int, int], now: int, entries: Mapping[int, float]
    ) -> dict[str, Any]:
        return {
            "overtakes": events[logs.OVERTAKE],
            "peak_lateral": self._traffic.peak_lateral,
            "off_road": events[logs.OFF_ROAD],
            "progress": self._progress(now, entries),
            "peak_lateral_acceleration": self._traffic.peak_lateral_acceleration,
            "unproven": events[logs.UNPROVEN] if self._fleet.scenario.controller.shield else None,
            "stalled": events[logs.STALLED],
            **figures_of(self._traffic.measures),
        }

    def _progress(self, now: int, entries: Mapping[int, float]) -> float | None:
        driven = asked = 0.0
        for spec in self._fleet.ranked:
            start = entries.get(spec.index, spec.enters_at / SECOND)
            end = min(now, spec.leaves_at) / SECOND
            if spec.is_controlled and "target_speed" in spec.model.parameters and start < end:
                wanted = _distance_asked(spec, start, end)
                distance = self._traffic.plants[spec.index].state[0] - spec.start["s"]
                driven += distance if wanted >= 0 else -distance
                asked += abs(wanted)
        return float(driven / asked) if asked else None


def ground_of(fleet: Fleet) -> Ground:
    return RoadGround(fleet) if fleet.on_road else Ground(fleet)


def _distance_asked(spec: AgentSpec, start: float, end: float) -> float:
    if schedule := spec.schedules.get("target_speed"):
        return _integral(schedule, start, end)
    speed = spec.parameters[list(spec.model.parameters).index("target_speed")]
    distance = speed * (end - start)
    for time, values in spec.changes:
        step = values.get("target_speed", speed) - speed
        distance += step * (end - min(max(time / SECOND, start), end))
        speed += step
    return float(distance)


def _integral(schedule: Schedule, start: float, end: float) -> float:
    times = np.concatenate([[start], schedule.times.clip(start, end), [end]])
    values = np.interp(times, schedule.times, schedule.values)
    return float(np.diff(times) @ (values[1:] + values[:-1]) / 2)
