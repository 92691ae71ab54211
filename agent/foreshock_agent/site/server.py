"""Answers the workstation, on a thread and a connection of its own, so that no alarm ever queues behind a file."""

import logging
import select
import threading
from collections.abc import Mapping
from pathlib import Path

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.problems import Problems
from foreshock_agent.mqtt.connection import Connection
from foreshock_agent.runtime.config import Config
from foreshock_agent.site import protocol, recordings
from foreshock_agent.site.choice import Choice
from foreshock_agent.site.orders import OrderDesk
from foreshock_agent.site.protocol import Content, Enquiry, ListFiles, Message, Offer, Piece, Read, Refusal, SiteTopics

log = logging.getLogger(__name__)

IDLE_SECONDS = 0.25  # also the longest that a stop waits
CONNECTING_SECONDS = 0.02  # the thread that connects cannot wake `select`
FLUSH_SECONDS = 2.0  # the main loop comes round several times a second

_PULL_REQUESTS: msgspec.json.Decoder[ListFiles | Read] = msgspec.json.Decoder(ListFiles | Read)
_DEPLOY_REQUESTS: msgspec.json.Decoder[Enquiry | Offer | Piece] = msgspec.json.Decoder(Enquiry | Offer | Piece)


class SiteServer:
    """The main loop keeps `choices` up to date, and writes out the recorders' rows whenever `is_flushed` is clear."""

    def __init__(self, config: Config, client_id: str) -> None:
        self.choices: Mapping[str, Choice] = {}
        self.desk = OrderDesk(config.deploy_keys)
        self.problems = Problems()  # its own, since it is on another thread
        self.is_flushed = threading.Event()
        self._recordings = Path(config.state_dir) / "recordings"
        self._topics = SiteTopics(config.topic_prefix)
        self._connection = Connection(config.output_broker or config.broker, client_id, self.problems)
        self._connection.on_confirmed = self._note_refusal
        self._filters = {}
        if config.share_recordings:
            self._filters[self._topics.pull("+")] = 0
        if config.deploy_keys:
            self._filters[self._topics.deploy("+")] = 0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="site", daemon=True)

    def __enter__(self) -> "SiteServer":
        self._connection.subscribe(self._filters)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join(FLUSH_SECONDS + IDLE_SECONDS)

    def _serve(self) -> None:
        while not self._stopping.is_set():
            try:
                self._step()
            except Exception as error:  # whatever went wrong, this thread must not end unnoticed
                self.problems.note("error", f"A pull or a deployment met an error: {error!r}. Please report this.")
                self._stopping.wait(IDLE_SECONDS)
        self._connection.close()

    def _step(self) -> None:
        connection = self._connection
        connection.maintain()
        connection.flush()
        self.desk.drop_abandoned()
        if not connection.socket:
            self._stopping.wait(CONNECTING_SECONDS if connection.connecting else IDLE_SECONDS)
            return
        writing = [connection] if connection.wants_write else []
        if connection.has_buffered_input or select.select([connection], writing, [], IDLE_SECONDS)[0]:
            messages = connection.read()
            connection.acknowledge(messages)
            for topic, payload, retained, *_ in messages:
                connection.flush()
                # While the network has not taken the last reply, no more are piled up: their clients will ask again.
                if not retained and not connection.wants_write:
                    self._reply_to(topic, payload)

    def _reply_to(self, topic: str, payload: bytes) -> None:
        asset = self._topics.asset_of(topic)
        header, body = protocol.read_header(payload), protocol.read_body(payload)
        if asset not in self.choices or header is None or body is None:
            return  # it is for another agent, or it was damaged on the way and will be sent again
        reply_topic = self._topics.reply(asset, header.client)
        room = protocol.room_for_piece(self._connection.terms.maximum_packet_size, reply_topic)
        reply: Message
        content = b""
        try:
            if topic == self._topics.deploy(asset):
                request = protocol.read_message(header, _DEPLOY_REQUESTS)
                reply = self.desk.answer(asset, self.choices[asset].ledger, request, body)
            else:
                reply, content = self._share(asset, protocol.read_message(header, _PULL_REQUESTS), room)
        except InputError as error:
            reply = Refusal(str(error))
        except OSError as error:
            reply = Refusal(f"{error.filename}: cannot be read: {error.strerror}.")
        self._connection.publish(reply_topic, protocol.pack(header.client, header.number, reply, content))

    def _share(self, asset: str, request: ListFiles | Read, room: int) -> tuple[Message, bytes]:
        folder, most_bytes = self._recordings / asset, min(request.most_bytes, room)
        if isinstance(request, Read):
            return Content(), recordings.read_piece(folder, request.name, request.offset, most_bytes)
        if not request.after:
            self.is_flushed.clear()
            self.is_flushed.wait(FLUSH_SECONDS)
        return recordings.list_files(folder, request.after, most_bytes), b""

    def _note_refusal(self, _packet_id: int, refusal: str) -> None:
        if "authorized" in refusal.lower():  # a packet that is too large is asked for again, in smaller pieces
            text = f"Broker {self._connection.broker} refused a reply under {self._topics.root}/ ({refusal})."
            self.problems.note("refused", f"{text} Check its access list.")
