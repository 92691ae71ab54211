"""Spectra thinned to what a chart can show."""

import math

import numpy as np

from foreshock_agent.messages.spectrum import Curve
from foreshock_kernels.vibration.features import PLAIN_REACH, Analysis
from foreshock_kernels.vibration.levels import Singles

MOST_POINTS = 400
SHOWN_HARMONICS = 4.5


def shown_reach(analysis: Analysis) -> float:
    """In Hz: far enough for the lines that were scored."""
    if analysis.rates.keys() <= {"shaft"}:
        return PLAIN_REACH
    return SHOWN_HARMONICS * max(analysis.rates.values())


def highest_points(amplitudes: Singles, resolution: float, reach: float) -> tuple[float, Singles]:
    """The Hz to a point, and the points up to `reach` Hz. Each is the highest of its bins, so that no line is lost."""
    bins = math.ceil(min(reach / resolution, len(amplitudes)))
    stride = math.ceil(bins / MOST_POINTS)
    return stride * resolution, np.maximum.reduceat(amplitudes[:bins], np.arange(0, bins, stride))


def rounded_curve(step: float, points: Singles) -> Curve:
    return Curve(step, [float(f"{value:.3g}") for value in points.tolist()])


def thinned(amplitudes: Singles | None, resolution: float, reach: float = math.inf) -> Curve:
    if amplitudes is None:
        return Curve(resolution, [])
    return rounded_curve(*highest_points(amplitudes, resolution, reach))
