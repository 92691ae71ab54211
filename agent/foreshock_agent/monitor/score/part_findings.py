"""The kernels' findings, one for each sensor, gathered into one for each part."""

from typing import cast

import msgspec
import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.finding import SEVERITY_RANK, Cause, FindingSensor, RepairOutcome, Severity
from foreshock_agent.messages.values import known, rounded
from foreshock_agent.monitor.findings.book import Evidence, FindingBook, OpenFinding
from foreshock_agent.monitor.score import baseline
from foreshock_agent.monitor.score.advice import OUTSIDE_ITS_RANGE, advice_for
from foreshock_agent.monitor.score.readings import bands
from foreshock_kernels.arrays import Floats
from foreshock_kernels.explanation import has_stepped
from foreshock_kernels.findings import RISE_ROWS
from foreshock_kernels.records import ALERT, Memory
from foreshock_kernels.statistics import KINDS, LEVEL

NOTEWORTHY_MOVE = 0.25  # of a finding's distance: a smaller one is worth no message
REMEMBERED_REPAIRS = 10
# A mean has all but reached a step within this many of its windows.
_WINDOWS_TO_SEE = 3
_SEVERITIES: dict[int, Severity] = {rank: severity for severity, rank in SEVERITY_RANK.items()}
_CAUSES = [cast(Cause, kind.reason) for kind in KINDS.values()]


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

    @property
    def repairs(self) -> dict[str, RepairOutcome]:
        return {finding_id: repair.outcome for finding_id, repair in self._state.repairs.items()}

    def update(self, is_reminder: bool) -> None:
        """Pass on the kernels' news. At a reminder, also see whether any open finding has moved."""
        records = self._memory.findings
        due = records["has_changed"] | (is_reminder & (records["severity"] > 0))
        for key in dict.fromkeys(map(self._key, np.flatnonzero(due).tolist())):
            self._update_part(key)
        records["has_changed"] = records["is_worse"] = False

    def weights(self) -> dict[str, float]:
        """Each open sensor's part in the alarm: its squared evidence."""
        records, names = self._memory.findings, self._spec.sensor_names
        open_sensors = np.flatnonzero(records["severity"]).tolist()
        return {names[j]: max(float(records[j]["harm"]), 0.1) ** 2 for j in open_sensors}

    def current(self, finding: OpenFinding) -> OpenFinding:
        """With the readings of this row, which may be worth no message of its own."""
        sensors = self._open_sensors(finding.key) if finding.source == self.name else []
        if not sensors:
            return finding
        return msgspec.structs.replace(finding, evidence=self._evidence(finding.key, sensors, finding))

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
        name = self._spec.sensor_names[sensor]
        part = self._spec.tag(name).part
        return f"part {part}" if part else f"sensor {name}"

    def _members(self, key: str) -> list[int]:
        return [j for j in range(len(self._spec.sensors)) if self._key(j) == key]

    def _open_sensors(self, key: str) -> list[int]:
        """The one most to blame comes first: one that has just got worse, or else the most harmful."""
        records = self._memory.findings
        sensors = [j for j in np.flatnonzero(records["severity"]).tolist() if self._key(j) == key]
        blame = records[["is_worse", "severity", "harm", "significance"]]
        return sorted(sensors, key=lambda j: blame[j].item(), reverse=True)

    def _update_part(self, key: str) -> None:
        records, sensors = self._memory.findings, self._open_sensors(key)
        if not sensors:
            self._book.close(self.name, key, "reloaded" if key in self._state.inherited else "recovered")
            self._forget_inheritance(key)
            self._end_repair_check(key)
            return
        if records["rows_since_told"][sensors].max() > 2 * RISE_ROWS and records["significance"][sensors].max() >= 1:
            self._forget_inheritance(key)
        earlier = self._book.get(self.name, key)
        evidence = self._evidence(key, sensors, earlier)
        is_worse = bool(records["is_worse"][sensors].any())
        if earlier is None or is_worse or _differs(earlier.evidence, evidence):
            self._book.report(self.name, key, evidence, is_worse)
        if earlier is None or is_worse or records["rows_since_told"][sensors[0]] == RISE_ROWS:
            self._note_told(key)
        finding = self._book.get(self.name, key)
        assert finding, "it has just been reported"
        serious = [j for j in sensors if records[j]["severity"] >= ALERT]
        finding.is_confirmed = bool((records["recheck_rows"][serious or sensors] == 0).any())

    def _note_told(self, key: str) -> None:
        """Any of the part's sensors is news again only once it is clearly worse than now."""
        for j in self._members(key):
            record = self._memory.findings[j]
            furthest = np.abs(baseline.level_means(self._model, self._memory, j)).max(initial=0.0)
            if record["severity"] >= ALERT:
                furthest = abs(record["distance"])
            record["told_distance"] = max(record["told_distance"], furthest)

    def _evidence(self, key: str, sensors: list[int], earlier: OpenFinding | None) -> Evidence:
        records, grid, first = self._memory.findings, self._spec.grid, sensors[0]
        readings = bands(self._model, self._memory)
        described = tuple(self._describe(j, readings[j], earlier) for j in sensors)
        cause = self._cause(key, first, earlier)
        tag = self._spec.tag(described[0].name)
        advice = advice_for(cause, tag.kind, (described[0].distance or 0.0) >= 0, len(sensors))
        return Evidence(
            part=tag.part,
            severity=_SEVERITIES[int(records["severity"][sensors].max())],
            cause=cause,
            since=min(grid.origin + (int(records["quiet_slot"][sensors].min()) + 1) * grid.step, self._book.now),
            sensors=described,
            advice=OUTSIDE_ITS_RANGE if self._model.sensors[first]["condition"] else advice,
        )

    def _describe(self, j: int, reading: Floats, earlier: OpenFinding | None) -> FindingSensor:
        """Where this row shows nothing, as in a stop, the distance is the last that was seen."""
        name, entry = self._spec.sensor_names[j], self._model.sensors[j]
        scale = self._model.scaling[self._memory.state[0]["regime"], 1, j]
        distance = rounded(self._memory.findings[j]["distance"] * entry["deviation"] * scale) or None
        if distance is None and earlier:
            distance = next((each.distance for each in earlier.evidence.sensors if each.name == name), None)
        tag = self._spec.tag(name)
        return FindingSensor(name, known(reading[0]), known(reading[1]), tag.units, tag.description, distance)

    def _cause(self, key: str, sensor: int, earlier: OpenFinding | None) -> Cause:
        record = self._memory.findings[sensor]
        if (earlier and earlier.evidence.cause == "not_repaired") or (earlier is None and self._fails_repair(key)):
            return "not_repaired"
        if earlier and not record["distance"]:
            return earlier.evidence.cause
        kind = int(self._model.statistics[record["statistic"]]["kind"])
        if kind == LEVEL and earlier is None and has_stepped(self._model, self._memory, sensor):
            return "change"
        return _CAUSES[kind]

    def _checked_repairs(self, key: str) -> list[_Repair]:
        return [each for each in self._state.repairs.values() if (each.key, each.outcome) == (key, "checking")]

    def _fails_repair(self, key: str) -> bool:
        """Whether a sensor that was reported repaired has opened this finding."""
        if not self._memory.findings["repair_rows"][self._open_sensors(key)].any():
            return False
        for repair in self._checked_repairs(key):
            repair.outcome = "not_repaired"
        return True

    def _end_repair_check(self, key: str) -> None:
        if not self._memory.findings["repair_rows"][self._members(key)].any():
            for repair in self._checked_repairs(key):
                repair.outcome = "worked"

    def _forget_inheritance(self, key: str) -> None:
        self._state.inherited = [each for each in self._state.inherited if each != key]

    def _rows_to_see_again(self, j: int) -> int:
        """How long the fault would take to open a finding again, were it still there."""
        statistics, distance = self._model.statistics, abs(self._memory.findings[j]["distance"])
        is_level = statistics["kind"] == LEVEL
        able = statistics["window"][is_level & (self._model.bands[:, j] < distance / 2)]
        window = able.min() if len(able) else statistics["window"].max()
        return max(_WINDOWS_TO_SEE * int(window), int(self._model.rule[0]["horizon"]))


def _differs(earlier: Evidence, now: Evidence) -> bool:
    """Whether the difference is worth a message."""
    distances = {sensor.name: sensor.distance or 0.0 for sensor in earlier.sensors}
    if now.severity != earlier.severity or {sensor.name for sensor in now.sensors} != distances.keys():
        return True
    first = now.sensors[0]
    return abs((first.distance or 0.0) - distances[first.name]) > NOTEWORTHY_MOVE * abs(distances[first.name])
