"""The commands that an asset has obeyed, as JSON Lines beside its recorded rows."""

import io
import os
from pathlib import Path

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.messages.command import Command
from foreshock_agent.messages.values import Time

FORMAT = 2  # of a recording: format 1 is its files of rows alone, which are unchanged
FILE_NAME = "commands.jsonl"
RECENT_BYTES = 2**20  # more than a journal's commands, which a restart offers again


class NamedFinding(msgspec.Struct, frozen=True):
    """The finding that a command named. Its id is that of one run, and this says what it was about."""

    part: str | None
    cause: str
    sensors: tuple[str, ...]  # the one most to blame comes first
    since: Time


class Entry(msgspec.Struct, frozen=True, omit_defaults=True):
    """A label is written again when its alarm clears, so of entries with one id the last is complete."""

    format: int
    time: Time | None  # of the last row before it took effect
    received: Time  # on the agent's wall clock
    command: Command
    raised: Time | None = None  # the period of the alarm or finding that a label is about
    cleared: Time | None = None
    finding: NamedFinding | None = None


class _Versioned(msgspec.Struct):
    format: int


def append_entry(path: Path, entry: Entry) -> None:
    """Once, though a restart goes through its journal again. No entry is ever removed: retraining needs them."""
    line = msgspec.json.encode(entry) + b"\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - RECENT_BYTES, 0))
        recent = file.read()
        if line in recent:
            return
        last_line = recent.rpartition(b"\n")[2]
        if _is_cut_short(last_line):
            file.truncate(size - len(last_line))
        elif last_line:
            file.write(b"\n")
        file.write(line)
        file.flush()
        os.fsync(file.fileno())


def read_entries(path: Path) -> list[Entry]:
    """In the order in which they took effect."""
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    entries: dict[object, Entry] = {}
    for number, line in enumerate(io.StringIO(text, newline=None), 1):
        if line.strip() and not _is_cut_short(line.encode()):
            entry = _read_entry(line.strip(), f"{path}, line {number}")
            entries[entry.command.id, entry.received] = entry
    return list(entries.values())


def _is_cut_short(line: bytes) -> bool:
    """A power cut or a full disk may leave part of a last line. The agent still has that entry, and writes it again."""
    if not line.startswith((b"{", b"\0")) or line.endswith(b"\n"):
        return False
    try:
        msgspec.json.decode(line)
    except (ValueError, RecursionError):
        return True
    return False


def _read_entry(line: str, place: str) -> Entry:
    try:
        if (version := msgspec.json.decode(line, type=_Versioned).format) > FORMAT:
            raise InputError(f"{place}: it has format {version}, newer than this Foreshock reads. Upgrade the trainer.")
        return msgspec.json.decode(line, type=Entry)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{place}: not a recorded command ({error}). Mend or delete that line.") from None
