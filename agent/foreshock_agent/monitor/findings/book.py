"""One asset's open findings. Sources report their evidence here, and the book turns it into messages."""

import hashlib
from collections.abc import Iterator
from typing import Protocol

import msgspec
from msgspec.structs import replace

from foreshock_agent.basics.times import Clock, format_time
from foreshock_agent.messages.finding import (
    SEVERITY_RANK,
    Cause,
    ClosingReason,
    Finding,
    FindingSensor,
    FindingState,
    Severity,
)
from foreshock_agent.messages.values import RulEstimate
from foreshock_kernels.arrays import Floats


class Evidence(msgspec.Struct, frozen=True, kw_only=True):
    """What a source knows of one finding now."""

    part: str | None
    severity: Severity
    cause: Cause
    since: float
    sensors: tuple[FindingSensor, ...]
    advice: str | None = None
    rul: RulEstimate | None = None

    def has_sensor(self, name: str) -> bool:
        return name in [sensor.name for sensor in self.sensors]


class OpenFinding(msgspec.Struct):
    """`key` tells a source's findings apart. `message` is the last one sent, or None while it is held back."""

    source: str
    key: str
    finding_id: str
    evidence: Evidence
    message: Finding | None = None
    shelved_until: float | None = None
    shelved_sensors: tuple[str, ...] = ()
    acknowledged_by: str | None = None
    is_confirmed: bool = True  # False from a stop until its evidence is seen again

    @property
    def is_serious(self) -> bool:
        return self.evidence.severity != "notice"

    def has_sensor(self, name: str) -> bool:
        return self.evidence.has_sensor(name)


class Source(Protocol):
    """Something that opens and closes findings: the fixed limits, the bearing diagnosis, or the learnt bands."""

    name: str
    is_learnt: bool  # a shelve of the whole machine holds back only learnt findings
    reads_rows: bool  # whether it needs `after_row`

    def after_row(self, time: float, values: Floats, is_running: bool) -> None:
        """`values` has an entry for each of the monitor's columns: NaN where absent, infinite where bad."""

    def refusal_to_accept(self, finding: OpenFinding) -> str | None:
        """Why this finding has no level that could be accepted, if it has none."""

    def accept(self, finding: OpenFinding, sensor: str | None) -> bool:
        """Take its present level, or that of one of its sensors, as normal. Says whether that ends the finding."""

    def repair(self, finding: OpenFinding) -> None:
        """It is about to be closed as repaired. Open it again, as `not_repaired`, if its evidence returns."""

    def save(self) -> bytes: ...

    def restore(self, saved: bytes) -> None: ...


class BookState(msgspec.Struct):
    findings: list[OpenFinding] = []
    sources: dict[str, bytes] = {}
    messages_sent: int = 0
    time: float | None = None  # of the last row
    machine_shelved_until: float | None = None


