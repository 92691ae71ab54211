"""One broker connection, driven from the main loop and reopened whenever it ends.

Each attempt starts with empty buffers, so no acknowledgement or queued packet crosses from one to the next.
"""

import logging
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

import paho.mqtt.client as mqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from foreshock_agent.basics.problems import Problems
from foreshock_agent.mqtt import packets
from foreshock_agent.mqtt.broker import BrokerSettings, make_client
from foreshock_agent.mqtt.handshake import ConnectError, Terms, Will, connect, has_pending
from foreshock_agent.mqtt.overlaps import Overlaps
from foreshock_agent.mqtt.packets import COPY, FIRST_FAILURE, WOULD_BLOCK, Codec, Received

log = logging.getLogger(__name__)

MAX_BATCH_MESSAGES, MAX_BATCH_BYTES = 500, 4 * 2**20  # bound a step's memory, and how long it delays an alarm
MAX_UNCONFIRMED = 100  # fills a slow network's round trip, and is no more than hosted brokers allow
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 0.25, 4.0  # back soon after a broker's restart, without hammering it
CONFIRM_SECONDS = 15.0  # for one packet, from when all before it are confirmed, so a slow link keeps up
FILTERS_A_PACKET = 8  # AWS IoT takes no more, and no CONNACK says so
CHUNK_BYTES = 2**16  # a read or a write, within the WebSocket frames that hosted brokers take

_PACKET_TOO_LARGE = 0x95

Result = TypeVar("Result")


