"""A model's methods, called once and checked: plain expressions in numbered symbols."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import sympy

from solvers.codegen.kinks import magnitude
from solvers.codegen.reading import Reader, check_names, entries, is_array
from solvers.codegen.size import check_variables
from solvers.codegen.soundness import (
    check_inputs_are_determined,
    check_pairs_are_symmetric,
    check_spelling,
)
from solvers.codegen.symbols import STEP, TIME, Names, Variables, real, reals
from solvers.model import (
    CONTINUED,
    CONTINUED_A_WHILE,
    HELD,
    Expression,
    Limit,
    Model,
    ModelError,
    defines,
)
from solvers.variant import PLAIN, Variant

_DEFAULT_SOFTNESS = 0.01


@dataclass(frozen=True)
class Formulation:
    """Symbols are x0.., u0.., p0..; `me0..` and `other0..` count shared values, then traits."""

    states: dict[str, str]
    inputs: dict[str, str]
    parameters: dict[str, float]
    clipped_input: list[Expression]
    is_discrete: bool
    sample_time: float | None
    dynamics: list[Expression]  # in discrete time, the rates whose Euler step is the map
    running_cost: Expression
    judged_cost: Expression  # the same, unless a controller's aids have added to that
    cost_of_rates: Expression  # that again, where it may use the states' true rates, rate0..
    terminal_cost: Expression
    limits: list[Limit]
    is_exact: list[bool]  # of each limit: whether it has multipliers, and no penalty
    constraints: list[Expression]
    terminal_constraints: list[Expression]
    terminal_equalities: list[Expression]
    shared: dict[str, Expression]
    continued: tuple[int, ...]
    traits: dict[str, Expression]
    pair_constraints: list[Expression]
    sum_constraints: list[Expression]
    resting_input: list[Expression]
    variant: Variant

    def differentiated(self) -> list[Expression]:
        """Every expression of which the solver takes derivatives."""
        return [
            *(*self.dynamics, self.running_cost, self.terminal_cost, *self.shared.values()),
            *(limit.expression for limit in self.limits),
            *(*self.constraints, *self.pair_constraints, *self.sum_constraints),
            *(*self.terminal_constraints, *self.terminal_equalities),
        ]

    def spelling(self) -> dict[Expression, str]:
        """Each symbol as the user wrote it."""
        shared = list(enumerate([*self.shared, *self.traits]))
        seen = {real(f"{who}{i}"): f"{who}.{name}" for who in ("me", "other") for i, name in shared}
        return _spelling(self.states, self.inputs, self.parameters) | seen


def formulate(model: Model, variant: Variant = PLAIN) -> Formulation:
    """Read a model. Raises `ModelError`, in the user's terms, for anything that cannot work."""
    check_spelling(type(model))
    reader = _ModelReader(model)
    v, x, u = reader.variables, reader.x, reader.inputs
    changes, applied = reals("change", len(u)), reals("applied", len(u))
    shared = reader.mapping("shared", x + u, v)
    traits = reader.mapping("shared_traits", x + u, v)
    if traits and not shared:
        raise ModelError("`shared_traits` needs at least one value in `shared`")
    names = [*shared, *traits]
    check_names(names, "a shared value")
    me, other = reals("me", len(names)), reals("other", len(names))
    sums = [mine + theirs for mine, theirs in zip(me, other, strict=True)][: len(shared)]

    def view(values: list[Expression]) -> Names:
        return Names(dict(zip(names, values, strict=False)), "shared value")

    resting = reader.mapping("resting_input", [*x, *applied, v.sample_time], v)
    clipped = reader.mapping("clipped_input", x + u, v)
    for method, given in (("resting_input", resting), ("clipped_input", clipped)):
        if unknown := given.keys() - reader.input_units.keys():
            raise ModelError(f"`{method}` names `{min(unknown)}`, which is not an input")
    on_sums = reader.several("sum_constraints", me + other, v, view(sums))
    judged = "judged_cost" if "judged_cost" in vars(model) else "running_cost"
    of_rates = "cost_of_rates" if "cost_of_rates" in vars(model) else judged
    dynamics, driven = reader.dynamics(), dict(variant.driven)
    rates = zip(reader.states, dynamics, strict=True) if variant.rests else ()
    at_rest = [
        rate for name, rate in rates if rate.has(*x) and not (rate.has(*u) or name in driven)
    ]
    continued = _continued(model.past_the_plan, dict(zip(shared, me, strict=False)), on_sums)
    limits = reader.listed("limits", v)
    hard = [] if model.along_road else u + changes
    is_exact = [variant.exact or _is_hard(limit, hard) for limit in limits]
    formulation = Formulation(
        states=reader.states,
        inputs=reader.input_units,
        parameters=reader.parameters,
        clipped_input=list(map(clipped.get, reader.input_units, u)),
        is_discrete=reader.is_discrete,
        sample_time=_sample_time(model) if reader.is_discrete else None,
        dynamics=dynamics,
        running_cost=reader.single("running_cost", x + u + changes, v),
        judged_cost=reader.single(judged, x + u + changes, v),
        cost_of_rates=reader.single(of_rates, x + u + changes + reals("rate", len(x)), v),
        terminal_cost=reader.single("terminal_cost", x, v),
        limits=[
            reader.limit(limit, changes, exact)
            for limit, exact in zip(limits, is_exact, strict=True)
        ],
        is_exact=is_exact,
        constraints=reader.several("constraints", x + u + changes, v),
        terminal_constraints=reader.several("terminal_constraints", x, v),
        terminal_equalities=reader.several("terminal_equalities", x, v) + at_rest,
        shared=shared,
        continued=(HELD,) * len(shared) if at_rest else continued,
        traits=traits,
        pair_constraints=reader.several("pair_constraints", me + other, v, view(me), view(other)),
        sum_constraints=on_sums,
        resting_input=[resting.get(name, sympy.S.Zero) for name in reader.input_units],
        variant=replace(variant, rests=bool(at_rest)),
    )
    defaults = dict(zip(reader.p, reader.parameters.values(), strict=True))
    check_inputs_are_determined(formulation.running_cost, list(reader.input_units), defaults)
    check_pairs_are_symmetric(formulation.pair_constraints, me, other, defaults)
    return formulation


