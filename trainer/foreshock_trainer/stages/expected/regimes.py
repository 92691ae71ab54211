"""Operating regimes: the grades or clusters of set-points seen, and each sensor's level in them."""

import numpy as np
from msgspec.structs import replace

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.labels import is_word_code
from foreshock_agent.bundle.spec import Preprocessing, Regime, Sensor
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.data.dataset.transients import transient_rows
from foreshock_trainer.stages.validation.sensors import MIN_SAMPLES, level_and_noise

MAX_GRADES, MAX_CLUSTERS = 40, 12
MIN_REGIME_ROWS = 30
# Regimes that last fewer rows than this leave no time to fill a window.
SWITCHING_ROWS = 10
_CLUSTER_SAMPLE = 3000
_SCALE_RATIO_LIMIT = 5.0  # between a regime's scale and the pooled one, as a short regime's is unsure
# A regime reaches a quarter beyond all but the rarest of its set-points, and a little more for rounding.
_REACH_FACTOR, _REACH_QUANTILE, _GRADE_SLACK, _CLUSTER_SLACK = 1.25, 0.999, 0.1, 0.02


def find_regimes(set_points: Floats, labels: dict[float, str], sensors: int, seed: int) -> tuple[Regime, ...]:
    """Regimes with no scaling yet. Few distinct values are grades; many are clustered."""
    points = _held(set_points)
    points = points[~np.isnan(points).any(axis=1)]
    words = np.array([is_word_code(column.min(initial=0)) for column in points.T])
    values, member = np.unique(points, axis=0, return_inverse=True)
    exact = len(values) <= MAX_GRADES or words.all()
    if not exact:
        clusters = _cluster(points[:, ~words], seed)
        member = np.unique(np.column_stack([points[:, words], clusters]), axis=0, return_inverse=True)[1]
    spacing = [np.diff(np.unique(column)).min(initial=max(np.ptp(column), 1.0)) for column in points.T if len(column)]
    regimes = []
    for index in np.flatnonzero(np.bincount(member) >= MIN_REGIME_ROWS):
        own = points[member == index]
        centre = np.median(own, axis=0)
        reach = _REACH_FACTOR * np.quantile(np.abs(own - centre), _REACH_QUANTILE, axis=0)
        reach += (
            _GRADE_SLACK * np.array(spacing) if exact else np.maximum(_CLUSTER_SLACK * np.ptp(points, axis=0), 1e-9)
        )
        name = ", ".join(labels.get(value, f"{value:.6g}") for value in centre.tolist())
        tolerance = tuple(np.where(words, 0.5, reach).tolist())
        regimes.append(Regime(name, tuple(centre.tolist()), tolerance, (0.0,) * sensors, (1.0,) * sensors))
    if not regimes:
        raise InputError(f"--regime: no regime has {MIN_REGIME_ROWS} rows. Name a grade or set-point column.")
    return tuple(regimes)


def _held(values: Floats) -> Floats:
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]), axis=0)
    return np.take_along_axis(values, last, axis=0)


def _cluster(points: Floats, seed: int) -> Ints:
    """k-means, with the count that separates best."""
    from sklearn.cluster import KMeans
    from sklearn.metrics import silhouette_score

    scaled = (points - points.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-12)
    sample = np.random.default_rng(seed).permutation(scaled)[:_CLUSTER_SAMPLE]
    counts = range(2, min(MAX_CLUSTERS, len(np.unique(sample, axis=0)), len(sample) - 1) + 1)
    fits = [KMeans(count, n_init=3, random_state=seed).fit(sample) for count in counts]
    if not fits:
        return np.zeros(len(points), np.int64)
    clusters: Ints = max(fits, key=lambda fit: silhouette_score(sample, fit.labels_)).predict(scaled)
    return clusters


def regime_settle_rows(spec: Preprocessing, values: Floats, regime: Ints, monitored: Flags, units: Ints) -> int | None:
    changes = np.setdiff1d(np.flatnonzero(np.diff(regime)) + 1, units)
    if len(changes) > len(regime) / SWITCHING_ROWS:
        return None
    horizon = spec.grid.rows(spec.horizon)
    steady = int(np.median(np.diff(changes, prepend=0, append=len(regime)))) // 2
    measured = transient_rows(values, changes, monitored, max(min(2 * horizon, steady), 1))
    return max(horizon // 3 if measured is None else measured, 3)


def scale_by_regime(
    spec: Preprocessing, values: Floats, regime: Ints, healthy: Flags
) -> tuple[Preprocessing, set[str]]:
    """Each regime gets its own mean, and a scale in step with its own noise.

    Also gives the sensors that the regime alone explains.
    """
    members = [np.flatnonzero(healthy & (regime == index)) for index in range(len(spec.regimes))]
    known = [index for index, rows in enumerate(members) if len(rows) >= MIN_SAMPLES]
    if not known:
        raise InputError("--regime: no regime lasts long enough to learn its levels.")
    sensors, columns, explained = list[Sensor](), [], set()
    for sensor, column in zip(spec.sensors, values.T, strict=False):
        samples = [own[~np.isnan(own)] for own in (column[members[index]] for index in known)]
        counts = np.array([len(own) for own in samples])
        means, scales, noises = np.array(
            [level_and_noise(own) if len(own) > 1 else (sensor.mean, 0, 0) for own in samples]
        ).T
        scale, noise = np.sqrt(np.array([scales, noises]) ** 2 @ counts / max(counts.sum(), 1))
        if scale > 1e-6 * sensor.scale and noise > 0:
            ratio = np.where(noises > 0, np.clip(noises / noise, 1 / _SCALE_RATIO_LIMIT, _SCALE_RATIO_LIMIT), 1)
            sensors.append(replace(sensor, noise=float(noise / scale)))
            columns.append((means, scale * ratio))
        else:
            explained.add(sensor.name)
            sensors.append(sensor)
            columns.append((means, np.full(len(known), sensor.scale)))
    table = np.array(columns).reshape(len(sensors), 2, len(known))
    regimes = tuple(
        replace(spec.regimes[index], mean=tuple(table[:, 0, at].tolist()), scale=tuple(table[:, 1, at].tolist()))
        for at, index in enumerate(known)
    )
    return replace(spec, sensors=tuple(sensors), regimes=regimes), explained
