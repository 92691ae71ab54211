"""When each asset's `state` message is published."""

import heapq
import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable

from foreshock_agent.monitor import AssetState
from foreshock_agent.mqtt.node_connection import NodeConnection
from foreshock_agent.mqtt.publisher import Publisher
from foreshock_agent.runtime.asset import Asset
from foreshock_agent.status.context import StateContext

log = logging.getLogger(__name__)

INTERVAL_SECONDS = 1.0  # as fast as an operator's screen refreshes
QUIET_STATES_A_SECOND = 250  # from all assets together, as each costs the agent as much as two or three samples
MAX_A_STEP = 50  # assets that fall due together must not hold up the samples


class StatePublisher:
    """A change of health or alarm goes out at once, and a mere new row at most once a second.

    An asset with no alarm waits for `quiet_seconds`, or longer where there are many.
    """

    def __init__(self, agent_id: str, publisher: Publisher, node: NodeConnection | None, quiet_seconds: float) -> None:
        self._least_quiet_seconds = self._quiet_seconds = max(quiet_seconds, INTERVAL_SECONDS)
        self.newest: dict[str, AssetState] = {}
        self._publisher, self._node = publisher, node
        self._earliest: dict[str, float] = {}  # when each may next be published for a mere new row
        self._contexts: dict[str, StateContext] = defaultdict(lambda: StateContext(agent_id))
        self._scheduled: dict[str, Asset] = {}
        self._queue: list[tuple[float, str]] = []

    @property
    def next_due(self) -> float:
        """On the monotonic clock."""
        return self._queue[0][0] if self._queue else math.inf

    def publish(self, state: AssetState) -> None:
        name, last = state.asset, self.newest.get(state.asset)
        if state == last:
            return
        if last and state.health != last.health:
            log.info("Asset %r: %s%s.", name, state.health, f" {state.faults}" if state.faults else "")
        self.newest[name] = state
        self._earliest[name] = time.monotonic() + (INTERVAL_SECONDS if state.alarm else self._quiet_seconds)
        if state.alarm and not (last and last.alarm) and (asset := self._scheduled.pop(name, None)):
            self.schedule(asset)  # sooner than it was
        self._publisher.retain(self._publisher.topics.state(name), self._contexts[name].encode(state))
        if self._node:
            self._node.publish(name, state)

    def schedule(self, asset: Asset) -> None:
        if asset.name not in self._scheduled:
            self._scheduled[asset.name] = asset
            heapq.heappush(self._queue, (self._earliest[asset.name], asset.name))

    def publish_due(self) -> None:
        now = time.monotonic()
        for _ in range(MAX_A_STEP):
            if self.next_due > now:
                break
            if (asset := self._scheduled.pop(heapq.heappop(self._queue)[1], None)) is None:
                continue
            if self._earliest[asset.name] <= now:
                self.publish(asset.state(time.time()))
            else:  # a change was published meanwhile
                self.schedule(asset)

    def start_over(self, states: list[AssetState], assets: Iterable[Asset] = ()) -> None:
        """Publish these states, and forget any other asset."""
        self._quiet_seconds = max(self._least_quiet_seconds, len(states) / QUIET_STATES_A_SECOND)
        self._scheduled.clear()
        self._queue.clear()
        for name in self.newest.keys() - {state.asset for state in states}:
            del self.newest[name], self._earliest[name], self._contexts[name]
            if self._node:
                self._node.remove(name)
        for asset in assets:
            if self._contexts[asset.name].describe(asset):
                self.newest.pop(asset.name, None)  # so that it is published again
        for state in states:
            self.publish(state)
