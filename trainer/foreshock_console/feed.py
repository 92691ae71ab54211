"""The console's connection to the broker, reopened whenever it ends."""

import logging
import queue
import threading
from typing import Any

import msgspec
import paho.mqtt.client as mqtt
from paho.mqtt.reasoncodes import ReasonCode

from foreshock_agent.mqtt.broker import BrokerSettings, explain_failure, explain_refusal, make_client
from foreshock_console.messages import Command
from foreshock_console.site import Site

log = logging.getLogger(__name__)

KEEPALIVE_SECONDS = 5  # a broker that has gone silent is noticed within twice this
RETRY_SECONDS = 1.0
POLL_SECONDS = 0.1  # the longest that a command waits to be sent


class Feed:
    """Each attempt has a new client, so that no command is left over from one connection to be sent on the next."""

    def __init__(self, broker: BrokerSettings, site: Site) -> None:
        self._broker, self._site = broker, site
        self._new_client()  # so that bad login files are refused at the start
        self._commands: queue.SimpleQueue[tuple[str, bytes]] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, name="feed", daemon=True)
        self._cause = ""

    def __enter__(self) -> "Feed":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    def send(self, asset: str, command: Command) -> None:
        self._commands.put((f"{self._site.prefix}/asset/{asset}/command", msgspec.json.encode(command)))

    def _keep_connected(self) -> None:
        while not self._stopping.is_set():
            try:
                self._serve_connection()
            except Exception as error:  # whatever went wrong, the page must say so and the feed go on
                self._cause = explain_failure(error)
            problem = f"Broker {self._broker}: {self._cause}"
            with self._site.lock:
                if problem != self._site.broker_problem and not self._stopping.is_set():
                    log.info("%s", problem)
                self._site.broker_problem = problem
            self._stopping.wait(RETRY_SECONDS)

    def _serve_connection(self) -> None:
        self._commands = queue.SimpleQueue()
        self._cause = "it hung up before answering. Check the port, and whether it needs TLS (--ca-file)."
        client = self._new_client()
        client.connect(*self._broker.address, KEEPALIVE_SECONDS)
        try:
            while not self._stopping.is_set() and client.loop(POLL_SECONDS) == mqtt.MQTT_ERR_SUCCESS:
                while not self._commands.empty():
                    client.publish(*self._commands.get(), qos=1)
        finally:
            client.disconnect()
            if connection := client.socket():
                connection.close()

    def _new_client(self) -> mqtt.Client:
        client = make_client(self._broker, self._site.store.client_id, persistent=True)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = self._on_message
        return client

    def _on_connect(self, client: mqtt.Client, _data: Any, flags: Any, reason: ReasonCode, _offer: Any) -> None:
        if reason.is_failure:
            self._cause = explain_refusal(reason)
            return
        self._cause = "the connection was lost."
        log.info("Connected to %s.", self._broker)
        with self._site.lock:
            self._site.connected(flags.session_present)
        client.subscribe(self._site.subscriptions())

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, reasons: list[ReasonCode], _offer: Any) -> None:
        answers = zip(self._site.subscriptions(), reasons, strict=False)
        # A login that may only watch can be refused the commands, and still miss no alarm.
        self._site.refused_topics = [
            topic for (topic, _), reason in answers if reason.is_failure and not topic.endswith(("/command", "/reply"))
        ]

    def _on_message(self, _client: Any, _data: Any, message: mqtt.MQTTMessage) -> None:
        with self._site.lock:
            self._site.take(message.topic, bytes(message.payload), message.retain)
            if message.qos:  # paho acknowledges it on return
                self._site.store.commit()
