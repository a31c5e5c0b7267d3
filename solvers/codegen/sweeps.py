"""Kernels for one linearisation and for exact products with it.

Only the entries that vary along the horizon are stored, and zeros are never touched.
"""

from typing import NamedTuple

import sympy

from solvers.codegen.kinks import magnitude
from solvers.codegen.matrices import (
    column,
    from_upper,
    hessian,
    jacobian,
    nonzero,
    symmetric,
    triangle,
)
from solvers.codegen.printing import Function
from solvers.codegen.stage import Stage
from solvers.codegen.symbols import STEP, real, reals
from solvers.codegen.terms import CURVATURE, Term, derivatives, squares
from solvers.model import Expression

_SMALLEST_DIAGONAL = 1e-12


class Matrices(NamedTuple):
    """Of one node, by its variables v and then, where anything depends on it, by time."""

    transition: sympy.Matrix  # ∂z⁺
    output: sympy.Matrix  # ∂shared
    hessian: sympy.Matrix  # ∂²H, with a row for each variable


class Linearisation:
    """The matrices of the nodes on the `way`, and of that at the `end`, whose variables are z."""

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self._stored: dict[Expression, Expression] = {}
        self._constants = {*stage.p, STEP, CURVATURE} - {*stage.clock.symbols}
        self.moving = [real("moving")] if stage.clock.symbols else []
        self.kernel = self._linearise()

    def load(self, code: Function, *matrices: sympy.Matrix) -> None:
        """Read at node k those stored entries that the matrices use."""
        used = set().union(*(matrix.free_symbols for matrix in matrices))
        for symbol in (s for s in self._stored.values() if s in used):
            code.load([symbol], self.stage.cells(str(symbol), 1))

    def _keep(self, entry: Expression) -> Expression:
        if entry.free_symbols <= self._constants:
            return entry
        return self._stored.setdefault(entry, real(f"kept{len(self._stored)}"))

    def _expand(
        self,
        code: Function,
        variables: list[Expression],
        following: list[Expression],
        shared: list[Expression],
        terms: list[Term],
        bends: sympy.Matrix | None = None,
    ) -> tuple[Matrices, sympy.Matrix, list[tuple[str, Expression]]]:
        """The matrices as they are kept, the gradient and diagonal of H, and what to store.

        `bends` is what the Hessian of costate · z⁺ has beyond that of the expressions `following`.
        """
        stage, count = self.stage, len(variables)
        costate, outer_gradient = reals("costate", len(following)), reals("partial", len(shared))
        outer_hessian = reals("second", len(triangle(len(shared))))
        code.load(outer_gradient, stage.cells("gradient", len(outer_gradient)))
        code.load(outer_hessian, stage.cells("hessian", len(outer_hessian)))
        fold, variables = stage.clock.folding(code, count), variables + stage.clock.symbols
        transition, output = jacobian(following, variables), jacobian(shared, variables)
        gradient, second = derivatives(terms, variables)
        gradient += transition.T * column(costate) + output.T * column(outer_gradient)
        carried = sympy.Add(
            *(a * b for a, b in zip(costate + outer_gradient, following + shared, strict=True))
        )
        second += output.T * symmetric(outer_hessian, len(shared)) * output
        second = second if bends is None else second + CURVATURE * bends
        second = fold.T * (second + CURVATURE * hessian(carried, variables)) * fold
        entries = nonzero(second, is_upper=True).items()
        kept = Matrices(
            (transition * fold).applyfunc(self._keep),
            (output * fold).applyfunc(self._keep),
            from_upper({at: self._keep(e) for at, e in entries if at[0] < count}, second.rows)[
                :count, :
            ],
        )
        used = set().union(*(matrix.free_symbols for matrix in kept))
        stores = [(stage.cells(str(s), 1)[0], e) for e, s in self._stored.items() if s in used]
        diagonal = column(second[i, i] for i in range(count))
        return kept, gradient[:count, :].row_join(diagonal), stores

    def _following(
        self, code: Function, costate: list[Expression]
    ) -> tuple[list[Expression], sympy.Matrix | None]:
        """z⁺, with the couplings' force as far as it follows the block's own shared values.

        Of a stepper's z⁺ this gives only the tangent, and the `bends` with it.
        """
        stage, following = self.stage, list(self.stage.next)
        forces = dict.fromkeys(stage.driven, sympy.S.Zero)
        for state, rows in stage.driven.items():
            for row in rows:
                sway = real(f"sway{state}_{row}")
                code.load([sway], [stage.cell("sway", state * len(stage.shared) + row)])
                following[state] += STEP * sway * stage.shared[row]
                forces[state] += sway * stage.shared[row]
        if not stage.stepper:
            return following, None
        _, slopes, bends = stage.stepper.linearise(code, force_at(stage, "k + 1"), costate)
        point = [*stage.x, *stage.u, *forces.values(), *stage.clock.symbols]
        following[: len(stage.x)] = slopes * column(point)
        inner = jacobian(point, stage.v + stage.clock.symbols)
        return following, inner.T * bends * inner

    def _store_responses(self, code: Function) -> None:
        """Of all nodes, since the edges need a step's before the sweep has reached it."""
        stage, size = self.stage, len(self.stage.x)
        assert stage.stepper
        with code.loop():
            stage.set_time(code)
            code.load(stage.x + stage.u, stage.cells("state", size) + stage.input_cells("plan"))
            slopes = stage.stepper.linearise(code, force_at(stage, "k + 1"))[1]
            code.assign(
                (stage.cell("response", i * size + state), slopes[i, place] / STEP)
                for place, state in enumerate(stage.driven, size + len(stage.u))
                for i in range(size)
            )

    def _add_damping(self) -> list[tuple[str, Expression]]:
        """A damping that has no unit. Returns what must be stored for it."""
        stage, stores = self.stage, []
        own = derivatives(squares(stage.running_cost, stage.v), stage.u)[1].subs(CURVATURE, 0)
        for i, entry in enumerate(own.diagonal() if stage.u else (), len(stage.z)):
            kept = self._keep(magnitude(entry))
            self.way.hessian[i, i] += real("convexification") * kept
            stores += [(stage.cells(str(kept), 1)[0], magnitude(entry))] * (
                kept in self._stored.values()
            )
        return stores

    def _linearise(self) -> Function:
        stage, states = self.stage, len(self.stage.z)
        code = stage.kernel("linearise", "plan: Pointer, out: Pointer", "float")
        costate: list[Expression] = reals("costate", states)
        for_edges = [f"block.costate[{i}, k]" for i in range(states)]

        def saved(node: str) -> list[Expression]:
            if stage.responds:
                return stage.cells("whole costate", states, node)
            return (
                [f"block.costate[{i}, {node}]" for i in range(states)] if stage.driven else costate
            )

        if stage.responds:
            with code.within("if block.last > steps"):
                self._store_responses(code)
        with stage.at_the_end(code):
            code.load(stage.z, stage.cells("state", states))
            lasting = zip(stage.shared, stage.on_inputs, strict=False)
            shared = [sympy.S.Zero if on_inputs else e for e, on_inputs in lasting]
            shared, terms = shared if stage.reaches_the_end else [], stage.final_terms(code)
            self.end, slopes, stores = self._expand(code, stage.z, [], shared, terms)
            code.assign([*stores, *zip(saved("k"), slopes[:, 0], strict=True)])
            _pass_to_edges(stage, code, saved("k"), for_edges)
        code.line("measure = 0.0")
        with stage.sweep(code, backwards=True):
            stage.set_time(code)
            if stage.driven:
                code.load(costate, saved("k + 1"))
            code.load(stage.v, stage.cells("state", states) + stage.input_cells("plan"))
            code.known = dict(zip(stage.calls, reals("call", len(stage.calls)), strict=True))
            code.load(code.known.values(), stage.cells("call", len(stage.calls)))
            (following, bends), terms = self._following(code, costate), stage.own_terms(code)
            self.way, slopes, stores = self._expand(
                code, stage.v, following, stage.shared, terms, bends
            )
            stores += self._add_damping() if stage.has_multipliers else []
            residual, diagonal = reals("residual", len(stage.u)), reals("diagonal", len(stage.u))
            stores += zip(saved("k") + residual, slopes[:, 0], strict=True)
            code.assign([*stores, *zip(diagonal, slopes[states:, 1], strict=True)])
            code.load(stage.input_cells("out"), map(str, residual))
            _pass_to_edges(stage, code, saved("k"), for_edges)
            for value, scale in zip(residual, diagonal, strict=True):
                code.line(f"measure += {value} * {value} / max({scale}, {_SMALLEST_DIAGONAL})")
        code.line("return measure")
        return code


