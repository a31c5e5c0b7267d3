"""A Runge-Kutta step and its derivatives, as kernels that the sweeps call at each node.

The stages are a loop, since written out in one expression they grow with the fourth power of the
model. A step's point is the state and all that is held meanwhile: the inputs, the couplings'
forces, and the clock's symbols, of which only the time itself moves on.
"""

from typing import TYPE_CHECKING

import numpy as np
import sympy

from solvers.codegen.matrices import Entries, from_upper, hessian, jacobian, nonzero
from solvers.codegen.printing import Function
from solvers.codegen.symbols import STEP, TIME, real, reals
from solvers.model import Expression
from solvers.runge_kutta import TABLEAUS

if TYPE_CHECKING:
    from solvers.codegen.stage import Stage

_MOST_ITERATIONS = 100


class Stepper:
    def __init__(self, stage: "Stage") -> None:
        self._stage, self._tableau = stage, TABLEAUS[stage.variant.integrator]
        self._diagonal = self._tableau.stages[0][0]
        self.is_implicit = bool(self._diagonal)
        self._forces = {state: real(f"force{state}") for state in stage.driven}
        self._point = stage.x + stage.u + list(self._forces.values()) + stage.clock.symbols
        self._rates = [f + self._forces.get(i, 0) for i, f in enumerate(stage.formulation.dynamics)]
        self._slopes = jacobian(self._rates, self._point)
        n, m, s = self._sizes = len(stage.x), len(self._point), len(self._tableau.weights)
        self._weights = reals("adjoint", n)
        weighted = sympy.Add(*(a * f for a, f in zip(self._weights, self._rates, strict=True)))
        self._bends = hessian(weighted, self._point)
        self._is_linear = not self._slopes[:, :n].has(*stage.x, TIME)
        sizes = {"point": m, "result": n, "states": s * n, "rates": s * n, "costate": n}
        sizes |= {"varied": s * m * m, "varied_rates": s * n * m, "pulls": s * n, "spare": n * m}
        sizes |= {"jacobian": n * m, "hessian": m * m, "adjoint": n, "row": m}
        if self.is_implicit:
            sizes |= {"inverses": s * n * n, "matrix": n * n, "known": n, "change": n}
        rows = {name: -(-size // stage.width) for name, size in sizes.items()}
        self._at = {
            name: stage.rows_together(f"step {name}", count) for name, count in rows.items()
        }
        self._at = {name: row * stage.width for name, row in self._at.items()}

    def step(self, code: Function, force: str = "", span: str = "h") -> list[Expression]:
        """The next state. `force` is the source of each driven state's, with {} for its number."""
        self._write_point(code, force)
        code.line(f"take_step(block, {span})")
        return self._read_result(code)

    def linearise(
        self, code: Function, force: str = "", costate: list[Expression] | None = None
    ) -> tuple[list[Expression], sympy.Matrix, sympy.Matrix]:
        """The next state, its Jacobian by the point, and the Hessian of costate · next state."""
        n, m, _ = self._sizes
        self._write_point(code, force)
        if costate:
            code.load(self._cells("costate", n), map(str, costate[:n]))
        code.line(f"differentiate_step(block, h, {'curvature != 0.0' if costate else False})")
        reach = np.eye(m, dtype=bool)
        for place in nonzero(self._slopes):
            reach[place] = True
        for _ in range(n.bit_length()):
            reach = reach @ reach
        curved = np.zeros((m, m), bool)
        for place in nonzero(self._bends) if costate else ():
            curved[place] = True

        def entries(name: str, pattern: np.ndarray) -> Entries:
            found = {(i, j): real(f"{name}{i}_{j}") for i, j in np.argwhere(pattern).tolist()}
            code.load(found.values(), (f"work[{self._at[name] + i * m + j}]" for i, j in found))
            return found

        first = sympy.Matrix.from_dok(n, m, entries("jacobian", reach[:n]))
        second = from_upper(entries("hessian", np.triu(reach.T @ curved @ reach)), m)
        return self._read_result(code), first, second

    def kernels(self) -> list[Function]:
        return [self._take_step(), self._differentiate_step()]

    def _cells(self, name: str, count: int, offset: str = "0") -> list[str]:
        return [f"work[{self._at[name] + i} + {offset}]" for i in range(count)]

    def _write_point(self, code: Function, force: str) -> None:
        given = {symbol: force.format(state) or "0.0" for state, symbol in self._forces.items()}
        values = [given.get(symbol, str(symbol)) for symbol in self._point]
        code.load(self._cells("point", len(values)), values)

    def _read_result(self, code: Function) -> list[Expression]:
        result = reals("stepped", self._sizes[0])
        code.load(result, self._cells("result", len(result)))
        return result

    def _begin(self, name: str, arguments: str, decorator: str) -> Function:
        code = Function(name, f"block: Block, {arguments}", "None", decorator)
        code.finds_products = self._stage.is_large
        tableau, (n, m, s) = self._tableau, self._sizes
        self._stage.clock.load_parameters(code, "block")
        code.line("work = pointer(block.work, 0)", f"n, m, stages = {n}, {m}, {s}")
        code.line(*(f"{name} = {at}" for name, at in self._at.items()))
        code.line(
            f"tableau = {code.table(tableau.matrix.ravel().tolist())}",
            f"weights = {code.table(tableau.weights)}",
            f"shares = {code.table(tableau.matrix.sum(axis=1).tolist())}",
            f"implicit = h * {self._diagonal}",
        )
        code.load(self._point, self._cells("point", m))
        return code

    def _load_stage(self, code: Function) -> None:
        code.load(self._stage.x, self._cells("states", self._sizes[0], "i * n"))
        if TIME in self._point:
            code.line(f"time = work[point + {self._point.index(TIME)}] + shares[i] * h")

    def _begin_stage(self, code: Function) -> None:
        code.line("state, rate = states + i * n, rates + i * n", "rk.assign(work, state, point, n)")
        with code.within("for j in range(i)"):
            code.line("rk.add(work, state, h * tableau[i * stages + j], rates + j * n, n)")

    def _take_step(self) -> Function:
        code = self._begin("take_step", "h: float", "compiled_apart")
        code.line("rk.assign(work, result, point, n)")
        with code.within("for i in range(stages)"):
            self._begin_stage(code)
            if self.is_implicit:
                self._solve_stage(code)
            else:
                self._load_stage(code)
                cells = self._cells("rates", self._sizes[0], "i * n")
                code.assign(zip(cells, self._rates, strict=True))
            code.line("rk.add(work, result, h * weights[i], rate, n)")
        return code

    def _solve_stage(self, code: Function) -> None:
        """Newton's method on state = known + γh·f(state), halving any step that does harm."""
        n = self._sizes[0]
        code.line(
            "rk.assign(work, known, state, n)",
            "rk.assign(work, state, state - n if i else point, n)",
            "inverse, least, length, failure = inverses + i * n * n, 0.0, 1.0, math.nan",
        )
        with code.within(f"for attempt in range({_MOST_ITERATIONS})"):
            self._load_stage(code)
            code.assign(zip(self._cells("spare", n), self._rates, strict=True))
            with code.within("for j in range(n)"):
                code.line("work[row + j] = work[known + j] - work[state + j]")
            code.line("rk.add(work, row, implicit, spare, n)", "size = rk.square_sum(work, row, n)")
            with code.within(
                "if attempt and length > 1e-4 and not (is_finite(size) and size < least)"
            ):
                code.line("length *= 0.5", "rk.add(work, state, -length, change, n)", "continue")
            if self._is_linear:
                code.line("if i: rk.assign(work, inverse, inverses, n * n)")
            with code.within("if i == 0" if self._is_linear else "if True"):
                code.line("rk.set_identity(work, matrix, n, n)")
                slopes = nonzero(self._slopes[:, :n]).items()
                scaled = (
                    (f"work[matrix + {i * n + j}]", real("implicit") * e) for (i, j), e in slopes
                )
                code.assign(scaled, "-=")
                code.line("rk.invert(work, inverse, matrix, n)")
            code.line(
                "rk.multiply(work, change, inverse, row, n, 1)",
                "rk.add(work, state, 1.0, change, n)",
                "least, length = size, 1.0",
            )
            with code.within(f"if {self._is_linear} or rk.is_settled(work, state, change, n)"):
                code.line("failure = 0.0", "break")
        with code.within("for j in range(n)"):
            code.line("work[rate + j] = (work[state + j] - work[known + j]) / implicit + failure")

    def _differentiate_step(self) -> Function:
        code = self._begin("differentiate_step", "h: float, curves: bool", "compiled_apart")
        n, m, _ = self._sizes
        # An explicit step is taken on the way, since its rates share their work with the slopes.
        rates, slopes = [] if self.is_implicit else self._rates, nonzero(self._slopes)
        code.line("rk.assign(work, result, point, n)" if rates else "take_step(block, h)")
        code.line("rk.set_identity(work, jacobian, n, m)")
        with code.within("for i in range(stages)"):
            if rates:
                self._begin_stage(code)
            self._load_stage(code)
            values = list(map(_as_float, code.evaluate([*slopes.values(), *rates])))
            if rates:
                code.load(self._cells("rates", n, "i * n"), values[len(slopes) :])
                code.line("rk.add(work, result, h * weights[i], rate, n)")
            code.line("state, rate = varied + i * m * m, varied_rates + i * n * m")
            code.line("rk.set_identity(work, state, m, m)")
            with code.within("for j in range(i)"):
                earlier = "varied_rates + j * n * m"
                code.line(f"rk.add(work, state, h * tableau[i * stages + j], {earlier}, n * m)")
            target = "spare" if self.is_implicit else "rate"
            code.line(f"rk.clear(work, {target}, n * m)")
            for (i, j), slope in zip(slopes, values, strict=False):
                code.line(
                    f"rk.add(work, {target} + {i * m}, {slope}, state + {j * m}, m)"
                    if j < n
                    else f"work[{target} + {i * m + j}] += {slope}"
                )
            if self.is_implicit:
                code.line("rk.multiply(work, rate, inverses + i * n * n, spare, n, m)")
                code.line("rk.add(work, state, implicit, rate, n * m)")
            code.line("rk.add(work, jacobian, h * weights[i], rate, n * m)")
        if nonzero(self._bends):
            code.line("rk.clear(work, hessian, m * m)")
            with code.within("for i in range(stages - 1 if curves else -1, -1, -1)"):
                self._add_curvature(code)
        return code

    def _add_curvature(self, code: Function) -> None:
        """Of stage i: its rates' Hessian, weighted by their adjoint, in terms of the point."""
        (n, m, _), target = self._sizes, "spare" if self.is_implicit else "adjoint"
        code.line(f"rk.clear(work, {target}, n)")
        code.line(f"rk.add(work, {target}, h * weights[i], costate, n)")
        with code.within("for j in range(i + 1, stages)"):
            code.line(f"rk.add(work, {target}, h * tableau[j * stages + i], pulls + j * n, n)")
        if self.is_implicit:
            code.line("rk.clear(work, adjoint, n)")
            with code.within("for j in range(n)"):
                code.line("rk.add(work, adjoint, work[spare + j], inverses + (i * n + j) * n, n)")
        self._load_stage(code)
        code.load(self._weights, self._cells("adjoint", n))
        pulls = self._slopes[:, :n].T * sympy.Matrix(self._weights)
        bends = nonzero(self._bends)
        values = code.evaluate([*pulls, *bends.values()])
        code.load(self._cells("pulls", n, "i * n"), map(_as_float, values[:n]))
        code.line("state = varied + i * m * m")
        for line in sorted({i for i, _ in bends}):
            code.line("rk.clear(work, row, m)")
            for (i, j), bend in zip(bends, values[n:], strict=True):
                if i == line:
                    code.line(f"rk.add(work, row, {_as_float(bend)}, state + {j * m}, m)")
            with code.within("for j in range(m)"):
                code.line(f"rk.add(work, hessian + j * m, work[state + {line * m} + j], row, m)")


def _as_float(value: Expression) -> str:
    return repr(float(value)) if value.is_number else str(value)


def leap(stage: "Stage") -> Function:
    """The kernel that moves a state on in the model's own way, with the couplings' force held."""
    code = stage.kernel("leap", "state: Pointer, inputs: Pointer, span: float")
    code.load_from(stage.u, "inputs")
    if stage.stepper:
        code.load_from(stage.x, "state")
        with code.within("if span != 0.0"):
            code.store("state", stage.stepper.step(code, "block.drive[{}]", "span"))
        return code
    # A map acts at each multiple of the sample time that the span begins on or passes.
    first, end = (f"math.ceil(({time}) / h - 1e-6)" for time in ("block.time", "block.time + span"))
    with code.loop(start=first, end=end):
        stage.clock.set(code, "k * h")
        code.load_from(stage.x, "state")
        code.store("state", stage.next[: len(stage.x)])
        code.line(*(f"state[{i}] += {STEP} * block.drive[{i}]" for i in stage.driven))
    return code
