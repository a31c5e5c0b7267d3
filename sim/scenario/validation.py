"""Checking plain settings against a section, with one line for what is wrong."""

import contextlib
import difflib
import typing
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from sim.errors import ScenarioError, brief, suggestion

Model = TypeVar("Model", bound=BaseModel)

_EXPECTED = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text",
    "tuple_type": "a list",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
    "model_attributes_type": "a table",
}
_CONTAINERS: dict[type, str] = {dict: "a table", tuple: "a list", list: "a list"}
_BOUNDS = {
    "greater_than": "above",
    "greater_than_equal": "at least",
    "less_than": "below",
    "less_than_equal": "at most",
}


@contextlib.contextmanager
def blaming(origin: str) -> Iterator[None]:
    """Put `origin`, such as a file's name, in front of any ScenarioError from the block."""
    try:
        yield
    except ScenarioError as error:
        if origin and not str(error).startswith(f"{origin}:"):
            error.args = (f"{origin}: {error}",)
        raise


def validate(model: type[Model], settings: dict[str, Any]) -> Model:
    """The checked section, or a ScenarioError that names the key."""
    try:
        return model.model_validate(settings)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)[:100]
    located = [(_keys(error, settings), error) for error in errors]
    # A misspelt key explains a missing one. Of a union's complaints, the deepest came nearest.
    first = located[0][0]
    unknown = [entry for entry in located if entry[1]["type"] == "extra_forbidden"]
    related = [entry for entry in located if entry[0][: len(first)] == first]
    keys, error = max(
        unknown[:1] or related, key=lambda entry: (len(entry[0]), entry[1]["type"] not in _EXPECTED)
    )
    dotted = ".".join(str(key + 1) if isinstance(key, int) else _shown(key) for key in keys)
    problem = _unknown_key(model, keys) if unknown else _problem(error)
    raise ScenarioError(f"{dotted}: {problem}" if dotted else problem)


def _shown(key: str) -> str:
    return key if key.isprintable() and 0 < len(key) < 60 else brief(key)


def _keys(error: ErrorDetails, settings: Any) -> list[str | int]:
    """The error's place, without the names that pydantic adds for the members of a union."""
    keys = []
    for depth, key in enumerate(error["loc"], 1):
        in_table = isinstance(settings, dict) and key in settings
        in_list = isinstance(settings, list) and isinstance(key, int) and key < len(settings)
        if in_table or in_list:
            settings = settings[key]
            keys.append(key)
        elif error["type"] == "missing" and depth == len(error["loc"]):
            keys.append(key)
    return keys


def _problem(error: ErrorDetails) -> str:
    kind, context, given = error["type"], error.get("ctx", {}), error["input"]
    shown = _CONTAINERS.get(type(given)) or brief(given)
    if kind in ("value_error", "assertion_error"):
        return " ".join(str(context["error"]).split())
    if kind == "missing":
        return "is required but missing"
    if kind in _EXPECTED:
        return f"expected {_EXPECTED[kind]}, not {shown}"
    if kind in _BOUNDS:
        (bound,) = context.values()
        return f"must be {_BOUNDS[kind]} {float(bound):.12g}, not {shown}"
    if kind == "literal_error":
        return f"expected {context['expected']}, not {shown}"
    if kind in ("too_long", "too_short"):
        limit = context.get("max_length", context.get("min_length"))
        side = "most" if kind == "too_long" else "least"
        return f"must have at {side} {limit:,} item{'s' * (limit != 1)}"
    message = " ".join(error["msg"].split())
    return message[:1].lower() + message[1:]


def _unknown_key(model: type[BaseModel], keys: Sequence[str | int]) -> str:
    *parents, word = (key for key in keys if isinstance(key, str))
    known = list(_all_keys(model))
    beside = list(dict.fromkeys(path[-1] for path in known if list(path[:-1]) == parents))
    elsewhere = [".".join(path) for path in known if word in (path[-1], ".".join(path))]
    if elsewhere and not difflib.get_close_matches(word.lower(), beside, cutoff=0.8):
        return f"unknown key; did you mean {min(elsewhere, key=len)!r}?"
    return f"unknown key; {suggestion(word, beside)}"


def _all_keys(annotation: Any, above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    if typing.get_origin(annotation):
        for argument in typing.get_args(annotation):
            yield from _all_keys(argument, above)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel) and len(above) < 8:
        for name, field in annotation.model_fields.items():
            path = (*above, field.alias or name)
            yield path
            yield from _all_keys(field.annotation, path)
