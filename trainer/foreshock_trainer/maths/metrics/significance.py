"""Whether one rule did better than another on the same rows, or a column than chance."""

import numpy as np
from scipy.stats import binomtest, permutation_test

from foreshock_kernels.arrays import Flags, Floats
from foreshock_trainer.maths.metrics.warnings import Outcome

_SWAPS_AT_ONCE = 500  # bounds the memory


def gain_in_catches(first: Outcome, second: Outcome) -> tuple[float, float]:
    """How many more failures `second` catches beyond what its time under warning buys, and a two-sided p-value.

    The p-value comes from swapping the two rules at random in each stretch between failures.
    """
    gains = _beyond_chance(second) - _beyond_chance(first)
    if len(gains) < 2:
        return float(gains.sum()), 1.0
    test = permutation_test((gains,), np.sum, permutation_type="samples", batch=_SWAPS_AT_ONCE, random_state=0)
    return float(test.statistic), float(test.pvalue)


def false_alarm_p_value(first: Outcome, second: Outcome) -> float:
    """Two-sided, for equal rates."""
    total = first.false_alarms + second.false_alarms
    return float(binomtest(first.false_alarms, total).pvalue) if total else 1.0


def _beyond_chance(outcome: Outcome) -> Floats:
    """For each stretch between failures: its catch, 1 or 0, less what its rows under warning would catch by chance."""
    failures, rows = len(outcome.deadlines), len(outcome.warning)
    stretch_of_row = np.searchsorted(outcome.deadlines, np.arange(rows))
    rows_warned = np.bincount(stretch_of_row, outcome.warning, failures + 1)
    by_chance = rows_warned * failures / max(rows, 1)
    caught = np.append(outcome.caught, 0)  # the last stretch ends in no failure
    beyond: Floats = caught - by_chance
    return beyond


def roc_auc(values: Floats, positive: Flags) -> Floats:
    """The area under the ROC curve of each column: the share of pairs in which the positive is larger, a tie as half.

    That is Mann and Whitney's U over the number of pairs. It is NaN for a column with a missing value.
    """
    columns = values.reshape(len(values), -1).T
    positives, negatives = np.sort(columns[:, positive]), np.sort(columns[:, ~positive])
    wins = np.zeros(len(columns))
    for index, (own, others) in enumerate(zip(positives, negatives, strict=True)):
        wins[index] = (np.searchsorted(others, own, "left").sum() + np.searchsorted(others, own, "right").sum()) / 2
    wins[np.isnan(columns).any(axis=1)] = np.nan
    pairs = positives.shape[1] * negatives.shape[1]
    areas: Floats = wins.reshape(values.shape[1:]) / (pairs or np.nan)
    return areas
