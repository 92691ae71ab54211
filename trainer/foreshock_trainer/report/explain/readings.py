"""What the agent would have seen at chosen rows of a history: the score, and each sensor beside its band."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.monitor.score.answers import obey
from foreshock_agent.monitor.score.readings import stacked, stacked_bands
from foreshock_agent.monitor.score.scorer import NO_TRACE, Scorer
from foreshock_agent.storage.command_log import Entry
from foreshock_kernels.arrays import Floats, Ints, Records
from foreshock_kernels.jit import specialised
from foreshock_kernels.records import TRACE, Memory
from foreshock_kernels.scan import scan
from foreshock_trainer.data.dataset.answers import commands_by_row
from foreshock_trainer.data.dataset.timeline import Timeline

_PAGE_CELLS = 100_000


@dataclass(frozen=True)
class Page:
    """`bands` is [row, sensor, value or expected or low or high]."""

    rows: Ints
    bands: Floats


class Readings:
    """One pass over a timeline. `trace` has an entry for each row, filled as far as the pages have come."""

    def __init__(self, bundle: Bundle, timeline: Timeline, commands: Sequence[Entry] = ()) -> None:
        self.bundle, self.timeline = bundle, timeline
        self.trace: Records = np.zeros(len(timeline), TRACE)
        self._commands = commands_by_row(commands, timeline, bundle.spec.grid)

    def pages(self, rows: Ints) -> Iterator[Page]:
        model, size = self.bundle.kernel_model, max(_PAGE_CELLS // len(self.bundle.spec.sensors), 1)
        memories = self._memories(rows)
        for first in range(0, len(rows), size):
            own, states, tracks = rows[first : first + size], [], []
            for memory in itertools.islice(memories, len(own)):
                states.append(memory.state.tobytes())  # many times faster than copying records
                tracks.append(memory.tracks.tobytes())
            stack = stacked(memory)._replace(state=_joined(states, memory.state), tracks=_joined(tracks, memory.tracks))
            yield Page(own, stacked_bands(model, stack))

    def _memories(self, rows: Ints) -> Iterator[Memory]:
        model, timeline, waiting = self.bundle.kernel_model, self.timeline, self._commands[::-1]
        for unit in timeline.units:
            scorer, done = Scorer(self.bundle, ""), unit.start
            arguments = model, scorer.memory, timeline.slots, timeline.rows, self.trace, NO_TRACE[1]
            scan_on = specialised(scan, *arguments, 0, 0)
            for row in rows[np.searchsorted(rows, unit.start) : np.searchsorted(rows, unit.stop)].tolist():
                while done <= row:
                    while waiting and waiting[-1][0] < done:
                        obey(scorer, waiting.pop()[1])
                    done = scan_on(*arguments, done, min(row, waiting[-1][0] if waiting else row) + 1)
                yield scorer.memory


def _joined(copies: list[bytes], like: Records) -> Records:
    return np.frombuffer(b"".join(copies), like.dtype).reshape(len(copies), -1)
