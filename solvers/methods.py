"""The ways to solve. Reached through pointers, so a run compiles only the one that it uses."""

from collections.abc import Callable, Sequence

from solvers import continuation, exact, exact_pairs, sums
from solvers.kernels import CompiledModel, needs_multipliers
from solvers.native import Struct
from solvers.problem import Problem
from solvers.tightening import method as tightened


class Method(Struct):
    start: Callable[[Problem], None]
    step: Callable[[Problem, float], None]


def method_for(models: Sequence[CompiledModel]) -> Method:
    module = exact if needs_multipliers(models) else continuation
    module = tightened if models[0].variant.tightened else module
    if any(model.margins[2] for model in models):  # now, since a solve is timed
        sums.couple_sums.load()
        sums.cross_sums.load()
    if models[0].pairs:
        exact_pairs.offer_pair.load()
        exact_pairs.connect_pairs.load()
    return Method(start=module.start, step=module.step)
