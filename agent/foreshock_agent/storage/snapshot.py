"""The agent's whole state at one batch, in one file that is replaced atomically."""

import struct
import zlib
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path

import msgspec

from foreshock_agent.basics.disk import sync_to_disk
from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.problems import Problems
from foreshock_agent.storage.journal import DamagedError

# Also the version of the journals that follow a snapshot.
FORMAT_VERSION = 1

_MONITORS_A_WRITE = 10  # about 100 kB
_DRAFT = ".new"
_MAP = b"\xdf"  # in MessagePack, before a 32-bit count
_MAGIC = b"foreshock state\n"
_HEADER = struct.Struct(f"<{len(_MAGIC)}sII")


class Snapshot(msgspec.Struct):
    batch: int = 0
    monitors: Mapping[str, bytes] = {}
    aligners: dict[str, bytes] = {}  # of the assets that only record
    decoders: bytes = b""
    fingerprints: list[int] = []
    subscriptions: list[str] = []
    commands: bytes = b""
    retained: list[str] | None = None  # the topics on which the broker may keep a message of ours


def write_draft(path: Path, snapshot: Snapshot) -> int:
    """Write it beside its place, without waiting for the disk. Returns the file's size."""
    checksum, draft = FORMAT_VERSION, path.with_suffix(_DRAFT)
    try:
        with draft.open("wb") as file:
            file.seek(_HEADER.size)
            for piece in _pieces(snapshot):
                checksum = zlib.crc32(piece, checksum)
                file.write(piece)
            size = file.tell()
            file.seek(0)
            file.write(_HEADER.pack(_MAGIC, FORMAT_VERSION, checksum))
    except OSError:
        draft.unlink(missing_ok=True)
        raise
    return size


def commit_draft(path: Path) -> None:
    draft = path.with_suffix(_DRAFT)
    try:
        sync_to_disk(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_to_disk(path.parent)


def _pieces(snapshot: Snapshot) -> Iterator[bytes]:
    """Its MessagePack, a few monitors at a time: a large site's state is too large to hold twice."""
    encode, fields = msgspec.msgpack.encode, msgspec.structs.asdict(snapshot)
    yield _MAP + len(fields).to_bytes(4)
    monitors = iter(fields.pop("monitors").items())
    yield b"".join(encode(name) + encode(value) for name, value in fields.items())
    yield encode("monitors") + _MAP + len(snapshot.monitors).to_bytes(4)
    while piece := b"".join(encode(name) + encode(saved) for name, saved in islice(monitors, _MONITORS_A_WRITE)):
        yield piece


def read_snapshot(path: Path) -> Snapshot:
    raw = path.read_bytes()
    if len(raw) < _HEADER.size or not raw.startswith(_MAGIC):
        raise DamagedError("not a state file")
    _, version, checksum = _HEADER.unpack_from(raw)
    body = memoryview(raw)[_HEADER.size :]
    # The checksum starts from the version, so that damage there is not taken for a newer format.
    if zlib.crc32(body, version) != checksum:
        raise DamagedError("wrong checksum")
    refuse_newer(path, version, FORMAT_VERSION)
    return msgspec.msgpack.decode(body, type=Snapshot)


def refuse_newer(path: Path, version: int, known: int) -> None:
    if version > known:
        raise InputError(
            f"{path}: format {version} is newer than this agent reads ({known}). "
            "Upgrade the agent, or move the state folder away to start afresh."
        )


def set_aside(path: Path, cause: Exception, problems: Problems) -> bool:
    """Keep a damaged file under another name, and report it. False if it could not be moved."""
    if not path.exists():
        return False
    problems.note(f"damaged {path.name}", f"{path} is damaged ({cause}). The agent goes on without it.")
    try:
        path.replace(path.with_name(f"{path.name.partition('_')[0]}.damaged"))
    except OSError:
        return False
    return True
