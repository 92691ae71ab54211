"""Calibrating the LSTM's interval on held-out cycles, so that it holds 80% of the failures that come within the cap.

The interval runs from the distribution's quantile a to its quantile 1 - a. A network can be too cautious near a failure
and too sure of itself far from one, so the tail a is set for each size of the median, as in Mondrian conformal
prediction. Rows whose failure lies beyond the cap do not count: any interval that reaches the cap covers them, and
they would hide the misses that matter.
"""

import numpy as np
import torch

from foreshock_agent.monitor.score.rul import COVERAGE
from foreshock_kernels.arrays import Floats
from foreshock_trainer.stages.rul.distribution import quantile
from foreshock_trainer.stages.rul.interpolation import Interpolated

_MEDIANS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # in caps
_TAILS = np.linspace(0.005, 0.3, 60)
# Every row counts this much at every median, so that a median with no rows near it gets the tail of them all.
_LEAST_WEIGHT = 0.01


def calibrated_tails(chances: torch.Tensor, truth: Floats) -> Interpolated:
    """The tail for a given median. `chances` are held-out rows' distributions, and `truth` their times to failure."""
    if not len(truth):
        return Interpolated(np.zeros(1), np.array([[(1 - COVERAGE) / 2]]))
    medians = quantile(chances, 0.5).numpy()
    # An interval holds the truth if the chance of failure by then lies between its two levels.
    by_the_truth = _chance_by(chances.numpy(), truth)
    covered = np.minimum(by_the_truth, 1 - by_the_truth) >= _TAILS[:, None]  # [tail, row]
    tails = []
    for one_at_this_median in np.eye(len(_MEDIANS)):
        nearness = np.interp(medians, _MEDIANS, one_at_this_median)
        coverage = np.average(covered, axis=1, weights=nearness + _LEAST_WEIGHT)
        tails.append(_TAILS[np.argmin(np.abs(coverage - COVERAGE))])
    return Interpolated(_MEDIANS, np.array(tails)[:, None])


def _chance_by(chances: Floats, times: Floats) -> Floats:
    """Each row's distribution at its own time, by the straight lines that `quantile` draws on the grid."""
    from_zero = np.pad(chances, ((0, 0), (1, 0)))
    grid = np.linspace(0, 1, from_zero.shape[1])
    return np.array([np.interp(time, grid, own) for time, own in zip(times, from_zero, strict=True)])
