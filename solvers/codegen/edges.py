"""The kernels of a coupling. They find their values through a `Binding`, so they serve any models.

`expand` writes one row for each derivative that is not zero. Those are named by what they are and
by their variables, which count the coupling's `values` and then time.
"""

from typing import Any

import sympy

from solvers.codegen.clock import Clock
from solvers.codegen.couplings import CouplingFormulation
from solvers.codegen.matrices import hessian, jacobian, triangle
from solvers.codegen.measures import margin_of, plain_function, spelled
from solvers.codegen.printing import Function, module_of
from solvers.codegen.symbols import STEP, TIME, real, reals, symbols_in
from solvers.codegen.terms import CURVATURE, Term, constrain, derivatives, squares, total
from solvers.model import Expression

Derivatives = dict[tuple[str, int, int], Expression]
_AT_AN_INSTANT = "binding: Binding, now: float, mine: Pointer, theirs: Pointer, out: Pointer"


def coupling_source(formulation: CouplingFormulation) -> str:
    writer = EdgeWriter(formulation)
    kernels = [writer.expand, writer.assess(), *([writer.drive()] if formulation.dynamics else [])]
    given = {"values": formulation.values, "parameters": reals("p", len(formulation.parameters))}
    forces = plain_function("plain_forces", given, list(formulation.dynamics.values()))
    return module_of(writer.facts(), [*kernels, forces])


