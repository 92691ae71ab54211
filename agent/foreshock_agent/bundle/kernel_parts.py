"""The bands, parts and drags of a spec, laid out as the kernels' arrays."""

import itertools

import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.spec import Part, Spec
from foreshock_kernels.arrays import Floats, Ints, Records
from foreshock_kernels.records import PART, STANDSTILL

MAX_PART_SENSORS = 64  # in one WMD


def sensor_bands(spec: Spec, statistics: Records, feature_units: Floats) -> Floats:
    """[statistic, sensor]: band = threshold * unit / guard gain, so that all bands follow `alarm.threshold`."""
    bands = np.full(feature_units.shape, np.nan)
    for index in np.flatnonzero(statistics["opens_findings"]):
        bands[index] = spec.alarm.threshold * feature_units[index] / spec.detector.statistics[index].guard_gain
    return bands


def part_arrays(spec: Spec, parts: tuple[Part, ...], bands: Floats) -> tuple[Records, Ints, Floats]:
    """The parts, their members and their whitening, as in `records.Model`."""
    members = [_member(spec, name) for part in parts for name in part.weights]
    ends = np.cumsum([0, *(len(part.weights) for part in parts)]).tolist()
    widest = max((len(part.weights) for part in parts), default=0)
    whitening = np.zeros((len(bands), len(members), widest))
    for part, first, last in zip(parts, ends, ends[1:], strict=False):
        if len(part.gains) != len(part.covariances) or len(part.gains) > len(bands) or last - first > MAX_PART_SENSORS:
            raise InputError(f"parts: {part.name!r} does not match the statistics, or has too many sensors.")
        for index, gain in enumerate(part.gains):
            if gain:
                # The kernels hand it ratios to the bands, and want the WMD as a share of the threshold.
                from_ratios = np.nan_to_num(bands[index, members[first:last]]) * gain / spec.alarm.threshold
                whitening[index, first:last, : last - first] = _whitening(part, index) * from_ratios
    return np.array(list(itertools.pairwise(ends)), PART), np.array(members, np.int64), whitening


def drag_arrays(sensors: Records, inputs: Ints, curves: Floats, knots: Floats, lags: Floats) -> tuple[Ints, Floats]:
    """The drags' targets and slopes, as in `records.Model`. Fills in each sensor's stretch of them.

    A lasting fault passes through the sum of the lags' slopes so far. Noise passes through each over its lag.
    """
    is_sensor = inputs != STANDSTILL
    targets = np.repeat(np.arange(len(sensors)), sensors["last_term"] - sensors["first_term"])[is_sensor]
    sources = inputs[is_sensor]
    slopes = (np.diff(curves[is_sensor], axis=1) / np.diff(knots[sources], axis=1)[:, :, None]).mean(axis=1)
    by_age = -slopes.cumsum(axis=1)
    of_noise = np.abs((slopes / lags).sum(axis=1))
    in_deviations = np.column_stack([by_age, of_noise]) * sensors["deviation"][sources, None]
    in_deviations /= sensors["deviation"][targets, None]
    order = np.argsort(sources, kind="stable")
    sensors["first_drag"] = np.searchsorted(sources[order], np.arange(len(sensors)), "left")
    sensors["last_drag"] = np.searchsorted(sources[order], np.arange(len(sensors)), "right")
    return targets[order].astype(np.int64), np.ascontiguousarray(in_deviations[order])


def _member(spec: Spec, name: str) -> int:
    if name not in spec.sensor_names:
        raise InputError(f"parts: {name!r} is not among the sensors.")
    return spec.sensor_names.index(name)


def _whitening(part: Part, statistic: int) -> Floats:
    """M = L^-1 W, where L L' is the covariance."""
    try:
        lower = np.linalg.cholesky(np.array(part.covariances[statistic], float))
        whitening: Floats = np.linalg.solve(lower, np.diag(list(part.weights.values())))
    except ValueError:  # which a LinAlgError is
        raise InputError(
            f"parts: a covariance of {part.name!r} is not positive definite, with a row for each sensor."
        ) from None
    return whitening
