"""A linear-quadratic problem from its matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from solvers.model import Expression, Limit, Model, ModelError, Symbols

Bounds = tuple[Any, Any]
_ROUNDING = 1e-10


def linear_model(
    A: Any,
    B: Any = None,
    *,
    Q: Any,
    R: Any,
    P: Any = None,
    discrete: bool = False,
    state_bounds: Bounds | None = None,
    input_bounds: Bounds | None = None,
) -> type[Model]:
    """The model ẋ = Ax + Bu, or if `discrete` x⁺ = Ax + Bu, with the cost xᵀQx + uᵀRu.

    Its states are `x1`… and its inputs `u1`…, and it shares its states. A state-space system of
    python-control or scipy may stand for A and B. The terminal cost is xᵀPx, where
    `P="riccati"` takes that of the LQR. A number as a weight multiplies the identity.
    Bounds are `(low, high)`, each a number or one for each entry; None and infinity are no bound.
    """
    sample_time = None
    if hasattr(A, "B"):
        if B is not None:
            raise ModelError("linear_model: give a system, or A and B, but not both")
        A, B, period = A.A, A.B, getattr(A, "dt", None)
        if discrete and period is not None and not period:
            raise ModelError("linear_model: the system is in continuous time, but discrete=True")
        discrete = discrete or bool(period)
        sample_time = float(period) if period and period is not True else None
    elif B is None:
        raise ModelError("linear_model: B is missing, and A is not a state-space system")
    a = _matrix("A", A)
    n = len(a)
    _check_shape("A", a, n, n)
    b = _matrix("B", B)
    b = b.T if np.ndim(B) == 1 and n > 1 else b
    m = b.shape[1]
    _check_shape("B", b, n, m)
    q, r = _weight("Q", Q, n), _weight("R", R, m)
    if np.linalg.eigvalsh(r)[0] <= 0:
        raise ModelError("linear_model: R must be positive definite")
    if isinstance(P, str) and P != "riccati":
        raise ModelError(f'linear_model: P must be a matrix or "riccati", not {P!r}')
    p = (
        _riccati(a, b, q, r, discrete)
        if isinstance(P, str)
        else _weight("P", 0 if P is None else P, n)
    )
    states, inputs = [f"x{i + 1}" for i in range(n)], [f"u{i + 1}" for i in range(m)]
    bounds = _bounds("state_bounds", state_bounds, states)
    bounds += _bounds("input_bounds", input_bounds, inputs)

    def equations(_: Model, v: Symbols) -> list[Expression]:
        return _product(np.hstack([a, b]), v, states + inputs)

    def running_cost(_: Model, v: Symbols) -> Expression:
        return _quadratic(q, v, states) + _quadratic(r, v, inputs)

    def terminal_cost(_: Model, v: Symbols) -> Expression:
        return _quadratic(p, v, states)

    def limits(_: Model, v: Symbols) -> list[Limit]:
        return [
            Limit(getattr(v, name), low, high, None if name in inputs else softness)
            for name, low, high, softness in bounds
        ]

    def shared(_: Model, v: Symbols) -> dict[str, Expression]:
        return {name: getattr(v, name) for name in states}

    members: dict[str, Any] = {"states": states, "inputs": inputs, "sample_time": sample_time}
    members |= {"next_state" if discrete else "dynamics": equations}
    members |= {f.__name__: f for f in (running_cost, terminal_cost, limits, shared)}
    return type("LinearModel", (Model,), members | {"__module__": "<linear_model>"})


def _matrix(name: str, given: Any) -> np.ndarray:
    try:
        if np.iscomplexobj(given := given.toarray() if hasattr(given, "toarray") else given):
            raise TypeError
        matrix = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        raise ModelError(f"linear_model: {name} must be a matrix of real numbers") from None
    if matrix.ndim > 2 or not matrix.size or not np.isfinite(matrix).all():
        raise ModelError(f"linear_model: {name} must be a matrix of finite numbers")
    return matrix


def _check_shape(name: str, matrix: np.ndarray, rows: int, columns: int) -> None:
    if matrix.shape != (rows, columns):
        found = " × ".join(map(str, matrix.shape))
        raise ModelError(f"linear_model: {name} is {found}, and must be {rows} × {columns}")


def _weight(name: str, given: Any, size: int) -> np.ndarray:
    matrix = _matrix(name, given)
    matrix = matrix * np.eye(size) if np.ndim(given) == 0 and matrix.size == 1 else matrix
    _check_shape(name, matrix, size, size)
    matrix = (matrix + matrix.T) / 2
    if np.linalg.eigvalsh(matrix)[0] < -_ROUNDING * abs(matrix).max():
        raise ModelError(
            f"linear_model: {name} has a negative eigenvalue, so the cost has no floor"
        )
    return matrix


def _riccati(
    a: np.ndarray, b: np.ndarray, q: np.ndarray, r: np.ndarray, discrete: bool
) -> np.ndarray:
    from scipy import linalg

    try:
        if discrete:
            p = linalg.solve_discrete_are(a, b, q, r)
            gain = np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
            if abs(np.linalg.eigvals(a - b @ gain)).max() < 1:
                return p
        else:
            p = linalg.solve_continuous_are(a, b, q, r)
            if np.linalg.eigvals(a - b @ np.linalg.solve(r, b.T @ p)).real.max() < 0:
                return p
    except (np.linalg.LinAlgError, ValueError):
        pass
    raise ModelError(
        "linear_model: the Riccati equation has no stabilising solution: B must reach every "
        "unstable mode of A, and Q must weigh every mode on the edge of stability"
    )


def _bounds(
    name: str, given: Bounds | None, names: Sequence[str]
) -> list[tuple[str, float | None, float | None, float | None]]:
    """Each bounded name, with the `low`, `high` and `softness` of its limit."""
    try:
        low, high = (
            np.broadcast_to(np.array(side, float).ravel(), len(names)).tolist()
            for side in ((None, None) if given is None else given)
        )
    except (TypeError, ValueError):
        raise ModelError(
            f"linear_model: {name} must be (low, high), each a number or {len(names)} of them"
        ) from None
    found = []
    for entry, least, most in zip(names, low, high, strict=True):
        if least >= most or least == np.inf or most == -np.inf:
            raise ModelError(
                f"linear_model: {name}: the low bound of {entry} must be below the high"
            )
        sides = [bound if np.isfinite(bound) else None for bound in (least, most)]
        if finite := [bound for bound in sides if bound is not None]:
            softness = None if len(finite) == 2 else 0.01 * (abs(finite[0]) or 1.0)
            found.append((entry, sides[0], sides[1], softness))
    return found


def _product(matrix: np.ndarray, v: Symbols, names: Sequence[str]) -> list[Expression]:
    from sympy import Add

    terms = (zip(row, names, strict=True) for row in matrix.tolist())
    return [Add(*(weight * getattr(v, name) for weight, name in row if weight)) for row in terms]


def _quadratic(matrix: np.ndarray, v: Symbols, names: Sequence[str]) -> Expression:
    from sympy import Add

    rows = _product(2 * np.triu(matrix) - np.diag(np.diag(matrix)), v, names)
    return Add(*(getattr(v, name) * row for name, row in zip(names, rows, strict=True)))
