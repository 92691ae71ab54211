"""The `spectrum` message, field for field: the spectra behind an asset's open vibration findings."""

import msgspec

from foreshock_agent.messages.values import Time


class Curve(msgspec.Struct, frozen=True):
    """Point `i` is the highest amplitude from `i` to `i + 1` times `step`, which is in Hz."""

    step: float
    values: list[float]


class Spectra(msgspec.Struct, frozen=True):
    time: Time
    spectrum: Curve  # in g
    envelope: Curve  # depths of modulation, from 0 to 2


class ChannelSpectra(msgspec.Struct, frozen=True):
    name: str
    part: str | None
    finding_ids: list[str]
    lines: dict[str, float]  # in Hz: the rate of `shaft` and of each defect, where known
    newest: Spectra
    healthy: Spectra | None


class SpectrumMessage(msgspec.Struct, frozen=True, kw_only=True):
    schema: int = 1
    asset: str
    channels: list[ChannelSpectra]