class EdgeWriter:
    def __init__(self, formulation: CouplingFormulation) -> None:
        self._coupling, self._values = formulation, formulation.values
        is_timed = TIME in symbols_in(formulation)
        self._clock = Clock(formulation.parameters, formulation.variant, is_timed)
        self._rows: list[tuple[str, int, int]] = []
        self.expand = self._expand()

    def facts(self) -> dict[str, Any]:
        coupling, used = self._coupling, symbols_in(self._coupling)

        def places(expression: Expression) -> tuple[int, ...]:
            return tuple(i for i, value in enumerate(self._values) if expression.has(value))

        names = [*(f"me.{n}" for n in coupling.mine), *(f"other.{n}" for n in coupling.theirs)]
        spelling = dict(
            zip(self._values + self._clock.p, [*names, *coupling.parameters], strict=True)
        )
        named = zip(coupling.parameters, self._clock.p, strict=True)
        return {
            "parameters": coupling.parameters,
            "used_parameters": tuple(name for name, symbol in named if symbol in used),
            "mine": coupling.mine,
            "theirs": coupling.theirs,
            "dynamics": {state: places(rate) for state, rate in coupling.dynamics.items()},
            "has_terms": bool(coupling.constraints or coupling.cost or coupling.terminal_cost),
            "terminal_cost": places(coupling.terminal_cost),
            "constraints": tuple(map(places, coupling.constraints)),
            "constraint_texts": tuple(spelled(c, spelling) for c in coupling.constraints),
            "exact": coupling.variant.exact,
            "period": coupling.variant.period,
            "scheduled": coupling.variant.scheduled,
            "derivatives": tuple(self._rows),
        }

    def drive(self) -> Function:
        code = self._at_an_instant("drive", ", stride: int", "None", "stride")
        targets = (
            f"out[binding.states[{i}] * stride]" for i in range(len(self._coupling.dynamics))
        )
        code.assign(zip(targets, self._coupling.dynamics.values(), strict=True), "+=")
        return code

    def assess(self) -> Function:
        code = self._at_an_instant("assess", "", "float", "1")
        margins = [part for c in self._coupling.constraints for part in margin_of(c, self._clock.p)]
        code.assign(
            [*((f"out[{i}]", m) for i, m in enumerate(margins)), ("cost", self._coupling.cost)]
        )
        code.line("return cost")
        return code

    def slack(self) -> Function:
        paths = "mine: Pointer, expected: Pointer, theirs: Pointer"
        code = Function("slack", f"binding: Binding, block: Block, {paths}, share: float", "float")
        code.line("steps, h, width, least = block.steps, block.step, block.path.shape[1], 1e300")
        self._find_rows(code, "width")
        expected = reals("expected", len(self._coupling.mine))
        replaced = dict(zip(self._values, expected, strict=False))
        with code.loop(end="steps + 1"):
            self._clock.set(code, "block.time + k * h")
            self._load_values(code, "k")
            code.load(expected, (f"expected[row{i} + k]" for i in range(len(expected))))
            for row, constraint in enumerate(self._coupling.constraints):
                code.assign([("value", constraint - real("share") * constraint.xreplace(replaced))])
                code.line(f"value = value if k < steps + binding.lasting[{row}] else 1e300")
                code.line("least = smaller(least, value if value == value else -1e300)")
        code.line("return least")
        return code

    def _at_an_instant(self, name: str, more: str, result: str, stride: str) -> Function:
        code = Function(name, _AT_AN_INSTANT + more, result)
        self._find_rows(code, stride)
        self._clock.set(code, "now")
        self._load_values(code, "0")
        return code

    def _find_rows(self, code: Function, stride: str) -> None:
        if self._coupling.variant.exact:
            code.take_fourth_roots()
        self._clock.load_parameters(code, self._coupling.owner)
        code.line(*(f"row{i} = binding.rows[{i}] * {stride}" for i in range(len(self._values))))

    def _load_values(self, code: Function, node: str) -> None:
        paths = ["mine"] * len(self._coupling.mine) + ["theirs"] * len(self._coupling.theirs)
        code.load(self._values, (f"{path}[row{i} + {node}]" for i, path in enumerate(paths)))

    def _expand(self) -> Function:
        pointers = ", ".join(
            f"{n}: Pointer" for n in ("mine", "theirs", "costate", "bounds", "out")
        )
        code = Function("expand", f"binding: Binding, block: Block, {pointers}", "float")
        code.line(
            "steps, h, width = block.steps, block.step, block.path.shape[1]",
            "barrier = block.barrier",
            "weight, floor, ceiling = barrier.weight, barrier.floor, barrier.ceiling",
            "curvature, cost, least = barrier.curvature, 0.0, 1e300",
        )
        self._find_rows(code, "width")
        rows = (f"binding.states[{i}] * width" for i in range(len(self._coupling.dynamics)))
        self._costate_rows = list(rows)
        if self._coupling.variant.exact:  # the loop then vectorises, and so rounds otherwise
            names = [f"driven{i}" for i in range(len(self._costate_rows))]
            code.load(names, self._costate_rows)
            self._costate_rows = names
        with code.loop():
            self._node(code, at_the_end=False)
        code.line("k = steps")
        written = len(self._rows)
        self._node(code, at_the_end=True)
        with code.loop():
            code.line(*(f"out[{1 + i} * width + k] = 0.0" for i in range(written, len(self._rows))))
        code.line("out[0] = least", "return cost")
        return code

    def _node(self, code: Function, at_the_end: bool) -> None:
        coupling, exact = self._coupling, self._coupling.variant.exact
        self._clock.set(code, "block.time + k * h")
        self._load_values(code, "k")
        final = coupling.terminal_cost if coupling.variant.period else coupling.terminal_cost / STEP
        terms = squares(final if at_the_end else coupling.cost, self._values)
        for row, constraint in enumerate(coupling.constraints if exact or not at_the_end else ()):
            where = f"binding.lasting[{row}]" if at_the_end else ""
            value, term = constrain(
                code, constraint, f"{row} * width + k" if exact else None, where
            )
            code.line(f"least = min(least, {value})")
            terms.append(term)
        forces = [] if at_the_end else list(coupling.dynamics.values())
        found = self._derivatives(code, terms, forces)
        self._rows += [name for name in found if name not in self._rows]
        stores = [(f"out[{1 + i} * width + k]", found.get(n, 0)) for i, n in enumerate(self._rows)]
        code.assign([*stores, ("term", total(terms))])
        code.line("cost += term")

    def _derivatives(
        self, code: Function, terms: list[Term], forces: list[Expression]
    ) -> Derivatives:
        count, variables = len(self._values), self._values + self._clock.symbols
        fold, costate = self._clock.folding(code, count), reals("costate", len(forces))
        # The costate is that of the last linearisation. Only the Hessian feels that it is old.
        cells = (f"costate[{row} + k + 1]" for row in self._costate_rows[: len(forces)])
        code.load(costate, cells)
        carried = sympy.Add(*(a * b for a, b in zip(costate, forces, strict=True)))
        gradient, second = derivatives(terms, variables)
        second = fold.T * (second + CURVATURE * STEP * hessian(carried, variables)) * fold
        slopes = jacobian(forces, variables) * fold
        found: Derivatives = {("gradient", a, a): gradient[a] for a in range(count)}
        found |= {("hessian", a, b): second[a, b] for a, b in triangle(second.rows) if a < count}
        found |= {
            ("force", s, a): slopes[s, a] for s in range(slopes.rows) for a in range(slopes.cols)
        }
        return {name: entry for name, entry in found.items() if entry != 0}
