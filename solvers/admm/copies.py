"""A neighbour's shared values as unknowns of one's own problem, for ADMM and its like.

A copy is a block with no states. Its plan has the values at every node, the last included, and
it has no cost but that of its couplings and its `Consensus`, which must have some weight.
"""

import dataclasses
import functools
import math
from types import ModuleType

from solvers.blocks import ABSENT, Block
from solvers.kernels import CompiledModel
from solvers.native import Pointer, compiled, pointer
from solvers.rows import after_hessian, coupling_rows, hessian_row
from solvers.variant import Variant

_KERNELS = (
    *("flow", "rest", "apply", "rollout", "linearise", "forward", "backward"),
    *("factorise", "precondition", "scatter"),
)


@functools.cache
def copy_of(model: CompiledModel) -> CompiledModel:
    """Its block takes the neighbour's parameters, and in `applied` a first guess of the values.

    Traits are not unknowns: write them into the block's `path`.
    """
    shared, module = len(model.shared), ModuleType("copy")
    vars(module).update(
        {n: f for n, f in vars(model.module).items() if n[:6] in ("couple", "cross_")}
    )
    vars(module).update({name: globals()[name] for name in _KERNELS}, predict=ABSENT)
    return dataclasses.replace(
        model,
        states={},
        inputs=dict.fromkeys(model.shared, ""),
        rate_limited=(),
        bound_kinds=(),
        variant=Variant(exact=model.variant.exact, coupled=True),
        work_rows=len(coupling_rows(shared, 0)) + shared * (shared + 1) // 2,
        module=module,
        pairs=None,
        is_copy=True,
    )


@compiled
def _factor(shared: int, row: int, column: int) -> int:
    """The row of the work array with this entry of the factors, which follow the Hessian."""
    return hessian_row(shared, row, column) + shared * (shared + 1) // 2


@compiled
def _row(block: Block, row: int) -> Pointer:
    return pointer(block.work, row * block.work.shape[1])


@compiled
def flow(_block: Block, _state: Pointer, _inputs: Pointer, _out: Pointer) -> None:
    return


@compiled
def rest(block: Block, _state: Pointer, out: Pointer) -> None:
    for i in range(block.previous.size):
        out[i] = block.previous[i]


@compiled
def apply(block: Block, plan: Pointer) -> None:
    for i in range(block.applied.size):
        block.applied[i] = plan[i]


@compiled
def rollout(block: Block, plan: Pointer, _refresh: bool) -> float:
    shared, work = block.applied.size, pointer(block.work, 0)
    for row in range(shared):
        for node in range(block.steps + 1):
            block.path[row, node] = plan[node * shared + row]
    for i in range(after_hessian(shared) * block.work.shape[1]):
        work[i] = 0.0
    return 0.0


@compiled
def linearise(block: Block, _plan: Pointer, out: Pointer) -> float:
    shared, measure = block.applied.size, 0.0
    for row in range(shared):
        gradient, diagonal = _row(block, row), _row(block, hessian_row(shared, row, row))
        for node in range(block.steps + 1):
            out[node * shared + row] = gradient[node]
            measure += gradient[node] * gradient[node] / max(diagonal[node], 1e-12)
    return measure


@compiled
def forward(block: Block, direction: Pointer, _moving: float) -> None:
    shared = block.applied.size
    for row in range(shared):
        varied, cross = (
            block.path[block.path.shape[0] - shared + row],
            _row(block, 2 * shared + row),
        )
        for node in range(block.steps + 1):
            varied[node], cross[node] = direction[node * shared + row], 0.0


@compiled
def backward(block: Block, direction: Pointer, moving: float, out: Pointer) -> None:
    shared = block.applied.size
    for row in range(shared):
        drift, cross = _row(block, shared + row), _row(block, 2 * shared + row)
        for node in range(block.steps + 1):
            out[node * shared + row] = cross[node] + moving * drift[node]
        for column in range(shared):
            hessian = _row(block, hessian_row(shared, row, column))
            for node in range(block.steps + 1):
                out[node * shared + row] += hessian[node] * direction[node * shared + column]


@compiled
def factorise(block: Block, damping: float) -> bool:
    """Cholesky at every node at once, with the diagonal inverted."""
    shared, nodes = block.applied.size, block.steps + 1
    for column in range(shared):
        pivot = _row(block, _factor(shared, column, column))
        for row in range(column, shared):
            given, left = (
                _row(block, hessian_row(shared, row, column)),
                _row(block, _factor(shared, row, column)),
            )
            for node in range(nodes):
                left[node] = given[node] + (damping if row == column else 0.0)
            for earlier in range(column):
                a, b = (
                    _row(block, _factor(shared, row, earlier)),
                    _row(block, _factor(shared, column, earlier)),
                )
                for node in range(nodes):
                    left[node] -= a[node] * b[node]
            for node in range(nodes):
                if row == column and not left[node] > 0.0:
                    return False
                left[node] = (
                    1.0 / math.sqrt(left[node]) if row == column else left[node] * pivot[node]
                )
    return True


@compiled
def _substitute(block: Block, out: Pointer, upward: bool) -> None:
    shared = block.applied.size
    for turn in range(shared):
        row = shared - 1 - turn if upward else turn
        for done in range(turn):
            column = shared - 1 - done if upward else done
            factor = _row(block, _factor(shared, row, column))
            for node in range(block.steps + 1):
                out[node * shared + row] -= factor[node] * out[node * shared + column]
        pivot = _row(block, _factor(shared, row, row))
        for node in range(block.steps + 1):
            out[node * shared + row] *= pivot[node]


@compiled
def precondition(block: Block, vector: Pointer, out: Pointer) -> None:
    for i in range((block.steps + 1) * block.applied.size):
        out[i] = vector[i]
    _substitute(block, out, False)
    _substitute(block, out, True)


@compiled
def scatter(block: Block, out: Pointer) -> None:
    _substitute(block, out, True)
