"""One asset as the service runs it: a monitor whose results are collected and whose faults stay its own."""

import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from foreshock_agent.basics.problems import Problems
from foreshock_agent.basics.times import Clock
from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.tag_sheet import TagSheet
from foreshock_agent.messages.asset import SensorsMessage
from foreshock_agent.messages.command import Command
from foreshock_agent.messages.deployment import BundleInfo, Deployment
from foreshock_agent.messages.finding import Finding
from foreshock_agent.monitor import AssetState, Event, Monitor
from foreshock_agent.runtime.config import AssetSettings
from foreshock_agent.runtime.monitors import make_monitor, take_over_findings
from foreshock_agent.runtime.sensor_messages import SensorMessages
from foreshock_agent.storage.recorder import Recorder
from foreshock_kernels.arrays import Floats

if TYPE_CHECKING:
    from foreshock_agent.vibration.channels import Channels

log = logging.getLogger(__name__)

ERROR_SHOWN_SECONDS = 60.0  # long enough for a polling SCADA to see it
SILENCE_CHECK_SECONDS = 1.0  # as often as a state is published
SILENT_CHECK_SECONDS = 5.0  # once it is silent, only the wording of its problems can change
MOST_UNSCORED_ROWS = 500  # bounds their memory, as one message may close many
PROBLEM_KEY = "watching "


class Results(msgspec.Struct):
    """What the assets have produced since the service last emptied this."""

    events: list[Event] = []
    findings: list[Finding] = []
    changes: list[AssetState] = []  # one for each change of health or alarm, and for each batch with new findings
    readings: list[SensorsMessage] = []
    advanced: set["Asset"] = set()  # assets with a new row or count
    behind: dict["Asset", None] = {}  # those that have had samples since they last caught up, in order
    waiting: dict["Asset", None] = {}  # those that the next tick may move, in order


