"""Each sensor's band for each statistic: what healthy running will hardly ever pass, however little of it was seen.

    band = sqrt(t^2 (s^2 + u^2) + z^2 e^2) h^1.35

s is the feature's RMS on held-out rows, and u is wander too slow for a short history to show. t is Student's quantile,
with the degrees of freedom that the feature's autocorrelation leaves, so a sensor that wanders gets a wide band.
e is what the model's error may grow to in another season, and z is the normal quantile.
h is how far the feature's extremes outran a normal variable's, and at least 1.

Where the engineer has said what size matters, that keeps small things quiet, so no band allows for another
season, and that of a lasting level is just beyond what the history showed.
docs/accuracy.md has what each rule is worth.
"""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from scipy.stats import norm, t

from foreshock_agent.bundle.kernel_model import kernel_model
from foreshock_agent.bundle.spec import Scoring, Statistic
from foreshock_kernels.arrays import Flags, Floats
from foreshock_kernels.records import BAND_UNITS
from foreshock_kernels.statistics import KINDS
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.maths.metrics.correlation import correlation_time
from foreshock_trainer.scanning.runs import map_passes
from foreshock_trainer.stages.calibration.held_out import held_out_features
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.statistics.features import SHRINKAGE, as_matrix, second_moments
from foreshock_trainer.stages.statistics.windows import with_units

# t. A sensor's statistics overlap, and raise about as many false alarms as this many that do not.
_INDEPENDENT_STATISTICS = 4
_LARGEST_TAIL = 0.01
# A mean, a deviation and a correlation time are all estimated from the same few swings.
_ESTIMATED = 3
_LEAST_FREEDOM = 5.0

# h. Extremes that outran a normal variable's will do so again, and further.
_TAIL_POWER = 1.35
# One of these blocks may outdo the others by no more than this, so that an unlisted fault does not deafen a sensor.
_BLOCKS = 16
_LONE_EXTREME = 1.5

# u, in a history with this few rows or this short a time: a multiple of the wander between its eras.
_SHORT_ROWS = 400
_SHORT_SECONDS = 3600
_ERAS = 5
_WANDER_GROWTH = 2.2
_LEAST_WANDER = 0.15  # there is some even where none showed
_HIDDEN_WANDER = 0.4  # and more where a compressed export, such as a dead band, may have hidden it
_MOST_EXPLAINED = 0.95  # by the eras. Past this there is no telling how much
# e, in another season: a model's slow error grows some fivefold, up to this share of the sensor's own deviation.
_ERROR_GROWTH = 5.0
_MODEL_ERROR = 0.18
# How much of each of those two a statistic sees.
_SHORT_SHARE = {"level": 1.0, "drift": 0.5, "change": 0.5}
_SEASON_SHARE = {"level": 1.0, "drift": 0.5}

# A level lasts if its window is this many horizons. With a size that matters, its band is the larger of these.
_LASTING_HORIZONS = 2
_TIMES_THE_EXTREME = 1.25
_TIMES_THE_RMS = 3.0


@dataclass(frozen=True)
class Bands:
    """`spec` has each sensor's units. `deviations` is [statistic, sensor], and `features` has held-out rows first."""

    spec: Scoring
    features: Floats
    deviations: Floats

    def covariance(self, statistic: int, sensors: list[int], shrinkage: float) -> Floats:
        """The correlations that were seen, at the deviations that are allowed for."""
        seen = second_moments(self.features[:, statistic, sensors], shrinkage)
        growth = np.maximum(self.deviations[statistic, sensors] / np.sqrt(seen.diagonal()), 1.0)
        covariance: Floats = seen * np.outer(growth, growth)
        return covariance


