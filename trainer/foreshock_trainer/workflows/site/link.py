"""The workstation's connection to the broker. It asks an asset's agent one thing at a time, and again if need be."""

import logging
import secrets
import select
import time
from collections.abc import Callable
from dataclasses import dataclass

import msgspec

from foreshock_agent.basics import problems
from foreshock_agent.basics.errors import InputError
from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_agent.mqtt.connection import Connection
from foreshock_agent.site import protocol
from foreshock_agent.site.protocol import Content, Listing, Message, Progress, Refusal, SiteTopics
from foreshock_trainer.data.progress import log
from foreshock_trainer.workflows.site.survey import Survey

REPLY_SECONDS = 3.0  # then the request is sent again
FIRST_REPLY_SECONDS = 15.0  # an agent that has never answered is probably not listening
RETURN_SECONDS = 60.0  # for one that has: long enough for it, or the broker, to restart
RETAINED_SECONDS = 0.5  # a broker sends its retained messages in one burst
POLL_SECONDS = 0.02  # the thread that connects cannot wake `select`

Reply = Listing | Content | Progress
_REPLIES: msgspec.json.Decoder[Reply | Refusal] = msgspec.json.Decoder(Reply | Refusal)

# Given the most bytes that a piece may have, a request and the bytes that follow it.
Request = Callable[[int], tuple[Message, bytes]]


class NoAnswerError(InputError):
    pass


@dataclass
class PieceSize:
    """Doubles while pieces pass quickly, and halves when one is lost.

    So it finds a limit that the broker does not state, and on a slow line no piece holds up other traffic for long.
    """

    LEAST = 512
    QUICK_SECONDS = 0.25

    bytes: int = 2**13
    _losses: int = 0
    _passes_owed: int = 0  # before it may grow again

    def passed(self, seconds: float) -> None:
        if seconds > 4 * self.QUICK_SECONDS:
            self._halve()
        elif self._passes_owed:
            self._passes_owed -= 1
        elif seconds < self.QUICK_SECONDS:
            self.bytes = min(2 * self.bytes, protocol.MAX_PIECE_BYTES)

    def lost(self) -> None:
        """Each loss costs a wait for the reply, so each one doubles the time until a larger piece is tried."""
        self._halve()
        self._losses += 1
        self._passes_owed = 16 * 2 ** min(self._losses, 8)

    def _halve(self) -> None:
        self.bytes = max(self.bytes // 2, self.LEAST)


class Link:
    def __init__(self, broker: BrokerSettings, prefix: str = "foreshock") -> None:
        self.survey = Survey(prefix)
        self.bytes_received = 0  # in the replies' payloads
        self._client = secrets.token_hex(6)
        self._topics = SiteTopics(prefix)
        self._problems = problems.Problems()
        logging.getLogger(problems.__name__).setLevel(logging.CRITICAL)  # they are told here, in the user's terms
        self._connection = Connection(broker, f"foreshock-{self._client}", self._problems)
        self._connection.on_confirmed = self._note_refusal
        self._number = 0
        self._reply: tuple[Reply | Refusal, bytes] | None = None
        self._refusal = ""  # the broker's, of the last request
        self._answered: set[str] = set()  # the assets whose agents have
        self._piece = PieceSize()

    def __enter__(self) -> "Link":
        """Connects, and learns the site from its retained messages."""
        connection, replies = self._connection, {self._topics.reply("+", self._client): 0}
        connection.subscribe(replies | dict.fromkeys(self.survey.filters, 0))
        while not connection.ready:
            self._exchange()
            if not connection.socket and (causes := self._problems.current()):
                raise InputError(causes[0])
        self.survey.grew_at = time.monotonic()
        looked_at = 0.0
        while looked_at < self.survey.grew_at + RETAINED_SECONDS:
            looked_at = time.monotonic()
            self._exchange()
        connection.subscribe(replies)
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def ask_for_recording(self, asset: str, request: Request) -> tuple[Reply, bytes]:
        return self._ask(asset, self._topics.pull(asset), request)

    def ask_to_deploy(self, asset: str, request: Request) -> tuple[Reply, bytes]:
        return self._ask(asset, self._topics.deploy(asset), request)

    def _ask(self, asset: str, topic: str, request: Request) -> tuple[Reply, bytes]:
        deadline = time.monotonic() + (RETURN_SECONDS if asset in self._answered else FIRST_REPLY_SECONDS)
        has_told = False
        while (answer := self._ask_once(asset, topic, request)) is None:
            if "authorized" in self._refusal.lower():
                raise InputError(
                    f"Broker {self._connection.broker} does not let this login publish on {topic!r}. "
                    "Give --username, or mend its access list."
                )
            if time.monotonic() > deadline:
                raise NoAnswerError(self._why_silent(asset))
            if not (has_told or self._refusal):
                log.info("Waiting for the agent of %r ...", asset)
                has_told = True
        self._answered.add(asset)
        reply, body = answer
        if isinstance(reply, Refusal):
            raise InputError(f"The agent of {asset!r} says: {reply.reason}")
        return reply, body

    def _ask_once(self, asset: str, topic: str, request: Request) -> tuple[Reply | Refusal, bytes] | None:
        connection = self._connection
        self._exchange(wait=False)
        self._number, self._reply, self._refusal = self._number + 1, None, ""
        if not self._wait_for(lambda: connection.ready):
            return None
        room = protocol.room_for_piece(connection.terms.maximum_packet_size, topic)
        message, body = request(min(self._piece.bytes, room))
        began, generation = time.monotonic(), connection.generation
        connection.publish(topic, protocol.pack(self._client, self._number, message, body))
        self._wait_for(lambda: bool(self._reply or self._refusal) or connection.generation != generation)
        if self._reply is None:
            if asset in self._answered or isinstance(message, protocol.ListFiles):
                self._piece.lost()
        elif body or self._reply[1]:
            self._piece.passed(time.monotonic() - began)
        return self._reply

    def _wait_for(self, condition: Callable[[], bool]) -> bool:
        deadline = time.monotonic() + REPLY_SECONDS
        while not condition() and time.monotonic() < deadline:
            self._exchange()
        return condition()

    def _exchange(self, wait: bool = True) -> None:
        """Send what is queued, and take what has come."""
        connection, seconds = self._connection, POLL_SECONDS if wait else 0.0
        connection.maintain()
        connection.flush()
        if not connection.socket:
            time.sleep(seconds)  # Windows refuses a `select` on no socket
            return
        writing = [connection] if connection.wants_write else []
        if connection.has_buffered_input or select.select([connection], writing, [], seconds)[0]:
            messages = connection.read()
            connection.acknowledge(messages)
            for topic, payload, *_ in messages:
                if topic.startswith(f"{self._topics.root}/"):
                    self._take_reply(payload)
                else:
                    self.survey.take(topic, payload)

    def _take_reply(self, payload: bytes) -> None:
        self.bytes_received += len(payload)
        header, body = protocol.read_header(payload), protocol.read_body(payload)
        if header and header.number == self._number and body is not None:
            self._reply = protocol.read_message(header, _REPLIES), body

    def _note_refusal(self, _packet_id: int, refusal: str) -> None:
        self._refusal = self._refusal or refusal

    def _why_silent(self, asset: str) -> str:
        if self._refusal:
            return f"Broker {self._connection.broker} refuses the messages for {asset!r} ({self._refusal})."
        if not self._connection.ready:
            return f"The connection to broker {self._connection.broker} was lost. Run this again when it is back."
        if asset in self._answered:
            return f"The agent of {asset!r} stopped answering. Run this again when it is back."
        return self.survey.why_silent(asset, self._topics.root)
