"""The first rows of every block's work array, through which couplings reach it.

With respect to the block's shared values, `gradient` is that of the couplings' cost,
`hessian` its Hessian's upper triangle, and `drift` and `cross` its change as others move.
Where couplings drive its states, `force` is what they add to ẋ over the step before each node,
`varied force` and `varied costate` belong to a product, and `sway` is ∂force/∂(own shared values).
Under a Runge-Kutta method the `response` follows: ∂x⁺/∂force over h, a square matrix at each node.
"""

from solvers.native import compiled


def coupling_rows(shared: int, driven_states: int) -> dict[tuple[str, int], int]:
    counts = dict.fromkeys(("gradient", "drift", "cross"), shared)
    counts["hessian"] = shared * (shared + 1) // 2
    counts |= dict.fromkeys(("force", "varied force", "varied costate"), driven_states)
    counts["sway"] = driven_states * shared
    names = ((name, index) for name, count in counts.items() for index in range(count))
    return {name: row for row, name in enumerate(names)}


def in_triangle(first: int, second: int, size: int) -> int:
    row, column = sorted((first, second))
    return row * size - row * (row + 1) // 2 + column


@compiled
def hessian_row(shared: int, first: int, second: int) -> int:
    """For compiled code: where `coupling_rows` puts this entry of the Hessian."""
    row, column = min(first, second), max(first, second)
    return 3 * shared + row * shared - row * (row + 1) // 2 + column


@compiled
def after_hessian(shared: int) -> int:
    return 3 * shared + shared * (shared + 1) // 2


@compiled
def response_row(shared: int, states: int, state: int, driven: int) -> int:
    return after_hessian(shared) + states * (3 + shared + state) + driven
