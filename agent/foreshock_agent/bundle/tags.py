"""A row of the tag sheet, as the spec holds it."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal

import msgspec

from foreshock_agent.basics.csv_file import name_key

Role = Literal["watch", "condition", "ignore"]
Kind = Literal["temperature", "vibration", "pressure", "flow", "current", "speed", "level", "angle", "counter", "state"]
Direction = Literal["high", "low", "both"]

LIMITS = ("low_low", "low", "high", "high_high")


class Tag(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, rename={"duration": "for"}):
    """What is known of one tag. None stands for an empty cell. Numbers are in the tag's units."""

    description: str | None = None
    units: str | None = None
    part: str | None = None
    role: Role | None = None
    kind: Kind | None = None
    bad: Direction | None = None
    matters: Annotated[float, msgspec.Meta(gt=0, le=1e300)] | None = None
    low_low: float | None = None
    low: float | None = None
    high: float | None = None
    high_high: float | None = None
    duration: Annotated[float, msgspec.Meta(ge=0, le=1e300)] | None = None  # for which a limit must be passed

    @property
    def has_limits(self) -> bool:
        return any(getattr(self, limit) is not None for limit in LIMITS)


NO_TAG = Tag()


def overridden(trained: Mapping[str, Tag], sheet: Mapping[str, Tag], names: Iterable[str]) -> dict[str, Tag]:
    """A bundle's tags under an asset's own sheet. A row replaces all of its tag's limits, and any words that it fills.

    A tag keeps the spelling that it has among `names` or in the bundle.
    """
    tags, known = dict(trained), [*trained, *names]
    spellings = {name_key(name): name for name in known}
    for written, row in sheet.items():
        name = written if written in known else spellings.get(name_key(written), written)
        words = {field: getattr(row, field) for field in ("description", "units", "part", "kind")}
        changes = {field: word for field, word in words.items() if word is not None}
        changes |= {field: getattr(row, field) for field in (*LIMITS, "duration")}
        tags[name] = msgspec.structs.replace(tags.get(name, row), **changes)
    return tags


def with_limits(tags: Mapping[str, Tag]) -> list[str]:
    return [name for name, tag in tags.items() if tag.has_limits]
