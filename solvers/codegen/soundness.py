"""Checks on a model that is well formed, but would not do what its author means."""

import cmath
import difflib
import math
from collections.abc import Iterator

import numpy as np
import sympy

from solvers.codegen.matrices import hessian
from solvers.codegen.symbols import TIME, profile, profile_slope, reals
from solvers.model import Expression, Model, ModelError, defines

Point = dict[Expression, float]

_SCALES = (1.0, -1.0, 0.05, 20.0)
_FLAT = 1e-9  # an eigenvalue of a Hessian whose diagonal is scaled to one


def check_spelling(kind: type, base: type = Model) -> None:
    """A misspelt `pair_constraints` would just leave the agents uncoupled."""
    known = [name for name in vars(base) if not name.startswith("_")]
    # Models older than discrete time may have helpers with names near its own.
    unused = [name for name in known if getattr(kind, name) is getattr(base, name)]
    unused = [name for name in unused if name != "sample_time"]
    if defines(kind, "dynamics"):
        unused = [name for name in unused if name != "next_state"]
    for name in (name for name in dir(kind) if name not in known and not name.startswith("_")):
        for near in difflib.get_close_matches(name.lower(), unused, n=1, cutoff=0.88):
            raise ModelError(
                f"the solver never reads `{name}`; name it `{near}`, or `_{name}` if it is a helper"
            )


def check_inputs_are_determined(cost: Expression, names: list[str], defaults: Point) -> None:
    """The last input of a plan moves no state that the running cost sees."""
    if not names:
        return
    if (loose := loose_input(*input_hessian(cost, len(names)), _usual(defaults))) is not None:
        name = names[loose]
        raise ModelError(
            f"the cost does not determine the input `{name}`: `running_cost` must curve upward "
            f"in it, as with a term `0.01 * v.{name}**2`"
        )


def input_hessian(cost: Expression, count: int) -> tuple[sympy.Matrix, set[Expression]]:
    """With the symbols of the cost."""
    inputs, changes = reals("u", count), reals("change", count)
    cost = cost.xreplace({c: c + u for c, u in zip(changes, inputs, strict=True)})
    return hessian(cost, inputs), cost.free_symbols


def loose_input(hessian: sympy.Matrix, symbols: set[Expression], parameters: Point) -> int | None:
    """An input in which the cost fails to curve upward, if at every point tried there is one."""
    loose = []
    for point in _points(symbols, parameters):
        values = np.reshape([value_at(entry, point) for entry in hessian], hessian.shape)
        if np.isfinite(values).all() and not values.imag.any():
            loose.append(_loosest(values.real))
    return loose[0] if loose and None not in loose else None


def check_pairs_are_symmetric(
    constraints: list[Expression], me: list[Expression], other: list[Expression], defaults: Point
) -> None:
    """Each agent of a pair carries the whole term, so both must mean the same one."""
    if any(not constraint.has(*other) for constraint in constraints):
        raise ModelError("each of `pair_constraints` must use `other`; see `constraints`")
    for point in _points({*me, *other, TIME}, _usual(defaults)):
        swapped = point | {b: point[a] for a, b in zip(me + other, other + me, strict=True)}
        mine, theirs = ([value_at(c, values) for c in constraints] for values in (point, swapped))
        for value in filter(cmath.isfinite, mine):
            if not any(cmath.isclose(value, seen, abs_tol=1e-9) for seen in theirs):
                raise ModelError("`pair_constraints` must stay the same when `me` and `other` swap")


def _loosest(hessian: np.ndarray) -> int | None:
    """An input along which the cost has no minimum, if there is one."""
    diagonal = np.diag(hessian)
    if diagonal.min() <= 0:
        return int(diagonal.argmin())
    values, vectors = np.linalg.eigh(hessian / np.sqrt(np.outer(diagonal, diagonal)))
    return int(np.abs(vectors[:, 0]).argmax()) if values[0] < _FLAT else None


def _usual(defaults: Point) -> Point:
    """A default of zero is for the scenario to set."""
    return {symbol: value or 0.7 for symbol, value in defaults.items()}


def _points(symbols: set[Expression], parameters: Point) -> Iterator[Point]:
    """Values with nothing special about them."""
    for scale in _SCALES:
        ordered = enumerate(sorted(symbols, key=str))
        yield {s: scale * (1 + math.sin(7 * i + scale) / 2) for i, s in ordered} | parameters


def value_at(expression: Expression, point: Point) -> complex:
    if expression.is_Number:
        return complex(expression)
    for kind in (profile, profile_slope):
        expression = expression.replace(kind, lambda *_: sympy.S.Zero)
    try:
        used = expression.free_symbols & point.keys()
        return complex(expression.xreplace({s: sympy.Float(point[s]) for s in used}))
    except (TypeError, ValueError, OverflowError):  # outside the expression's domain
        return cmath.nan
