"""All the changes in a series of any length."""

import bisect
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from foreshock_kernels.arrays import Floats
from foreshock_trainer.maths.changes.cleaning import Series, clean
from foreshock_trainer.maths.changes.confirmation import Step, weigh_steps
from foreshock_trainer.maths.gp import dense_derivative, fit_time_kernel

_LONGEST_REACH = 400
# A change needs a Bayes factor of this many times the rows per change, counting it and those more evident.
_ODDS_NEEDED = 100.0
_FEWEST_ROWS_PER_CHANGE = 20
_SENSOR_LOG_RATIO = 4.5
_DERIVATIVE_REACH = 16
_DERIVATIVE_FITS = 32

_row = attrgetter("row")


@dataclass(frozen=True)
class Change:
    """`row` is the first row after the change, from 0. `sensors` are the columns that made it, largest first.

    `derivatives` holds each column's absolute posterior derivative there, in its own units a row.
    """

    row: int
    sensors: tuple[int, ...]
    derivatives: Floats = field(compare=False)


def find_changes(values: Floats, count: int | None = None, *, window: int = 3) -> list[Change]:
    """The changes of level in `values` (rows by sensors, NaN where missing), in order of time.

    With a `count`, the most evident ones, or fewer if the series has no more candidates. With none, all that
    noise, drift and smooth movement do not explain. Changes lie at least `window` rows from each other
    and from the ends; excursions no longer than that are spikes.

    This is Zhao and Pan's Algorithm 1, run at several time scales: GP derivatives propose candidates (equations 10
    and 11), and a difference of means confirms each (equations 12 and 13, weighted as `stretches` describes).
    """
    values = np.asarray(values, dtype=float)
    if values.ndim != 2:
        raise ValueError("values must be rows by columns")
    if window < 1 or (count is not None and count < 0):
        raise ValueError("window must be at least 1, and count at least 0")
    if len(values) < 2 * window:
        return []
    series = clean(values, window)
    if len(series.columns) == 0:
        return []
    least_evidence = np.log(_ODDS_NEEDED * _FEWEST_ROWS_PER_CHANGE) if count is None else -np.inf
    steps: list[Step] = []
    for reach in _reaches(len(values), window):
        steps += weigh_steps(series, reach, window, least_evidence)
    chosen = _choose(steps, count, window, len(values))
    if not chosen:
        return []
    derivatives = np.zeros((len(chosen), values.shape[1]))
    derivatives[:, series.columns] = _derivatives(series, chosen)
    return [
        Change(step.row, tuple(series.columns[_sensors(step)].tolist()), derivative)
        for step, derivative in zip(chosen, derivatives, strict=True)
    ]


def _reaches(n_rows: int, window: int) -> list[int]:
    """Doubling time scales: short ones part close changes, and long ones find faint ones."""
    reaches = [2 * window]
    while 2 * reaches[-1] < min(n_rows, _LONGEST_REACH):
        reaches.append(2 * reaches[-1])
    return reaches


def _choose(steps: list[Step], count: int | None, window: int, n_rows: int) -> list[Step]:
    """Take steps in order of evidence, passing over each that is an earlier one seen again."""
    chosen: list[Step] = []
    for step in sorted(steps, key=lambda step: -step.evidence):
        evidence_needed = np.log(_ODDS_NEEDED * n_rows / (len(chosen) + 1))
        if len(chosen) == count or (count is None and step.evidence < evidence_needed):
            break
        first = bisect.bisect_right(chosen, step.row - step.reach, key=_row)
        last = bisect.bisect_left(chosen, step.row + step.reach, key=_row)
        if not any(_repeats(step, other, window) for other in chosen[first:last]):
            bisect.insort(chosen, step, key=_row)
    return chosen


def _repeats(step: Step, other: Step, window: int) -> bool:
    leader = int(np.argmax(step.log_ratios))
    same_move = leader in _sensors(other) and step.sizes[leader] * other.sizes[leader] > 0
    return abs(step.row - other.row) < window or bool(same_move)


def _sensors(step: Step) -> list[int]:
    """The sensors with a clear step of their own, or else the clearest; the largest step in noise first."""
    clear = step.log_ratios >= min(_SENSOR_LOG_RATIO, step.log_ratios.max() / 2)
    return [int(sensor) for sensor in np.argsort(-np.abs(step.sizes)) if clear[sensor]]


def _derivatives(series: Series, steps: list[Step]) -> Floats:
    """|derivative| at each step, under one kernel fitted around the steps so that they can be compared."""
    n_rows = len(series.values)
    offsets = np.arange(-_DERIVATIVE_REACH, _DERIVATIVE_REACH)
    rows = offsets[:, None] + [step.row for step in steps]
    around = series.values[np.clip(rows, 0, n_rows - 1)]  # [offset, step, sensor]
    around -= around.mean(axis=0)
    around_some = around[:, :: len(steps) // _DERIVATIVE_FITS + 1]
    kernel = fit_time_kernel(around_some.reshape(len(offsets), -1))
    derivative, _ = dense_derivative(around.reshape(len(offsets), -1), kernel)
    at_step = derivative[_DERIVATIVE_REACH - 1 : _DERIVATIVE_REACH + 1].mean(axis=0)
    derivatives: Floats = np.abs(at_step).reshape(len(steps), -1) * series.scale
    return derivatives
