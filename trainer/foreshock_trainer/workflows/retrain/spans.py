"""When each sensor of one machine was under a finding, and what the operators answered."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import msgspec

from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.finding import Finding
from foreshock_agent.messages.values import Time
from foreshock_agent.storage.command_log import Entry
from foreshock_trainer.data.dataset.answers import row_at, seconds
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.evaluate.alarms import run_monitor

# `passed` is a finding that ended by itself. `new_level` is the time after an `accept` in which it is measured.
Kind = Literal["unanswered", "passed", "repaired", "accepted", "new_level", "useful", "false"]

_KIND_BY_CLOSING_REASON: dict[str | None, Kind] = {None: "unanswered", "accepted": "accepted", "repaired": "repaired"}
# The causes of a finding that says a sensor has left its learnt normal. Fixed limits and waveforms have others.
_LEARNT_CAUSES = ("change", "drift", "spread", "level", "not_repaired")


@dataclass(frozen=True)
class Span:
    """Of the timeline's rows, ends included."""

    kind: Kind
    sensors: tuple[str, ...]
    first: int
    last: int
    was_told: bool = False
    labelled_at: int = 0  # a false one is normal only as far as it had gone by this row

    @property
    def rows(self) -> slice:
        return slice(self.first, self.last + 1)

    def overlaps(self, other: "Span") -> bool:
        return self.first <= other.last and other.first <= self.last


def find_spans(bundle: Bundle, timeline: Timeline, entries: Sequence[Entry], accepted_until: float) -> list[Span]:
    """In order of time. The bundle already holds every level that was accepted up to `accepted_until`."""
    answers = list(_answers_to_replay(entries, accepted_until))
    messages_of: dict[str, list[Finding]] = {}
    for message in run_monitor(bundle, timeline, "asset", answers, tags={}).findings:
        messages_of.setdefault(message.finding_id, []).append(message)
    learnt = [messages for messages in messages_of.values() if messages[0].cause in _LEARNT_CAUSES]
    findings = [_finding_span(bundle, timeline, messages) for messages in learnt]
    labels = [_label_span(bundle, timeline, entry, findings) for entry in _labels(entries, timeline)]
    new_levels = _new_level_spans(bundle, timeline, answers, learnt)

    spec = bundle.spec
    watched = set(spec.sensor_names) - set(spec.expected.conditions)
    spans = []
    for span in [*findings, *labels, *new_levels]:
        sensors = tuple(name for name in span.sensors if name in watched)
        if sensors and span.last >= 0:
            spans.append(replace(span, sensors=sensors, first=max(span.first, 0)))
    return sorted(spans, key=lambda span: span.first)


def _answers_to_replay(entries: Sequence[Entry], accepted_until: float) -> Iterator[Entry]:
    """A shelve hides a fault and does not end it, so none is obeyed."""
    for entry in entries:
        if entry.command.action == "repaired":
            yield entry
        elif entry.command.action == "accept" and entry.time is not None and seconds(entry.time) > accepted_until:
            yield from _accepts_by_sensor(entry)


def _accepts_by_sensor(entry: Entry) -> Iterator[Entry]:
    """The sensors that the operator saw are the ones accepted, whatever finding they are part of in this run."""
    if entry.finding is None:
        yield entry
    elif entry.finding.cause in _LEARNT_CAUSES:
        named = [entry.command.sensor] if entry.command.sensor else entry.finding.sensors
        for sensor in named:
            command = msgspec.structs.replace(entry.command, finding_id=None, sensor=sensor)
            yield msgspec.structs.replace(entry, command=command, finding=None)


def _finding_span(bundle: Bundle, timeline: Timeline, messages: Sequence[Finding]) -> Span:
    """A fault begins before there is evidence of it, so the span begins one horizon earlier."""
    spec, newest = bundle.spec, messages[-1]
    sensors: dict[str, None] = {}
    for message in messages:
        sensors |= dict.fromkeys(sensor.name for sensor in message.sensors)
    since = min(row_at(message.since, timeline, spec.grid) for message in messages)
    last = row_at(newest.time, timeline, spec.grid) if newest.state == "closed" else len(timeline) - 1
    return Span(
        kind=_KIND_BY_CLOSING_REASON.get(newest.reason, "passed"),
        sensors=tuple(sensors),
        first=since - spec.grid.rows(spec.horizon),
        last=last,
        was_told=any(message.is_told for message in messages),
    )


def _labels(entries: Sequence[Entry], timeline: Timeline) -> Iterator[Entry]:
    """The newest label of each finding or alarm that began before the history's end."""
    newest = {}
    for entry in entries:
        if entry.command.action == "label":
            newest[entry.command.finding_id or entry.command.alarm_id] = entry
    for entry in newest.values():
        is_learnt = entry.finding is None or entry.finding.cause in _LEARNT_CAUSES
        is_about_normal = is_learnt or entry.command.useful
        if is_about_normal and entry.raised is not None and seconds(entry.raised) <= timeline.times[-1]:
            yield entry


def _label_span(bundle: Bundle, timeline: Timeline, entry: Entry, findings: Sequence[Span]) -> Span:
    """A finding's label speaks for its own sensors. An alarm's speaks for those of the findings that held it."""

    def row_of(time: Time | None) -> int:
        return len(timeline) - 1 if time is None else row_at(time, timeline, bundle.spec.grid)

    label = Span("useful" if entry.command.useful else "false", (), row_of(entry.raised), row_of(entry.cleared))
    meanwhile = [finding for finding in findings if finding.overlaps(label)]
    if entry.finding:
        sensors = entry.finding.sensors
        same = [finding for finding in meanwhile if set(finding.sensors) & set(sensors)]
    else:
        answered = replace(label, last=max(row_of(entry.time), label.first))  # a later fault is not what was labelled
        same = [finding for finding in meanwhile if finding.was_told and finding.overlaps(answered)]
        sensors = tuple(dict.fromkeys(name for finding in same for name in finding.sensors))
    if label.kind == "useful" and not sensors:  # this bundle cannot say where the fault was
        sensors = bundle.spec.sensor_names
    first = min([label.first, *(finding.first for finding in same)])
    return replace(label, sensors=sensors, first=first, labelled_at=max(row_of(entry.time), label.first))


def _new_level_spans(
    bundle: Bundle, timeline: Timeline, answers: Sequence[Entry], findings: Sequence[Sequence[Finding]]
) -> list[Span]:
    """One for each sensor that an `accept` named, by its name or by its finding."""
    grid = bundle.spec.grid
    accepted = set()
    for entry in answers:
        if entry.command.action == "accept" and entry.command.sensor and entry.time is not None:
            accepted.add((row_at(entry.time, timeline, grid), entry.command.sensor))
    for *_, newest in findings:
        if newest.reason == "accepted":
            accepted |= {(row_at(newest.time, timeline, grid), sensor.name) for sensor in newest.sensors}
    learning_rows = int(bundle.kernel_model.settings[0]["offset_rows"])  # as long as the agent takes
    end = len(timeline) - 1
    return [
        Span("new_level", (sensor,), row, min(row + learning_rows, end)) for row, sensor in sorted(accepted) if row >= 0
    ]
