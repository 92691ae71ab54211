"""Sends events, then findings, retained messages, replies and readings, never more at once than the broker confirms."""

import math
import time
from collections import deque
from collections.abc import Callable

from foreshock_agent.basics.problems import Problems
from foreshock_agent.mqtt.connection import Connection
from foreshock_agent.storage.outbox import Outbox

MAX_WAITING_RETAINED = 20_000  # two states for each of the most assets
MAX_WAITING_REPLIES = 10_000  # one for each of the most assets
MAX_WAITING_READING_BYTES = 2**23  # past it the oldest go: they only feed charts
REFUSED_RETRY_SECONDS = 3.0  # an alarm should follow soon on the mending of an access list

_Place = tuple[Outbox, int]  # where a message is kept until it is confirmed: its outbox, and its number there


class Topics:
    def __init__(self, prefix: str, agent_id: str) -> None:
        self.status = f"{prefix}/agent/{agent_id}/status"
        self._assets = f"{prefix}/asset"

    def event(self, asset: str) -> str:
        return f"{self._assets}/{asset}/event"

    def finding(self, asset: str) -> str:
        return f"{self._assets}/{asset}/finding"

    def state(self, asset: str) -> str:
        return f"{self._assets}/{asset}/state"

    def sensors(self, asset: str) -> str:
        return f"{self._assets}/{asset}/sensors"

    def spectrum(self, asset: str) -> str:
        return f"{self._assets}/{asset}/spectrum"

    def command(self, asset: str) -> str:
        return f"{self._assets}/{asset}/command"

    def reply(self, asset: str) -> str:
        return f"{self._assets}/{asset}/reply"


class Publisher:
    """What the broker refuses is tried again until it is taken. An asset's later events wait behind a refused one."""

    def __init__(
        self, connection: Connection, events: Outbox, findings: Outbox, topics: Topics, problems: Problems
    ) -> None:
        self.on_withdrawn: Callable[[str], None] = lambda topic: None
        self._connection, self.topics, self._problems = connection, topics, problems
        self._outboxes = {events: topics.event, findings: topics.finding}  # each with the topic of an asset's messages
        self._newest: dict[str, bytes] = {}
        self._waiting: deque[tuple[str, bytes]] = deque()
        self._unconfirmed: dict[int, tuple[str, _Place | None, bytes]] = {}  # by packet id: topic, place, payload
        self._replies: deque[tuple[str, bytes]] = deque(maxlen=MAX_WAITING_REPLIES)
        self._readings: deque[tuple[str, bytes]] = deque()
        self._reading_bytes = 0
        self._refused: dict[str, str] = {}  # the reason, by topic
        self._on_trial: set[str] = set()  # refused topics on which one event may go
        self._generation = 0
        self._retry_at = math.inf
        self._must_rewind = self._must_report = False
        connection.on_confirmed = self._confirm

    @property
    def idle(self) -> bool:
        return not (self._waiting or self._replies or self._unconfirmed)

    def retain(self, topic: str, payload: bytes) -> None:
        """Queue a retained message, or an empty one to withdraw it. If many wait, each topic keeps its newest."""
        self._newest[topic] = payload
        self._waiting.append((topic, payload))
        if len(self._waiting) > MAX_WAITING_RETAINED:
            self._waiting = deque(self._newest.items())

    def reply(self, asset: str, payload: bytes) -> None:
        """Sent once. A command that was not acknowledged comes again, and is answered again."""
        self._replies.append((self.topics.reply(asset), payload))

    def readings(self, asset: str, payload: bytes) -> None:
        self._readings.append((self.topics.sensors(asset), payload))
        self._reading_bytes += len(payload)
        while self._reading_bytes > MAX_WAITING_READING_BYTES:
            self._take_readings()

    def send(self) -> None:
        connection, unconfirmed = self._connection, self._unconfirmed
        if self._must_report:
            self._report_refused()
        if not connection.ready:
            return
        if self._generation != connection.generation:
            self._start_again()
        if self._refused and time.monotonic() >= self._retry_at:
            self._try_refused()
        if self._must_rewind:
            self._rewind()
        while len(unconfirmed) < connection.window:
            if kept := self._take_kept():
                topic, _, payload = kept
                if topic not in self._refused or topic in self._on_trial:
                    self._on_trial.discard(topic)
                    unconfirmed[connection.publish(topic, payload)] = kept
            elif self._waiting:
                topic, payload = self._waiting.popleft()
                unconfirmed[connection.publish(topic, payload, retain=True)] = topic, None, payload
            elif self._replies or self._readings:
                topic, payload = self._replies.popleft() if self._replies else self._take_readings()
                unconfirmed[connection.publish(topic, payload)] = topic, None, payload
            else:
                break

    def _take_kept(self) -> tuple[str, _Place, bytes] | None:
        for outbox, topic_of in self._outboxes.items():
            if taken := outbox.take():
                number, asset, payload = taken
                return topic_of(asset), (outbox, number), payload
        return None

    def _rewind(self) -> None:
        """Offer again all that the outboxes hold, but for what is in flight."""
        self._must_rewind = False
        in_flight = [place for _, place, _ in self._unconfirmed.values() if place]
        for outbox in self._outboxes:
            outbox.rewind(but={number for owner, number in in_flight if owner is outbox})

    def _take_readings(self) -> tuple[str, bytes]:
        topic, payload = self._readings.popleft()
        self._reading_bytes -= len(payload)
        return topic, payload

    def _start_again(self) -> None:
        """What was in flight may be lost, and a restarted broker may have forgotten what it retained."""
        self._generation, self._must_rewind = self._connection.generation, True
        self._unconfirmed.clear()
        self._waiting = deque(self._newest.items())

    def _try_refused(self) -> None:
        self._retry_at, self._must_rewind = time.monotonic() + REFUSED_RETRY_SECONDS, True
        self._on_trial = self._refused.keys() - {topic for topic, _, _ in self._unconfirmed.values()}
        self._waiting += ((topic, self._newest[topic]) for topic in self._on_trial & self._newest.keys())

    def _confirm(self, packet_id: int, refusal: str) -> None:
        if packet_id not in self._unconfirmed:
            return
        topic, place, payload = self._unconfirmed.pop(packet_id)
        if refusal and topic.endswith(("/reply", "/sensors")):  # these are not tried again
            text = f"Broker {self._connection.broker} refused a message on {topic!r} ({refusal})."
            self._problems.note(f"dropped {topic.rpartition('/')[2]}", f"{text} Check its access list.")
            return
        if refusal:  # only MQTT 5 can say so
            if topic not in self._refused:
                self._refused[topic] = refusal
                self._retry_at = time.monotonic() + REFUSED_RETRY_SECONDS
                self._must_report = True
            return
        if place:
            outbox, number = place
            outbox.remove(number)
            outbox.delivered += 1
        elif not payload and not self._newest.get(topic):
            self._newest.pop(topic, None)
            self.on_withdrawn(topic)
        if self._refused.pop(topic, None):
            self._must_rewind = self._must_report = True

    def _report_refused(self) -> None:
        self._must_report = False
        self._problems.clear("refused")
        # Events matter most, so one of their topics is named if there is one.
        topic = next((topic for topic in self._refused if topic not in self._newest), next(iter(self._refused), ""))
        if topic:
            others = " and other topics" if len(self._refused) > 1 else ""
            text = f"Broker {self._connection.broker} refused a message on {topic!r}{others} ({self._refused[topic]})."
            self._problems.set("refused", f"{text} Events wait in the outbox. Check its access list and its limits.")
