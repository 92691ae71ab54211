"""Gathers the agent's counters and problems into its `status` message and its report."""

import time
from importlib.metadata import version
from typing import Literal

import msgspec

from foreshock_agent.problems import Problems
from foreshock_agent.service.core import Core
from foreshock_agent.service.publisher import Publisher
from foreshock_agent.service.states import States
from foreshock_agent.service.status import AssetReport, Report, Status

LAST_WILL = b'{"status":"offline"}'
MAX_PROBLEMS = 20
# New trouble is published within the first of these, and mere traffic within the second.
REFRESH_SECONDS, TRAFFIC_SECONDS = 1.0, 30.0


class Reporter:
    def __init__(self, agent_id: str, core: Core, publisher: Publisher, states: States, problems: Problems) -> None:
        self.reloads = 0
        self.has_announced = False
        self._agent_id, self._core, self._publisher = agent_id, core, publisher
        self._states, self._problems = states, problems
        self._version = version("foreshock")
        self._published = self._status("offline")
        self._published_at = self._refreshed_at = time.monotonic()

    def publish(self, status: Literal["online", "offline"]) -> None:
        self.has_announced = True
        self._send(self._status(status))

    def refresh(self) -> None:
        now = time.monotonic()
        if now - self._refreshed_at < REFRESH_SECONDS:
            return
        self._refreshed_at = now
        router, last = self._core.plant.router, self._published
        if router.last_problem:
            self._problems.note("malformed", f"Skipped a bad payload on {router.last_problem}.")
            router.last_problem = ""
        status = self._status(last.status)
        if _trouble(status) != _trouble(last) or (status != last and now - self._published_at > TRAFFIC_SECONDS):
            self._send(status)

    def report(self) -> Report:
        """Other threads call this, so it only reads."""
        running = self._core.plant.assets
        assets = {
            name: AssetReport(msgspec.to_builtins(state), running[name].monitor.rows if name in running else 0)
            for name, state in self._states.newest.copy().items()
        }
        return Report(
            self._agent_id,
            self._status(self._published.status),
            time.monotonic() - self._refreshed_at,
            assets,
        )

    def _send(self, status: Status) -> None:
        self._published, self._published_at = status, time.monotonic()
        self._publisher.retain(self._publisher.topics.status, msgspec.json.encode(status))

    def _status(self, status: Literal["online", "offline"]) -> Status:
        outbox, problems = self._core.outbox, self._problems.current()
        if len(problems) > MAX_PROBLEMS:
            problems[MAX_PROBLEMS:] = [f"And {len(problems) - MAX_PROBLEMS} more."]
        counters = dict(
            self._core.counters(),
            events_delivered=self._publisher.events_delivered,
            events_dropped=outbox.dropped,
            reloads=self.reloads,
        )
        return Status(status, self._version, problems, counters, len(outbox))


def _trouble(status: Status) -> object:
    counters = status.counters
    return status.problems, counters["messages_malformed"], counters["events_dropped"], counters["reloads"]
