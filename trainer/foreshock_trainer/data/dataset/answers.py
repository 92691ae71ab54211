"""The commands that an agent recorded, and the rows after which they took effect."""

import operator
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import Clock
from foreshock_agent.bundle.spec import Grid
from foreshock_agent.messages.command import Command
from foreshock_agent.messages.values import Time
from foreshock_agent.storage.command_log import FILE_NAME, Entry, read_entries
from foreshock_trainer.data.dataset.timeline import Timeline, slots_of
from foreshock_trainer.data.history.files import list_files
from foreshock_trainer.data.history.table import Remarks
from foreshock_trainer.data.progress import log


def recorded_commands(paths: Sequence[Path], clock: Clock, named: Path | None = None) -> list[Entry]:
    """Those in the file that is `named`, or else in any that lies beside the history's own files."""
    beside = dict.fromkeys(file.resolve().with_name(FILE_NAME) for file in list_files(paths, Remarks()))
    entries: dict[object, Entry] = {}  # two folders may hold copies of one file
    files = [named] if named else [file for file in beside if file.is_file()]
    for file in files:
        found = read_entries(file)
        for entry in found:
            _check_times(entry, clock, file)
            entries[entry.command.id, entry.received] = entry
        log.info("Commands recorded in %s: %d.", file, len(found))
    return list(entries.values())


def commands_by_row(entries: Sequence[Entry], timeline: Timeline, grid: Grid) -> list[tuple[int, Command]]:
    """In order, with -1 for one that came before the asset's very first row.

    Labels change no event, and commands from an earlier period than the history's have nothing to act on.
    """
    if entries and len(timeline.unit_names) > 1:
        raise InputError("recorded commands are one machine's, but this history has several units. Give that one's.")
    placed = []
    for entry in entries:
        if entry.command.action == "label":
            continue
        if entry.time is None:
            placed.append((-1, entry.command))
        elif (row := row_at(entry.time, timeline, grid)) >= 0:
            placed.append((row, entry.command))
    return sorted(placed, key=operator.itemgetter(0))


def row_at(time: Time, timeline: Timeline, grid: Grid) -> int:
    """The last row at or before this time, or -1."""
    (slot,) = slots_of(np.array([seconds(time)]), grid)
    return int(np.searchsorted(timeline.slots, slot, "right")) - 1


def seconds(time: Time) -> float:
    """Epoch seconds, or a counter's own value. A date with no offset is in UTC."""
    if not isinstance(time, str):
        return float(time)
    moment = datetime.fromisoformat(time)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _check_times(entry: Entry, clock: Clock, file: Path) -> None:
    for time in (entry.time, entry.raised, entry.cleared):
        if time is not None and not _fits_clock(time, clock):
            raise InputError(
                f"{file}: command {entry.command.id!r} has the time {time!r}, which does not fit the bundle's clock. "
                "Check that the file is this machine's."
            )


def _fits_clock(time: Time, clock: Clock) -> bool:
    if isinstance(time, str) != (clock == "utc"):
        return False
    try:
        return abs(seconds(time)) <= 1e15
    except (ValueError, OverflowError):
        return False
