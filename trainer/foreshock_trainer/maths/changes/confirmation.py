"""Place each candidate on a row, and weigh the evidence that the sensors step there."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.maths.changes.backgrounds import Backgrounds
from foreshock_trainer.maths.changes.candidates import find_candidates
from foreshock_trainer.maths.changes.cleaning import Series
from foreshock_trainer.maths.changes.stretches import Fit, Stretches

_BATCH_CELLS = 50_000
_SAMPLE_STRETCHES = 64
# Reflection bends a curve at a stretch's ends, so no step is sought in this share of it.
_END_SHARE = 1 / 8
# What a sensor's likelihood ratio is divided by for having chosen the step's size.
_SIZE_PENALTY = 6.0
# The most that routine jumps can earn between them: enough to rank, too little to count as a change.
_ROUTINE_LOG_RATIO = 9.0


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
    backgrounds = Backgrounds(length, window)
    all_readings = sliding_window_view(series.values, length, axis=0)
    all_known = sliding_window_view(series.known, length, axis=0)
    candidates = find_candidates(series.values, reach)
    all_starts, all_allowed = _search_ranges(candidates, n_rows, length, window)
    known_share = series.known.mean(axis=0)
    sample = all_starts[:: len(all_starts) // _SAMPLE_STRETCHES + 1]
    usual = Stretches(all_readings[sample], backgrounds).usual_backgrounds()

    batch_size = max(1, _BATCH_CELLS // (n_sensors * max(length, len(backgrounds.precision))))
    for begin in range(0, len(all_starts), batch_size):
        batch = slice(begin, begin + batch_size)
        starts = all_starts[batch]
        readings = all_readings[starts]
        stretches = Stretches(readings, backgrounds, usual)
        after = _place(stretches, backgrounds, all_allowed[batch])
        fit = stretches.lasting_step(after)
        log_ratios = _discount_routine_jumps(fit, series.routine_jump)
        log_ratios *= _discount_gaps(all_known[starts], after, known_share)
        evidence = _pool(log_ratios, _as_one_sensor(readings, fit, backgrounds, after))
        for index in np.flatnonzero(evidence > least_evidence):
            row = int(starts[index] + after[index] + 1)
            yield Step(row, reach, float(evidence[index]), log_ratios[index], fit.size[index])


def _search_ranges(candidates: Ints, n_rows: int, length: int, window: int) -> tuple[Ints, Flags]:
    """Each candidate's stretch, and where in it the step may be: nearer to it than to its neighbours."""
    starts = np.clip(candidates - length // 2, 0, n_rows - length)
    midpoints = (candidates[:-1] + candidates[1:] + 1) // 2
    borders = np.concatenate([[0], midpoints, [n_rows]])
    margin = max(window, int(_END_SHARE * length))
    first = np.maximum(borders[:-1] - starts, margin)
    last = np.minimum(borders[1:] - 1 - starts, length - margin)
    usable = first <= last
    offsets = np.arange(1, length)
    allowed = (first[usable, None] <= offsets) & (offsets <= last[usable, None])
    return starts[usable], allowed


def _place(stretches: Stretches, backgrounds: Backgrounds, allowed: Flags) -> Ints:
    """Find each step under the background that fits without it, then under the one that fits with it."""

    def likeliest(background: Ints) -> Ints:
        support = _support(stretches.scan(background)).sum(axis=1)
        after: Ints = np.where(allowed, support, -np.inf).argmax(axis=1)
        return after

    first_guess = likeliest(stretches.background)
    with_step = stretches.fit(backgrounds.step, first_guess)
    return likeliest(with_step.background)


def _discount_routine_jumps(fit: Fit, routine_jump: Floats) -> Floats:
    """A coarse sensor's move to its next level is sharp, but it is no news."""
    routine = np.abs(fit.size) < routine_jump
    share = np.divide(fit.size, routine_jump, out=np.full_like(fit.size, np.inf), where=routine)
    coarse_sensors = max(1, np.count_nonzero(routine_jump))
    most = _ROUTINE_LOG_RATIO * share**2 / coarse_sensors  # infinite for a jump that is not routine
    log_ratios: Floats = np.minimum(fit.log_ratio, most)
    return log_ratios


def _discount_gaps(known: Flags, after: Ints, usual_share: Floats) -> Floats:
    """A factor below 1 where the rows near one side of the step hold fewer real readings than usual."""
    lags = (np.arange(known.shape[-1]) - after[:, None] - 0.5)[:, :, None]
    sides = np.concatenate([lags < 0, lags > 0], axis=-1)
    nearness = sides / np.sqrt(np.abs(lags))
    weights = nearness / nearness.sum(axis=1, keepdims=True)
    share_by_side = known @ weights
    share = share_by_side.min(axis=-1)
    factor: Floats = np.minimum(share / usual_share, 1.0) ** 2
    return factor


def _as_one_sensor(readings: Floats, fit: Fit, backgrounds: Backgrounds, after: Ints) -> Floats:
    """The step's log ratio in the sensors' weighted sum, where any noise or wander that they share shows."""
    weights = np.sign(fit.size) * np.maximum(fit.log_ratio, 0)
    summed = weights[:, None] @ readings
    usual_move = np.abs(np.diff(summed)).mean(axis=-1, keepdims=True) + 1e-12
    return Stretches(summed / usual_move, backgrounds).fit(backgrounds.step, after).log_ratio[:, 0]


def _support(log_ratios: Floats) -> Floats:
    """Each sensor's log Bayes factor, if one sensor in sqrt(d) takes part in a change. Sensors are axis 1.

    With p that share and L the sensor's likelihood ratio, the factor is p L / size penalty + 1 - p.
    """
    share = 1 / np.sqrt(log_ratios.shape[1] + 1)
    support: Floats = log_ratios + np.log(share / _SIZE_PENALTY + (1 - share) * np.exp(-log_ratios))
    return support


def _pool(log_ratios: Floats, as_one: Floats) -> Floats:
    """Sensors add their support, but beyond the strongest only as far as their sum bears it out."""
    support = _support(log_ratios)
    borne_out = np.maximum(support.max(axis=1), as_one - np.log(_SIZE_PENALTY))
    evidence: Floats = np.minimum(support.sum(axis=1), borne_out)
    return evidence
