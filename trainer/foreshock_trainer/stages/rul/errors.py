"""The RUL estimates that alarms carried, beside what then happened."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import Spec
from foreshock_agent.messages.asset import Event
from foreshock_agent.messages.values import RulEstimate
from foreshock_agent.monitor.score.rul import IntervalCalibration
from foreshock_kernels.arrays import Flags, Floats, Records
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.stages.rul.windows import RulWindows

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


def published_estimates(
    bundle: Bundle, cycles: Cycles, trace: Records, events: Sequence[tuple[int, Event]]
) -> dict[int, RulEstimate]:
    """By row, what this bundle's RUL model would have added to its detector's `events`, which do not depend on it.

    As in the agent, each unit's interval is stretched by its own finished cycles, and windows go in one at a time.
    """
    rul, model, timeline = bundle.spec.rul, bundle.rul_model, cycles.timeline
    rows = np.array([row for row, event in events if event.state != "cleared"], np.int64)
    if rul is None or model is None or not len(rows):
        return {}
    windows = RulWindows(bundle.spec, rul.sensors, timeline, trace).at(rows, rul)
    answers = {row: model.predict(window[None])[0].tolist() for row, window in zip(rows.tolist(), windows, strict=True)}

    failures = set(cycles.failure_rows.tolist())
    moments = np.union1d(rows, cycles.failure_rows)
    estimates = {}
    for of_one_unit in np.split(moments, np.searchsorted(moments, timeline.unit_starts[1:-1])):
        calibration = IntervalCalibration()
        for row in of_one_unit.tolist():
            time = float(timeline.times[row])
            if row in failures:
                calibration.end_cycle(time, rul.cap)
            if estimate := calibration.estimate(bundle, answers.get(row)):
                calibration.record(time, estimate)
                estimates[row] = estimate
    return estimates


def rul_errors(spec: Spec, estimates: dict[int, RulEstimate], cycles: Cycles, tested: Flags) -> RulErrors | None:
    if spec.rul is None:
        return None
    cap = spec.rul.cap
    truth = np.minimum(cycles.remaining * spec.grid.step, cap)
    known = cycles.finished[cycles.cycle] | (truth == cap)
    answers = {row: (each.low, each.median, each.high) for row, each in estimates.items() if known[row]}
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
