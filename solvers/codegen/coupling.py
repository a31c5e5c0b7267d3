"""Kernels for constraints between agents. Nodes are independent here, so the loops vectorise.

Each adds to three sets of rows, all with respect to the agent's own shared values: `push`
(the gradient), `stiffness` (the Hessian) and `drift` (the gradient's rate as the other moves).
"""

import sympy

from solvers.codegen.printing import Function
from solvers.codegen.stage import CURVATURE, WEIGHT, Stage, column, hessian, jacobian, upper
from solvers.codegen.symbols import real, reals
from solvers.model import Expression

SHIFTED_AXES = 3
# Rows are a multiple of eight long. Nodes left over after the vectors would cost more than all
# the others, so the loops run on past the horizon, where no constraint is enforced.
_WHOLE_VECTORS = "(steps + 7) & -8"


def couple(stage: Stage, name: str, constraints: list[Expression]) -> Function:
    code = _begin(stage, name, "float")
    code.line("cost, least, stiffen = 0.0, 1e300, link.stiffness")
    shared = len(stage.shared)
    with code.loop(end=_WHOLE_VECTORS):
        values, cost, push, stiffness, drift = _derivatives(stage, code, constraints)
        code.line(*(f"least = smaller(least, {value})" for value in values))
        targets = ["cost", *stage.cells("push", shared), *stage.cells("drift", shared)]
        targets += stage.cells("stiffness", len(upper(stiffness)))
        sums = [cost, *push, *drift, *upper(real("stiffen") * stiffness)]
        code.assign(zip(targets, sums, strict=True), "+=")
    code.line("link.cost = cost", "return least")
    return code


def cross(stage: Stage, name: str, constraints: list[Expression]) -> Function:
    code = _begin(stage, name, "None")
    with code.loop(end=_WHOLE_VECTORS):
        drift = _derivatives(stage, code, constraints)[-1]
        code.assign(zip(stage.cells("cross", len(stage.shared)), drift, strict=True), "+=")
    return code


def _begin(stage: Stage, name: str, result: str) -> Function:
    code = stage.function(name, "other: Pointer, link: Link", result, finite=True)
    stage.load_constants(code)
    code.line("weight *= link.weight")
    code.load(reals("shift", SHIFTED_AXES), (f"link.shift[{i}]" for i in range(SHIFTED_AXES)))
    return code


def _derivatives(
    stage: Stage, code: Function, constraints: list[Expression]
) -> tuple[list[Expression], Expression, sympy.Matrix, sympy.Matrix, sympy.Matrix]:
    shared, count = len(stage.shared), len(stage.shared) + len(stage.traits)
    me, other, moving = reals("me", count), reals("other", count), reals("moving", shared)
    code.load(me + other, stage.path_cells("path") + stage.path_cells("other"))
    code.load(moving, stage.path_cells("other", variation=True))
    code.line(*(f"me{i} += shift{i}" for i in range(min(shared, SHIFTED_AXES))))
    steered = me[:shared] + other[:shared]
    values, cost = [], sympy.S.Zero
    gradient, second = sympy.zeros(2 * shared, 1), sympy.zeros(2 * shared, 2 * shared)
    for constraint in constraints:
        value, barrier, slope, bend = code.barrier(constraint, WEIGHT, where="k < steps")
        normal = jacobian([constraint], steered).T
        values.append(value)
        cost += barrier
        gradient += slope * normal  # Eq. 13: the multiplier −slope = W_z/C² follows from the state
        second += bend * normal * normal.T + CURVATURE * slope * hessian(constraint, steered)
    drift = second[:shared, shared:] * column(moving)
    return values, cost, gradient[:shared, :], second[:shared, :shared], drift
