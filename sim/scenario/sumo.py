"""The table `[sumo]`."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from sim.errors import brief
from sim.inputs.units import SHARE
from sim.scenario.bounds import MAX_AGENTS
from sim.scenario.fields import Count, FilePath, Seconds, Section

_GROUPS = {"all": 1.0, "none": 0.0}


def _ids(given: Any) -> Any:
    """SUMO's ids are text, also where they look like numbers."""
    names = given.split() if isinstance(given, str) else given
    if not isinstance(names, list | tuple):
        return names
    return tuple(str(name) if type(name) is int else name for name in names)


def _share_or_ids(given: Any) -> Any:
    if isinstance(given, str) and given.strip().endswith("%"):
        given = SHARE.parse(given)
    given = _GROUPS.get(given, given) if isinstance(given, str) else given
    if isinstance(given, str | list | tuple):
        return _ids(given)
    if type(given) not in (int, float) or not 0 <= given <= 1:
        raise ValueError(f"expected a share from 0 to 1, or a list of ids, not {brief(given)}")
    return float(given)


class SumoSettings(Section):
    config: FilePath
    connected: Annotated[float | tuple[str, ...], BeforeValidator(_share_or_ids)] = 1 / 3
    carriageway: Annotated[tuple[str, ...], BeforeValidator(_ids)] = ()
    step: Annotated[Seconds, Field(ge=0.001, le=1)] = 0.1
    spare_vehicles: Annotated[Count, Field(ge=0, le=MAX_AGENTS)] = 0

    @field_validator("step")
    @classmethod
    def _is_whole(cls, step: float) -> float:
        if abs(1000 * step - round(1000 * step)) > 1e-9:
            raise ValueError(f"SUMO counts whole milliseconds, which {step:g} s is not")
        return step
