"""The one change in a short window: Zhao and Pan's Algorithm 1 with K = 1."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from foreshock_kernels.arrays import Floats
from foreshock_trainer.maths.changes.cleaning import interpolate
from foreshock_trainer.maths.changes.search import Change
from foreshock_trainer.maths.gp import dense_derivative, fit_time_kernel

_CANDIDATE_SHARE = 0.5
_SENSOR_SHARE = 1 / 3


def strongest_change(values: Floats, window: int) -> Change:
    """Peaks of S = sum_d |derivative_d| are candidates, and the largest |D(k, A)| near one is the change.

    These are equations 10 to 13. D is the mean of the `window` (A) rows from k on, less the mean of the A rows before.
    Columns are compared as they are, so standardise them first. A shrinks to fit a series of fewer than 2A rows.
    """
    centred = interpolate(values)
    if len(centred) < 2 or window < 1:
        raise ValueError("a change needs at least two rows and a window of at least one")
    centred -= centred.mean(axis=0)
    window = min(window, len(centred) // 2)
    kernel = fit_time_kernel(centred)
    derivative, _ = dense_derivative(centred, kernel)

    rows = np.arange(window, len(centred) - window + 1)
    slopes = np.abs(derivative[rows - 1] + derivative[rows]) / 2
    summed = slopes.sum(axis=1)
    peaks = (summed == maximum_filter1d(summed, 3)) & (summed >= _CANDIDATE_SHARE * summed.max())
    near_peak = maximum_filter1d(peaks, 2 * max(window, round(kernel.length_scale)) + 1)

    # With running totals T, the sum after k is T[k + A] - T[k], and the sum before it T[k] - T[k - A].
    totals = np.cumsum(np.pad(centred, ((1, 0), (0, 0))), axis=0)
    differences = np.abs(totals[rows + window] - 2 * totals[rows] + totals[rows - window]) / window
    best = np.argmax(np.where(near_peak, np.linalg.norm(differences, axis=1), -1.0))
    sizes = differences[best]
    sensors = [int(column) for column in np.argsort(-sizes) if sizes[column] > _SENSOR_SHARE * sizes.max()]
    return Change(int(rows[best]), tuple(sensors), slopes[best])
