"""Stops and start-ups that nobody listed, found from sensors that come to rest together."""

import warnings

import numpy as np
from scipy.ndimage import binary_dilation, label

from foreshock_agent.bundle.spec import Validation
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_kernels.records import STOPPED
from foreshock_trainer.data.dataset.splits import UNITS_TO_SPLIT_BY, spaced_rows
from foreshock_trainer.data.dataset.transients import transient_rows
from foreshock_trainer.data.history import History
from foreshock_trainer.data.history.names import vocabulary, words_of
from foreshock_trainer.scanning.columns import map_columns
from foreshock_trainer.scanning.runs import map_passes

# A sensor at rest reads under a tenth of its running level, and is hardly ever in some tenth above that.
_TENTHS, _GAP_RATIO, _RUNNING_QUANTILE = np.arange(1, 8) / 10, 0.1, 0.95
_LEAST_ROWS, _LEAST_SPELL_ROWS, _MOST_SHARE = 10, 3, 0.9
_AGREEMENT = 0.7  # the share of their resting rows that two sensors must have in common
# A stop is felt throughout a machine, where a heater that switches off is not.
_FELT_SHARE, _FELT_DEVIATIONS = 1 / 3, 0.5
# One sensor alone is believed only if it is named for what a machine does when it runs.
_RUNNING_WORDS = vocabulary("speed rpm running run on load power current flow frequency drehzahl")
# Rows this near a stop may be on its ramp, and say nothing of the slowest steady running.
_RAMP_REACH, _SLOWEST_QUANTILE = 30, 0.002
_SAMPLE_ROWS = 100_000
# The last row of a stop, or the first after it, may be part of each.
_LEAST_SETTLE_ROWS = 3
_SETTLES_A_RUN = 4
# A start-up lasts while some sensor is typically this far outside its running quartiles, in their distances apart.
_START_UP_FENCE, _LONGEST_START_UP = 1.0, 500


def find_stops(history: History, names: tuple[str, ...]) -> tuple[Validation, Flags]:
    """The limits that mark a stop, if the history has any, and its stopped rows."""
    columns = {name: history.values[:, history.columns.index(name)] for name in names}
    sample = spaced_rows(~history.failed, _SAMPLE_ROWS)
    by_column = dict(zip(history.columns, map_columns(lambda _, column: column[sample], history.values), strict=True))
    sampled = {name: by_column[name] for name in names}
    rest_limits = map_passes(_rest_limit, sampled.values(), history.values)
    limits = {name: limit for name, limit in zip(names, rest_limits, strict=True) if limit is not None}
    resting = {name: held(columns[name]) <= limit for name, limit in limits.items()}
    groups = [[other for other in limits if _agree(resting[name][sample], resting[other][sample])] for name in limits]
    for group in sorted(groups, key=len, reverse=True):
        stopped = _most([resting[name] for name in group]) & ~history.failed
        believed = len(group) > 1 or not _RUNNING_WORDS.isdisjoint(words_of(group[0]))
        if all(_is_switch(sampled[name]) for name in group):
            believed &= not _runs_on(sampled, stopped[sample])
        if believed and _lasts(stopped) and _is_felt(list(sampled.values()), stopped[sample]):
            return _with_ramps({name: limits[name] for name in group}, columns, stopped, history.failed), stopped
    return Validation(), np.zeros(len(history.times), bool)


def settle_rows(history: History, stopped: Flags) -> int:
    """How long after a stop the sensors stay outside their usual range. Any warming within it is the models' work."""
    running, restarts = ~stopped & ~history.failed, np.flatnonzero(stopped[:-1] & ~stopped[1:]) + 1
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # sensors missing throughout
        low, high = np.nanquantile(history.values[spaced_rows(running)], [0.25, 0.75], axis=0)
        reach = np.where(high > low, _START_UP_FENCE * (high - low), np.inf)
        for age in range(_LONGEST_START_UP):
            restarts = restarts[restarts + age < len(running)]
            restarts = restarts[running[restarts + age]]
            typical = np.nanmedian(history.values[restarts + age], axis=0) if len(restarts) else low
            if age >= _LEAST_SETTLE_ROWS and not ((typical < low - reach) | (typical > high + reach)).any():
                break
    return age


