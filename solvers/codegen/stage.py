"""One stage of the horizon: its variables, and where its numbers are kept.

The stage state z is the model's state followed by the previous value of each input whose
rate of change is used. Costs are divided by the step h, so that F = ∂H/∂u as in the paper.
In discrete time they are per step as they stand.
"""

import contextlib
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import sympy

from solvers.bounds import EQUALITY, INEQUALITY, INPUT_LIMIT
from solvers.codegen.clock import Clock
from solvers.codegen.formulation import Formulation
from solvers.codegen.matrices import bracketed
from solvers.codegen.printing import Function, ramp
from solvers.codegen.stepping import Stepper
from solvers.codegen.symbols import STEP, TIME, real, reals, symbols_in
from solvers.codegen.terms import WEIGHT, Term, constrain, plain, squares
from solvers.codegen.tightened import mean_rates
from solvers.model import Expression, Limit
from solvers.rows import coupling_rows

GAP = real("gap")
MOST_UNROLLED = 14  # states and inputs; the unrolled Riccati recursion grows with their cube
_COSTLY = (sympy.sin, sympy.cos, sympy.tan, sympy.atan, sympy.atan2, sympy.tanh, sympy.exp)


class Bound(NamedTuple):
    """An exact constraint, and where it holds."""

    expression: Expression
    kind: int
    on_the_way: bool
    at_the_end: bool
    stated: Expression  # with the inputs' rates as symbols


