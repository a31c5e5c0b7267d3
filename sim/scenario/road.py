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
_MOST_LANES = 100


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


def _name_as_table(given: Any) -> Any:
    return {"file": given} if isinstance(given, str | os.PathLike) else given


Points = Annotated[tuple[tuple[Position, Position], ...], Field(max_length=MAX_POINTS)]


class RoadSettings(Section):
    width: Size | None = None
    lanes: Annotated[Count, Field(ge=1, le=_MOST_LANES)] | None = None
    lane_width: Size = 3.5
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

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        if self.arcs and self.centre_line is not None:
            raise ValueError("give arcs or a centre_line, not both")
        if self.closed and not self.arcs and self.centre_line is None:
            raise ValueError("closed needs arcs or a centre_line")
        if sum(arc.length for arc in self.arcs) > MAX_ROAD_LENGTH:
            raise ValueError(f"the arcs are longer than the limit of {MAX_ROAD_LENGTH / 1e3:g} km")
        return self