def fit_bands(spec: Scoring, data: Preprocessed, false_alarms: float) -> Bands:
    """Each sensor's bands, and the whole machine's covariances, for this many false alarms in a history's length.

    The spec holds a band as `BAND_UNITS` of the sensor's units. A band of zero leaves that statistic unwatched.
    """
    rows, healthy = spaced_rows(data.cycles.healthy), int(data.cycles.healthy.sum())
    features = held_out_features(spec, data, rows)
    short_wander, seasonal_error = _unseen_wander(spec, features, healthy)
    false_alarms_each = false_alarms / (_INDEPENDENT_STATISTICS * len(spec.sensors))
    selected = [spec.sensor_names.index(name) for name in spec.detector.weights]
    fitted = Bands(spec, features, np.ones(features.shape[1:]))
    statistics, units = list(spec.detector.statistics), np.ones(features.shape[1:])
    correlation_times = map_passes(correlation_time, features.swapaxes(0, 1), features)
    for index, statistic in enumerate(spec.detector.statistics):
        if not statistic.window_rows:
            continue
        rms, extreme = _rms_and_extreme(features[:, index])  # s
        # Neighbouring rows repeat each other, so the history holds only so many independent looks at the feature.
        samples_as_one = correlation_times[index]
        rows_as_one = np.maximum(1 + (samples_as_one - 1) * healthy / len(rows), statistic.window_rows)
        looks = np.maximum(healthy / rows_as_one, 2)
        freedom = np.maximum(len(rows) / samples_as_one - _ESTIMATED, _LEAST_FREEDOM)
        tail = np.minimum(false_alarms_each / looks, _LARGEST_TAIL) / 2

        from_shortness = _SHORT_SHARE.get(statistic.kind, 0.0) * short_wander  # u
        from_seasons = _SEASON_SHARE.get(statistic.kind, 0.0) * seasonal_error * ~has_matters(spec)  # e
        least_unit = KINDS[statistic.kind].least_unit
        deviation = np.maximum(np.hypot(rms, from_shortness), least_unit)
        deviation = np.hypot(deviation * t.isf(tail, freedom) / norm.isf(tail), from_seasons)
        normal_extreme = deviation * np.maximum(norm.isf(1 / looks), 1.0)
        heaviness = np.maximum(extreme / normal_extreme, 1.0)  # h
        band = deviation * norm.isf(tail) * heaviness**_TAIL_POWER

        if is_lasting(statistic, data.cycles.horizon):
            shown = np.maximum(np.maximum(_TIMES_THE_EXTREME * extreme, _TIMES_THE_RMS * rms), BAND_UNITS * least_unit)
            band = np.where(has_matters(spec), np.minimum(band, shown), band)
        elif statistic.kind == "change":  # a step matters only if it lasts, which the levels then show
            band = np.where(has_matters(spec), 0.0, band)
        units[index] = band / BAND_UNITS
        fitted.deviations[index] = deviation
        # Correlations are trusted only as far as the degrees of freedom outnumber the sensors.
        shrinkage = float(np.clip(len(selected) / np.median(freedom[selected]), SHRINKAGE, 1.0))
        statistics[index] = replace(statistic, covariance=as_matrix(fitted.covariance(index, selected, shrinkage)))
    spec = with_units(replace(spec, detector=replace(spec.detector, statistics=tuple(statistics))), units)
    return Bands(spec, features, fitted.deviations)


def is_lasting(statistic: Statistic, horizon_rows: int) -> bool:
    return statistic.kind == "level" and statistic.window_rows >= _LASTING_HORIZONS * horizon_rows


def has_matters(spec: Scoring) -> Flags:
    return np.array([spec.tag(name).matters is not None for name in spec.sensor_names])


def _unseen_wander(spec: Scoring, features: Floats, healthy: int) -> tuple[Floats, Floats]:
    """Each sensor's u and e."""
    sensors = kernel_model(spec).sensors
    levels = [index for index, each in enumerate(spec.detector.statistics) if each.kind == "level"]
    short_rows = max(_SHORT_ROWS, _SHORT_SECONDS / spec.grid.step) if spec.clock == "utc" else _SHORT_ROWS
    shortness = np.sqrt(min(short_rows / healthy, 1.0))

    fastest = np.nan_to_num(features[:, levels[0]])
    between_eras = np.mean([era.mean(axis=0) ** 2 for era in np.array_split(fastest, _ERAS)], axis=0)
    explained = np.minimum(between_eras / np.maximum((fastest**2).mean(axis=0), 1e-300), _MOST_EXPLAINED)
    wander = _WANDER_GROWTH * np.sqrt(between_eras / (1 - explained))
    least_wander = np.where(sensors["compressed"], _HIDDEN_WANDER, _LEAST_WANDER)

    slow_error, _ = _rms_and_extreme(features[:, levels[-1]])
    seasonal_error = np.minimum(_ERROR_GROWTH * slow_error, _MODEL_ERROR / sensors["deviation"])
    return shortness * (least_wander + wander), seasonal_error


def _rms_and_extreme(features: Floats) -> tuple[Floats, Floats]:
    """A sensor that never gave the feature gets that of unit noise."""
    sizes = np.nan_to_num(np.abs(features))
    counts = (~np.isnan(features)).sum(axis=0)
    maxima = np.sort([block.max(axis=0, initial=0) for block in np.array_split(sizes, _BLOCKS)], axis=0)
    extreme = np.minimum(maxima[-1], _LONE_EXTREME * maxima[-2])
    rms = np.sqrt((np.minimum(sizes, extreme) ** 2).sum(axis=0) / np.maximum(counts, 1))
    return np.where(counts > 0, rms, 1.0), extreme
