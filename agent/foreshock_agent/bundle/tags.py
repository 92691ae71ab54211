"""A row of the tag sheet, as the spec holds it."""

from typing import Annotated, Literal

import msgspec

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
