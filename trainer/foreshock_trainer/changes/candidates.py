"""Where a change may be: peaks of the sensors' GP derivatives, at one time scale."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.changes.cleaning import MEDIAN_TO_SIGMA
from foreshock_trainer.gp import fit_time_kernel, series_derivative

_BLOCKS_IN_REACH = 8
_LONGEST_LENGTH_SCALE = 2.0
_FIT_ROWS = 64
_FIT_STRETCHES = 16
_SAMPLE_ROWS = 4096
_ORDINARY_SIGMAS = 2.0


@dataclass(frozen=True)
class Candidates:
    """`redundancy` is how many sensors tend to move as one at this scale: 1 when they are independent."""

    rows: Ints
    redundancy: float


def find_candidates(values: Floats, reach: int) -> Candidates:
    """Rows where S = sum_d derivative_d^2 is the largest within half of `reach` on either side.

    The GP is fitted to means of blocks of rows, and each derivative is measured against its usual size.
    """
    block = max(1, reach // _BLOCKS_IN_REACH)
    means = values[: len(values) // block * block].reshape(-1, block, values.shape[1]).mean(axis=1)
    kernel = fit_time_kernel(_stretches(means), _LONGEST_LENGTH_SCALE)
    derivative, _ = series_derivative(means, kernel)

    sample = slice(None, None, len(means) // _SAMPLE_ROWS + 1)
    derivative -= np.median(derivative[sample], axis=0)
    derivative /= MEDIAN_TO_SIGMA * np.median(np.abs(derivative[sample]), axis=0) + 1e-3 / reach
    summed = np.einsum("ij,ij->i", derivative, derivative)
    # Of equal neighbours, as on a flat stretch, only the first is a peak.
    rising = np.diff(summed, prepend=-1.0) > 0
    peaks = np.flatnonzero(rising & (summed == maximum_filter1d(summed, reach // block + 1)))
    return Candidates(peaks * block + (block + 1) // 2, _redundancy(derivative[sample]))


def _stretches(values: Floats) -> Floats:
    """Evenly spaced stretches side by side, each centred, so that the fit's cost is bounded."""
    length = min(_FIT_ROWS, len(values))
    starts = np.linspace(0, len(values) - length, min(_FIT_STRETCHES, len(values) // length)).astype(int)
    stretches = np.hstack([values[start : start + length] for start in starts])
    centred: Floats = stretches - stretches.mean(axis=0)
    return centred


def _redundancy(derivative: Floats) -> float:
    """The correlation matrix's largest eigenvalue, over what independent sensors would give by chance."""
    ordinary = np.clip(derivative, -_ORDINARY_SIGMAS, _ORDINARY_SIGMAS)
    ordinary /= np.linalg.norm(ordinary, axis=0) + 1e-12
    independent_rows = len(ordinary) / _LONGEST_LENGTH_SCALE
    by_chance = (1 + np.sqrt(ordinary.shape[1] / independent_rows)) ** 2
    return max(1.0, float(np.linalg.eigvalsh(ordinary.T @ ordinary)[-1] / by_chance))