def shared_names(model: Model) -> list[str]:
    reader = _ModelReader(model)
    return list(reader.mapping("shared", reader.x + reader.inputs, reader.variables))


def _spelling(states: Any, inputs: Any, parameters: Any) -> dict[Expression, str]:
    groups = {
        "x": states,
        "u": inputs,
        "p": parameters,
        "change": [f"v.change(v.{name})" for name in inputs],
        "applied": [f"v.previous(v.{name})" for name in inputs],
    }
    numbered = {real(f"{p}{i}"): n for p, names in groups.items() for i, n in enumerate(names)}
    return numbered | {
        Variables.sample_time: "v.sample_time",
        STEP: "v.sample_time",
        TIME: "v.time",
    }


class _ModelReader(Reader):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.is_discrete = defines(model, "next_state")
        if self.is_discrete and defines(model, "dynamics"):
            raise ModelError(
                "it has both `dynamics` and `next_state`; keep one, and give the other to a `plant`"
            )
        if self.is_discrete and model.along_road:
            raise ModelError("a road vehicle needs `dynamics`, not `next_state`")
        self.states = _declared("states", model.states)
        self.input_units = _declared("inputs", model.inputs) if _is_given(model.inputs) else {}
        check_variables(len(self.states), len(self.input_units))
        names = [*self.states, *self.input_units]
        check_names([*names, *self.named])
        self.x, self.inputs = reals("x", len(self.states)), reals("u", len(self.input_units))
        symbols = dict(zip(names, self.x + self.inputs, strict=True))
        self.variables = Variables(symbols | self.named, self.inputs)
        self.spelling = _spelling(self.states, self.input_units, self.parameters)

    def dynamics(self) -> list[Expression]:
        if not self.is_discrete:
            return self._equations("dynamics", self.x + self.inputs)
        following = self._equations("next_state", [*self.x, *self.inputs, Variables.sample_time])
        following = [e.xreplace({Variables.sample_time: STEP}) for e in following]
        return [(after - now) / STEP for now, after in zip(self.x, following, strict=True)]

    def _equations(self, method: str, allowed: list[Expression]) -> list[Expression]:
        rates = self.call(method, self.variables)
        if isinstance(rates, Mapping):
            if not all(isinstance(name, str) for name in rates):
                raise ModelError(f"the keys of `{method}` must be the states' names, in quotes")
            if wrong := rates.keys() ^ self.states.keys():
                raise ModelError(f"`{method}` and `states` disagree about `{min(wrong)}`")
            rates = [rates[name] for name in self.states]
        if not is_array(rates):
            raise ModelError(f"`{method}` must return a list or a dict")
        rates = entries(rates)
        if len(rates) != len(self.states):
            raise ModelError(
                f"`{method}` gives {len(rates)} equations for {len(self.states)} states"
            )
        return [self.expression(method, rate, allowed) for rate in rates]

    def limit(self, limit: Any, changes: list[Expression], exact: bool) -> Limit:
        if not isinstance(limit, Limit) or (limit.low is None and limit.high is None):
            raise ModelError("`limits` must return a list of `Limit(expression, low, high)`")
        low, high = (
            None if bound is None else self.expression("limits", bound, [])
            for bound in (limit.low, limit.high)
        )
        softness = None if limit.softness is None else self.expression("limits", limit.softness, [])
        if low is not None and high is not None:
            if (high - low).is_positive is False:
                raise ModelError("a limit's low bound must be below its high bound")
            softness = _DEFAULT_SOFTNESS * (high - low) if softness is None else softness
        if softness is None and exact:  # it then only gives the scale of a violation
            softness = _DEFAULT_SOFTNESS * (magnitude(high if low is None else low) or 1)
        if softness is None:
            raise ModelError("a limit with only one bound needs a `softness`")
        if softness.is_positive is False:
            raise ModelError("a limit's `softness` must be above 0")
        return Limit(
            self.expression("limits", limit.expression, self.x + self.inputs + changes),
            low,
            high,
            softness,
            self.expression("limits", limit.inset, []),
        )


