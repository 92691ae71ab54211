"""What the kernels know of a part's sensors, as the evidence of a finding."""

from functools import cached_property
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

from numpy.typing import NDArray

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.tags import Tag
from foreshock_agent.messages.finding import SEVERITY_RANK, Cause, FindingSensor, Severity
from foreshock_agent.messages.values import known, rounded
from foreshock_agent.monitor.findings.book import Evidence
from foreshock_agent.monitor.score.advice import OUTSIDE_ITS_RANGE, advice_for
from foreshock_agent.monitor.score.readings import bands
from foreshock_kernels.arrays import Floats
from foreshock_kernels.explanation import has_stepped
from foreshock_kernels.readings import EXPECTED, VALUE
from foreshock_kernels.records import Memory
from foreshock_kernels.statistics import KINDS, LEVEL

NOTEWORTHY_MOVE = 0.25  # of a finding's distance: a smaller one is worth no message
_SEVERITIES: dict[int, Severity] = {rank: severity for severity, rank in SEVERITY_RANK.items()}
_CAUSES = [cast(Cause, kind.reason) for kind in KINDS.values()]


class Layout(NamedTuple):
    """What never changes, in lists, which are quicker to read than arrays. Assets on one bundle share it."""

    names: tuple[str, ...]
    tags: list[Tag]
    deviations: list[float]
    is_condition: list[bool]
    keys: list[str]  # of each sensor's finding
    members: dict[str, list[int]]  # the sensors, by key
    kinds: list[int]  # of each statistic
    level_registers: list[int]  # that hold the levels' means


_layouts: WeakKeyDictionary[Bundle, Layout] = WeakKeyDictionary()


def _layout_of(bundle: Bundle) -> Layout:
    if bundle in _layouts:
        return _layouts[bundle]
    names = bundle.spec.sensor_names
    sensors, statistics = bundle.kernel_model.sensors, bundle.kernel_model.statistics
    tags = [bundle.spec.tag(name) for name in names]
    keys = [f"part {tag.part}" if tag.part else f"sensor {name}" for name, tag in zip(names, tags, strict=True)]
    members: dict[str, list[int]] = {}
    for j, key in enumerate(keys):
        members.setdefault(key, []).append(j)
    levels = statistics[(statistics["kind"] == LEVEL) & (statistics["window"] > 0)]
    _layouts[bundle] = Layout(
        names=names,
        tags=tags,
        deviations=sensors["deviation"].tolist(),
        is_condition=sensors["condition"].tolist(),
        keys=keys,
        members=members,
        kinds=statistics["kind"].tolist(),
        level_registers=levels["first_register"].tolist(),
    )
    return _layouts[bundle]


class Fields(NamedTuple):
    """Views of some fields of the kernels' findings, each with an entry for every sensor. See `records.FINDING`."""

    severity: NDArray[Any]
    statistic: NDArray[Any]
    quiet_slot: NDArray[Any]
    rows_since_told: NDArray[Any]
    recheck_rows: NDArray[Any]
    significance: NDArray[Any]
    harm: NDArray[Any]
    distance: NDArray[Any]
    told_distance: NDArray[Any]
    has_changed: NDArray[Any]
    is_worse: NDArray[Any]
    was_answered: NDArray[Any]


class PartEvidence:
    """Reads the kernels' memory, and never writes it. `sensors` are always a part's open ones, in order of blame."""

    def __init__(self, bundle: Bundle, memory: Memory) -> None:
        self._bundle = bundle
        self._memory = memory
        self.layout = _layout_of(bundle)

    @cached_property
    def fields(self) -> Fields:
        """Made at the first finding, as most assets of a large site never need their memory."""
        return Fields._make(self._memory.findings[name] for name in Fields._fields)

    def open_sensors(self, key: str) -> list[int]:
        """The one most to blame comes first: one that has just got worse, or else the most harmful."""
        severity = self.fields.severity
        sensors = [j for j in self.layout.members.get(key, ()) if severity.item(j)]
        if len(sensors) > 1:
            sensors.sort(key=self._blame, reverse=True)
        return sensors

    def is_news(self, sensors: list[int], earlier: Evidence) -> bool:
        """Whether the severity, the sensors, or the first one's distance differs enough to be worth a message."""
        if len(sensors) != len(earlier.sensors) or self._severity(sensors) != earlier.severity:
            return True
        names = self.layout.names
        told = {sensor.name: sensor.distance or 0.0 for sensor in earlier.sensors}
        for j in sensors:
            if names[j] not in told:
                return True
        told_distance = told[names[sensors[0]]]
        distance = self._distance(sensors[0]) or told_distance
        return abs(distance - told_distance) > NOTEWORTHY_MOVE * abs(told_distance)

    def cause(self, sensor: int, earlier: Evidence | None) -> Cause:
        if earlier and (earlier.cause == "not_repaired" or not self.fields.distance.item(sensor)):
            return earlier.cause
        kind: int = self.layout.kinds[self.fields.statistic.item(sensor)]
        if kind == LEVEL and earlier is None and has_stepped(self._bundle.kernel_model, self._memory, sensor):
            return "change"
        return _CAUSES[kind]

    def gather(self, sensors: list[int], cause: Cause, earlier: Evidence | None, now: float) -> Evidence:
        layout, grid = self.layout, self._bundle.spec.grid
        readings = bands(self._bundle, self._memory.state, self._memory.tracks)
        described = tuple([self._describe(j, readings, earlier) for j in sensors])
        first_tag = layout.tags[sensors[0]]
        is_above = (described[0].distance or 0.0) >= 0
        advice = advice_for(cause, first_tag.kind, is_above, len(sensors))
        last_quiet_slot = min(map(self.fields.quiet_slot.item, sensors))
        return Evidence(
            part=first_tag.part,
            severity=self._severity(sensors),
            cause=cause,
            since=min(grid.origin + (last_quiet_slot + 1) * grid.step, now),
            sensors=described,
            advice=OUTSIDE_ITS_RANGE if layout.is_condition[sensors[0]] else advice,
        )

    def furthest_level(self, j: int) -> float:
        """The largest of the sensor's means over the time scales, in deviations."""
        registers = self._memory.registers
        return max([abs(registers.item(line, j)) for line in self.layout.level_registers], default=0.0)

    def _blame(self, j: int) -> tuple[bool, int, float, float]:
        fields = self.fields
        return fields.is_worse.item(j), fields.severity.item(j), fields.harm.item(j), fields.significance.item(j)

    def _severity(self, sensors: list[int]) -> Severity:
        return _SEVERITIES[max(map(self.fields.severity.item, sensors))]

    def _distance(self, j: int) -> float:
        """In the sensor's units. 0 where this row shows nothing, as in a stop."""
        regime = self._memory.state["regime"].item()
        scale = self._bundle.kernel_model.scaling.item(regime, 1, j)
        return rounded(self.fields.distance.item(j) * self.layout.deviations[j] * scale)

    def _describe(self, j: int, readings: Floats, earlier: Evidence | None) -> FindingSensor:
        """Where this row shows nothing, the distance is the last that was seen."""
        name, tag = self.layout.names[j], self.layout.tags[j]
        distance = self._distance(j) or None
        if distance is None and earlier:
            distance = next((each.distance for each in earlier.sensors if each.name == name), None)
        value = known(readings.item(0, j, VALUE))
        expected = known(readings.item(0, j, EXPECTED))
        return FindingSensor(name, value, expected, tag.units, tag.description, distance)
