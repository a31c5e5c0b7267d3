"""One Euler stage of the horizon: its variables, and where its numbers are kept.

The stage state z is the model's state followed by the previous value of each input whose
rate of change is used. Costs are divided by the step h, so that F = ∂H/∂u as in the paper.
"""

from collections.abc import Iterable

import sympy

from solvers.codegen.formulation import Formulation
from solvers.codegen.printing import Function, ramp
from solvers.codegen.symbols import real, reals
from solvers.model import Expression

STEP, GAP, WEIGHT, CURVATURE = (real(name) for name in ("h", "gap", "weight", "curvature"))
_COSTLY = (sympy.sin, sympy.cos, sympy.tan, sympy.atan, sympy.atan2, sympy.tanh, sympy.exp)

Term = tuple[Expression, Expression, Expression, Expression]
"""A cost φ(e): the inner expression e, then φ, φ′ and φ″ at e."""


def triangle(size: int) -> list[tuple[int, int]]:
    return [(row, column) for row in range(size) for column in range(row, size)]


def symmetric(entries: Iterable[Expression], size: int) -> sympy.Matrix:
    """The matrix whose upper triangle is `entries`."""
    matrix = sympy.zeros(size, size)
    for (row, column), entry in zip(triangle(size), entries, strict=True):
        matrix[row, column] = matrix[column, row] = entry
    return matrix


def upper(matrix: sympy.Matrix) -> list[Expression]:
    return [matrix[index] for index in triangle(matrix.rows)]


def column(entries: Iterable[Expression]) -> sympy.Matrix:
    entries = list(entries)
    return sympy.Matrix(len(entries), 1, entries)


def jacobian(expressions: Iterable[Expression], symbols: list[Expression]) -> sympy.Matrix:
    rows = list(expressions)
    return sympy.Matrix(len(rows), len(symbols), lambda i, j: sympy.diff(rows[i], symbols[j]))


def hessian(expression: Expression, symbols: list[Expression]) -> sympy.Matrix:
    pairs = triangle(len(symbols))
    return symmetric(
        (sympy.diff(expression, symbols[i], symbols[j]) for i, j in pairs), len(symbols)
    )


class Stage:
    def __init__(self, formulation: Formulation, width: int) -> None:
        self.formulation, self.width = formulation, width
        self.x = reals("x", len(formulation.states))
        self.u = reals("u", len(formulation.inputs))
        self.p = reals("p", len(formulation.parameters))
        priced = [formulation.running_cost, *formulation.constraints]
        priced += [limit.expression for limit in formulation.limits]
        self.rate_limited = [
            i for i in range(len(self.u)) if any(e.has(real(f"change{i}")) for e in priced)
        ]
        self.z = self.x + [real(f"before{i}") for i in self.rate_limited]
        self.v = self.z + self.u
        self._changes = {
            real(f"change{i}"): (self.u[i] - real(f"before{i}")) / GAP for i in self.rate_limited
        }
        self.running_cost = formulation.running_cost.xreplace(self._changes)
        self.next = [x + STEP * rate for x, rate in zip(self.x, formulation.dynamics, strict=True)]
        self.next += [self.u[i] for i in self.rate_limited]
        self.shared = list(formulation.shared.values())
        self.traits = list(formulation.traits.values())
        # The rollout keeps these for the linearisation, since they cost more than all the rest.
        calls = set().union(*(entry.atoms(*_COSTLY) for entry in self.next))
        self.calls = sorted(calls, key=sympy.default_sort_key)
        self._rows: dict[str, int] = {}

    @property
    def row_count(self) -> int:
        return len(self._rows)

    def cells(self, name: str, count: int, node: str = "k") -> list[str]:
        """`count` rows of the work array at one node. Constant offsets let loops vectorise."""
        rows = [self._rows.setdefault(f"{name} {i}", len(self._rows)) for i in range(count)]
        return [f"work[{row * self.width} + {node}]" for row in rows]

    def path_cells(self, array: str, variation: bool = False) -> list[str]:
        """A path's shared values and traits at node k, or else the variation of the former."""
        values = len(self.shared) + len(self.traits)
        rows = range(values, values + len(self.shared)) if variation else range(values)
        return [f"{array}[{row * self.width} + k]" for row in rows]

    def input_cells(self, array: str, node: str = "k") -> list[str]:
        return [f"{array}[{len(self.u)} * {node} + {i}]" for i in range(len(self.u))]

    def function(self, name: str, arguments: str, result: str, finite: bool = False) -> Function:
        """A kernel with the block's constants in local variables; LLVM drops those not used."""
        code = Function(name, arguments, result, "compiled_finite" if finite else "compiled")
        code.line(
            "steps, h, barrier = block.steps, block.step, block.barrier",
            "work, path = pointer(block.work, 0), pointer(block.path, 0)",
        )
        return code

    def load_constants(self, code: Function) -> None:
        code.line(
            "weight, floor, ceiling = barrier.weight, barrier.floor, barrier.ceiling",
            "curvature, parameters = barrier.curvature, pointer(block.parameters, 0)",
        )
        code.load(self.p, (f"parameters[{i}]" for i in range(len(self.p))))

    def own_terms(self, code: Function) -> list[Term]:
        """The stage's own cost. Each φ″ is positive, which is what Gauss-Newton keeps."""
        if self.rate_limited:
            # The time between the middles of two inputs; the one before the plan lasts a sample.
            code.line("gap = 0.5 * (h + block.sample_time) if k == 0 else h")
        terms = [self._as_square(term) for term in self._running_terms()]
        for limit in self.formulation.limits:
            inner = limit.expression.xreplace(self._changes)
            over = 0 if limit.high is None else ramp(inner - limit.high + limit.inset)
            under = 0 if limit.low is None else ramp(limit.low + limit.inset - inner)
            over, under, scale = code.evaluate([over, under, WEIGHT / limit.softness**3])
            derivatives = over**3 + under**3, 3 * (over**2 - under**2), 6 * (over + under)
            terms.append((inner, *(scale * part for part in derivatives)))
        for constraint in self.formulation.constraints:
            inner = constraint.xreplace(self._changes)
            _, cost, slope, bend = code.barrier(inner, WEIGHT)
            terms.append((inner, cost, slope, bend))
        return terms

    def _running_terms(self) -> list[Expression]:
        terms = []
        for term in sympy.Add.make_args(self.running_cost):
            factor, rest = term.as_independent(*self.v, as_Add=False)
            terms += [factor * part for part in sympy.Add.make_args(rest)]
        return terms

    def _as_square(self, term: Expression) -> Term:
        factor, rest = term.as_independent(*self.v, as_Add=False)
        root = sympy.S.One
        for part in sympy.Mul.make_args(rest):
            if not (part.is_Pow and part.exp == 2):
                return term, term, sympy.S.One, sympy.S.Zero
            root *= part.base
        return root, term, 2 * factor * root, 2 * factor
