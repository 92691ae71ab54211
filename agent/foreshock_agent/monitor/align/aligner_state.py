"""All of an aligner that must survive a restart. New fields need defaults, and stored names stay."""

import math
from collections.abc import Iterator, Mapping
from typing import TypeVar

import msgspec

from foreshock_agent.monitor.align.clock_steps import Gap, Quarantine, Sample
from foreshock_agent.monitor.align.sources import Source

Item = TypeVar("Item")


class OpenRow(msgspec.Struct, omit_defaults=True):
    deadline: float
    awaited: set[int]
    newest: float  # the time of a row that gets no sample but the failure's
    values: dict[int, float] = {}  # each column's first sample
    times: dict[int, float] = {}
    further: dict[int, dict[float, float]] = {}  # each column's other samples, by time
    later: dict[int, float] = {}  # format 1's `further`: only the last value

    def samples(self, slot: int) -> Iterator[Sample]:
        for column, value in self.values.items():
            yield slot, self.times[column], column, value
            yield from ((slot, time, column, other) for time, other in self.further.get(column, {}).items())


class AlignerState(msgspec.Struct, omit_defaults=True):
    misses: list[int]  # rows since each column was last heard
    sources: list[Source] = []
    sources_as_of: int | None = None  # the closed row that `sources` know of: the quick path does not tell them
    first_slot: int | None = None
    closed_slot: int = 0
    newest_slot: int = 0  # the present: the newest row that is not beyond a gap
    present: float = -math.inf  # the time of the sample that began it
    resumed_slot: int = 0  # where the rows last began, at the start or after a gap
    failure_slot: int | None = None
    failure_flag: float | None = None  # the failure column's newest value, once it has sent a 0
    newest_time: float = 0.0  # of the last closed row
    advanced_at: float = 0.0
    arrival_interval: float = msgspec.field(default=0.0, name="pace")  # wall seconds between the last two slots
    strides: tuple[int, int, int] = (0, 0, 0)  # the last two leaps between closed rows, and where the last ended
    open_rows: dict[int, OpenRow] = {}
    early_rows: dict[int, OpenRow] = {}  # beyond a gap. Their samples yield to any that come in sequence
    gap: Gap | None = None
    further: dict[int, dict[float, float]] = {}  # samples that came after the first in the last closed row
    carry: dict[int, float] = {}  # what stands in for a column that the next row lacks
    latched: dict[int, float] = {}
    behind: Quarantine = msgspec.field(default_factory=Quarantine)
    unused: dict[str, int] = {}  # samples, by cause
    # Format 1's forms of `early_rows` and `unused`.
    ahead: Quarantine | None = None
    late: int = 0
    wild: int = 0

    def upgrade(self) -> None:
        """Fill in what format 1 lacks, or kept otherwise."""
        self.sources = self.sources or [Source() for _ in self.misses]
        for slot, time, column, value in self.ahead.samples if self.ahead else ():
            self.early_rows.setdefault(slot, OpenRow(0.0, set(), time)).values.setdefault(column, value)
        for row in (*self.open_rows.values(), *self.early_rows.values()):
            row.times = dict.fromkeys(row.values, row.newest) | row.times
            row.further |= {column: {row.newest: value} for column, value in row.later.items()}
            row.later = {}
        self.unused |= {cause: count for cause, count in (("late", self.late), ("wild", self.wild)) if count}
        self.ahead, self.late, self.wild = None, 0, 0

    def renumber(self, moves: Mapping[int, int], columns: int) -> None:
        """`moves` gives the new number of each column that stays."""

        def moved(items: Mapping[int, Item]) -> dict[int, Item]:
            return {moves[old]: item for old, item in items.items() if old in moves}

        misses, sources = moved(dict(enumerate(self.misses))), moved(dict(enumerate(self.sources)))
        self.misses = [misses.get(column, 0) for column in range(columns)]
        self.sources = [sources.get(column, Source()) for column in range(columns)]
        self.further, self.carry, self.latched = moved(self.further), moved(self.carry), moved(self.latched)
        for row in (*self.open_rows.values(), *self.early_rows.values()):
            row.values, row.times, row.further = moved(row.values), moved(row.times), moved(row.further)
            row.awaited = {moves[old] for old in row.awaited if old in moves}
        held = self.behind.samples
        self.behind.samples = [(slot, time, moves[old], value) for slot, time, old, value in held if old in moves]
