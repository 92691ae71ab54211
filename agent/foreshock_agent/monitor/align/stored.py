"""All of an aligner that must survive a restart, in the form in which it is stored.

New fields need defaults, and stored names stay. `Gap`, `Quarantine` and `Skew` are stored too.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import msgspec
import numpy as np

from foreshock_agent.monitor.align.aligner import Aligner
from foreshock_agent.monitor.align.clocks import Skew
from foreshock_agent.monitor.align.early_rows import Gap
from foreshock_agent.monitor.align.further_samples import ByColumn, FurtherSamples
from foreshock_agent.monitor.align.late_samples import Quarantine
from foreshock_agent.monitor.align.losses import MISDATED
from foreshock_agent.monitor.align.row_maker import OpenRow
from foreshock_agent.monitor.align.rules import Rules
from foreshock_agent.monitor.align.samples import BAD
from foreshock_kernels.align.cells import CELL
from foreshock_kernels.align.sources import NEVER
from foreshock_kernels.arrays import Floats

Item = TypeVar("Item")

_PLAIN_SOURCE_FIELDS = ("newest_slot", "newest_time", "lag", "recent_lag", "lag_confirmed", "disorder")


class StoredSource(msgspec.Struct, omit_defaults=True):
    """A column's clock, and its SOURCE record."""

    offset: float = 0.0
    skew: Skew | None = None
    newest_slot: float = -math.inf
    newest_time: float = -math.inf
    lag: float = 0.0
    recent_lag: float = 0.0
    lag_confirmed: int = 0
    disorder: float = 0.0
    overtaken_by: list[float] = []
    last_used: int | None = None
    missing: list[tuple[int, int]] = []


_NEW_SOURCE = StoredSource()


class StoredRow(msgspec.Struct, omit_defaults=True):
    deadline: float
    awaited: set[int]
    time: float = msgspec.field(name="newest")
    values: dict[int, float] = {}  # each column's first sample
    times: dict[int, float] = {}
    further: ByColumn = {}
    later: dict[int, float] = {}  # format 1's `further`: only the last value


class AlignerState(msgspec.Struct, omit_defaults=True):
    """The fields are explained in the parts that own them."""

    misses: list[int]
    sources: list[StoredSource] = []
    sources_as_of: int | None = None  # the last closed row that `sources` know of; earlier releases let it fall behind
    first_slot: int | None = None
    closed_slot: int = 0
    present_slot: int = msgspec.field(default=0, name="newest_slot")
    present_time: float = msgspec.field(default=-math.inf, name="present")
    resumed_slot: int = 0
    failure_slot: int | None = None
    failure_flag: float | None = None
    closed_time: float = msgspec.field(default=0.0, name="newest_time")
    advanced_at: float = 0.0
    arrival_interval: float = msgspec.field(default=0.0, name="pace")
    strides: tuple[int, int, int] = (0, 0, 0)
    open_rows: dict[int, StoredRow] = {}
    early_rows: dict[int, StoredRow] = {}
    gap: Gap | None = None
    further: ByColumn = {}
    carry: dict[int, float] = {}
    latched: dict[int, float] = {}
    quarantine: Quarantine = msgspec.field(default_factory=Quarantine, name="behind")
    unused: dict[str, int] = {}
    # Format 1's forms of `early_rows` and `unused`.
    ahead: Quarantine | None = None
    late: int = 0
    misdated: int = msgspec.field(default=0, name=MISDATED)


def save(aligner: Aligner) -> AlignerState:
    """The state, to be encoded at once: it shares its lists with the aligner. `maker.closed_values` goes beside it."""
    present = aligner.present
    maker = aligner.maker
    sequencer = aligner.sequencer
    return AlignerState(
        misses=aligner.sources.table["misses"].tolist(),
        sources=_save_sources(aligner),
        sources_as_of=maker.closed_slot,
        first_slot=present.first_slot,
        closed_slot=maker.closed_slot,
        present_slot=present.slot,
        present_time=present.time,
        resumed_slot=present.resumed_slot,
        failure_slot=maker.failure_slot,
        failure_flag=maker.failure_flag,
        closed_time=maker.closed_time,
        advanced_at=present.advanced_at,
        arrival_interval=present.arrival_interval,
        strides=sequencer.buffer.strides,
        open_rows={slot: _save_row(row) for slot, row in sequencer.buffer.rows.items()},
        early_rows={slot: _save_row(row) for slot, row in sequencer.early.rows.items()},
        gap=sequencer.early.gap,
        further=maker.further.by_column() if maker.further else {},
        carry=maker.carried(),
        latched={column: maker.latched_values.item(column) for column in sorted(maker.latched)},
        quarantine=sequencer.late.quarantine,
        unused=aligner.losses.unused,
    )


