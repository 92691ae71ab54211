"""Everything that reached the monitors since the last snapshot, so that a restart can replay it.

A frame is its length, its CRC-32, and one batch in MessagePack. Each is one write, so it survives a kill.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import msgspec

# Topic, payload, retained, and a fingerprint to know a QoS 1 message by if it is sent again (else 0).
Message = tuple[str, bytes, bool, int]

_HEADER = struct.Struct("<II")


class Batch(msgspec.Struct, array_like=True, gc=False):
    """One step of the agent. Applying the same batches to the same snapshot gives the same events."""

    number: int
    now: float
    messages: list[Message] = []
    tick: bool = False
    connection_lost: bool = False


class DamagedError(Exception):
    """A state file does not hold what was written to it."""


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Batch).decode


class Journal:
    def __init__(self, path: Path) -> None:
        self.size = 0
        self._file = path.open("wb", buffering=0)

    def append(self, batch: Batch) -> None:
        body = _encode(batch)
        frame = _HEADER.pack(len(body), zlib.crc32(body)) + body
        self.size += len(frame)
        while frame:  # a short write is followed by one that fails, with the cause
            frame = frame[self._file.write(frame) :]

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def read_journal(path: Path) -> Iterator[Batch]:
    """The batches in order. A last frame that was cut short was never acknowledged, and is left out."""
    size = path.stat().st_size
    with path.open("rb") as file:
        while len(header := file.read(_HEADER.size)) == _HEADER.size:
            length, checksum = _HEADER.unpack(header)
            if length > size - file.tell():
                return
            body = file.read(length)
            if not body or zlib.crc32(body) != checksum:
                raise DamagedError(f"wrong checksum before byte {file.tell()}")
            yield _decode(body)
