"""Kernels for a model's own constraints on pairs and sums, whose partners are found as it runs.

Nodes are independent here, so the loops vectorise. Each adds to the rows of `solvers.rows`.
"""

import sympy

from solvers.codegen.matrices import column, upper
from solvers.codegen.printing import Function
from solvers.codegen.stage import Stage
from solvers.codegen.symbols import real, reals
from solvers.codegen.terms import constrain, derivatives, total
from solvers.model import Expression

SHIFTED_AXES = 3
# Rows are a multiple of eight long. Nodes left over after the vectors would cost more than all
# the others, so the loops run on past the horizon, where no constraint is enforced.
_WHOLE_VECTORS = "(steps + 7) & -8"


def couple(stage: Stage, name: str, constraints: list[Expression]) -> Function:
    code = _begin(stage, name, "float")
    code.line("cost, least, scale = 0.0, 1e300, term.hessian_scale")
    shared = len(stage.shared)
    with code.loop(end="steps + 1" if stage.variant.exact else _WHOLE_VECTORS):
        values, cost, gradient, hessian, drift = _derivatives(stage, code, constraints)
        code.line(*(f"least = smaller(least, {value})" for value in values))
        targets = ["cost", *stage.cells("gradient", shared), *stage.cells("drift", shared)]
        targets += stage.cells("hessian", len(upper(hessian)))
        sums = [cost, *gradient, *drift, *upper(real("scale") * hessian)]
        code.assign(zip(targets, sums, strict=True), "+=")
    code.line("term.cost = cost", "return least")
    return code


def cross(stage: Stage, name: str, constraints: list[Expression]) -> Function:
    code = _begin(stage, name, "None")
    with code.loop(end="steps + 1" if stage.variant.exact else _WHOLE_VECTORS):
        drift = _derivatives(stage, code, constraints)[-1]
        code.assign(zip(stage.cells("cross", len(stage.shared)), drift, strict=True), "+=")
    return code


def _begin(stage: Stage, name: str, result: str) -> Function:
    code = stage.kernel(name, "other: Pointer, term: PartnerTerm", result, not stage.variant.exact)
    code.line("weight *= term.weight", "bounds = doubles_at(term.bounds)")
    code.load_from(reals("shift", SHIFTED_AXES), "term.shift")
    return code


def _derivatives(
    stage: Stage, code: Function, constraints: list[Expression]
) -> tuple[list[Expression], Expression, sympy.Matrix, sympy.Matrix, sympy.Matrix]:
    shared, count = len(stage.shared), len(stage.shared) + len(stage.traits)
    me, other, moving = reals("me", count), reals("other", count), reals("moving", shared)
    stage.set_time(code)
    code.load(me + other, stage.path_cells("path") + stage.path_cells("other"))
    code.load(moving, stage.path_cells("other", variation=True))
    code.line(*(f"me{i} += shift{i}" for i in range(min(shared, SHIFTED_AXES))))
    instant = [symbol for symbol, on_inputs in zip(me, stage.on_inputs, strict=True) if on_inputs]
    values, terms = [], []
    for row, constraint in enumerate(constraints):
        at = f"{row * stage.width} + k" if stage.variant.exact else None
        lasts = stage.variant.exact and not constraint.has(*instant)
        value, term = constrain(code, constraint, at, "" if lasts else "k < steps")
        values.append(value)
        terms.append(term)
    gradient, second = derivatives(terms, me[:shared] + other[:shared])
    drift = second[:shared, shared:] * column(moving)
    return values, total(terms), gradient[:shared, :], second[:shared, :shared], drift
