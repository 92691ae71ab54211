"""Which periods of one machine's history are not to be learnt as normal, and which the operators say are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.storage.command_log import Entry
from foreshock_kernels.arrays import Ints
from foreshock_trainer.data.dataset.answers import row_at, seconds
from foreshock_trainer.data.dataset.timeline import Timeline, to_timeline
from foreshock_trainer.data.history import History
from foreshock_trainer.data.settings.plan import MIN_FAILURES
from foreshock_trainer.evaluate.alarms import answered_events
from foreshock_trainer.workflows.retrain.distances import distances_at, looking_back, onset_of_departure, steady_until

Kind = Literal["useful", "false", "accepted", "repaired", "unanswered", "departing"]

LEAST_SHARE = 0.2  # of an alarm's score, for a sensor to be named


@dataclass(frozen=True)
class Period:
    """Of the timeline's rows, ends included."""

    kind: Kind
    first: int
    last: int
    sensors: tuple[str, ...] = ()
    is_of_a_finding: bool = False  # a label that speaks for its own sensors alone

    def overlaps(self, other: "Period") -> bool:
        return self.first <= other.last and other.first <= self.last


def find_periods(
    bundle: Bundle, history: History, entries: Sequence[Entry], resets: dict[int, Kind]
) -> tuple[Timeline, list[Period]]:
    """All but the `false` ones are to be left out. `history` is at the bundle's own levels."""
    spec, timeline = bundle.spec, to_timeline(history, bundle.spec)
    alarms = list(_alarms(bundle, timeline, entries))
    labels = [_widened(label, [alarm for alarm, _ in alarms]) for label in _labels(bundle, timeline, entries)]
    false = [label for label in labels if label.kind == "false"]
    suspects = [label for label in labels if label.kind == "useful"]
    # With many failures on record, alarms that pass are the budget at work. Without, a long one was a fault.
    longest_passing = np.inf if spec.training.failures >= MIN_FAILURES else spec.grid.rows(spec.horizon)
    for alarm, ending in alarms:
        if ending in ("accepted", "repaired"):
            suspects.append(replace(alarm, kind="accepted" if ending == "accepted" else "repaired"))
        elif ending is None or (ending != "failure" and alarm.last - alarm.first > longest_passing):
            suspects.append(alarm)
    endings: dict[int, Kind] = {len(timeline) - 1: "departing", **resets}
    suspects += [Period(kind, row + 1, row) for row, kind in endings.items()]

    starts = np.r_[0, np.array(list(resets), int) + 1, np.flatnonzero(timeline.rows[:, -1] == 1) + 1]
    periods = _from_their_onsets(bundle, timeline, suspects, starts)
    periods = [_after_labels(period, false) for period in periods]
    return timeline, _merged([period for period in periods if period.first <= period.last]) + false


def _alarms(bundle: Bundle, timeline: Timeline, entries: Sequence[Entry]) -> Iterator[tuple[Period, str | None]]:
    """Each with the reason for which it cleared. A shelve hides a fault and does not end it, so none is obeyed."""
    unshelved = [each for each in entries if each.command.action != "shelve"]
    standing = None
    for row, event in answered_events(bundle, timeline, "asset", unshelved):
        blamed = tuple(each.name for each in event.sensors if each.share >= LEAST_SHARE)
        standing = Period("unanswered", standing.first if standing else row, row, blamed)
        if event.state == "cleared":
            yield standing, event.reason
            standing = None
    if standing:
        yield replace(standing, last=len(timeline) - 1), None


def _labels(bundle: Bundle, timeline: Timeline, entries: Sequence[Entry]) -> Iterator[Period]:
    newest = {
        each.command.finding_id or each.command.alarm_id: each for each in entries if each.command.action == "label"
    }
    for entry in newest.values():
        if entry.raised is not None:
            first = row_at(entry.raised, timeline, bundle.spec.grid)
            last = len(timeline) - 1 if entry.cleared is None else row_at(entry.cleared, timeline, bundle.spec.grid)
            beyond = first == len(timeline) - 1 and seconds(entry.raised) > timeline.times[-1]
            if entry.cleared is None and not entry.command.useful and entry.time is not None:
                # It was called false as it stood then. Whatever has grown since is not answered.
                last = steady_until(bundle, timeline, max(row_at(entry.time, timeline, bundle.spec.grid), 0), last)
            if last >= 0 and not beyond:
                kind: Kind = "useful" if entry.command.useful else "false"
                sensors = entry.finding.sensors if entry.finding else ()
                yield Period(kind, max(first, 0), last, sensors, is_of_a_finding=entry.finding is not None)


def _widened(label: Period, alarms: Sequence[Period]) -> Period:
    """A useful alarm's fault lasts through any shelve. The bundle's own alarms also name a label's sensors."""
    if label.is_of_a_finding:  # which stays open through a shelve, and names its own
        return label
    same = [alarm for alarm in alarms if alarm.overlaps(label)]
    last = max([label.last, *(alarm.last for alarm in same)]) if label.kind == "useful" else label.last
    return replace(label, last=last, sensors=tuple(dict.fromkeys(name for alarm in same for name in alarm.sensors)))


def _from_their_onsets(bundle: Bundle, timeline: Timeline, periods: Sequence[Period], starts: Ints) -> list[Period]:
    """A fault begins before its alarm, though not before the last of `starts`. An empty period may so gain rows."""
    spec = bundle.spec
    # An alarm that has cleared was furthest out before its end.
    peaks = [each.last if each.first > each.last else (each.first + each.last) // 2 for each in periods]
    floors = [int(starts[starts <= peak].max()) for peak in peaks]
    samples = [looking_back(floor, peak) for floor, peak in zip(floors, peaks, strict=True)]
    seen = distances_at(bundle, timeline, np.unique(np.concatenate(samples)))
    widened = []
    for period, floor, rows in zip(periods, floors, samples, strict=True):
        first = period.first if period.first > period.last else max(period.first - spec.grid.rows(spec.horizon), floor)
        departure = onset_of_departure(rows, seen.in_deviations[np.searchsorted(seen.rows, rows)])
        onset, sensors = departure or (first, [])
        names = period.sensors or tuple(spec.sensor_names[j] for j in sensors)
        widened.append(replace(period, first=min(first, onset, period.first), sensors=names))
    return widened


def _after_labels(period: Period, false: Sequence[Period]) -> Period:
    """What was called a false alarm is normal, and so is what led up to it."""
    if period.kind not in ("unanswered", "departing"):
        return period
    covering = [each for each in false if not each.is_of_a_finding or set(period.sensors) <= set(each.sensors)]
    return replace(period, first=max([period.first, *(each.last + 1 for each in covering if each.overlaps(period))]))


def _merged(periods: Sequence[Period]) -> list[Period]:
    """One fault, one period, of the kind that says most."""
    order = get_args(Kind)
    merged: list[Period] = []
    for period in sorted(periods, key=lambda each: each.first):
        if merged and merged[-1].overlaps(period):
            leader = min(merged[-1], period, key=lambda each: order.index(each.kind))
            merged[-1] = replace(leader, first=merged[-1].first, last=max(merged[-1].last, period.last))
        else:
            merged.append(period)
    return merged
