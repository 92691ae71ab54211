"""Writes an asset's aligned rows to daily CSV files, which `foreshock train` reads as a history.

In a day's files times only rise. What comes out of that order goes to its `late` files, and the trainer merges them.
"""

import csv
import io
import json
import math
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from foreshock_agent.basics.times import Clock, format_time
from foreshock_kernels.arrays import Floats

FORMAT = 1
MARKER = "#foreshock-recording"

_FILE_NAME = re.compile(r"\d{4}-\d\d-\d\d_(late)?\d{3,}\.csv")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_BUFFER_BYTES = 16_384
_LATE_BUFFER_ROWS = 500  # late samples of one time share a line if they come within so many rows
_TAIL_BYTES = 2**20
# No file takes more than this share of the bound, so making room never costs most of the history.
_FILES_IN_BOUND = 10


class RecordSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    sensors: list[str] = []
    max_mb: Annotated[float, msgspec.Meta(gt=0)] = 1000.0
    step: str | None = None
    failure: str | None = None


class Recorder:
    """`columns` names each of a row's values. The last is the failure column, left out if it has no name.

    Nothing here raises on a disk error: the rows are counted in `dropped`, and `problem` says why.
    """

    def __init__(
        self, directory: Path, settings: RecordSettings, columns: Sequence[str | None], clock: Clock, late: bool = False
    ) -> None:
        self.dropped = 0
        self.problem: str | None = None
        self._directory, self._clock = directory, clock
        self._max_bytes = int(settings.max_mb * 1e6)
        names = [name for name in columns if name]
        self._width = len(names)
        self._header = _header(names, failure=columns[-1] or None)
        self._day = ""
        self._waiting: list[tuple[float, bytes]] = []
        self._waiting_bytes = 0
        self._file: Path | None = None
        self._size = 0
        self._last_time = -math.inf
        self._written_before: set[bytes] = set()
        self._kind = "late" if late else ""
        self._make_late = partial(Recorder, directory, settings, columns, clock, late=True)
        self._late: Recorder | None = None
        self._late_rows: dict[float, Floats] = {}
        self._newest = -math.inf  # of the day's rows that this recorder was given

    def write_late(self, grid_time: float, column: int, value: float) -> None:
        """A sample whose row has been written without it, or never was."""
        if column < self._width and math.isfinite(value):
            row = self._late_rows.setdefault(grid_time, np.full(self._width, np.nan))
            row[column] = value if math.isnan(row[column]) else row[column]
            if len(self._late_rows) > _LATE_BUFFER_ROWS:
                self.flush()

    def write(self, grid_time: float, values: Floats) -> None:
        stamp = str(format_time(grid_time, self._clock))
        day = stamp[:10] if self._clock == "utc" else time.strftime("%Y-%m-%d", time.gmtime())
        if day != self._day:
            self.flush()
            self._day, self._file, self._newest = day, None, -math.inf
        if grid_time <= self._newest and self._clock == "utc" and not self._kind:  # the clock has stepped back
            for column, value in enumerate(values.tolist()):
                self.write_late(grid_time, column, value)
            return
        self._newest = grid_time
        cells = (repr(v).removesuffix(".0") if math.isfinite(v) else "" for v in values[: self._width].tolist())
        line = f"{stamp},{','.join(cells)}\n".encode()
        self._waiting.append((grid_time, line))
        self._waiting_bytes += len(line)
        if self._waiting_bytes >= min(_BUFFER_BYTES, self._max_bytes // _FILES_IN_BOUND):
            self.flush()

    def flush(self) -> None:
        """Hand the waiting rows to the system. No file stays open, as an agent may have 1,000 assets."""
        self._flush_rows()
        if self._late_rows:
            late = self._late = self._late or self._make_late()
            rows, self._late_rows, late.dropped = self._late_rows, {}, 0
            for grid_time in sorted(rows):
                late.write(grid_time, rows[grid_time])
            late.flush()
            self.dropped, self.problem = self.dropped + late.dropped, late.problem

    def _flush_rows(self) -> None:
        rows, self._waiting, self._waiting_bytes = self._waiting, [], 0
        if not rows:
            return
        try:
            if self._file is None or not self._file.exists():
                self._resume_day()
            self._append(b"".join(line for row_time, line in rows if self._is_new(row_time, line)))
            self.problem = None
        except OSError as error:
            self._file = None  # to mend the file before the next write
            self.dropped += len(rows)
            self.problem = f"Rows are not being recorded in {self._directory}: {error.strerror}."

    def close(self) -> None:
        self.flush()

    def _is_new(self, row_time: float, line: bytes) -> bool:
        """After a kill the agent goes through its last messages again, and so repeats rows."""
        if self._clock == "counter" or self._kind:  # these times go back for other reasons too
            if line not in self._written_before:
                self._written_before = set()
            return not self._written_before
        is_new, self._last_time = row_time > self._last_time, max(row_time, self._last_time)
        return is_new

    def _resume_day(self) -> None:
        """Carry on in the day's last file, if it has the same columns."""
        self._directory.mkdir(parents=True, exist_ok=True)
        self._file, self._last_time, self._written_before = None, -math.inf, set()
        for file in reversed(self._own_files()):
            lines = _mend(file)
            if not lines:
                continue
            if self._clock == "counter" or self._kind:
                self._written_before = set(lines)
            else:
                with suppress(ValueError):
                    self._last_time = datetime.fromisoformat(lines[-1].split(b",")[0].decode()).timestamp()
            with file.open("rb") as stream:
                if stream.read(len(self._header)) == self._header:
                    self._file, self._size = file, file.stat().st_size
            break
        self._make_room()

    def _append(self, lines: bytes) -> None:
        if not lines:
            return
        if self._file is None or self._size + len(lines) > self._max_bytes // _FILES_IN_BOUND:
            part = max((_part(file) for file in self._own_files()), default=0) + 1
            self._file, self._size = self._directory / f"{self._day}_{self._kind}{part:03}.csv", 0
            self._make_room()
            lines = self._header + lines
        with self._file.open("ab") as stream:
            stream.write(lines)
        self._size += len(lines)

    def _make_room(self) -> None:
        """Delete the oldest files until the current one can grow to its full size within the bound."""
        others = [(file, file.stat().st_size) for file in self._files() if file != self._file]
        growing = 2 if self._kind or self._late else 1
        excess = sum(size for _, size in others) + growing * (self._max_bytes // _FILES_IN_BOUND) - self._max_bytes
        for file, size in others:
            if excess <= 0:
                break
            file.unlink()
            excess -= size

    def _own_files(self) -> list[Path]:
        return [file for file in self._files(self._day) if ("late" in file.name) == bool(self._kind)]

    def _files(self, day: str = "") -> list[Path]:
        ours = (file for file in self._directory.glob(f"{day}*.csv") if _FILE_NAME.fullmatch(file.name))
        return sorted(ours, key=lambda file: (file.name[:10], _part(file)))


def _part(file: Path) -> int:
    return int(file.stem.partition("_")[2].removeprefix("late"))


def _header(names: list[str], failure: str | None) -> bytes:
    cells = io.StringIO()
    # With both line-end characters as its terminator, the writer quotes a name that holds either.
    csv.writer(cells).writerow(["time", *(f"'{n}" if n.startswith(_FORMULA_STARTS) else n for n in names)])
    about = json.dumps({"format": FORMAT, "failure": failure})
    return f"{MARKER} {about}\n{cells.getvalue()[:-2]}\n".encode()


def _mend(file: Path) -> list[bytes]:
    """Cut off a line that a power cut or a full disk left unfinished, and return the file's last lines."""
    with file.open("r+b") as stream:
        if not MARKER.encode().startswith(stream.read(len(MARKER)).rstrip(b"\0")):
            return []  # saved again by some other program, so no longer ours to change
        start = stream.seek(max(0, file.stat().st_size - _TAIL_BYTES))
        tail = stream.read()
        whole = tail[: tail.partition(b"\0")[0].rfind(b"\n") + 1]
        if whole != tail:
            stream.truncate(start + len(whole))
    lines = whole.splitlines(keepends=True)
    if start == 0 and len(lines) <= 2:  # no row came through
        file.unlink()
        return []
    return lines
