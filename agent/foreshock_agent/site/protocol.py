"""The messages of `foreshock pull` and `foreshock deploy`. The workstation asks, and the agent answers.

A payload is one line of JSON, then any bytes, compressed with zlib. Every request can safely be sent again, so
nothing depends on the broker's delivery. docs/formats.md describes the exchange.
"""

import hashlib
import re
import zlib
from typing import Annotated, Literal, TypeVar

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.storage import command_log

FORMAT = 1
ANSWERS_FILE = command_log.FILE_NAME
MAX_PIECE_BYTES = 2**18  # a few milliseconds of work for the agent
FRAME_BYTES = 400  # what a packet needs besides its topic and its piece
MAX_BUNDLE_BYTES = 64 * 2**20  # it waits in the agent's memory until it is whole
_COMPRESSION_LEVEL = 1  # the default takes several times as long, on a PC that has alarms to raise

_ROWS_FILE = re.compile(r"\d{4}-\d\d-\d\d_(late)?\d{3,9}\.csv", re.ASCII)

Token = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-f]{8,32}\Z")]
Count = Annotated[int, msgspec.Meta(ge=0, le=2**53)]
Kind = TypeVar("Kind")


class SiteTopics:
    """Beside `PREFIX/`, not under it: a SCADA that subscribes to all of that must not find its alarms behind a file."""

    def __init__(self, prefix: str) -> None:
        self.root = f"{prefix}-site"

    def pull(self, asset: str) -> str:
        return f"{self.root}/{asset}/pull"

    def deploy(self, asset: str) -> str:
        return f"{self.root}/{asset}/deploy"

    def reply(self, asset: str, client: str) -> str:
        return f"{self.root}/{asset}/reply/{client}"

    def asset_of(self, request_topic: str) -> str:
        return request_topic.split("/")[-2]


class Message(msgspec.Struct, frozen=True, tag=True, omit_defaults=True):
    """Its `type` field is the name of its class."""


class File(msgspec.Struct, frozen=True, array_like=True):
    name: str
    size: Count
    sha256: str


class ListFiles(Message, frozen=True):
    after: str  # the last name of the page before, or empty
    most_bytes: Count


class Listing(Message, frozen=True):
    files: list[File]
    is_last: bool


class Read(Message, frozen=True):
    name: str
    offset: Count
    most_bytes: Count


class Content(Message, frozen=True):
    """The bytes follow. There are none past the file's end, or once the file has been deleted to make room."""


class Order(msgspec.Struct, frozen=True, kw_only=True):
    """What a signature covers."""

    id: Token
    asset: str
    sequence: Count  # one more than the asset's last
    ticket: str  # the agent's own, which soon expires, so that an order cannot be held back for later
    action: Literal["deploy", "rollback"]
    files: tuple[File, ...] = ()
    trained: str | None = None


class Enquiry(Message, frozen=True):
    id: Token


class Offer(Message, frozen=True):
    """The order follows, as the JSON that was signed."""

    signature: bytes = b""


class Piece(Message, frozen=True):
    """Bytes follow: a part of the order's files, laid end to end."""

    id: Token
    offset: Count


class Progress(Message, frozen=True):
    """The answer to each message of a deployment. An order that is `stale` may be signed afresh."""

    stage: Literal["unknown", "stale", "receiving", "trying", "done", "refused"]
    sequence: Count = 0
    ticket: str = ""
    received: Count = 0
    model: str | None = None
    text: str = ""  # why it was refused, or a remark on what was done


class Refusal(Message, frozen=True):
    reason: str


class Header(msgspec.Struct, frozen=True):
    format: int
    client: Token  # names the topic of the reply
    number: int  # a reply has that of its request
    message: msgspec.Raw


def pack(client: str, number: int, message: Message, body: bytes = b"") -> bytes:
    header = Header(FORMAT, client, number, msgspec.Raw(msgspec.json.encode(message)))
    compressed = zlib.compress(body, _COMPRESSION_LEVEL) if body else b""
    return msgspec.json.encode(header) + b"\n" + compressed


def read_header(payload: bytes) -> Header | None:
    """None for a payload that is not of this protocol, so that there is nobody to answer."""
    try:
        return msgspec.json.decode(payload.partition(b"\n")[0], type=Header)
    except (ValueError, RecursionError):
        return None


def read_message(header: Header, decoder: msgspec.json.Decoder[Kind]) -> Kind:
    if header.format > FORMAT:
        raise InputError(f"The message has format {header.format}, newer than this release reads. Upgrade it.")
    try:
        return decoder.decode(header.message)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The message is not understood: {error}.") from None


def read_body(payload: bytes) -> bytes | None:
    """None if it fails zlib's checksum, is cut short, or would be larger than a piece."""
    compressed = payload.partition(b"\n")[2]
    if not compressed:
        return b""
    decompressor = zlib.decompressobj()
    try:
        body = decompressor.decompress(compressed, MAX_PIECE_BYTES + 1)
    except zlib.error:
        return None
    return body if decompressor.eof and len(body) <= MAX_PIECE_BYTES else None


def room_for_piece(packet_limit: int, topic: str) -> int:
    """The most bytes that a message on this topic can carry."""
    return max(1, min(MAX_PIECE_BYTES, packet_limit - len(topic.encode()) - FRAME_BYTES))


def is_recording_file(name: str) -> bool:
    """Only these names are read by the agent or written by the workstation, so no path leaves its folder."""
    return name == ANSWERS_FILE or _ROWS_FILE.fullmatch(name) is not None


def describe_file(name: str, content: bytes) -> File:
    return File(name, len(content), hashlib.sha256(content).hexdigest())


def check_bundle_size(size: int) -> None:
    if size > MAX_BUNDLE_BYTES:
        raise InputError(
            f"The bundle is too large to deploy: {size / 2**20:,.1f} MB, and the limit is "
            f"{MAX_BUNDLE_BYTES // 2**20} MB. Copy it to the agent's PC by hand."
        )
