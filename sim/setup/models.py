"""The compiled models behind a scenario's `model` and `plant` keys."""

import contextlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

from sim.errors import ScenarioError, suggestion, warn
from sim.inputs.plugins import load_class, place_of, user_error
from solvers import Model, ModelError
from solvers.kernels import CompiledModel, compile_formulation
from solvers.model import defines
from solvers.variant import PLAIN, Variant
from vehicles.catalogue import DISCRETE, MODELS, PLANTS, ROAD_VEHICLES, bundled_model, instantiate
from vehicles.features import Features

if TYPE_CHECKING:
    from solvers.codegen.formulation import Formulation
    from solvers.codegen.review import Curvature, Singularities

_POSITIVE = frozenset(
    {"length", "width", "ellipse_length", "ellipse_width", "max_steering", "front_axle"}
    | {"rear_axle", "mass", "yaw_inertia", "front_stiffness", "rear_stiffness", "friction"}
    | {"separation", "radius", "max_acceleration", "max_power", "feeder_limit", "efficiency"}
    | {"acceleration_weight", "steering_weight", "power_weight"}
    | {"actuator_lag", "stopping_time", "command_weight"}
    | {"inertia", "droop", "turbine_lag", "max_flow"}
)


class FoundModel(NamedTuple):
    compiled: CompiledModel
    on_road: bool
    singularities: "Singularities | None" = None  # of a user's own model
    kind: type[Model] | None = None  # likewise
    curvature: "Curvature | None" = None  # likewise


def find_model(
    name: str, features: Features, steps: int, as_plant: bool = False, variant: Variant = PLAIN
) -> FoundModel:
    """A bundled model, or the class that "file.py:Name" names."""
    kind, bundled = ("plant", PLANTS) if as_plant else ("model", MODELS)
    if name in bundled:
        return FoundModel(
            bundled_model(name, features, steps, as_plant, variant), name in ROAD_VEHICLES
        )
    if name in PLANTS:
        model = {"platoon-plant": "platoon-car", "area-plant": "area-1"}.get(name, "bicycle")
        raise ScenarioError(f'{name} is only a plant: write model = "{model}" and plant = "{name}"')
    if ":" not in name:
        raise ScenarioError(f"no bundled {kind} is named {name!r}; {suggestion(name, bundled)}")
    from solvers.codegen import review

    own, formulation = read_model(name, features, as_plant, variant)
    with _blamed(name, kind):
        compiled = compile_formulation(formulation, steps)
    path, _, label = name.rpartition(":")
    warn_of_uncalled_methods(own, f"{path}: the {kind} {label}")
    singularities, curvature = review.Singularities(formulation), review.Curvature(formulation)
    return FoundModel(compiled, bool(own.along_road), singularities, own, curvature)


def is_discrete(name: str) -> bool:
    """Of a model, before it is read. One with both kinds of equation is refused then."""
    kind = load_class(name) if ":" in name else object
    if not issubclass(kind, Model):
        return name in DISCRETE
    return defines(kind, "next_state") and not defines(kind, "dynamics")


def read_model(
    name: str, features: Features, as_plant: bool, variant: Variant = PLAIN
) -> tuple[type[Model], "Formulation"]:
    """The user's class and its equations. Nothing is compiled."""
    from solvers.codegen import formulate

    own = _users_class(name, features)
    with _blamed(name, "plant" if as_plant else "model"):
        return own, formulate(_instance(own, features, as_plant, name.rpartition(":")[0]), variant)


@contextlib.contextmanager
def _blamed(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        path, _, label = name.rpartition(":")
        place = place_of(error.__cause__ or error, path)
        problem = " ".join(str(error).split())
        raise ScenarioError(f"{place}: the {kind} {label}: {problem}") from error


def warn_of_uncalled_methods(kind: type, key: str) -> None:
    from solvers.codegen.review import uncalled_methods

    for name in uncalled_methods(kind):
        warn(f"{key}: nothing calls the method `{name}`, so it has no effect")


def _users_class(name: str, features: Features) -> type[Model]:
    from vehicles.road_vehicle import RoadVehicle

    path, _, label = name.rpartition(":")
    kind = load_class(name)
    if not issubclass(kind, Model):
        raise ScenarioError(f"{path}: {label} must be a subclass of solvers.Model")
    if kind.along_road and not issubclass(kind, RoadVehicle) and features != Features():
        raise ScenarioError(
            f"{path}: {label} would ignore the road's bends and edges, and [limits]; make it a "
            "subclass of vehicles.RoadVehicle"
        )
    return kind


def _instance(kind: type[Model], features: Features, as_plant: bool, path: str) -> Model:
    try:
        return instantiate(kind, features, as_plant)
    except ModelError:
        raise
    except Exception as error:
        raise user_error(error, path) from error


def check_names(
    given: Iterable[str], known: Collection[str], key: str, kind: str, owner: str = "model"
) -> None:
    for name in given:
        if name not in known:
            raise ScenarioError(
                f"{key}: the {owner} has no {kind} {name!r}; {suggestion(name, list(known))}"
            )


def check_values(model_name: str, parameters: Mapping[str, float], key: str) -> None:
    """Refuse values for which a bundled model's equations mean nothing."""
    for name, value in parameters.items() if model_name in PLANTS else ():
        if name in _POSITIVE and value <= 0:
            raise ScenarioError(f"{key}: the parameter {name} must be above 0, not {value:g}")
        if name.endswith(("_weight", "_lag", "urgency")) and value < 0:
            raise ScenarioError(f"{key}: the parameter {name} must be at least 0, not {value:g}")
