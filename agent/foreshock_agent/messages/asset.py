"""The `event`, `state` and `sensors` messages, field for field."""

from typing import Literal

import msgspec

from foreshock_agent.messages.deployment import BundleInfo, Deployment
from foreshock_agent.messages.finding import Finding, RepairOutcome
from foreshock_agent.messages.values import RulEstimate, Time

Reason = Literal[
    "change",
    "drift",
    "spread",
    "level",
    "history",
    "recovered",
    "failure",
    "stopped",
    "accepted",
    "repaired",
    "reloaded",
    "shelved",
]
Health = Literal[
    "ok",
    "warming_up",
    "settling",
    "stopped",
    "no_data",
    "sensor_fault",
    "unknown_regime",
    "out_of_range",
    "recording",
    "error",
]
Fault = Literal["silent", "stuck", "bad"]


class SensorShare(msgspec.Struct, frozen=True):
    name: str
    share: float
    change: float
    value: float | None = None
    expected: float | None = None
    # Left out where the tag sheet gives none, so that the events of a stored bundle stay as they were.
    units: str | msgspec.UnsetType = msgspec.UNSET
    description: str | msgspec.UnsetType = msgspec.UNSET


class Reading(msgspec.Struct, frozen=True):
    """A sensor now, beside its expected value and the band that healthy readings keep to. None where not known."""

    value: float | None
    expected: float | None
    low: float | None
    high: float | None
    units: str | msgspec.UnsetType = msgspec.UNSET
    description: str | msgspec.UnsetType = msgspec.UNSET


class Event(msgspec.Struct, frozen=True, kw_only=True):
    schema: int = 1
    id: str
    alarm_id: str
    asset: str
    state: Literal["raised", "updated", "cleared"]
    time: Time
    reason: Reason
    wmd: float
    threshold: float
    sensors: tuple[SensorShare, ...]
    rul: RulEstimate | None
    model: str


class AssetState(msgspec.Struct, frozen=True, kw_only=True):
    schema: int = 1
    asset: str
    health: Health
    alarm: bool = False
    alarm_id: str | None = None
    time: Time | None = None
    wmd: float | None = None
    threshold: float | None = None
    rul: RulEstimate | None = None
    faults: dict[str, Fault] = {}
    out_of_range: tuple[str, ...] = ()
    model: str | None = None
    lag: float = 0.0
    unused: dict[str, int] = {}
    problems: tuple[str, ...] = ()
    shelved_until: Time | None = None
    findings: tuple[Finding, ...] = ()  # the last message of each that is open
    dulled: dict[str, float | None] = {}  # sensors watched less keenly than trained, and the step they could still find
    repairs: dict[str, RepairOutcome] = {}  # by finding id, for the last few that were closed as repaired
    bundle: BundleInfo | None = None  # the service fills in this and the next
    deployments: tuple[Deployment, ...] = ()  # the last few, the oldest first


class SensorsMessage(msgspec.Struct, frozen=True, kw_only=True):
    schema: int = 1
    asset: str
    time: Time
    wmd: float | None
    threshold: float
    sensors: dict[str, Reading]