class Stage:
    def __init__(self, formulation: Formulation, width: int) -> None:
        self.formulation, self.width, self.variant = formulation, width, formulation.variant
        self.x = reals("x", len(formulation.states))
        self.u = reals("u", len(formulation.inputs))
        is_timed = TIME in symbols_in(formulation)
        self.clock = Clock(formulation.parameters, self.variant, is_timed)
        self.p = self.clock.p
        stated_terms = [formulation.running_cost, *formulation.constraints]
        stated_terms += [limit.expression for limit in formulation.limits]
        self.rate_limited = [
            i for i in range(len(self.u)) if any(e.has(real(f"change{i}")) for e in stated_terms)
        ]
        self.z = self.x + [real(f"before{i}") for i in self.rate_limited]
        self.v = self.z + self.u
        self.is_large = len(self.v) > MOST_UNROLLED
        self.changes = {
            real(f"change{i}"): (self.u[i] - real(f"before{i}")) / GAP for i in self.rate_limited
        }
        self.running_cost = formulation.running_cost.xreplace(self.changes)
        rates = formulation.dynamics
        by_euler = self.variant.integrator == "euler" or formulation.is_discrete
        if self.variant.tightened and by_euler:
            rates = mean_rates(rates, self.x, self.u, STEP)
        rates = list(map(bracketed, rates)) if self.is_large else rates
        self.next = [x + STEP * rate for x, rate in zip(self.x, rates, strict=True)]
        if not by_euler:  # the stepper's kernels give it
            self.next = reals("stepped", len(self.x))
        self.next += [self.u[i] for i in self.rate_limited]
        self.shared = list(formulation.shared.values())
        self.traits = list(formulation.traits.values())
        self.on_inputs = [e.has(*self.u) for e in self.shared + self.traits]
        self.reaches_the_end = bool(self.shared) and not self.variant.is_plain
        """Whether others may meet its path at the last node too."""
        states, shared = list(formulation.states), list(formulation.shared)
        self.driven = {
            states.index(state): [shared.index(name) for name in names if name in shared]
            for state, names in self.variant.driven
            if state in states  # the coupling is refused once it meets the model
        }
        self.bounds = self._bounds()
        self.has_multipliers = self.variant.exact or bool(self.bounds)
        # The rollout keeps these for the linearisation, since they cost more than all the rest.
        calls = set().union(*(entry.atoms(*_COSTLY) for entry in self.next))
        self.calls = sorted(calls, key=sympy.default_sort_key)
        self._rows = coupling_rows(len(self.shared), len(self.x) if self.driven else 0)
        self.responds = bool(self.driven) and not by_euler
        """Whether the couplings' forces reach the next state through a matrix; see `rows`."""
        self.cells("response", len(self.x) ** 2 * self.responds)
        self.stepper = None if by_euler else Stepper(self)

    @property
    def row_count(self) -> int:
        return max(len(self._rows), 1)

    def cell(self, name: str, index: int, node: str = "k") -> str:
        """A row of the work array at one node. Constant offsets let loops vectorise."""
        return (
            f"work[{self._rows.setdefault((name, index), len(self._rows)) * self.width} + {node}]"
        )

    def rows_together(self, name: str, count: int) -> int:
        """The first of so many rows of the work array, which follow one another."""
        self.cells(name, count)
        return self._rows[name, 0]

    def cells(self, name: str, count: int, node: str = "k") -> list[str]:
        return [self.cell(name, index, node) for index in range(count)]

    def response(self, code: Function) -> sympy.Matrix:
        """∂x/∂force over the step before node k, divided by h. It has a column for each state."""
        size, matrix = len(self.x), sympy.zeros(len(self.x))
        for i, state in itertools.product(range(size), self.driven):
            matrix[i, state] = real(f"response{i}_{state}")
            code.load(
                [matrix[i, state]], [self.cell("response", i * size + state, "max(k - 1, 0)")]
            )
        return matrix

    def path_cells(self, array: str, variation: bool = False) -> list[str]:
        """A path's shared values and traits at node k, or else the variation of the former."""
        values = len(self.shared) + len(self.traits)
        rows = range(values, values + len(self.shared)) if variation else range(values)
        return [f"{array}[{row * self.width} + k]" for row in rows]

    def input_cells(self, array: str, node: str = "k") -> list[str]:
        return [f"{array}[{len(self.u)} * {node} + {i}]" for i in range(len(self.u))]

    def function(self, name: str, arguments: str, result: str, finite: bool = False) -> Function:
        """A kernel with the block's constants in local variables; LLVM drops those not used."""
        usual = "compiled" if self.is_large else "compiled_loops"
        decorator = "compiled_finite" if finite else usual
        code = Function(name, f"block: Block, {arguments}", result, decorator)
        code.finds_products = self.is_large
        code.line(
            "steps, h, barrier = block.steps, block.step, block.barrier",
            "work, path = pointer(block.work, 0), pointer(block.path, 0)",
        )
        return code

    def kernel(
        self, name: str, arguments: str, result: str = "None", finite: bool = False
    ) -> Function:
        """Likewise with the barrier's constants, and the parameters as at the block's time."""
        code = self.function(name, arguments, result, finite)
        code.line(
            "weight, floor, ceiling = barrier.weight, barrier.floor, barrier.ceiling",
            "curvature, convexification = barrier.curvature, barrier.convexification",
        )
        if self.bounds:
            code.line("bounds = pointer(block.bounds, 0)")
        self.clock.load_parameters(code, "block")
        self.clock.set(code, "block.time")
        return code

    def set_time(self, code: Function) -> None:
        self.clock.set(code, "block.time + k * h")

    def sweep(self, code: Function, backwards: bool = False) -> contextlib.AbstractContextManager:
        """A loop over the nodes before the last. A driven block is swept a few at a time."""
        if not self.driven:
            return code.loop(backwards)
        return code.loop(backwards, "min(block.last, steps)", "block.first")

    @contextlib.contextmanager
    def at_the_end(self, code: Function) -> Iterator[None]:
        """The last node's part of a sweep."""
        with code.within("if block.last > steps") if self.driven else contextlib.nullcontext():
            code.line("k = steps")
            self.set_time(code)
            yield

    def load_gap(self, code: Function) -> None:
        if self.rate_limited:
            # The time between the middles of two inputs; the one before the plan lasts a sample.
            code.line("gap = 0.5 * (h + block.sample_time) if k == 0 else h")

    def own_terms(self, code: Function) -> list[Term]:
        """The stage's own cost."""
        self.load_gap(code)
        terms = squares(self.running_cost, self.v)
        terms += self._bound_terms(code, at_the_end=False)
        if self.variant.exact:
            return terms
        for limit in self._limits(exact=False):
            inner = limit.expression.xreplace(self.changes)
            over = 0 if limit.high is None else ramp(inner - limit.high + limit.inset)
            under = 0 if limit.low is None else ramp(limit.low + limit.inset - inner)
            over, under, scale = code.evaluate([over, under, WEIGHT / limit.softness**3])
            derivatives = over**3 + under**3, 3 * (over**2 - under**2), 6 * (over + under)
            terms.append((inner, *(scale * part for part in derivatives)))
        barriers = (c.xreplace(self.changes) for c in self.formulation.constraints)
        return terms + [constrain(code, constraint, None)[1] for constraint in barriers]

    def final_terms(self, code: Function) -> list[Term]:
        """The cost at the last node."""
        cost, exact = self.formulation.terminal_cost, self.variant.exact
        cost = cost if self.formulation.is_discrete else cost / STEP
        barriers = [] if exact else self.formulation.terminal_constraints
        return [
            *(squares(cost, self.z) if self.bounds else [plain(cost)]),
            *(constrain(code, constraint, None)[1] for constraint in barriers),
            *self._bound_terms(code, at_the_end=True),
        ]

    def _bound_terms(self, code: Function, at_the_end: bool) -> list[Term]:
        return [
            constrain(code, b.expression, f"{row * self.width} + k", equal=b.kind == EQUALITY)[1]
            for row, b in enumerate(self.bounds)
            if (b.at_the_end if at_the_end else b.on_the_way)
        ]

    def _limits(self, exact: bool) -> list[Limit]:
        pairs = zip(self.formulation.limits, self.formulation.is_exact, strict=True)
        return [limit for limit, is_exact in pairs if is_exact == exact]

    def _bounds(self) -> list[Bound]:
        formulation = self.formulation
        bounds = [Bound(e, EQUALITY, False, True, e) for e in formulation.terminal_equalities]
        along: list[tuple[Expression, int]] = []
        if self.variant.exact:
            bounds += [
                Bound(e, INEQUALITY, False, True, e) for e in formulation.terminal_constraints
            ]
            along += [(constraint, INEQUALITY) for constraint in formulation.constraints]
        for limit in self._limits(exact=True):
            kind = INPUT_LIMIT if limit.expression in {*self.u, *self.changes} else INEQUALITY
            along += [] if limit.low is None else [(limit.expression - limit.low, kind)]
            along += [] if limit.high is None else [(limit.high - limit.expression, kind)]
        staged = ((stated.xreplace(self.changes), kind, stated) for stated, kind in along)
        return bounds + [Bound(e, kind, True, not e.has(*self.u), s) for e, kind, s in staged]