class Connection:
    def __init__(
        self,
        broker: BrokerSettings,
        client_id: str,
        problems: Problems,
        *,
        persistent: bool = False,
        will: Will | None = None,
        most_bytes: int = packets.MAX_PACKET_BYTES,
    ) -> None:
        self.broker, self.client_id = broker, client_id
        self.socket: Any = None
        self.terms = Terms()
        self.caveats: list[str] = []
        self.ready = False  # connected, with every subscription answered
        self.generation = 0  # how many times it has become ready
        self.drained = True  # the last read took all there was
        self.heard_at = 0.0  # on the monotonic clock
        self.subscriptions: dict[str, int] = {}
        self.obsolete: set[str] = set()  # filters that the broker's session may still hold
        # Takes a published message's packet id and, if it was refused, the reason.
        self.on_confirmed: Callable[[int, str], None] = lambda packet_id, refusal: None
        self._problems, self._persistent, self._will = problems, persistent, will
        self._client = make_client(broker, client_id)  # so that bad login files are refused at the start
        self._opening: Future[tuple[mqtt.Client, Terms]] | None = None
        self._retry_at, self._retry_seconds = 0.0, FIRST_RETRY_SECONDS
        self._codec, self._outgoing = Codec(is_5=False), bytearray()
        self._most_bytes = most_bytes  # of a packet that it reads
        self._packet_id = 0
        self._sent_at = 0.0
        self._unanswered: dict[int, list[str]] = {}  # the filters of each SUBSCRIBE
        self._unacknowledged: list[tuple[int, int]] = []  # packet id and reason code, where no PUBACK will come
        self._awaited: dict[int, str] = {}  # what the broker has yet to confirm, by packet id, oldest first
        self._awaited_since = 0.0  # when the oldest became the oldest
        self._overlaps = Overlaps({})
        self._read_with_copies: list[Received] = []  # the last read, unless it was handed over whole
        self._owes_tcp_ack = False

    def fileno(self) -> int:
        return int(self.socket.fileno())

    @property
    def connecting(self) -> bool:
        return self._opening is not None

    @property
    def wants_write(self) -> bool:
        return bool(self._outgoing or self._unacknowledged)

    @property
    def has_buffered_input(self) -> bool:
        return not self.drained or has_pending(self.socket)

    @property
    def window(self) -> int:
        """How many published messages may be unconfirmed."""
        return min(MAX_UNCONFIRMED, self.terms.receive_maximum)

    def maintain(self) -> None:
        """Connect, keep alive and give up, as time passes."""
        now = time.monotonic()
        if self.socket:
            keepalive = self.terms.server_keep_alive or self.broker.keepalive
            if now - self.heard_at > 2 * keepalive:
                self._drop("it stopped answering. Check the network.")
            elif self._awaited and self.drained and now - self._awaited_since > CONFIRM_SECONDS:
                self._give_up_waiting()
            elif now - min(self._sent_at, self.heard_at) > keepalive / 2 and now - self._sent_at > keepalive / 4:
                self.probe()
        elif self._opening is None and now >= self._retry_at:
            options: dict[str, Any] = {"persistent": self._persistent, "will": self._will, "had_5": self.terms.is_5}
            self._opening = in_background(lambda: connect(self.broker, self.client_id, **options))
        elif self._opening and self._opening.done():
            opened, self._opening = self._opening, None
            try:
                self._adopt(*opened.result())
            except ConnectError as error:
                self._drop(str(error))

    def read(self) -> list[Received]:
        """The messages that have arrived, up to a batch. None is acknowledged yet."""
        messages: list[Received] = []
        size, self.drained = 0, False
        self.heard_at, self._owes_tcp_ack = time.monotonic(), True
        try:
            while size < MAX_BATCH_BYTES:
                for reply in self._codec.decode(messages, MAX_BATCH_MESSAGES):
                    self._on_reply(*reply)
                if len(messages) == MAX_BATCH_MESSAGES or not self.socket:
                    break
                if not (data := self.socket.recv(CHUNK_BYTES)):
                    self._lose("closed by the broker")
                    break
                self._codec.feed(data)
                size += len(data)
        except WOULD_BLOCK:
            self.drained = True
        except OSError as error:
            self._lose(error.strerror or str(error))
        except ValueError as error:
            self._drop(f"it sent something that is not MQTT ({error}). Check `port` and `tls`.")
        if not self._overlaps.identifiers:
            return messages
        self._read_with_copies = messages
        return [message for message in messages if message[0] != COPY]

    def acknowledge(self, messages: list[Received]) -> None:
        """Takes what `read` last gave. The copies that it left out are acknowledged in their places."""
        if self.socket:
            self._outgoing += self._codec.acknowledge(self._read_with_copies or messages)
        self._read_with_copies = []

    def publish(self, topic: str, payload: bytes, qos: int = 1, retain: bool = False) -> int:
        """Queue a message, within the broker's terms. Unless `qos` is 0, `on_confirmed` will get its packet id."""
        terms, packet_id = self.terms, self._next_id()
        allowed = qos if terms.maximum_qos else 0
        packet = self._codec.publish(topic, payload, packet_id, allowed, retain and terms.retain_available == 1)
        fits = len(packet) <= terms.maximum_packet_size
        if fits:
            self._outgoing += packet
        if fits and allowed:
            self._await(packet_id, f"a message on {topic!r}")
        elif qos:
            self._unacknowledged.append((packet_id, 0 if fits else _PACKET_TOO_LARGE))
        return packet_id

    def flush(self) -> None:
        """Write what is queued, as far as the socket takes it."""
        if not self.socket:
            return
        if self._outgoing:
            self._sent_at = time.monotonic()
        elif self._owes_tcp_ack:
            # Many brokers hold their next packet until ours is acknowledged, which Linux delays by 40 ms.
            self._set_tcp_option("TCP_QUICKACK")
        self._owes_tcp_ack = False
        try:
            while self._outgoing and (sent := self.socket.send(self._outgoing[:CHUNK_BYTES])):
                del self._outgoing[:sent]
        except WOULD_BLOCK:
            pass
        except OSError:
            self._outgoing.clear()  # the next read ends the connection, and may first learn why
            return
        while self._unacknowledged and not self._outgoing:
            self._confirm(*self._unacknowledged.pop(0))

    def probe(self) -> None:
        """Ask for a sign of life."""
        self._outgoing += packets.PING

    def subscribe(self, subscriptions: dict[str, int]) -> None:
        """Make these the subscriptions, now and after each reconnection."""
        added = {topic: qos for topic, qos in subscriptions.items() if self.subscriptions.get(topic) != qos}
        overlaps = Overlaps(subscriptions)
        if overlaps.identifiers != self._overlaps.identifiers:
            self._overlaps = overlaps
            added |= {topic: subscriptions[topic] for topic in overlaps.identifiers}
        self.obsolete = (self.obsolete | self.subscriptions.keys()) - subscriptions.keys()
        self.subscriptions = subscriptions
        if self.socket:
            self._send_subscriptions(added)

    def close(self, orderly: bool = True) -> None:
        """Unless the end is orderly, the broker publishes the will."""
        if self.socket:
            if orderly:
                self._outgoing += packets.GOODBYE
                self.flush()
            self.socket.close()
        self.socket, self.ready, self.drained = None, False, True

    def _adopt(self, client: mqtt.Client, terms: Terms) -> None:
        self._client, self.socket, self.terms = client, client.socket(), terms  # the client owns the socket
        self._codec, self._outgoing = Codec(terms.is_5, self._is_copy, self._most_bytes), bytearray()
        self._awaited, self._read_with_copies = {}, []
        self._overlaps = Overlaps(self.subscriptions)
        self._unanswered, self._unacknowledged = {}, []
        self.heard_at = self._sent_at = time.monotonic()
        self._set_tcp_option("TCP_NODELAY")
        caveats = [f"Broker {self.broker} {text}" for text in self._weakened_promises()]
        for text in caveats if caveats != self.caveats else ():
            log.warning("%s", text)
        self.caveats = caveats
        self._problems.clear(f"{id(self)} subscription")
        self._send_subscriptions(self.subscriptions)
        self._check_ready()

    def _weakened_promises(self) -> list[str]:
        caveats = self.terms.caveats(self._persistent, bool(self._will))
        if self.terms.is_5 and not self.terms.has_identifiers and self._overlaps.identifiers:
            topic = next(iter(self._overlaps.identifiers))
            caveats.append(f"may send a sample twice, as {topic!r} overlaps another filter. Use filters that do not.")
        return caveats

    def _send_subscriptions(self, subscriptions: dict[str, int]) -> None:
        identifiers = self._overlaps.identifiers if self.terms.has_identifiers else {}
        filters = []
        # The best filter goes first, so that no message is taken for the copy of one that does not come yet.
        for topic in sorted(subscriptions, key=lambda topic: identifiers.get(topic, 0)):
            if not self.terms.wildcard_subscription_available and {"+", "#"} & set(topic):
                self._report_subscription(topic, "It takes no wildcards: name each topic.")
            elif topic in identifiers:  # a packet has room for one identifier
                self._send_filters([(topic, subscriptions[topic])], identifiers[topic])
            else:
                filters.append((topic, subscriptions[topic]))
        while filters:
            del filters[: self._send_filters(filters[:FILTERS_A_PACKET])]
        while self.obsolete:
            self._outgoing += self._codec.unsubscribe(self._next_id(), self.obsolete.pop())

    def _send_filters(self, filters: list[tuple[str, int]], identifier: int = 0) -> int:
        """Subscribe to as many as fit into one packet, and say how many."""
        packet_id = self._next_id()
        packet = self._codec.subscribe(packet_id, dict(filters), identifier)
        if len(packet) > self.terms.maximum_packet_size and len(filters) > 1:
            return self._send_filters(filters[: len(filters) // 2], identifier)
        self._outgoing += packet
        self._unanswered[packet_id] = [topic for topic, _ in filters]
        self._await(packet_id, f"the subscription to {filters[0][0]!r}")
        return len(filters)

    def _report_subscription(self, topic: str, advice: str) -> None:
        text = f"Broker {self.broker} refused the subscription to {topic!r}. {advice}"
        self._problems.set(f"{id(self)} subscription {topic}", text)
        self._overlaps.note_refused(topic)

    def _on_reply(self, kind: int, packet_id: int, codes: bytes) -> None:
        code = codes[0] if codes else 0
        if kind in (packets.PUBACK, packets.SUBACK):
            self._stop_awaiting(packet_id)
        if kind == packets.PUBACK:
            self._problems.remove(f"{id(self)} unconfirmed")
            self._confirm(packet_id, code)
        elif kind == packets.SUBACK:
            for topic, code in zip(self._unanswered.pop(packet_id, ()), codes, strict=False):
                if code >= FIRST_FAILURE:
                    advice = f"It says: {_reason(PacketTypes.SUBACK, code)}. Check its access list and its limits."
                    self._report_subscription(topic, advice)
            self._check_ready()
        elif kind == packets.DISCONNECT:
            self._lose(_reason(PacketTypes.DISCONNECT, code))

    def _is_copy(self, topic: str, identifiers: list[int]) -> bool:
        return self._overlaps.is_copy(topic, identifiers)

    def _await(self, packet_id: int, what: str) -> None:
        if not self._awaited:
            self._awaited_since = time.monotonic()
        self._awaited[packet_id] = what

    def _stop_awaiting(self, packet_id: int) -> None:
        if packet_id == next(iter(self._awaited), None):
            self._awaited_since = time.monotonic()
        self._awaited.pop(packet_id, None)

    def _give_up_waiting(self) -> None:
        """A new connection sends it all again. Ending this one without a goodbye sets the status to `offline`."""
        cause = f"it answers, but did not confirm {next(iter(self._awaited.values()))} within {CONFIRM_SECONDS:g} s."
        advice = "Look at its log, its disk and its limits."
        if self.ready:  # the next connection may look well, so this stands until a message is confirmed
            text = f"Broker {self.broker}: {cause} Events wait in the outbox. {advice}"
            self._problems.set(f"{id(self)} unconfirmed", text)
        self._drop(f"{cause} {advice}")

    def _confirm(self, packet_id: int, code: int) -> None:
        kind = PacketTypes.DISCONNECT if code == _PACKET_TOO_LARGE else PacketTypes.PUBACK
        self.on_confirmed(packet_id, _reason(kind, code) if code >= FIRST_FAILURE else "")

    def _check_ready(self) -> None:
        if self.socket and not self._unanswered and not self.ready:
            self.ready = True
            self.generation += 1
            self._retry_seconds = FIRST_RETRY_SECONDS
            self._problems.clear(f"{id(self)} connection")
            log.info("Connected to %s.", self.broker)

    def _lose(self, how: str) -> None:
        self._drop(
            f"the connection ended ({how}). If this repeats, see that no two agents share an agent_id, "
            "and that the broker's access list allows the agent's topics."
        )

    def _drop(self, cause: str) -> None:
        self.close(orderly=False)
        self._problems.set(f"{id(self)} connection", f"No connection to broker {self.broker}: {cause}")
        self._retry_at = time.monotonic() + self._retry_seconds
        self._retry_seconds = min(2 * self._retry_seconds, LAST_RETRY_SECONDS)

    def _next_id(self) -> int:
        self._packet_id = self._packet_id % 65_535 + 1
        return self._packet_id

    def _set_tcp_option(self, name: str) -> None:
        # A connection that has ended shows itself at the next read. A WebSocket's wrapper has no options of its own.
        with suppress(OSError, AttributeError):
            getattr(self.socket, "_socket", self.socket).setsockopt(socket.IPPROTO_TCP, getattr(socket, name), 1)


def in_background(work: Callable[[], Result]) -> Future[Result]:
    """Run it on a thread that does not keep the process from ending."""

    def run() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    result: Future[Result] = Future()
    threading.Thread(target=run, daemon=True).start()
    return result


def _reason(kind: int, code: int) -> str:
    try:
        return str(ReasonCode(kind, identifier=code))
    except (KeyError, ValueError):
        return f"reason {code:#x}"
