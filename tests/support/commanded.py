"""An agent from its journal on, with no broker. A copy of the state folder stands for what a kill leaves."""

import json
import shutil

from foreshock_agent.basics.problems import Problems
from foreshock_agent.runtime.answers import BY_MQTT
from foreshock_agent.runtime.config import load_config
from foreshock_agent.runtime.durable import DurableFleet
from foreshock_agent.storage.command_log import read_entries
from support.agents import SENSORS, asset, write_config


class CommandedAgent:
    def __init__(self, folder, **settings):
        self.folder, self.starts, self.problems = folder, 0, Problems()
        self.settings = {"commands": True, "assets": [asset(record=True)]} | settings
        self.durable = DurableFleet(self.config(), self.problems)

    def config(self):
        return load_config(write_config(self.folder, 1883, state_dir=f"state{self.starts}", **self.settings))

    def kill_and_start(self):
        self.starts += 1
        shutil.copytree(self.folder / f"state{self.starts - 1}", self.folder / f"state{self.starts}")
        self.durable = DurableFleet(self.config(), self.problems)

    def feed(self, rows):
        self.durable.feed([(SENSORS, json.dumps(row).encode(), False, 0, False) for row in rows])

    def send(self, payload=None, retained=False, name="pm1", **fields):
        """Its reply, if it has one."""
        self.durable.fleet.commands.take_replies()
        payload = json.dumps(fields).encode() if payload is None else payload
        self.durable.feed([(BY_MQTT + name, payload, retained, 7, True)])
        return next((json.loads(reply) for _, reply in self.durable.fleet.commands.take_replies()), None)

    @property
    def events(self):
        self.durable.outbox.rewind()
        return [json.loads(payload) for _, _, payload in iter(self.durable.outbox.take, None)]

    @property
    def state(self):
        return self.durable.fleet.assets["pm1"].monitor.state()

    @property
    def recording(self):
        self.durable.fleet.flush_recordings()
        return self.folder / f"state{self.starts}" / "recordings" / "pm1"

    @property
    def recorded(self):
        file = self.recording / "commands.jsonl"
        return read_entries(file) if file.exists() else []
