"""Columns that deserve a second look: those not used, and those that give the label away."""

import numpy as np

from foreshock_kernels.arrays import Floats
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.data.history import History
from foreshock_trainer.data.history.names import listed, vocabulary, words_of
from foreshock_trainer.data.settings.plan import MIN_FAILURES
from foreshock_trainer.maths.metrics.significance import roc_auc
from foreshock_trainer.stages.preprocessing import Preprocessed

_NEARLY_PERFECT = 0.998
_SAMPLE_ROWS = 5000
_FAILURE_WORDS = vocabulary("y fail failed failure fault break breakdown trip tripped label")


def diagnose_columns(history: History, data: Preprocessed) -> list[str]:
    unused = [name for name in history.columns if name not in data.spec.input_columns]
    marking = [name for name in unused if _marks_failures(history, history.values[:, history.columns.index(name)])]
    findings = {
        "Warning: {} gives the label away, by changing only with the failure itself. It is not used.": marking,
        "Warning: {} foretells failures almost perfectly. If it was worked out afterwards, it gives the label away "
        "and the verdict is void: --ignore it.": _leaking(data),
        "Warning: {} is taken for a sensor. If it marks failures, give it as --failure.": _named_as_failure(data),
        "Not used, as constant or nearly empty while the machine runs: {}.": [n for n in unused if n not in marking],
    }
    return [*data.warnings, *(sentence.format(listed(names, 20)) for sentence, names in findings.items() if names)]


def _named_as_failure(data: Preprocessed) -> list[str]:
    names = () if data.spec.columns.failure else data.spec.sensor_names
    return [
        name
        for name, column in zip(names, data.timeline.rows.T, strict=False)
        if not _FAILURE_WORDS.isdisjoint(words_of(name)) and np.isin(column[~np.isnan(column)], (0, 1)).all()
    ]


def _marks_failures(history: History, column: Floats) -> bool:
    running, failed = (column[rows & ~np.isnan(column)] for rows in (~history.failed, history.failed))
    return bool(len(running) and len(failed) and (failed != np.median(running)).any() and np.ptp(running) == 0)


def _leaking(data: Preprocessed) -> list[str]:
    """Sensors whose level alone parts the last horizon before failures from healthy running."""
    cycles, names = data.cycles, data.spec.sensor_names
    if (cycles.deadlines >= 0).sum() < MIN_FAILURES:
        return []
    healthy, doomed = (spaced_rows(rows, _SAMPLE_ROWS) for rows in (cycles.healthy, cycles.monitored & cycles.doomed))
    levels = data.timeline.rows[np.concatenate([healthy, doomed]), : len(names)]
    levels = np.where(np.isnan(levels), [sensor.mean for sensor in data.spec.sensors], levels)
    areas = roc_auc(levels, np.arange(len(levels)) >= len(healthy))
    return [name for name, area in zip(names, areas, strict=True) if max(area, 1 - area) > _NEARLY_PERFECT]
