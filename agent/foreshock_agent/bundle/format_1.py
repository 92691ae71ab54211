"""Bundles of format 1, whose detector has a field for each statistic. They keep that shape, and so their id."""

import msgspec

from foreshock_agent.bundle.spec import NotNegative, Section, Sensor, SomeRows, Spec, Statistic, WindowRows


class _Statistic(Section, frozen=True):
    window_rows: WindowRows
    covariance: tuple[tuple[float, ...], ...]
    gain: NotNegative = 1.0
    guard_gain: NotNegative = 0.0


class _Detector(Section, frozen=True):
    weights: dict[str, NotNegative]
    change: _Statistic
    drift: _Statistic | None = None
    spread: _Statistic | None = None
    reference_rows: SomeRows = 1
    despike: bool = False

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        fields = {"change": self.change, "drift": self.drift, "spread": self.spread}
        return tuple(Statistic(kind, *(msgspec.structs.astuple(own) if own else (0,))) for kind, own in fields.items())


class Spec1(Spec, frozen=True, kw_only=True):
    detector: _Detector  # type: ignore[assignment]

    def feature_units(self, sensor: Sensor) -> tuple[float, ...]:
        """Only sensors outside the WMD had bands, and one with no settled level had none for drift."""
        change, drift, spread = (0.0,) * 3 if sensor.name in self.detector.weights else (*sensor.typical, 0, 0, 0)[:3]
        return change, 0.0 if sensor.wander is None else drift, spread
