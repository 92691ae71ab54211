"""What agents publish, written by hand, for the console to hear."""

import json

from foreshock_agent.basics.times import format_time
from support.bundles import START


def at(minute):
    return format_time(START + 60 * minute, "utc")


class Agents:
    """`publish` takes a topic and a payload in bytes."""

    def __init__(self, publish):
        self._publish = publish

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

    def sensors(self, asset, minute, value, expected=60.0, sensor="bearing_temp"):
        reading = {"value": value, "expected": expected, "low": expected - 2, "high": expected + 2}
        self.send(asset, "sensors", time=at(minute), sensors={sensor: reading})
