"""Whether the new bundle is no worse than the old, on rows that neither was fitted on."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_kernels.arrays import Flags
from foreshock_trainer.data.dataset.timeline import Timeline, to_timeline
from foreshock_trainer.data.history import History, unit_slices
from foreshock_trainer.data.history.names import listed
from foreshock_trainer.data.settings.plan import MIN_FAILURES
from foreshock_trainer.evaluate.backtest.comparison import standing_at, verdict_of
from foreshock_trainer.evaluate.backtest.planted import Planter, bad_sides, place_at
from foreshock_trainer.evaluate.backtest.scores import Gain
from foreshock_trainer.maths.metrics.significance import false_alarm_p_value, gain_in_catches
from foreshock_trainer.maths.metrics.warnings import SIGNIFICANCE, Outcome, judge
from foreshock_trainer.scanning.runs import cycles_of, trace_rows
from foreshock_trainer.workflows.retrain.training_rows import TrainingRows

# Two fits to nearly the same rows differ by about this much.
WARNING_TIME_MARGIN, PLANTED_MARGIN = 0.02, 0.15
SIZES = (1.5, 3.0, 6.0, 12.0)  # in deviations: from what few bundles find to what all should
FAULTS_A_SENSOR = 2 * len(SIZES)  # as steps, and as drifts
# These bound the time taken. The sensors that the old bundle weighs come first.
MOST_PLANTED_SENSORS, MOST_PLANTED_ROWS = 16, 20_000


@dataclass(frozen=True)
class Decision:
    """`table` has a row for each measure: its name, the old bundle's figure and the new one's."""

    objections: list[str]
    table: list[tuple[str, str, str]]

    def measure(self, name: str, old: object, new: object) -> None:
        self.table.append((name, str(old), str(new)))


@dataclass(frozen=True)
class _Contender:
    """Both contenders have the same rows, each at its own bundle's levels."""

    bundle: Bundle
    history: History


def decide(old: Bundle, new: Bundle, rows: TrainingRows, held_out: Flags) -> Decision:
    decision = Decision([], [])
    before = _Contender(old, rows.at_old_levels(rows.healthy))
    after = _Contender(new, rows.healthy)
    failures = _on_held_out_rows(before, after, held_out, decision)
    if rows.confirmed_faults:
        _on_confirmed_faults(old, new, rows, decision)
    if failures < MIN_FAILURES:
        _on_planted_faults(before, after, held_out, rows.excused, decision)
    if old.spec.rul and not new.spec.rul:
        decision.objections.append("it has no RUL model, as this history has too few failures")
    return decision


def _on_held_out_rows(old: _Contender, new: _Contender, held_out: Flags, decision: Decision) -> int:
    """Gives the number of failures in them."""
    cycles = cycles_of(new.history, new.bundle.spec)
    tested = _on_timeline(held_out, new.history, cycles.timeline)
    before = judge(cycles, standing_at(old.bundle, old.history, cycles.timeline), tested)
    after = judge(cycles, standing_at(new.bundle, new.history, cycles.timeline), tested)
    decision.measure("False alarms", before.false_alarms, after.false_alarms)
    decision.measure("Time under warning", f"{before.warning_time:.1%}", f"{after.warning_time:.1%}")
    failures = len(after.deadlines)
    if failures:
        decision.measure(f"Failures caught, of {failures}", before.caught.sum(), after.caught.sum())
    decision.objections.extend(_against_alarms(before, after, new.bundle))
    return failures


def _against_alarms(before: Outcome, after: Outcome, new: Bundle) -> list[str]:
    if not len(after.warning):
        return ["it watches none of these rows"]
    false_alarms_p = false_alarm_p_value(before, after)
    verdict = verdict_of(before, after, Gain(*gain_in_catches(before, after)), false_alarms_p)
    if verdict == "old_is_better":
        return ["it warns of the failures less well, by more than noise"]
    if verdict != "too_few_failures":
        return []
    objections = []
    more_caught = after.caught.sum() - before.caught.sum()
    if more_caught < 0:
        objections.append("it misses a failure that the old one catches")
    if after.false_alarms > before.false_alarms and false_alarms_p < SIGNIFICANCE:
        objections.append("it gives more false alarms")
    allowed = max(before.warning_time, new.spec.alarm.budget.warning_time) + WARNING_TIME_MARGIN
    if after.warning_time > allowed and more_caught <= 0:
        objections.append("it is under warning for longer")
    return objections


