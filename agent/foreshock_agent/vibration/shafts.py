"""Lasting growth at 1 or 2 times shaft speed is a finding, with advice about unbalance or misalignment."""

import math
from collections.abc import Mapping
from statistics import median

import msgspec

from foreshock_agent.inputs.waveform_settings import WaveformSettings
from foreshock_agent.messages.finding import FindingSensor
from foreshock_agent.messages.values import rounded
from foreshock_agent.monitor.findings.book import Evidence, FindingBook, OpenFinding
from foreshock_agent.vibration.measurement import Measurement
from foreshock_agent.vibration.source import CLEAR_WAVEFORMS, WaveformSource

BASELINE_WAVEFORMS, RECENT_WAVEFORMS = 10, 5
GROWTH = 2.0  # times the baseline, and then times the level that was last told
LEAST_RISE = 1.0  # in mm/s: about a quarter of the limit between ISO 20816's zones B and C
SPEED_CLASS = 1.05  # a waveform is compared only with those within this factor of its speed

_ADVICE = {
    "amplitude_1x": "Vibration at shaft speed has grown at {}. Check for unbalance: build-up, wear or a lost weight.",
    "amplitude_2x": "Vibration at twice shaft speed has grown at {}. Check for misalignment, and for loose feet.",
}


class _Reading(msgspec.Struct, array_like=True):
    time: float
    values: dict[str, float]
    baselines: dict[str, float]


class _Growth(msgspec.Struct):
    since: float
    told_factor: float
    follows_repair: bool


class ShaftState(msgspec.Struct):
    first_values: dict[int, list[dict[str, float]]] = {}  # by class of speed: their medians are its baselines
    recent: list[_Reading] = []
    growth: _Growth | None = None
    repair_checks: int = 0


class Shafts(WaveformSource[ShaftState]):
    """A finding's key is its channel."""

    name = "shafts"

    def __init__(self, book: FindingBook, channels: Mapping[str, WaveformSettings]) -> None:
        super().__init__(book, channels, ShaftState)

    def channels_of(self, key: str) -> list[str]:
        return [key] if key in self.states and self.states[key].growth else []

    def take(self, measurement: Measurement) -> None:
        """A waveform that does not show the shaft may be of a machine at rest, and counts for nothing."""
        state, features = self.states[measurement.channel], measurement.features
        if not (measurement.is_speed_seen and measurement.rpm and _ADVICE.keys() <= features.keys()):
            return
        values = {name: features[name] for name in _ADVICE}
        first_values = state.first_values.setdefault(round(math.log(measurement.rpm, SPEED_CLASS)), [])
        if len(first_values) < BASELINE_WAVEFORMS:
            if not state.growth:
                first_values.append(values)
            return
        baselines = {name: median(each[name] for each in first_values) for name in _ADVICE}
        state.recent = [*state.recent, _Reading(measurement.time, values, baselines)][-RECENT_WAVEFORMS:]
        state.repair_checks = max(state.repair_checks - 1, 0)
        if len(state.recent) == RECENT_WAVEFORMS:
            self._judge(measurement.channel, state)

    def accept(self, finding: OpenFinding, sensor: str | None) -> bool:
        """The recent waveforms are forgotten with the baselines, which the next ones give anew."""
        self.states[finding.key] = ShaftState()
        return True

    def repair(self, finding: OpenFinding) -> None:
        state = self.states[finding.key]
        state.recent, state.growth, state.repair_checks = [], None, CLEAR_WAVEFORMS

    def _judge(self, channel: str, state: ShaftState) -> None:
        # 1 is the least growth that opens a finding. It closes under half of that.
        factors = {name: median(_growth_factor(reading, name) for reading in state.recent) for name in _ADVICE}
        feature = max(factors, key=factors.__getitem__)
        factor = factors[feature]
        if factor < 0.5:
            state.growth = None
            self.book.close(self.name, channel, "recovered")
        elif factor >= 1:
            since = next(reading.time for reading in state.recent if _growth_factor(reading, feature) >= 1)
            growth = state.growth = state.growth or _Growth(since, factor, state.repair_checks > 0)
            is_worse = factor >= GROWTH * growth.told_factor
            if is_worse:
                growth.told_factor = factor
            self.report(channel, self._evidence(channel, feature, state.recent[-1], growth), is_worse)

    def _evidence(self, channel: str, feature: str, newest: _Reading, growth: _Growth) -> Evidence:
        value, baseline = newest.values[feature], newest.baselines[feature]
        sensor = FindingSensor(
            name=f"{channel}_{feature}",
            value=rounded(value),
            expected=rounded(baseline),
            distance=rounded(value - baseline),
            units="mm/s",
        )
        return Evidence(
            part=self.channels[channel].part or channel,
            severity="alert",
            cause="not_repaired" if growth.follows_repair else "level",
            since=growth.since,
            sensors=(sensor,),
            advice=_ADVICE[feature].format(channel),
        )


def _growth_factor(reading: _Reading, feature: str) -> float:
    """The rise over the baseline, as a multiple of the least rise that matters."""
    baseline = reading.baselines[feature]
    return (reading.values[feature] - baseline) / max((GROWTH - 1) * baseline, LEAST_RISE)
