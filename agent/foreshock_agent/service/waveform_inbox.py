"""The main loop's side of waveforms: measurements in, and spectra out. Without any, it loads and starts nothing."""

from typing import TYPE_CHECKING

import msgspec

from foreshock_agent.basics.problems import Problems
from foreshock_agent.mqtt.connection import Connection
from foreshock_agent.mqtt.packets import Received
from foreshock_agent.mqtt.publisher import Publisher
from foreshock_agent.runtime.fleet import MEASURED, Fleet

if TYPE_CHECKING:
    from foreshock_agent.vibration.channels import Channels
    from foreshock_agent.vibration.receiver import Receiver

MEASUREMENTS_A_STEP = 4  # about a millisecond's work, so that a backlog holds up no alarm
SUBSCRIBE_SECONDS = 2.0  # the longest that the start waits, so that `online` means that waveforms are heard too


class WaveformInbox:
    def __init__(self, samples: Connection, publisher: Publisher, problems: Problems) -> None:
        self._samples, self._publisher, self._problems = samples, publisher, problems
        self._assets: dict[str, Channels] = {}
        self._receiver: Receiver | None = None
        self._published: dict[str, tuple[object, ...]] = {}  # the version of each asset's spectra

    def follow(self, fleet: Fleet) -> None:
        self._assets = {name: asset.waveforms for name, asset in fleet.assets.items() if asset.waveforms}
        for name in self._published.keys() - self._assets.keys():
            del self._published[name]
            self._publisher.retain(self._publisher.topics.spectrum(name), b"")
        if self._assets or self._receiver:
            from foreshock_agent.vibration.receiver import Receiver, Routes

            if self._receiver is None:
                self._receiver = Receiver(self._samples.broker, self._samples.client_id, self._problems)
                self._receiver.start()
            self._receiver.routes = Routes(self._assets)

    def wait_until_subscribed(self) -> None:
        if self._receiver:
            self._receiver.has_subscribed.wait(SUBSCRIBE_SECONDS)

    @property
    def has_waiting(self) -> bool:
        return self._receiver is not None and bool(self._receiver.measured)

    def take(self, beside_samples: bool) -> list[Received]:
        """Each has the topic by which the fleet knows a measurement. Samples share their step with one at most."""
        most = 1 if beside_samples else MEASUREMENTS_A_STEP
        messages: list[Received] = []
        while self._receiver and self._receiver.measured and len(messages) < most:
            asset, measurement = self._receiver.measured.popleft()
            messages.append((MEASURED + asset, measurement, False, 0, False))
        return messages

    def publish_spectra(self) -> None:
        for name, channels in self._assets.items():
            version = channels.spectrum_version()
            if version != self._published.get(name):
                self._published[name] = version
                message = channels.spectrum_message()
                payload = msgspec.json.encode(message) if message else b""
                self._publisher.retain(self._publisher.topics.spectrum(name), payload)

    def stop(self) -> None:
        if self._receiver:
            self._receiver.stop()