class FindingBook:
    """Times are the rows' own. `messages` collects what is to be published, until it is taken."""

    def __init__(self, asset: str, clock: Clock, step: float) -> None:
        self.asset, self.clock, self.step = asset, clock, step
        self.sources: dict[str, Source] = {}
        self.messages: list[Finding] = []
        self.state = BookState()
        self._was_told = self._was_reloaded = False
        self.needs_rows = False  # while False, `after_row` need only be called for rows at which something happens

    def add_source(self, source: Source) -> None:
        self.sources[source.name] = source
        self._note_needs()

    def __iter__(self) -> Iterator[OpenFinding]:
        return iter(self.state.findings.copy())

    def get(self, source: str, key: str) -> OpenFinding | None:
        for finding in self.state.findings:
            if finding.key == key and finding.source == source:
                return finding
        return None

    def listed(self) -> tuple[Finding, ...]:
        """The last message of each open finding, for the asset's `state`."""
        return tuple(each.message for each in self.state.findings if each.message)

    def take_messages(self) -> list[Finding]:
        messages, self.messages = self.messages, []
        return messages

    def take_highlights(self) -> tuple[bool, bool]:
        """Whether, since the last call, anything was told, and whether anything was closed by a change of settings."""
        highlights = self._was_told, self._was_reloaded
        self._was_told = self._was_reloaded = False
        return highlights

    @property
    def now(self) -> float:
        return self.state.time or 0.0

    def move_to(self, time: float) -> None:
        """A shelve keeps what is left of it when the clock begins, or goes back."""
        if self.needs_rows and (self.state.time is None or time < self.state.time):
            self._shift_shelves(time - self.step - self.now)
        self.state.time = time

    def after_row(self, time: float, values: Floats, is_running: bool) -> None:
        self.move_to(time)
        if not self.needs_rows:
            return
        for source in self.sources.values():
            if source.reads_rows:
                source.after_row(time, values, is_running)
        self._end_shelves(time)

    def report(self, source: str, key: str, evidence: Evidence, is_worse: bool = False) -> OpenFinding:
        """Open the finding, or renew its evidence. `is_worse` means clearly worse than when it was last told."""
        finding = self.get(source, key)
        if finding is None:
            finding = OpenFinding(source, key, self._new_id("finding"), evidence)
            self.state.findings.append(finding)
        is_more_severe = SEVERITY_RANK[evidence.severity] > SEVERITY_RANK[finding.evidence.severity]
        finding.evidence = replace(evidence, since=min(evidence.since, finding.evidence.since))
        finding.is_confirmed = True
        is_new_fault = is_worse and bool(evidence.sensors) and evidence.sensors[0].name not in finding.shelved_sensors
        if finding.message is None:
            self._open_unless_held(finding)
        elif (is_more_severe or is_new_fault) and not self.is_held(finding):
            self._escalate(finding)
        else:
            self._send(finding, "updated")
        return finding

    def close(self, source: str, key: str, reason: ClosingReason) -> None:
        finding = self.get(source, key)
        if finding is None:
            return
        self.state.findings.remove(finding)
        if finding.message:
            self._send(finding, "closed", reason)
        if finding.shelved_until is not None:
            self._note_needs()

    def acknowledge(self, finding: OpenFinding, by: str | None) -> None:
        finding.acknowledged_by = by or ""
        self._send(finding, "updated")

    def shelve(self, finding: OpenFinding, until: float) -> None:
        """It covers the sensors and the severity that the finding has now."""
        finding.shelved_until = until
        finding.shelved_sensors = tuple(sensor.name for sensor in finding.evidence.sensors)
        self._send(finding, "updated")
        self._note_needs()

    def unshelve(self, finding: OpenFinding) -> None:
        if finding.shelved_until is not None:
            self._escalate(finding)

    def shelve_machine(self, until: float | None) -> None:
        """Hold back the learnt findings until then, as before maintenance. None ends that."""
        was_shelved = self.state.machine_shelved_until is not None
        self.state.machine_shelved_until = until
        self._note_needs()
        if until is not None or not was_shelved:
            return
        for finding in self:
            if finding.message is None:
                self._open_unless_held(finding)
            elif finding.is_serious and finding.shelved_until is None and self.sources[finding.source].is_learnt:
                self._escalate(finding)

    @property
    def shelved_until(self) -> float | None:
        """The end of the latest shelve."""
        return max(self._shelve_ends(), default=None)

    def alarming(self) -> list[OpenFinding]:
        """The findings that hold the machine's alarm while it runs, the most severe first."""
        serious = [each for each in self.state.findings if each.is_serious and each.is_confirmed]
        unshelved = [each for each in serious if each.shelved_until is None and not self.is_held(each)]
        return sorted(unshelved, key=lambda each: -SEVERITY_RANK[each.evidence.severity])

    def save(self) -> BookState:
        return replace(self.state, sources={name: source.save() for name, source in self.sources.items()})

    def restore(self, saved: BookState) -> None:
        """Findings whose source has gone, with a change of settings, are closed."""
        self.state = replace(saved, sources={})
        for name, source in self.sources.items():
            if name in saved.sources:
                source.restore(saved.sources[name])
        for finding in self:
            if finding.source not in self.sources:
                self.close(finding.source, finding.key, "reloaded")
        self._note_needs()

    def is_held(self, finding: OpenFinding) -> bool:
        """Whether a shelve of the whole machine covers it."""
        return self.state.machine_shelved_until is not None and self.sources[finding.source].is_learnt

    def _open_unless_held(self, finding: OpenFinding) -> None:
        if not self.is_held(finding):
            self._send(finding, "opened")

    def _escalate(self, finding: OpenFinding) -> None:
        finding.shelved_until, finding.shelved_sensors, finding.acknowledged_by = None, (), None
        self._send(finding, "escalated")
        self._note_needs()

    def _shelve_ends(self) -> list[float]:
        ends = [self.state.machine_shelved_until, *(each.shelved_until for each in self.state.findings)]
        return [end for end in ends if end is not None]

    def _shift_shelves(self, shift: float) -> None:
        if self.state.machine_shelved_until is not None:
            self.state.machine_shelved_until += shift
        for finding in self:
            if finding.shelved_until is not None:
                finding.shelved_until += shift

    def _end_shelves(self, time: float) -> None:
        reached = time + self.step / 2  # a row's samples may be stamped a little before its place on the grid
        if self.state.machine_shelved_until is not None and self.state.machine_shelved_until <= reached:
            self.shelve_machine(None)
        for finding in self:
            if finding.shelved_until is not None and finding.shelved_until <= reached:
                self.unshelve(finding)

    def _note_needs(self) -> None:
        self.needs_rows = bool(self._shelve_ends()) or any(source.reads_rows for source in self.sources.values())

    def _send(self, finding: OpenFinding, state: FindingState, reason: ClosingReason | None = None) -> None:
        evidence, shelved_until = finding.evidence, finding.shelved_until
        finding.message = Finding(
            id=self._new_id(state),
            finding_id=finding.finding_id,
            asset=self.asset,
            part=evidence.part,
            state=state,
            severity=evidence.severity,
            time=format_time(self.now, self.clock),
            since=format_time(evidence.since, self.clock),
            cause=evidence.cause,
            sensors=evidence.sensors,
            advice=evidence.advice,
            reason=reason,
            rul=evidence.rul,
            shelved_until=None if shelved_until is None else format_time(shelved_until, self.clock),
            acknowledged_by=finding.acknowledged_by,
        )
        self.messages.append(finding.message)
        self._was_told |= finding.message.is_told
        self._was_reloaded |= reason == "reloaded"

    def _new_id(self, what: str) -> str:
        """A replay gives the same ids. The count keeps them apart where time is a counter that starts again."""
        self.state.messages_sent += 1
        decision = f"{self.asset}\n{self.now!r}\n{self.state.messages_sent}\n{what}"
        return hashlib.sha256(decision.encode(errors="replace")).hexdigest()[:20]
