"""The change point before each failure, and the weights W that the GP derivatives there give."""

from dataclasses import dataclass

import numpy as np

from foreshock_agent.bundle.spec import Preprocessing
from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.maths.changes import strongest_change
from foreshock_trainer.scanning.runs import tracks_at

MAX_FAILURES = 100
_MAX_POINTS = 120


@dataclass(frozen=True)
class Precursor:
    """The selected sensors' residuals over the horizon before one failure. `change` indexes `rows`."""

    failure_row: int
    rows: Ints
    values: Floats
    change: int
    derivatives: Floats


def find_precursors(spec: Preprocessing, cycles: Cycles, selected: Ints, window: int) -> list[Precursor]:
    """GDCPD with one change in each window. The failure's own row is never among its rows."""
    before = np.flatnonzero(cycles.monitored & cycles.doomed)
    windows = np.split(before, np.flatnonzero(np.diff(cycles.cycle[before])) + 1)
    long_enough = np.array([len(rows) >= max(min(2 * window, cycles.horizon // 2), 4) for rows in windows])
    stride = (cycles.horizon - 1) // _MAX_POINTS + 1
    windows = [windows[index][::-stride][::-1] for index in spaced_rows(long_enough, MAX_FAILURES)]
    windows = [rows for rows in windows if len(rows) >= 2]
    if not windows:
        return []
    scaled = tracks_at(spec, cycles.timeline, np.concatenate(windows), "residual", sensors=selected)[0][:, selected]
    precursors = []
    for rows, values in zip(windows, np.split(scaled, np.cumsum([len(w) for w in windows])), strict=False):
        change = strongest_change(values, max(window // stride, 1))
        failure = int(cycles.ends[cycles.cycle[rows[0]]])
        precursors.append(Precursor(failure, rows, values, change.row, change.derivatives))
    return precursors


def derivative_weights(precursors: list[Precursor], count: int) -> Floats:
    """The mean absolute derivative at the change points, normalised to sum to 1."""
    total = sum((precursor.derivatives for precursor in precursors), np.zeros(count))
    return total / total.sum() if total.sum() > 0 else np.full(count, 1 / count)
