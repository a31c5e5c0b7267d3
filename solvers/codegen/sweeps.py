"""Kernels for one linearisation and for exact products with it.

Only the entries that vary along the horizon are stored, and zeros are never touched.
"""

import sympy

from solvers.codegen.printing import Function
from solvers.codegen.stage import (
    CURVATURE,
    STEP,
    Stage,
    column,
    hessian,
    jacobian,
    symmetric,
    triangle,
    upper,
)
from solvers.codegen.symbols import real, reals
from solvers.model import Expression

_SMALLEST_DIAGONAL = 1e-12


class Linearisation:
    """The stage matrices: `transition` ∂z⁺/∂v, `output` ∂shared/∂v and `hessian` ∂²H/∂v²."""

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self._stored: dict[Expression, Expression] = {}
        self._constants = {*stage.p, STEP, CURVATURE}
        self.kernel = self._linearise()

    def load(self, code: Function, *matrices: sympy.Matrix) -> None:
        """Read at node k those stored entries that the matrices use."""
        used = set().union(*(matrix.free_symbols for matrix in matrices))
        for symbol in (s for s in self._stored.values() if s in used):
            code.load([symbol], self.stage.cells(str(symbol), 1))

    def begin(self, name: str, arguments: str, result: str = "None") -> Function:
        code = self.stage.function(name, arguments, result)
        self.stage.load_constants(code)
        return code

    def terminal_hessian(self, code: Function) -> sympy.Matrix:
        stage = self.stage
        code.load(stage.z, stage.cells("state", len(stage.z), "steps"))
        return hessian(stage.formulation.terminal_cost, stage.z) / STEP

    def _keep(self, entry: Expression) -> Expression:
        if entry.free_symbols <= self._constants:
            return entry
        return self._stored.setdefault(entry, real(f"kept{len(self._stored)}"))

    def _linearise(self) -> Function:
        stage = self.stage
        states, shared = len(stage.z), len(stage.shared)
        code = self.begin("linearise", "plan: Pointer, out: Pointer", "float")
        costate, push = reals("costate", states), reals("push", shared)
        stiffness = reals("stiffness", len(triangle(shared)))
        code.load(stage.z, stage.cells("state", states, "steps"))
        final = jacobian([stage.formulation.terminal_cost / STEP], stage.z)
        code.assign(zip(costate, final, strict=True))
        code.line("measure = 0.0")
        with code.loop(backwards=True):
            code.load(stage.v, stage.cells("state", states) + stage.input_cells("plan"))
            code.known = dict(zip(stage.calls, reals("call", len(stage.calls)), strict=True))
            code.load(code.known.values(), stage.cells("call", len(stage.calls)))
            code.load(push, stage.cells("push", shared))
            code.load(stiffness, stage.cells("stiffness", len(stiffness)))
            transition, output = jacobian(stage.next, stage.v), jacobian(stage.shared, stage.v)
            gradient = transition.T * column(costate) + output.T * column(push)
            carried = column(costate + push).dot(column(stage.next + stage.shared))
            second = output.T * symmetric(stiffness, shared) * output
            second += CURVATURE * hessian(carried, stage.v)
            for inner, _, slope, bend in stage.own_terms(code):
                normal = jacobian([inner], stage.v).T
                gradient += slope * normal
                exactness = 1 if bend == 0 else CURVATURE
                second += bend * normal * normal.T + exactness * slope * hessian(inner, stage.v)
            self.transition = transition.applyfunc(self._keep)
            self.output = output.applyfunc(self._keep)
            self.hessian = symmetric(map(self._keep, upper(second)), len(stage.v))
            residual, diagonal = reals("residual", len(stage.u)), reals("diagonal", len(stage.u))
            stores = [(stage.cells(str(s), 1)[0], entry) for entry, s in self._stored.items()]
            stores += zip(costate + residual, gradient, strict=True)
            stores += [(name, second[states + i, states + i]) for i, name in enumerate(diagonal)]
            code.assign(stores)
            code.load(stage.input_cells("out"), map(str, residual))
            for value, scale in zip(residual, diagonal, strict=True):
                code.line(f"measure += {value} * {value} / max({scale}, {_SMALLEST_DIAGONAL})")
        code.line("return measure")
        return code


def forward(linear: Linearisation) -> Function:
    stage = linear.stage
    code = linear.begin("forward", "direction: Pointer, moving: float")
    dz, du = reals("dz", len(stage.z)), reals("du", len(stage.u))
    code.load(dz, (f"moving * block.state_rate[{i}]" for i in range(len(dz))))
    with code.loop():
        code.load(du, stage.input_cells("direction"))
        linear.load(code, linear.transition, linear.output)
        code.load(stage.cells("variation", len(dz)), map(str, dz))
        code.line(*(f"{cell} = 0.0" for cell in stage.cells("cross", len(stage.shared))))
        varied = linear.output.col_join(linear.transition) * column(dz + du)
        code.assign(zip(stage.path_cells("path", variation=True) + dz, varied, strict=True))
    code.load(stage.cells("variation", len(dz), "steps"), map(str, dz))
    return code


def backward(linear: Linearisation) -> Function:
    stage = linear.stage
    code = linear.begin("backward", "direction: Pointer, moving: float, out: Pointer")
    dz, du = reals("dz", len(stage.z)), reals("du", len(stage.u))
    costate, pushed = reals("costate", len(dz)), reals("pushed", len(stage.shared))
    code.load(dz, stage.cells("variation", len(dz), "steps"))
    code.assign(zip(costate, linear.terminal_hessian(code) * column(dz), strict=True))
    with code.loop(backwards=True):
        code.load(dz + du, stage.cells("variation", len(dz)) + stage.input_cells("direction"))
        rows = (stage.cells(name, len(pushed)) for name in ("cross", "drift"))
        code.load(pushed, (f"{a} + moving * {b}" for a, b in zip(*rows, strict=True)))
        linear.load(code, linear.transition, linear.output, linear.hessian)
        result = linear.hessian * column(dz + du) + linear.output.T * column(pushed)
        result += linear.transition.T * column(costate)
        code.assign(zip(costate + stage.input_cells("out"), result, strict=True))
    return code
