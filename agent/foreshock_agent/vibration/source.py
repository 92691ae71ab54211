"""What the three sources of vibration findings share: a state for each channel, and how often they speak."""

from collections.abc import Mapping
from typing import ClassVar, Generic, TypeVar

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.inputs.waveform_settings import WaveformSettings
from foreshock_agent.monitor.findings.book import Evidence, FindingBook, OpenFinding
from foreshock_kernels.arrays import Floats

FORMAT = 1
RENEW_SECONDS = 3600.0  # an open finding's figures are sent again so often
CLEAR_WAVEFORMS = 10  # in a row, to close a finding or to show that a repair has worked

State = TypeVar("State", bound=msgspec.Struct)


class _Saved(msgspec.Struct):
    channels: dict[str, msgspec.Raw]
    reported_at: dict[str, float]
    format: int = FORMAT


class WaveformSource(Generic[State]):
    """It is given each measurement, and needs no rows."""

    name: str
    is_learnt, reads_rows = False, False
    refusal: ClassVar[str | None] = None  # why its findings cannot be accepted

    def __init__(self, book: FindingBook, channels: Mapping[str, WaveformSettings], state_type: type[State]) -> None:
        self.book, self.channels, self._state_type = book, channels, state_type
        self.states = {name: state_type() for name in channels}
        self._reported_at: dict[str, float] = {}

    def channels_of(self, key: str) -> list[str]:
        """Those whose state holds this finding open."""
        raise NotImplementedError

    def after_row(self, time: float, values: Floats, is_running: bool) -> None:
        """Not called, as `reads_rows` is false."""

    def refusal_to_accept(self, finding: OpenFinding) -> str | None:
        return self.refusal

    def accept(self, finding: OpenFinding, sensor: str | None) -> bool:
        return False

    def save(self) -> bytes:
        encode = msgspec.msgpack.encode
        states = {name: msgspec.Raw(encode(state)) for name, state in self.states.items()}
        return encode(_Saved(states, self._reported_at))

    def restore(self, saved: bytes) -> None:
        """The findings of a channel that has left the settings are closed."""
        earlier = msgspec.msgpack.decode(saved, type=_Saved)
        if earlier.format > FORMAT:
            raise InputError(f"the saved waveforms have format {earlier.format}, newer than this release reads.")
        self._reported_at = earlier.reported_at
        for name in self.states.keys() & earlier.channels.keys():
            self.states[name] = msgspec.msgpack.decode(earlier.channels[name], type=self._state_type)
        for finding in self.book:
            if finding.source == self.name and not self.channels_of(finding.key):
                self.book.close(self.name, finding.key, "reloaded")

    def report(self, key: str, evidence: Evidence, is_worse: bool = False) -> None:
        """Pass it to the book if there is news in it, or if the last message has grown old."""
        finding = self.book.get(self.name, key)
        is_known = finding is not None and finding.is_confirmed and _names(finding.evidence) == _names(evidence)
        is_recent = abs(self.book.now - self._reported_at.get(key, 0.0)) < RENEW_SECONDS
        if is_worse or not (is_known and is_recent):
            self._reported_at[key] = self.book.now
            self.book.report(self.name, key, evidence, is_worse)


def _names(evidence: Evidence) -> set[str]:
    return {sensor.name for sensor in evidence.sensors}
