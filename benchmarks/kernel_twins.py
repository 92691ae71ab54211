"""A detector shaped like a trained one, its simulated rows, and the same score in NumPy.

The twins leave out validation, margins and the alarm rule, which change nothing on these healthy rows.
"""

import numpy as np
from msgspec.structs import replace
from scipy.signal import lfilter

from foreshock_agent.bundle.spec import Detector, Expected, Regression, Statistic
from foreshock_kernels.records import BAND_UNITS, KNOTS
from foreshock_kernels.statistics import MOVEMENT_LIMIT, RECENT_PACE, SPIKE_DEVIATIONS
from support.bundles import sensor_names, small_spec

CHANGE, SLOW, LEVELS, REFERENCE, WANDER = 10, 20, (4, 16, 64, 256, 1024), 240, 0.05
LAGS, INPUTS, WEIGHTED, SENSORS_A_CONDITION = (1, 4, 16, 64, 256), 2, 16, 4
KNOT_PLACES = np.linspace(-2, 2, KNOTS)


def detector(sensors):
    """A quarter of the sensors are conditions. Each other one is expected from two of those, at five lags."""
    rng, names = np.random.default_rng(sensors), sensor_names(sensors)
    conditions, watched = np.split(names, [sensors // SENSORS_A_CONDITION])

    def regression():
        inputs = rng.choice(conditions, INPUTS, replace=False).tolist()
        curves = rng.normal(0, 0.05, (INPUTS, len(LAGS), KNOTS)).tolist()
        return Regression(0.0, 0.8, 2.0, dict(zip(inputs, curves, strict=True)))

    knots = dict.fromkeys(conditions.tolist(), tuple(KNOT_PLACES.tolist()))
    expected = Expected(tuple(knots), LAGS, knots, {name: regression() for name in watched.tolist()})
    weights = dict.fromkeys(watched[:WEIGHTED].tolist(), 0.1)
    covariance = (0.2 + 0.8 * np.eye(len(weights))).tolist()
    windows = [("change", CHANGE), ("drift", SLOW), ("spread", SLOW), *(("level", rows) for rows in LEVELS)]
    statistics = tuple(Statistic(kind, rows, covariance, guard_gain=0.2) for kind, rows in windows)
    spec = small_spec(sensors, expected=expected, detector=Detector(weights, statistics, REFERENCE, despike=True))
    own = {"noise": 1.4, "wander": WANDER, "typical": (1.0,) * len(windows)}
    return replace(spec, sensors=tuple(replace(sensor, **own) for sensor in spec.sensors))


def healthy_rows(sensors, count):
    """Bounded noise of unit variance, and last the failure column."""
    values = np.random.default_rng(0).uniform(-(3**0.5), 3**0.5, (count, sensors)) + 10.0 * np.arange(1, sensors + 1)
    return np.column_stack([values, np.zeros(count)])


class Twin:
    def __init__(self, model):
        self.model, sensors = model, model.sensors
        self.modelled = np.flatnonzero(sensors["last_term"] > sensors["first_term"])
        self.spread, self.noise = sensors["deviation"].copy(), sensors["noise"].copy()
        self.whitening = np.linalg.solve(np.linalg.cholesky(model.covariance), np.diag(model.weights))
        # [lag, input and knot, sensor]: with these, all the curves of a lag are one matrix product.
        self.conditions = model.inputs.max() + 1
        table = np.zeros((len(LAGS), self.conditions, KNOTS, len(sensors)))
        table[:, model.inputs, :, np.repeat(self.modelled, INPUTS)] = model.curves.transpose(0, 2, 1)
        self.table = table.reshape(len(LAGS), -1, len(sensors))

    def scaled(self, rows):
        return (rows[..., :-1] - self.model.scaling[0, 0]) / self.model.scaling[0, 1]

    def hats(self, scaled):
        """How much each knot of each input counts."""
        apart = np.abs(scaled[..., : self.conditions, None] - KNOT_PLACES) / (KNOT_PLACES[1] - KNOT_PLACES[0])
        return np.maximum(1 - apart, 0).reshape(*scaled.shape[:-1], -1)


class BatchTwin(Twin):
    """Vectorised across rows, with SciPy's filter for the moving averages."""

    def scores(self, rows):
        scaled = self.scaled(rows)
        hats = self.hats(scaled)
        expected = sum(_ewma(hats @ table, lag, first=True) for table, lag in zip(self.table, LAGS, strict=True))
        raw = (scaled - expected) / self.spread
        smooth = np.concatenate([raw[:2], _median(raw[2:], raw[1:-1], raw[:-2])])
        scores = np.zeros(len(rows))
        for index, features in enumerate(self._features(raw, smooth)):
            whitened = features[:, self.model.selected] @ self.whitening[index].T
            wmd = np.sqrt(np.einsum("ij,ij->i", whitened, whitened))
            guard = (np.abs(features) / self.model.feature_units[index]).max(axis=1)
            scores = np.maximum(scores, np.maximum(*(self.model.factors[index, :, None] * [wmd, guard])))
        return scores

    def _features(self, raw, smooth):
        sums = np.concatenate([np.zeros((2 * CHANGE, smooth.shape[1])), smooth]).cumsum(axis=0)
        yield (sums[2 * CHANGE :] - 2 * sums[CHANGE:-CHANGE] + sums[: -2 * CHANGE]) / CHANGE
        yield _ewma(smooth, SLOW) - _ewma(smooth, REFERENCE).clip(-WANDER, WANDER)
        movement = np.minimum((np.diff(raw, axis=0, prepend=raw[:1]) / self.noise) ** 2, MOVEMENT_LIMIT)
        yield np.log(np.maximum(_ewma(movement, SLOW), 1.0)) / 2
        tamed = raw.clip(smooth - SPIKE_DEVIATIONS, smooth + SPIKE_DEVIATIONS)
        for units, window in zip(self.model.feature_units[-len(LEVELS) :], LEVELS, strict=True):
            most = np.abs(_ewma(tamed, max(window / RECENT_PACE, 1))) + BAND_UNITS * units
            yield _ewma(tamed, window).clip(-most, most)


class RowTwin(Twin):
    """One row at a time, vectorised across sensors, lags and statistics."""

    def __init__(self, model):
        super().__init__(model)
        count = len(model.sensors)
        self.rows, self.effects, self.raw = 0, np.zeros((len(LAGS), count)), np.zeros((2, count))
        self.ring, self.features = np.zeros((2 * CHANGE, count)), np.zeros((len(model.statistics), count))
        windows = [SLOW, REFERENCE, *LEVELS, *(max(window / RECENT_PACE, 1) for window in LEVELS)]
        self.paces, self.lag_paces = 1 / np.array(windows)[:, None], 1 / np.array(LAGS)[:, None]
        self.means, self.variance = np.zeros((len(windows), count)), np.ones(count)

    def score(self, row):
        model, features, scaled = self.model, self.features, self.scaled(row)
        self.effects += (self.hats(scaled) @ self.table - self.effects) * (self.lag_paces if self.rows else 1.0)
        raw = (scaled - self.effects.sum(axis=0)) / self.spread
        smooth = _median(raw, *self.raw) if self.rows >= 2 else raw
        oldest = self.ring[self.rows % (2 * CHANGE)]
        features[0] += (smooth - 2 * self.ring[(self.rows + CHANGE) % (2 * CHANGE)] + oldest) / CHANGE
        self.means[:2] += (smooth - self.means[:2]) * self.paces[:2]
        self.means[2:] += (
            raw.clip(smooth - SPIKE_DEVIATIONS, smooth + SPIKE_DEVIATIONS) - self.means[2:]
        ) * self.paces[2:]
        features[1] = self.means[0] - self.means[1].clip(-WANDER, WANDER)
        self.variance += (np.minimum(((raw - self.raw[0]) / self.noise) ** 2, MOVEMENT_LIMIT) - self.variance) / SLOW
        features[2] = np.log(np.maximum(self.variance, 1.0)) / 2
        most = np.abs(self.means[-len(LEVELS) :]) + BAND_UNITS * model.feature_units[3:]
        features[3:] = self.means[2 : -len(LEVELS)].clip(-most, most)
        oldest[:], self.raw, self.rows = smooth, (raw, self.raw[0]), self.rows + 1
        wmds = np.linalg.norm(self.whitening @ features[:, model.selected, None], axis=(1, 2))
        guards = (np.abs(features) / model.feature_units).max(axis=1)
        return max((model.factors[:, 0] * wmds).max(), (model.factors[:, 1] * guards).max())


def _ewma(values, window, first=False):
    """It starts from zero, or from the `first` row."""
    start = values[:1] * (1 - 1 / window) * first
    return lfilter([1 / window], [1, 1 / window - 1], values, axis=0, zi=start)[0]


def _median(first, second, third):
    return np.minimum(np.maximum(first, np.minimum(second, third)), np.maximum(second, third))
