"""The history's SQLite file: its tables, its checks, and the step from format 1."""

import logging
import sqlite3
import time
from pathlib import Path

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_console.format_1 import converted
from foreshock_console.records import Action, Case, Notification, Outage

log = logging.getLogger(__name__)

FORMAT = 2

_APPLICATION_ID = b"FSHK"
_APPLICATION_ID_BYTES = slice(68, 72)  # in the file's header
_REMEDY = "Name another file with --database."
_TABLES = (
    "session (client_id TEXT NOT NULL)",
    "moments (name TEXT PRIMARY KEY, time REAL NOT NULL)",
    "states (asset TEXT PRIMARY KEY, body BLOB NOT NULL)",
    """records (asset TEXT, kind TEXT, id TEXT, body BLOB NOT NULL, changed REAL NOT NULL DEFAULT 0,
        active INTEGER NOT NULL DEFAULT 0, UNIQUE (asset, kind, id))""",
    """samples (asset TEXT, series TEXT, place INTEGER, number INTEGER NOT NULL, time REAL NOT NULL,
        body BLOB NOT NULL, UNIQUE (asset, series, place))""",
)


class _DamageError(sqlite3.DatabaseError):
    pass


def open_database(path: Path | None) -> tuple[sqlite3.Connection, str | None]:
    """Also says what was found damaged. A damaged file is set aside, since the console must go on calling people."""
    try:
        try:
            return _open(path)
        except _DamageError as error:
            assert path, "a new database in memory is whole"
            aside = _set_aside(path)
            damage = f"The history was damaged ({error}), so a new one was begun. The old file is now {aside}."
            log.error("%s", damage)
            return _open(path)[0], damage
    except (OSError, sqlite3.Error) as error:
        cause = "another console is using it" if "locked" in str(error) else error
        raise InputError(f"{path}: cannot hold the console's history: {cause}. {_REMEDY}") from None


def save_record(database: sqlite3.Connection, record: Case | Action | Outage | Notification, now: float) -> None:
    database.execute(
        """INSERT INTO records VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (asset, kind, id)
        DO UPDATE SET body = excluded.body, changed = excluded.changed, active = excluded.active""",
        (record.asset, type(record).__name__, record.id, msgspec.msgpack.encode(record), now, record.is_active),
    )


def _open(path: Path | None) -> tuple[sqlite3.Connection, str | None]:
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
    database = sqlite3.connect(path or ":memory:", timeout=0, check_same_thread=False)
    try:
        # Two consoles on one file would share a client id, and the broker would drop each for the other.
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        version = _checked_version(database)
        return database, _set_up(database, version)
    except sqlite3.Error as error:
        database.close()
        is_corrupt = getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT
        if is_corrupt and path and _is_ours(path):
            raise _DamageError(str(error)) from None
        raise


def _checked_version(database: sqlite3.Connection) -> int:
    def value(query: str) -> int | str:
        found: int | str = database.execute(query).fetchone()[0]
        return found

    has_tables = value("SELECT count(*) FROM sqlite_master")
    if has_tables and value("PRAGMA application_id") != int.from_bytes(_APPLICATION_ID):
        raise sqlite3.DatabaseError("it is another program's database")
    version = int(value("PRAGMA user_version"))
    if version > FORMAT:
        raise sqlite3.DatabaseError(f"it has format {version}, newer than this release reads ({FORMAT})")
    if value("PRAGMA quick_check(1)") != "ok":
        raise _DamageError("it fails SQLite's check")
    return version


def _set_up(database: sqlite3.Connection, version: int) -> str | None:
    """In one transaction, so that a migration that is cut short leaves the old format whole."""
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = NORMAL")
    database.execute("PRAGMA journal_size_limit = 16000000")
    database.execute("BEGIN EXCLUSIVE")
    if version == 1:
        database.execute("ALTER TABLE records RENAME TO records_1")
    for table in _TABLES:
        database.execute(f"CREATE TABLE IF NOT EXISTS {table}")
    damage = _migrate_records(database) if version == 1 else None
    database.execute(f"PRAGMA application_id = {int.from_bytes(_APPLICATION_ID)}")
    database.execute(f"PRAGMA user_version = {FORMAT}")
    database.commit()
    return damage


def _migrate_records(database: sqlite3.Connection) -> str | None:
    rows = database.execute("SELECT asset, kind, body FROM records_1 ORDER BY rowid").fetchall()
    records = converted(rows, time.time())
    for record, changed_at in records:
        save_record(database, record, changed_at)
    database.execute("DROP TABLE records_1")
    lost = len(rows) - len(records)
    return f"The history was damaged: {lost:,} of its records could not be read, and are left out." if lost else None


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(_APPLICATION_ID_BYTES.stop)[_APPLICATION_ID_BYTES] == _APPLICATION_ID


def _set_aside(path: Path) -> Path:
    aside = path.with_name(f"{path.name}.damaged-{time.strftime('%Y%m%d-%H%M%S')}")
    path.rename(aside)
    if (journal := Path(f"{path}-wal")).exists():
        journal.rename(f"{aside}-wal")
    return aside
