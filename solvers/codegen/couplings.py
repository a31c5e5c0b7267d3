"""A coupling's methods, called once and checked. It is read without knowing the two models."""

from dataclasses import dataclass

import sympy

from solvers.codegen.formulation import Formulation
from solvers.codegen.reading import Reader
from solvers.codegen.soundness import check_spelling
from solvers.codegen.symbols import TIME, Names, real, reals
from solvers.model import Coupling, Expression, ModelError, defines
from solvers.variant import Variant


@dataclass(frozen=True)
class CouplingFormulation:
    """Symbols are p0.., and `me0..` and `other0..` for the names in `mine` and `theirs`."""

    parameters: dict[str, float]
    mine: tuple[str, ...]
    theirs: tuple[str, ...]
    dynamics: dict[str, Expression]
    cost: Expression
    terminal_cost: Expression
    constraints: list[Expression]
    variant: Variant
    owner: str = "binding"
    """Whose parameters it reads: its own, or those of the "block" of a model that states it."""

    @property
    def values(self) -> list[Expression]:
        return reals("me", len(self.mine)) + reals("other", len(self.theirs))


class _Asked:
    """`me` or `other`: any name will do, and is noted."""

    def __init__(self, prefix: str, allowed: list[Expression]) -> None:
        self._prefix, self._allowed = prefix, allowed
        self._symbols: dict[str, Expression] = {}

    def __getattr__(self, name: str) -> Expression:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._symbols:
            self._symbols[name] = real(f"{self._prefix}{len(self._symbols)}")
            self._allowed.append(self._symbols[name])
        return self._symbols[name]


def formulate_coupling(coupling: Coupling, variant: Variant) -> CouplingFormulation:
    check_spelling(type(coupling), Coupling)
    for name, meant in (("running_cost", "cost"), ("pair_constraints", "constraints")):
        if hasattr(coupling, name) and getattr(type(coupling), meant) is getattr(Coupling, meant):
            raise ModelError(f"the solver never reads a coupling's `{name}`; name it `{meant}`")
    reader, period = Reader(coupling), variant.period
    allowed: list[Expression] = []
    me, other = _Asked("me", allowed), _Asked("other", allowed)
    given = {"time": TIME} | ({"sample_time": sympy.Float(period)} if period else {})
    arguments = Names(given | reader.named, "parameter of the coupling"), me, other
    method, idle = ("next_state", "dynamics") if period else ("dynamics", "next_state")
    if defines(coupling, idle) and not defines(coupling, method):
        kind = "discrete" if period else "continuous"
        raise ModelError(f"it has `{idle}`, but in {kind} time it needs `{method}`")
    dynamics = reader.mapping(method, allowed, *arguments)
    dynamics = {name: e / period if period else e for name, e in dynamics.items()}
    cost = reader.single("cost", allowed, *arguments)
    terminal_cost = reader.single("terminal_cost", allowed, *arguments)
    constraints = reader.several("constraints", allowed, *arguments)
    return CouplingFormulation(
        parameters=reader.parameters,
        mine=tuple(me._symbols),
        theirs=tuple(other._symbols),
        dynamics=dynamics,
        cost=cost,
        terminal_cost=terminal_cost,
        constraints=constraints,
        variant=variant,
    )


def pair_coupling(model: Formulation) -> CouplingFormulation:
    """A model's `pair_constraints`, as a coupling that each of its agents has with all others."""
    names, zero = (*model.shared, *model.traits), sympy.S.Zero
    constraints, variant = model.pair_constraints, model.variant
    return CouplingFormulation(
        model.parameters, names, names, {}, zero, zero, constraints, variant, "block"
    )
