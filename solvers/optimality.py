"""The optimality conditions F(U, x, p) = 0 of a problem, and products with their Jacobian."""

import math

from solvers.blocks import PartnerTerm
from solvers.exact_pairs import connect_pairs
from solvers.native import Floats1, compiled, compiled_apart, pointer
from solvers.pairs import find_pairs
from solvers.problem import Problem
from solvers.sums import couple_sums, cross_sums
from solvers.vectors import add_scaled, copy


@compiled
def _aim(term: PartnerTerm, shift: Floats1, sign: float) -> None:
    for axis in range(3):
        term.shift[axis] = sign * shift[axis]


@compiled
def _share(problem: Problem, index: int, other: int) -> float:
    """The agent behind a copy has the other half of the pair's barrier in its own problem."""
    return 0.5 if problem.kernels[index].is_copy or problem.kernels[other].is_copy else 1.0


@compiled
def _couple_pairs(problem: Problem) -> None:
    space, term, blocks = problem.space, problem.space.term, problem.blocks
    term.hessian_scale = 1.0
    for slot in range(space.pair_count):
        index, other = space.pairs[slot, 0], space.pairs[slot, 1]
        if other < problem.count:
            term.weight, theirs = _share(problem, index, other), blocks[other].path
            _aim(term, space.pair_shifts[slot], -1.0)
            problem.kernels[other].couple_pair(blocks[other], pointer(blocks[index].path, 0), term)
        else:
            term.weight = space.neighbour_weights[other - problem.count]
            theirs = space.neighbour_paths[other - problem.count]
        _aim(term, space.pair_shifts[slot], 1.0)
        least = problem.kernels[index].couple_pair(blocks[index], pointer(theirs, 0), term)
        space.pair_least[slot] = least
        problem.least = min(problem.least, least)
        problem.coupling_cost += term.cost


@compiled_apart
def evaluate(problem: Problem, plan: Floats1, refresh: bool) -> None:
    """Roll `plan` out and set `cost` and `least`.

    Without `refresh` the pairs, ties and traits stay, so that costs can be compared.
    """
    problem.cost, problem.coupling_cost, problem.least = 0.0, 0.0, math.inf
    if problem.is_coupled:
        space, graph = problem.space, problem.graph
        if refresh:
            problem.sweeps.connect(graph, space.neighbour_agents[: space.neighbour_count])
        problem.cost = problem.sweeps.roll_out(graph, plan, refresh)
    else:
        for index in range(problem.count):
            inputs = pointer(plan, problem.offsets[index])
            problem.cost += problem.kernels[index].rollout(problem.blocks[index], inputs, refresh)
    if refresh:
        find_pairs(problem)
    if problem.is_coupled:
        if refresh and problem.graph.pairs.is_used:
            connect_pairs(problem)
        problem.coupling_cost, problem.least = problem.graph.coupling_cost, problem.graph.least
    _couple_pairs(problem)
    if problem.kernels[0].has_sums:
        couple_sums(problem, refresh)
    problem.cost += problem.coupling_cost


@compiled
def evaluate_step(problem: Problem, length: float, direction: Floats1) -> None:
    """Evaluate plan + length·direction, and leave it in `space.trial`."""
    trial = problem.space.trial
    copy(trial, problem.plan, trial.size)
    add_scaled(trial, length, direction)
    evaluate(problem, trial, False)


@compiled
def linearise(problem: Problem) -> None:
    """F and the stage derivatives at `problem.plan`, which must have been evaluated last."""
    worst = 0.0
    if problem.is_coupled:
        worst = problem.sweeps.linearise(problem.graph, problem.plan, problem.space.residual)
    else:
        for index in range(problem.count):
            block, offset = problem.blocks[index], problem.offsets[index]
            plan, residual = pointer(problem.plan, offset), pointer(problem.space.residual, offset)
            measure = problem.kernels[index].linearise(block, plan, residual)
            if measure > worst or math.isnan(measure):
                worst = measure
    problem.error = math.sqrt(problem.blocks[0].step * worst)
    problem.factorised = False


@compiled
def relinearise(problem: Problem, refresh: bool) -> None:
    """Evaluate and linearise the plan, with the Hessian that the tuning asks for."""
    problem.barrier.curvature = problem.tuning.curvature
    evaluate(problem, problem.plan, refresh)
    linearise(problem)


@compiled_apart
def multiply(problem: Problem, direction: Floats1, moving: float, out: Floats1) -> None:
    """out = F_U·direction + moving·(F_x ẋ + F_p ṗ), exactly."""
    space, term, blocks, kernels = (
        problem.space,
        problem.space.term,
        problem.blocks,
        problem.kernels,
    )
    if problem.is_coupled:
        problem.sweeps.forward(problem.graph, direction, moving)
    else:
        for index in range(problem.count):
            inputs = pointer(direction, problem.offsets[index])
            kernels[index].forward(blocks[index], inputs, moving)
    if problem.count > 1:
        for slot in range(space.pair_count):
            index, other = space.pairs[slot, 0], space.pairs[slot, 1]
            if other < problem.count and space.pair_least[slot] < problem.barrier.ceiling:
                term.weight = _share(problem, index, other)
                _aim(term, space.pair_shifts[slot], 1.0)
                kernels[index].cross_pair(blocks[index], pointer(blocks[other].path, 0), term)
                _aim(term, space.pair_shifts[slot], -1.0)
                kernels[other].cross_pair(blocks[other], pointer(blocks[index].path, 0), term)
    if kernels[0].has_sums:
        cross_sums(problem, moving)
    if problem.is_coupled:
        problem.sweeps.backward(problem.graph, direction, moving, out)
        return
    for index in range(problem.count):
        offset = problem.offsets[index]
        inputs, result = pointer(direction, offset), pointer(out, offset)
        kernels[index].backward(blocks[index], inputs, moving, result)


@compiled
def factorise(problem: Problem, damping: float) -> bool:
    """Factorise the Hessian of each block, or group of them. False if one is not definite."""
    problem.factorised, problem.is_inverted, joint = False, problem.count == 1, problem.joint
    if joint.is_used:
        left = joint.factorise(joint.groups[0], problem.graph, damping)
        if left < 0:
            return False
        problem.is_inverted = left + problem.space.pair_count + problem.kernels[0].has_sums == 0
    for index in range(0 if joint.is_used else problem.count):
        if not problem.kernels[index].factorise(problem.blocks[index], damping):
            return False
    problem.factorised, problem.damping = True, damping
    return True


@compiled
def precondition(problem: Problem, vector: Floats1, out: Floats1) -> None:
    """Solve with the factors. Where the problem `is_inverted`, that gives F_U⁻¹·vector."""
    if problem.joint.is_used:
        copy(out, vector, out.size)
        problem.joint.solve(problem.joint.groups[0], problem.graph, out, False)
        return
    for index in range(problem.count):
        offset = problem.offsets[index]
        source, result = pointer(vector, offset), pointer(out, offset)
        problem.kernels[index].precondition(problem.blocks[index], source, result)
