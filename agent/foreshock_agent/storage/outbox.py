"""Events that the broker has not yet confirmed, oldest first. Finding messages have an outbox of their own.

They are held in memory and mirrored in SQLite, so they keep flowing when the disk fails.
"""

import sqlite3
from collections import OrderedDict, deque
from collections.abc import Container
from pathlib import Path

from foreshock_agent.basics.problems import Problems
from foreshock_agent.storage.snapshot import refuse_newer, set_aside

FORMAT_VERSION = 1

_SETUP = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA wal_autocheckpoint = 250;
PRAGMA journal_size_limit = 2000000;
BEGIN;
CREATE TABLE IF NOT EXISTS events (number INTEGER PRIMARY KEY, asset TEXT NOT NULL, payload BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS totals (one INTEGER PRIMARY KEY, batch INTEGER NOT NULL, dropped INTEGER NOT NULL);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Outbox:
    def __init__(self, path: Path, limit: int, problems: Problems, holds: str = "events") -> None:
        self.batch = 0  # the newest batch whose events were taken: a replay skips events up to here
        self.delivered = self.dropped = 0
        self._holds = holds
        self._path = path
        self._limit = limit
        self._problems = problems
        self._events: OrderedDict[int, tuple[str, bytes]] = OrderedDict()
        self._unsent: deque[int] = deque(maxlen=limit)
        self._removed: list[int] = []
        self._last_number = self._saved_number = 0
        self._database: sqlite3.Connection | None = None
        self._loaded = False
        self.open()

    def __len__(self) -> int:
        return len(self._events)

    def add(self, batch: int, asset: str, payload: bytes) -> None:
        self.batch = max(self.batch, batch)
        self._last_number += 1
        self._events[self._last_number] = asset, payload
        self._unsent.append(self._last_number)
        while len(self._events) > self._limit:
            self.remove(next(iter(self._events)))
            self.dropped += 1
            text = f"The outbox is full at {self._limit} {self._holds}: dropping the oldest."
            self._problems.note(f"dropped {self._holds}", text)

    def take(self) -> tuple[int, str, bytes] | None:
        """The number, asset and payload of the next event to send. It stays until it is removed."""
        while self._unsent:
            number = self._unsent.popleft()
            if number in self._events:
                return number, *self._events[number]
        return None

    def rewind(self, but: Container[object] = ()) -> None:
        """Offer every event again, but for those with these numbers."""
        again = (number for number in self._events if number not in but)
        self._unsent = deque(again, maxlen=max(self._limit, len(self._events)))

    def remove(self, number: int) -> None:
        if self._events.pop(number, None) and number <= self._saved_number:
            self._removed.append(number)

    def save(self) -> None:
        """Commit what has changed, synced to the disk. After a failure, nothing is saved until `open`."""
        if self._database is None or (self._saved_number == self._last_number and not self._removed):
            return
        added = range(self._saved_number + 1, self._last_number + 1)
        try:
            with self._database as database:
                database.executemany("DELETE FROM events WHERE number = ?", zip(self._removed))
                self._insert(database, [number for number in added if number in self._events])
        except sqlite3.Error as error:
            self._fail(error)

    def open(self) -> None:
        """Unless it is open, open the file and bring it in line with memory."""
        if self._database is not None:
            return
        try:
            database = self._database = sqlite3.connect(self._path, timeout=0)
            # Without shared memory, which a full disk would have no room for.
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            refuse_newer(self._path, database.execute("PRAGMA user_version").fetchone()[0], FORMAT_VERSION)
            database.executescript(_SETUP)
            if not self._loaded:
                self._load(database)
            with database:
                database.execute("DELETE FROM events")
                self._insert(database, list(self._events))
        except sqlite3.Error as error:
            self._fail(error)
        else:
            self._problems.remove(f"outbox {self._holds}")

    def close(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None

    def _load(self, database: sqlite3.Connection) -> None:
        """Stored events go before any that are in memory, so they take the numbers below 1."""
        stored = database.execute("SELECT asset, payload FROM events ORDER BY number").fetchall()
        batch, dropped = database.execute("SELECT batch, dropped FROM totals").fetchone() or (0, 0)
        self._events = OrderedDict([*enumerate(stored, -len(stored)), *self._events.items()])
        self.batch = self.batch or batch
        self.dropped += dropped
        self._loaded = True
        self.rewind()

    def _insert(self, database: sqlite3.Connection, numbers: list[int]) -> None:
        database.executemany("INSERT INTO events VALUES (?, ?, ?)", [(n, *self._events[n]) for n in numbers])
        database.execute("REPLACE INTO totals VALUES (1, ?, ?)", (self.batch, self.dropped))
        self._saved_number = self._last_number
        self._removed.clear()

    def _fail(self, error: sqlite3.Error) -> None:
        self.close()
        # The sqlite3 module raises its base class for a corrupt file, and subclasses for all else.
        if type(error) is sqlite3.DatabaseError and set_aside(self._path, error, self._problems):
            set_aside(self._path.with_name(f"{self._path.name}-wal"), error, self._problems)
            self.open()
        else:
            text = f"{self._path} cannot be written: {error}. {self._holds.capitalize()} wait in memory."
            self._problems.set(f"outbox {self._holds}", text)
