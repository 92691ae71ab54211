"""The console's history in SQLite, bounded for each asset and as a whole.

A series thins with age. Its nth sample goes to level k, where 2^k is the largest power of two that divides n, and each
level is a ring. So the newest 2 x RING samples are all kept, twice as far back every second one, and so on.
"""

import logging
import math
import sqlite3
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec

from foreshock_console.database import open_database, save_record
from foreshock_console.messages import State
from foreshock_console.records import Action, Case, Notification, Outage

log = logging.getLogger(__name__)

RING = 200  # samples on a level: enough to draw any recent period
LEVELS = 16  # at a sample a second, they reach back 75 days
MAX_RECORDS = 500  # of each kind for each asset, besides those that are still active
MAX_BYTES = 10**9
DROP_ONE_IN = 50  # samples, oldest first, each time that the file is found too large

Series = Literal["score", "rul", "sensors", "events"]
Record = TypeVar("Record", Case, Action, Outage, Notification)
Decoded = TypeVar("Decoded")

_Numbers = tuple[float | None, ...]
_SAMPLE_TYPES: dict[Series, Any] = {
    "score": tuple[float | None, float | None],
    "rul": tuple[float | None, float | None, float | None],
    "sensors": dict[str, Annotated[_Numbers, msgspec.Meta(min_length=4, max_length=4)]],
}
_SAMPLE_TYPES["events"] = _SAMPLE_TYPES["sensors"]
_encode = msgspec.msgpack.Encoder().encode


class Store:
    """Once open, it never raises for the disk's sake: the page must outlive its history. `problem` says why."""

    def __init__(self, path: Path | None, max_bytes: int = MAX_BYTES) -> None:
        self.problem: str | None = None
        self._path, self._max_bytes = path, max_bytes
        self._counts: dict[tuple[str, Series], int] = {}
        self._failed = False
        self._database, self.damage = open_database(path)  # unlike a problem, damage does not pass
        if not (found := self._rows("SELECT client_id FROM session")):
            found = [(f"foreshock-console-{uuid.uuid4().hex[:12]}",)]
            self._rows("INSERT INTO session VALUES (?)", *found[0])
            self.commit()
        self.client_id: str = found[0][0]

    def add_sample(self, asset: str, series: Series, time: float, body: object) -> None:
        if (asset, series) not in self._counts:
            found = self._rows("SELECT max(number) FROM samples WHERE asset = ? AND series = ?", asset, series)
            self._counts[asset, series] = (found and found[0][0]) or 0
        number = self._counts[asset, series] = self._counts[asset, series] + 1
        level = min((number & -number).bit_length(), LEVELS) - 1
        place = level * RING + (number >> min(level + 1, LEVELS - 1)) % RING
        self._rows("REPLACE INTO samples VALUES (?, ?, ?, ?, ?, ?)", asset, series, place, number, time, _encode(body))

    def sample_times(self, asset: str, series: Series) -> dict[int, float]:
        """By key, oldest first. Where time went back, as in a second replay, the newer samples stand."""
        query = "SELECT rowid, time FROM samples WHERE asset = ? AND series = ? ORDER BY number DESC"
        kept: list[tuple[int, float]] = []
        for key, time in self._rows(query, asset, series):
            if not kept or time < kept[-1][1]:
                kept.append((key, time))
        return dict(reversed(kept))

    def samples(self, series: Series, keys: Sequence[int]) -> list[tuple[float, Any]]:
        query = "SELECT time, body FROM samples WHERE rowid IN (SELECT value FROM json_each(?)) ORDER BY time"
        found = self._rows(query, msgspec.json.encode(keys).decode())
        decoded = ((when, self._decode(body, _SAMPLE_TYPES[series])) for when, body in found)
        return [(when, sample) for when, sample in decoded if sample is not None]

    def put_state(self, asset: str, state: State) -> None:
        self._rows("REPLACE INTO states VALUES (?, ?)", asset, _encode(state))

    def states(self) -> dict[str, State]:
        decoded = ((name, self._decode(body, State)) for name, body in self._rows("SELECT * FROM states"))
        return {name: state for name, state in decoded if state}

    def put(self, record: Case | Action | Outage | Notification, now: float) -> None:
        with self._noting_failure():
            save_record(self._database, record, now)
        if not record.is_active:
            done = "SELECT rowid FROM records WHERE asset = ? AND kind = ? AND NOT active"
            surplus = f"{done} ORDER BY rowid DESC LIMIT -1 OFFSET {MAX_RECORDS}"
            self._rows(f"DELETE FROM records WHERE rowid IN ({surplus})", record.asset, type(record).__name__)

    def delete(self, record: Case | Notification) -> None:
        key = record.asset, type(record).__name__, record.id
        self._rows("DELETE FROM records WHERE asset = ? AND kind = ? AND id = ?", *key)

    def get(self, asset: str, kind: type[Record], record_id: str) -> Record | None:
        found = self._records(kind, "asset = ? AND id = ?", asset, record_id)
        return found[0] if found else None

    def records(self, asset: str, kind: type[Record], changed_since: float = -math.inf) -> list[Record]:
        """Oldest first."""
        return self._records(kind, "asset = ? AND changed >= ?", asset, changed_since)

    def recent(self, kind: type[Record], changed_since: float = math.inf) -> list[Record]:
        """Of all assets: those that are active, and those that have changed since then."""
        return self._records(kind, "(active OR changed >= ?)", changed_since)

    def moment(self, name: str) -> float | None:
        """When the console last did this."""
        found = self._rows("SELECT time FROM moments WHERE name = ?", name)
        return found[0][0] if found else None

    def put_moment(self, name: str, when: float) -> None:
        self._rows("REPLACE INTO moments VALUES (?, ?)", name, when)

    def forget(self, asset: str) -> None:
        """Its history stays, should it come back."""
        self._rows("DELETE FROM states WHERE asset = ?", asset)

    def commit(self) -> None:
        if not self._database.in_transaction:
            return
        with self._noting_failure():
            if self._bytes_used() > self._max_bytes:
                oldest = "SELECT rowid FROM samples ORDER BY rowid LIMIT (SELECT 1 + count(*) / ? FROM samples)"
                self._database.execute(f"DELETE FROM samples WHERE rowid IN ({oldest})", (DROP_ONE_IN,))
            self._database.commit()
            if self._path and not self._failed:
                self.problem = None
            self._failed = False

    def close(self) -> None:
        self.commit()
        self._database.close()

    def _bytes_used(self) -> int:
        pages, free, size = (
            self._database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * size)

    def _records(self, kind: type[Record], condition: str, *values: object) -> list[Record]:
        query = f"SELECT body FROM records WHERE kind = ? AND {condition} ORDER BY rowid"
        decoded = (self._decode(body, kind) for (body,) in self._rows(query, kind.__name__, *values))
        return [record for record in decoded if record]

    def _decode(self, body: bytes, kind: type[Decoded]) -> Decoded | None:
        try:
            return msgspec.msgpack.decode(body, type=kind)
        except (ValueError, TypeError, OverflowError, RecursionError):
            self._note_damage("some records cannot be read, and are left out")
            return None

    def _note_damage(self, cause: str) -> None:
        if self.damage is None:
            self.damage = f"The history in {self._path} is damaged: {cause}. Check its disk, and restore a backup."
            log.error("%s", self.damage)

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._noting_failure():
            return self._database.execute(query, values).fetchall()
        return []

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            self._failed, self.problem = True, f"History is not being kept in {self._path}: {error}."
            if type(error) is sqlite3.DatabaseError:  # its subclasses are for full, locked and read-only files
                self._note_damage(str(error))
