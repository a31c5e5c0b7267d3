"""The bundled models by name, compiled without importing sympy when the cache has them."""

import functools
import importlib
from pathlib import Path

from solvers import Model
from solvers.kernels import CompiledModel, compile_known_model
from solvers.native import cache
from vehicles.features import Features

MODELS = {
    "point-mass": "point_mass.PointMass",
    "drone": "drone.Drone",
    "charging": "charging.Charging",
}


def instantiate(kind: type[Model], features: Features) -> Model:
    from vehicles.road_vehicle import RoadVehicle

    return kind(features) if issubclass(kind, RoadVehicle) else kind()


def bundled_model(name: str, features: Features, steps: int) -> CompiledModel:
    def build() -> Model:
        module, kind = MODELS[name].split(".")
        return instantiate(getattr(importlib.import_module(f"vehicles.{module}"), kind), features)

    return compile_known_model(f"{name} {features} {_sources()}", build, steps)


@functools.cache
def _sources() -> str:
    modules = ("features", "road_vehicle", *(place.split(".")[0] for place in MODELS.values()))
    return cache.digest([Path(__file__).with_name(f"{m}.py").read_bytes() for m in modules])
