"""The whole machine's alarm, from the kernels' alarm rule, as a finding with no part."""

from typing import cast

from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.asset import Reason, SensorShare
from foreshock_agent.messages.finding import Cause, ClosingReason, FindingSensor
from foreshock_agent.messages.values import rounded
from foreshock_agent.monitor.findings.book import Evidence, FindingBook, OpenFinding
from foreshock_agent.monitor.findings.summary import Explanation
from foreshock_agent.monitor.score import baseline
from foreshock_agent.monitor.score.advice import advice_for
from foreshock_kernels.arrays import Floats
from foreshock_kernels.records import DOWN, MONITORED, Memory

KEY = "alarm"
HISTORY_REFUSAL = "This alarm comes from recent failures, not from the sensors' levels. Shelve it instead."


class MachineFinding:
    """With a bundle that has no findings of its parts, it only repeats the alarm, and the kernels shelve that."""

    name = "machine"
    reads_rows = False

    def __init__(self, bundle: Bundle, memory: Memory, book: FindingBook) -> None:
        self._spec, self._model, self._memory, self._book = bundle.spec, bundle.kernel_model, memory, book
        self.is_learnt = bundle.spec.parts is not None

    @property
    def open(self) -> OpenFinding | None:
        return self._book.get(self.name, KEY)

    def report(self, explanation: Explanation) -> None:
        """Only a change of cause or of the first sensor is worth another message."""
        reason, shares = explanation
        cause, sensors = cast(Cause, reason), tuple(self.describe(share, reason) for share in shares)
        earlier = self.open
        if earlier and earlier.evidence.cause == cause and _first(earlier.evidence.sensors) == _first(sensors):
            earlier.is_confirmed = True
            return
        kind = self._spec.tag(shares[0].name).kind if shares else None
        advice = advice_for(cause, kind, not shares or shares[0].change >= 0, 1)
        evidence = Evidence(
            part=None, severity="alert", cause=cause, since=self._book.now, sensors=sensors, advice=advice
        )
        self._book.report(self.name, KEY, evidence)

    def close(self, reason: ClosingReason) -> None:
        self._book.close(self.name, KEY, reason)

    def follow(self, explanation: Explanation | None) -> None:
        """Keep it open while the kernels' alarm stands and no part's finding explains that, and across a stop."""
        state, finding = self._memory.state[0], self.open
        if explanation and self._is_explained(explanation):
            self.close("explained")
        elif explanation:
            self.report(explanation)
        elif finding is None or self._memory.alarm[0]["standing"]:
            return
        elif state["phase"] == DOWN:
            self.close("failure")
        elif state["phase"] != MONITORED:
            finding.is_confirmed = False
        elif finding.is_confirmed or self._has_looked_again():
            self.close("reloaded" if state["unconfirmed"] else "recovered")

    def stand_down(self) -> None:
        """An alarm that was answered was a true one, so the false-alarm budget gets it back."""
        alarm, rule = self._memory.alarm[0], self._model.rule[0]
        if alarm["standing"] and rule["alarm_budget"]:
            alarm["overspend"] = max(alarm["overspend"] - rule["pace"], min(alarm["overspend"], 0.0))
        self._memory.alarm[["standing", "over", "warning_left", "charged"]] = 0

    def describe(self, share: SensorShare, reason: Reason) -> FindingSensor:
        """A share's `change` is a distance from expected only for some statistics. For `spread` it is the noise."""
        tag, distance = self._spec.tag(share.name), share.change
        if reason != "spread" and share.value is not None and share.expected is not None:
            distance = rounded(share.value - share.expected)
        return FindingSensor(share.name, share.value, share.expected, tag.units, tag.description, distance)

    def after_row(self, time: float, values: Floats, is_running: bool) -> None:
        """The kernels read the rows."""

    def refusal_to_accept(self, finding: OpenFinding) -> str | None:
        return HISTORY_REFUSAL if finding.evidence.cause == "history" else None

    def accept(self, finding: OpenFinding, sensor: str | None) -> bool:
        """Of the sensors that it lists, only the one named, or else the first, is known to be at fault."""
        name = sensor or _first(finding.evidence.sensors)
        if self.is_learnt and name in self._spec.sensor_names:
            baseline.accept_sensor(self._model, self._memory, self._spec.sensor_names.index(name))
            self.stand_down()
        return True

    def repair(self, finding: OpenFinding) -> None:
        if self.is_learnt:
            self.stand_down()

    def save(self) -> bytes:
        return b""

    def restore(self, saved: bytes) -> None:
        """The kernels hold all of its state."""

    def _is_explained(self, explanation: Explanation) -> bool:
        reason, shares = explanation
        if reason == "history" or not shares:
            return False
        others = [each for each in self._book if each.source != self.name and each.is_serious and each.is_confirmed]
        return any(finding.has_sensor(shares[0].name) for finding in others)

    def _has_looked_again(self) -> bool:
        """Whether the windows have filled since the stop, and so could have raised the alarm again."""
        rows_needed = self._model.statistics["span"].max() + self._model.rule[0]["on_delay"]
        return bool(self._memory.tracks["good_rows"].max() > rows_needed)


def _first(sensors: tuple[FindingSensor, ...]) -> str | None:
    return sensors[0].name if sensors else None
