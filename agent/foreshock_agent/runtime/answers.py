"""Operators' commands, each obeyed once and answered. They pass through the journal like samples, and so replay."""

import logging
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.problems import Problems
from foreshock_agent.basics.times import format_time
from foreshock_agent.messages.command import Command, Reply, id_in, parse_command
from foreshock_agent.messages.finding import Finding
from foreshock_agent.messages.values import Time
from foreshock_agent.monitor import Event
from foreshock_agent.runtime.allowance import Allowance
from foreshock_agent.runtime.asset import Asset
from foreshock_agent.storage.command_log import FILE_NAME, FORMAT, Entry, NamedFinding, append_entry

log = logging.getLogger(__name__)

# In the journal a command's topic is one of these and then its asset. No topic from a broker can hold a `#`.
BY_MQTT, BY_SPARKPLUG = "#command/", "#sparkplug-command/"
REMEMBERED_COMMANDS = 1000  # for each asset: years of answers, and more than a broker holds for redelivery
REMEMBERED_ALARMS = 200  # for each asset: those that can still be labelled, and as many findings
MAX_UNWRITTEN = 10_000  # entries that wait in memory for the disk. Past it, commands are refused
_STATE_FORMAT = 1
_NOT_SAVED = (
    "It is in force, but the agent's disk cannot be written, so a restart would undo it. "
    "Mend the disk, then send it again with the same id."
)

Item = TypeVar("Item")


class _Period(msgspec.Struct, array_like=True):
    raised: Time
    cleared: Time | None = None
    label: Entry | None = None  # given while it stood
    finding: NamedFinding | None = None


class _Memory(msgspec.Struct):
    outcomes: dict[str, tuple[int, str | None]] = {}  # by command id: a checksum of the command, and why it was refused
    alarms: dict[str, _Period] = {}
    allowances: dict[str, Allowance] = {}  # by action, so that a flood of one leaves the others free
    findings: dict[str, _Period] = {}


class _State(msgspec.Struct):
    assets: dict[str, _Memory] = {}
    unwritten: list[tuple[str, Entry]] = []
    format: int = _STATE_FORMAT


