import numpy as np
import pytest
from scipy.sparse.linalg import gmres as scipy_gmres

from solvers.gmres import absorb, begin, combine, make_krylov


def solve(matrix, target, iterations):
    krylov, solution = make_krylov(len(target), iterations), np.full(len(target), np.nan)
    krylov.basis[0] = target
    more = begin(krylov)
    while more:
        krylov.basis[krylov.size + 1] = matrix @ krylov.basis[krylov.size]
        more = absorb(krylov)
    combine(krylov, solution)
    return solution, krylov.size


@pytest.mark.parametrize("seed", range(25))
def test_each_iterate_is_scipys(seed):
    random = np.random.default_rng(seed)
    size = random.integers(2, 60)
    iterations = random.integers(1, min(size, 12) + 1)
    matrix = random.normal(size=(size, size)) + random.uniform(0, 10) * np.eye(size)
    target = random.normal(size=size) * 10.0 ** random.integers(-6, 7)
    expected, _ = scipy_gmres(matrix, target, rtol=0, atol=0, restart=iterations, maxiter=1)
    solution, _ = solve(matrix, target, iterations)
    assert solution == pytest.approx(expected, abs=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("size", [0.0, 1e-170])
def test_a_zero_residual_gives_a_zero_correction(size):
    solution, products = solve(np.eye(4), np.full(4, size), 3)
    assert (solution.tolist(), products) == ([0.0] * 4, 0)


def test_it_stops_at_an_exact_solution_found_early():
    diagonal = np.array([2.0, 2.0, 5.0, 5.0, 5.0, 2.0])  # two eigenvalues need two products
    solution, products = solve(np.diag(diagonal), np.arange(1.0, 7.0), 5)
    assert solution == pytest.approx(np.arange(1.0, 7.0) / diagonal, rel=1e-13)
    assert products == 2


@pytest.mark.parametrize("diagonal", [[0.0, 0.0, 0.0], [3.0, 0.0, 1.0]])
def test_a_singular_matrix_leaves_the_least_residual(diagonal):
    matrix, target = np.diag(diagonal), np.array([1.0, 2.0, 3.0])
    solution, _ = solve(matrix, target, 3)
    best = np.linalg.lstsq(matrix, target)[0]
    assert matrix @ solution == pytest.approx(matrix @ best)
