"""A history as the new bundle is to learn it: each sensor at its baseline, or at the level that was accepted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import AcceptedLevel, Conversions, Spec
from foreshock_agent.storage.command_log import Entry
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_kernels.statistics import LEVEL
from foreshock_trainer.data.dataset.answers import commands_by_row
from foreshock_trainer.data.dataset.timeline import Timeline, slots_of, to_timeline
from foreshock_trainer.data.history import History, unit_slices
from foreshock_trainer.data.history.names import listed
from foreshock_trainer.data.settings.plan import MIN_FAILURES
from foreshock_trainer.stages.methods.record import rows_trained_on
from foreshock_trainer.workflows.retrain.baseline import Stretches, find_departures
from foreshock_trainer.workflows.retrain.distances import machine_rows
from foreshock_trainer.workflows.retrain.levels import accepted_levels, shifts_to, total_sizes
from foreshock_trainer.workflows.retrain.shifting import shifted
from foreshock_trainer.workflows.retrain.spans import Kind, Span, find_spans

_MOST_CREEP_SPLITS = 12  # which bounds the time taken
_CREEP_WORTH_TELLING = 0.25  # of the sensor's narrowest band
_WHAT: dict[Kind, str] = {
    "unanswered": "Not learnt: {when}, a finding that nobody has answered ({sensors}).",
    "passed": "Not learnt: {when}, a finding that ended by itself ({sensors}).",
    "repaired": "Not learnt: {when}, a fault that was reported repaired ({sensors}).",
    "useful": "Not learnt: {when}, a finding that was labelled useful ({sensors}).",
    "false": "Learnt as normal: {when}, a finding that was labelled false ({sensors}).",
}


@dataclass
class TrainingRows:
    """All the histories have the same rows, and the slices pick from them. `notes` are sentences for people.

    `healthy` has every fault and all creep taken out, and `with_faults` none. Both are at the accepted levels.
    """

    healthy: History
    with_faults: History
    is_running: Flags
    conversions: Conversions = field(default_factory=Conversions)
    new_levels: list[AcceptedLevel] = field(default_factory=list)
    false_findings: list[slice] = field(default_factory=list)
    confirmed_faults: list[slice] = field(default_factory=list)
    excused: set[str] = field(default_factory=set)  # sensors with false findings, which the new bundle should mind less
    notes: list[str] = field(default_factory=list)

    def at_old_levels(self, history: History) -> History:
        """One of the two, as the old bundle would have to see it."""
        return shifted(history, -total_sizes(self.new_levels, history), self.is_running, self.conversions)


def baseline_end(spec: Spec) -> float:
    """The end of the first healthy history: the one that the engineer trained on."""
    return spec.training.end if spec.training.baseline_end is None else spec.training.baseline_end


def training_rows(old: Bundle, history: History, entries: Sequence[Entry]) -> TrainingRows:
    spec, record = old.spec, old.spec.training
    timeline = to_timeline(history, spec)
    commands_by_row(entries, timeline, spec.grid)  # which refuses one machine's answers for several
    places = _places(history, timeline, spec)
    is_running = machine_rows(old, timeline).is_running[places]
    if record.accepted:
        history = shifted(history, shifts_to(record.accepted, history), is_running, spec.conversions)
        timeline = to_timeline(history, spec)
    is_baseline = np.zeros(len(timeline), bool)
    is_baseline[places[_is_baseline(spec, history)]] = True
    is_baseline = _without_holes(is_baseline, places)

    result = TrainingRows(history, history, is_running, spec.conversions)
    shifts = np.zeros(history.values.shape)
    for index, (samples, rows) in enumerate(zip(unit_slices(history.unit_starts), timeline.units, strict=True)):
        unit = _one_unit(timeline, index)
        stretches = _stretches(old, timeline, unit, entries, is_baseline[rows])
        machine = machine_rows(old, unit)
        departures = find_departures(old, unit, machine, stretches)
        own_places = places[samples] - rows.start
        for j, name in enumerate(spec.sensor_names):
            if name in history.columns:
                shifts[samples, history.columns.index(name)] = -departures[own_places, j]
        levels = accepted_levels(old, unit, machine.is_running, stretches.spans, departures)
        result.new_levels += levels
        result.notes += _level_notes(spec, levels)
        result.notes += _span_notes(spec, unit, stretches.spans)
        result.notes += _creep_notes(old, unit, stretches.spans, departures[machine.is_running])
        _note_labels(result, stretches.spans, own_places, samples.start)

    result.healthy = shifted(history, shifts + total_sizes(result.new_levels, history), is_running, spec.conversions)
    result.with_faults = shifted(history, shifts_to(result.new_levels, history), is_running, spec.conversions)
    return result


def _places(history: History, timeline: Timeline, spec: Spec) -> Ints:
    """The timeline's row for each of the history's."""
    places = np.zeros(len(history.times), np.int64)
    for samples, rows in zip(unit_slices(history.unit_starts), timeline.units, strict=True):
        slots = slots_of(history.times[samples], spec.grid)
        places[samples] = rows.start + np.searchsorted(timeline.slots[rows], slots)
    return places


def _is_baseline(spec: Spec, history: History) -> Flags:
    """A counter starts again in each life, so its time alone does not say which rows came first."""
    is_early = history.times <= baseline_end(spec)
    return is_early if spec.clock == "utc" else is_early & rows_trained_on(spec, history)


def _without_holes(flags: Flags, places: Ints) -> Flags:
    """A row that only bridges a gap takes the flag of the last row that has a sample."""
    newest = np.searchsorted(places, np.arange(len(flags)), "right") - 1
    return flags[places[newest]]


def _one_unit(timeline: Timeline, index: int) -> Timeline:
    rows = timeline.units[index]
    starts = np.array([0, rows.stop - rows.start])
    names = (timeline.unit_names[index],)
    return Timeline(timeline.slots[rows], timeline.times[rows], timeline.rows[rows], names, starts)


def _stretches(old: Bundle, whole: Timeline, unit: Timeline, entries: Sequence[Entry], is_baseline: Flags) -> Stretches:
    record = old.spec.training
    accepted_until = max([record.end, *(level.time for level in record.accepted)])
    spans = find_spans(old, unit, entries, accepted_until)
    staying = [span for span in spans if _stays_in(span, old.spec, unit, is_baseline)]
    spans = [span for span in spans if span not in staying]
    # Creep needs a lasting level to be judged by. One of several machines has that only if it was trained on.
    has_baseline = old.spec.parts is not None and (len(whole.unit_names) == 1 or bool(is_baseline.any()))
    # Wear from one failure to the next is what such a bundle learns from, and one line passes through it.
    splits = 0 if record.failures >= MIN_FAILURES else _MOST_CREEP_SPLITS
    return Stretches(spans, staying, is_baseline, has_baseline, splits)


def _stays_in(span: Span, spec: Spec, unit: Timeline, is_baseline: Flags) -> bool:
    """Whether the span's rows are learnt as they are, with no answer saying so."""
    if span.kind in ("false", "new_level"):
        return False
    has_failed = unit.rows[span.rows, -1] == 1
    has_ended = span.kind != "unanswered" or has_failed[-1]
    if spec.training.failures >= MIN_FAILURES:
        # The way to a failure is what is to be learnt, and findings that pass are the budget at work.
        return span.kind == "passed" or bool(has_ended and has_failed.any())
    if span.kind != "passed":
        return False
    # An older retraining did not record the rows that it left out or moved, so only a new bundle's are vouched for.
    is_vouched_for = is_baseline[span.last] and spec.format >= 3
    horizon = spec.grid.rows(spec.horizon)
    is_brief = span.last - (span.first + horizon) <= horizon
    return bool(is_vouched_for or is_brief)


