"""Each sensor's band for each statistic: what healthy running will hardly ever pass, however little of it was seen.

    band = t sqrt(s^2 + u^2) h^1.35

s is the feature's RMS on held-out rows. t is Student's quantile, with the degrees of freedom that the feature's
autocorrelation leaves, so a sensor that wanders gets a wide band. u is wander too slow for the history to show.
h is how far the feature's extremes outran a normal variable's, and at least 1.
"""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from scipy.stats import norm, t

from foreshock_agent.bundle.kernel_model import kernel_model
from foreshock_agent.bundle.spec import Scoring
from foreshock_kernels.arrays import Floats
from foreshock_kernels.records import BAND_UNITS
from foreshock_kernels.statistics import KINDS
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.maths.metrics.correlation import correlation_time
from foreshock_trainer.stages.calibration.held_out import held_out_features
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.statistics.features import SHRINKAGE, as_matrix, second_moments
from foreshock_trainer.stages.statistics.windows import with_units

# A sensor's statistics overlap, and raise about as many false alarms as this many that do not.
_INDEPENDENT_STATISTICS = 4
_TAIL_POWER, _LARGEST_TAIL = 1.35, 0.01
# One of these blocks may outdo the others by no more than this, so that an unlisted fault does not deafen a sensor.
_BLOCKS, _LONE_EXTREME = 16, 1.5
# With this few rows, or this short a time, wander still to come is a multiple of that between the history's eras.
# There is some even where none showed, and no telling how much where the eras explain nearly all the variance.
_SHORT_ROWS, _SHORT_SECONDS, _ERAS = 400, 3600, 5
_LEAST_WANDER, _WANDER_GROWTH, _MOST_EXPLAINED = 0.15, 2.2, 0.95
_HIDDEN_WANDER = 0.4  # that a compressed export, such as a dead band, may not show
# From season to season a model's slow error grows some fivefold, up to this share of the sensor's own deviation.
_ERROR_GROWTH, _MODEL_ERROR = 5.0, 0.18
# How much of each of those two a statistic sees.
_SHORT_SHARE, _SEASON_SHARE = {"level": 1.0, "drift": 0.5, "change": 0.5}, {"level": 1.0, "drift": 0.5}
# Drift starts again after each stop as a plain mean, which has twice the variance of the EWMA that it becomes.
_START_FACTOR = {"drift": 1.5}
# A mean, a spread and a correlation time are all estimated from the same few swings.
_ESTIMATED, _LEAST_FREEDOM = 3, 5.0


@dataclass(frozen=True)
class Bands:
    """`spec` has each sensor's units. The rest is [statistic, sensor], and `features` has the held-out rows first."""

    spec: Scoring
    features: Floats
    deviations: Floats
    freedom: Floats

    def covariance(self, statistic: int, sensors: list[int]) -> Floats:
        """Correlations are trusted only as far as the degrees of freedom outnumber the sensors."""
        shrinkage = float(np.clip(len(sensors) / np.median(self.freedom[statistic, sensors]), SHRINKAGE, 1.0))
        seen = second_moments(self.features[:, statistic, sensors], shrinkage)
        unseen = np.maximum(self.deviations[statistic, sensors] ** 2 - seen.diagonal(), 0.0)
        covariance: Floats = seen + np.diag(unseen)
        return covariance


