"""One asset's monitor: an aligner feeding a scorer."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.errors import InputError
from foreshock_agent.labels import is_word_code, label_code
from foreshock_agent.monitor.aligner import BAD, Aligner
from foreshock_agent.monitor.health import out_of_range, overall_health, sensor_faults
from foreshock_agent.monitor.messages import AssetState, Event, Health, RulEstimate, rounded
from foreshock_agent.monitor.scorer import Scorer
from foreshock_agent.monitor.snapshot import restore_snapshot, take_snapshot
from foreshock_agent.times import format_time
from foreshock_kernels.arrays import Floats

MIN_SILENCE_SECONDS = 10.0
COUNTER_SILENCE_SECONDS = 3600.0


class Monitor:
    """Takes samples in any order across sensors, and returns the events that they decide.

    `now` is the wall clock in epoch seconds. It only closes incomplete rows and notices silence.
    """

    def __init__(
        self,
        bundle: Bundle,
        asset: str = "asset",
        extra_columns: Sequence[str] = (),
        grace: float = 2.0,
        silence: float | None = None,
    ) -> None:
        spec, inputs = bundle.spec, bundle.spec.input_columns
        failure = spec.failure_column
        extras = [name for name in dict.fromkeys(extra_columns) if name not in (*inputs, failure)]
        self.bundle, self.asset = bundle, asset
        self.columns = (*inputs, *extras, failure)
        self._sensors, self._failure = len(spec.sensors), len(self.columns) - 1
        self.label_columns = frozenset((*range(self._sensors, len(inputs)), self._failure))
        self._failure_codes = {label_code(word) for word in spec.columns.failure_words}
        holds = [sensor.hold_rows for sensor in spec.sensors]
        self.aligner = Aligner(spec.grid, len(self.columns), holds, grace, timed=spec.clock == "utc")
        self._scorer = Scorer(bundle, asset)
        self.on_row: Callable[[float, Floats], None] | None = None
        self.rows = 0
        usual = max((min(holds) + 1) * spec.grid.step + grace, MIN_SILENCE_SECONDS)
        self._silence = silence or (usual if spec.clock == "utc" else COUNTER_SILENCE_SECONDS)
        self._row_seen_at: float | None = None

    def feed(self, time: float | str | datetime | np.datetime64, values: Mapping[str, object]) -> Sequence[Event]:
        """Samples by name, at an ISO time, a datetime, epoch seconds or a counter's value. None is bad."""
        row = np.array([self._number(j, values.get(name, math.nan)) for j, name in enumerate(self.columns)])
        seconds = _seconds(time)
        return self.add_row(seconds, row, now=seconds)

    def flush(self) -> Sequence[Event]:
        """Score the rows that are still waiting for a sensor."""
        self.aligner.flush()
        return self._score(self._row_seen_at or 0.0)

    def add(self, time: float, column: int, value: float, now: float) -> Sequence[Event]:
        self.aligner.add(time, column, self._failed(value) if column == self._failure else value, now)
        return self._score(now) if self.aligner.rows else ()

    def add_row(self, time: float, values: Floats, now: float) -> Sequence[Event]:
        """A value for each of `columns`: NaN where absent, BAD where unusable. Takes the array over."""
        if values[-1] != 0.0 or self._failure_codes:
            values[-1] = self._failed(values[-1])
        self.aligner.add_row(time, values, now)
        return self._score(now)

    def latch(self, columns: Iterable[int], on: bool) -> None:
        """Report by exception: hold these columns without limit, or stop and treat them as stale."""
        columns = list(columns)
        self.aligner.latch(columns, on)
        for column in () if on else columns:
            if column < self._sensors:
                track = self._scorer.memory.tracks[column]
                track["missed"], track["usable"] = self.bundle.spec.sensors[column].hold_rows + 1, False

    def tick(self, now: float) -> Sequence[Event]:
        self.aligner.tick(now)
        return self._score(now) if self.aligner.rows else ()

    @property
    def alarm(self) -> bool:
        return self._scorer.state.alarm_id is not None

    def rul(self) -> RulEstimate | None:
        """The estimate at the last scored row, alarm or not. None without a model."""
        return self._scorer.estimate_rul()

    def health(self, now: float) -> Health:
        bundle, memory = self.bundle, self._scorer.memory
        faulty, outside = bool(sensor_faults(bundle, memory)), bool(out_of_range(bundle, memory))
        return overall_health(memory, self._silent(now), faulty, outside)

    def state(self, now: float | None = None) -> AssetState:
        bundle, memory, scored = self.bundle, self._scorer.memory, self._scorer.state
        faults, outside = sensor_faults(bundle, memory), out_of_range(bundle, memory)
        score = memory.state[0]["score"]
        return AssetState(
            asset=self.asset,
            health=overall_health(memory, self._silent(now), bool(faults), bool(outside)),
            alarm=self.alarm,
            alarm_id=scored.alarm_id,
            time=None if scored.time is None else format_time(scored.time, bundle.spec.clock),
            wmd=None if math.isnan(score) else rounded(score),
            threshold=rounded(memory.alarm[0]["threshold"]),
            rul=scored.rul,
            faults=faults,
            out_of_range=outside,
            model=bundle.model_id,
        )

    def snapshot(self) -> bytes:
        return take_snapshot(self.columns, self.aligner, self._scorer)

    def restore(self, snapshot: bytes) -> None:
        """Continue from a snapshot. From another bundle, only what still has a meaning is kept."""
        restore_snapshot(snapshot, self.columns, self.aligner, self._scorer)
        self.rows = int(self._scorer.memory.state[0]["rows"])
        self._row_seen_at = self.aligner.state.advanced_at if self.rows else None

    def _score(self, now: float) -> Sequence[Event]:
        events, grid = [], self.aligner.grid
        rows, self.aligner.rows = self.aligner.rows, []
        for slot, time, values in rows:
            self.rows += 1
            self._row_seen_at = now
            if event := self._scorer.score_row(slot, time, values):
                events.append(event)
            if self.on_row:
                self.on_row(grid.origin + slot * grid.step, np.where(np.isfinite(values), values, np.nan))
        return events

    def _silent(self, now: float | None) -> bool:
        """No row has been scored for too long. Samples that never make a row do not count as data."""
        if self._row_seen_at is None:
            return not self.aligner.state.open_rows
        steady = any(column < self._sensors for column in self.aligner.state.latched)
        return now is not None and abs(now - self._row_seen_at) > self._silence and not steady

    def _failed(self, value: float) -> float:
        if not math.isfinite(value):
            return math.nan if math.isnan(value) else BAD
        if self._failure_codes:
            return float(value in self._failure_codes)
        return BAD if is_word_code(value) else float(value != 0.0)

    def _number(self, column: int, value: object) -> float:
        if isinstance(value, str) and column in self.label_columns:
            return label_code(value)
        try:
            number = float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            return BAD
        return BAD if math.isinf(number) else number


def _seconds(time: float | str | datetime | np.datetime64) -> float:
    if isinstance(time, str):
        try:
            time = datetime.fromisoformat(time)
        except ValueError:
            raise InputError(f"{time!r} is not an ISO 8601 time, such as 2026-03-01T08:00:00Z.") from None
    if isinstance(time, datetime):
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    if isinstance(time, np.datetime64):
        return float((time - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    try:
        return float(time)
    except (TypeError, ValueError):
        raise InputError(f"{time!r} is not a time. Give ISO 8601 text, a datetime or a number.") from None
