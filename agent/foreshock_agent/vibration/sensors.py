"""Waveforms that cannot be judged are the instrument's finding: a notice, which never raises the machine's alarm."""

from collections.abc import Iterator, Mapping

import msgspec

from foreshock_agent.basics.times import format_duration
from foreshock_agent.inputs.waveform_settings import WaveformSettings
from foreshock_agent.messages.finding import FindingSensor
from foreshock_agent.monitor.findings.book import Evidence, FindingBook, OpenFinding
from foreshock_agent.vibration.measurement import Measurement
from foreshock_agent.vibration.source import WaveformSource

IN_A_ROW = 3  # unusable waveforms open the finding, and as many sound ones close it
MISSED_WAVEFORMS = 3  # make a channel silent


class SensorState(msgspec.Struct):
    problem: str | None = None  # the newest waveform's
    alike: int = 0  # how many in a row have had a problem or, likewise, have had none
    since: float = 0.0  # the first of those
    is_open: bool = False
    heard_at: float | None = None  # on the wall clock


class Sensors(WaveformSource[SensorState]):
    """A finding's key is its channel."""

    name = "accelerometers"
    refusal = "An unusable waveform has no normal level. Mend the sensor or the settings, or shelve the finding."

    def __init__(self, book: FindingBook, channels: Mapping[str, WaveformSettings]) -> None:
        super().__init__(book, channels, SensorState)

    def channels_of(self, key: str) -> list[str]:
        return [key] if key in self.states and self.states[key].is_open else []

    def take(self, measurement: Measurement) -> None:
        channel, problem = measurement.channel, measurement.problem
        state = self.states[channel]
        if bool(problem) != bool(state.problem) or not state.alike:
            state.alike, state.since = 0, measurement.time
        state.problem = problem
        state.alike += 1
        if state.alike < IN_A_ROW:
            return
        state.is_open = bool(problem)
        if not problem:
            self.book.close(self.name, channel, "recovered")
            return
        evidence = Evidence(
            part=self.channels[channel].part or channel,
            severity="notice",
            cause="sensor",
            since=state.since,
            sensors=(FindingSensor(f"{channel}_acceleration_rms"),),
            advice=f"The waveforms of {channel} are {problem}",
        )
        self.report(channel, evidence)

    def repair(self, finding: OpenFinding) -> None:
        state = self.states[finding.key]
        state.alike, state.is_open = 0, False

    def problems(self, now: float | None) -> Iterator[str]:
        """A channel that has never been heard is timed from the first call."""
        for name, state in self.states.items():
            settings = self.channels[name]
            state.heard_at = state.heard_at or now
            patience = MISSED_WAVEFORMS * settings.every_seconds
            if now and state.heard_at and now - state.heard_at > patience:
                waited = format_duration(patience, "utc")
                yield (
                    f"no waveform of {name!r} has come for over {waited}, so its bearing is not watched. "
                    f"Check the gateway, the topic {settings.topic!r} and `every`."
                )
            elif state.problem:
                yield f"the last waveform of {name!r} is {state.problem}"
