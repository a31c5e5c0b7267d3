"""Vehicle models, roads, footprints and plants."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vehicles.point_mass import PointMass
    from vehicles.road_vehicle import RoadVehicle

__all__ = ["PointMass", "RoadVehicle"]

# The models import sympy, which a run from the cache never needs.
_HOMES = {"PointMass": "point_mass", "RoadVehicle": "road_vehicle"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'vehicles' has no attribute {name!r}")
    return getattr(importlib.import_module(f"vehicles.{_HOMES[name]}"), name)
