"""An asset's samples made into rows. `Monitor` scores them; an asset with no bundle has only fixed limits."""

import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

import msgspec
import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.labels import is_word_code, label_code
from foreshock_agent.basics.times import Clock, format_time
from foreshock_agent.bundle.spec import Grid
from foreshock_agent.bundle.tags import Tag
from foreshock_agent.messages.asset import AssetState, Event, Health
from foreshock_agent.messages.command import Command
from foreshock_agent.messages.finding import Finding
from foreshock_agent.messages.values import rounded
from foreshock_agent.monitor.align import stored
from foreshock_agent.monitor.align.aligner import Aligner
from foreshock_agent.monitor.align.compiled import compiled_kernels
from foreshock_agent.monitor.align.row_maker import Row
from foreshock_agent.monitor.align.rules import Rules
from foreshock_agent.monitor.align.samples import BAD
from foreshock_agent.monitor.findings.answers import apply_answer, check_answer
from foreshock_agent.monitor.findings.book import BookState, FindingBook
from foreshock_agent.monitor.findings.limits import limit_problems, watch_limits
from foreshock_agent.monitor.findings.summary import CLEARED_BY_ANSWER, PlainAlarm
from foreshock_agent.monitor.health.diagnosis import delivery_problems, silence_problem
from foreshock_agent.monitor.health.silence import Silence
from foreshock_kernels.arrays import Floats
from foreshock_kernels.screening import is_invalid

FORMAT = 3  # of the snapshot of an asset with no bundle
DEFAULT_HOLD_ROWS = 3  # as the trainer gives a sensor that reports on every row
PROBLEM_SILENCES = 3  # the health tells of silence at once; it is a problem once it has lasted this much longer
_FINITE = sys.float_info.max


class Timing(msgspec.Struct, frozen=True):
    """An asset's settings for time, in seconds. None leaves one to the grid."""

    grace: float = 2.0
    silence: float | None = None
    max_lag: float | None = None
    correct_clocks: bool = True


class _Saved(msgspec.Struct):
    columns: tuple[str, ...]
    grid: Grid
    aligner: stored.AlignerState
    last_row: bytes
    format: int = 1
    findings: BookState = msgspec.field(default_factory=BookState)
    alarm: PlainAlarm = msgspec.field(default_factory=PlainAlarm)


