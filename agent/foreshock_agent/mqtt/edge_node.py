"""What the agent says as a Sparkplug edge node during one connection. No I/O: messages in, messages out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec

from foreshock_agent.messages.finding import SEVERITY_RANK
from foreshock_agent.sparkplug import codec
from foreshock_agent.sparkplug.codec import BOOLEAN, DOUBLE, INT64, NAMESPACE, STRING, Metric, Topic
from foreshock_agent.sparkplug.wire import parse_payload

SECONDS_BETWEEN_BIRTHS = 1.0  # several hosts may ask for the same rebirth

Message = tuple[str, bytes]


def asset_metrics(state: Mapping[str, Any], alarm_count: int) -> list[Metric]:
    """A state message as metrics. The set never varies, as a birth must list all that will follow."""
    rul, time = state.get("rul") or {}, state.get("time")
    return [
        Metric("Health", STRING, state["health"]),
        Metric("Alarm", BOOLEAN, state["alarm"]),
        Metric("Alarm Count", INT64, alarm_count),
        Metric("Row Time", STRING, None if time is None else str(time)),
        Metric("WMD", DOUBLE, state.get("wmd")),
        Metric("Threshold", DOUBLE, state.get("threshold")),
        Metric("RUL/Median", DOUBLE, rul.get("median")),
        Metric("RUL/Low", DOUBLE, rul.get("low")),
        Metric("RUL/High", DOUBLE, rul.get("high")),
        Metric("RUL/Unit", STRING, rul.get("unit")),
        Metric("RUL/Failure Probability", DOUBLE, rul.get("p_failure")),
        *_finding_metrics(state.get("findings", ())),
    ]


def _finding_metrics(findings: Sequence[Mapping[str, Any]]) -> list[Metric]:
    """The counts, the one finding that a small screen should show, and all of them for a table."""
    severities = [finding["severity"] for finding in findings]
    worst = max(findings, key=_urgency, default={})
    first_sensor = worst["sensors"][0]["name"] if worst.get("sensors") else None
    return [
        Metric("Findings/Notices", INT64, severities.count("notice")),
        Metric("Findings/Alerts", INT64, severities.count("alert")),
        Metric("Findings/Dangers", INT64, severities.count("danger")),
        Metric("Findings/Worst/Id", STRING, worst.get("finding_id")),
        Metric("Findings/Worst/Severity", STRING, worst.get("severity")),
        Metric("Findings/Worst/Part", STRING, worst.get("part")),
        Metric("Findings/Worst/Sensor", STRING, first_sensor),
        Metric("Findings/Worst/Since", STRING, str(worst["since"]) if worst else None),
        Metric("Findings/Worst/Advice", STRING, worst.get("advice")),
        Metric("Findings/All", STRING, msgspec.json.encode(findings).decode()),
    ]


def _urgency(finding: Mapping[str, Any]) -> tuple[bool, int]:
    """A shelved finding never hides one that is not."""
    return finding.get("shelved_until") is None, SEVERITY_RANK[finding["severity"]]


class _HostState(msgspec.Struct):
    online: bool
    timestamp: int


class EdgeNode:
    def __init__(self, group: str, node: str, bd_seq: int, primary_host: str | None) -> None:
        self.must_reconnect = False
        self._group, self._node = group, node
        self._bd_seq = Metric(codec.BD_SEQ, INT64, bd_seq)
        self._host_topic = primary_host and f"{NAMESPACE}/STATE/{primary_host}"
        self._host = _HostState(online=not primary_host, timestamp=0)
        self._wants_birth = True
        self._birth_time: float | None = None
        self._seq = 0
        self._sent: dict[str, list[Metric]] = {}

    def subscriptions(self) -> list[tuple[str, int]]:
        return [(topic, 1) for topic in (self._topic("NCMD"), self._host_topic) if topic]

    def device_commands(self) -> str:
        """The filter of every device's DCMD."""
        return self._topic("DCMD", "+")

    def death(self, now: float) -> Message:
        return self._topic("NDEATH"), codec.encode(now, [self._bd_seq])

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        """Take a host's state or a command. Whatever cannot be read is ignored."""
        try:
            if topic == self._host_topic:
                self._hear_host(msgspec.json.decode(payload, type=_HostState))
            elif not retained and codec.find_value(parse_payload(payload), codec.REBIRTH) is True:
                self._wants_birth = True
        except (ValueError, RecursionError):
            pass

    def updates(self, assets: Mapping[str, list[Metric]], now: float) -> Iterator[Message]:
        """The births, changes and deaths that bring hosts up to date with these assets."""
        if not self._host.online:
            return
        for asset in self._sent.keys() - assets.keys():
            del self._sent[asset]
            yield self._numbered("DDEATH", asset, [], now)
        # Device births must follow the node's own before any data [tck-id-payloads-dbirth-order].
        if self._wants_birth or len(assets) > len(self._sent):
            if self._birth_time is not None and abs(now - self._birth_time) < SECONDS_BETWEEN_BIRTHS:
                return
            self._wants_birth, self._birth_time, self._seq, self._sent = False, now, 0, {}
            yield self._numbered("NBIRTH", "", [self._bd_seq, Metric(codec.REBIRTH, BOOLEAN, False)], now)
        for asset, metrics in assets.items():
            if asset not in self._sent:
                yield self._numbered("DBIRTH", asset, metrics, now)
            elif metrics != self._sent[asset]:
                yield self._numbered("DDATA", asset, [m for m in metrics if m not in self._sent[asset]], now)
        self._sent = dict(assets)

    def _hear_host(self, host: _HostState) -> None:
        if host.timestamp >= self._host.timestamp:  # an older one is a late will
            self._host = host
            self.must_reconnect |= not host.online and self._birth_time is not None

    def _numbered(self, kind: str, device: str, metrics: list[Metric], now: float) -> Message:
        payload = codec.encode(now, metrics, self._seq, typed=kind != "DDATA")
        self._seq = (self._seq + 1) % 256
        return self._topic(kind, device), payload

    def _topic(self, kind: str, device: str = "") -> str:
        return str(Topic(self._group, kind, self._node, device))
