"""The source of a model's whole generated module."""

import dataclasses

from solvers.codegen import looped, measures, motion, partners, riccati, stepping, sweeps, tightened
from solvers.codegen.couplings import pair_coupling
from solvers.codegen.edges import EdgeWriter
from solvers.codegen.formulation import Formulation
from solvers.codegen.printing import module_of
from solvers.codegen.stage import Stage
from solvers.codegen.symbols import symbols_in


def module_source(formulation: Formulation, width: int) -> str:
    """Kernels for horizons of fewer than `width` steps, and `FACTS` about the model."""
    stage = Stage(formulation, width)
    linear = sweeps.Linearisation(stage)
    recursion = looped if stage.is_large else riccati
    kernels = [
        *(write(stage) for write in (motion.flow, motion.rest, motion.apply)),
        *(write(stage) for write in (motion.predict, motion.rollout)),
        *(write(stage) for write in (measures.outputs, measures.assess)),
        linear.kernel,
        *(write(linear) for write in (sweeps.forward, sweeps.backward)),
        *(write(linear) for write in (recursion.factorise, recursion.precondition)),
    ]
    kernels += stage.stepper.kernels() if stage.stepper else []
    kernels += [stepping.leap(stage)] if stage.stepper or formulation.is_discrete else []
    kernels += filter(None, [motion.shared_limits(stage)])
    exact = formulation.variant.exact
    if stage.has_multipliers:
        kernels.append(recursion.scatter(linear))
    entries: tuple[tuple[tuple[int, int], ...], ...] = (), (), ()
    if stage.has_multipliers and stage.shared and not stage.is_large:
        kernel, entries = riccati.matrices(linear)
        kernels.append(kernel)
    couplings = {"pair": formulation.pair_constraints, "sum": formulation.sum_constraints}
    for kind, constraints in couplings.items():
        if constraints and not (exact and kind == "pair"):
            kernels.append(partners.couple(stage, f"couple_{kind}", constraints))
            kernels.append(partners.cross(stage, f"cross_{kind}", constraints))
        if constraints:
            kernels.append(measures.coupling_margins(stage, f"{kind}_margins", constraints))
    pairs = EdgeWriter(pair_coupling(formulation)) if exact and couplings["pair"] else None
    kernels += [pairs.expand, pairs.slack()] if pairs else []
    more = tightened.kernels(stage) if formulation.variant.tightened else []
    used = symbols_in(formulation)
    facts = {
        "states": formulation.states,
        "inputs": formulation.inputs,
        "parameters": formulation.parameters,
        "shared": tuple(formulation.shared),
        "traits": tuple(formulation.traits),
        "is_discrete": formulation.is_discrete,
        "sample_time": formulation.sample_time,
        "responds": stage.responds,
        "continued": formulation.continued,
        "path_parameters": tuple(
            index
            for index, parameter in enumerate(stage.p)
            if any(e.has(parameter) for e in formulation.dynamics + stage.shared + stage.traits)
        ),
        "used_parameters": tuple(
            name for name, p in zip(formulation.parameters, stage.p, strict=True) if p in used
        ),
        "margins": (measures.own_margin_count(stage), *map(len, couplings.values())),
        "ends_constrained": bool(formulation.terminal_constraints),
        "has_terminal_terms": bool(
            formulation.terminal_cost
            or formulation.terminal_constraints
            or formulation.terminal_equalities
        ),
        "state_row": stage.rows_together("state", len(stage.x)),
        "rate_limited": tuple(stage.rate_limited),
        "coupling": _coupling_in_words(formulation),
        "variant": dataclasses.astuple(formulation.variant),
        "on_inputs": tuple(stage.on_inputs),
        "bound_kinds": tuple(bound.kind for bound in stage.bounds),
        "matrix_entries": entries,
        "pairs": pairs and pairs.facts(),
        "width": width,
        "work_rows": stage.row_count,
    }
    return module_of(facts, [measures.descriptions(stage), *kernels, *more])


def _coupling_in_words(formulation: Formulation) -> str:
    """Text that is equal for two models just when their agents can be coupled."""
    names = {f"p{index}": name for index, name in enumerate(formulation.parameters)}
    constraints = [
        [c.subs({s: s.func(names.get(s.name, s.name)) for s in c.free_symbols}) for c in group]
        for group in (formulation.pair_constraints, formulation.sum_constraints)
    ]
    return repr([list(formulation.shared), list(formulation.traits), constraints])