def force_at(stage: Stage, node: str) -> str:
    """The source of the force over the step before a node, with {} for the driven state."""
    first = stage.rows_together("force", len(stage.x)) if stage.driven else 0
    return f"work[({first} + {{}}) * {stage.width} + {node}]"


def _pass_to_edges(stage: Stage, code: Function, costate: list[str], targets: list[str]) -> None:
    """Edges take a force's step as Euler's, so they get the costate through the response."""
    if stage.responds:
        whole = reals("whole", len(stage.x))
        code.load(whole, costate[: len(whole)])
        felt = stage.response(code).T * column(whole)
        code.assign((targets[state], felt[state]) for state in stage.driven)


def arrive(stage: Stage, code: Function, z: list[Expression], name: str, force: str) -> None:
    """Store z at node k. A driven block takes it up from there, and adds the last step's force."""
    cells = stage.cells(name, len(z))
    if stage.driven:
        code.load(z, cells)
    if stage.responds:
        forces = reals("pushed", len(stage.x))
        code.load(forces, stage.cells(force, len(forces)))
        code.assign(zip(z, STEP * stage.response(code) * column(forces), strict=False), "+=")
    elif stage.driven:
        code.line(*(f"{z[state]} += h * {stage.cell(force, state)}" for state in stage.driven))
    code.load(cells, map(str, z))


