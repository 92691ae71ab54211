"""One asset's monitor: its rows, fed to a scorer."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime

import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.labels import label_code
from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.conversions import Converter
from foreshock_agent.bundle.limits import sample_limits
from foreshock_agent.bundle.tags import Tag, overridden, with_limits
from foreshock_agent.messages.asset import AssetState, Event, Fault, Health, SensorsMessage
from foreshock_agent.messages.command import Command
from foreshock_agent.messages.values import RulEstimate, known, rounded
from foreshock_agent.monitor.acquisition import Acquisition, Timing
from foreshock_agent.monitor.align.samples import BAD
from foreshock_agent.monitor.health.blind_spots import blind_spots
from foreshock_agent.monitor.health.diagnosis import fault_problems
from foreshock_agent.monitor.health.sensors import out_of_range, scored_health, sensor_faults
from foreshock_agent.monitor.score.answers import check, obey, shelved_until
from foreshock_agent.monitor.score.readings import dulled_sensors
from foreshock_agent.monitor.score.scorer import Scorer
from foreshock_agent.monitor.snapshot import restore_snapshot, take_snapshot
from foreshock_kernels.arrays import Floats

INVALID_SHOWN_ROWS = 20  # long enough to be seen, and to keep the health steady while such readings recur


class Monitor(Acquisition):
    """Takes samples in any order across sensors, and returns the events that they decide."""

    def __init__(
        self,
        bundle: Bundle,
        asset: str = "asset",
        extra_columns: Sequence[str] = (),
        grace: float = 2.0,
        silence: float | None = None,
        *,
        max_lag: float | None = None,
        correct_clocks: bool = True,
        tags: Mapping[str, Tag] | None = None,
    ) -> None:
        """`tags` is the asset's own tag sheet, which overrides the bundle's fixed limits."""
        spec, inputs = bundle.spec, bundle.spec.input_columns
        failure = spec.failure_column
        tags = overridden(spec.tags, tags or {}, (*inputs, *extra_columns))
        wanted = dict.fromkeys([*extra_columns, *with_limits(tags)])
        extras = [name for name in wanted if name not in (*inputs, failure)]
        columns, holds = (*inputs, *extras, failure), [sensor.hold_rows for sensor in spec.sensors]
        timing = Timing(grace, silence, max_lag, correct_clocks)
        words, limits = spec.columns.failure_words, sample_limits(spec.sensors)
        super().__init__(asset, columns, spec.grid, spec.clock, timing, holds, words, limits)
        self.aligner.rules.averages = spec.average_samples
        self.aligner.rules.failure_holds = spec.failure_holds
        self.bundle, self._sensors = bundle, len(spec.sensors)
        self.label_columns |= frozenset(range(self._sensors, len(inputs)))
        self._scorer = Scorer(bundle, asset, self.findings)
        self._converter = Converter(spec)
        self._converts = bool(self._converter)
        self.watch_limits(tags)

    def feed(self, time: float | str | datetime | np.datetime64, values: Mapping[str, object]) -> Sequence[Event]:
        """Samples by name, at an ISO time, a datetime, epoch seconds or a counter's value. None is bad."""
        row = np.array([self._number(j, values.get(name, math.nan)) for j, name in enumerate(self.columns)])
        seconds = _seconds(time)
        self.aligner.present.is_live = False
        if not self.rows:
            self.aligner.expect_run(np.flatnonzero(~np.isnan(row[: self._sensors])).tolist(), seconds)
        return self.add_row(seconds, row, now=seconds)

    def latch(self, columns: Iterable[int], on: bool) -> None:
        if on:
            self.aligner.latch(columns, on)
            return
        columns = list(columns)
        self.aligner.latch(columns, on)
        for column in columns:
            if column < self._sensors:
                track = self._scorer.memory.tracks[column]
                track["missed"], track["usable"] = self.bundle.spec.sensors[column].hold_rows + 1, False
                track["interval"] = 0.0

    def obey(self, command: Command) -> Sequence[Event]:
        check(self._scorer, command)
        event = obey(self._scorer, command)
        return (event,) if event else ()

    @property
    def row_time(self) -> float | None:
        return self._scorer.row_time

    @property
    def alarm(self) -> bool:
        return self._scorer.state.alarm_id is not None

    def rul(self) -> RulEstimate | None:
        """The estimate at the last scored row, alarm or not. None without a model."""
        return self._scorer.estimate_rul()

    def problems(self, now: float | None) -> tuple[str, ...]:
        if self._silent(now):
            return super().problems(now)
        spec, memory = self.bundle.spec, self._scorer.memory
        faults = sensor_faults(self.bundle, memory)
        if spec.columns.running and memory.state[0]["overruled"]:  # it has a sentence of its own
            del faults[spec.columns.running.column]
        return (*fault_problems(faults), *blind_spots(spec, memory, self.aligner), *super().problems(now))

    @property
    def is_troubled(self) -> bool:
        return super().is_troubled or bool(self._scorer.memory.state[0]["slowed"])

    def health(self, now: float | None) -> Health:
        if self._silent(now):
            return "no_data"
        if self._invalid_rows and self._recently_invalid():
            return "sensor_fault"
        return scored_health(self.bundle, self._scorer.memory)

    def state(self, now: float | None = None) -> AssetState:
        bundle, memory, scored = self.bundle, self._scorer.memory, self._scorer.state
        faults, outside = self._faults(), out_of_range(bundle, memory)
        score = memory.state[0]["score"]
        return AssetState(
            asset=self.asset,
            health=self.health(now),
            alarm=self.alarm,
            alarm_id=scored.alarm_id,
            time=None if scored.time is None else format_time(scored.time, bundle.spec.clock),
            wmd=None if math.isnan(score) else rounded(score),
            threshold=rounded(memory.alarm[0]["threshold"]),
            rul=scored.rul,
            faults=faults,
            out_of_range=outside,
            model=bundle.model_id,
            lag=rounded(self.aligner.lag_seconds),
            unused=self.unused_samples(),
            problems=self.problems(now),
            shelved_until=shelved_until(self._scorer),
            findings=self.findings.listed(),
            dulled=dulled_sensors(bundle, memory),
            repairs=self._scorer.parts.repairs if self._scorer.parts else {},
        )

    def sensors_message(self) -> SensorsMessage:
        memory = self._scorer.memory
        return SensorsMessage(
            asset=self.asset,
            time=format_time(self._scorer.state.time or 0.0, self.clock),
            wmd=known(memory.state[0]["score"]),
            threshold=rounded(memory.alarm[0]["threshold"]),
            sensors=self._scorer.readings(),
        )

    def snapshot(self) -> bytes:
        return take_snapshot(self.columns, self.aligner, self._converter, self._scorer)

    def restore(self, snapshot: bytes) -> None:
        """Continue from a snapshot. From another bundle, only what still has a meaning is kept."""
        restore_snapshot(snapshot, self.columns, self.aligner, self._converter, self._scorer)
        self.rows = int(self._scorer.memory.state[0]["rows"])
        self._silence.row_seen_at = self.aligner.present.advanced_at if self.rows else None

    def _faults(self) -> dict[str, Fault]:
        faults = sensor_faults(self.bundle, self._scorer.memory)
        for column in self._recently_invalid():
            faults[self.columns[column]] = "bad"
        return faults

    def _recently_invalid(self) -> list[int]:
        """An invalid reading shows at once, though the sensor's last value is held across a few."""
        for column, (_, last) in list(self._invalid_rows.items()):
            if self.rows - last > INVALID_SHOWN_ROWS:
                del self._invalid_rows[column]
        return [column for column, (first, _) in self._invalid_rows.items() if first <= self.rows]

    def _score_row(self, slot: int, time: float, values: Floats) -> Event | None:
        if self._converts:
            values = self._converter.converted(slot, values)
        return self._scorer.score_row(slot, time, values)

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
