"""Place each candidate on a row, and weigh the evidence that the sensors step there."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.changes.backgrounds import Backgrounds, StepFit
from foreshock_trainer.changes.candidates import find_candidates
from foreshock_trainer.changes.cleaning import Series

_BATCH_CELLS = 50_000
# What a sensor's likelihood ratio pays for having chosen the step's size.
_SIZE_PENALTY = 4.0
_ROUTINE_JUMP_SIGMAS = 1.5


@dataclass(frozen=True)
class Step:
    """A possible change, judged on `reach` rows either side. `evidence` is a log Bayes factor."""

    row: int
    reach: int
    evidence: float
    log_ratios: Floats
    sizes: Floats


def weigh_steps(series: Series, reach: int, window: int, least_evidence: float) -> Iterator[Step]:
    """The steps at one time scale that have more than `least_evidence`."""
    n_rows, n_sensors = series.values.shape
    length = min(2 * reach, n_rows)
    candidates = find_candidates(series.values, reach)
    starts = np.clip(candidates.rows - reach, 0, n_rows - length)
    # A candidate may move to any row that is nearer to it than to its neighbours.
    borders = np.concatenate([[0], (candidates.rows[:-1] + candidates.rows[1:] + 1) // 2, [n_rows]])
    first = np.maximum(borders[:-1] - starts, window)
    last = np.minimum(borders[1:] - 1 - starts, length - window)

    backgrounds = Backgrounds(length)
    stretches = sliding_window_view(series.values, length, axis=0)
    offsets = np.arange(1, length)
    usable = np.flatnonzero(first <= last)
    batch_size = max(1, _BATCH_CELLS // (n_sensors * max(length, 50)))
    for begin in range(0, len(usable), batch_size):
        batch = usable[begin : begin + batch_size]
        allowed = (first[batch, None] <= offsets) & (offsets <= last[batch, None])
        after, fit = _place(backgrounds, stretches[starts[batch]], allowed)
        log_ratios = _discount_routine_jumps(fit, series.resolution)
        evidence = _pool(log_ratios, candidates.redundancy)
        rows = starts[batch] + after + 1
        for index in np.flatnonzero(evidence > least_evidence):
            yield Step(int(rows[index]), reach, float(evidence[index]), log_ratios[index], fit.size[index])


def _place(backgrounds: Backgrounds, stretches: Floats, allowed: Flags) -> tuple[Ints, StepFit]:
    """Find each step under the background that fits without it, then again under the one that fits with it."""
    spectrum = backgrounds.transform(stretches)
    misfit, slope = backgrounds.without_step(spectrum)
    background = backgrounds.best(misfit)
    for _ in range(2):
        support = _support(backgrounds.scan(spectrum, misfit, slope, background)).sum(axis=1)
        after = np.argmax(np.where(allowed, support, -np.inf), axis=1)
        fit = backgrounds.fit_step(spectrum, misfit, slope, after)
        background = fit.background
    return after, fit


def _discount_routine_jumps(fit: StepFit, resolution: Floats) -> Floats:
    """A coarse sensor's move to its next level is sharp, but it is no news."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmin(fit.log_ratio, 0.5 * (_ROUTINE_JUMP_SIGMAS * fit.size / resolution) ** 2)


def _support(log_ratios: Floats) -> Floats:
    """Each sensor's log Bayes factor, if one sensor in sqrt(d) takes part in a change. Sensors are axis 1."""
    share = 1 / np.sqrt(log_ratios.shape[1] + 1)
    support: Floats = log_ratios + np.log(share / _SIZE_PENALTY + (1 - share) * np.exp(-log_ratios))
    return support


def _pool(log_ratios: Floats, redundancy: float) -> Floats:
    """The strongest sensor counts in full, and the others as far as they are independent of it."""
    support = _support(log_ratios)
    strongest = support.max(axis=1)
    evidence: Floats = strongest + (support.sum(axis=1) - strongest) / redundancy
    return evidence
