"""Figures of runs and sweeps. Each function returns a matplotlib figure."""

from typing import TYPE_CHECKING

from sim.lazy import lazy_names

if TYPE_CHECKING:
    from studies.figures.effort import (
        constraint_value,
        enforced_constraints,
        losses,
        message_age,
        residual,
        solve_time,
    )
    from studies.figures.grids import curves, heat_maps
    from studies.figures.motion import gap, lateral_position, paths, speed, variable
else:
    _MODULES = {
        "effort": "constraint_value enforced_constraints losses message_age residual solve_time",
        "grids": "curves heat_maps",
        "motion": "gap lateral_position paths speed variable",
    }
    __getattr__ = lazy_names(
        __name__,
        {name: f"{__name__}.{file}" for file, names in _MODULES.items() for name in names.split()},
    )

__all__ = [
    "constraint_value",
    "curves",
    "enforced_constraints",
    "gap",
    "heat_maps",
    "lateral_position",
    "losses",
    "message_age",
    "paths",
    "residual",
    "solve_time",
    "speed",
    "variable",
]
