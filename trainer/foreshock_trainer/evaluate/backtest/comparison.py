"""Two bundles on the same rows, judged by the newer one's horizon, lead and settling time."""

import dataclasses
from typing import Literal

import msgspec
import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.values import rounded
from foreshock_kernels.arrays import Flags
from foreshock_trainer.data.dataset.timeline import Timeline, to_timeline
from foreshock_trainer.data.history import History
from foreshock_trainer.data.settings.plan import MIN_FAILURES
from foreshock_trainer.evaluate.backtest.scores import Gain, Warnings, score_warnings
from foreshock_trainer.maths.metrics.significance import false_alarm_p_value
from foreshock_trainer.maths.metrics.warnings import SIGNIFICANCE, Outcome, judge
from foreshock_trainer.scanning.runs import cycles_of, trace_rows
from foreshock_trainer.stages.methods.record import share_trained_on

Verdict = Literal["new_is_better", "old_is_better", "no_clear_difference", "too_few_failures"]


class Comparison(msgspec.Struct, frozen=True, kw_only=True):
    """`trained_on` is the share of the scored rows that each bundle was trained on."""

    schema: int = 1
    verdict: Verdict
    old: Warnings
    new: Warnings
    new_adds: Gain
    false_alarms_p_value: float
    trained_on: dict[str, float]


def compare(old: Bundle, new: Bundle, old_history: History, new_history: History, start: float) -> Comparison:
    """The two histories are the same files, read as each bundle remembers."""
    old_history, new_history = _with_failures_of(old_history, new_history), _with_failures_of(new_history, old_history)
    cycles = cycles_of(new_history, new.spec)
    timeline = cycles.timeline
    tested = timeline.times >= start
    if not (tested & cycles.monitored).any():
        raise InputError("no row is left to score: each is before --from, failed, stopped or settling.")
    before = judge(cycles, standing_at(old, old_history, timeline), tested)
    after = judge(cycles, trace_rows(new.spec, timeline)["alarm"], tested)
    gain = Gain.between(before, after)
    alarms_p = false_alarm_p_value(before, after)
    return Comparison(
        verdict=verdict_of(before, after, gain, alarms_p),
        old=score_warnings(before, new.spec),
        new=score_warnings(after, new.spec),
        new_adds=gain,
        false_alarms_p_value=rounded(alarms_p),
        trained_on={
            "old": rounded(share_trained_on(old.spec, old_history, start)),
            "new": rounded(share_trained_on(new.spec, new_history, start)),
        },
    )


def _with_failures_of(history: History, other: History) -> History:
    """A bundle trained without failures remembers no column for them."""
    if history.failed.any() or not np.array_equal(history.times, other.times):
        return history
    return dataclasses.replace(history, failed=other.failed)


def standing_at(bundle: Bundle, history: History, other: Timeline) -> Flags:
    """Whether the bundle's alarm stands at each row of another grid."""
    own = to_timeline(history, bundle.spec)
    if own.unit_names != other.unit_names:
        raise InputError("the two bundles divide the history into different units. Name the column with --unit.")
    alarms = trace_rows(bundle.spec, own)["alarm"]
    standing = np.zeros(len(other), bool)
    for source, target in zip(own.units, other.units, strict=True):
        latest = np.searchsorted(own.times[source], other.times[target], "right") - 1
        standing[target] = alarms[source][latest] & (latest >= 0)
    return standing


def verdict_of(before: Outcome, after: Outcome, gain: Gain, alarms_p: float) -> Verdict:
    """Catches decide. Failing that, clearly fewer false alarms do, unless they cost catches."""
    if len(after.deadlines) < MIN_FAILURES:
        return "too_few_failures"
    if gain.p_value < SIGNIFICANCE:
        return "new_is_better" if gain.caught > 0 else "old_is_better"
    more_caught = after.caught.sum() - before.caught.sum()
    fewer_false = before.false_alarms - after.false_alarms
    quieter_catches_as_many = more_caught * fewer_false >= 0
    if alarms_p < SIGNIFICANCE and quieter_catches_as_many:
        return "new_is_better" if fewer_false > 0 else "old_is_better"
    return "no_clear_difference"