def _note_labels(result: TrainingRows, spans: Sequence[Span], places: Ints, first_sample: int) -> None:
    for span in spans:
        first, stop = (first_sample + np.searchsorted(places, [span.first, span.last + 1])).tolist()
        if span.kind == "false":
            result.false_findings.append(slice(first, stop))
            result.excused.update(span.sensors)
        elif span.kind in ("useful", "repaired") and stop > first:
            result.confirmed_faults.append(slice(first, stop))


def _level_notes(spec: Spec, levels: Sequence[AcceptedLevel]) -> Iterator[str]:
    for level in levels:
        since = format_time(level.time, spec.clock)
        yield f"New level: {level.sensor} {level.size:+.3g} since {since}. Earlier rows are moved to it."


def _span_notes(spec: Spec, unit: Timeline, spans: Sequence[Span]) -> Iterator[str]:
    """A label says more than the finding that it is about."""
    labels = [span for span in spans if span.kind in ("useful", "false")]
    for span in spans:
        is_labelled = any(_is_about(label, span) for label in labels if label is not span)
        if span.kind in _WHAT and (span in labels or not is_labelled):
            start, end = (format_time(unit.times[row], spec.clock) for row in (span.first, span.last))
            when = f"{_unit_prefix(unit)}{start} to {end}"
            yield _WHAT[span.kind].format(when=when, sensors=listed(span.sensors))


def _is_about(label: Span, finding: Span) -> bool:
    return label.first <= finding.first and finding.last <= label.last and set(finding.sensors) <= set(label.sensors)


def _creep_notes(old: Bundle, unit: Timeline, spans: Sequence[Span], departures: Floats) -> Iterator[str]:
    """For sensors that end away from their baseline, with no finding or accepted level to say so."""
    model = old.kernel_model
    if not (len(model.bands) and len(departures)):
        return
    told: set[str] = set()
    for span in spans:
        if span.kind == "new_level" or span.last == len(unit) - 1:
            told.update(span.sensors)
    narrowest = np.fmin.reduce(model.bands[model.statistics["kind"] == LEVEL], axis=0, initial=np.inf)
    in_units = narrowest * model.sensors["deviation"] * model.scaling[:, 1].max(axis=0)
    for name, departure, band in zip(old.spec.sensor_names, departures[-1], in_units, strict=True):
        if abs(departure) > _CREEP_WORTH_TELLING * band and name not in told:
            size = f"{departure:+.2g} {old.spec.tag(name).units or ''}".strip()
            yield f"Not learnt: {_unit_prefix(unit)}{name!r} has crept {size} from its baseline, with no finding yet."


def _unit_prefix(unit: Timeline) -> str:
    name = unit.unit_names[0]
    return f"{name}, " if name else ""