def _on_confirmed_faults(old: Bundle, new: Bundle, rows: TrainingRows, decision: Decision) -> None:
    faults = rows.confirmed_faults
    before = _faults_alarmed(old, rows.at_old_levels(rows.with_faults), faults)
    after = _faults_alarmed(new, rows.with_faults, faults)
    decision.measure(f"Confirmed faults found, of {len(faults)}", before, after)
    if after < before:
        decision.objections.append("it misses a fault that was labelled useful or repaired")


def _faults_alarmed(bundle: Bundle, history: History, faults: Sequence[slice]) -> int:
    """Answers are recorded for one machine, so a fault's times pick its rows."""
    timeline = to_timeline(history, bundle.spec)
    alarmed = timeline.times[trace_rows(bundle.spec, timeline)["alarm"]]
    found = 0
    for rows in faults:
        times = history.times[rows]
        found += bool(((alarmed >= times[0]) & (alarmed <= times[-1])).any())
    return found


def _on_planted_faults(
    old: _Contender, new: _Contender, held_out: Flags, excused: Collection[str], decision: Decision
) -> None:
    faults = _faults_to_plant(old, new.bundle, excused)
    if not faults:
        return
    before = _planted_faults_told(old, held_out, faults)
    after = _planted_faults_told(new, held_out, faults)
    total_before, total_after = sum(before.values()), sum(after.values())
    decision.measure(f"Planted faults found, of {FAULTS_A_SENSOR * len(faults)}", total_before, total_after)
    if total_after < np.floor((1 - PLANTED_MARGIN) * total_before):
        decision.objections.append("it finds fewer of the planted faults")
    if blind := [name for name in faults if before[name] > 1 and not after[name]]:
        decision.objections.append(f"it finds no planted fault in {listed(blind)}, where the old one does")


def _faults_to_plant(old: _Contender, new: Bundle, excused: Collection[str]) -> dict[str, list[float]]:
    """Each sensor's sizes, in its units and on its bad side."""
    spec, model = old.bundle.spec, old.bundle.kernel_model
    deviations = model.sensors["deviation"] * model.scaling[:, 1].max(axis=0)
    # Conditions never alarm, by design. A bundle from before there were any watched those columns too.
    left_out = {*excused, *spec.expected.conditions, *new.spec.expected.conditions}
    names = [name for name in spec.sensor_names if name in old.history.columns and name not in left_out]
    names.sort(key=lambda name: -spec.detector.weights.get(name, 0.0))
    faults = {}
    for name in names[:MOST_PLANTED_SENSORS]:
        j = spec.sensor_names.index(name)
        is_in_new = name in new.spec.sensor_names
        sides = bad_sides(new.kernel_model, new.spec.sensor_names.index(name)) if is_in_new else bad_sides(model, j)
        faults[name] = [side * size * float(deviations[j]) for side, size in zip(itertools.cycle(sides), SIZES)]
    return faults


def _planted_faults_told(contender: _Contender, held_out: Flags, faults: Mapping[str, list[float]]) -> dict[str, int]:
    """By sensor. They are planted in the unit that has most of the held-out rows."""
    spec, model = contender.bundle.spec, contender.bundle.kernel_model
    timeline = to_timeline(contender.history, spec)
    is_tested = _on_timeline(held_out, contender.history, timeline)
    unit = max(timeline.units, key=lambda rows: is_tested[rows].sum())
    tested = unit.start + np.flatnonzero(is_tested[unit])
    onset = int(max(tested[0], tested[-1] - MOST_PLANTED_ROWS))
    place = place_at(model, timeline, onset, int(tested[-1]) + 1 - onset)
    told = dict.fromkeys(faults, 0)
    for name in faults.keys() & set(spec.sensor_names):
        planter = Planter(spec, model, timeline, spec.sensor_names.index(name))
        for size, is_drift in itertools.product(faults[name], (False, True)):
            told[name] += planter.is_told(place, size, is_drift)
    return told


def _on_timeline(flags: Flags, history: History, timeline: Timeline) -> Flags:
    """Each row of the timeline takes the flag of the history's newest row."""
    taken = np.zeros(len(timeline), bool)
    for source, target in zip(unit_slices(history.unit_starts), timeline.units, strict=True):
        newest = np.searchsorted(history.times[source], timeline.times[target], "right") - 1
        taken[target] = flags[source][newest]
    return taken
