"""The tables `[[agents]]` and `[traffic]`."""

import itertools
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sim.scenario.bounds import (
    ASCENDING,
    MAX_AGENTS,
    MAX_DURATION,
    ONE_OR_RANGE,
    Deviations,
    Instant,
    Period,
    Position,
    Size,
    Velocity,
)
from sim.scenario.fields import (
    Acceleration,
    Angle,
    ClassName,
    Count,
    Number,
    Options,
    PlantName,
    Seconds,
    Section,
)
from sim.scenario.parameters import Constant, Parameter, TargetSpeed, TargetY, elements
from sim.scenario.reads import checking
from sim.scenario.road import RoadSettings

_TRAFFIC_STREAM = 200
_BEHIND, _LASTING = 10.0, 150.0  # metres of its lane that a drawn car has behind it, and ahead
_CONTROLLED_ONLY = (
    *("model", "plant", "custom", "options", "plant_state", "plant_parameters"),
    *("plant_variables", "plant_starts"),
    *("target_y", "target_speed", "changes", "fails_at"),
)
Heading = Annotated[Angle, Field(ge=-3.1416, le=3.1416)]


class Waypoint(Section):
    time: Annotated[Instant, Field(gt=0)]
    s: Position
    y: Position
    heading: Heading | None = None


class Change(Section):
    time: Instant
    target_y: Position | None = None
    target_speed: Velocity | None = None
    parameters: dict[str, Constant] = Field(default_factory=dict)
    plant_parameters: dict[str, Number] = Field(default_factory=dict)

    def values(self) -> dict[str, float]:
        with checking():  # the fleet knows which of them act
            targets = {"target_y": self.target_y, "target_speed": self.target_speed}
            given = {name: value for name, value in targets.items() if value is not None}
            return given | elements(self.parameters)


class AgentSettings(Section):
    name: Annotated[str, Field(max_length=200, pattern=r"^[^\x00]*$")] | None = None
    model: ClassName | None = None
    plant: PlantName | None = None
    plant_variables: dict[str, str] = Field(default_factory=dict)
    plant_starts: dict[str, str] = Field(default_factory=dict)
    custom: ClassName | None = None
    options: Options = Field(default_factory=dict)
    s: Position | None = None
    y: Position | None = None
    lane: Annotated[Count, Field(ge=1)] | None = None
    heading: Heading | None = None
    speed: Velocity | None = None
    target_y: TargetY | None = None
    target_speed: TargetSpeed | None = None
    length: Size | None = None
    width: Size | None = None
    state: dict[str, Number] = Field(default_factory=dict)
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    plant_state: dict[str, Number] = Field(default_factory=dict)
    plant_parameters: dict[str, Number] = Field(default_factory=dict)
    changes: tuple[Change, ...] = ()
    behaviour: Literal["cooperative", "scripted", "parked"] = "cooperative"
    path: tuple[Waypoint, ...] = ()
    radio: bool = True
    enters_at: Instant = 0.0
    leaves_at: Instant | None = None
    fails_at: Instant | None = None
    failure_braking: Annotated[Acceleration, Field(ge=0, le=1e4)] = 0.0
    sample_time: Period | None = None
    phase: Instant | None = None
    clock_offset: Annotated[Seconds, Field(ge=-MAX_DURATION, le=MAX_DURATION)] | None = None
    computing_delay: Instant | None = None
    noise: Deviations | None = None

    @model_validator(mode="after")
    def _fits_its_behaviour(self) -> Self:
        if self.lane and self.y is not None:
            raise ValueError("give lane or y, not both")
        if self.path and self.behaviour != "scripted":
            raise ValueError('a path needs behaviour = "scripted"')
        if any(b.time <= a.time for a, b in itertools.pairwise(self.path)):
            raise ValueError("the times of a path must increase")
        if self.behaviour == "parked" and self.speed:
            raise ValueError("a parked vehicle has no speed")
        if self.behaviour != "cooperative":
            for key in _CONTROLLED_ONLY:
                if getattr(self, key) not in (None, (), {}):
                    raise ValueError(f"a {self.behaviour} vehicle has no controller, so no {key}")
        if self.failure_braking and self.fails_at is None:
            raise ValueError("failure_braking needs fails_at")
        return self


Cars = Annotated[Count, Field(ge=1, le=MAX_AGENTS)]


class TrafficSettings(Section):
    cars: Annotated[tuple[Cars, Cars], ONE_OR_RANGE, ASCENDING]
    spacing: Annotated[tuple[Size, Size], ONE_OR_RANGE, ASCENDING] = (20.0, 45.0)
    speed: Annotated[tuple[Velocity, Velocity], ONE_OR_RANGE, ASCENDING] = (18.0, 32.0)
    lateral: Annotated[tuple[Position, Position], ONE_OR_RANGE, ASCENDING] = (-0.3, 0.3)
    start_speed: Velocity | None = None
    lane_spacing: Size = 50.0
    faster_behind: bool = True
    start: Position = 0.0
    seed: Annotated[Count, Field(ge=0)] | None = None

    def generate(self, seed: int, road: RoadSettings | None = None) -> list[AgentSettings]:
        """The pack from back to front, each value drawn evenly from its range."""
        random = np.random.default_rng([seed if self.seed is None else self.seed, _TRAFFIC_STREAM])
        count = int(random.integers(*self.cars, endpoint=True))
        gaps = random.uniform(*self.spacing, count - 1).tolist() if count > 1 else []
        places = self.start + np.cumsum([0.0, *gaps])
        speeds = random.uniform(*self.speed, count)
        if np.ptp(speeds) and self.faster_behind:
            speeds = np.sort(speeds)[::-1]
        across: list[dict[str, Any]] = (
            [{"lane": lane} for lane in self._deal(places, road, random)]
            if road and road.lanes
            else [{"y": y} for y in random.uniform(*self.lateral, count).tolist()]
        )
        first, cars = self.start_speed, zip(places.tolist(), speeds.tolist(), across, strict=True)
        if first is None:
            return [AgentSettings(s=s, speed=speed, **place) for s, speed, place in cars]
        return [AgentSettings(s=s, speed=first, target_speed=v, **place) for s, v, place in cars]

    def _deal(
        self, places: np.ndarray, road: RoadSettings, random: np.random.Generator
    ) -> list[int]:
        """A lane for each car, among those with room. If none has any, `places` are moved on."""
        last, dealt = np.full(road.lanes or 0, -np.inf), []
        for car in range(len(places)):
            free_from = last + (self.lane_spacing if car else 0.0)
            while not (free := _lasting(road, places[car], free_from <= places[car])).size:
                later = free_from[free_from > places[car]]
                place = later.min() if later.size else places[car] + _LASTING / 10
                places[car:] = places[car:] - places[car] + place
            lane = int(random.choice(free))
            last[lane] = places[car]
            dealt.append(lane + 1)
        return dealt


def _lasting(road: RoadSettings, s: float, is_free: np.ndarray) -> np.ndarray:
    """The indices of the free lanes that neither begin nor end close to a place."""
    lanes = set((np.flatnonzero(is_free) + 1).tolist())
    steps = (step for entry in road.lane_ranges for step in entry.bounds)
    for place in (s - _BEHIND, *(step for step in steps if -_BEHIND < step - s < _LASTING)):
        lanes &= set(road.lanes_at(place))
    return np.array(sorted(lanes), np.int64) - 1
