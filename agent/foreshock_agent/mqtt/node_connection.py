"""Keeps the edge node connected, on a thread and a connection of its own: it needs its own last will."""

import logging
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import paho.mqtt.client as mqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from foreshock_agent.mqtt.broker import BrokerSettings, explain_failure
from foreshock_agent.mqtt.connection import CONFIRM_SECONDS
from foreshock_agent.mqtt.device_commands import command_metrics, commands_in
from foreshock_agent.mqtt.edge_node import EdgeNode, asset_metrics
from foreshock_agent.mqtt.handshake import Terms, Will, connect
from foreshock_agent.sparkplug.codec import Metric, Value, parse_topic

POLL_SECONDS = 0.2  # the most that a change waits
RETRY_SECONDS = 2.0  # each attempt uses up a bdSeq
MAX_WAITING_COMMANDS = 10_000  # one for each of the most assets
FAREWELL_SECONDS = 2.0  # for the death to be confirmed

log = logging.getLogger(__name__)


class NodeSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    group: str
    node: str | None = None  # the agent's id, unless given
    primary_host: str | None = None

    def __post_init__(self) -> None:
        for name in (self.group, self.node, self.primary_host):
            if name is not None and (not name or not name.isprintable() or set(name) & set("+/#")):
                raise ValueError(f"{name!r} is not a Sparkplug id, which is text without `+`, `/` or `#`")


class NodeConnection:
    """Only each asset's newest state waits to be sent, so a slow broker builds no backlog."""

    def __init__(
        self, settings: NodeSettings, broker: BrokerSettings, agent_id: str, state_dir: Path, commands: bool = False
    ) -> None:
        self.problem: str | None = None
        self._settings, self._agent_id = settings, agent_id
        # Unacknowledged messages gain nothing from MQTT 5.
        self._broker = msgspec.structs.replace(broker, protocol="5" if broker.protocol == "5" else "3.1.1")
        self._bd_seq_file = state_dir / "sparkplug-bdseq"
        self._assets: dict[str, list[Metric]] = {}
        self._alarms: dict[str, tuple[bool, int]] = {}  # whether one stands, and how many there have been
        self._takes_commands = commands
        self._commands: deque[tuple[str, bytes, bool]] = deque(maxlen=MAX_WAITING_COMMANDS)
        self._newest_alarms: dict[str, str] = {}
        self._selections: dict[str, dict[str, Value]] = {}  # the finding or sensor that the next command is for
        self._replies: dict[str, str] = {}
        self._subscribed = False
        self._terms = Terms()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, name="sparkplug", daemon=True)
        self._bd_seq = self._saved_bd_seq()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(FAREWELL_SECONDS + 1)

    def publish(self, asset: str, state: object) -> None:
        """Show an asset's `state` message. The first one is its birth."""
        fields = msgspec.to_builtins(state)
        stood, count = self._alarms.get(asset, (False, 0))
        count += fields["alarm"] and not stood
        self._alarms[asset] = fields["alarm"], count
        if alarm_id := fields.get("alarm_id"):
            self._newest_alarms[asset] = alarm_id
        writable = command_metrics(fields, self._replies.get(asset, "")) if self._takes_commands else []
        self._assets[asset] = asset_metrics(fields, count) + writable

    def take_commands(self) -> list[tuple[str, bytes, bool]]:
        """Each one's asset, its JSON, and whether it came as retained."""
        return [self._commands.popleft() for _ in range(len(self._commands))]

    def reply(self, asset: str, payload: bytes) -> None:
        if metrics := self._assets.get(asset):
            text = self._replies[asset] = payload.decode()
            self._assets[asset] = [*metrics[:-1], metrics[-1]._replace(value=text)]

    def remove(self, asset: str) -> None:
        for by_asset in (self._assets, self._alarms, self._newest_alarms, self._selections, self._replies):
            by_asset.pop(asset, None)

    def _keep_connected(self) -> None:
        while not self._stopping.is_set():
            try:
                self._serve_connection()
            except Exception as error:  # whatever went wrong, this thread must not end unnoticed
                self.problem = f"Sparkplug node on broker {self._broker}: {explain_failure(error)}"
            self._stopping.wait(RETRY_SECONDS)

    def _serve_connection(self) -> None:
        settings = self._settings
        node = EdgeNode(settings.group, settings.node or self._agent_id, self._bd_seq, settings.primary_host)
        client = self._connect(node)
        deadline = time.monotonic() + CONFIRM_SECONDS
        try:
            while not (self._stopping.is_set() or node.must_reconnect):
                if client.loop(POLL_SECONDS) != mqtt.MQTT_ERR_SUCCESS:
                    raise ConnectionError("the connection was lost")
                if not self._subscribed and time.monotonic() > deadline:
                    raise RuntimeError("it did not confirm the subscription to NCMD. Look at the broker's log.")
                if self._subscribed and not client.want_write():
                    for topic, payload in node.updates(self._assets.copy(), time.time()):
                        client.publish(topic, payload)
            self._say_farewell(client, node)
        finally:
            if connection := client.socket():
                connection.close()

    def _connect(self, node: EdgeNode) -> mqtt.Client:
        """A new client each time, because paho would reconnect with the old will and so the old bdSeq."""

        def on_subscribe(_client: Any, _data: Any, _id: int, reasons: list[ReasonCode], _props: Any) -> None:
            if any(reason.is_failure for reason in reasons):
                raise RuntimeError("it refused the subscription to NCMD, DCMD or STATE. Check the broker's ACL.")
            self._subscribed, self.problem = True, None

        def on_message(_client: Any, _data: Any, message: mqtt.MQTTMessage) -> None:
            topic, payload = parse_topic(message.topic), bytes(message.payload)
            if topic and topic.kind == "DCMD":
                with suppress(ValueError, RecursionError):  # not Sparkplug, so there is no id to answer to
                    selection = self._selections.setdefault(topic.device, {}) if topic.device in self._assets else {}
                    commands = commands_in(payload, self._newest_alarms.get(topic.device), selection)
                    self._commands.extend((topic.device, command, message.retain) for command in commands)
            else:
                node.hear(message.topic, payload, message.retain)

        self._subscribed = False
        client_id = self._broker.client_id or f"foreshock-{self._agent_id}"
        will = Will(*node.death(time.time()), retain=False)
        client, self._terms = connect(self._broker, f"{client_id}-sparkplug", will=will)
        self._advance_bd_seq()
        client.on_subscribe, client.on_message = on_subscribe, on_message
        client.subscribe(node.subscriptions() + [(node.device_commands(), 1)] * self._takes_commands)
        return client

    def _say_farewell(self, client: mqtt.Client, node: EdgeNode) -> None:
        sent = client.publish(*node.death(time.time()), qos=min(1, self._terms.maximum_qos))
        deadline = time.monotonic() + FAREWELL_SECONDS
        while not sent.is_published():
            if time.monotonic() > deadline or client.loop(POLL_SECONDS) != mqtt.MQTT_ERR_SUCCESS:
                return  # the will says it instead
        with_will = ReasonCode(PacketTypes.DISCONNECT, "Disconnect with will message")
        client.disconnect(with_will if self._terms.is_5 else None)

    def _saved_bd_seq(self) -> int:
        try:
            return int(self._bd_seq_file.read_bytes()) % 256
        except (OSError, ValueError):
            return 0

    def _advance_bd_seq(self) -> None:
        self._bd_seq = (self._bd_seq + 1) % 256
        try:
            self._bd_seq_file.write_text(f"{self._bd_seq}\n")
        except OSError as error:
            log.warning("%s cannot be written: %s.", self._bd_seq_file, error.strerror)
