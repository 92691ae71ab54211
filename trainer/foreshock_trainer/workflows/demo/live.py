"""A broker and a real agent on loopback, to play the simulated machines to."""

import json
import math
import queue
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec
from paho.mqtt.client import Client, MQTTMessage

from foreshock_agent.basics.times import format_time
from foreshock_agent.monitor import Event
from foreshock_agent.mqtt.broker import BrokerSettings, make_client
from foreshock_trainer.data.history import History
from foreshock_trainer.data.progress import log
from foreshock_trainer.workflows.demo.broker import LOOPBACK, embedded_broker
from foreshock_trainer.workflows.replay import replay

_PATIENCE_SECONDS = 300  # the first start compiles the kernels
_HEARD = ("agent/+/status", "asset/+/state", "asset/+/event", "asset/+/command")


def sensor_topic(asset: str) -> str:
    return f"plant/{asset}/sensors"


class Plant:
    """The agent as a subscriber sees it."""

    def __init__(self, broker: BrokerSettings, client: Client) -> None:
        self.broker, self._client = broker, client
        self.agent: subprocess.Popen[bytes] | None = None
        self._inbox: queue.SimpleQueue[MQTTMessage] = queue.SimpleQueue()
        client.on_message = lambda _client, _data, message: self._inbox.put(message)

    def send(self, asset: str, sample: Mapping[str, object]) -> None:
        self._client.publish(sensor_topic(asset), msgspec.json.encode(sample), qos=1)

    def play(self, asset: str, rows: History) -> list[Event]:
        """Replay the rows, and give the events that came of them."""
        replay(rows, self.broker, sensor_topic(asset), speed=math.inf)
        last = format_time(rows.times[-1], rows.clock)
        heard = self.read_until(lambda topic, fields: topic.endswith(f"/{asset}/state") and fields["time"] == last)
        return [msgspec.convert(fields, Event) for topic, fields in heard if topic.endswith(f"/{asset}/event")]

    def read(self, seconds: float) -> Iterator[tuple[str, Any]]:
        """The topic and fields of each message that comes within this time."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if self.agent and self.agent.poll() is not None:
                raise RuntimeError("The demo's agent has ended. See agent.log in the demo's folder.")
            try:
                message = self._inbox.get(timeout=min(left, 0.2))
                yield message.topic, msgspec.json.decode(message.payload, type=dict)
            except (queue.Empty, msgspec.DecodeError):
                continue

    def read_until(self, is_last: Callable[[str, Any], bool]) -> list[tuple[str, Any]]:
        heard = []
        for message in self.read(_PATIENCE_SECONDS):
            heard.append(message)
            if is_last(*message):
                return heard
        raise RuntimeError("The demo's agent does not answer. See agent.log in the demo's folder.")


@contextmanager
def running_plant(assets: Mapping[str, Mapping[str, str]], log_file: Path) -> Iterator[Plant]:
    """`assets` has each one's settings, but for its name and inputs."""
    log.info("Starting a broker and the agent ...")
    with embedded_broker() as port, tempfile.TemporaryDirectory() as folder, log_file.open("w") as output:
        settings = {
            "agent_id": "demo",
            "broker": {"host": LOOPBACK, "port": port},
            "commands": True,
            "assets": [
                {"name": name, "inputs": [{"topic": sensor_topic(name)}], **own} for name, own in assets.items()
            ],
        }
        config = Path(folder) / "agent.yaml"
        config.write_text(json.dumps(settings, ensure_ascii=False), encoding="utf-8")
        command = [sys.executable, "-m", "foreshock_agent", "run", "--config", str(config)]
        with _subscribed(BrokerSettings(LOOPBACK, port)) as plant, subprocess.Popen(command, stderr=output) as agent:
            try:
                plant.agent = agent
                plant.read_until(lambda topic, fields: fields.get("status") == "online")
                yield plant
            finally:
                agent.terminate()
                agent.wait()  # also after Ctrl+C, as it saves its state in the folder


@contextmanager
def _subscribed(broker: BrokerSettings) -> Iterator[Plant]:
    client = make_client(broker, "")
    plant = Plant(broker, client)
    client.connect(*broker.address)
    client.subscribe([(f"foreshock/{topic}", 1) for topic in _HEARD])
    client.loop_start()
    try:
        yield plant
    finally:
        client.disconnect()
        client.loop_stop()
