"""Room for the joint recursion. Most of it is for the largest groups, and is never touched."""

import functools
from collections.abc import Sequence

import numpy as np

from solvers.blocks import ABSENT
from solvers.graph import Graph
from solvers.joint import recursion
from solvers.joint.structures import (
    BY_BLOCKS,
    COLUMNS,
    FIRST_ENTRY,
    MOST_VARIABLES,
    Groups,
    JointRecursion,
    StageMatrices,
)
from solvers.kernels import CompiledModel
from solvers.native.lanes import LANES, aligned_zeros

_MOST_AS_A_WHOLE = 64  # variables; beyond, conjugate gradients are quicker on weak couplings


def joint_recursion(models: Sequence[CompiledModel], graph: Graph) -> JointRecursion:
    """For a problem with multipliers. It is not used where no two blocks would ever be joined."""
    if len(models) < 2 or not len(graph.edges) or any(model.is_copy for model in models):
        return BY_BLOCKS
    matrices, width = [_stage_matrices(model) for model in models], models[0].width
    variables, unknowns = sum(own.variables for own in matrices), int(graph.offsets[-1])
    if variables > _MOST_AS_A_WHOLE and not len(graph.bounds):
        return BY_BLOCKS
    size = -(-min(variables, MOST_VARIABLES) // LANES) * LANES
    transitions = size * sum(own.states for own in matrices)
    ends = np.cumsum([0, *(len(own.entries) for own in matrices)])
    table = np.zeros((len(models), COLUMNS), np.int64)
    table[:, FIRST_ENTRY] = ends[:-1]
    groups = Groups(
        is_whole=variables <= _MOST_AS_A_WHOLE,
        matrices=matrices,
        table=table,
        strength=np.zeros(len(graph.edges)),
        next_edge=np.zeros(len(graph.edges), np.int64),
        unknowns=np.zeros(unknowns, np.int64),
        pivots=np.zeros(unknowns),
        own_values=aligned_zeros(ends[-1] * width),
        slots=np.zeros(size * MOST_VARIABLES, np.int64),
        transitions=np.zeros((transitions, 2), np.int64),
        transition_values=aligned_zeros(transitions * width),
        hessians=np.zeros((size * size, 2), np.int64),
        hessian_values=aligned_zeros(size * size * width),
        factors=aligned_zeros(unknowns * size),
        room=aligned_zeros(3 * size * size),
    )
    return JointRecursion(
        is_used=True,
        groups=[groups],
        factorise=recursion.factorise_narrow if size == LANES else recursion.factorise,
        solve=recursion.solve,
    )


@functools.cache
def _stage_matrices(model: CompiledModel) -> StageMatrices:
    states, write = len(model.states) + len(model.rate_limited), vars(model.module).get("matrices")
    transition, hessian, output = model.matrix_entries
    rows = [row for row, _ in output]
    first_outputs = np.searchsorted(rows, np.arange(len(model.shared) + 1))
    return StageMatrices(
        states=states,
        variables=states + len(model.inputs) if write else MOST_VARIABLES + 1,
        entries=np.array([*transition, *hessian, *output], np.int64).reshape(-1, 2),
        first_hessian=len(transition),
        first_outputs=(len(transition) + len(hessian) + first_outputs).astype(np.int64),
        write=write or ABSENT,
    )
