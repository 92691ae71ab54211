"""Real brokers on loopback, and a client that publishes to them and listens."""

import json
import os
import pwd
import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager

import paho.mqtt.client as mqtt

from foreshock_trainer.workflows.demo.broker import LOOPBACK, embedded_broker, free_port
from support.commands import skip_unless_in_ci

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")


def wait_until(condition, timeout=30, what="a condition"):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.02)
    return value


def _listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


class Mosquitto:
    """A persistent Mosquitto that can be stopped and started. `settings` are more lines for its listener."""

    def __init__(self, folder, settings="allow_anonymous true"):
        if MOSQUITTO is None:
            skip_unless_in_ci("Mosquitto is not installed")
        self.port = free_port()
        self.folder = folder / f"mosquitto-{self.port}"
        self.folder.mkdir(parents=True)
        self.process = None
        (self.folder / "mosquitto.conf").write_text(
            f"user {pwd.getpwuid(os.geteuid()).pw_name}\n"
            f"persistence true\npersistence_location {self.folder}/\n"
            "max_queued_messages 1000000\nset_tcp_nodelay true\n"
            f"listener {self.port} {LOOPBACK}\n{settings}\n"
        )

    def start(self):
        log = self.folder / "log"
        with log.open("a") as output:
            command = [MOSQUITTO, "-c", self.folder / "mosquitto.conf"]
            self.process = subprocess.Popen(command, stdout=output, stderr=output)
        wait_until(lambda: self.process.poll() is not None or _listening(self.port), what="Mosquitto")
        assert self.process.poll() is None, log.read_text()
        return self

    def stop(self):
        if self.process:
            # Asked again, since Mosquitto forgets a signal that comes while it is starting.
            wait_until(lambda: self.process.terminate() or self.process.poll() is not None, what="Mosquitto to stop")

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


@contextmanager
def running_broker(folder):
    """The port of a Mosquitto, or of the embedded broker where Mosquitto is not installed."""
    if MOSQUITTO is None and os.environ.get("CI") != "true":
        with embedded_broker() as port:
            yield port
    else:
        with Mosquitto(folder) as broker:
            yield broker.port


class Client:
    """Publishes, and keeps what arrives on `topics`. With a `session` name it misses nothing while away."""

    def __init__(self, port, *topics, session="", in_flight=1000):
        self.messages = []
        self._unconfirmed = threading.Semaphore(in_flight)
        self._sent, self._confirmed = 0, 0
        ready = threading.Event()

        def subscribe(client, *_):
            client.subscribe([(topic, 1) for topic in topics]) if topics else ready.set()

        self.paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, session, clean_session=not session)
        self.paho.on_connect = subscribe
        self.paho.on_subscribe = lambda *_: ready.set()
        self.paho.on_message = lambda _client, _data, message: self.messages.append(message)
        self.paho.on_publish = self._confirm
        self.paho.on_socket_open = lambda _client, _data, sock: sock.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
        )
        self.paho.reconnect_delay_set(0.1, 0.2)
        self.paho.connect(LOOPBACK, port)
        self.paho.loop_start()
        assert ready.wait(30), "the broker did not answer"

    def _confirm(self, *_):
        self._confirmed += 1
        self._unconfirmed.release()

    def publish(self, topic, payload, qos=1, retain=False):
        """Send bytes or text as they are, and anything else as JSON."""
        assert self._unconfirmed.acquire(timeout=60), "the broker stopped confirming"
        self._sent += 1
        self.paho.publish(topic, payload if isinstance(payload, bytes | str) else json.dumps(payload), qos, retain)

    def publish_all(self, topic, payloads):
        for payload in payloads:
            self.publish(topic, payload)
        self.flush()

    def flush(self):
        wait_until(lambda: self._confirmed >= self._sent, 60, "the broker to confirm")

    def received(self, topic):
        """The JSON payloads heard so far on a topic or filter."""
        heard = (message for message in list(self.messages) if mqtt.topic_matches_sub(topic, message.topic))
        return [json.loads(message.payload) for message in heard if message.payload]

    def wait_for(self, topic, timeout=30, **fields):
        """The newest payload on a topic, once it has these values."""

        def newest():
            return [last for last in self.received(topic)[-1:] if fields.items() <= last.items()]

        try:
            return wait_until(newest, timeout, f"{fields} on {topic}")[0]
        except AssertionError as error:
            raise AssertionError(f"{error}; last heard {self.received(topic)[-1:]}") from None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.paho.disconnect()
        self.paho.loop_stop()
