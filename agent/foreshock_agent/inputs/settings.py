"""One entry of an asset's `inputs:`."""

from collections.abc import Sequence
from typing import Literal
from zoneinfo import ZoneInfo

import msgspec

from foreshock_agent.basics.times import parse_duration
from foreshock_agent.sparkplug.codec import NAMESPACE, parse_topic

Format = Literal["json", "value", "kepware", "siemens", "telegraf", "opcua", "senml", "sparkplug"]


class LayoutSettings(msgspec.Struct, forbid_unknown_fields=True, frozen=True):
    """Where a payload keeps things, if not where its format does. Dots lead into nested objects."""

    records: str | None = None
    fields: str | None = None
    name: str | None = None
    value: str | None = None
    time: str | None = None
    quality: str | None = None
    good: list[str] | None = None


class InputSettings(msgspec.Struct, forbid_unknown_fields=True, frozen=True, omit_defaults=True):
    topic: str
    format: Format = "json"
    qos: Literal[0, 1] = 1
    sensor: str | None = None
    tags: dict[str, str] = {}
    prefix: str = ""
    where: dict[str, str] = {}
    layout: LayoutSettings = LayoutSettings()
    timezone: str | None = None
    hold: str | None = None
    rebirth: bool = False

    def __post_init__(self) -> None:
        _check_filter(self.topic)
        if self.timezone:
            _check_zone(self.timezone)
        if self.hold and self.hold_seconds == 0:
            raise ValueError("`hold` must be longer than 0s")
        if self.sensor and self.format != "value":
            raise ValueError("`sensor` is for a topic that carries one sensor: add `format: value`")
        if self.format == "sparkplug":
            self._check_sparkplug()
        elif self.rebirth or self.topic.startswith(f"{NAMESPACE}/"):
            raise ValueError("this is a Sparkplug input: add `format: sparkplug`")

    @property
    def hold_seconds(self) -> float:
        return parse_duration(self.hold, "utc", "hold") if self.hold else 0.0

    def columns_by_tag(self, columns: Sequence[str]) -> dict[str, int]:
        """Each column's index, under the name that it is published as."""
        unmapped = {self.prefix + name: index for index, name in enumerate(columns) if name not in self.tags}
        return unmapped | {self.tags[name]: index for index, name in enumerate(columns) if name in self.tags}

    def _check_sparkplug(self) -> None:
        source = parse_topic(self.topic)
        if (
            source is None
            or {"+", "#"} & {source.group, source.node, source.device}
            or (source.kind.startswith("D") and not source.device)
        ):
            raise ValueError(
                f"topic {self.topic!r} does not name one Sparkplug node or device. "
                f"Write {NAMESPACE}/GROUP/NDATA/NODE or {NAMESPACE}/GROUP/DDATA/NODE/DEVICE"
            )
        if self.where or self.hold or self.timezone or self.layout != LayoutSettings():
            raise ValueError("`where`, `hold`, `layout` and `timezone` do not apply to Sparkplug: remove them")


def _check_filter(topic: str) -> None:
    levels = topic.split("/")
    if not topic or not topic.isprintable() or len(topic.encode()) > 65_535:
        raise ValueError(f"topic {topic[:80]!r} is empty, too long or holds a control character")
    if "#" in levels[:-1] or any(len(level) > 1 and {"+", "#"} & set(level) for level in levels):
        raise ValueError(f"topic {topic!r}: `+` and `#` each stand for a whole level, and `#` comes last")
    if levels[0] == "$share":
        raise ValueError(f"topic {topic!r}: a shared subscription would split the samples. Use the plain topic")


def _check_zone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"timezone {name!r} is unknown. Use a name such as Europe/Berlin") from None
