"""What both kinds of GP need from a covariance matrix's Cholesky factor."""

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack

from foreshock_kernels.arrays import Floats


class Cholesky:
    """The factor of a symmetric positive definite matrix, which it overwrites."""

    def __init__(self, matrix: Floats) -> None:
        # The transpose is the same matrix in the memory order that LAPACK can work on in place.
        self._lower = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)

    def solve(self, right: Floats) -> Floats:
        solution: Floats = cho_solve((self._lower, True), right, check_finite=False)
        return solution

    def inverse(self) -> Floats:
        triangle, _ = lapack.dpotri(self._lower, lower=True)
        inverse: Floats = triangle.T + triangle
        np.fill_diagonal(inverse, triangle.diagonal())
        return inverse

    def log_determinant(self) -> float:
        return 2 * float(np.log(self._lower.diagonal()).sum())
