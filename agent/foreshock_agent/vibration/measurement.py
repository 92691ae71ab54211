"""What is kept of a waveform. It is journaled in the waveform's place, and takes about 2 kB."""

import msgspec
import numpy as np

from foreshock_agent.basics.times import format_time
from foreshock_agent.messages.spectrum import Curve, Spectra
from foreshock_agent.vibration.curves import highest_points, rounded_curve, shown_reach
from foreshock_kernels.vibration.features import Analysis
from foreshock_kernels.vibration.levels import Singles

FORMAT = 1


class PackedCurve(msgspec.Struct, frozen=True, array_like=True):
    step: float = 0.0
    scale: float = 0.0
    halves: bytes = b""  # 16-bit floats, as shares of `scale`

    def unpacked(self) -> Curve:
        return rounded_curve(self.step, np.frombuffer(self.halves, "<f2").astype(np.float32) * self.scale)


class Measurement(msgspec.Struct, frozen=True, kw_only=True):
    """The fields are those of an `Analysis`. `problem` finishes the sentence "The waveform is ..."."""

    format: int = FORMAT
    channel: str
    time: float
    seconds: float = 0.0
    sample_rate: float = 0.0
    features: dict[str, float] = {}
    bearing: str = "none"
    problem: str | None = None
    is_stopped: bool = False  # by its stated speed
    rpm: float | None = None
    is_speed_seen: bool = False
    rates: dict[str, float] = {}
    spectrum: PackedCurve = PackedCurve()
    envelope: PackedCurve = PackedCurve()

    @property
    def rms(self) -> float:
        return self.features["acceleration_rms"]

    def spectra(self) -> Spectra:
        return Spectra(format_time(self.time, "utc"), self.spectrum.unpacked(), self.envelope.unpacked())


def measurement_of(analysis: Analysis, channel: str, time: float) -> Measurement:
    reach = shown_reach(analysis)
    return Measurement(
        channel=channel,
        time=time,
        features=analysis.features,
        bearing=analysis.bearing,
        problem=analysis.problem,
        rpm=analysis.rpm,
        is_speed_seen=analysis.is_speed_seen,
        rates=analysis.rates,
        spectrum=_packed(analysis.spectrum, analysis.resolution, reach),
        envelope=_packed(analysis.envelope, analysis.resolution, reach),
    )


def _packed(amplitudes: Singles | None, resolution: float, reach: float) -> PackedCurve:
    if amplitudes is None:
        return PackedCurve()
    step, points = highest_points(amplitudes, resolution, reach)
    scale = float(points.max()) or 1.0
    return PackedCurve(step, scale, (points / scale).astype("<f2").tobytes())
