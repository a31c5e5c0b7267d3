"""The limits of a scenario, well above real use, and the field types that hold them."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from sim.scenario.fields import Metres, Number, Seconds, Speed

MAX_AGENTS = 100_000
MAX_STEPS = 1_000
MAX_DURATION = 1e6  # seconds
MIN_SAMPLE_TIME = 1e-5
MAX_SOLVES = 10**10  # agents × samples
MAX_NODES = 10**7  # agents × horizon steps

Position = Annotated[Metres, Field(ge=-1e8, le=1e8)]
Size = Annotated[Metres, Field(gt=0, le=1e4)]
Velocity = Annotated[Speed, Field(ge=-1e4, le=1e4)]
Instant = Annotated[Seconds, Field(ge=0, le=MAX_DURATION)]
Period = Annotated[Seconds, Field(ge=MIN_SAMPLE_TIME, le=MAX_DURATION)]
Weight = Annotated[Number, Field(ge=0, le=1e12)]
Deviations = dict[str, Weight]


def _as_range(given: Any) -> Any:
    return given if isinstance(given, tuple | list) else (given, given)


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError(f"the first value must not exceed the second, as {list(bounds)} does")
    return bounds


ONE_OR_RANGE = BeforeValidator(_as_range)
ASCENDING = AfterValidator(_ascending)
