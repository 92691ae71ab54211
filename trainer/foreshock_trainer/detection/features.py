"""Reading the monitor's own per-sensor values at chosen rows, so training sees what the agent will."""

import numpy as np

from foreshock_agent.bundle.spec import Spec
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_kernels.records import KINDS
from foreshock_trainer.offline.runs import visit_rows
from foreshock_trainer.offline.timeline import Timeline

SAMPLE_ROWS = 10_000
_SHRINKAGE = 0.1
# The smallest unit for change, drift and spread, so that a sensor that never moved cannot divide by zero.
_SMALLEST_UNIT = np.array([[0.03], [0.1], [0.1]])
_NORMAL_995 = 2.81


def spaced_rows(mask: Flags, most: int = SAMPLE_ROWS) -> Ints:
    rows = np.flatnonzero(mask)
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]


def features_at(spec: Spec, timeline: Timeline, rows: Ints) -> Floats:
    """[row, kind, sensor], NaN where a window is not yet full."""
    features = np.empty((len(rows), KINDS, len(spec.sensors)))
    for index, memory in enumerate(visit_rows(spec, timeline, rows)):
        features[index] = memory.features[:KINDS]
    return features


def tracks_at(spec: Spec, timeline: Timeline, rows: Ints, field: str) -> Floats:
    """One field of each sensor's TRACK, as [row, sensor]. NaN where the sensor is not in use."""
    values = np.empty((len(rows), len(spec.sensors)))
    for index, memory in enumerate(visit_rows(spec, timeline, rows)):
        values[index] = np.where(memory.tracks["good_rows"] > 0, memory.tracks[field], np.nan)
    return values


def typical_sizes(features: Floats) -> Floats:
    """[kind, sensor]: like a standard deviation, but larger for a sensor that jumps about in health."""
    typical, seen = np.ones(features.shape[1:]), ~np.isnan(features).all(axis=0)
    if seen.any():
        tail = np.nanquantile(np.abs(features[:, seen]), 0.995, axis=0) / _NORMAL_995
        typical[seen] = np.maximum(tail, np.sqrt(np.nanmean(features[:, seen] ** 2, axis=0)))
    floored: Floats = np.maximum(typical, _SMALLEST_UNIT)
    return floored


def second_moments(samples: Floats, shrinkage: float = _SHRINKAGE, smallest: float = 0.01) -> Floats:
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
