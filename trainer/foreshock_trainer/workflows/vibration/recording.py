"""What a waveform file holds."""

from dataclasses import dataclass

from foreshock_kernels.vibration.levels import Singles

MAX_SAMPLES = 2**25  # in a channel: ten minutes at 51.2 kHz
MAX_BYTES = 2**30
MAX_CHANNELS = 64


@dataclass(frozen=True)
class Recording:
    """`problem` spoils every channel. `is_counts` marks a converter's whole numbers, which need a scale."""

    channels: list[Singles]
    sample_rate: float
    is_counts: bool = False
    problem: str | None = None