def _is_hard(limit: Any, inputs: list[Expression]) -> bool:
    """Whether it is on one of these, and asks for no penalty."""
    is_plain = isinstance(limit, Limit) and limit.softness is None and limit.inset == 0
    return is_plain and isinstance(limit.expression, sympy.Symbol) and limit.expression in inputs


def _continued(
    stated: Any, shared: dict[str, Expression], on_sums: list[Expression]
) -> tuple[int, ...]:
    if not isinstance(stated, Mapping) or any(
        rule not in ("continued", "held") for rule in stated.values()
    ):
        raise ModelError('`past_the_plan` must be a dict from names to "continued" or "held"')
    for name in stated.keys() - shared.keys():
        raise ModelError(f"`past_the_plan` names `{name}`, which is not a shared value")
    summed = {name for name, symbol in shared.items() if any(c.has(symbol) for c in on_sums)}
    usual = {name: HELD if name in summed else CONTINUED_A_WHILE for name in shared}
    chosen = {name: HELD if rule == "held" else CONTINUED for name, rule in stated.items()}
    return tuple((usual | chosen).values())


def _sample_time(model: Model) -> float | None:
    given = model.sample_time
    if given is not None and not (isinstance(given, Real) and 0 < float(given) < math.inf):
        raise ModelError("`sample_time` must be a number of seconds above 0")
    return given and float(given)


def _is_given(names: Any) -> bool:
    return not isinstance(names, Mapping | list | tuple) or bool(names)


def _declared(kind: str, names: Any) -> dict[str, str]:
    if isinstance(names, Mapping) and names:
        return {name: str(unit) for name, unit in names.items()}
    if not (isinstance(names, list | tuple) and names):
        raise ModelError(f"`{kind}` must be a list of one or more names, or a dict of their units")
    check_names(names)
    return dict.fromkeys(names, "")