class CommandHandler:
    def __init__(self, recordings: Path, problems: Problems) -> None:
        self.replies: list[tuple[str, Reply]] = []  # with their assets, until the service takes them
        self._recordings, self._problems = recordings, problems
        self._state = _State()

    def handle(self, name: str, asset: Asset | None, payload: bytes, retained: bool, now: float, echo: bool) -> None:
        """`asset` is None while its bundle is refused. With `echo`, the reply repeats the command."""
        try:
            command = parse_command(payload)
        except InputError as error:
            self.replies.append((name, Reply(id_in(payload), False, str(error))))
            return
        outcomes, checksum = self._memory(name).outcomes, zlib.crc32(msgspec.json.encode(command))
        if command.id in outcomes:
            earlier, refusal = outcomes[command.id]
            if earlier != checksum:
                refusal = "This id was used for another command. Give each command an id of its own."
        elif retained:
            refusal = "A retained command is never obeyed. Clear it from the broker, and send it without retain."
        elif len(self._state.unwritten) >= MAX_UNWRITTEN:
            refusal = "Too many commands wait to be recorded. Mend the agent's disk, then send it again."
        elif not self._is_allowed(name, command, now):
            refusal = f"Too many `{command.action}` commands for this asset. Send it again in a minute."
        else:
            refusal = self._attempt(name, asset, command, now)
            _remember(outcomes, command.id, (checksum, refusal), REMEMBERED_COMMANDS)
        self.replies.append((name, Reply(command.id, refusal is None, refusal, command if echo else None)))

    def report_not_saved(self) -> None:
        """The waiting replies may not say `ok`, as the journal did not reach the disk."""
        for index, (name, reply) in enumerate(self.replies):
            if reply.ok:
                self.replies[index] = name, msgspec.structs.replace(reply, ok=False, error=_NOT_SAVED)

    def take_replies(self) -> list[tuple[str, bytes]]:
        replies, self.replies = self.replies, []
        return [(name, msgspec.json.encode(reply)) for name, reply in replies]

    def note(self, events: Iterable[Event], findings: Iterable[Finding]) -> None:
        """Follow the periods of alarms and findings. A message may be noted twice."""
        for event in events:
            alarms = self._memory(event.asset).alarms
            if event.alarm_id not in alarms:
                _remember(alarms, event.alarm_id, _Period(event.time), REMEMBERED_ALARMS)
            if event.state == "cleared":
                self._end(event.asset, alarms[event.alarm_id], event.time)
        for finding in findings:
            period = self._period_of(finding)
            if finding.state == "closed":
                self._end(finding.asset, period, finding.time)

    def flush(self) -> None:
        unwritten = self._state.unwritten
        while unwritten:
            name, entry = unwritten[0]
            path = self._recordings / name / FILE_NAME
            try:
                append_entry(path, entry)
            except OSError as error:
                self._problems.set("command log", f"Commands wait to be recorded in {path}: {error.strerror}.")
                return
            del unwritten[0]
        self._problems.clear("command log")

    def snapshot(self, names: Iterable[str]) -> bytes:
        """Of the assets that still exist."""
        assets = {name: memory for name in names if (memory := self._state.assets.get(name))}
        return msgspec.msgpack.encode(_State(assets, self._state.unwritten))

    def restore(self, snapshot: bytes) -> None:
        state = msgspec.msgpack.decode(snapshot, type=_State)
        if state.format > _STATE_FORMAT:
            raise InputError(f"it has format {state.format}, newer than this release reads.")
        self._state = state

    def _is_allowed(self, name: str, command: Command, now: float) -> bool:
        allowance = self._memory(name).allowances.setdefault(command.action, Allowance())
        if allowance.take(now):
            return True
        text = f"Asset {name!r} refuses a flood of `{command.action}` commands. Find the client that sends them."
        self._problems.note("command flood", text)
        return False

    def _attempt(self, name: str, asset: Asset | None, command: Command, now: float) -> str | None:
        """Why it was refused, if it was."""
        try:
            if asset is None:
                raise InputError("The asset is not running. The agent's problems say why.")
            time = asset.monitor.row_time
            entry = Entry(
                FORMAT, None if time is None else format_time(time, asset.clock), format_time(now, "utc"), command
            )
            period = self._finding_named(asset, command.finding_id)
            entry = msgspec.structs.replace(entry, finding=period.finding if period else None)
            if command.action != "label":
                asset.obey(command, now)
            elif command.finding_id is None:
                entry = _labelled(self._alarm_named(asset, command.alarm_id, now), entry)
            elif period:
                entry = _labelled(period, entry)
            else:
                raise InputError(f"None of the asset's last {REMEMBERED_ALARMS} findings has this finding_id.")
        except InputError as error:
            log.info("Asset %r: refused %s: %s", name, command.action, error)
            return str(error)
        log.info("Asset %r: %s, by %r.", name, command.action, command.by or "someone unnamed")
        self._record(name, entry)
        return None

    def _period_of(self, finding: Finding) -> _Period:
        """With the sensors of this message."""
        periods = self._memory(finding.asset).findings
        period = periods.pop(finding.finding_id, None) or _Period(finding.time)
        sensors = tuple(sensor.name for sensor in finding.sensors)
        period.finding = NamedFinding(finding.part, finding.cause, sensors, finding.since)
        _remember(periods, finding.finding_id, period, REMEMBERED_ALARMS)
        return period

    def _finding_named(self, asset: Asset, finding_id: str | None) -> _Period | None:
        """One that is open is always known, however many have come and gone since it opened."""
        for finding in asset.monitor.findings.listed():
            if finding.finding_id == finding_id:
                return self._period_of(finding)
        return self._memory(asset.name).findings.get(finding_id or "")

    def _end(self, name: str, period: _Period, time: Time) -> None:
        """A label that was given meanwhile is recorded again, with the end."""
        label, period.label = period.label, None
        period.cleared = time
        if label:
            self._record(name, msgspec.structs.replace(label, cleared=time))

    def _alarm_named(self, asset: Asset, alarm_id: str | None, now: float) -> _Period:
        alarms, state = self._memory(asset.name).alarms, asset.state(now)
        if alarm_id == state.alarm_id and alarm_id and state.time is not None:
            alarms.setdefault(alarm_id, _Period(state.time))  # raised under an earlier release, which kept no periods
        if alarm_id not in alarms:
            raise InputError(f"None of the asset's last {REMEMBERED_ALARMS} alarms has this alarm_id.")
        return alarms[alarm_id]

    def _record(self, name: str, entry: Entry) -> None:
        self._state.unwritten.append((name, entry))
        self.flush()

    def _memory(self, name: str) -> _Memory:
        return self._state.assets.setdefault(name, _Memory())


def _labelled(period: _Period, entry: Entry) -> Entry:
    entry = msgspec.structs.replace(entry, raised=period.raised, cleared=period.cleared)
    period.label = entry if period.cleared is None else None
    return entry


def _remember(memory: dict[str, Item], key: str, item: Item, most: int) -> None:
    memory[key] = item
    if len(memory) > most:
        del memory[next(iter(memory))]