class Acquisition:
    """Takes samples in any order across `columns`, of which the first are sensors and the last is the failure.

    `now` is the wall clock in epoch seconds. It only closes incomplete rows and notices silence.
    """

    def __init__(
        self,
        asset: str,
        columns: Sequence[str],
        grid: Grid,
        clock: Clock,
        timing: Timing,
        hold_rows: Sequence[int] = (),
        failure_words: Iterable[str] = (),
        limits: Floats | None = None,
    ) -> None:
        self.asset = asset
        self.columns = tuple(columns)
        self.clock = clock
        self._failure = len(columns) - 1
        self.label_columns = frozenset({self._failure})
        self._failure_codes = {label_code(word) for word in failure_words}
        hold_rows = hold_rows or [DEFAULT_HOLD_ROWS] * self._failure
        timed = clock == "utc"
        rules = Rules(grid, len(columns), hold_rows, timing.grace, timed, timing.max_lag, timing.correct_clocks)
        self.aligner = Aligner(rules)
        self._silence = Silence(self.aligner, timing.silence)
        self._limits = np.zeros((0, 4)) if limits is None else np.ascontiguousarray(limits, np.float64)
        self._any_unusable = compiled_kernels().any_unusable
        self._plain = _plain_ranges(self._limits.tobytes(), len(columns))
        self._invalid_rows: dict[int, tuple[int, int]] = {}  # the first and last of a column's invalid readings
        self.on_row: Callable[[float, Floats], None] | None = None
        self.more_problems: Callable[[float | None], Iterable[str]] | None = None  # of its waveforms, at a time
        self.rows = 0  # that were scored
        self.closed_rows: list[Row] = []  # that wait to be
        self.findings = FindingBook(asset, clock, grid.step)
        self._plain_alarm = PlainAlarm()
        self.tags: Mapping[str, Tag] = {}

    def watch_limits(self, tags: Mapping[str, Tag]) -> None:
        """Those of the tags among `columns`. Call it before the first sample, and before `restore`."""
        self.tags = tags
        watch_limits(self.findings, tags, self.columns[:-1], sensors=len(self._limits))

    def take_findings(self) -> list[Finding]:
        """The finding messages since the last call, in order."""
        return self.findings.take_messages()

    def add(self, time: float, column: int, value: float, now: float) -> Sequence[Event]:
        self.align(time, column, value, now)
        return self._score_closed_rows()

    def add_row(self, time: float, values: Floats, now: float) -> Sequence[Event]:
        self.align_row(time, values, now)
        return self._score_closed_rows()

    def align(self, time: float, column: int, value: float, now: float) -> None:
        """The first half of `add`. The rows that it closes wait in `closed_rows`, for the caller to `score`."""
        low, high = self._plain[column]
        if not low <= value <= high:
            value = self._screened(column, value, now)
        if column == self._failure:
            value = self._failed(value)
        self.aligner.add(time, column, value, now)
        self._collect_rows(now)

    def align_row(self, time: float, values: Floats, now: float) -> None:
        """Likewise, with a value for each of `columns`: NaN where absent, BAD where unusable. Takes the array over."""
        values = np.ascontiguousarray(values, np.float64)
        if self._any_unusable(self._limits, values):
            values[:] = [self._screened(column, value, now) for column, value in enumerate(values.tolist())]
        failure = values.item(-1)
        if (failure or self._failure_codes) and not math.isnan(failure):
            values[-1] = self._failed(failure)
        self.aligner.add_row(time, values, now)
        self._collect_rows(now)

    def close_overdue_rows(self, now: float) -> None:
        """The first half of `tick`."""
        self.aligner.tick(now)
        self._collect_rows(now)

    def take_closed_rows(self) -> list[Row]:
        rows, self.closed_rows = self.closed_rows, []
        return rows

    def score(self, row: Row) -> Event | None:
        """Closed rows must be scored in order, and before an answer, a snapshot, or the end of a latch."""
        self.rows += 1
        return self._score_row(*row)

    def expect_batches(self, columns: Iterable[int], span: float, now: float) -> None:
        """The samples that follow came in one message, which covers `span` of event time."""
        self.aligner.expect_batches(columns, span)
        self._silence.expect_batches(span, now)

    def latch(self, columns: Iterable[int], on: bool) -> None:
        """Report by exception: hold these columns without limit, or stop and treat them as stale."""
        self.aligner.latch(columns, on)

    def tick(self, now: float) -> Sequence[Event]:
        self.close_overdue_rows(now)
        return self._score_closed_rows()

    def flush(self) -> Sequence[Event]:
        """Close the rows that are still waiting for a sensor."""
        self.aligner.flush()
        self._collect_rows(self._silence.row_seen_at or 0.0)
        return self._score_closed_rows()

    def obey(self, command: Command) -> Sequence[Event]:
        """Takes effect between the last row and the next. With nothing watched, only a repair is worth recording."""
        if command.action != "repaired" and not self.findings.sources:
            raise InputError("The asset has no bundle, so it has no alarms to answer.")
        check_answer(self.findings, command)
        apply_answer(self.findings, command, self.row_time or 0.0)
        event = self._plain_alarm.follow(self.findings, CLEARED_BY_ANSWER.get(command.action, "recovered"))
        return (event,) if event else ()

    @property
    def row_time(self) -> float | None:
        """The time of the newest row, as a recording has it."""
        return self.aligner.newest_time if self.rows else None

    @property
    def alarm(self) -> bool:
        return self._plain_alarm.alarm_id is not None

    @property
    def silence(self) -> float:
        """The least time without a row that makes the health `no_data`."""
        return self._silence.seconds

    def unused_samples(self) -> dict[str, int]:
        """By cause."""
        return dict(self.aligner.losses.unused)

    @property
    def is_troubled(self) -> bool:
        """Whether there may be problems even though the health is `ok`."""
        return (
            bool(self.aligner.losses.incidents)
            or self.aligner.clocks.has_offsets
            or bool(limit_problems(self.findings))
            or self.more_problems is not None
        )

    def problems(self, now: float | None) -> tuple[str, ...]:
        """What cannot be seen, why, and what helps."""
        found = delivery_problems(self.aligner, self.columns, self.clock, now)
        if self._silence.row_seen_at is not None and self._silence.is_silent(now, PROBLEM_SILENCES):
            found.insert(0, silence_problem(self.aligner.newest_time, self.clock))
        if self.more_problems:
            found += self.more_problems(now)
        return (*found, *limit_problems(self.findings))

    def health(self, now: float) -> Health:
        has_values = self.aligner.maker.latched or self.aligner.has_open_rows
        return "no_data" if self._silent(now) and not has_values else "recording"

    def state(self, now: float) -> AssetState:
        silent = [] if self.aligner.maker.latched else self.aligner.sources.silent_sensors()
        shelved_until = self.findings.shelved_until
        return AssetState(
            asset=self.asset,
            health=self.health(now),
            alarm=self.alarm,
            alarm_id=self._plain_alarm.alarm_id,
            time=format_time(self.aligner.newest_time, self.clock) if self.rows else None,
            faults={self.columns[column]: "silent" for column in silent},
            lag=rounded(self.aligner.lag_seconds),
            unused=self.unused_samples(),
            problems=self.problems(now),
            shelved_until=None if shelved_until is None else format_time(shelved_until, self.clock),
            findings=self.findings.listed(),
        )

    def snapshot(self) -> bytes:
        aligner = self.aligner
        last_row = aligner.maker.closed_values.tobytes()
        findings = self.findings.save()
        saved = _Saved(self.columns, aligner.grid, stored.save(aligner), last_row, FORMAT, findings, self._plain_alarm)
        return msgspec.msgpack.encode(saved)

    def restore(self, snapshot: bytes) -> None:
        saved = msgspec.msgpack.decode(snapshot, type=_Saved)
        if saved.format > FORMAT:
            raise InputError(f"the saved rows have format {saved.format}, newer than this release reads.")
        self.findings.restore(saved.findings)
        self._plain_alarm = saved.alarm
        if saved.grid == self.aligner.grid:
            stored.restore(self.aligner, saved.aligner, np.frombuffer(saved.last_row), saved.columns, self.columns)

    def clear_if_reloaded(self) -> Event | None:
        """After `restore`: the event, if the limits that held the alarm of an asset with no bundle have gone."""
        return self._plain_alarm.follow(self.findings, "reloaded") if self._plain_alarm.alarm_id else None

    def _score_row(self, slot: int, time: float, values: Floats) -> Event | None:
        self.findings.after_row(time, values, is_running=True)
        return self._plain_alarm.follow(self.findings) if self.findings.sources else None

    def _collect_rows(self, now: float) -> None:
        """Record the rows that have closed, and have them wait to be scored."""
        rows = self.aligner.take_rows()
        if not rows:
            return
        self._silence.note_row(now)
        self.closed_rows += rows
        if self.on_row:
            for slot, _, values in rows:
                self.on_row(self.aligner.rules.time_of(slot), np.where(np.isfinite(values), values, np.nan))

    def _score_closed_rows(self) -> Sequence[Event]:
        if not self.closed_rows:
            return ()
        return [event for row in self.take_closed_rows() if (event := self.score(row))]

    def _silent(self, now: float | None) -> bool:
        return self._silence.is_silent(now)

    def _screened(self, column: int, value: float, now: float) -> float:
        if math.isinf(value):
            self.aligner.count_unused("bad")
        elif column < len(self._limits) and is_invalid(self._limits[column], value):
            self.aligner.count_unused("invalid")
            self.aligner.losses.note("invalid", 0.0, 0.0, now).columns.add(column)
            row = self.rows + len(self.closed_rows)
            first, _ = self._invalid_rows.get(column, (row, row))
            self._invalid_rows[column] = first, row
            return BAD
        return value

    def _failed(self, value: float) -> float:
        if not math.isfinite(value):
            return math.nan if math.isnan(value) else BAD
        if self._failure_codes:
            return float(value in self._failure_codes)
        return BAD if is_word_code(value) else float(value != 0.0)


@lru_cache(256)  # like machines share the answer
def _plain_ranges(limits: bytes, columns: int) -> tuple[tuple[float, float], ...]:
    """Each column's range in which a value needs no closer look."""
    ranges = [(-_FINITE, _FINITE)] * columns
    for column, own in enumerate(np.frombuffer(limits).reshape(-1, 4).tolist()):
        valid_low, valid_high, plausible_low, plausible_high = own
        ranges[column] = (max(valid_low, plausible_low, -_FINITE), min(valid_high, plausible_high, _FINITE))
    return tuple(ranges)
