"""The console's history in SQLite, bounded for each asset and as a whole.

A series thins with age. Its nth sample goes to level k, where 2^k is the largest power of two that divides n, and each
level is a ring. So the newest 2 x RING samples are all kept, twice as far back every second one, and so on.
"""

import sqlite3
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_console.messages import State
from foreshock_console.records import Action, Alarm

FORMAT = 1
RING = 200  # samples on a level: enough to draw any recent period
LEVELS = 16  # at a sample a second, they reach back 75 days
MAX_RECORDS = 200  # alarms, and commands, for each asset
MAX_BYTES = 10**9
DROP_ONE_IN = 50  # samples, oldest first, each time that the file is found too large

Series = Literal["score", "rul", "sensors", "events"]
Record = TypeVar("Record", Alarm, Action)

_APPLICATION_ID = int.from_bytes(b"FSHK")
_SETUP = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA journal_size_limit = 16000000;
BEGIN EXCLUSIVE;
CREATE TABLE IF NOT EXISTS session (client_id TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS states (asset TEXT PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS records (asset TEXT, kind TEXT, id TEXT, body BLOB NOT NULL, UNIQUE (asset, kind, id));
CREATE TABLE IF NOT EXISTS samples (
    asset TEXT, series TEXT, place INTEGER, number INTEGER NOT NULL, time REAL NOT NULL, body BLOB NOT NULL,
    UNIQUE (asset, series, place)
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_encode = msgspec.msgpack.Encoder().encode


class Store:
    """Once open, it never raises for the disk's sake: the page must outlive its history. `problem` says why."""

    def __init__(self, path: Path | None, max_bytes: int = MAX_BYTES) -> None:
        self.problem: str | None = None
        self._path, self._max_bytes = path, max_bytes
        self._counts: dict[tuple[str, Series], int] = {}
        self._failed = False
        self._database = _open(path)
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

    def samples(self, keys: Sequence[int]) -> list[tuple[float, Any]]:
        query = "SELECT time, body FROM samples WHERE rowid IN (SELECT value FROM json_each(?)) ORDER BY time"
        found = self._rows(query, msgspec.json.encode(keys).decode())
        return [(time, msgspec.msgpack.decode(body)) for time, body in found]

    def put_state(self, asset: str, state: State) -> None:
        self._rows("REPLACE INTO states VALUES (?, ?)", asset, _encode(state))

    def states(self) -> dict[str, State]:
        return {name: msgspec.msgpack.decode(body, type=State) for name, body in self._rows("SELECT * FROM states")}

    def put(self, asset: str, record_id: str, record: Alarm | Action) -> None:
        key = asset, type(record).__name__
        upsert = "INSERT INTO records VALUES (?, ?, ?, ?) ON CONFLICT (asset, kind, id) DO UPDATE SET body = ?"
        self._rows(upsert, *key, record_id, *[_encode(record)] * 2)
        surplus = "SELECT rowid FROM records WHERE asset = ? AND kind = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?"
        self._rows(f"DELETE FROM records WHERE rowid IN ({surplus})", *key, MAX_RECORDS)

    def get(self, asset: str, kind: type[Record], record_id: str | None) -> Record | None:
        query = "SELECT body FROM records WHERE asset = ? AND kind = ? AND id = ?"
        found = self._rows(query, asset, kind.__name__, record_id)
        return msgspec.msgpack.decode(found[0][0], type=kind) if found else None

    def records(self, asset: str, kind: type[Record]) -> list[Record]:
        """Oldest first."""
        found = self._rows("SELECT body FROM records WHERE asset = ? AND kind = ? ORDER BY rowid", asset, kind.__name__)
        return [msgspec.msgpack.decode(body, type=kind) for (body,) in found]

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


def _open(path: Path | None) -> sqlite3.Connection:
    remedy = "Name another file with --database."
    try:
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path or ":memory:", timeout=0, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{path}: cannot be opened: {error}. {remedy}") from None
    try:
        # Two consoles on one file would share a client id, and the broker would drop each for the other.
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        owner, version, tables = (
            database.execute(query).fetchone()[0]
            for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
        )
        if tables and owner != _APPLICATION_ID:
            raise sqlite3.DatabaseError("it is another program's database")
        if version > FORMAT:
            raise sqlite3.DatabaseError(f"it has format {version}, newer than this release reads ({FORMAT})")
        database.executescript(_SETUP)
    except sqlite3.Error as error:
        database.close()
        cause = "another console is using it" if "locked" in str(error) else error
        raise InputError(f"{path}: cannot hold the console's history: {cause}. {remedy}") from None
    return database
