"""`solvers.exact` under tightening.

The margins of a curved constraint depend on the plan, so it is solved until the two agree.
"""

from solvers.continuation import CORRECTED, OK, conclude
from solvers.exact import RELATIVE_PENALTY, tighten
from solvers.exact import start as start_exactly
from solvers.exact import step as step_exactly
from solvers.native import compiled_apart
from solvers.optimality import evaluate, relinearise
from solvers.problem import Problem
from solvers.settling import settle

_PASSES, _MOST_STEPS = 6, 200


@compiled_apart
def _agree_with_margins(problem: Problem) -> None:
    tightening, began = problem.tightener.tightening[0], problem.corrections
    tightening.is_repeated = True
    for _ in range(_PASSES if problem.status in (OK, CORRECTED) else 0):
        corrections = problem.corrections
        evaluate(problem, problem.plan, False)
        tighten(problem)
        relinearise(problem, False)
        status = settle(problem, RELATIVE_PENALTY, _MOST_STEPS)
        if status != OK:
            problem.status = status
        if status != OK or problem.corrections == corrections:
            break
    tightening.is_repeated = False
    if problem.corrections > began:
        problem.status = CORRECTED if problem.status == OK else problem.status
        conclude(problem)


@compiled_apart
def start(problem: Problem) -> None:
    """With the margins of a plan that is a step old, which leaves the first turns some room."""
    problem.tightener.tightening[0].lead = 1.0
    start_exactly(problem)
    _agree_with_margins(problem)
    problem.tightener.tightening[0].lead = 0.0


@compiled_apart
def step(problem: Problem, elapsed: float) -> None:
    step_exactly(problem, elapsed)
    _agree_with_margins(problem)
