"""Kernels that measure a motion at one instant: what it shares, costs and breaks.

A margin is a pair of numbers: a constraint's value, negative where it is broken, and its scale.
A limit states its scale. A constraint gives minus the size of its bound, from which the referee
makes one.
"""

import sympy

from solvers.codegen.kinks import as_written
from solvers.codegen.printing import Function
from solvers.codegen.stage import Stage
from solvers.codegen.symbols import profile, reals
from solvers.model import Expression, Limit

_SOFTNESSES_PER_SCALE = 100  # a limit's default softness is 1 % of its range
_LONGEST_NAME = 160


def outputs(stage: Stage) -> Function:
    code = stage.kernel("outputs", "state: Pointer, inputs: Pointer, out: Pointer")
    code.load_from(stage.x, "state")
    code.load_from(stage.u, "inputs")
    code.store("out", stage.shared + stage.traits)
    return code


def own_margin_count(stage: Stage) -> int:
    return len(stage.formulation.limits) + len(stage.formulation.constraints)


def assess(stage: Stage) -> Function:
    arguments = "state: Pointer, inputs: Pointer, changes: Pointer, has_rates: bool, out: Pointer"
    code, formulation = stage.kernel("assess", arguments, "float"), stage.formulation
    code.load_from(stage.x, "state")
    code.load_from(stage.u, "inputs")
    code.load_from(reals("change", len(stage.u)), "changes")
    margins = [part for limit in formulation.limits for part in _of_limit(limit)]
    margins += [part for c in formulation.constraints for part in margin_of(c, stage.p)]
    code.store("out", margins)
    if formulation.cost_of_rates != formulation.judged_cost:
        with code.within("if has_rates"):
            count = len(stage.x)
            code.load(reals("rate", count), (f"state[{count + i}]" for i in range(count)))
            code.assign([("cost", formulation.cost_of_rates)])
            code.line("return cost")
    code.assign([("cost", formulation.judged_cost)])
    code.line("return cost")
    return code


def coupling_margins(stage: Stage, name: str, constraints: list[Expression]) -> Function:
    code = stage.kernel(name, "mine: Pointer, theirs: Pointer, out: Pointer")
    count = len(stage.shared) + len(stage.traits)
    code.load_from(reals("me", count), "mine")
    code.load_from(reals("other", count), "theirs")
    code.store("out", [part for c in constraints for part in margin_of(c, stage.p)])
    return code


def descriptions(stage: Stage) -> str:
    """Plain Python: the margins' names, and the limits and obstacles that a figure can show."""
    formulation, spelling = stage.formulation, stage.formulation.spelling()

    def names(template: str, kind: str, expressions: list[Expression]) -> tuple[str, ...]:
        texts = (template.format(spelled(expression, spelling)) for expression in expressions)
        numbered = enumerate(texts, 1)
        return tuple(text if len(text) <= _LONGEST_NAME else f"{kind} {n}" for n, text in numbered)

    own = names("limit on {}", "limit", [limit.expression for limit in formulation.limits])
    own += names("{} > 0", "constraint", formulation.constraints)
    pairs = names("{} > 0", "pair constraint", formulation.pair_constraints)
    sums = names(
        "{} > 0", "sum constraint", [_of_total(stage, c) for c in formulation.sum_constraints]
    )
    listed = f"MARGIN_NAMES = {(own, pairs, sums)!r}"
    given = {"state": stage.x, "inputs": stage.u, "parameters": stage.p}
    rates = [] if formulation.is_discrete else formulation.dynamics
    flow = plain_function("plain_flow", given, rates)
    shared = plain_function("plain_shared", given, stage.shared + stage.traits)
    return "\n\n\n".join([listed, _limit_ranges(stage), _obstacles(stage), flow, shared])