def fit_bands(spec: Scoring, data: Preprocessed, false_alarms: float) -> Bands:
    """The guards' units and the covariances, for this many false alarms in a history's length."""
    rows, healthy = spaced_rows(data.cycles.healthy), int(data.cycles.healthy.sum())
    features, statistics = held_out_features(spec, data, rows), list(spec.detector.statistics)
    short, seasonal = _unseen_wander(spec, features, healthy)
    each_share = false_alarms / (_INDEPENDENT_STATISTICS * len(spec.sensors))
    selected, units = [spec.sensor_names.index(name) for name in spec.detector.weights], np.ones(features.shape[1:])
    bands = Bands(spec, features, np.ones(units.shape), np.ones(units.shape))
    for index, each in enumerate(statistics):
        if not each.window_rows:
            continue
        own = features[:, index]
        as_one, (rms, extreme) = correlation_time(own), _rms_and_extreme(own)
        looks = np.maximum(healthy / np.maximum(1 + (as_one - 1) * healthy / len(rows), each.window_rows), 2)
        freedom = np.maximum(len(rows) / as_one - _ESTIMATED, _LEAST_FREEDOM)
        tail = np.minimum(each_share / looks, _LARGEST_TAIL) / 2
        unseen = np.maximum(_SHORT_SHARE.get(each.kind, 0.0) * short, _SEASON_SHARE.get(each.kind, 0.0) * seasonal)
        deviation = np.maximum(np.hypot(rms * _START_FACTOR.get(each.kind, 1.0), unseen), KINDS[each.kind].least_unit)
        deviation *= t.isf(tail, freedom) / norm.isf(tail)
        heavy = np.maximum(extreme / (deviation * np.maximum(norm.isf(1 / looks), 1.0)), 1.0)
        band = deviation * norm.isf(tail) * heavy**_TAIL_POWER
        if each.kind == "level" and each.window_rows >= 2 * data.cycles.horizon:
            has_matters = np.array([spec.tag(name).matters is not None for name in spec.sensor_names])
            shown = np.maximum(np.maximum(1.25 * extreme, 3 * rms), KINDS[each.kind].least_unit * BAND_UNITS)
            band = np.where(has_matters, np.minimum(band, shown), band)
        units[index] = band / BAND_UNITS
        bands.deviations[index], bands.freedom[index] = deviation, freedom
        statistics[index] = replace(each, covariance=as_matrix(bands.covariance(index, selected)))
    spec = with_units(replace(spec, detector=replace(spec.detector, statistics=tuple(statistics))), units)
    return Bands(spec, features, bands.deviations, bands.freedom)


def _unseen_wander(spec: Scoring, features: Floats, healthy: int) -> tuple[Floats, Floats]:
    """Each sensor's u: that of a short history, and that of other seasons."""
    levels = [index for index, each in enumerate(spec.detector.statistics) if each.kind == "level"]
    shortness = max(_SHORT_ROWS, _SHORT_SECONDS / spec.grid.step * (spec.clock == "utc")) / healthy
    fastest = np.nan_to_num(features[:, levels[0]])
    between = np.mean([era.mean(axis=0) ** 2 for era in np.array_split(fastest, _ERAS)], axis=0)
    explained = np.minimum(between / np.maximum((fastest**2).mean(axis=0), 1e-300), _MOST_EXPLAINED)
    least = np.where(kernel_model(spec).sensors["compressed"], _HIDDEN_WANDER, _LEAST_WANDER)
    slow_error = _ERROR_GROWTH * _rms_and_extreme(features[:, levels[-1]])[0]
    return (
        np.sqrt(min(shortness, 1.0)) * (least + _WANDER_GROWTH * np.sqrt(between / (1 - explained))),
        np.minimum(slow_error, _MODEL_ERROR / kernel_model(spec).sensors["deviation"]),
    )


def _rms_and_extreme(features: Floats) -> tuple[Floats, Floats]:
    """A sensor that never gave the feature gets that of unit noise."""
    sizes, counts = np.nan_to_num(np.abs(features)), (~np.isnan(features)).sum(axis=0)
    maxima = np.sort([block.max(axis=0, initial=0) for block in np.array_split(sizes, _BLOCKS)], axis=0)
    extreme = np.minimum(maxima[-1], _LONE_EXTREME * maxima[-2])
    rms = np.sqrt((np.minimum(sizes, extreme) ** 2).sum(axis=0) / np.maximum(counts, 1))
    return np.where(counts > 0, rms, 1.0), extreme
