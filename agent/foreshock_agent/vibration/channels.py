"""An asset's waveforms. `measure` runs on the receiver's thread and changes nothing. All else runs in the main loop."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from foreshock_agent.basics.errors import InputError
from foreshock_agent.inputs.reader import PayloadError
from foreshock_agent.inputs.waveform_settings import WaveformSettings
from foreshock_agent.messages.asset import Event
from foreshock_agent.messages.spectrum import ChannelSpectra, SpectrumMessage
from foreshock_agent.monitor import BAD, Acquisition
from foreshock_agent.monitor.findings.book import OpenFinding
from foreshock_agent.vibration.bearings import Bearings
from foreshock_agent.vibration.measurement import Measurement, measurement_of
from foreshock_agent.vibration.payloads import time_of, waveform_in
from foreshock_agent.vibration.sensors import Sensors
from foreshock_agent.vibration.shafts import Shafts
from foreshock_kernels.arrays import Floats
from foreshock_kernels.vibration.features import FEATURES, Orders, analyse

STOPPED_RPM = 10.0  # a speed signal seldom reads exactly 0
STEADY_SPEED = 0.02  # the share by which the rows either side of a waveform may differ
KEPT_SPEEDS = 600  # rows, for waveforms that come late


class Speeds:
    """The recent rows' speed tags. It opens no finding: it is a source only so that the book shows it each row."""

    name, is_learnt, reads_rows = "speeds", False, True

    def __init__(self, columns: Mapping[str, int]) -> None:
        self._columns = columns
        self._readings: dict[str, deque[tuple[float, float]]] = {tag: deque(maxlen=KEPT_SPEEDS) for tag in columns}
        self.is_running = True

    def after_row(self, time: float, values: Floats, is_running: bool) -> None:
        self.is_running = is_running
        for tag, column in self._columns.items():
            if math.isfinite(speed := values.item(column)):
                self._readings[tag].append((time, abs(speed)))

    def near(self, tag: str, time: float, within: float) -> list[float]:
        """The two readings nearest in time, the nearer first."""
        readings = self._readings[tag].copy()  # the main loop may add one meanwhile
        nearest = sorted(readings, key=lambda reading: abs(reading[0] - time))[:2]
        return [speed for read_at, speed in nearest if abs(read_at - time) <= within]

    def refusal_to_accept(self, finding: OpenFinding) -> str | None:
        return None

    def accept(self, finding: OpenFinding, sensor: str | None) -> bool:
        return False

    def repair(self, finding: OpenFinding) -> None:
        """It has no findings."""

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self.is_running)

    def restore(self, saved: bytes) -> None:
        self.is_running = msgspec.msgpack.decode(saved, type=bool)


