"""What agents publish, written by hand, for the console to hear."""

import json
import uuid
from collections import defaultdict

from foreshock_agent.basics.times import format_time
from support.bundles import START


def at(minute):
    return format_time(START + 60 * minute, "utc")


class Timer:
    """Stands in for the `time` module. It begins on a Tuesday."""

    def __init__(self):
        self.now = 1_772_539_200.0

    def time(self):
        return self.now

    def monotonic(self):
        return self.now - 1e9


def retaining(client):
    """Publishes to a real broker, and retains what an agent does."""
    return Agents(lambda topic, payload: client.publish(topic, payload, retain=topic.endswith(("state", "status"))))


class Agents:
    """`publish` takes a topic and a payload in bytes."""

    def __init__(self, publish):
        self._publish = publish
        self.open = defaultdict(dict)  # each asset's open findings

    def send(self, asset, leaf, **fields):
        self._publish(f"foreshock/asset/{asset}/{leaf}", json.dumps(fields).encode())

    def status(self, agent="edge1", status="online", **fields):
        self._publish(f"foreshock/agent/{agent}/status", json.dumps({"status": status} | fields).encode())

    def state(self, asset, minute=0, **fields):
        usual = {"health": "ok", "agent": "edge1", "time": at(minute), "wmd": 0.2, "threshold": 1.0}
        self.send(asset, "state", **usual | fields)

    def event(self, asset, state, minute=0, sensor="bearing_temp", **fields):
        share = {"name": sensor, "share": 1.0, "change": 2.0, "value": 67.9, "expected": 60.0}
        usual = {"alarm_id": "a1", "reason": "level", "wmd": 2.0, "threshold": 1.0, "sensors": [share]}
        self.send(asset, "event", state=state, time=at(minute), **usual | fields)

    def alarm(self, asset, minute=0, rul=None, **fields):
        self.event(asset, "raised", minute, rul=rul, **fields)
        self.state(asset, minute, alarm=True, alarm_id="a1", wmd=2.0, rul=rul)

    def finding(self, asset, state="opened", minute=0, finding_id="f1", tag="bearing_temp", value=67.9, **fields):
        """The message, and then the state that lists it."""
        sensor = {"name": tag, "value": value, "expected": 60.0, "units": "°C"}
        usual = {"part": "bearing", "severity": "alert", "since": at(0), "cause": "level", "sensors": [sensor]}
        about = {name: fields.pop(name) for name in ("area", "description", "criticality", "health") if name in fields}
        message = {"id": uuid.uuid4().hex, "finding_id": finding_id, "state": state, "time": at(minute)}
        message |= usual | fields
        self.open[asset][finding_id] = message
        if state == "closed":
            del self.open[asset][finding_id]
        self.send(asset, "finding", **message)
        self.state(asset, minute, findings=list(self.open[asset].values()), **about)
        return message

    def sensors(self, asset, minute, value, expected=60.0, sensor="bearing_temp"):
        reading = {"value": value, "expected": expected, "low": expected - 2, "high": expected + 2}
        self.send(asset, "sensors", time=at(minute), sensors={sensor: reading})