def plain_function(name: str, given: dict[str, list[Expression]], values: list[Expression]) -> str:
    """Python that takes these lists and the time, and compiles nothing. A profile counts as 0."""
    code = Function(name, "", "")
    code.line("sine, cosine, signum = math.sin, math.cos, lambda x: float(numpy.sign(x))")
    for argument, symbols in given.items():
        code.load_from(symbols, argument)
    flat = (sympy.S(value).replace(profile, lambda _: sympy.S.Zero) for value in values)
    code.line(f"return {code.evaluate(flat)}")
    return "\n".join([f"def {name}({', '.join(given)}, time):", *str(code).splitlines()[2:]])


def _plain_table(name: str, stage: Stage, rows: list[list[Expression | str]]) -> str:
    """Python that returns these rows, from the parameters. Text stands for itself, as source."""
    code = Function(name, "", "")
    code.load_from(stage.p, "parameters")
    values = iter(code.evaluate(cell for row in rows for cell in row if not isinstance(cell, str)))
    cells = (", ".join(c if isinstance(c, str) else str(next(values)) for c in row) for row in rows)
    code.line(f"return [{', '.join(map('({})'.format, cells))}]")
    return "\n".join([f"def {name}(parameters):", *str(code).splitlines()[2:]])


def _limit_ranges(stage: Stage) -> str:
    rows, spelling = [], stage.formulation.spelling()
    for limit in stage.formulation.limits:
        bounds = [bound for bound in (limit.low, limit.high) if bound is not None]
        is_fixed = all(bound.free_symbols <= {*stage.p} for bound in bounds)
        if limit.expression in stage.x + stage.u and is_fixed:
            low = "-math.inf" if limit.low is None else limit.low
            high = "math.inf" if limit.high is None else limit.high
            rows.append([repr(spelling[limit.expression]), low, high])
    return _plain_table("limit_ranges", stage, rows)


def _obstacles(stage: Stage) -> str:
    """The coefficients of x², xy, y², x, y and 1 in each constraint that has no other terms."""
    states = dict(zip(stage.formulation.states, stage.x, strict=True))
    x, y, rows = states.get("x", 0), states.get("y", 0), []
    for constraint in stage.formulation.constraints if {"x", "y"} <= states.keys() else ():
        terms = constraint.as_poly(x, y) if constraint.free_symbols <= {x, y, *stage.p} else None
        if terms is not None and 0 < terms.total_degree() <= 2:
            rows.append([terms.coeff_monomial(term) for term in (x * x, x * y, y * y, x, y, 1)])
    return _plain_table("obstacles", stage, rows)


def spelled(expression: Expression, spelling: dict[Expression, str]) -> str:
    symbols = {symbol: sympy.Symbol(name) for symbol, name in spelling.items()}
    return sympy.sstr(as_written(expression).xreplace(symbols), full_prec=False)


def _of_total(stage: Stage, constraint: Expression) -> Expression:
    totals = [sympy.Symbol(f"total.{name}") for name in stage.formulation.shared]
    me, other = reals("me", len(totals)), reals("other", len(totals))
    return constraint.xreplace(dict(zip(me + other, totals + [0] * len(totals), strict=True)))


def _of_limit(limit: Limit) -> tuple[Expression, Expression]:
    sides = [] if limit.low is None else [limit.expression - limit.low]
    sides += [] if limit.high is None else [limit.high - limit.expression]
    value = sides[0] if len(sides) == 1 else sympy.Min(*sides, evaluate=False)
    scale = _SOFTNESSES_PER_SCALE * limit.softness
    if len(sides) == 2:
        scale = sympy.Min(scale, limit.high - limit.low, evaluate=False)
    return value, scale


def margin_of(
    constraint: Expression, parameters: list[Expression]
) -> tuple[Expression, Expression]:
    """The bound is made of the terms which no motion changes."""
    moving = constraint.free_symbols - set(parameters)
    spread = sympy.expand_mul(constraint, deep=False)
    return constraint, -sympy.Abs(spread.as_independent(*moving, as_Add=True)[0])
