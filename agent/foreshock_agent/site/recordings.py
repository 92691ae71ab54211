"""The agent's side of `foreshock pull`: it lists an asset's recording, and reads pieces of it."""

import hashlib
import time
from contextlib import suppress
from pathlib import Path

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.site.protocol import MAX_PIECE_BYTES, File, Listing, is_recording_file

PAGE_SECONDS = 0.5  # a page of the listing ends early on a slow disk, or the workstation would give up waiting


def list_files(folder: Path, after: str, most_bytes: int) -> Listing:
    """One page of the files whose names sort after `after`. It has at least one, if there is any."""
    names = []
    with suppress(FileNotFoundError):  # nothing has been recorded yet
        names = sorted(entry.name for entry in folder.iterdir() if is_recording_file(entry.name) and entry.name > after)
    files: list[File] = []
    page_bytes, deadline = 0, time.monotonic() + PAGE_SECONDS
    for name in names:
        if files and time.monotonic() > deadline:
            return Listing(files, is_last=False)
        with suppress(FileNotFoundError):  # the recorder has just deleted it, to make room
            file = _describe(folder / name)
            page_bytes += len(msgspec.json.encode(file)) + 1
            if files and page_bytes > most_bytes:
                return Listing(files, is_last=False)
            files.append(file)
    return Listing(files, is_last=True)


def read_piece(folder: Path, name: str, offset: int, most_bytes: int) -> bytes:
    if not is_recording_file(name):
        raise InputError(f"{name[:80]!r} is not a file of a recording.")
    try:
        with (folder / name).open("rb") as stream:
            stream.seek(offset)
            return stream.read(most_bytes)
    except FileNotFoundError:
        return b""


def _describe(path: Path) -> File:
    """Up to the end of its last whole line, since the recorder may be in the middle of writing the next."""
    digest, size, unfinished_line = hashlib.sha256(), 0, b""
    with path.open("rb") as stream:
        while block := stream.read(MAX_PIECE_BYTES):
            end = block.rfind(b"\n") + 1
            if end:
                digest.update(unfinished_line + block[:end])
                size += len(unfinished_line) + end
                unfinished_line = b""
            unfinished_line += block[end:]
    return File(path.name, size, digest.hexdigest())
