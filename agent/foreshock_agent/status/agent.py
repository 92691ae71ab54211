"""Gathers the agent's counters and problems into its `status` message and its report."""

import time
from importlib.metadata import version
from typing import Literal

import msgspec

from foreshock_agent.basics.times import format_time
from foreshock_agent.mqtt.connection import Connection
from foreshock_agent.mqtt.publisher import Publisher
from foreshock_agent.runtime.durable import DurableFleet
from foreshock_agent.status.assets import StatePublisher
from foreshock_agent.status.report import AssetReport, Report, Status

MAX_PROBLEMS = 20  # keeps the message small enough for a SCADA tag
REFRESH_SECONDS = 1.0  # new trouble is published within this
HEARTBEAT_SECONDS = 20.0  # 30 are promised, which leaves room for a slow step


class StatusPublisher:
    def __init__(
        self,
        agent_id: str,
        durable: DurableFleet,
        publisher: Publisher,
        states: StatePublisher,
        connections: list[Connection],
        commands: bool,
        share_recordings: bool = False,
        deployments: bool = False,
    ) -> None:
        self.reloads = 0
        self._connections, self._commands = connections, commands
        self._share_recordings, self._deployments = share_recordings, deployments
        self.has_announced = False
        self._agent_id, self._durable, self._publisher = agent_id, durable, publisher
        self._asset_states, self._problems = states, durable.problems
        self._version = version("foreshock")
        self._published = self._status("offline")
        self._published_at = self._refreshed_at = time.monotonic()

    def publish(self, status: Literal["online", "offline"]) -> None:
        self.has_announced = True
        self._send(self._status(status))

    def refresh(self) -> None:
        """Only the main loop may call this, so that the heartbeat stops when the loop does."""
        now = time.monotonic()
        if now - self._refreshed_at < REFRESH_SECONDS:
            return
        self._refreshed_at = now
        router, last = self._durable.fleet.router, self._published
        if router.last_problem:
            self._problems.note("malformed", f"Skipped a bad payload on {router.last_problem}.")
            router.last_problem = ""
        for problem in router.problems():
            self._problems.note(problem, problem, seconds=2 * REFRESH_SECONDS)
        status = self._status(last.status)
        if _trouble(status) != _trouble(last) or now - self._published_at >= HEARTBEAT_SECONDS:
            self._send(status)

    def report(self, reloading: bool) -> Report:
        """Other threads call this, so it only reads."""
        running = self._durable.fleet.assets
        assets = {
            name: AssetReport(msgspec.to_builtins(state), running[name].monitor.rows if name in running else 0)
            for name, state in self._asset_states.newest.copy().items()
        }
        idle = time.monotonic() - self._refreshed_at
        caveats = [text for connection in self._connections for text in connection.caveats]
        refusals = [*self._problems.current("reload"), *self._problems.current("asset ")][:MAX_PROBLEMS]
        return Report(self._agent_id, self._status(self._published.status), idle, assets, caveats, reloading, refusals)

    def _send(self, status: Status) -> None:
        self._published, self._published_at = status, time.monotonic()
        status.time = str(format_time(round(time.time(), 3), "utc"))
        self._publisher.retain(self._publisher.topics.status, msgspec.json.encode(status))

    def _status(self, status: Literal["online", "offline"]) -> Status:
        outbox, problems = self._durable.outbox, self._problems.current()
        if len(problems) > MAX_PROBLEMS:
            problems[MAX_PROBLEMS:] = [f"And {len(problems) - MAX_PROBLEMS} more."]
        counters = dict(
            self._durable.counters(),
            events_delivered=outbox.delivered,
            events_dropped=outbox.dropped,
            findings_delivered=self._durable.finding_outbox.delivered,
            findings_dropped=self._durable.finding_outbox.dropped,
            reloads=self.reloads,
        )
        return Status(
            status,
            self._version,
            problems,
            counters,
            len(outbox),
            commands=self._commands,
            input_connected=self._connections[0].ready,
            share_recordings=self._share_recordings,
            deployments=self._deployments,
        )


def _trouble(status: Status) -> object:
    counters = status.counters
    counts = counters["messages_malformed"], counters["events_dropped"], counters["reloads"]
    return status.problems, status.input_connected, counts