def restore(
    aligner: Aligner, state: AlignerState, last_row: Floats, saved: Sequence[str], columns: Sequence[str]
) -> None:
    """Continue from a state whose columns were `saved`. They are renumbered by name, the failure staying last."""
    positions = {name: position for position, name in enumerate(columns[:-1])}
    moves = {old: positions[name] for old, name in enumerate(saved[:-1]) if name in positions}
    moves[len(saved) - 1] = len(columns) - 1
    _upgrade_format_1(state)
    _renumber(state, moves, len(columns))

    maker = aligner.maker
    maker.closed_slot = state.closed_slot
    maker.closed_time = state.closed_time
    maker.closed_values = np.full(len(columns), np.nan)
    maker.closed_values[list(moves.values())] = last_row[list(moves)]
    maker.further = FurtherSamples.of(aligner.rules, state.further)
    for column, value in state.carry.items():
        maker.carry[column] = value
    maker.failure_slot = state.failure_slot
    maker.failure_flag = state.failure_flag
    maker.latched = set(state.latched)
    maker.latched_values[:] = math.nan
    for column, value in state.latched.items():
        maker.latched_values[column] = BAD if math.isnan(value) else value
    if state.first_slot is not None and state.sources_as_of != state.closed_slot:
        _catch_up_sources(aligner, state)
    _restore_sources(aligner, state)

    present = aligner.present
    present.first_slot = state.first_slot
    present.slot = state.present_slot
    present.time = state.present_time
    present.resumed_slot = state.resumed_slot
    present.advanced_at = state.advanced_at
    present.arrival_interval = state.arrival_interval

    sequencer = aligner.sequencer
    sequencer.buffer.strides = state.strides
    sequencer.buffer.rows = {slot: _restore_row(row, aligner.rules) for slot, row in state.open_rows.items()}
    sequencer.early.rows = {slot: _restore_row(row, aligner.rules) for slot, row in state.early_rows.items()}
    sequencer.early.gap = state.gap
    sequencer.late.quarantine = state.quarantine
    aligner.losses.unused = state.unused


def _save_row(row: OpenRow) -> StoredRow:
    stored = StoredRow(row.deadline, set(), row.time, further=row.further.by_column() if row.further else {})
    for column, (value, time, is_awaited, _) in enumerate(row.cells.tolist()):
        if is_awaited:
            stored.awaited.add(column)
        if not math.isnan(time):
            stored.values[column] = value
            stored.times[column] = time
    return stored


def _restore_row(stored: StoredRow, rules: Rules) -> OpenRow:
    columns = rules.columns
    cells = np.zeros(columns, CELL)
    cells["value"] = [stored.values.get(column, math.nan) for column in range(columns)]
    cells["time"] = [stored.times.get(column, math.nan) for column in range(columns)]
    cells["is_awaited"][list(stored.awaited)] = True
    return OpenRow(stored.deadline, stored.time, cells, len(stored.awaited), FurtherSamples.of(rules, stored.further))


