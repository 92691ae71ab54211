"""Publishing a history over MQTT, as a plant's gateway would."""

import math
import re
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from types import TracebackType
from typing import Any, Self

import msgspec
import numpy as np
from paho.mqtt.reasoncodes import ReasonCode

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.labels import label_code
from foreshock_agent.basics.times import format_time
from foreshock_agent.cli.starter import topic_level
from foreshock_agent.mqtt.broker import BrokerSettings, explain_failure, explain_refusal, make_client
from foreshock_trainer.data.history import History, sampling_step
from foreshock_trainer.data.progress import log, track

# Faster than this, a busy agent can fall behind by more than the 1,000 messages that Mosquitto keeps by default.
USUAL_ROWS_A_SECOND = 500
_MOST_IN_FLIGHT = 64  # hides the round trip to the broker
_LONGEST_PAUSE_STEPS = 2  # a gap in the history is not sat out
_PATIENCE_SECONDS = 15.0  # outlasts a restart of the broker


def replay(
    history: History,
    broker: BrokerSettings,
    topic: str,
    *,
    speed: float | None = None,
    start: float = -math.inf,
    failure_words: Sequence[str] = (),
) -> int:
    """Publish the rows from `start` on, in time order, and return their number once all are acknowledged.

    `speed` is a multiple of real time, or rows a second where time is a counter. An agent whose bundle has
    `failure_words` knows a failure only by them, so the first of them then stands in for 1.
    """
    topics = _topics(topic, history)
    rows = np.argsort(history.times, kind="stable")
    rows = rows[history.times[rows] >= start]
    if not len(rows):
        last = format_time(history.times.max(), history.clock)
        raise InputError(f"--from: no row lies at or after that time. The history ends at {last}.")
    step, times = sampling_step(history), history.times[rows]
    pauses = np.minimum(np.diff(times, prepend=times[0]), _LONGEST_PAUSE_STEPS * step)
    elapsed = np.cumsum(pauses / step if history.clock == "counter" else pauses)
    due = np.arange(len(rows)) / USUAL_ROWS_A_SECOND if speed is None else elapsed / speed
    messages = _messages(history, rows.tolist(), topics, failure_words)
    with _Publisher(broker) as publisher:
        began = time.monotonic()
        for index in track(range(len(rows)), "Publishing"):
            if (early := began + due[index] - time.monotonic()) > 0:
                time.sleep(early)
            publisher.publish(*next(messages))
    return len(rows)


def _topics(topic: str, history: History) -> list[str]:
    if not topic or re.search(r"[+#\x00-\x1f]", topic) or len(topic.encode(errors="replace")) > 1000:
        raise InputError(f"--topic: {topic[:80]!r} cannot be published to. Give a plain topic, with no + or #.")
    if "{unit}" in topic and history.unit_column is None:
        raise InputError("--topic: {unit} needs a column to take its value from. Name it with --unit.")
    if "{unit}" not in topic and len(history.unit_names) > 1:
        log.info("Warning: all units share one topic. Unless the agent's inputs use `where`, put {unit} in it.")
    return [topic.replace("{unit}", topic_level(name)) for name in history.unit_names]


def _messages(
    history: History, rows: list[int], topics: list[str], failure_words: Sequence[str]
) -> Iterator[tuple[str, bytes]]:
    units = np.searchsorted(history.unit_starts, rows, side="right") - 1
    healthy = int(0.0 in map(label_code, failure_words))
    failed = failure_words[0] if failure_words else 1
    for row, unit in zip(rows, units.tolist(), strict=True):
        values = history.values[row].tolist()
        if history.labels:
            values = [history.labels.get(value, value) for value in values]
        # A missing cell is left out, since null would be a bad reading.
        payload = {"time": None, **{name: v for name, v in zip(history.columns, values, strict=True) if v == v}}
        payload["time"] = format_time(history.times[row], history.clock)
        if history.unit_column:
            payload[history.unit_column] = history.unit_names[unit]
        if history.failure_column:
            payload[history.failure_column] = failed if history.failed[row] else healthy
        yield topics[unit], msgspec.json.encode(payload)


class _Publisher:
    """QoS 1 with a bounded number in flight. It rides out a short break in the connection."""

    def __init__(self, broker: BrokerSettings) -> None:
        self._broker = broker
        self._changed = threading.Condition()
        self._answer: ReasonCode | None = None
        self._sent = self._acknowledged = 0
        self._client = make_client(broker, "")
        self._client.max_inflight_messages_set(_MOST_IN_FLIGHT)
        self._client.reconnect_delay_set(1, 2)
        self._client.on_connect = self._on_connect
        self._client.on_publish = self._on_publish
        self._client.on_socket_open = _send_at_once

    def __enter__(self) -> Self:
        try:
            self._client.connect(*self._broker.address, keepalive=self._broker.keepalive)
        except (OSError, UnicodeError) as error:
            raise self._error(explain_failure(error)) from None
        self._client.loop_start()
        with self._changed:
            answer = self._changed.wait_for(lambda: self._answer is not None, _PATIENCE_SECONDS) and self._answer
        if isinstance(answer, ReasonCode) and not answer.is_failure:
            return self
        self._close()
        if isinstance(answer, ReasonCode):
            raise self._error(explain_refusal(answer))
        raise self._error("it does not answer. Check that the port speaks MQTT, and whether it needs --ca-file.")

    def __exit__(self, kind: type[BaseException] | None, *_: BaseException | TracebackType | None) -> None:
        try:
            if kind is None:
                self._wait(in_flight=0)
        finally:
            self._close()

    def publish(self, topic: str, payload: bytes) -> None:
        self._wait(in_flight=_MOST_IN_FLIGHT - 1)
        self._sent += 1
        self._client.publish(topic, payload, qos=1)

    def _wait(self, in_flight: int) -> None:
        with self._changed:
            while self._sent - self._acknowledged > in_flight:
                if not self._changed.wait(_PATIENCE_SECONDS):
                    raise self._error(
                        f"it stopped answering after {self._acknowledged:,} rows. "
                        "See its log, then send the rest with --from."
                    )

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        with self._changed:
            if self._answer is None:
                self._answer = reason
                self._changed.notify()

    def _on_publish(self, *_: Any) -> None:
        with self._changed:
            self._acknowledged += 1
            self._changed.notify()

    def _close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _error(self, cause: str) -> InputError:
        return InputError(f"cannot publish to the broker at {self._broker}: {cause}")


def _send_at_once(_client: Any, _data: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
