"""The kernels' findings, one for each sensor, gathered into one for each part."""

import msgspec
import numpy as np

from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.finding import SEVERITY_RANK, Cause, FindingSensor, RepairOutcome, Severity
from foreshock_agent.monitor.findings.book import Evidence, FindingBook, OpenFinding
from foreshock_agent.monitor.score import baseline
from foreshock_agent.monitor.score.part_evidence import PartEvidence
from foreshock_kernels.arrays import Floats
from foreshock_kernels.findings import RISE_ROWS
from foreshock_kernels.records import ALERT, DANGER, Memory
from foreshock_kernels.statistics import LEVEL

REMEMBERED_REPAIRS = 10
# A mean has all but reached a step within this many of its windows.
_WINDOWS_TO_SEE = 3
# An open sensor counts for at least this much harm in the alarm's shares.
_LEAST_HARM = 0.1


class _Repair(msgspec.Struct):
    key: str
    outcome: RepairOutcome = "checking"


class _State(msgspec.Struct):
    repairs: dict[str, _Repair] = {}  # by the id of the finding that was closed
    inherited: list[str] = []  # the keys of findings from another bundle, which this one has yet to see


class PartFindings:
    """A sensor with no part is a part of its own."""

    name = "parts"
    is_learnt = True
    reads_rows = False

    def __init__(self, bundle: Bundle, memory: Memory, book: FindingBook) -> None:
        self._spec, self._model, self._memory, self._book = bundle.spec, bundle.kernel_model, memory, book
        self._state = _State()
        self._evidence = PartEvidence(bundle, memory)
        self._layout = self._evidence.layout

    @property
    def repairs(self) -> dict[str, RepairOutcome]:
        return {finding_id: repair.outcome for finding_id, repair in self._state.repairs.items()}

    def update(self, is_reminder: bool) -> None:
        """Pass on the kernels' news. At a reminder, also see whether any open finding has moved."""
        records = self._memory.findings
        changed = records["has_changed"].nonzero()[0].tolist()
        due = sorted({*changed, *records["severity"].nonzero()[0].tolist()}) if is_reminder else changed
        if not due:
            return
        for key in dict.fromkeys([self._layout.keys[j] for j in due]):
            self._update_part(key)

        fields = self._evidence.fields
        for j in changed:
            fields.has_changed[j] = False
            fields.is_worse[j] = False
            if fields.severity.item(j) == DANGER:  # so large a fault is no false alarm, however it ends
                fields.was_answered[j] = True

    def weights(self) -> dict[str, float]:
        """Each open sensor's part in the alarm: its squared evidence."""
        fields, names = self._evidence.fields, self._layout.names
        open_sensors = fields.severity.nonzero()[0].tolist()
        return {names[j]: max(fields.harm.item(j), _LEAST_HARM) ** 2 for j in open_sensors}

    def current(self, finding: OpenFinding) -> Evidence:
        """With the readings of this row, which may be worth no message of its own."""
        book = self._book
        is_of_this_row = finding.message and finding.message.time == format_time(book.now, book.clock)
        if finding.source != self.name or is_of_this_row:
            return finding.evidence
        sensors = self._open_sensors(finding.key)
        return self._gather(finding.key, sensors, finding.evidence) if sensors else finding.evidence

    def after_row(self, time: float, values: Floats, is_running: bool) -> None:
        """The kernels read the rows."""

    def refusal_to_accept(self, finding: OpenFinding) -> str | None:
        return None

    def accept(self, finding: OpenFinding, sensor: str | None) -> bool:
        for j in self._open_sensors(finding.key):
            if sensor in (None, self._spec.sensor_names[j]):
                baseline.accept_sensor(self._model, self._memory, j)
        if not self._open_sensors(finding.key):
            return True
        self._update_part(finding.key)
        return False

    def repair(self, finding: OpenFinding) -> None:
        for j in self._open_sensors(finding.key):
            rows = self._rows_to_see_again(j)
            baseline.repair_sensor(self._model, self._memory, j)
            self._memory.findings[j]["repair_rows"] = rows
        repairs = self._state.repairs
        repairs[finding.finding_id] = _Repair(finding.key)
        if len(repairs) > REMEMBERED_REPAIRS:
            del repairs[next(iter(repairs))]

    def note_shelved(self) -> None:
        """A finding that someone took for real is no false alarm, however it ends."""
        for finding in self._book:
            if finding.source == self.name and (finding.shelved_until is not None or self._book.is_held(finding)):
                self._memory.findings["was_answered"][self._open_sensors(finding.key)] = True

    def inherit(self) -> None:
        """After a change of bundle, have the kernels take over each open finding whose sensors they still watch."""
        for finding in self._book:
            if finding.source == self.name:
                self._inherit(finding)

    def regroup(self) -> None:
        """After an edit of the sensors' parts, a finding may have none left. Those sensors open another."""
        for finding in self._book:
            if finding.source == self.name and not self._open_sensors(finding.key):
                self._book.close(self.name, finding.key, "reloaded")
        for j in np.flatnonzero(self._memory.findings["severity"]).tolist():
            self._memory.findings[j]["has_changed"] = self._book.get(self.name, self._key(j)) is None

    def resume(self, sensors: tuple[FindingSensor, ...], severity: Severity, cause: Cause) -> list[int]:
        """Open findings in the kernels for those of these sensors that they watch."""
        resumed = []
        for sensor in sensors:
            if sensor.name not in self._spec.sensor_names or sensor.name in self._spec.expected.conditions:
                continue
            j = self._spec.sensor_names.index(sensor.name)
            rank = SEVERITY_RANK[severity]
            baseline.resume_finding(self._model, self._memory, j, rank, sensor.distance or 0.0, cause == "spread")
            self._memory.findings[j]["quiet_slot"] = self._memory.state[0]["slot"]
            self._state.inherited.append(self._key(j))
            resumed.append(j)
        return resumed

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def restore(self, saved: bytes) -> None:
        self._state = msgspec.msgpack.decode(saved, type=_State)

    def _inherit(self, finding: OpenFinding) -> None:
        evidence = finding.evidence
        resumed = self.resume(evidence.sensors, evidence.severity, evidence.cause)
        new_key = self._key(resumed[0]) if resumed else None
        if new_key is None or self._book.get(self.name, new_key) not in (None, finding):
            self._book.close(self.name, finding.key, "reloaded")
        else:
            finding.key = new_key

    def _key(self, sensor: int) -> str:
        return self._layout.keys[sensor]

    def _members(self, key: str) -> list[int]:
        return self._layout.members.get(key, [])

    def _open_sensors(self, key: str) -> list[int]:
        return self._evidence.open_sensors(key)

    def _update_part(self, key: str) -> None:
        sensors = self._evidence.open_sensors(key)
        if not sensors:
            self._close_part(key)
            return
        if self._state.inherited and self._has_seen_for_itself(sensors):
            self._forget_inheritance(key)

        fields = self._evidence.fields
        finding = self._book.get(self.name, key)
        earlier = finding.evidence if finding else None
        is_worse = any(map(fields.is_worse.item, sensors))
        if finding is None or is_worse or self._evidence.is_news(sensors, finding.evidence):
            finding = self._book.report(self.name, key, self._gather(key, sensors, earlier), is_worse)
        if earlier is None or is_worse or fields.rows_since_told.item(sensors[0]) == RISE_ROWS:
            self._note_told(key)
        finding.is_confirmed = self._is_confirmed(sensors)

    def _close_part(self, key: str) -> None:
        self._book.close(self.name, key, "reloaded" if key in self._state.inherited else "recovered")
        self._forget_inheritance(key)
        self._end_repair_check(key)

    def _has_seen_for_itself(self, sensors: list[int]) -> bool:
        """Whether this bundle's own evidence bears out a finding that it took over."""
        fields = self._evidence.fields
        has_stood = fields.rows_since_told[sensors].max() > 2 * RISE_ROWS
        return bool(has_stood and fields.significance[sensors].max() >= 1)

    def _is_confirmed(self, sensors: list[int]) -> bool:
        """Whether one of its serious sensors, or with none such any of them, has been seen since the last stop."""
        fields = self._evidence.fields
        if len(sensors) > 1:
            sensors = [j for j in sensors if fields.severity.item(j) >= ALERT] or sensors
        return 0 in map(fields.recheck_rows.item, sensors)

    def _note_told(self, key: str) -> None:
        """Any of the part's sensors is news again only once it is clearly worse than now."""
        fields = self._evidence.fields
        for j in self._members(key):
            is_serious = fields.severity.item(j) >= ALERT
            furthest = abs(fields.distance.item(j)) if is_serious else self._evidence.furthest_level(j)
            if furthest > fields.told_distance.item(j):
                fields.told_distance[j] = furthest

    def _gather(self, key: str, sensors: list[int], earlier: Evidence | None) -> Evidence:
        fails_repair = earlier is None and self._fails_repair(key, sensors)
        cause = "not_repaired" if fails_repair else self._evidence.cause(sensors[0], earlier)
        return self._evidence.gather(sensors, cause, earlier, self._book.now)

    def _checked_repairs(self, key: str) -> list[_Repair]:
        return [each for each in self._state.repairs.values() if (each.key, each.outcome) == (key, "checking")]

    def _fails_repair(self, key: str, sensors: list[int]) -> bool:
        """Whether a sensor that was reported repaired has opened this finding."""
        if not self._awaits_repair_check(sensors):
            return False
        for repair in self._checked_repairs(key):
            repair.outcome = "not_repaired"
        return True

    def _end_repair_check(self, key: str) -> None:
        if not self._awaits_repair_check(self._members(key)):
            for repair in self._checked_repairs(key):
                repair.outcome = "worked"

    def _awaits_repair_check(self, sensors: list[int]) -> bool:
        return any(map(self._memory.findings["repair_rows"].item, sensors))

    def _forget_inheritance(self, key: str) -> None:
        self._state.inherited = [each for each in self._state.inherited if each != key]

    def _rows_to_see_again(self, j: int) -> int:
        """How long the fault would take to open a finding again, were it still there."""
        statistics, distance = self._model.statistics, abs(self._memory.findings[j]["distance"])
        is_level = statistics["kind"] == LEVEL
        able = statistics["window"][is_level & (self._model.bands[:, j] < distance / 2)]
        window = able.min() if len(able) else statistics["window"].max()
        return max(_WINDOWS_TO_SEE * int(window), int(self._model.rule[0]["horizon"]))
