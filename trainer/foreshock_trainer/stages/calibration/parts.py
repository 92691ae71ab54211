"""Each part's WMD (Zhao and Pan, equation 15): its sensors, their covariance, and its own threshold."""

import numpy as np

from foreshock_agent.bundle.spec import Part, Scoring
from foreshock_kernels.arrays import Floats
from foreshock_trainer.stages.calibration.bands import Bands, has_matters, is_lasting
from foreshock_trainer.stages.calibration.thresholds import quiet_wmd
from foreshock_trainer.stages.statistics.features import as_matrix
from foreshock_trainer.stages.statistics.fit import MAX_UNRANKED

# Little, as the WMD earns its place by the contrast between sensors that move together, such as three windings.
_SHRINKAGE = 0.02
_DIGITS = 6


def fit_parts(spec: Scoring, bands: Bands, threshold: float, horizon_rows: int) -> tuple[Part, ...]:
    """Those with more than one sensor. Their gains bring each part's own threshold to the machine's `threshold`."""
    parts = []
    for name, weights in _weights_by_part(spec).items():
        members = [spec.sensor_names.index(sensor) for sensor in weights]
        must_last = has_matters(spec)[members].any()
        covariances, gains = [], []
        for index, statistic in enumerate(spec.detector.statistics):
            # Where a size matters, it must last.
            if not (is_lasting(statistic, horizon_rows) if must_last else statistic.kind in ("change", "level")):
                covariances.append(as_matrix(np.zeros((0, 0))))
                gains.append(0.0)
                continue
            covariance = bands.covariance(index, members, _SHRINKAGE)
            features = np.nan_to_num(bands.features[:, index, members])
            covariances.append(as_matrix(_rounded(covariance)))
            gains.append(threshold / _part_threshold(features, np.array(list(weights.values())), covariance))
        parts.append(Part(name, weights, tuple(covariances), tuple(gains)))
    return tuple(parts)


def _weights_by_part(spec: Scoring) -> dict[str | None, dict[str, float]]:
    """A named part's sensors weigh the same. Those with no part keep the weights that ARD and GDCPD gave them."""
    parts: dict[str | None, dict[str, float]] = {}
    for name in spec.sensor_names:
        part = spec.tag(name).part
        weight = 1.0 if part else spec.detector.weights.get(name, 0.0)
        # A meter only repeats what it adds up, so any contrast between the two is rounding.
        is_left_out = name in spec.expected.conditions or name in spec.conversions.counters
        if weight and not is_left_out and len(parts.setdefault(part, {})) < MAX_UNRANKED:
            parts[part][name] = weight
    return {part: weights for part, weights in parts.items() if len(weights) > 1}


def _part_threshold(features: Floats, weights: Floats, covariance: Floats) -> float:
    whitening = np.linalg.solve(np.linalg.cholesky(covariance), np.diag(weights))
    return quiet_wmd(weights, covariance, largest_seen=np.linalg.norm(features @ whitening.T, axis=1).max())


def _rounded(values: Floats) -> Floats:
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values.flat]).reshape(values.shape)