def _save_sources(aligner: Aligner) -> list[StoredSource]:
    """A site's assets are saved in one go, so this reads the table by column, and leaves out what is zero."""
    table = aligner.sources.table
    sources = [StoredSource(offset) if offset else StoredSource() for offset in aligner.clocks.offsets]
    for column, skew in aligner.clocks.skews.copy_of_runs().items():
        sources[column].skew = skew
    for field in _PLAIN_SOURCE_FIELDS:
        unset = getattr(_NEW_SOURCE, field)
        for source, value in zip(sources, table[field].tolist(), strict=True):
            if value != unset:
                setattr(source, field, value)
    last_used = table["last_used"].tolist()
    occasions = table["occasions"].tolist()
    ranges = table["ranges"].tolist()
    starts = table["missing_from"][:, : max(ranges)].tolist()
    ends = table["missing_to"][:, : max(ranges)].tolist()
    for column, source in enumerate(sources):
        if last_used[column] != NEVER:
            source.last_used = last_used[column]
            source.missing = list(zip(starts[column], ends[column], strict=True))[: ranges[column]]
        if occasions[column]:
            source.overtaken_by = table["overtaken_by"][column, : occasions[column]].tolist()
    return sources


def _restore_sources(aligner: Aligner, state: AlignerState) -> None:
    table = aligner.sources.table
    clocks = aligner.clocks
    table["misses"] = state.misses
    for field in _PLAIN_SOURCE_FIELDS:
        table[field] = [getattr(source, field) for source in state.sources]
    clocks.skews.replace({column: source.skew for column, source in enumerate(state.sources) if source.skew})
    for column, source in enumerate(state.sources):
        record = table[column]
        record["last_used"] = NEVER if source.last_used is None else source.last_used
        record["occasions"] = len(source.overtaken_by)
        record["overtaken_by"][: len(source.overtaken_by)] = source.overtaken_by
        record["ranges"] = len(source.missing)
        for index, (first, last) in enumerate(source.missing):
            record["missing_from"][index] = first
            record["missing_to"][index] = last
    aligner.sources.may_lag = any(source.lag for source in state.sources)
    clocks.offsets = [source.offset for source in state.sources]
    clocks.has_offsets = any(clocks.offsets)


def _catch_up_sources(aligner: Aligner, state: AlignerState) -> None:
    """Earlier releases did not tell the sources of each regular row, so tell them of the last."""
    values = aligner.maker.closed_values
    state.present_time = max(state.present_time, state.closed_time)
    for column in np.flatnonzero(~np.isnan(values)).tolist():
        source = state.sources[column]
        source.newest_slot = state.closed_slot
        source.newest_time = state.closed_time
        source.last_used = state.closed_slot
    if aligner.rules.failure_holds:
        aligner.maker.note_failure_flag(values.item(-1))


def _upgrade_format_1(state: AlignerState) -> None:
    """Fill in what format 1 lacks, or kept otherwise."""
    if not state.sources:
        state.sources = [StoredSource() for _ in state.misses]
    if state.ahead:
        for slot, time, column, value in state.ahead.samples:
            row = state.early_rows.setdefault(slot, StoredRow(0.0, set(), time))
            row.values.setdefault(column, value)
    for row in (*state.open_rows.values(), *state.early_rows.values()):
        row.times = dict.fromkeys(row.values, row.time) | row.times
        row.further |= {column: {row.time: value} for column, value in row.later.items()}
    if state.late:
        state.unused["late"] = state.late
    if state.misdated:
        state.unused[MISDATED] = state.misdated


def _renumber(state: AlignerState, moves: Mapping[int, int], columns: int) -> None:
    """`moves` gives the new number of each column that stays."""

    def moved(items: Mapping[int, Item]) -> dict[int, Item]:
        return {moves[old]: item for old, item in items.items() if old in moves}

    misses = moved(dict(enumerate(state.misses)))
    sources = moved(dict(enumerate(state.sources)))
    state.misses = [misses.get(column, 0) for column in range(columns)]
    state.sources = [sources.get(column, StoredSource()) for column in range(columns)]
    state.further = moved(state.further)
    state.carry = moved(state.carry)
    state.latched = moved(state.latched)
    for row in (*state.open_rows.values(), *state.early_rows.values()):
        row.values = moved(row.values)
        row.times = moved(row.times)
        row.further = moved(row.further)
        row.awaited = {moves[old] for old in row.awaited if old in moves}
    held = state.quarantine.samples
    state.quarantine.samples = [(slot, time, moves[old], value) for slot, time, old, value in held if old in moves]
