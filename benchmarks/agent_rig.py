"""What the agent's benchmarks share: a full-size bundle, simulated rows, a fast publisher and bare peers."""

import hashlib
import json
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from msgspec.structs import replace
from onnx import TensorProto, helper, numpy_helper

from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import load_bundle, write_bundle
from foreshock_agent.bundle.rul_model import INPUT, OUTPUT, feature_count
from foreshock_agent.bundle.spec import Alarm, Rul
from support.brokers import LOOPBACK, Mosquitto
from support.bundles import START, sensor_names, small_spec

HIDDEN, LAYERS, STEPS = 100, 3, 30


@contextmanager
def workbench():
    """A scratch folder and the port of a Mosquitto."""
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        yield Path(folder), broker.port


def write_lstm_bundle(path, sensors, seed=0, spec=None):
    """A bundle on a 1 s grid whose RUL model is a 3 x 100 LSTM. Its weights are random: only its cost counts."""
    shape = {"sensors": tuple(sensor_names(sensors)[:8]), "steps": STEPS, "stride_rows": 2, "baseline_rows": 5}
    model = _lstm(feature_count(Rul(**shape, cap=600.0)), np.random.default_rng(seed))
    rul = Rul(**shape, cap=600.0, sha256=hashlib.sha256(model).hexdigest())
    alarm = Alarm(8.0, clear_ratio=0.7, on_delay_rows=1, off_delay_rows=3, update_rows=10)
    write_bundle(path, replace(spec or small_spec(sensors, step=1.0, alarm=alarm), rul=rul), model)
    return load_bundle(path)


def _lstm(features, rng):
    def weights(name, *shape):
        return numpy_helper.from_array(rng.normal(0, 0.05, shape).astype(np.float32), name)

    constants = [numpy_helper.from_array(np.array([axis]), f"axis{axis}") for axis in (0, 1)]
    constants += [weights("head", HIDDEN, 4)]
    nodes = [helper.make_node("Transpose", [INPUT], ["x0"], perm=[1, 0, 2])]
    for n, width in enumerate([features] + [HIDDEN] * (LAYERS - 1)):
        constants += [weights(f"w{n}", 1, 4 * HIDDEN, width), weights(f"r{n}", 1, 4 * HIDDEN, HIDDEN)]
        nodes += [
            helper.make_node("LSTM", [f"x{n}", f"w{n}", f"r{n}"], [f"y{n}", f"h{n}"], hidden_size=HIDDEN),
            helper.make_node("Squeeze", [f"y{n}", "axis1"], [f"x{n + 1}"]),
        ]
    nodes += [
        helper.make_node("Squeeze", [f"h{LAYERS - 1}", "axis0"], ["last"]),
        helper.make_node("MatMul", ["last", "head"], ["logits"]),
        helper.make_node("Sigmoid", ["logits"], [OUTPUT]),
    ]
    window = helper.make_tensor_value_info(INPUT, TensorProto.FLOAT, ["batch", STEPS, features])
    answer = helper.make_tensor_value_info(OUTPUT, TensorProto.FLOAT, ["batch", 4])
    graph = helper.make_graph(nodes, "lstm", [window], [answer], constants)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8).SerializeToString()


def simulated_rows(count, sensors, fault_every=2000, first=0):
    """Flat JSON rows a second apart. x1 jumps 20 rows before each `fault_every`th row, which is a failure."""
    index = np.arange(first, first + count)
    to_failure = -(index + 1) % fault_every
    values = np.random.default_rng(first).normal(10.0 * np.arange(1, sensors + 1), 1.0, (count, sensors))
    values[to_failure < 20, 0] += 40
    names = sensor_names(sensors)
    return [
        {
            "time": format_time(START + number, "utc"),
            **dict(zip(names, row, strict=True)),
            "y": int(left == 0),
        }
        for number, left, row in zip(index.tolist(), to_failure.tolist(), values.round(4).tolist(), strict=True)
    ]


class Firehose:
    """Publishes packets that were encoded beforehand, so that the load itself takes little CPU."""

    def __init__(self, port):
        self._socket = socket.create_connection((LOOPBACK, port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.sendall(_packet(0x10, _text("MQTT") + b"\x04\x02\0\0" + _text("")))
        threading.Thread(target=self._discard_replies, daemon=True).start()

    @staticmethod
    def encode(messages, qos):
        """A PUBLISH packet for each (topic, bytes or a value to send as JSON)."""
        return [
            _packet(
                0x30 | qos << 1,
                _text(topic)
                + struct.pack("!H", n % 65535 + 1) * qos
                + (value if isinstance(value, bytes) else json.dumps(value).encode()),
            )
            for n, (topic, value) in enumerate(messages)
        ]

    def send(self, packets):
        self._socket.sendall(b"".join(packets))

    def pace(self, packets, rate):
        """Send at so many a second, and give the time at which each left."""
        start, sent_at = time.monotonic(), []
        while (done := len(sent_at)) < len(packets):
            time.sleep(max(start + done / rate - time.monotonic(), 0.0005))
            now = time.monotonic()
            due = packets[done : int((now - start) * rate) + 1]
            sent_at += [now] * len(due)
            self.send(due)
        return sent_at

    def _discard_replies(self):
        with suppress(OSError):
            while self._socket.recv(65536):
                pass

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()


def _text(text):
    return struct.pack("!H", len(text)) + text.encode()


def _packet(kind, body):
    header, left = bytearray([kind]), len(body)
    while left > 127:
        header.append(left & 127 | 128)
        left >>= 7
    return bytes(header) + bytes([left]) + body


@contextmanager
def peer(*arguments):
    """One of agent_peers.py's processes, once it is ready."""
    command = [sys.executable, Path(__file__).with_name("agent_peers.py"), *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            yield process
        finally:
            process.kill()


def cpu_seconds(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def megabytes(process):
    return psutil.Process(process.pid).memory_info().rss / 1e6


def wait_for_messages(agent, count, seconds=0.1):
    """Asks seldom, since answering takes the agent's CPU too."""
    deadline = time.monotonic() + 600
    while agent.report().agent.counters["messages_received"] < count:
        assert time.monotonic() < deadline, "the agent did not receive every message"
        time.sleep(seconds)
