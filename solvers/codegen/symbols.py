"""The symbols that a model's methods are handed."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import sympy

from solvers.model import Expression, ModelError, did_you_mean


class profile_slope(sympy.Function):
    is_real = True

    def fdiff(self, argindex: int = 1) -> Expression:
        return sympy.S.Zero


class profile(sympy.Function):
    """A piecewise-linear table that is set at run time, such as the curvature of a road."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> Expression:
        return profile_slope(self.args[0])


class _Generated(sympy.Symbol):
    """Unequal to any symbol that a user makes, even one of the same name."""


def real(name: str) -> sympy.Symbol:
    return _Generated(name, real=True)


def reals(prefix: str, count: int) -> list[sympy.Symbol]:
    return [real(f"{prefix}{index}") for index in range(count)]


TIME, STEP = real("time"), real("h")


class Names:
    """Attribute access to declared symbols, with a helpful error for any other name."""

    def __init__(self, symbols: Mapping[str, Expression], kind: str) -> None:
        self._symbols, self._kind = symbols, kind

    def __getattr__(self, name: str) -> Expression:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._symbols:
            hint = did_you_mean(name, self._symbols)
            raise ModelError(f"`{name}` is not a declared {self._kind}{hint}")
        return self._symbols[name]


class Variables(Names):
    """`v`: states, inputs and parameters by name, and a few helpers."""

    RESERVED = ("change", "previous", "profile", "sample_time")
    sample_time = real("dt")

    def __init__(self, symbols: Mapping[str, Expression], inputs: list[sympy.Symbol]) -> None:
        super().__init__({"time": TIME, **symbols}, "state, input or parameter")
        self._inputs = inputs

    def change(self, variable: Expression) -> Expression:
        """The rate of change of an input, per second."""
        return real(f"change{self._index(variable)}")

    def previous(self, variable: Expression) -> Expression:
        """The value of an input that was last applied."""
        return real(f"applied{self._index(variable)}")

    def profile(self, argument: Expression) -> Expression:
        """The agent's table at `argument`."""
        return profile(argument)

    def _index(self, variable: Expression) -> int:
        if variable not in self._inputs:
            raise ModelError("`v.change` and `v.previous` take an input")
        return self._inputs.index(variable)


def symbols_in(part: Any) -> set[Expression]:
    """Those of an expression, or of all that a dataclass or a container holds."""
    if dataclasses.is_dataclass(part):
        part = vars(part)
    if isinstance(part, dict | list | tuple):
        return set().union(*map(symbols_in, part.values() if isinstance(part, dict) else part))
    return getattr(part, "free_symbols", set())