def leave(stage: Stage, code: Function, z: list[Expression], name: str, node: str) -> None:
    """Keep z for a later sweep that begins at this node."""
    if stage.driven:
        with code.within(f"if {node} >= block.first"):
            code.load(stage.cells(name, len(z), node), map(str, z))


def forward(linear: Linearisation) -> Function:
    stage, way, end = linear.stage, linear.way, linear.end
    code = stage.kernel("forward", "direction: Pointer, moving: float")
    dz, du = reals("dz", len(stage.z)), reals("du", len(stage.u))
    varied = stage.path_cells("path", variation=True)
    forget = [f"{cell} = 0.0" for cell in stage.cells("cross", len(stage.shared))]
    code.load(dz, (f"moving * block.state_rate[{i}]" for i in range(len(dz))))
    leave(stage, code, dz, "variation", "0")
    with stage.sweep(code):
        arrive(stage, code, dz, "variation", "varied force")
        code.load(du, stage.input_cells("direction"))
        linear.load(code, way.transition, way.output)
        code.line(*forget)
        results = way.output.col_join(way.transition) * column(dz + du + linear.moving)
        code.assign(zip(varied + dz, results, strict=True))
        leave(stage, code, dz, "variation", "k + 1")
    with stage.at_the_end(code):
        arrive(stage, code, dz, "variation", "varied force")
        if stage.reaches_the_end:
            linear.load(code, end.output)
            code.line(*forget)
            code.assign(zip(varied, end.output * column(dz + linear.moving), strict=True))
    return code


def backward(linear: Linearisation) -> Function:
    stage, states = linear.stage, len(linear.stage.z)
    code = stage.kernel("backward", "direction: Pointer, moving: float, out: Pointer")
    dz, du, costate = reals("dz", states), reals("du", len(stage.u)), reals("costate", states)

    for_edges = stage.cells("varied costate", len(stage.x) * stage.responds)

    def saved(node: str) -> list[Expression]:
        if not stage.driven:
            return costate
        if stage.responds:
            return stage.cells("whole varied costate", states, node)
        own = stage.cells("varied costate", len(stage.x), node)
        return own + stage.cells("varied memory", states - len(own), node)

    def product(matrices: Matrices, varied: list[Expression]) -> sympy.Matrix:
        outer_change = reals("partials", matrices.output.rows)
        rows = (stage.cells(name, len(outer_change)) for name in ("cross", "drift"))
        code.load(outer_change, (f"{a} + moving * {b}" for a, b in zip(*rows, strict=True)))
        linear.load(code, *matrices)
        carried = matrices.output.T * column(outer_change)
        carried += matrices.transition.T * column(costate[: matrices.transition.rows])
        return matrices.hessian * column(varied + linear.moving) + carried[: len(varied), :]

    with stage.at_the_end(code):
        code.load(dz, stage.cells("variation", states))
        code.assign(zip(saved("k"), product(linear.end, dz), strict=True))
        _pass_to_edges(stage, code, saved("k"), for_edges)
    with stage.sweep(code, backwards=True):
        if stage.driven:
            code.load(costate, saved("k + 1"))
        code.load(dz + du, stage.cells("variation", states) + stage.input_cells("direction"))
        results = product(linear.way, dz + du)
        code.assign(zip(saved("k") + stage.input_cells("out"), results, strict=True))
        _pass_to_edges(stage, code, saved("k"), for_edges)
    return code
