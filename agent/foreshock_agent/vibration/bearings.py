"""A bearing defect that persists is a finding. It needs no training.

A defect's blows travel along the shaft, so channels that show one defect at one order share a finding. The first to
show it is to blame.
"""

from collections.abc import Mapping
from typing import cast

import msgspec

from foreshock_agent.inputs.waveform_settings import WaveformSettings
from foreshock_agent.messages.finding import Cause, FindingSensor
from foreshock_agent.messages.values import rounded
from foreshock_agent.monitor.findings.book import Evidence, FindingBook, OpenFinding
from foreshock_agent.vibration.measurement import Measurement
from foreshock_agent.vibration.source import CLEAR_WAVEFORMS, WaveformSource
from foreshock_kernels.vibration.features import CLEAR_SCORE, NAMING_SCORE, Orders

VOTES, RECENT_WAVEFORMS = 3, 5  # so many of the last must clearly name one defect
WORSE_RMS = 2.0  # times what it was when the operator was last told
# A defect's lines smear as it spreads. So it has not gone while the RMS is this much above what it was at the start.
STILL_LOUD_RMS = 1.25
STOPPED_RMS = 0.25  # of the healthy RMS: a machine at rest shows no defect, and that proves nothing

_PARTS = {"outer_race": "outer race", "inner_race": "inner race", "ball": "balls or rollers", "cage": "cage"}


class _Defect(msgspec.Struct):
    name: str
    since: float
    first_rms: float
    told_rms: float
    score: float
    rms: float
    follows_repair: bool
    clear_waveforms: int = 0


class BearingState(msgspec.Struct):
    votes: list[tuple[float, str]] = []  # the time and verdict of each recent waveform
    defects: dict[str, _Defect] = {}  # the open ones, by their findings' keys
    healthy: Measurement | None = None
    next_healthy: Measurement | None = None  # takes its place once CLEAR_WAVEFORMS sound ones have followed it
    sound_waveforms: int = 0  # in a row
    repair_checks: int = 0  # the waveforms left in which a defect means that the repair has not worked


class Bearings(WaveformSource[BearingState]):
    name = "bearings"
    refusal = "A damaged bearing has no normal level. Shelve the finding until its repair, or report the repair."

    def __init__(self, book: FindingBook, channels: Mapping[str, WaveformSettings]) -> None:
        super().__init__(book, channels, BearingState)

    def channels_of(self, key: str) -> list[str]:
        showing = [name for name, state in self.states.items() if key in state.defects]
        return sorted(showing, key=lambda name: self.states[name].defects[key].since)

    def take(self, measurement: Measurement) -> None:
        state = self.states[measurement.channel]
        if not _is_turning(state, measurement):
            return
        score = measurement.features.get(f"{measurement.bearing}_score", 0.0)
        vote = measurement.bearing if score > CLEAR_SCORE else "none"
        state.votes = [*state.votes, (measurement.time, vote)][-RECENT_WAVEFORMS:]
        times = [time for time, each in state.votes if each == vote]
        if vote != "none" and len(times) >= VOTES:
            rms = measurement.rms
            defect = _Defect(vote, times[0], rms, rms, score, rms, follows_repair=state.repair_checks > 0)
            state.defects.setdefault(self._key(measurement.channel, vote), defect)
        state.repair_checks = max(state.repair_checks - 1, 0)
        for key in list(state.defects):
            self._follow(key, state, measurement)
        _follow_health(state, measurement)

    def repair(self, finding: OpenFinding) -> None:
        for name in self.channels_of(finding.key):
            state = self.states[name]
            del state.defects[finding.key]
            state.votes, state.repair_checks = [], CLEAR_WAVEFORMS

    def _key(self, channel: str, defect: str) -> str:
        order = Orders(*self.channels[channel].bearing.orders()).of_defects().get(defect, 0.0)
        return f"{defect} {order:.2f}"

    def _follow(self, key: str, state: BearingState, measurement: Measurement) -> None:
        defect = state.defects[key]
        defect.score, defect.rms = measurement.features.get(f"{defect.name}_score", 0.0), measurement.rms
        is_clear = defect.score <= NAMING_SCORE and defect.rms <= STILL_LOUD_RMS * defect.first_rms
        defect.clear_waveforms = defect.clear_waveforms + 1 if is_clear else 0
        if defect.clear_waveforms >= CLEAR_WAVEFORMS:
            del state.defects[key]
        if not (channels := self.channels_of(key)):
            self.book.close(self.name, key, "recovered")
        elif not is_clear:
            is_worse = channels[0] == measurement.channel and defect.rms >= WORSE_RMS * defect.told_rms
            if is_worse:
                defect.told_rms = defect.rms
            self.report(key, self._evidence(key, channels), is_worse)

    def _evidence(self, key: str, channels: list[str]) -> Evidence:
        sensors = []
        for name in channels:
            state = self.states[name]
            own = state.defects[key]
            sensors.append(_sensor(name, f"{own.name}_score", own.score, state.healthy, None))
            sensors.append(_sensor(name, "acceleration_rms", own.rms, state.healthy, "g"))
        defect, settings = self.states[channels[0]].defects[key], self.channels[channels[0]]
        damaged = f"the {_PARTS[defect.name]} of the bearing at {settings.name}"
        if defect.follows_repair:
            advice = f"The defect in {damaged} still shows. Check that the right bearing was changed, and its fit."
        elif defect.told_rms > defect.first_rms:
            growth = defect.told_rms / defect.first_rms
            advice = f"The defect in {damaged} has grown to {growth:.0f} times the vibration. Change the bearing soon."
        else:
            advice = f"There is a defect in {damaged}. Check its lubrication, and plan to change it."
        return Evidence(
            part=settings.part or settings.name,
            severity="alert",
            cause="not_repaired" if defect.follows_repair else cast(Cause, defect.name),
            since=defect.since,
            sensors=tuple(sensors),
            advice=advice,
        )


def _is_turning(state: BearingState, measurement: Measurement) -> bool:
    """With a fixed `rpm` and no running signal, only the waveform can tell."""
    if measurement.is_speed_seen or measurement.bearing != "none":
        return True
    if state.healthy:
        return measurement.rms >= STOPPED_RMS * state.healthy.rms
    # A healthy bearing may in turn be that much quieter than a damaged one.
    return all(measurement.rms >= STOPPED_RMS**2 * defect.first_rms for defect in state.defects.values())


def _follow_health(state: BearingState, measurement: Measurement) -> None:
    """The healthy waveform is kept well before a defect's first sign."""
    if measurement.bearing != "none" or state.defects:
        state.sound_waveforms, state.next_healthy = 0, None
        return
    if state.sound_waveforms % CLEAR_WAVEFORMS == 0:
        state.healthy = state.next_healthy or state.healthy or measurement
        state.next_healthy = measurement
    state.sound_waveforms += 1


def _sensor(channel: str, feature: str, value: float, healthy: Measurement | None, units: str | None) -> FindingSensor:
    expected = healthy.features.get(feature) if healthy else None
    return FindingSensor(
        name=f"{channel}_{feature}",
        value=rounded(value),
        expected=None if expected is None else rounded(expected),
        distance=None if expected is None else rounded(value - expected),
        units=units,
    )
