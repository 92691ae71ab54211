"""Whether one rule did better than another on the same rows, or only differently."""

import numpy as np
from scipy.stats import binomtest

from foreshock_kernels.arrays import Floats
from foreshock_trainer.evaluation.warnings import Outcome

_SWAPS = 9999


def gain_in_catches(first: Outcome, second: Outcome) -> tuple[float, float]:
    """How many more failures `second` catches beyond what its time under warning buys, and a two-sided p-value.

    The p-value comes from swapping the two rules at random in each stretch between failures.
    """
    gains = _beyond_chance(second) - _beyond_chance(first)
    rng, total = np.random.default_rng(0), float(gains.sum())
    as_large = sum(abs(rng.choice([-1.0, 1.0], len(gains)) @ gains) >= abs(total) - 1e-9 for _ in range(_SWAPS))
    return total, float(as_large + 1) / (_SWAPS + 1)


def false_alarm_p_value(first: Outcome, second: Outcome) -> float:
    """Two-sided, for equal rates."""
    total = first.false_alarms + second.false_alarms
    return float(binomtest(first.false_alarms, total).pvalue) if total else 1.0


def _beyond_chance(outcome: Outcome) -> Floats:
    stretch = np.searchsorted(outcome.deadlines, np.arange(len(outcome.warning)))
    warned = np.bincount(stretch, outcome.warning, len(outcome.deadlines) + 1)
    beyond: Floats = np.append(outcome.caught, 0) - warned * len(outcome.deadlines) / max(len(outcome.warning), 1)
    return beyond
