"""The lasting part of one sensor's distance from expected, as straight lines. All sizes are in its deviations."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from foreshock_kernels.arrays import Floats, Ints

_LEAST_ROWS = 4  # for a line
_MOST_SPLITS = 200  # of one fault, which bounds the time taken
_BLOCKS = 32  # whose means show the wander
_SPIKE = 4.0  # a step between two of them counts as at most this many usual ones
_SIGNIFICANT = 25.0  # long-run variances that a line must explain: five standard errors
_NOISIER = 1.3  # times the trained noise: less is not told from chance
_MEDIAN_TO_DEVIATION = 1.4826  # of a normal variable's size


@dataclass(frozen=True)
class Tolerance:
    """What may be left of a fault: for each window, a largest running mean, and a movement from row to row."""

    means: Sequence[tuple[int, float]]
    noise: float


def wander(distances: Floats) -> float:
    """The long-run variance, n Var(mean of n rows), from successive blocks' means. Creep hardly changes their steps."""
    block_rows = max(len(distances) // _BLOCKS, 1)
    count = len(distances) // block_rows
    if count < 2:
        return math.inf
    means = distances[: count * block_rows].reshape(count, block_rows).mean(axis=1)
    steps = np.abs(np.diff(means))
    steps = steps.clip(max=_SPIKE * np.median(steps))
    return block_rows * float(np.mean(steps**2)) / 2


def creep_lines(
    rows: Ints, distances: Floats, long_run_variance: float, baseline_rows: float, most_splits: int
) -> Floats:
    """As few lines as explain more than wander could, and zero where none does. So a healthy sensor has none.

    The distances are from the mean of `baseline_rows` rows, which wandered too.
    """
    least_explained = _SIGNIFICANT * long_run_variance
    lines = np.zeros(len(rows))
    pieces, splits = deque([slice(0, len(rows))]), 0
    while pieces:
        piece = pieces.popleft()
        line = _line(rows[piece], distances[piece])
        is_significant = line @ line > least_explained * (1 + len(line) / baseline_rows)
        lines[piece] = line if is_significant else 0.0
        if len(line) >= 2 * _LEAST_ROWS and splits < most_splits:
            before, explained = _best_split(rows[piece], distances[piece] - line)
            if explained > least_explained:
                pieces += _halves(piece, before)
                splits += 1
    return lines


def fault_lines(rows: Ints, distances: Floats, tolerance: Tolerance) -> tuple[Floats, Floats]:
    """As few lines as leave no more than the tolerance, and the noise about them that is beyond the trained noise."""
    lines, added_noise = np.zeros(len(rows)), np.zeros(len(rows))
    pieces, splits = deque([slice(0, len(rows))]), 0
    while pieces:
        piece = pieces.popleft()
        lines[piece] = _line(rows[piece], distances[piece])
        leftover = distances[piece] - lines[piece]
        healthy_part = leftover * _healthy_share(leftover, tolerance.noise)
        added_noise[piece] = leftover - healthy_part
        can_split = len(leftover) >= 2 * _LEAST_ROWS and splits < _MOST_SPLITS
        if can_split and _is_beyond(healthy_part, tolerance):
            before, _ = _best_split(rows[piece], leftover)
            pieces += _halves(piece, before)
            splits += 1
    return lines, added_noise


def _halves(piece: slice, before: int) -> list[slice]:
    return [slice(piece.start, piece.start + before), slice(piece.start + before, piece.stop)]


def _line(rows: Ints, distances: Floats) -> Floats:
    centred = rows - rows.mean()
    slope = centred @ distances / (centred @ centred) if len(rows) >= _LEAST_ROWS else 0.0
    line: Floats = distances.mean() + slope * centred
    return line


def _healthy_share(leftover: Floats, trained_noise: float) -> float:
    """Trained noise / present noise, where that has clearly grown. The median overlooks a step."""
    if len(leftover) < _LEAST_ROWS:
        return 1.0
    noise = _MEDIAN_TO_DEVIATION * float(np.median(np.abs(np.diff(leftover))))
    return trained_noise / noise if noise > _NOISIER * trained_noise else 1.0


def _is_beyond(leftover: Floats, tolerance: Tolerance) -> bool:
    for window, largest in tolerance.means:
        # An exponential mean is as steady as a plain one of twice its window.
        if np.abs(uniform_filter1d(leftover, 2 * window, mode="constant")).max() > largest:
            return True
    return False


def _best_split(rows: Ints, leftover: Floats) -> tuple[int, float]:
    """The number of rows before the place at which two lines explain most, and the sum of squares that they explain."""
    before = _explained_so_far(rows, leftover)
    after = _explained_so_far(rows[::-1], leftover[::-1])[::-1]
    splits = np.arange(_LEAST_ROWS, len(rows) - _LEAST_ROWS + 1)
    explained = before[splits - 1] + after[splits]
    return int(splits[explained.argmax()]), float(explained.max())


def _explained_so_far(rows: Ints, values: Floats) -> Floats:
    """The sum of squares that a line explains of the first n values: (sum y)^2 / n + Sxy^2 / Sxx."""
    x = (rows - rows[0]).astype(float)
    count = np.arange(1, len(x) + 1)
    sum_x, sum_y = np.cumsum(x), np.cumsum(values)
    sxx = np.cumsum(x * x) - sum_x**2 / count
    sxy = np.cumsum(x * values) - sum_x * sum_y / count
    explained: Floats = sum_y**2 / count + sxy**2 / np.maximum(sxx, 1e-9)
    return explained
