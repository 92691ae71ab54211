"""How much a series repeats itself, and so how little a long stretch of it may say."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from foreshock_kernels.arrays import Floats


def autocorrelation(values: Floats) -> Floats:
    """[lag, column], from lag 0. A missing value counts as its column's mean."""
    known = ~np.isnan(values)
    filled = np.where(known, values, 0.0)
    mean = filled.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, filled - mean, 0.0)
    # The lagged products are the power spectrum's inverse transform. Padding keeps the ends from wrapping round.
    size = next_fast_len(2 * len(values), real=True)
    power = np.abs(rfft(centred, size, axis=0)) ** 2
    products = irfft(power, size, axis=0)[: len(values)]
    correlations: Floats = products / np.maximum(products[0], 1e-300)
    return correlations


def correlation_time(values: Floats) -> Floats:
    """The rows that count as one in each column: 1 + 2 sum rho, up to where rho first falls to zero."""
    rho = autocorrelation(values)[1:]
    before_first_zero = np.logical_and.accumulate(rho > 0, axis=0)
    times: Floats = 1 + 2 * (rho * before_first_zero).sum(axis=0)
    return times
