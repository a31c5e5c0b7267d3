"""Telling users where their own model has no derivative, or its cost no minimum."""

from collections.abc import Iterator

from sim.clock import nanoseconds
from sim.errors import warn
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec

_MOST_NAMED = 5


def warn_of_singular_starts(fleet: Fleet) -> None:
    told = set()
    for spec in fleet.specs:
        if singularities := fleet.find_model(spec.model_name).singularities:
            state = spec.start_of(spec.model.states)
            for text in singularities.at(state, spec.parameters.tolist()):
                if text not in told:
                    warn(f"agent {spec.index + 1} starts where {text} has no derivative")
                told.add(text)


def warn_of_flat_costs(fleet: Fleet) -> None:
    told = set()
    for spec in fleet.specs:
        curvature = fleet.find_model(spec.model_name).curvature
        if curvature is None or spec.custom or spec.model_name in told:
            continue
        if fault := next(filter(None, map(curvature.fault, _parameter_sets(spec))), None):
            name, weights = fault
            values = ", ".join(f"{n} = {value:g}" for n, value in weights.items())
            warn(
                f"agent {spec.index + 1}: with {values}, `running_cost` does not curve upward "
                f"in the input `{name}`, so a plan may be arbitrary or no minimum"
            )
            told.add(spec.model_name)


def _parameter_sets(spec: AgentSpec) -> Iterator[list[float]]:
    """At the start, after each change, and where each schedule is least and greatest."""
    times = {0, *(time for time, _ in spec.changes)}
    for given in spec.schedules.values():
        times.update(map(nanoseconds, given.times[[given.values.argmin(), given.values.argmax()]]))
    return (parameters.tolist() for parameters in spec.parameters_at(sorted(times)))


def likely_causes(fleet: Fleet) -> str:
    """The end of a warning about a solve that was not finite."""
    names = dict.fromkeys(spec.model_name for spec in fleet.specs)
    own = [found for name in names if (found := fleet.find_model(name).singularities)]
    causes = {
        "the plan may have reached a point with no derivative of {}": [t for s in own for t in s],
        "{} may have overflowed": [text for found in own for text in found.exponentials],
    }
    told = [
        cause.format(", ".join(list(dict.fromkeys(texts))[:_MOST_NAMED]))
        for cause, texts in causes.items()
        if texts
    ]
    if own:
        told.append("a fresh solve begins from the model's `resting_input`, which is 0 by default")
    return "".join(f"; {text}" for text in told)
