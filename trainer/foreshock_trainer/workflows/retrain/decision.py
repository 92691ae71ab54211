"""Whether the new bundle is no worse than the old, on rows that neither was fitted on."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_kernels.arrays import Flags
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.dataset.timeline import Timeline, to_timeline
from foreshock_trainer.data.history import History, unit_slices
from foreshock_trainer.data.history.names import listed
from foreshock_trainer.data.settings.plan import MIN_FAILURES
from foreshock_trainer.evaluate.backtest.comparison import standing_at, verdict_of
from foreshock_trainer.evaluate.backtest.scores import Gain
from foreshock_trainer.maths.metrics.significance import false_alarm_p_value, gain_in_catches
from foreshock_trainer.maths.metrics.warnings import SIGNIFICANCE, Outcome, judge
from foreshock_trainer.scanning.runs import cycles_of, trace_rows
from foreshock_trainer.workflows.retrain.levels import sensor_deviations
from foreshock_trainer.workflows.retrain.planting import FAULTS_A_SENSOR, faults_found
from foreshock_trainer.workflows.retrain.training_rows import Lessons

# Two fits to nearly the same rows differ by about this much.
WARNING_TIME_MARGIN, PLANTED_MARGIN = 0.02, 0.15
MOST_PLANTED_SENSORS = 16  # those that the old bundle weighs come first


@dataclass(frozen=True)
class Contender:
    """`history` is at the bundle's own levels. Both contenders have the same rows."""

    bundle: Bundle
    history: History


@dataclass(frozen=True)
class Decision:
    """`table` has a row for each measure: its name, the old bundle's figure and the new one's."""

    objections: list[str]
    table: list[tuple[str, str, str]]

    def measure(self, name: str, old: object, new: object) -> None:
        self.table.append((name, str(old), str(new)))


def decide(old: Contender, new: Contender, held_out: Flags, lessons: Lessons) -> Decision:
    healthy = ~lessons.faulty
    before, after = (Contender(each.bundle, keep_rows(each.history, healthy)) for each in (old, new))
    decision = Decision([], [])
    failures = _on_held_out_rows(before, after, held_out[healthy], decision)
    if lessons.real_faults:
        _on_real_faults(old, new, lessons.real_faults, decision)
    if failures < MIN_FAILURES:
        _on_planted_faults(before, after, held_out[healthy], lessons.excused, decision)
    if old.bundle.spec.rul and not new.bundle.spec.rul:
        decision.objections.append("it has no RUL model, as this history has too few failures")
    return decision


def _on_held_out_rows(old: Contender, new: Contender, held_out: Flags, decision: Decision) -> int:
    """Gives the number of failures in them."""
    cycles = cycles_of(new.history, new.bundle.spec)
    tested = _on_timeline(held_out, new.history, cycles.timeline)
    before, after = (judge(cycles, standing_at(c.bundle, c.history, cycles.timeline), tested) for c in (old, new))
    decision.measure("False alarms", before.false_alarms, after.false_alarms)
    decision.measure("Time under warning", f"{before.warning_time:.1%}", f"{after.warning_time:.1%}")
    if failures := len(after.deadlines):
        decision.measure(f"Failures caught, of {failures}", before.caught.sum(), after.caught.sum())
    decision.objections.extend(_against_alarms(before, after, new.bundle))
    return failures


def _on_real_faults(old: Contender, new: Contender, faults: Sequence[slice], decision: Decision) -> None:
    before, after = (_alarms_within(each, faults) for each in (old, new))
    decision.measure(f"Confirmed faults found, of {len(faults)}", before.sum(), after.sum())
    if after.sum() < before.sum():
        decision.objections.append("it misses a fault that was labelled useful or repaired")


def _on_planted_faults(
    old: Contender, new: Contender, held_out: Flags, excused: Collection[str], decision: Decision
) -> None:
    # Conditions never alarm, by design. A bundle from before there were any watched those columns too.
    deviations = _sensors_to_plant(old, {*excused, *new.bundle.spec.expected.conditions})
    if not deviations:
        return
    before, after = (faults_found(each.bundle, each.history, held_out, deviations) for each in (old, new))
    totals = sum(before.values()), sum(after.values())
    decision.measure(f"Planted faults found, of {FAULTS_A_SENSOR * len(deviations)}", *totals)
    if totals[1] < np.floor((1 - PLANTED_MARGIN) * totals[0]):
        decision.objections.append("it finds fewer of the planted faults")
    if blind := [name for name in deviations if before[name] > 1 and not after[name]]:
        decision.objections.append(f"it finds no planted fault in {listed(blind)}, where the old one does")


def _alarms_within(contender: Contender, periods: Sequence[slice]) -> Flags:
    """Answers are recorded for one machine, so a period's times pick its rows."""
    spec, times = contender.bundle.spec, contender.history.times
    timeline = to_timeline(contender.history, spec)
    alarmed = timeline.times[trace_rows(spec, timeline)["alarm"]]
    return np.array([((alarmed >= times[rows][0]) & (alarmed <= times[rows][-1])).any() for rows in periods])


def _on_timeline(flags: Flags, history: History, timeline: Timeline) -> Flags:
    """Each row of the timeline takes the flag of the history's newest row."""
    taken = np.zeros(len(timeline), bool)
    for source, target in zip(unit_slices(history.unit_starts), timeline.units, strict=True):
        newest = np.searchsorted(history.times[source], timeline.times[target], "right") - 1
        taken[target] = flags[source][newest]
    return taken


def _against_alarms(before: Outcome, after: Outcome, new: Bundle) -> list[str]:
    if not len(after.warning):
        return ["it watches none of these rows"]
    alarms_p, budget = false_alarm_p_value(before, after), new.spec.alarm.budget
    verdict = verdict_of(before, after, Gain(*gain_in_catches(before, after)), alarms_p)
    if verdict != "too_few_failures":
        return ["it warns of the failures less well, by more than noise"] if verdict == "old_is_better" else []
    allowed = max(before.warning_time, budget.warning_time if budget else 0.0) + WARNING_TIME_MARGIN
    objections = {
        "it misses a failure that the old one catches": after.caught.sum() < before.caught.sum(),
        "it gives more false alarms": after.false_alarms > before.false_alarms and alarms_p < SIGNIFICANCE,
        "it is under warning for longer": after.warning_time > allowed and after.caught.sum() <= before.caught.sum(),
    }
    return [text for text, holds in objections.items() if holds]


def _sensors_to_plant(old: Contender, excused: Collection[str]) -> dict[str, float]:
    """With the size of a deviation in each."""
    spec, is_condition = old.bundle.spec, old.bundle.kernel_model.sensors["condition"]
    deviations = {
        name: float(deviation)
        for name, deviation, condition in zip(
            spec.sensor_names, sensor_deviations(old.bundle), is_condition, strict=True
        )
        if name in old.history.columns and name not in excused and not condition
    }
    names = sorted(deviations, key=lambda name: -spec.detector.weights.get(name, 0.0))[:MOST_PLANTED_SENSORS]
    return {name: deviations[name] for name in names}
