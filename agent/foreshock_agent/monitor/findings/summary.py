"""The machine's one alarm, for SCADA. It stands while the machine runs and an unshelved alert or danger does."""

import hashlib
from typing import Literal

import msgspec

from foreshock_agent.basics.times import format_time
from foreshock_agent.messages.asset import Event, Reason, SensorShare
from foreshock_agent.messages.finding import Cause, FindingSensor
from foreshock_agent.monitor.findings.book import Evidence, FindingBook

EventState = Literal["raised", "updated", "cleared"]
Explanation = tuple[Reason, tuple[SensorShare, ...]]

MAX_SENSORS_NAMED = 8
CLEARED_BY_ANSWER: dict[str, Reason] = {"accept": "accepted", "repaired": "repaired", "shelve": "shelved"}
# Receivers of events know only these causes. To them, any other is a level.
_REASONS: dict[Cause, Reason] = {"change": "change", "drift": "drift", "spread": "spread", "history": "history"}


def explain_findings(findings: list[Evidence], weights: dict[str, float]) -> Explanation:
    """The reason and the sensors of an alarm that these findings hold. A sensor with no weight has 1."""
    sensors: dict[str, FindingSensor] = {}
    for finding in findings:
        for sensor in finding.sensors:
            sensors.setdefault(sensor.name, sensor)
    named = sorted(sensors, key=lambda name: -weights.get(name, 1.0))[:MAX_SENSORS_NAMED]
    total = sum(weights.get(name, 1.0) for name in named)
    shares = tuple(_share(sensors[name], weights.get(name, 1.0) / total) for name in named)
    leading = next((each for each in findings if named and each.has_sensor(named[0])), findings[0])
    return _REASONS.get(leading.cause, "level"), shares


def _share(sensor: FindingSensor, share: float) -> SensorShare:
    return SensorShare(
        name=sensor.name,
        share=round(share, 4),
        change=sensor.distance or 0.0,
        value=sensor.value,
        expected=sensor.expected,
        units=sensor.units or msgspec.UNSET,
        description=sensor.description or msgspec.UNSET,
    )


def event_id(*decision: object) -> str:
    """The same decision always gets the same id, so a replay's events can be dropped as repeats."""
    return hashlib.sha256("\n".join(map(str, decision)).encode(errors="replace")).hexdigest()[:20]


class PlainAlarm(msgspec.Struct):
    """The alarm of an asset with no bundle, and so with no score."""

    alarm_id: str | None = None
    sensors: tuple[SensorShare, ...] = ()

    def follow(self, book: FindingBook, clears_as: Reason = "recovered") -> Event | None:
        """The event, if the findings have raised or cleared the alarm."""
        findings = book.alarming()
        if findings and self.alarm_id is None:
            self.alarm_id = event_id(book.asset, book.now, book.state.messages_sent, "alarm")
            reason, self.sensors = explain_findings([finding.evidence for finding in findings], {})
            return self._event(book, "raised", reason)
        if self.alarm_id is not None and not findings:
            event = self._event(book, "cleared", clears_as)
            self.alarm_id = None
            return event
        return None

    def _event(self, book: FindingBook, state: EventState, reason: Reason) -> Event:
        return Event(
            id=event_id(self.alarm_id, state),
            alarm_id=self.alarm_id or "",
            asset=book.asset,
            state=state,
            time=format_time(book.now, book.clock),
            reason=reason,
            wmd=0.0,
            threshold=0.0,
            sensors=self.sensors,
            rul=None,
            model="",
        )
