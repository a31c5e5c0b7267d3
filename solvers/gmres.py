"""Matrix-free GMRES (Saad and Schultz, 1986). The caller supplies each product:

basis[0] = b − A x
more = begin(krylov)
while more:
    basis[size + 1] = A basis[size]
    more = absorb(krylov)
combine(krylov, correction)
"""

import math

import numpy as np

from solvers.native import Floats1, Floats2, Struct, compiled
from solvers.vectors import add_scaled, dot, scale

_ROUNDING = 1e-13
_NEGLIGIBLE = 1e-140  # squares of smaller numbers approach the slow subnormal range


class Krylov(Struct):
    basis: Floats2
    triangle: Floats2  # the Hessenberg matrix after the rotations, one column per row
    cosines: Floats1
    sines: Floats1
    target: Floats1  # the rotated right-hand side; entry `size` is the residual's norm
    size: int = 0


def make_krylov(unknowns: int, iterations: int) -> Krylov:
    iterations = min(iterations, unknowns)
    return Krylov(
        basis=np.zeros((iterations + 1, unknowns)),
        triangle=np.zeros((iterations, iterations)),
        cosines=np.zeros(iterations),
        sines=np.zeros(iterations),
        target=np.zeros(iterations + 1),
    )


@compiled
def begin(krylov: Krylov) -> bool:
    """Start from the residual in `basis[0]`. False if there is nothing to solve."""
    first = krylov.basis[0]
    norm = math.sqrt(dot(first, first))
    krylov.size = 0
    krylov.target[0] = norm
    if norm < _NEGLIGIBLE:
        return False
    scale(first, 1.0 / norm)
    return True


@compiled
def absorb(krylov: Krylov) -> bool:
    """Take in the product in `basis[size + 1]`. False once no further one is wanted."""
    size, cosines, sines, target = krylov.size, krylov.cosines, krylov.sines, krylov.target
    product, entries = krylov.basis[size + 1], krylov.triangle[size]
    explained = 0.0
    for i in range(size + 1):
        entries[i] = dot(krylov.basis[i], product)
        add_scaled(product, -entries[i], krylov.basis[i])
        explained += entries[i] * entries[i]
    left = dot(product, product)
    for i in range(size):
        above, below = entries[i], entries[i + 1]
        entries[i] = cosines[i] * above + sines[i] * below
        entries[i + 1] = cosines[i] * below - sines[i] * above
    pivot = math.sqrt(entries[size] * entries[size] + left)
    if pivot * pivot <= _ROUNDING**2 * explained:
        return False  # the matrix is singular on this space, so the product adds nothing
    norm = math.sqrt(left)
    cosines[size], sines[size] = entries[size] / pivot, norm / pivot
    entries[size] = pivot
    target[size + 1] = -sines[size] * target[size]
    target[size] *= cosines[size]
    krylov.size = size + 1
    if size + 1 == cosines.size or left <= _ROUNDING**2 * explained:
        return False  # out of iterations, or the solution is already exact
    scale(product, 1.0 / norm)
    return True


@compiled
def combine(krylov: Krylov, correction: Floats1) -> None:
    """Write the correction to x that leaves the least residual."""
    weights = krylov.target
    correction[:] = 0.0
    for i in range(krylov.size - 1, -1, -1):
        for j in range(i + 1, krylov.size):
            weights[i] -= krylov.triangle[j, i] * weights[j]
        weights[i] /= krylov.triangle[i, i]
        add_scaled(correction, weights[i], krylov.basis[i])