class Asset:
    """It aligns samples as they come, and scores their rows when told to catch up, at the end of a batch.

    A backlog goes faster that way, as each half then finds its code and data in the processor's caches.
    """

    def __init__(
        self,
        settings: AssetSettings,
        bundle: Bundle | None,
        sheet: TagSheet | None,
        recordings: Path,
        results: Results,
        problems: Problems,
    ) -> None:
        self.name, self.settings, self.bundle = settings.name, settings, bundle
        self.sheet = sheet
        self.monitor = make_monitor(settings, bundle, sheet)
        self.waveforms: Channels | None = None
        if settings.waveforms:
            from foreshock_agent.vibration import channels  # most agents can save its time and memory

            self.waveforms = channels.Channels(settings.waveforms, self.monitor)
        self.columns, self.label_columns = self.monitor.columns, self.monitor.label_columns
        self.clock: Clock = self.monitor.clock
        self.time_column = bundle.spec.columns.time if bundle else None
        self.recorder: Recorder | None = None
        if settings.recording:
            self.recorder = Recorder(recordings / self.name, settings.recording, self.columns, self.clock)
            self.monitor.on_row = self.recorder.write
            self.monitor.aligner.sequencer.late.on_late = self.recorder.write_late
        self._sensor_messages: SensorMessages | None = None
        if settings.sensors_interval and isinstance(self.monitor, Monitor):
            self._sensor_messages = SensorMessages(self.monitor, settings.sensors_interval)
        self.bundle_info: BundleInfo | None = None  # the service fills in this and the next
        self.deployments: tuple[Deployment, ...] = ()
        self.errors = 0
        self._results, self._problems = results, problems
        self._rows = self._unused = 0
        self._shown: tuple[str, bool] | None = None
        self._reported: tuple[str, ...] = ()
        self._checked_at = self._reported_at = self._error_until = self._check_after = 0.0
        self._heard_at = 0.0

    def add(self, time: float, column: int, value: float, now: float) -> None:
        self._take_in(self.monitor.align, now, time, column, value)

    def add_row(self, time: float, values: Floats, now: float) -> None:
        self._take_in(self.monitor.align_row, now, time, values)

    def add_measurement(self, journaled: bytes, now: float) -> None:
        """Of a waveform. It acts on the findings at once, so no row may wait before it."""
        self.catch_up()
        self._take_in(self._diagnose, now, journaled)
        self.catch_up()

    def tick(self, now: float) -> None:
        self._take_in(self.monitor.close_overdue_rows, now)
        self.catch_up()

    def catch_up(self) -> None:
        """Score the rows that have closed, and collect what comes of them."""
        if self not in self._results.behind:
            return
        del self._results.behind[self]
        now = self._heard_at
        for number, row in enumerate(self.monitor.take_closed_rows()):
            try:
                if number:
                    self._show_row(now)
                if event := self.monitor.score(row):
                    self._results.events.append(event)
            except Exception as error:
                self._fail(error, now)
        try:
            self._take_stock(now)
        except Exception as error:
            self._fail(error, now)

    def expect_batches(self, columns: Iterable[int], span: float, now: float) -> None:
        self.monitor.expect_batches(columns, span, now)

    def skip(self, cause: str, count: int = 1) -> None:
        """Count samples that an input could not use."""
        self.monitor.aligner.count_unused(cause, count)
        self._results.advanced.add(self)

    def latch(self, columns: Iterable[int], on: bool) -> None:
        if not on:
            self.catch_up()
        self.monitor.latch(columns, on)
        self._checked_at = 0.0

    def obey(self, command: Command, now: float) -> None:
        """Raises InputError with the reason, if it cannot."""
        self._results.events += self.monitor.obey(command)
        self._shown = None  # so that the new state goes out before the reply
        self._check(now)

    def notice_silence(self, now: float) -> None:
        """Health also changes when nothing arrives."""
        if abs(now - self._checked_at) >= self._check_after:
            self._check(now)
            self._check_after = SILENT_CHECK_SECONDS if self._shown == ("no_data", False) else SILENCE_CHECK_SECONDS

    def state(self, now: float) -> AssetState:
        if now < self._error_until:
            findings = self.monitor.findings.listed()
            state = AssetState(asset=self.name, health="error", alarm=self.monitor.alarm, findings=findings)
        else:
            state = self.monitor.state(now)
        return msgspec.structs.replace(state, bundle=self.bundle_info, deployments=self.deployments)

    def restore(self, saved: bytes) -> None:
        """This closes the findings that the present settings can no longer have."""
        self.monitor.restore(saved)
        if cleared := self.monitor.clear_if_reloaded():
            self._results.events.append(cleared)
        self._take_findings()

    def restore_findings(self, saved: bytes) -> None:
        """From before it had a bundle or, if it has none, from when it had one."""
        if cleared := take_over_findings(self.monitor, saved):
            self._results.events.append(cleared)
        self._take_findings()

    def retire(self) -> None:
        """It has been replaced or removed, and its problems go with it."""
        self._report(())

    def _diagnose(self, journaled: bytes, now: float) -> None:
        if self.waveforms:
            self._results.events += self.waveforms.take(journaled, now)

    def _take_in(self, step: Callable[..., None], now: float, *sample: object) -> None:
        try:
            step(*sample, now)
        except Exception as error:
            self._fail(error, now)
        self._heard_at = now
        self._results.behind[self] = None
        if len(self.monitor.closed_rows) >= MOST_UNSCORED_ROWS:
            self.catch_up()

    def _show_row(self, now: float) -> None:
        """One that others follow at once. New findings alone can wait for the last of them."""
        self._take_readings(now)
        if self._condition(now) != self._shown:
            self._check(now)

    def _take_stock(self, now: float) -> None:
        monitor = self.monitor
        if monitor.rows != self._rows:
            self._rows = monitor.rows
            self._take_readings(now)
            self._results.advanced.add(self)
            self._check(now)
            # If all is well at a row, nothing can change by itself before the asset falls silent.
            is_well = not self._reported and now >= self._error_until
            self._check_after = monitor.silence if is_well else SILENCE_CHECK_SECONDS
        else:
            self._check_after = SILENCE_CHECK_SECONDS
            if monitor.aligner.losses.total != self._unused:
                self._unused = monitor.aligner.losses.total
                self._results.advanced.add(self)
            if monitor.findings.messages:
                self._check(now)
        if monitor.aligner.is_waiting:
            self._results.waiting[self] = None

    def _take_readings(self, now: float) -> None:
        if self._sensor_messages and (message := self._sensor_messages.after_row(now)):
            self._results.readings.append(message)

    def _condition(self, now: float) -> tuple[str, bool]:
        """Its health, and whether its alarm stands."""
        health = "error" if now < self._error_until else self.monitor.health(now)
        return health, self.monitor.alarm

    def _check(self, now: float) -> None:
        self._checked_at = now
        condition = self._condition(now)
        has_changed = self._take_findings() or condition != self._shown
        if has_changed or abs(now - self._reported_at) >= SILENCE_CHECK_SECONDS:
            self._reported_at = now
            if condition[0] != "ok" or self._reported or self.monitor.is_troubled:
                has_changed |= self._report(self.monitor.problems(now))
        if has_changed:
            self._shown = condition
            self._results.changes.append(self.state(now))

    def _take_findings(self) -> bool:
        """Says whether there were any new messages."""
        if not self.monitor.findings.messages:
            return False
        self._results.findings += self.monitor.findings.take_messages()
        return True

    def _report(self, problems: tuple[str, ...]) -> bool:
        """Make the monitor's problems the agent's, and say whether they have changed."""
        if problems == self._reported:
            return False
        key = f"{PROBLEM_KEY}{self.name}/"
        for number in range(len(problems), len(self._reported)):
            self._problems.remove(f"{key}{number}")
        self._reported = problems
        for number, problem in enumerate(problems):
            self._problems.set(f"{key}{number}", f"Asset {self.name!r}: {problem}")
        return True

    def _fail(self, error: Exception, now: float) -> None:
        if not self.errors:
            log.error("Asset %r failed. Please report this:", self.name, exc_info=error)
        self.errors += 1
        self._results.waiting[self], self._check_after = None, SILENCE_CHECK_SECONDS
        self._error_until = now + ERROR_SHOWN_SECONDS
        self._problems.note(f"error {self.name}", f"Asset {self.name!r} lost a sample to an error: {error!r}.")
        with suppress(Exception):  # the check may be what failed, and the other assets must go on
            self._check(now)
