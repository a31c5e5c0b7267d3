"""The table `[driver]`."""

from typing import Annotated

from pydantic import Field

from sim.scenario.fields import Acceleration, Metres, Seconds, Section


class DriverSettings(Section):
    time_gap: Annotated[Seconds, Field(ge=0, le=100)] = 1.0
    standstill_gap: Annotated[Metres, Field(ge=0, le=1000)] = 2.5
    braking: Annotated[Acceleration, Field(gt=0, le=1e4)] = 2.5
    lane_change_interval: Annotated[Seconds, Field(ge=0, le=1e6)] = 8.0
