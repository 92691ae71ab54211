"""The real agent, in a process of its own."""

import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import msgspec
import yaml

from foreshock_agent.cli import main
from foreshock_agent.monitor import Monitor
from foreshock_agent.service.loop import Agent
from foreshock_agent.status.report import fetch_report
from support.brokers import LOOPBACK, wait_until
from support.forking import Forked

COMMAND = [sys.executable, "-m", "foreshock_agent"]
SENSORS = "plant/pm1/sensors"
EVENTS = "foreshock/asset/pm1/event"
STATE = "foreshock/asset/pm1/state"
STATUS = "foreshock/agent/edge1/status"


def asset(name="pm1", **settings):
    return {"name": name, "bundle": "pm1", "inputs": [{"topic": f"plant/{name}/sensors"}]} | settings


def write_config(folder, port, **settings):
    """The smallest configuration, for the bundle `folder/pm1`, with any top-level settings replaced."""
    smallest = {
        "agent_id": "edge1",
        "broker": {"host": LOOPBACK, "port": port},
        "state_dir": "state",
        "assets": [asset()],
    }
    path = Path(folder) / "agent.yaml"
    path.write_text(yaml.safe_dump(smallest | settings, sort_keys=False))
    return path


def agent_command(*arguments):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=180)


def expected_events(bundle, rows, name="pm1"):
    """What a monitor alone makes of these flat JSON rows."""
    monitor = Monitor(bundle, name)
    events = [event for row in rows for event in monitor.feed(row["time"], row)]
    return json.loads(msgspec.json.encode(events))


def without_repeats(events):
    return list({event["id"]: event for event in events}.values())


class AgentProcess:
    """Its state folder is taken to be `state`, beside the configuration.

    The tests fork it, unless there are `options` for Popen. The benchmarks always measure a new interpreter.
    """

    forks = False

    def __init__(self, config, **options):
        self.config, self._options = Path(config), options
        self.state_dir = self.config.parent / "state"
        self._log = self.config.with_suffix(".log")
        self.process = None

    def start(self, wait=True):
        """Unless told not to, wait until it has subscribed."""
        arguments = ["run", "--config", self.config]
        with self._log.open("a") as log:
            if self.forks and not self._options:
                self.process = Forked(main, ["foreshock-agent", *arguments], os.devnull, self._log)
            else:
                self.process = subprocess.Popen([*COMMAND, *arguments], **{"stderr": log} | self._options)
        if wait:
            self.wait_for(lambda report: report.agent.status == "online", timeout=180)
        return self

    def wait_for(self, condition, timeout=30):
        """The first report that meets the condition."""

        def met():
            assert self.process.poll() is None, f"the agent ended:\n{self.log}"
            try:
                report = self.report()
            except (OSError, msgspec.DecodeError):
                return None
            return condition(report) and report

        try:
            return wait_until(met, timeout, "the agent")
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log}") from None

    def wait_for_problem(self, words):
        return self.wait_for(lambda report: any(words in problem for problem in report.agent.problems))

    def wait_for_rows(self, count, timeout=30):
        return self.wait_for(lambda report: sum(each.rows for each in report.assets.values()) >= count, timeout)

    def report(self):
        return fetch_report(self.state_dir)

    def reload(self):
        before = self.report().agent.counters["reloads"]
        self.process.send_signal(signal.SIGHUP)
        return self.wait_for(lambda report: report.agent.counters["reloads"] > before)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) == 0, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self._log.read_text()

    def __enter__(self):
        if self.process is None:
            try:
                self.start()
            except BaseException:
                if self.process:
                    self.kill()
                raise
        return self

    def __exit__(self, *_):
        self.kill()


class AgentThread(AgentProcess):
    """The same agent inside the test's process, which starts at once, for tests that need no kill."""

    log = ""

    def start(self, wait=True):
        self.signals = signals = SimpleNamespace(stop=False, reload=False)
        self._thread = thread = threading.Thread(target=lambda: Agent(self.config, signals).run(), daemon=True)
        self.process = SimpleNamespace(
            poll=lambda: None if thread.is_alive() else 0, send_signal=lambda _: setattr(signals, "reload", True)
        )
        thread.start()
        if wait:
            self.wait_for(lambda report: report.agent.status == "online", timeout=180)
        return self

    def stop(self):
        self.signals.stop = True
        self._thread.join(30)

    kill = stop
