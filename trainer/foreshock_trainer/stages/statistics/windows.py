"""The statistics that are watched, the length of each one's window, and each sensor's unit for it."""

import itertools

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import MAX_WINDOW_ROWS, Detector, Scoring, Statistic, extended
from foreshock_kernels.arrays import Floats
from foreshock_kernels.records import MAX_NORM
from foreshock_kernels.statistics import KINDS
from foreshock_trainer.data.dataset.blocks import Blocks
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.maths.metrics.significance import roc_auc
from foreshock_trainer.scanning.runs import norms_of, values_at
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.statistics.features import features_at, typical_features

Windows = list[tuple[str, int]]  # each statistic's kind and rows; 0 turns one off

REFERENCE_HORIZONS = 4
# Slow movement can be told from normal wandering only with this many drift windows of healthy running.
MIN_DRIFT_WINDOWS = 50
# Without failures to choose by: six windows to a horizon and twenty to the history, within these bounds.
_WINDOWS_A_HORIZON, _WINDOWS_A_HISTORY, _LEAST_ROWS, _MOST_USUAL_ROWS = 6, 20, 3, 20
_LEAST_ROWS_OF = {"spread": 10}  # a variance needs more rows than a mean
_FACTORS, _LONG_FACTORS = (1, 0.5, 2), (6, 18)
# The gain in ROC area for which a window leaves its usual length.
_WORTH_MOVING = 0.02
_SCREENING_ROWS = 3000
# Levels are watched at time scales some fourfold apart, the longest of which the history holds 25 times.
_LEAST_LEVEL_ROWS, _LEVEL_RATIO, _MOST_LEVELS, _LEVELS_A_HISTORY = 4, 4, 5, 25
# A sensor has a settled level if its means over eight eras vary by under a quarter of its scale.
_ERAS, _SETTLED = 8, 0.25
# Its reference may then go as far as it nearly ever did, and six times that variation more.
_WANDER_QUANTILE, _ERA_MARGIN = 0.995, 6.0


