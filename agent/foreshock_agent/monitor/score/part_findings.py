"""The kernels' findings, one for each sensor, gathered into one for each part."""

from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

import msgspec
import numpy as np

from foreshock_agent.basics.times import format_time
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
from foreshock_kernels.records import ALERT, DANGER, Memory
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


class _Layout(NamedTuple):
    names: tuple[str, ...]
    keys: list[str]  # of each sensor's finding
    members: dict[str, list[int]]  # the sensors, by key


_layouts: WeakKeyDictionary[Bundle, _Layout] = WeakKeyDictionary()


def _layout_of(bundle: Bundle) -> _Layout:
    if bundle not in _layouts:
        layout = _Layout(bundle.spec.sensor_names, [], {})
        for j, name in enumerate(layout.names):
            part = bundle.spec.tag(name).part
            key = f"part {part}" if part else f"sensor {name}"
            layout.keys.append(key)
            layout.members.setdefault(key, []).append(j)
        _layouts[bundle] = layout
    return _layouts[bundle]


class PartFindings:
    """A sensor with no part is a part of its own."""

    name = "parts"
    is_learnt = True
    reads_rows = False

    def __init__(self, bundle: Bundle, memory: Memory, book: FindingBook) -> None:
        self._spec, self._model, self._memory, self._book = bundle.spec, bundle.kernel_model, memory, book
        self._state = _State()
        self._layout = _layout_of(bundle)
        self._readings_at: tuple[int, Floats] | None = None  # a count of rows, and `bands` at that row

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
        records["was_answered"] |= records["severity"] == DANGER  # so large a fault is no false alarm, however it ends

    def weights(self) -> dict[str, float]:
        """Each open sensor's part in the alarm: its squared evidence."""
        records, names = self._memory.findings, self._layout.names
        (open_sensors,) = records["severity"].nonzero()
        harms = records["harm"].tolist()
        return {names[j]: max(harms[j], 0.1) ** 2 for j in open_sensors.tolist()}

    def current(self, finding: OpenFinding) -> OpenFinding:
        """With the readings of this row, which may be worth no message of its own."""
        sensors = self._open_sensors(finding.key) if finding.source == self.name else []
        is_of_this_row = finding.message and finding.message.time == format_time(self._book.now, self._book.clock)
        if is_of_this_row or not sensors:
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
        self._readings_at = None  # an expected value has moved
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
        self._readings_at = None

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
        """The one most to blame comes first: one that has just got worse, or else the most harmful."""
        records = self._memory.findings
        severities = records["severity"]
        sensors = [j for j in self._members(key) if severities.item(j)]
        if len(sensors) < 2:
            return sensors
        blame = records[["is_worse", "severity", "harm", "significance"]]
        return sorted(sensors, key=lambda j: blame[j].item(), reverse=True)

    def _field(self, name: str, sensors: list[int]) -> list[Any]:
        """Of these sensors' findings. For so few, lists are quicker than NumPy."""
        return list(map(self._memory.findings[name].item, sensors))

    def _readings(self) -> Floats:
        """Worked out once a row, however many findings are open."""
        rows = self._memory.state["rows"].item()
        if self._readings_at is None or self._readings_at[0] != rows:
            self._readings_at = rows, bands(self._model, self._memory)
        return self._readings_at[1]

    def _update_part(self, key: str) -> None:
        records, sensors = self._memory.findings, self._open_sensors(key)
        if not sensors:
            self._book.close(self.name, key, "reloaded" if key in self._state.inherited else "recovered")
            self._forget_inheritance(key)
            self._end_repair_check(key)
            return
        rows_since_told = self._field("rows_since_told", sensors)
        if max(rows_since_told) > 2 * RISE_ROWS and max(self._field("significance", sensors)) >= 1:
            self._forget_inheritance(key)
        earlier = self._book.get(self.name, key)
        evidence = self._evidence(key, sensors, earlier)
        is_worse = any(self._field("is_worse", sensors))
        if earlier is None or is_worse or _differs(earlier.evidence, evidence):
            self._book.report(self.name, key, evidence, is_worse)
        if earlier is None or is_worse or rows_since_told[0] == RISE_ROWS:
            self._note_told(key)
        finding = self._book.get(self.name, key)
        assert finding, "it has just been reported"
        serious = [j for j in sensors if records["severity"].item(j) >= ALERT]
        finding.is_confirmed = 0 in self._field("recheck_rows", serious or sensors)

    def _note_told(self, key: str) -> None:
        """Any of the part's sensors is news again only once it is clearly worse than now."""
        for j in self._members(key):
            record = self._memory.findings[j]
            furthest = np.abs(baseline.level_means(self._model, self._memory, j)).max(initial=0.0)
            if record["severity"] >= ALERT:
                furthest = abs(record["distance"])
            record["told_distance"] = max(record["told_distance"], furthest)

    def _evidence(self, key: str, sensors: list[int], earlier: OpenFinding | None) -> Evidence:
        grid, first = self._spec.grid, sensors[0]
        readings = self._readings()
        described = tuple(self._describe(j, readings[j], earlier) for j in sensors)
        cause = self._cause(key, first, earlier)
        tag = self._spec.tag(described[0].name)
        advice = advice_for(cause, tag.kind, (described[0].distance or 0.0) >= 0, len(sensors))
        return Evidence(
            part=tag.part,
            severity=_SEVERITIES[max(self._field("severity", sensors))],
            cause=cause,
            since=min(grid.origin + (min(self._field("quiet_slot", sensors)) + 1) * grid.step, self._book.now),
            sensors=described,
            advice=OUTSIDE_ITS_RANGE if self._model.sensors["condition"].item(first) else advice,
        )

    def _describe(self, j: int, reading: Floats, earlier: OpenFinding | None) -> FindingSensor:
        """Where this row shows nothing, as in a stop, the distance is the last that was seen."""
        name = self._layout.names[j]
        deviation = self._model.sensors["deviation"].item(j)
        scale = self._model.scaling.item(self._memory.state["regime"].item(), 1, j)
        distance = rounded(self._memory.findings["distance"].item(j) * deviation * scale) or None
        if distance is None and earlier:
            distance = next((each.distance for each in earlier.evidence.sensors if each.name == name), None)
        tag = self._spec.tag(name)
        return FindingSensor(name, known(reading.item(0)), known(reading.item(1)), tag.units, tag.description, distance)

    def _cause(self, key: str, sensor: int, earlier: OpenFinding | None) -> Cause:
        records = self._memory.findings
        if (earlier and earlier.evidence.cause == "not_repaired") or (earlier is None and self._fails_repair(key)):
            return "not_repaired"
        if earlier and not records["distance"].item(sensor):
            return earlier.evidence.cause
        kind: int = self._model.statistics["kind"].item(records["statistic"].item(sensor))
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
