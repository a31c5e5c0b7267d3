"""Kernels that invert one block's F_U exactly, in time linear in the horizon."""

import sympy

from solvers.codegen.printing import Function
from solvers.codegen.stage import column, symmetric, triangle, upper
from solvers.codegen.sweeps import Linearisation
from solvers.codegen.symbols import real, reals


def factorise(linear: Linearisation) -> Function:
    stage = linear.stage
    states, inputs = len(stage.z), len(stage.u)
    code = linear.begin("factorise", "damping: float", "bool")
    value = reals("value", len(triangle(states)))
    code.assign(zip(value, upper(linear.terminal_hessian(code)), strict=True))
    with code.loop(backwards=True):
        linear.load(code, linear.transition, linear.hessian)
        carried = code.evaluate(symmetric(value, states) * linear.transition)
        total = linear.hessian + linear.transition.T * sympy.Matrix(states, len(stage.v), carried)
        total[states:, states:] += real("damping") * sympy.eye(inputs)
        total = symmetric(code.evaluate(upper(total)), len(stage.v))
        inverse = _invert(code, total[states:, states:])
        gain = sympy.Matrix(inputs, states, code.evaluate(-inverse * total[states:, :states]))
        remaining = total[:states, :states] + total[:states, states:] * gain
        targets = stage.cells("inverse", len(upper(inverse))) + stage.cells("gain", len(gain))
        code.assign(zip(targets + value, [*upper(inverse), *gain, *upper(remaining)], strict=True))
    code.line("return True")
    return code


def _invert(code: Function, matrix: sympy.Matrix) -> sympy.Matrix:
    """Goodnight's sweep operator. Every pivot is positive just when the matrix is definite."""
    size = matrix.rows
    for pivot in range(size):
        code.line(f"if not {matrix[pivot, pivot]} > 0.0: return False")
        (reciprocal,) = code.evaluate([1 / matrix[pivot, pivot]])
        scaled = code.evaluate(matrix[:, pivot] * reciprocal)
        swept = matrix - column(scaled) * matrix[pivot, :]
        for index in range(size):
            swept[index, pivot] = swept[pivot, index] = scaled[index]
        swept[pivot, pivot] = -reciprocal
        matrix = symmetric(code.evaluate(upper(swept)), size)
    return -matrix


def precondition(linear: Linearisation) -> Function:
    stage = linear.stage
    states, inputs = len(stage.z), len(stage.u)
    code = linear.begin("precondition", "vector: Pointer, out: Pointer")
    pull, dz, du = reals("pull", states), reals("dz", states), reals("du", inputs)
    gains, inverse = reals("gain", inputs * states), reals("inverse", len(triangle(inputs)))
    gain = sympy.Matrix(inputs, states, gains)
    code.line(*(f"{symbol} = 0.0" for symbol in pull + dz))
    with code.loop(backwards=True):
        linear.load(code, linear.transition)
        code.load(gains, stage.cells("gain", len(gains)))
        code.load(inverse + du, stage.cells("inverse", len(inverse)) + stage.input_cells("vector"))
        carried = linear.transition.T * column(pull)
        demand = column(code.evaluate(column(du) + carried[states:, :]))
        results = [*(symmetric(inverse, inputs) * demand), *(carried[:states, :] + gain.T * demand)]
        code.assign(zip(stage.input_cells("out") + pull, results, strict=True))
    with code.loop():
        linear.load(code, linear.transition)
        code.load(gains + du, stage.cells("gain", len(gains)) + stage.input_cells("out"))
        code.assign(zip(du, column(du) + gain * column(dz), strict=True))
        code.load(stage.input_cells("out"), map(str, du))
        code.assign(zip(dz, linear.transition * column(dz + du), strict=True))
    return code