def usual_windows(data: Preprocessed, change: int | None) -> Windows:
    healthy = int(data.cycles.healthy.sum())
    usual = min(data.cycles.horizon // _WINDOWS_A_HORIZON, healthy // _WINDOWS_A_HISTORY, _MOST_USUAL_ROWS)
    change = change or max(usual, _LEAST_ROWS)
    slow = min(2 * change, MAX_WINDOW_ROWS)
    drift = slow if healthy >= MIN_DRIFT_WINDOWS * slow else 0
    return [("change", change), ("drift", drift), ("spread", max(slow, _LEAST_ROWS_OF["spread"]))]


def choose_windows(data: Preprocessed, blocks: Blocks, change: int | None) -> Windows:
    """For each statistic, the length at which its largest value best tells failing blocks from healthy."""
    usual = usual_windows(data, change)
    longest = max(min(data.cycles.horizon // 2, MAX_WINDOW_ROWS), _LEAST_ROWS)
    factors = [*_FACTORS, *(factor for factor in _LONG_FACTORS if factor * usual[0][1] <= longest)]

    def scaled(kind: str, rows: int, factor: float) -> int:
        least = min(rows, _LEAST_ROWS_OF.get(kind, _LEAST_ROWS))
        return change if change and kind == "change" else int(np.clip(rows * factor, least, max(longest, rows)))

    trials = []
    for factor in factors:
        trials.append([(kind, scaled(kind, rows, factor)) for kind, rows in usual])
    area_of: dict[tuple[int, str, int], float] = {}
    # Statistics do not affect each other, so trials with one length of reference share their passes.
    for reference in {_reference_rows(data, windows) for windows in trials}:
        alike = [windows for windows in trials if _reference_rows(data, windows) == reference]
        tried = list(dict.fromkeys(itertools.chain(*alike)))
        spec, _ = with_windows(data, tried, _SCREENING_ROWS)
        largest = norms_of(spec, data.timeline)[:, :, MAX_NORM]
        maxima = np.nan_to_num(np.column_stack([blocks.maxima(column) for column in largest.T]))
        for (kind, rows), area in zip(tried, roc_auc(maxima, blocks.failing), strict=True):
            area_of[reference, kind, rows] = area

    best, areas = list(usual), np.zeros(len(usual))
    for windows in trials:
        own_areas = np.array([area_of[_reference_rows(data, windows), *each] for each in windows])
        for index in np.flatnonzero(own_areas > areas + _WORTH_MOVING):
            best[index], areas[index] = windows[index], own_areas[index]
    return best


def level_windows(data: Preprocessed) -> Windows:
    """From a few rows to the longest that the history can judge."""
    longest = np.clip(data.cycles.healthy.sum() / _LEVELS_A_HISTORY, _LEAST_LEVEL_ROWS, MAX_WINDOW_ROWS)
    count = min(1 + round(np.log(longest / _LEAST_LEVEL_ROWS) / np.log(_LEVEL_RATIO)), _MOST_LEVELS)
    return [("level", round(rows)) for rows in np.geomspace(_LEAST_LEVEL_ROWS, longest, count)]


def with_windows(
    data: Preprocessed, windows: Windows, sample_rows: int, whole: Preprocessed | None = None
) -> tuple[Scoring, Floats]:
    """These statistics with every sensor watched, and the healthy features that gave each sensor's units.

    Where `data` is an excerpt, the `whole` says how far each sensor wanders.
    """
    rows, drift = spaced_rows(data.cycles.healthy, sample_rows), dict(windows)["drift"]
    statistics = tuple(Statistic(kind, length, guard_gain=1.0) for kind, length in windows)
    reference = _reference_rows(data, windows)
    sensors = tuple(replace(sensor, typical=(1.0,) * len(windows)) for sensor in data.spec.sensors)
    spec = extended(data.spec, Scoring, sensors=sensors, detector=Detector({}, statistics, reference, despike=True))
    spec = _with_wander(spec, whole or data, sample_rows) if drift else spec
    features = features_at(spec, data.timeline, rows)
    return with_units(spec, typical_features(spec, features)), features


def with_units(spec: Scoring, units: Floats) -> Scoring:
    """Each feature's unit, [statistic, sensor]. A condition never alarms, and drifting is what some sensors do."""
    is_drift = np.array([each.kind == "drift" for each in spec.detector.statistics])
    sensors = []
    for sensor, own_units in zip(spec.sensors, units.T, strict=True):
        is_condition = sensor.name in spec.expected.conditions
        is_left_out = is_condition | (is_drift & (sensor.wander is None))
        sensors.append(replace(sensor, typical=tuple(np.where(is_left_out, 0, own_units).tolist())))
    return replace(spec, sensors=tuple(sensors))


def _reference_rows(data: Preprocessed, windows: Windows) -> int:
    return min(REFERENCE_HORIZONS * max(data.cycles.horizon, dict(windows)["drift"]), 10**9)


def _with_wander(spec: Scoring, data: Preprocessed, sample_rows: int) -> Scoring:
    """How far each drift reference may go. A sensor with no settled level, such as a set-point, has no bound."""
    alone = replace(spec, detector=replace(spec.detector, statistics=(spec.detector.drift,)))
    rows, register = spaced_rows(data.cycles.healthy, sample_rows), KINDS["drift"].registers.index("reference")
    references = values_at(alone, data.timeline, rows, "registers", [register])[:, 0]
    unrest = np.std([era.mean(axis=0) for era in np.array_split(references, _ERAS)], axis=0)
    bounds = np.quantile(np.abs(references), _WANDER_QUANTILE, axis=0) + _ERA_MARGIN * unrest
    sensors = (
        replace(sensor, wander=float(bound) if sensor.stuck_rows and moved < _SETTLED else None)
        for sensor, bound, moved in zip(spec.sensors, bounds, unrest, strict=True)
    )
    return replace(spec, sensors=tuple(sensors))
