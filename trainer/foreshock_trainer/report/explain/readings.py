"""What the agent would have seen at chosen rows of a history: the score, and each sensor beside its band."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.asset import Event
from foreshock_agent.monitor.findings.summary import CLEARED_BY_ANSWER
from foreshock_agent.monitor.score.answers import obey
from foreshock_agent.monitor.score.compiled import NO_TRACE
from foreshock_agent.monitor.score.readings import bands
from foreshock_agent.monitor.score.scorer import Scorer
from foreshock_agent.storage.command_log import Entry
from foreshock_kernels.arrays import Flags, Floats, Ints, Records
from foreshock_kernels.jit import specialised
from foreshock_kernels.records import TRACE, Memory
from foreshock_kernels.scan import scan
from foreshock_trainer.data.dataset.answers import commands_by_row
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.evaluate.recorded_answers import RecordedAnswers

_PAGE_CELLS = 100_000


@dataclass(frozen=True)
class Page:
    """`bands` is [row, sensor, value or expected or low or high]."""

    rows: Ints
    bands: Floats


class Readings:
    """One pass over a timeline. `trace` has an entry for each row, filled as far as the pages have come.

    With `events`, the trace's `alarm` is theirs. The kernels' own knows nothing of fixed limits or shelved findings.
    """

    def __init__(
        self,
        bundle: Bundle,
        timeline: Timeline,
        commands: Sequence[Entry] = (),
        events: Sequence[tuple[int, Event]] | None = None,
    ) -> None:
        self.bundle, self.timeline = bundle, timeline
        self.trace: Records = np.zeros(len(timeline), TRACE)
        self._commands = commands_by_row(commands, timeline, bundle.spec.grid)
        self._answers = RecordedAnswers(commands)
        self._standing = None if events is None else _standing(events, timeline)

    def pages(self, rows: Ints) -> Iterator[Page]:
        size = max(_PAGE_CELLS // len(self.bundle.spec.sensors), 1)
        memories, traced = self._memories(rows), 0
        for first in range(0, len(rows), size):
            own, states, tracks = rows[first : first + size], [], []
            for memory in itertools.islice(memories, len(own)):
                states.append(memory.state.tobytes())  # many times faster than copying records
                tracks.append(memory.tracks.tobytes())
            if self._standing is not None:
                new, traced = slice(traced, own[-1] + 1), own[-1] + 1
                self.trace["alarm"][new] = self._standing[new]
            yield Page(own, bands(self.bundle, _joined(states, memory.state), _joined(tracks, memory.tracks)))

    def _memories(self, rows: Ints) -> Iterator[Memory]:
        model, timeline, waiting = self.bundle.kernel_model, self.timeline, self._commands[::-1]
        for unit in timeline.units:
            scorer, done = Scorer(self.bundle, ""), unit.start
            answered = self._answered_memories(unit)
            arguments = model, scorer.memory, timeline.slots, timeline.rows, self.trace, NO_TRACE[1]
            scan_on = specialised(scan, *arguments, 0, 0)
            for row in rows[np.searchsorted(rows, unit.start) : np.searchsorted(rows, unit.stop)].tolist():
                while done <= row:
                    while waiting and waiting[-1][0] < done:
                        waiting.pop()
                        for own, theirs in zip(scorer.memory, next(answered), strict=True):
                            own[...] = theirs
                    done = scan_on(*arguments, done, min(row, waiting[-1][0] if waiting else row) + 1)
                yield scorer.memory

    def _answered_memories(self, unit: slice) -> Iterator[Memory]:
        """Just after each command. An answer acts on findings, which only a whole scorer keeps, and not a bare scan."""
        timeline, scorer, done = self.timeline, Scorer(Bundle(self.bundle.spec), ""), unit.start
        for last, command in self._commands:
            rows = slice(done, last + 1)
            scorer.score_rows(timeline.slots[rows], timeline.times[rows], timeline.rows[rows])
            obey(scorer, self._answers.aimed(command, scorer.findings))
            done = last + 1
            yield scorer.memory


def _standing(events: Sequence[tuple[int, Event]], timeline: Timeline) -> Flags:
    """The rows at which an alarm stands. An answer clears it after its row, and a unit's last row ends it."""
    standing = np.zeros(len(timeline), bool)
    spans: dict[str, tuple[int, int]] = {}
    for row, event in events:
        if event.state == "raised":
            spans[event.alarm_id] = row, int(timeline.unit_starts[np.searchsorted(timeline.unit_starts, row, "right")])
        elif event.state == "cleared":
            is_answered = event.reason in CLEARED_BY_ANSWER.values()
            spans[event.alarm_id] = spans[event.alarm_id][0], row + is_answered
    for first, stop in spans.values():
        standing[first:stop] = True
    return standing


def _joined(copies: list[bytes], like: Records) -> Records:
    return np.frombuffer(bytearray().join(copies), like.dtype)
