"""GP regression with ARD, for a kernel that is a sum over inputs, each with a finite basis.

    k(x, x') = sum_i v_i phi_i(x)' D phi_i(x')

v_i is the relevance of input i. It is found by MacKay's updates of the evidence, and falls to zero for an input that
adds nothing. The work is on the basis's Gram matrix, so it is linear in the rows.
"""

import numpy as np

from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.maths.gp.cholesky import Cholesky

_ITERATIONS = 8
_FIRST_RELEVANCE, _FIRST_NOISE = 0.1, 1.0  # for a target of unit variance
_IRRELEVANT = 1e-7
_LEAST_NOISE = 1e-4
# The residual's means over this many blocks show how many rows count as one.
_BLOCKS = 40


def fit_penalties(basis: Floats, gram: Floats, target: Floats, inputs: Ints, prior: Floats) -> Floats:
    """noise / (v D) for each column of a centred `basis`, as the penalty of a ridge regression; infinite if unused.

    `gram` is basis' basis, `inputs` gives each column's input, and `prior` is D.
    Rows that repeat each other count as fewer.
    """
    moments = target @ basis
    relevance, noise = np.full(inputs.max() + 1, _FIRST_RELEVANCE), _FIRST_NOISE
    for _ in range(_ITERATIONS):
        variances = relevance[inputs] * prior
        used = variances > _IRRELEVANT
        if not used.any():
            break
        weights, determined = np.zeros(len(prior)), np.zeros(len(prior))
        factor = Cholesky(gram[np.ix_(used, used)] / noise + np.diag(1 / variances[used]))
        weights[used] = factor.solve(moments[used] / noise)
        determined[used] = 1 - factor.inverse().diagonal() / variances[used]
        noise = max(_long_run_variance(target - basis @ weights), _LEAST_NOISE * len(target) / 100)
        relevance = np.bincount(inputs, weights**2 / prior) / np.maximum(np.bincount(inputs, determined), 1e-9)
    variances = relevance[inputs] * prior
    return np.where(variances > _IRRELEVANT, noise / np.maximum(variances, _IRRELEVANT), np.inf)


def ridge(gram: Floats, moments: Floats, penalties: Floats) -> Floats:
    return Cholesky(gram + np.diag(penalties)).solve(moments)


def _long_run_variance(residuals: Floats) -> float:
    rows = max(len(residuals) // _BLOCKS, 1)
    means = residuals[: len(residuals) // rows * rows].reshape(-1, rows).mean(axis=1)
    return float(max(residuals.var(), rows * means.var()))
