"""One entry of an asset's `waveforms:`: an accelerometer's topic, and what is known of its shaft and its bearing."""

import math
from typing import Annotated, Literal

import msgspec

from foreshock_agent.basics.times import parse_duration
from foreshock_agent.inputs.settings import InputSettings

Encoding = Literal["int16", "int32", "float32", "float64"]
MachineClass = Literal["medium_rigid", "medium_flexible", "large_rigid", "large_flexible"]

MAX_RPM, MAX_ORDER, MAX_SAMPLE_RATE = 1e6, 1e3, 1e7

Order = Annotated[float, msgspec.Meta(gt=0, le=MAX_ORDER)]
Positive = Annotated[float, msgspec.Meta(gt=0, le=1e9)]
Name = Annotated[str, msgspec.Meta(min_length=1, max_length=200)]


class BearingSettings(msgspec.Struct, forbid_unknown_fields=True, frozen=True, omit_defaults=True):
    """The defect orders from the maker's catalogue, or the geometry that gives them. Diameters are in any one unit."""

    outer: Order | None = None
    inner: Order | None = None
    ball: Order | None = None
    cage: Order | None = None
    elements: Annotated[int, msgspec.Meta(ge=3, le=500)] | None = None
    element_diameter: Positive | None = None
    pitch_diameter: Positive | None = None
    contact_angle: Annotated[float, msgspec.Meta(ge=0, le=90)] = 0.0

    def __post_init__(self) -> None:
        geometry = (self.elements, self.element_diameter, self.pitch_diameter)
        if any(geometry) and not all(geometry):
            raise ValueError("a bearing's geometry needs its elements, its element diameter and its pitch diameter")
        if self.element_diameter and self.pitch_diameter and self.element_diameter >= self.pitch_diameter:
            raise ValueError("the element diameter must be less than the pitch diameter. Give both in one unit")
        if self.cage and self.cage >= 1:
            raise ValueError("a cage turns more slowly than its shaft. Give the bearing's orders, and not Hz or CPM")

    def orders(self) -> tuple[float, float, float, float]:
        """Outer, inner, ball and cage, NaN where unknown. A stated order beats the geometry's.

        With n elements of diameter d on a pitch circle D at a contact angle θ, and r = d cos θ / D:
        cage = (1 - r) / 2, outer = n · cage, inner = n - outer, ball = D (1 - r²) / 2d. The outer race stands still.
        """
        outer = inner = ball = cage = math.nan
        if self.elements and self.element_diameter and self.pitch_diameter:
            ratio = self.element_diameter * math.cos(math.radians(self.contact_angle)) / self.pitch_diameter
            cage = (1 - ratio) / 2
            outer = self.elements * cage
            inner = self.elements - outer
            ball = self.pitch_diameter * (1 - ratio**2) / (2 * self.element_diameter)
        return self.outer or outer, self.inner or inner, self.ball or ball, self.cage or cage


class WaveformSettings(msgspec.Struct, forbid_unknown_fields=True, frozen=True, omit_defaults=True):
    name: Name
    topic: str
    qos: Literal[0, 1] = 1
    field: Name | None = None
    encoding: Encoding | None = None
    sample_rate: Annotated[float, msgspec.Meta(ge=1, le=MAX_SAMPLE_RATE)] | None = None
    g_per_count: Positive | None = None
    timezone: str | None = None
    every: str = "10min"
    rpm: Annotated[float, msgspec.Meta(gt=0, le=MAX_RPM)] | None = None
    speed_tag: Name | None = None
    bearing: BearingSettings = BearingSettings()
    part: Name | None = None
    machine_class: MachineClass | None = None

    def __post_init__(self) -> None:
        if self.topic.startswith("spBv1.0/"):
            raise ValueError("waveforms cannot come by Sparkplug. Publish them on a plain topic")
        InputSettings(self.topic, timezone=self.timezone)  # which checks both
        if self.every_seconds < 0.1:
            raise ValueError("`every` must be at least 100ms")
        if self.rpm and self.speed_tag:
            raise ValueError("give `rpm` for a fixed speed or `speed_tag` for one that varies, and not both")

    @property
    def every_seconds(self) -> float:
        return parse_duration(self.every, "utc", "every")


def check_waveforms(waveforms: list[WaveformSettings], has_inputs: bool) -> None:
    """Of one asset."""
    names = [each.name for each in waveforms]
    for each in waveforms:
        if names.count(each.name) > 1:
            raise ValueError(f"two waveforms are named {each.name!r}. Give each a name of its own")
        if each.speed_tag and not has_inputs:
            raise ValueError(f"`speed_tag` needs `inputs` that carry {each.speed_tag!r}")
