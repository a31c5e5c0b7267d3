"""The compiled model behind a scenario's `model` key."""

from collections.abc import Collection, Iterable

from sim.errors import ScenarioError, suggestion
from sim.plugins import load_class, user_error
from solvers import Model, ModelError
from solvers.kernels import CompiledModel, compile_model
from vehicles.catalogue import MODELS, bundled_model, instantiate
from vehicles.features import Features


def find_model(name: str, features: Features, steps: int) -> CompiledModel:
    """A bundled model, or the class that "file.py:Name" names."""
    if name in MODELS:
        return bundled_model(name, features, steps)
    path, _, label = name.rpartition(":")
    if not path:
        raise ScenarioError(f"no bundled model is named {name!r}; {suggestion(name, MODELS)}")
    kind = load_class(name)
    if not issubclass(kind, Model):
        raise ScenarioError(f"{path}: {label} must be a subclass of solvers.Model")
    try:
        model = instantiate(kind, features)
    except Exception as error:
        raise user_error(error, path) from error
    try:
        return compile_model(model, steps)
    except ModelError as error:
        raise ScenarioError(f"{path}: the model {label}: {error}") from error


def check_names(given: Iterable[str], known: Collection[str], key: str, kind: str) -> None:
    for name in given:
        if name not in known:
            raise ScenarioError(
                f"{key}: the model has no {kind} {name!r}; {suggestion(name, list(known))}"
            )
