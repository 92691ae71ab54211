"""Since when a sensor has been away from its expected value, and whether it stepped or crept there."""

from typing import NamedTuple

import numpy as np

from foreshock_kernels.arrays import Floats

MIN_POINTS = 12
MIN_POINTS_SINCE = 3  # fewer cannot tell a step from a ramp
MIN_EXPLAINED = 0.5  # of the residuals' sum of squares; below it, no onset is claimed


class Onset(NamedTuple):
    time: float
    size: float  # at the last point
    gradual: bool
    seen_whole: bool  # else it began before the first point


def find_onset(times: Floats, residuals: Floats, least_explained: float = MIN_EXPLAINED) -> Onset | None:
    """The best least-squares fit of: zero until an onset, and from there a constant or a line out of zero.

    With such a shape g, the fit explains (g . r)^2 / (g . g) of the sum of squares r . r.
    """
    if len(times) < MIN_POINTS or not residuals.any():
        return None
    scale = np.abs(residuals).max()
    residuals = residuals / scale
    onsets = times[: -MIN_POINTS_SINCE + 1]
    elapsed = (times - onsets[:, None]) / (times[-1] - times[0])
    shapes = np.stack([elapsed >= 0, np.maximum(elapsed, 0)])
    towards_present = np.maximum(shapes @ residuals * np.sign(residuals[-1]), 0)
    explained = towards_present**2 / (shapes**2).sum(axis=2)
    gradual, start = np.unravel_index(explained.argmax(), explained.shape)
    if explained[gradual, start] < least_explained * (residuals @ residuals):
        return None
    shape = shapes[gradual, start]
    size = scale * shape[-1] * (shape @ residuals) / (shape @ shape)
    return Onset(float(onsets[start]), float(size), bool(gradual), bool(start > 0))
