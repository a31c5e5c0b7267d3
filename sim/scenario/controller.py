"""The tables `[controller]`, `[messages]`, `[limits]`, `[guard]` and `[shield]`."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from sim.scenario.bounds import (
    ASCENDING,
    MAX_STEPS,
    Deviations,
    Instant,
    Period,
    Size,
    Velocity,
    Weight,
)
from sim.scenario.fields import (
    Acceleration,
    AngularRate,
    ClassName,
    Count,
    Metres,
    Number,
    Options,
    Section,
    Share,
    Speed,
)
from sim.scenario.schemes import SCHEMES, Traits

if TYPE_CHECKING:
    SchemeName = str
else:
    SchemeName = Literal[tuple(SCHEMES)]

STEPPED = "<sim.start>"
"""In the place of a class, for an agent that the caller of `sim.start` controls."""


class Weights(Section):
    lateral: Weight = 0.55
    lateral_speed: Weight = 0.05
    speed: Annotated[Weight, Field(gt=0)] = 9.0
    yaw_rate: Annotated[Weight, Field(gt=0)] = 145.0


class Ellipse(Section):
    length: Size = 4.0
    width: Size = 2.0


class SensorNoise(Section):
    position: Annotated[Metres, Field(ge=0, le=100)] = 0.05
    speed: Annotated[Speed, Field(ge=0, le=100)] = 0.05


class ControllerSettings(Section):
    scheme: SchemeName = next(iter(SCHEMES))
    rounds: Annotated[Count, Field(ge=1, le=10_000)] = 10
    penalty: Annotated[Number, Field(ge=1e-12, le=1e12)] | None = None
    round_tolerance: Annotated[Number, Field(gt=0, le=1e12)] | None = None
    prediction: Literal["plan", "derivative", "constant-velocity"] = "plan"
    share_derivative: bool = True
    start: Literal["joint", "alone"] = "joint"
    constraints: Literal["barrier", "exact"] = "barrier"
    integrator: Literal["euler", "rk4", "implicit"] = "euler"
    rest_at_end: bool = False
    tightening: Literal["growing", "tube"] | None = None
    sample_time: Period = 0.02
    horizon: Annotated[Period, Field(le=1e5)] = 2.0
    steps: Annotated[Count, Field(ge=2, le=MAX_STEPS)] = 20
    weights: Weights = Field(default_factory=Weights)
    ellipse: Ellipse = Field(default_factory=Ellipse)
    slack_weight: Annotated[Weight, Field(gt=0)] = 7.0
    coupling_threshold: Weight = 5e-7
    zeta: Annotated[Number, Field(gt=0)] | None = None
    gmres_iterations: Annotated[Count, Field(ge=1, le=200)] = 3
    preconditioner: bool | None = None
    correctors: Annotated[Count, Field(ge=0, le=1000)] = 8
    tolerance: Annotated[Number, Field(ge=1e-6, le=1e6)] | None = None
    guard: bool = False
    shield: bool = False
    lane_changes: bool | None = None
    sensor_range: Annotated[Metres, Field(ge=0)] = 0.0
    sensor_noise: SensorNoise = Field(default_factory=SensorNoise)
    phases: Literal["auto", "together", "spread"] = "auto"
    computing_delay: Instant = 0.0
    clock_error: Instant = 0.0
    noise: Deviations = Field(default_factory=dict)
    station: tuple[Metres, Metres] | None = None
    turn_timeout: Period | None = None
    custom: ClassName | None = None
    options: Options = Field(default_factory=dict)

    @property
    def traits(self) -> Traits:
        return SCHEMES[self.scheme]

    @model_validator(mode="after")
    def _samples_within_its_horizon(self) -> Self:
        if self.sample_time > self.horizon and "horizon" in self.model_fields_set:
            raise ValueError(
                f"sample_time ({self.sample_time:g} s) is longer than the horizon "
                f"({self.horizon:g} s)"
            )
        return self


class MessageSettings(Section):
    interval: Period | None = None
    drift: Annotated[Metres, Field(gt=0)] | None = None
    heartbeat: Period = 1.0
    bits: Literal[64, 32, 16] = 64


class Limits(Section):
    speed: Annotated[tuple[Velocity, Velocity], ASCENDING] = (0.0, 50.0)
    acceleration: tuple[
        Annotated[Acceleration, Field(lt=0, ge=-1e4)], Annotated[Acceleration, Field(gt=0, le=1e4)]
    ] = (-8.0, 3.0)
    yaw_rate: Annotated[AngularRate, Field(gt=0, le=1e4)] = 0.5
    lateral_acceleration: Annotated[Acceleration, Field(gt=0, le=1e4)] | None = None


class GuardSettings(Section):
    clearance: Annotated[Metres, Field(ge=0, le=100)] = 0.3
    reaction_time: Annotated[Instant, Field(le=100)] = 0.3
    trusted_age: Annotated[Instant, Field(le=100)] = 0.6
    lateral_acceleration: Annotated[Acceleration, Field(ge=0, le=1e4)] = 2.0
    leader_weight: Share = 0.01
    silence: Period = 0.5
    blend: Period = 0.5


class ShieldSettings(Section):
    braking: Annotated[Acceleration, Field(gt=0, le=1e4)] | None = None
