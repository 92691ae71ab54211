"""The `finding` message, field for field. A finding is one thing wrong with one part."""

from typing import Literal

import msgspec

from foreshock_agent.messages.values import RulEstimate, Time

Severity = Literal["notice", "alert", "danger"]
FindingState = Literal["opened", "escalated", "updated", "closed"]
Cause = Literal[
    "change",
    "drift",
    "spread",
    "level",
    "history",
    "limit",
    "sensor",
    "not_repaired",
    "outer_race",
    "inner_race",
    "ball",
    "cage",
]
ClosingReason = Literal["recovered", "accepted", "repaired", "reloaded", "failure", "stopped", "shelved", "explained"]
RepairOutcome = Literal["checking", "worked", "not_repaired"]

SEVERITY_RANK: dict[Severity, int] = {"notice": 1, "alert": 2, "danger": 3}


class FindingSensor(msgspec.Struct, frozen=True):
    """All numbers are in the sensor's units."""

    name: str
    value: float | None = None
    expected: float | None = None
    units: str | None = None
    description: str | None = None
    distance: float | None = None  # how far it lastingly is from expected; for `spread`, the added noise
    limit: float | None = None  # the fixed limit that it has passed


class Finding(msgspec.Struct, frozen=True, kw_only=True):
    schema: int = 1
    id: str
    finding_id: str
    asset: str
    part: str | None
    state: FindingState
    severity: Severity
    time: Time
    since: Time
    cause: Cause
    sensors: tuple[FindingSensor, ...]  # the one most to blame comes first
    advice: str | None = None
    reason: ClosingReason | None = None
    rul: RulEstimate | None = None
    shelved_until: Time | None = None
    acknowledged_by: str | None = None  # empty if someone unnamed has seen it; None again once it escalates

    @property
    def is_told(self) -> bool:
        """Whether this message asks for the operator's attention."""
        return self.state in ("opened", "escalated") and self.severity != "notice"
