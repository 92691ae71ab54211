"""The RUL estimates that alarms carried, beside what then happened."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_kernels.arrays import Flags, Floats
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.scanning.runs import events_by_row

# The asymmetric score was defined for engine cycles capped at about this number.
_SCORE_CAP = 125.0


@dataclass(frozen=True)
class RulErrors:
    """One entry for each estimate whose capped truth is known, in the clock's units.

    `constant` is what a model with no inputs would answer: the mean truth under the training rows' alarms.
    """

    truth: Floats
    low: Floats
    median: Floats
    high: Floats
    constant: Floats
    cap: Floats
    failure: Floats  # the row of the failure that was within the cap, or NaN

    @property
    def failures(self) -> int:
        return len(np.unique(self.failure[~np.isnan(self.failure)]))

    @property
    def coverage(self) -> float:
        rounding = 1 + 1e-5  # of the published figures
        covered = (self.low <= self.truth * rounding) & (self.truth <= self.high * rounding)
        return float(np.mean(covered))

    def score(self, answers: Floats) -> float:
        return score_at_cap(answers - self.truth, self.cap)


def rmse(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def asymmetric_score(errors: Floats) -> float:
    """Saxena et al. 2008, as a mean: an answer that is too long costs more than one that is too short.

    With e = answer - truth, each costs exp(e / 10) - 1 if e is positive, and exp(-e / 13) - 1 if not.
    """
    return float(np.mean(np.expm1(np.where(errors < 0, -errors / 13, errors / 10))))


def score_at_cap(errors: Floats, cap: Floats | float) -> float:
    return asymmetric_score(_SCORE_CAP * errors / cap)


def rul_errors(bundle: Bundle, cycles: Cycles, tested: Flags) -> RulErrors | None:
    if bundle.spec.rul is None:
        return None
    cap = bundle.spec.rul.cap
    truth = np.minimum(cycles.remaining * bundle.spec.grid.step, cap)
    known = cycles.finished[cycles.cycle] | (truth == cap)
    answers = {}
    for row, event in events_by_row(bundle, cycles.timeline).items():
        if event.rul and known[row]:
            answers[row] = (event.rul.low, event.rul.median, event.rul.high)
    earlier = [row for row in answers if not tested[row]]
    later = [row for row in answers if tested[row]]
    if not later:
        return None
    constant = truth[earlier].mean() if earlier else truth[cycles.monitored & ~tested].mean()
    failure = np.where(truth < cap, cycles.ends[cycles.cycle], np.nan)
    low, median, high = np.array([answers[row] for row in later]).T
    return RulErrors(
        truth=truth[later],
        low=low,
        median=median,
        high=high,
        constant=np.full(len(later), constant),
        cap=np.full(len(later), cap),
        failure=failure[later],
    )


def pool_errors(parts: Sequence[RulErrors]) -> RulErrors:
    joined = {}
    for field in fields(RulErrors):
        joined[field.name] = np.concatenate([getattr(part, field.name) for part in parts])
    return RulErrors(**joined)
