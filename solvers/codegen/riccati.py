"""Kernels that invert one block's F_U exactly, in time linear in the horizon."""

import sympy

from solvers.codegen.matrices import Entries, column, nonzero, symmetric, triangle, upper
from solvers.codegen.printing import Function
from solvers.codegen.sweeps import Linearisation
from solvers.codegen.symbols import real, reals
from solvers.rows import in_triangle


def _transition(linear: Linearisation) -> sympy.Matrix:
    return linear.way.transition[:, : len(linear.stage.v)]


def factorise(linear: Linearisation) -> Function:
    stage = linear.stage
    states, inputs = len(stage.z), len(stage.u)
    code = stage.kernel("factorise", "damping: float", "bool")
    value = reals("value", len(triangle(states)))
    transition, hessian = _transition(linear), linear.way.hessian[:, : len(stage.v)]
    code.line("k = steps")
    linear.load(code, linear.end.hessian[:, :states])
    code.assign(zip(value, upper(linear.end.hessian[:, :states]), strict=True))
    with code.loop(backwards=True, end="steps" if inputs else "0"):
        linear.load(code, transition, hessian)
        carried = code.evaluate(symmetric(value, states) * transition)
        total = hessian + transition.T * sympy.Matrix(states, len(stage.v), carried)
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
    code = stage.kernel("precondition", "vector: Pointer, out: Pointer")
    pull, du = reals("pull", states), reals("du", inputs)
    gains, inverse = reals("gain", inputs * states), reals("inverse", len(triangle(inputs)))
    gain, transition = sympy.Matrix(inputs, states, gains), _transition(linear)
    code.line(*(f"{symbol} = 0.0" for symbol in pull))
    with code.loop(backwards=True):
        linear.load(code, transition)
        code.load(gains, stage.cells("gain", len(gains)))
        code.load(inverse + du, stage.cells("inverse", len(inverse)) + stage.input_cells("vector"))
        carried = transition.T * column(pull)
        demand = column(code.evaluate(column(du) + carried[states:, :]))
        results = [*(symmetric(inverse, inputs) * demand), *(carried[:states, :] + gain.T * demand)]
        code.assign(zip(stage.input_cells("out") + pull, results, strict=True))
    _follow_gains(linear, code, noisy=False)
    return code


def scatter(linear: Linearisation) -> Function:
    code = linear.stage.kernel("scatter", "out: Pointer")
    _follow_gains(linear, code, noisy=True)
    return code


def _follow_gains(linear: Linearisation, code: Function, noisy: bool) -> None:
    """Add the feedback to `out`, which holds each node's own change, or white noise for it."""
    stage, transition = linear.stage, _transition(linear)
    states, inputs = len(stage.z), len(stage.u)
    dz, du, gains = reals("dz", states), reals("du", inputs), reals("gain", inputs * states)
    code.line(*(f"{symbol} = 0.0" for symbol in dz))
    with code.loop():
        linear.load(code, transition)
        code.load(gains + du, stage.cells("gain", len(gains)) + stage.input_cells("out"))
        for i in range(inputs if noisy else 0):
            code.line(f"{du[i]} *= math.sqrt({stage.cell('inverse', in_triangle(i, i, inputs))})")
        fed_back = column(du) + sympy.Matrix(inputs, states, gains) * column(dz)
        code.assign(zip(du, fed_back, strict=True))
        code.load(stage.input_cells("out"), map(str, du))
        code.assign(zip(dz, transition * column(dz + du), strict=True))


def matrices(linear: Linearisation) -> tuple[Function, tuple[tuple[tuple[int, int], ...], ...]]:
    """The kernel that hands a block's matrices to `solvers.joint`, and the entries it writes."""
    stage, code = linear.stage, linear.stage.kernel("matrices", "out: Pointer")
    way, end = (
        [
            nonzero(at.transition[:, :count]),
            nonzero(at.hessian[:, :count], is_upper=True),
            nonzero(at.output[:, :count]),
        ]
        for at, count in ((linear.way, len(stage.v)), (linear.end, len(stage.z)))
    )
    entries = tuple(tuple(sorted({*a, *b})) for a, b in zip(way, end, strict=True))

    def write(found: list[Entries]) -> None:
        values = [of.get(at, 0) for of, places in zip(found, entries, strict=True) for at in places]
        linear.load(code, column(values))
        code.assign((f"out[{row * stage.width} + k]", value) for row, value in enumerate(values))

    with code.loop():
        write(way)
    code.line("k = steps")
    write(end)
    return code, entries
