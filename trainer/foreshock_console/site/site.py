"""Messages go in, and the pages read the result. Hold `lock` for either."""

import threading
import time
from collections.abc import Callable

import msgspec

from foreshock_console.messages import Command, Event, Finding, Reply, Sensors, Spectrum, State, Status, Time, seconds
from foreshock_console.records import Case
from foreshock_console.site.agents import Agents, Timer
from foreshock_console.site.answers import AnswerLog
from foreshock_console.site.assets import NO_STATE, Asset
from foreshock_console.site.cases import CaseBook
from foreshock_console.store import Store

MAX_ASSETS = 50_000
MAX_PAYLOAD_BYTES = 2**20
CATCH_UP_SECONDS = 10.0
UNREADABLE_SHOWN_SECONDS = 60.0
LOST_SESSION_SHOWN_SECONDS = 3600.0

_NO_RUL = (None, None, None)
_RETAINED = ("status", "state", "spectrum")
_QUEUED = ("finding", "event", "command", "reply")  # the broker keeps these while the console is off


class Site:
    def __init__(self, store: Store, prefix: str, timer: Timer = time) -> None:
        self.store, self.prefix, self.timer = store, prefix, timer
        self.lock = threading.RLock()
        self.broker_problem: str | None = "Connecting."
        self._connected_at = timer.monotonic()
        self.refused_topics: list[str] = []
        self.notification_problems: dict[str, str] = {}  # by receiver
        self.agents = Agents(timer)
        self.cases = CaseBook(store, timer)
        self.answers = AnswerLog(store, self.cases, timer)
        self.assets = {name: Asset(name, state, heard=False) for name, state in store.states().items()}
        for case in store.recent(Case):
            asset = self._asset(case.asset, case.latest.time)
            asset.cases[case.id] = case
            asset.tags |= {sensor.name: sensor for sensor in case.latest.sensors}
        self._remarks: dict[str, tuple[str, float]] = {}  # by subject: the text, and until when it is shown
        self._readers: dict[str, Callable[[str, bytes], None]] = {
            "state": self._take_state,
            "finding": self._take_finding,
            "event": self._take_event,
            "sensors": self._take_sensors,
            "spectrum": self._take_spectrum,
            "command": self._take_command,
            "reply": self._take_reply,
        }

    def subscriptions(self) -> list[tuple[str, int]]:
        """At QoS 1 only what must not be missed, so that the broker queues nothing else while the console is off."""
        of_assets = [(f"{self.prefix}/asset/+/{leaf}", int(leaf in _QUEUED)) for leaf in self._readers]
        return [(f"{self.prefix}/agent/+/status", 0), *of_assets]

    def connected(self, session_kept: bool = True) -> None:
        """What the broker does not say again is no longer known."""
        self.broker_problem, self._connected_at = None, self.timer.monotonic()
        self.agents.start_over()
        for asset in self.assets.values():
            asset.heard, asset.reports = False, {}
        if self.assets and not session_kept:
            text = "The broker kept no messages while the console was away, so findings of that time may be missing."
            self.remark("session", text, LOST_SESSION_SHOWN_SECONDS)

    def take(self, topic: str, payload: bytes, retained: bool = False) -> None:
        kind, _, rest = topic.removeprefix(f"{self.prefix}/").partition("/")
        name, _, leaf = rest.partition("/")
        if (leaf == "command" and retained) or (not payload and leaf not in _RETAINED):
            return
        try:
            if len(payload) > MAX_PAYLOAD_BYTES:
                raise ValueError("it is larger than 1 MiB")
            if (kind, leaf) == ("agent", "status"):
                self._take_status(name, payload, retained)
            elif kind == "asset" and leaf in self._readers:
                self._readers[leaf](name, payload)
        except (ValueError, OverflowError, RecursionError) as error:
            if leaf not in ("command", "reply"):  # the agent itself answers a bad command
                text = f"Skipped a message on {topic[:300]}: {str(error)[:200]}."
                self.remark("unreadable", text, UNREADABLE_SHOWN_SECONDS)

    def remark(self, subject: str, text: str, shown_seconds: float) -> None:
        self._remarks[subject] = text, self.timer.monotonic() + shown_seconds

    @property
    def remarks(self) -> list[str]:
        now = self.timer.monotonic()
        return [text for text, until in self._remarks.values() if now < until]

    @property
    def is_up_to_date(self) -> bool:
        """Whether the broker has had the time to repeat all that it keeps."""
        return self.broker_problem is None and self.timer.monotonic() - self._connected_at >= CATCH_UP_SECONDS

    def agent_of(self, asset: Asset) -> str | None:
        """An agent of the first release does not name itself in `state`, which matters only if there are several."""
        known = self.agents.known
        return asset.state.agent or (next(iter(known)) if len(known) == 1 else None)

    def rival_agents(self, asset: Asset) -> list[str]:
        """The living agents that report this name, if there are several."""
        if len(asset.reports) < 2:
            return []
        living = sorted(agent for agent in asset.reports if agent and not self.agents.is_away(agent))
        return living if len(living) > 1 else []

    def forget(self, name: str) -> None:
        if asset := self.assets.pop(name, None):
            self.cases.close_all(asset)
        self.store.forget(name)

    def _asset(self, name: str, time: Time | None) -> Asset:
        """A finding is shown even if no state has been heard."""
        if name not in self.assets:
            if len(self.assets) >= MAX_ASSETS:
                raise ValueError(f"the console shows at most {MAX_ASSETS:,} assets")
            self.assets[name] = Asset(name, State(NO_STATE, time=time), heard=False)
        return self.assets[name]

    def _take_status(self, name: str, payload: bytes, retained: bool) -> None:
        known = self.agents.known
        if not payload:
            known.pop(name, None)
        elif name in known or len(known) < MAX_ASSETS:
            self.agents.take(name, msgspec.json.decode(payload, type=Status), retained)

    def _take_state(self, name: str, payload: bytes) -> None:
        if not payload:
            self.forget(name)
            return
        state = msgspec.json.decode(payload, type=State)
        asset = self._asset(name, None)
        before = asset.state
        asset.take_state(state, self.agents)
        self.cases.take_state(asset, state)
        if state.last_alarm and state.last_alarm != before.last_alarm and before.health != NO_STATE:
            self.cases.take_last_alarm(asset, state.last_alarm)
        if state.repairs != before.repairs:
            self.cases.take_repairs(asset, state.repairs)
        if state.deployments != before.deployments:
            for deployment in state.deployments:
                self.answers.take_deployment(asset, deployment)
        if _lasting_part(before) != _lasting_part(asset.state):
            self.store.put_state(name, asset.state)
        if before.time != asset.state.time:
            self._add_score(name, asset.state)

    def _take_finding(self, name: str, payload: bytes) -> None:
        message = msgspec.json.decode(payload, type=Finding)
        self.cases.take(self._asset(name, message.time), message)

    def _take_event(self, name: str, payload: bytes) -> None:
        event = msgspec.json.decode(payload, type=Event)
        if self.cases.take(self._asset(name, event.time), event.as_finding(), is_alarm=True):
            rul = event.rul
            self._add_score(name, event)
            self.store.add_sample(name, "rul", seconds(event.time), (rul.median, rul.low, rul.high) if rul else _NO_RUL)

    def _take_sensors(self, name: str, payload: bytes) -> None:
        message = msgspec.json.decode(payload, type=Sensors)
        when = seconds(message.time)
        if asset := self.assets.get(name):
            asset.sensors = message
            self._add_score(name, message)
            readings = {tag: (each.value, each.expected, each.low, each.high) for tag, each in message.sensors.items()}
            self.store.add_sample(name, "sensors", when, readings)

    def _take_spectrum(self, name: str, payload: bytes) -> None:
        if asset := self.assets.get(name):
            asset.spectrum = msgspec.json.decode(payload, type=Spectrum) if payload else None

    def _take_command(self, name: str, payload: bytes) -> None:
        if asset := self.assets.get(name):
            self.answers.take_command(asset, msgspec.json.decode(payload, type=Command))

    def _take_reply(self, name: str, payload: bytes) -> None:
        if asset := self.assets.get(name):
            self.answers.take_reply(asset, msgspec.json.decode(payload, type=Reply))

    def _add_score(self, name: str, message: State | Event | Sensors) -> None:
        if message.time is not None and (message.threshold or message.wmd):  # without a bundle, both are 0
            self.store.add_sample(name, "score", seconds(message.time), (message.wmd, message.threshold))


def _lasting_part(state: State) -> object:
    """What is worth a write to the disk when it changes."""
    words = state.description, state.area, state.criticality
    return state.health, state.alarm, state.alarm_id, state.agent, state.shelved_until, state.last_alarm, words
