"""How often a history was sampled."""

import itertools

import numpy as np

from foreshock_agent.basics.times import Clock
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.data.history.table import History

_MOST_COLUMNS = 64  # enough to find the typical tag
_MOST_INTERVALS = 20_000  # enough for a median
_RARE_SHARE = 0.01  # of the busiest tag's samples: set-points and lab values, which have no say
_REGULAR_SHARE = 0.6  # of a regular tag's intervals lie near their median; of random ones, about a third
_NEAR = 0.45  # of a step: jitter, and not yet a skipped sample
_BUSY_QUANTILE = 0.25  # of on-change intervals: the pace while something moves
_EMPTIEST = 1000  # steps for each row; a minute a day is logged in bursts, an hour a day is not
_LEAST_LONG = 8  # intervals, or half as many regular ones; fewer are shutdowns or stray dates
_MOST_ROUNDING = 0.15  # of a step: less than lies between two round values
_ROUND_SECONDS = np.array(
    [scale * n for scale in (0.001, 0.01, 0.1) for n in (1, 2, 2.5, 5)]
    + [scale * n for scale in (1, 60) for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [3600 * n for n in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)


def unit_slices(starts: Ints) -> list[slice]:
    return [slice(start, end) for start, end in itertools.pairwise(starts.tolist())]


def intervals(history: History, present: Flags | None = None) -> Floats:
    """The time from each row to the next of its unit, among the rows `present`."""
    if len(history.unit_names) == 1:
        return np.diff(history.times if present is None else history.times[present])
    rows = np.arange(len(history.times)) if present is None else np.flatnonzero(present)
    same_unit = np.diff(np.searchsorted(history.unit_starts, rows, side="right")) == 0
    between: Floats = np.diff(history.times[rows])[same_unit]
    return between


def sampling_step(history: History) -> float:
    """The interval of the typical regularly sampled tag; with none, that of on-change tags when busy."""
    stride = -(-len(history.columns) // _MOST_COLUMNS)
    present = np.asfortranarray(~np.isnan(history.values[:, ::stride]))
    counts = np.array([np.count_nonzero(tag) for tag in present.T])
    busy = np.flatnonzero((counts > 1) & (counts >= _RARE_SHARE * counts.max()))
    every_row = intervals(history)
    by_tag = [every_row if counts[tag] == len(present) else intervals(history, present[:, tag]) for tag in busy]
    by_tag = [own for own in by_tag if len(own)] or [every_row]
    if not len(by_tag[0]):
        return 1.0
    by_tag = [_between_bursts(own) for own in by_tag]
    regular = sorted((step, index) for index, own in enumerate(by_tag) if (step := _regular_step(own)))
    if regular:
        step, index = regular[(len(regular) - 1) // 2]
        return _refined(step, by_tag[index], history.clock)
    pooled = np.concatenate(by_tag)
    return _refined(float(np.quantile(pooled, _BUSY_QUANTILE, method="lower")), pooled, history.clock)


def _between_bursts(own: Floats) -> Floats:
    """All the intervals or, if most are so short that their grid would be all but empty, only the long ones."""
    usual = float(np.median(own[:: max(1, len(own) // _MOST_INTERVALS) | 1]))
    if own.sum() <= _EMPTIEST * usual * len(own):
        return own
    long = own[own > _EMPTIEST * usual]
    return long if len(long) >= _LEAST_LONG or (len(long) >= _LEAST_LONG / 2 and _regular_step(long)) else own


def _regular_step(own: Floats) -> float | None:
    sample = own[:: max(1, len(own) // _MOST_INTERVALS) | 1]
    middle = float(np.quantile(sample, 0.5, method="lower"))
    return middle if (np.abs(sample - middle) < _NEAR * middle).mean() >= _REGULAR_SHARE else None


def _refined(step: float, own: Floats, clock: Clock) -> float:
    """Average the jitter away, and take a round value if one lies within it."""
    near = own[np.abs(own - step) < 0.5 * step]
    mean, jitter = float(near.mean()), float(near.std())
    resolution = min(1e-6, step / 1000)
    if (np.abs(near - step) < resolution).mean() > 0.9:
        mean = step
    two_digits = float(f"{mean:.2g}")
    rounds = _ROUND_SECONDS if clock == "utc" else 10 ** np.floor(np.log10(mean)) * np.array([1, 2, 5, 10])
    for candidate in (float(rounds[np.abs(rounds - mean).argmin()]), two_digits):
        if abs(candidate - mean) <= min(jitter, _MOST_ROUNDING * mean) + resolution:
            return float(f"{candidate:.12g}")
    return round(mean, 6) or mean
