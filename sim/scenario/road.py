"""The table `[road]`."""

import math
import os
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from sim.scenario.bounds import Position, Size
from sim.scenario.fields import Column, Count, FilePath, Metres, Section, Sheet

MAX_ROAD_LENGTH = 500_000.0  # metres
MAX_POINTS = 1_000_000
_SMALLEST_RADIUS = 0.01
_MOST_LANES, _MOST_RANGES = 100, 200


class Arc(Section):
    length: Annotated[Metres, Field(gt=0, le=MAX_ROAD_LENGTH)]
    radius: Position | None = None

    @model_validator(mode="after")
    def _is_a_bend(self) -> Self:
        if self.radius is not None and abs(self.radius) < _SMALLEST_RADIUS:
            raise ValueError(
                f"the radius must be at least {_SMALLEST_RADIUS:g} m, negative for a bend to the "
                "right; leave it out for a straight"
            )
        return self


class CentreLineFile(Section):
    file: FilePath
    sheet: Sheet | None = None
    x_column: Column | None = None
    y_column: Column | None = None

    @model_validator(mode="after")
    def _names_both(self) -> Self:
        if (self.x_column is None) != (self.y_column is None):
            raise ValueError("give both x_column and y_column")
        return self


class LaneRange(Section):
    lane: Annotated[Count, Field(ge=1)]
    start: Position | None = None
    end: Position | None = None

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.bounds[1] <= self.bounds[0]:
            raise ValueError(f"end ({self.end:g} m) must lie after start ({self.start:g} m)")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        start, end = self.start, self.end
        return -math.inf if start is None else start, math.inf if end is None else end


def _name_as_table(given: Any) -> Any:
    return {"file": given} if isinstance(given, str | os.PathLike) else given


Points = Annotated[tuple[tuple[Position, Position], ...], Field(max_length=MAX_POINTS)]


class RoadSettings(Section):
    width: Size | None = None
    lanes: Annotated[Count, Field(ge=1, le=_MOST_LANES)] | None = None
    lane_width: Size = 3.5
    lane_ranges: Annotated[tuple[LaneRange, ...], Field(max_length=_MOST_RANGES)] = ()
    arcs: Annotated[tuple[Arc, ...], Field(max_length=MAX_POINTS)] = ()
    centre_line: Annotated[Points | CentreLineFile | None, BeforeValidator(_name_as_table)] = None
    smoothing: Annotated[Metres, Field(ge=0, le=1000)] | None = None
    closed: bool | None = None

    @property
    def full_width(self) -> float | None:
        """From edge to edge. Lanes have the last word."""
        return self.lanes * self.lane_width if self.lanes else self.width

    @property
    def half_width(self) -> float:
        """From the centre line to an edge, if there is one."""
        return (self.full_width or math.inf) / 2

    def middle_of(self, lane: int) -> float:
        """Lane 1 is the rightmost."""
        return (lane - ((self.lanes or 1) + 1) / 2) * self.lane_width

    def lanes_at(self, s: float) -> list[int]:
        """A lane with ranges exists from the start of each, and up to its end."""
        ranged = {entry.lane for entry in self.lane_ranges}
        here = {entry.lane for entry in self.lane_ranges if entry.bounds[0] <= s < entry.bounds[1]}
        return [lane for lane in range(1, (self.lanes or 0) + 1) if lane not in ranged - here]

    def sections(self) -> list[tuple[float, float, float]]:
        """Each place from which the road has other edges, with the right one and the left."""
        if not self.lane_ranges:
            return [(-math.inf, -self.half_width, self.half_width)]
        half, lanes = self.lane_width / 2, {s: self.lanes_at(s) for s in self._steps()}
        return [
            (s, self.middle_of(here[0]) - half, self.middle_of(here[-1]) + half)
            for s, here in lanes.items()
        ]

    def _steps(self) -> list[float]:
        places = {s for entry in self.lane_ranges for s in entry.bounds}
        return sorted(places - {math.inf} | {-math.inf})

    @model_validator(mode="after")
    def _is_one_carriageway(self) -> Self:
        for number, entry in enumerate(self.lane_ranges, 1):
            if entry.lane > (self.lanes or 0):
                has = f"road.lanes is {self.lanes}" if self.lanes else "road.lanes is not set"
                raise ValueError(f"lane_ranges.{number}.lane is {entry.lane}, but {has}")
        steps, before = self._steps() if self.lane_ranges else [], None
        for s, end in zip(steps, [*steps[1:], math.inf], strict=False):
            here = self.lanes_at(s)
            place = f"from {s:g} m" if s > -math.inf else ""
            place += f"{' ' if place else 'up '}to {end:g} m" if end < math.inf else " on"
            if not here:
                raise ValueError(f"lane_ranges leave no lane {place}")
            if len(here) <= here[-1] - here[0]:
                raise ValueError(
                    f"lane_ranges split the road in two {place}; junctions are not supported, "
                    "so only outer lanes may be missing"
                )
            if before and not set(before) & set(here):
                raise ValueError(f"lane_ranges leave no lane that runs on at {s:g} m")
            before = here
        return self

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        if self.arcs and self.centre_line is not None:
            raise ValueError("give arcs or a centre_line, not both")
        if self.closed and not self.arcs and self.centre_line is None:
            raise ValueError("closed needs arcs or a centre_line")
        if sum(arc.length for arc in self.arcs) > MAX_ROAD_LENGTH:
            raise ValueError(f"the arcs are longer than the limit of {MAX_ROAD_LENGTH / 1e3:g} km")
        return self
