"""Waveforms have a connection and a thread of their own, so that a sample never queues behind one.

The session is not kept while the agent is away, as queued waveforms would soon fill a broker. The next ones do as well.
"""

import logging
import select
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
from paho.mqtt.matcher import MQTTMatcher

from foreshock_agent.basics.problems import Problems
from foreshock_agent.inputs.reader import PayloadError
from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_agent.mqtt.connection import Connection
from foreshock_agent.mqtt.packets import MAX_WAVEFORM_PACKET_BYTES
from foreshock_agent.vibration.channels import Channels, refused
from foreshock_agent.vibration.measurement import Measurement
from foreshock_agent.vibration.payloads import open_payload

log = logging.getLogger(__name__)

POLL_SECONDS = 0.05
MAX_WAITING = 500  # measurements that the main loop has yet to take. Past it, waveforms wait in the broker


class Routes:
    """Which channels want each topic."""

    def __init__(self, assets: Mapping[str, Channels]) -> None:
        self.subscriptions: dict[str, int] = {}
        self._matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        wanted: dict[str, list[tuple[str, Channels, str]]] = {}
        for asset, channels in assets.items():
            for name, settings in channels.settings.items():
                self.subscriptions[settings.topic] = max(settings.qos, self.subscriptions.get(settings.topic, 0))
                self._matcher[settings.topic] = wanted.setdefault(settings.topic, [])
                wanted[settings.topic].append((asset, channels, name))

    def measure(self, topic: str, payload: bytes, now: float) -> Iterator[tuple[str, Measurement]]:
        """Each channel's asset and measurement. A payload with several channels is read once."""
        takers = [taker for found in self._matcher.iter_match(topic) for taker in found]
        try:
            fields = open_payload(payload) if takers else {}
        except PayloadError as error:
            yield from ((asset, refused(name, now, error)) for asset, _, name in takers)
        else:
            yield from ((asset, channels.measure(name, fields, now)) for asset, channels, name in takers)


class Receiver:
    def __init__(self, broker: BrokerSettings, client_id: str, problems: Problems) -> None:
        self.routes = Routes({})  # the main loop replaces it
        self.measured: deque[tuple[str, bytes]] = deque()  # an asset's name, and a measurement as it is journaled
        self.has_subscribed = threading.Event()
        self._connection = Connection(broker, f"{client_id}-waveforms", problems, most_bytes=MAX_WAVEFORM_PACKET_BYTES)
        self._problems = problems
        self._must_stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="waveforms", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._must_stop.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._must_stop.is_set():
            try:
                self._step()
            except Exception as error:  # the watch must not end unseen
                log.debug("Waveforms failed:", exc_info=error)
                self._problems.note("waveform error", f"Waveforms were lost to an error: {error!r}. Please report it.")
                self._connection.close(orderly=False)  # which frees the broker of all that is not acknowledged
                self._must_stop.wait(1)
        self._connection.close()

    def _step(self) -> None:
        connection, routes = self._connection, self.routes
        if connection.subscriptions is not routes.subscriptions:
            connection.subscribe(routes.subscriptions)
        connection.maintain()
        connection.flush()
        if connection.ready:
            self.has_subscribed.set()
        waiting = [connection] if connection.socket else []
        if not (connection.has_buffered_input or select.select(waiting, [], [], POLL_SECONDS)[0]):
            return
        messages = connection.read()
        for topic, payload, is_retained, *_ in messages:
            while len(self.measured) >= MAX_WAITING and not self._must_stop.is_set():
                self._must_stop.wait(POLL_SECONDS)
            if not is_retained:  # else it is an old one, and would count again at each connection
                for asset, measurement in self.routes.measure(topic, payload, time.time()):
                    self.measured.append((asset, msgspec.msgpack.encode(measurement)))
        connection.acknowledge(messages)
