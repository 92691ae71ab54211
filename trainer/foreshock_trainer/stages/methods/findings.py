"""What a default bundle needs for findings: each sensor held to its own band, and each part to its own WMD."""

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.kernel_model import kernel_model
from foreshock_agent.bundle.spec import Budget, Scoring
from foreshock_kernels.records import BAND_UNITS
from foreshock_kernels.statistics import LEVEL
from foreshock_trainer.stages.calibration.thresholds import SPREAD_MARGIN

# The statistics that open findings, and how many of their bands each must pass.
_BANDS_TO_PASS = {"change": 1.0, "level": 1.0, "spread": SPREAD_MARGIN}
# A sensor's own false alarms can put off its next alert until it is this many bands out, after this many of them.
_MOST_BANDS_FOR_AN_ALERT = 6.0
_FALSE_ALARMS_TO_GET_THERE = 3
# Where many failures show that the sensors' movements foretell nothing, it takes this many bands to matter.
_BANDS_THAT_MATTER = 10.0


def with_sensor_bands(spec: Scoring, threshold: float, keeps_wmd: bool) -> Scoring:
    """The whole machine keeps its own WMD only where failures have shown which sensors foretell them."""
    statistics = []
    for statistic in spec.detector.statistics:
        bands_to_pass = _BANDS_TO_PASS.get(statistic.kind, np.inf)
        statistic = replace(statistic, guard_gain=threshold / BAND_UNITS / bands_to_pass)
        statistics.append(statistic if keeps_wmd else replace(statistic, gain=0.0, covariance=()))
    return replace(spec, detector=replace(spec.detector, statistics=tuple(statistics)))


def for_sensors_alone(budget: Budget) -> Budget:
    """With no failures to learn from, the budget is each sensor's own, and can only put an alert off."""
    return replace(budget, limit=_MOST_BANDS_FOR_AN_ALERT, pace=1 / _FALSE_ALARMS_TO_GET_THERE)


def with_only_large_moves_mattering(spec: Scoring) -> Scoring:
    """A guess at `matters`, where the engineer gave none. A smaller move is still a notice."""
    model = kernel_model(spec)
    units = np.fmin.reduce(model.feature_units[model.statistics["kind"] == LEVEL], axis=0)
    narrowest_bands = BAND_UNITS * units * model.sensors["deviation"] * model.scaling[:, 1].mean(axis=0)
    tags = dict(spec.tags)
    for name, band in zip(spec.sensor_names, narrowest_bands.tolist(), strict=True):
        if band > 0 and spec.tag(name).matters is None:
            tags[name] = replace(spec.tag(name), matters=float(f"{_BANDS_THAT_MATTER * band:.2g}"))
    return replace(spec, tags=tags)
