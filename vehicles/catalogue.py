"""The bundled models by name, compiled without importing sympy when the cache has them."""

import copy
import dataclasses
import functools
import importlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from solvers import Model, linear
from solvers.interactions import CompiledCoupling
from solvers.kernels import CompiledModel, compile_coupling, compile_known_model
from solvers.model import Expression, Symbols
from solvers.native import cache
from solvers.variant import PLAIN, Variant
from vehicles.features import Features

MODELS = {
    "point-mass": "point_mass.PointMass",
    "bicycle": "bicycle.Bicycle",
    "platoon-car": "platoon.PlatoonCar",
    "drone": "drone.Drone",
    "charging": "charging.Charging",
    "oscillator": "problems.oscillators.Oscillator",
    "tank": "problems.tanks.Tank",
    "pumped-tank": "problems.tanks.PumpedTank",
    "robot": "problems.robots.Robot",
    "unicycle": "problems.robots.Unicycle",
    "flyer": "problems.formation.Flyer",
    "crossing-car": "problems.intersection.CrossingCar",
    "tank-pair": "problems.four_tanks.TankPair",
    "pendulum": "problems.pendulums.Pendulum",
    "reactor": "problems.reactor.Reactor",
    **{f"area-{n}": f"problems.power_network.Area{n}" for n in range(1, 5)},
}
PLANTS = MODELS | {
    "dynamic-bicycle": "dynamic_bicycle.DynamicBicycle",
    "platoon-plant": "platoon.PlatoonPlant",
    "area-plant": "problems.power_network.AreaPlant",
}
DISCRETE = frozenset(f"area-{n}" for n in range(1, 5))
USUAL_PLANTS = {"platoon-car": "platoon-plant"}
"""Of the models that are not their own plant by default."""
COUPLINGS = {
    "spring": "problems.oscillators.Spring",
    "pipe": "problems.tanks.Pipe",
    "offset": "problems.formation.Offset",
    "spacing": "platoon.Spacing",
    "follow": "problems.intersection.Follow",
    "give-way": "problems.intersection.GiveWay",
    "spill": "problems.four_tanks.Spill",
    "cart-spring": "problems.pendulums.CartSpring",
    "tie-line": "problems.power_network.TieLine",
}
ROAD_VEHICLES = frozenset(
    {"point-mass", "bicycle", "dynamic-bicycle", "platoon-car", "platoon-plant"}
)
CALIBRATIONS = {
    "dynamic-bicycle": {
        "understeer": 1.515e-3,  # m (l_r / C_f − l_f / C_r) / L
        "rear_slip": 6.06e-3,  # m l_f / (C_r L)
        "speed_lag": 0.2,
        "turning_lag": 0.25,
    }
}
"""What the guard and the shield know of a bundled plant: its defaults, in the model's terms."""


_EQUATIONS = ("dynamics", "next_state")


class DynamicsOnly(Model):
    """A model as a plant, which needs no cost."""

    def __init__(self, model: Model) -> None:
        # A plant may be a subclass of its model, and the other kind of equation is then inherited.
        stated = (n for base in type(model).__mro__[:-2] for n in _EQUATIONS if n in vars(base))
        own = [name for name in _EQUATIONS if name in vars(type(model))] or [
            next(stated, "dynamics")
        ]
        kept = ["states", "inputs", "parameters", "sample_time", *own]
        kept += [] if model.along_road else ["shared", "shared_traits"]
        vars(self).update({name: getattr(model, name) for name in kept})

    def running_cost(self, v: Symbols) -> Expression:
        return sum(getattr(v, name) ** 2 for name in self.inputs)


def instantiate(kind: type[Model], features: Features, as_plant: bool) -> Model:
    from vehicles.road_vehicle import RoadVehicle

    model = kind(features) if issubclass(kind, RoadVehicle) else kind()
    if as_plant:
        return DynamicsOnly(model)
    if issubclass(kind, RoadVehicle):
        # Runs are compared by the cost that was stated, without the guard's or a driver's aids.
        unaided = dataclasses.replace(features, guarded=False, in_lanes=False)
        judged = model if unaided == features else kind(unaided)
        vars(model).update(judged_cost=judged.running_cost, cost_of_rates=_of_rates(judged))
    if model.along_road:
        _hold_all_but_the_first(model)
    return model


def _of_rates(model: Model) -> Callable[[Symbols], Expression]:
    """Its running cost, with ṡ, ẏ and θ̇ left open for a plant that moves otherwise."""
    from solvers.codegen.symbols import reals

    measured = copy.copy(model)
    vars(measured)["road_rates"] = lambda _: reals("rate", 3)
    return measured.running_cost


def _hold_all_but_the_first(model: Model) -> None:
    """Past its plan a car goes on along the road, whatever else it shares."""
    from solvers.codegen.formulation import shared_names

    names = shared_names(model)
    held = dict.fromkeys(names[:1], "continued") | dict.fromkeys(names[1:], "held")
    if isinstance(model.past_the_plan, Mapping):
        vars(model)["past_the_plan"] = held | dict(model.past_the_plan)


def bundled_model(
    name: str, features: Features, steps: int, as_plant: bool = False, variant: Variant = PLAIN
) -> CompiledModel:
    def build() -> Model:
        return instantiate(_class_at(PLANTS[name]), features, as_plant)

    return compile_known_model(f"{name} {features} {as_plant} {_sources()}", build, steps, variant)


def bundled_coupling(name: str, variant: Variant = PLAIN) -> CompiledCoupling:
    return compile_coupling(lambda: _class_at(COUPLINGS[name])(), variant, f"{name} {_sources()}")


def _class_at(place: str) -> Any:
    module, _, label = place.rpartition(".")
    return getattr(importlib.import_module(f"vehicles.{module}"), label)


@functools.cache
def _sources() -> str:
    modules = {place.rpartition(".")[0] for place in (PLANTS | COUPLINGS).values()}
    modules |= {"catalogue", "features", "road_vehicle"}
    files = (Path(__file__).parent / f"{module.replace('.', '/')}.py" for module in sorted(modules))
    return cache.digest([file.read_bytes() for file in (*files, Path(linear.__file__))])
