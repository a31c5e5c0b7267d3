"""What a user should be told of a model that compiles, but may not do what was meant."""

import functools
import inspect
from collections.abc import Iterator, Sequence
from types import CodeType
from typing import Any

import sympy

from solvers.codegen import kinks
from solvers.codegen.formulation import Formulation
from solvers.codegen.soundness import input_hessian, loose_input, value_at
from solvers.codegen.symbols import reals
from solvers.model import Expression

_OURS = ("solvers.", "vehicles.", "builtins")


def uncalled_methods(kind: type) -> list[str]:
    """The user's public methods that the solver does not know and none of the user's code names."""
    theirs = [base for base in kind.__mro__ if not base.__module__.startswith(_OURS)]
    known = {name for base in kind.__mro__ if base not in theirs for name in vars(base)}
    methods = [(n, f) for base in theirs for n, m in vars(base).items() for f in _functions(m)]
    helpers = [
        function
        for _, method in methods
        for value in method.__globals__.values()
        for function in _functions(value)
        if function.__globals__ is method.__globals__
        and not any(f.__qualname__.startswith(f"{function.__qualname__}.") for _, f in methods)
    ]

    def is_named(name: str, method: Any) -> bool:
        if any(function is method and other in known for other, function in methods):
            return True  # as in `terminal_cost = error`
        others = [f for other, f in methods if other != name] + helpers
        return any(_names(function.__code__, name) for function in others if function is not method)

    public = ((n, f) for n, f in methods if n not in known and not n.startswith("_"))
    return sorted({name for name, method in public if not is_named(name, method)})


def _functions(member: Any) -> list[Any]:
    for wrapper in ("__func__", "fget", "func"):  # static and class methods, and properties
        if isinstance(member, staticmethod | classmethod) or inspect.isdatadescriptor(member):
            member = getattr(member, wrapper, member)
    if inspect.isfunction(member):
        return list(filter(inspect.isfunction, dict.fromkeys([member, inspect.unwrap(member)])))
    return []


def _names(code: CodeType, name: str) -> bool:
    constants = [item for c in code.co_consts for item in (c if isinstance(c, tuple) else [c])]
    texts = [constant for constant in constants if isinstance(constant, str) and constant]
    built = "getattr" in code.co_names and any(
        name.startswith(text) or name.endswith(text) for text in texts
    )
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return name in code.co_names or built or any(_names(part, name) for part in inner)


class Curvature:
    """Whether a model's cost determines its inputs, with the values that a scenario gives."""

    def __init__(self, formulation: Formulation) -> None:
        self._cost, self._inputs = formulation.running_cost, list(formulation.inputs)
        self._p = reals("p", len(formulation.parameters))
        self._names = dict(zip(self._p, formulation.parameters, strict=True))
        self._found: dict[tuple[float, ...], int | None] = {}

    @functools.cached_property
    def _hessian(self) -> tuple[sympy.Matrix, set[Expression]]:
        return input_hessian(self._cost, len(self._inputs))

    @functools.cached_property
    def _weights(self) -> list[Expression]:
        used = self._hessian[0].free_symbols if self._inputs else ()
        return [symbol for symbol in self._p if symbol in used]

    def fault(self, parameters: Sequence[float]) -> tuple[str, dict[str, float]] | None:
        """An input in which it does not curve upward, and the parameters that have a say."""
        if not self._weights:
            return None
        point = dict(zip(self._p, parameters, strict=True))
        weights = {self._names[symbol]: point[symbol] for symbol in self._weights}
        if (key := tuple(weights.values())) not in self._found:
            self._found[key] = loose_input(*self._hessian, point)
        loose = self._found[key]
        return None if loose is None else (self._inputs[loose], weights)


def _is_positive(margin: Expression) -> bool:
    """Also where that follows from the range of a sine, a cosine or a tanh."""
    swings = margin.atoms(sympy.sin, sympy.cos, sympy.tanh)
    span = margin.xreplace(dict.fromkeys(swings, sympy.AccumBounds(-1, 1))) if swings else margin
    return bool(margin.is_positive or getattr(span, "min", span).is_positive)


class Singularities:
    """The parts of a model that have no derivative somewhere, and those that can overflow."""

    def __init__(self, formulation: Formulation) -> None:
        self._x = reals("x", len(formulation.states))
        self._p = reals("p", len(formulation.parameters))
        spelling = {s: sympy.Symbol(name) for s, name in formulation.spelling().items()}
        parts = [p for e in formulation.differentiated() for p in sympy.preorder_traversal(e)]

        def text(part: Expression) -> str:
            return f"`{kinks.as_written(part).xreplace(spelling)}`"

        self._margins = {
            text(part): margin
            for part in parts
            for margin in self._margin(part)
            if not _is_positive(margin)
        }
        self.exponentials = [text(part) for part in parts if self._is_exponential(part)]

    def _is_exponential(self, part: Expression) -> bool:
        if not isinstance(part, sympy.exp | sympy.sinh | sympy.cosh | sympy.Pow):
            return False
        exponent = part.args[-1]
        return bool(exponent.free_symbols - set(self._p)) and not exponent.is_nonpositive

    def __iter__(self) -> Iterator[str]:
        return iter(self._margins)

    def at(self, state: Sequence[float], parameters: Sequence[float]) -> list[str]:
        """Those which have none at this state, whatever the input."""
        point = dict(zip(self._x + self._p, [*state, *parameters], strict=True))
        return [
            text
            for text, margin in self._margins.items()
            if margin.free_symbols <= point.keys() and value_at(margin, point).real <= 0
        ]

    def _margin(self, part: Expression) -> list[Expression]:
        """What must be positive for `part` to have a derivative."""
        moving: set[Expression] = getattr(part, "free_symbols", set()) - set(self._p)
        if not moving:
            return []
        if isinstance(part, sympy.Pow | kinks.root) and part.args[0].has(*moving):
            base, exponent = part.args
            if exponent.is_negative:
                return [base**2 if exponent.is_integer else base]
            return [base] if kinks.is_steep(base, exponent, moving) else []
        if isinstance(part, sympy.log):
            return [part.args[0]]
        if isinstance(part, sympy.asin | sympy.acos):
            return [1 - part.args[0] ** 2]
        return [part.args[0] ** 2 + part.args[1] ** 2] if isinstance(part, sympy.atan2) else []
