"""The site as last heard: messages go in, and the pages read the result. Hold `lock` for either."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import msgspec

from foreshock_console.messages import Command, Event, Reply, Sensors, State, Status, seconds
from foreshock_console.records import Action, Alarm
from foreshock_console.store import Store

MAX_ASSETS = 50_000
MAX_PAYLOAD_BYTES = 2**20
UNREADABLE_SHOWN_SECONDS = 60.0


@dataclass
class Asset:
    name: str
    state: State
    heard: bool = True  # since the console last connected
    alarm: Alarm | None = None  # the one that `state` names
    sensors: Sensors | None = None

    @property
    def now(self) -> float | None:
        """Its newest time, on its own clock."""
        times = [each.time for each in (self.state, self.sensors) if each]
        return max((seconds(each) for each in times if each is not None), default=None)


class Site:
    def __init__(self, store: Store, prefix: str) -> None:
        self.store, self.prefix, self.lock = store, prefix, threading.RLock()
        self.broker_problem: str | None = "Connecting."
        self.refused_topics: list[str] = []
        self.agents: dict[str, Status] = {}
        self.assets = {
            name: Asset(name, state, heard=False, alarm=store.get(name, Alarm, state.alarm_id))
            for name, state in store.states().items()
        }
        self._unreadable = ("", 0.0)
        self._readers: dict[tuple[str, str], Callable[[str, bytes], None]] = {
            ("agent", "status"): self._take_status,
            ("asset", "state"): self._take_state,
            ("asset", "event"): self._take_event,
            ("asset", "sensors"): self._take_sensors,
            ("asset", "command"): self._take_command,
            ("asset", "reply"): self._take_reply,
        }

    def subscriptions(self) -> list[tuple[str, int]]:
        """At QoS 1 only what must not be missed, so that the broker queues nothing else while the console is off."""
        return [
            (f"{self.prefix}/{kind}/+/{leaf}", int(leaf in ("event", "command", "reply")))
            for kind, leaf in self._readers
        ]

    def connected(self) -> None:
        """What the broker does not say again is no longer known."""
        self.broker_problem, self.agents = None, {}
        for asset in self.assets.values():
            asset.heard = False

    def take(self, topic: str, payload: bytes, retained: bool = False) -> None:
        kind, _, rest = topic.removeprefix(f"{self.prefix}/").partition("/")
        name, _, leaf = rest.partition("/")
        reader = self._readers.get((kind, leaf))
        if reader is None or (leaf == "command" and retained) or (not payload and leaf not in ("state", "status")):
            return
        try:
            if len(payload) > MAX_PAYLOAD_BYTES:
                raise ValueError("it is larger than 1 MiB")
            reader(name, payload)
        except (ValueError, OverflowError, RecursionError) as error:
            if leaf not in ("command", "reply"):  # the agent itself answers a bad command
                text = f"Skipped a message on {topic[:300]}: {str(error)[:200]}."
                self._unreadable = text, time.monotonic() + UNREADABLE_SHOWN_SECONDS

    @property
    def unreadable(self) -> str | None:
        text, until = self._unreadable
        return text if time.monotonic() < until else None

    def agent_of(self, asset: Asset) -> str | None:
        """An agent of the first release does not name itself in `state`, which matters only if there are several."""
        return asset.state.agent or (next(iter(self.agents)) if len(self.agents) == 1 else None)

    def note_command(self, name: str, command: Command) -> None:
        asset = self.assets.get(name)
        if asset and not self.store.get(name, Action, command.id):
            action = Action(command, time.time(), asset.now, command.alarm_id or asset.state.alarm_id)
            self.store.put(name, command.id, action)

    def forget(self, name: str) -> None:
        self.assets.pop(name, None)
        self.store.forget(name)

    def _take_status(self, name: str, payload: bytes) -> None:
        if not payload:
            self.agents.pop(name, None)
        elif name in self.agents or len(self.agents) < MAX_ASSETS:
            self.agents[name] = msgspec.json.decode(payload, type=Status)

    def _take_state(self, name: str, payload: bytes) -> None:
        if not payload:
            return self.forget(name)
        state, asset = msgspec.json.decode(payload, type=State), self.assets.get(name)
        before = asset and asset.state
        if asset is None:
            if len(self.assets) >= MAX_ASSETS:
                raise ValueError(f"the console shows at most {MAX_ASSETS:,} assets")
            asset = self.assets[name] = Asset(name, state)
        asset.state, asset.heard = state, True
        if not before or _condition(before) != _condition(state):
            asset.alarm = self.store.get(name, Alarm, state.alarm_id)
            self.store.put_state(name, state)
        if not before or before.time != state.time:
            self._add_score(name, state)
        return None

    def _take_event(self, name: str, payload: bytes) -> None:
        event, asset = msgspec.json.decode(payload, type=Event), self.assets.get(name)
        when = seconds(event.time)
        alarm = self.store.get(name, Alarm, event.alarm_id) or Alarm(event.alarm_id, when)
        is_news = alarm.cleared is None and (
            alarm.latest is None or when > seconds(alarm.latest.time) or event.state == "cleared"
        )
        alarm.take(event)
        self.store.put(name, alarm.id, alarm)
        if is_news:
            self._add_score(name, event)
            rul = event.rul
            self.store.add_sample(name, "rul", when, (rul.median, rul.low, rul.high) if rul else (None,) * 3)
        if is_news and event.state != "cleared":
            readings = {each.name: (each.value, each.expected, None, None) for each in event.sensors}
            self.store.add_sample(name, "events", when, readings)
        if asset and asset.state.alarm_id == alarm.id:
            asset.alarm = alarm

    def _take_sensors(self, name: str, payload: bytes) -> None:
        message = msgspec.json.decode(payload, type=Sensors)
        when = seconds(message.time)
        if asset := self.assets.get(name):
            asset.sensors = message
            self._add_score(name, message)
            readings = {sensor: msgspec.structs.astuple(reading) for sensor, reading in message.sensors.items()}
            self.store.add_sample(name, "sensors", when, readings)

    def _take_command(self, name: str, payload: bytes) -> None:
        self.note_command(name, msgspec.json.decode(payload, type=Command))

    def _take_reply(self, name: str, payload: bytes) -> None:
        reply = msgspec.json.decode(payload, type=Reply)
        if reply.command:
            self.note_command(name, reply.command)
        if action := self.store.get(name, Action, reply.id):
            action.reply = reply
            self.store.put(name, reply.id, action)

    def _add_score(self, name: str, message: State | Event | Sensors) -> None:
        if message.time is not None and message.threshold is not None:
            self.store.add_sample(name, "score", seconds(message.time), (message.wmd, message.threshold))


def _condition(state: State) -> object:
    return state.health, state.alarm, state.alarm_id, state.agent, state.shelved_until
