"""The sensors that waveforms give an asset, and the fixed limits of ISO 20816 on them."""

from collections.abc import Sequence

from foreshock_agent.bundle.tags import Tag
from foreshock_agent.inputs.waveform_settings import MachineClass, WaveformSettings
from foreshock_kernels.vibration.features import LEVEL_FEATURES, SPEED_FEATURES, Orders

# ISO 20816-3, in mm/s RMS: where zone C (unfit for long running) and zone D (damaging) begin.
ZONES: dict[MachineClass, tuple[float, float]] = {
    "medium_rigid": (2.8, 4.5),
    "medium_flexible": (4.5, 7.1),
    "large_rigid": (4.5, 7.1),
    "large_flexible": (7.1, 11.0),
}


def feature_columns(waveforms: Sequence[WaveformSettings]) -> list[str]:
    """With a bearing and no speed in the settings, the speed is expected in the payloads."""
    columns = []
    for settings in waveforms:
        defects = Orders(*settings.bearing.orders()).of_defects()
        features = [*LEVEL_FEATURES]
        if settings.rpm or settings.speed_tag or defects:
            features += SPEED_FEATURES
        features += [f"{defect}_score" for defect in defects]
        columns += [f"{settings.name}_{feature}" for feature in features]
    return columns


def zone_tags(waveforms: Sequence[WaveformSettings]) -> dict[str, Tag]:
    tags = {}
    for settings in waveforms:
        if settings.machine_class:
            zone_c, zone_d = ZONES[settings.machine_class]
            tags[f"{settings.name}_velocity_rms"] = Tag(
                description=f"Vibration at {settings.name}, against ISO 20816's zones C and D",
                units="mm/s",
                part=settings.part or settings.name,
                kind="vibration",
                high=zone_c,
                high_high=zone_d,
                duration=settings.every_seconds / 2,  # until the next waveform: one knock must not raise an alarm
            )
    return tags
