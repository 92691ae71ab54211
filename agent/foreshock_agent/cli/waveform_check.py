"""What `check` says of waveforms: those that it hears, and the arrays that no setting takes."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from foreshock_agent.basics.times import format_time
from foreshock_agent.cli.listening import Message
from foreshock_agent.runtime.asset import Asset

if TYPE_CHECKING:
    from foreshock_agent.vibration.measurement import Measurement

_LONG_ARRAY = re.compile(rb'(?:"([^"]{1,80})"\s*:\s*)?\[(?:\s*[-+.\deE]{1,30}\s*,){256}')
_LONG_BASE64 = re.compile(rb'"([^"]{1,80})"\s*:\s*"[\w+/\\-]{1024}')


class WaveformProbe:
    """Measures what arrives as the agent would, and keeps each channel's newest."""

    def __init__(self, assets: Sequence[Asset]) -> None:
        self._assets = {asset.name: asset.waveforms for asset in assets if asset.waveforms}
        self._heard: dict[tuple[str, str], Measurement] = {}
        self._taken_topics: set[str] = set()
        self.subscriptions: dict[str, int] = {}
        if self._assets:
            from foreshock_agent.vibration.receiver import Routes

            self._routes = Routes(self._assets)
            self.subscriptions = self._routes.subscriptions

    def hear(self, message: Message) -> bool:
        """Says whether a channel took it."""
        topic, payload, is_retained, now = message
        if self._assets and not is_retained:
            for asset, measurement in self._routes.measure(topic, payload, now):
                self._heard[asset, measurement.channel] = measurement
                self._taken_topics.add(topic)
        return topic in self._taken_topics

    @property
    def satisfied(self) -> bool:
        return len(self._heard) == sum(len(channels.settings) for channels in self._assets.values())

    def results(self, others: Iterable[Message]) -> Iterator[tuple[bool, str]]:
        """Each line, with whether it looks sound. `others` is a message from each topic of the inputs."""
        for asset, channels in self._assets.items():
            for name, settings in channels.settings.items():
                where = f"Asset {asset!r}, waveform {name!r} on {settings.topic}"
                measurement = self._heard.get((asset, name))
                if measurement is None:
                    yield False, f"{where}: none came. One is expected every {settings.every}: give a longer --listen"
                    continue
                if measurement.features:
                    yield True, f"{where}: {_described(measurement)}"
                if measurement.problem:
                    yield False, f"{where}: it is {measurement.problem}"
        for topic, payload, *_ in others:
            found = _LONG_ARRAY.search(payload) or _LONG_BASE64.search(payload)
            if found and topic not in self._taken_topics:
                field = f" in {found[1].decode(errors='replace')!r}" if found[1] else ""
                advice = "If it is vibration, add the topic to the asset's `waveforms`."
                yield False, f"Topic {topic[:200]!r} has a long array{field}, which no setting takes. {advice}"


def _described(measurement: "Measurement") -> str:
    features = measurement.features
    parts = [
        f"time {format_time(measurement.time, 'utc')}",
        f"{measurement.seconds:.3g} s at {measurement.sample_rate:,.0f} Hz",
        f"{features['acceleration_rms']:.3g} g RMS",
        f"{features['velocity_rms']:.3g} mm/s",
    ]
    if measurement.rpm:
        parts.append(f"{measurement.rpm:.0f} rpm {'in the spectrum' if measurement.is_speed_seen else 'as stated'}")
    if measurement.rates.keys() - {"shaft"}:
        parts.append(f"bearing defect: {measurement.bearing.replace('_', ' ')}")
    return ", ".join(parts)