class Channels:
    """Make it before the monitor is restored."""

    def __init__(self, waveforms: Sequence[WaveformSettings], monitor: Acquisition) -> None:
        if monitor.clock != "utc":
            raise InputError("waveforms carry clock time, but time is a counter here. Give them an asset of their own.")
        self.settings = {each.name: each for each in waveforms}
        self._monitor, self._book = monitor, monitor.findings
        self._column_of = {name: column for column, name in enumerate(monitor.columns)}
        speed_tags = [each.speed_tag for each in waveforms if each.speed_tag]
        self._speeds = Speeds({tag: self._column_of[tag] for tag in speed_tags})
        self._bearings = Bearings(self._book, self.settings)
        self._shafts = Shafts(self._book, self.settings)
        self._sensors = Sensors(self._book, self.settings)
        for source in (self._speeds, self._bearings, self._shafts, self._sensors):
            self._book.add_source(source)
        monitor.more_problems = self._sensors.problems
        self._newest: dict[str, Measurement] = {}  # that has spectra

    @property
    def columns(self) -> set[int]:
        """The monitor's columns that the waveforms fill."""
        names = [f"{channel}_{feature}" for channel in self.settings for feature in (*FEATURES, "rpm")]
        return {self._column_of[name] for name in names if name in self._column_of}

    @staticmethod
    def warm_up() -> None:
        """Have numba compile or load its kernels."""
        analyse(np.sin(np.arange(2048, dtype=np.float32) ** 2), 2048.0, 1500.0, Orders(outer=3.5))

    def measure(self, channel: str, fields: Mapping[str, Any], now: float) -> Measurement:
        settings, time = self.settings[channel], now
        try:
            time = time_of(fields, settings, now)
            samples, sample_rate, rpm = waveform_in(fields, settings)
        except PayloadError as error:
            return refused(channel, time, error)
        speeds = self._stated_speeds(settings, rpm, time)
        is_stopped = bool(speeds) and speeds[0] < STOPPED_RPM
        orders = Orders(*settings.bearing.orders())
        analysis = analyse(samples, sample_rate, speeds[0] if speeds and not is_stopped else None, orders)
        if not speeds and orders.of_defects() and not analysis.problem:
            remedy = f"Check the tag {settings.speed_tag!r}" if settings.speed_tag else "Set `rpm` or `speed_tag`"
            analysis.problem = f"without a speed, so no defect can be named. {remedy}, or send `rpm` in the payload."
        if speeds and max(speeds) > (1 + STEADY_SPEED) * min(speeds) and not analysis.is_speed_seen:
            analysis.bearing = "none"  # at a wrong speed, any line may pass for a defect
        measurement = measurement_of(analysis, channel, time)
        return replace(measurement, seconds=len(samples) / sample_rate, sample_rate=sample_rate, is_stopped=is_stopped)

    def take(self, journaled: bytes, now: float) -> Sequence[Event]:
        """Follow the findings, and then give the features to the monitor, whose next row raises any alarm."""
        measurement = msgspec.msgpack.decode(journaled, type=Measurement)
        if measurement.channel not in self.settings:  # the settings have changed since it was measured
            return ()
        self._sensors.states[measurement.channel].heard_at = now
        if self._speeds.is_running and not measurement.is_stopped:
            self._follow_findings(measurement)
        return self._monitor.add_row(self._row_time(measurement), self._row(measurement), now)

    def spectrum_version(self) -> tuple[object, ...]:
        """Changes when `spectrum_message` does."""
        shown = self._finding_ids()
        return tuple((name, ids, self._newest[name].time) for name, ids in shown.items())

    def spectrum_message(self) -> SpectrumMessage | None:
        channels = []
        for name, finding_ids in self._finding_ids().items():
            newest, healthy = self._newest[name], self._bearings.states[name].healthy
            lines = {what: round(rate, 2) for what, rate in newest.rates.items()}
            part = self.settings[name].part
            channels.append(
                ChannelSpectra(name, part, finding_ids, lines, newest.spectra(), healthy.spectra() if healthy else None)
            )
        return SpectrumMessage(asset=self._monitor.asset, channels=channels) if channels else None

    def _finding_ids(self) -> dict[str, list[str]]:
        """Of the open findings that have spectra, by channel."""
        ids: dict[str, list[str]] = {}
        for source in (self._bearings, self._shafts):
            for finding in (each for each in self._book if each.source == source.name):
                for name in source.channels_of(finding.key):
                    if name in self._newest:
                        ids.setdefault(name, []).append(finding.finding_id)
        return ids

    def _stated_speeds(self, settings: WaveformSettings, in_payload: float | None, time: float) -> list[float]:
        if in_payload is not None:
            return [in_payload]
        if settings.speed_tag:
            return self._speeds.near(settings.speed_tag, time, max(settings.every_seconds, 3 * self._book.step))
        return [settings.rpm] if settings.rpm else []

    def _follow_findings(self, measurement: Measurement) -> None:
        """The book's clock is the rows'. It reads the waveform's time only while these messages are written."""
        state = self._book.state
        row_time, state.time = state.time, max(measurement.time, self._book.now)
        try:
            self._sensors.take(measurement)
            if measurement.features and not measurement.problem:
                self._newest[measurement.channel] = measurement
                self._bearings.take(measurement)
                self._shafts.take(measurement)
        finally:
            state.time = row_time

    def _row_time(self, measurement: Measurement) -> float:
        """A waveform takes seconds to record and send. Quick sensors' rows do not wait: it joins the next one."""
        newest_row, step = self._monitor.row_time, self._book.step
        every = self.settings[measurement.channel].every_seconds
        if newest_row is not None and step < every and 0 < newest_row + step - measurement.time < every:
            return newest_row + step
        return measurement.time

    def _row(self, measurement: Measurement) -> Floats:
        row = np.full(len(self._column_of), math.nan)
        values = measurement.features or dict.fromkeys(FEATURES, BAD)
        for feature, value in {**values, "rpm": measurement.rpm or math.nan}.items():
            column = self._column_of.get(f"{measurement.channel}_{feature}")
            if column is not None:
                row[column] = value
        return row


def refused(channel: str, time: float, error: PayloadError) -> Measurement:
    return Measurement(channel=channel, time=time, problem=f"{error}.")
