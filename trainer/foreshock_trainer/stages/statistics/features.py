"""Reading the monitor's own per-sensor values at chosen rows, so training sees what the agent will."""

import numpy as np

from foreshock_agent.bundle.spec import Scoring
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_kernels.statistics import KINDS
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.scanning.runs import values_at

SHRINKAGE = 0.1  # enough that twin sensors leave a covariance invertible
# A normal variable is larger than 2.81 deviations in 0.5% of rows.
_TAIL_QUANTILE, _TAIL_DEVIATIONS = 0.995, 2.81


def features_at(spec: Scoring, timeline: Timeline, rows: Ints, skipped: Flags | None = None) -> Floats:
    """[row, statistic, sensor], NaN where a window is not yet full."""
    return values_at(spec, timeline, rows, "features", range(len(spec.detector.statistics)), skipped=skipped)


def typical_features(spec: Scoring, features: Floats) -> Floats:
    """[statistic, sensor]: like a standard deviation, but larger for a sensor that jumps about in health."""
    typical = np.ones(features.shape[1:])
    for own, row in zip(features.swapaxes(0, 1), typical, strict=True):
        ordered = np.abs(own.T, order="C")
        ordered.sort()  # many times faster than NumPy's quantiles
        for sensor, count in enumerate((~np.isnan(ordered)).sum(axis=1).tolist()):
            if count:
                sizes, (below, part) = ordered[sensor, :count], divmod(_TAIL_QUANTILE * (count - 1), 1)
                tail = sizes[int(below)] * (1 - part) + sizes[min(int(below) + 1, count - 1)] * part
                row[sensor] = max(tail / _TAIL_DEVIATIONS, np.sqrt(sizes @ sizes / count))
    floored: Floats = np.maximum(typical, [[KINDS[each.kind].least_unit] for each in spec.detector.statistics])
    return floored


def second_moments(samples: Floats, shrinkage: float = SHRINKAGE, smallest: float = 0.01) -> Floats:
    """The covariance about zero, shrunk to its diagonal so that twin sensors leave it invertible."""
    present = ~np.isnan(samples)
    filled, counts = np.where(present, samples, 0.0), present.sum(axis=0)
    filled /= np.sqrt(np.maximum(counts, 1))
    moments = filled.T @ filled
    diagonal = np.where(counts > 0, np.maximum(np.diag(moments), smallest**2), 1.0)
    moments *= (1 - shrinkage) / 2
    moments += moments.T.copy()
    np.fill_diagonal(moments, diagonal)
    return moments


def as_matrix(values: Floats) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, values.tolist()))
