"""Where a change may be: peaks of the sensors' GP derivatives, at one time scale."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.maths.changes.cleaning import MEDIAN_TO_SIGMA
from foreshock_trainer.maths.gp import fit_time_kernel, series_derivative

_BLOCKS_IN_REACH = 8
_LONGEST_LENGTH_SCALE = 2.0
_FIT_ROWS = 64
_FIT_STRETCHES = 16
_SAMPLE_ROWS = 4096
_ALWAYS_WEIGHED = 256
_NOTABLE_SIGMAS = 3.0


def find_candidates(values: Floats, reach: int) -> Ints:
    """Rows where S = sum_d derivative_d^2 is the largest within half of `reach` on either side.

    These are Zhao and Pan's equations 10 and 11, with squares for absolute values.
    The GP is fitted to means of blocks of rows, and each derivative is measured against its usual size.
    """
    block = max(1, reach // _BLOCKS_IN_REACH)
    whole_blocks = values[: len(values) // block * block]
    means = whole_blocks.reshape(-1, block, values.shape[1]).mean(axis=1)
    kernel = fit_time_kernel(_stretches(means), _LONGEST_LENGTH_SCALE)
    derivative, _ = series_derivative(means, kernel)

    sample = slice(None, None, len(means) // _SAMPLE_ROWS + 1)
    derivative -= np.median(derivative[sample], axis=0)
    derivative /= MEDIAN_TO_SIGMA * np.median(np.abs(derivative[sample]), axis=0) + 1e-3 / reach
    summed = np.einsum("ij,ij->i", derivative, derivative)
    # Of equal neighbours, as on a flat stretch, only the first is a peak.
    rising = np.diff(summed, prepend=-1.0) > 0
    peaks = np.flatnonzero(rising & (summed == maximum_filter1d(summed, reach // block + 1)))
    peaks = peaks[_worth_weighing(derivative[peaks])]
    return peaks * block + (block + 1) // 2  # the middle of each one's block


def _worth_weighing(peaks: Floats) -> Flags:
    """The highest peaks, and any other that stands out in one sensor or in all together."""
    n_sensors = peaks.shape[1]
    summed = (peaks**2).sum(axis=1)
    # For noise alone the sum is chi-squared, with mean d and variance 2 d.
    notable = n_sensors + _NOTABLE_SIGMAS * np.sqrt(2 * n_sensors)
    highest = np.sort(summed)[-_ALWAYS_WEIGHED:]
    in_all_together = summed >= min(notable, highest[0])
    in_one_sensor = np.abs(peaks).max(axis=1) > _NOTABLE_SIGMAS
    worth: Flags = in_all_together | in_one_sensor
    return worth


def _stretches(values: Floats) -> Floats:
    """Evenly spaced stretches side by side, each centred, so that the fit's cost is bounded."""
    length = min(_FIT_ROWS, len(values))
    count = min(_FIT_STRETCHES, len(values) // length)
    starts = np.linspace(0, len(values) - length, count).astype(int)
    stretches = np.hstack([values[start : start + length] for start in starts])
    centred: Floats = stretches - stretches.mean(axis=0)
    return centred
