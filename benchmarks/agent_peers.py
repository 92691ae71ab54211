"""The bare processes that the agent is measured against. Each prints `ready` when it is."""

import json
import signal
import socket
import sys

import paho.mqtt.client as mqtt


def _serve(port, qos, on_message, topic="plant/#"):
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_message = on_message
    client.on_subscribe = lambda *_: print("ready", flush=True)
    client.connect("127.0.0.1", int(port))
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe(topic, int(qos))
    client.loop_forever()


def parse(port, qos, count, decode=json.loads, topic="plant/#"):
    """Calls json.loads on each payload, and prints `done` after `count`."""
    left = int(count)

    def on_message(_client, _data, message):
        nonlocal left
        decode(message.payload)
        left -= 1
        if not left:
            print("done", flush=True)

    _serve(port, qos, on_message, topic)


def parse_sparkplug(port, qos, count):
    """Has protobuf parse each payload, and reads none of its metrics."""
    from foreshock_agent.sparkplug.wire import new_payload

    parse(port, qos, count, type(new_payload()).FromString, "spBv1.0/#")


def relay(port, qos, topic):
    """Parses each row, and publishes the time of those in which x1 has just jumped."""
    was_high = False

    def on_message(client, _data, message):
        nonlocal was_high
        row = json.loads(message.payload)
        if row["x1"] > 30 and not was_high:
            client.publish(topic, json.dumps({"state": "raised", "time": row["time"]}), qos=1)
        was_high = row["x1"] > 30

    _serve(port, qos, on_message)


def libraries(model):
    """Loads the edge libraries and a model, and runs one compiled function and one inference."""
    sys.modules["scipy"] = None  # as the agent does
    import numba
    import numpy as np
    import onnxruntime
    import yaml  # noqa: F401

    numba.njit(lambda values: values.sum())(np.zeros(3))
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model, options)
    window = session.get_inputs()[0]
    session.run(None, {window.name: np.zeros((1, *window.shape[1:]), np.float32)})
    print("ready", flush=True)
    signal.pause()


if __name__ == "__main__":
    peers = {"parse": parse, "parse_sparkplug": parse_sparkplug, "relay": relay, "libraries": libraries}
    peers[sys.argv[1]](*sys.argv[2:])