def longest_settle_rows(phases: Ints) -> float:
    """Settling may take only a small share of a usual run, or a machine that runs briefly is never watched."""
    runs, count = label(phases < STOPPED)
    if not (phases == STOPPED).any() or count == 0:
        return np.inf
    return float(np.median(np.bincount(runs)[1:]) // _SETTLES_A_RUN)


def start_up_rows(history: History, horizon_rows: int) -> int:
    """In a fleet whose lives all begin with a transient, its length."""
    if len(history.unit_names) < UNITS_TO_SPLIT_BY:
        return 0
    return transient_rows(history.values, history.unit_starts[:-1], ~history.failed, horizon_rows) or 0


def held(column: Floats) -> Floats:
    """Each gap filled with the value before it."""
    missing = np.isnan(column)
    return column[np.maximum.accumulate(np.where(missing, 0, np.arange(len(column))))] if missing.any() else column


def _rest_limit(column: Floats) -> float | None:
    values = column[~np.isnan(column)]
    running = float(np.quantile(values, _RUNNING_QUANTILE)) if len(values) else 0.0
    if not running > 0 or np.quantile(values, 1 - _RUNNING_QUANTILE) < -_TENTHS[0] * running:
        return None
    at_rest, between = (values < _TENTHS[0] * running).sum(), np.histogram(values, _TENTHS * running)[0]
    if not _LEAST_ROWS <= at_rest <= _MOST_SHARE * len(values) or between.min() > _GAP_RATIO * at_rest:
        return None
    gap = int(np.argmax(between <= 2 * between.min() + 1))
    return float(_TENTHS[gap : gap + 2].mean() * running)


def _is_switch(column: Floats) -> bool:
    return len(np.unique(column[~np.isnan(column)])) <= 2


def _runs_on(columns: dict[str, Floats], switched_off: Flags) -> bool:
    """Whether the speed, current or the like stays up, so that the switch is only a fan's or a heater's."""
    shares = []
    for name, column in columns.items():
        if not _RUNNING_WORDS.isdisjoint(words_of(name)) and not _is_switch(column):
            off, on = (column[rows & ~np.isnan(column)] for rows in (switched_off, ~switched_off))
            if len(off) and len(on) and np.median(on) > 0:
                shares.append(np.median(off) / np.median(on))
    return bool(shares and min(shares) > 0.5)


def _agree(first: Flags, second: Flags) -> bool:
    return bool((first & second).sum() >= _AGREEMENT * (first | second).sum())


def _most(votes: list[Flags]) -> Flags:
    most: Flags = 2 * np.sum(votes, axis=0) > len(votes)
    return most


def _lasts(stopped: Flags) -> bool:
    return bool(stopped.sum() >= max(_LEAST_ROWS, _LEAST_SPELL_ROWS * label(stopped)[1]))


def _is_felt(columns: list[Floats], stopped: Flags) -> bool:
    """Whether enough sensors fall at these rows, and more of them than rise."""
    shifts = []
    for column in columns:
        during, outside = (column[rows & ~np.isnan(column)] for rows in (stopped, ~stopped))
        if len(during) and len(outside):
            shift = during.mean() - outside.mean()
            shifts.append(np.sign(shift) * (abs(shift) > _FELT_DEVIATIONS * outside.std()))
    return shifts.count(-1) >= max(_FELT_SHARE * len(shifts), shifts.count(1) + 1, 2)


def _with_ramps(at_rest: dict[str, float], columns: dict[str, Floats], stopped: Flags, failed: Flags) -> Validation:
    steady, slowing = ~binary_dilation(stopped | failed, iterations=_RAMP_REACH), {}
    for name, limit in at_rest.items():
        values = columns[name][steady & ~np.isnan(columns[name])]
        slowest, low = np.quantile(values, [_SLOWEST_QUANTILE, 0.1]) if len(values) else (limit, limit)
        slowing[name] = max(float(slowest - (low - slowest) / 2), limit)
    ramps, _ = label(_most([held(columns[name]) <= limit for name, limit in slowing.items()]) & ~stopped & ~failed)
    lengths = np.bincount(ramps)[np.setdiff1d(ramps[binary_dilation(stopped)], 0)]
    return Validation(at_rest, slowing, 2 * int(np.quantile(lengths, 0.9)) + 1 if len(lengths) else 1)
