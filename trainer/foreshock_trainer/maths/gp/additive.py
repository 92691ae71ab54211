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
    Rows that repeat each other count as fewer. With w the posterior mean of the weights and S their covariance,
    each round sets

        gamma_j = 1 - S_jj / (v_i D_j)                    how well the data determine weight j
        v_i = sum_j w_j^2 / D_j  /  sum_j gamma_j         over the columns j of input i

    (MacKay 1992, "Bayesian interpolation"). Zhao and Pan use ARD only to classify.
    """
    moments = target @ basis
    relevance = np.full(inputs.max() + 1, _FIRST_RELEVANCE)
    noise = _FIRST_NOISE
    for _ in range(_ITERATIONS):
        variances = relevance[inputs] * prior
        used = variances > _IRRELEVANT
        if not used.any():
            break
        weights = np.zeros(len(prior))
        determined = np.zeros(len(prior))
        factor = Cholesky(gram[np.ix_(used, used)] / noise + np.diag(1 / variances[used]))
        weights[used] = factor.solve(moments[used] / noise)
        determined[used] = 1 - factor.inverse().diagonal() / variances[used]
        residuals = target - basis @ weights
        noise = max(_long_run_variance(residuals), _LEAST_NOISE * len(target) / 100)
        squares_by_input = np.bincount(inputs, weights**2 / prior)
        determined_by_input = np.bincount(inputs, determined)
        relevance = squares_by_input / np.maximum(determined_by_input, 1e-9)
    variances = relevance[inputs] * prior
    return np.where(variances > _IRRELEVANT, noise / np.maximum(variances, _IRRELEVANT), np.inf)


def ridge(gram: Floats, moments: Floats, penalties: Floats) -> Floats:
    """w = (X'X + diag(penalties))^-1 X'y, from `gram` = X'X and `moments` = X'y."""
    return Cholesky(gram + np.diag(penalties)).solve(moments)


def _long_run_variance(residuals: Floats) -> float:
    """The variance of white noise whose block means would vary as much as these residuals' do."""
    rows = max(len(residuals) // _BLOCKS, 1)
    whole_blocks = residuals[: len(residuals) // rows * rows]
    means = whole_blocks.reshape(-1, rows).mean(axis=1)
    return float(max(residuals.var(), rows * means.var()))
