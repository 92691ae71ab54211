"""What a history and its operators' answers have to teach: which rows, at which levels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import Bundle
from foreshock_agent.storage.command_log import Entry
from foreshock_kernels.arrays import Flags
from foreshock_trainer.data.dataset.answers import commands_by_row
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.dataset.timeline import slots_of, to_timeline
from foreshock_trainer.data.history import History, unit_slices
from foreshock_trainer.data.history.names import listed
from foreshock_trainer.workflows.retrain.levels import Move, at_level_of, find_moves
from foreshock_trainer.workflows.retrain.periods import Kind, find_periods

_RESETS: dict[str, Kind] = {"accept": "accepted", "repaired": "repaired"}
_WHY: dict[Kind, str] = {
    "useful": "an alarm that was labelled useful",
    "false": "an alarm that was labelled false",
    "accepted": "the way to levels that were then accepted",
    "repaired": "a fault that was then repaired",
    "unanswered": "an alarm that nobody has answered",
    "departing": "a departure from the expected values that has not alarmed yet",
}


@dataclass
class Lessons:
    """`faulty` and the slices pick rows of the history. `notes` are sentences for people.

    `excused` sensors are those whose alarms were called false, so that the new bundle should mind them less.
    """

    moves: list[Move]
    faulty: Flags
    false_alarms: list[slice] = field(default_factory=list)
    real_faults: list[slice] = field(default_factory=list)
    excused: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)


def find_lessons(old: Bundle, history: History, entries: Sequence[Entry]) -> Lessons:
    spec = old.spec
    commands = commands_by_row(entries, to_timeline(history, spec), spec.grid)
    resets = {row: _RESETS[each.action] for row, each in commands if each.action in _RESETS and row >= 0}
    lessons = Lessons(find_moves(old, history, list(resets)) if resets else [], np.zeros(len(history.times), bool))
    for move in lessons.moves:
        since = format_time(move.time, spec.clock)
        lessons.notes.append(f"New level: {move.sensor} {move.size:+.3g} since {since}. Earlier rows are moved to it.")

    as_trained = at_level_of(spec.training.end, history, lessons.moves)
    for name, unit in zip(history.unit_names, unit_slices(history.unit_starts), strict=True):
        own = np.zeros(len(history.times), bool)
        own[unit] = True
        timeline, periods = find_periods(old, keep_rows(as_trained, own), entries, resets)
        slots = slots_of(history.times[unit], spec.grid)
        for period in periods:
            first, stop = unit.start + np.searchsorted(slots, timeline.slots[[period.first, period.last]] + [0, 1])
            if period.kind == "false":
                lessons.false_alarms.append(slice(first, stop))
                lessons.excused.update(period.sensors)
            else:
                lessons.faulty[first:stop] = True
            if period.kind in ("useful", "repaired") and stop > first:
                lessons.real_faults.append(slice(first, stop))
            start, end = (format_time(timeline.times[row], spec.clock) for row in (period.first, period.last))
            lessons.notes.append(
                f"{'Learnt as normal' if period.kind == 'false' else 'Left out'}: {f'{name}, ' if name else ''}"
                f"{start} to {end}, {_WHY[period.kind]}{f' ({listed(period.sensors)})' if period.sensors else ''}."
            )
        lessons.faulty[unit] &= ~_teaches_failure(history, unit, spec.horizon)
    return lessons


def _teaches_failure(history: History, unit: slice, horizon: float) -> Flags:
    """Failures and their warning signs stay in, as training never takes them for normal."""
    times = history.times[unit]
    next_failure = np.minimum.accumulate(np.where(history.failed[unit], times, math.inf)[::-1])[::-1]
    near: Flags = next_failure - times <= horizon
    return near
