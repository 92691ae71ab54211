"""The state folder: a snapshot, and the journal of what came after it."""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.problems import Problems
from foreshock_agent.storage.journal import Batch, DamagedError, Journal, read_journal
from foreshock_agent.storage.snapshot import Snapshot, commit_draft, read_snapshot, set_aside, write_draft

# These bound the time that a replay takes.
MAX_JOURNAL_BYTES = 16 * 2**20
MAX_JOURNAL_SECONDS = 300.0
JOURNAL_TO_SNAPSHOT = 2  # at least, in size, or a large site would spend its time and its disk on snapshots

_UNREADABLE = (DamagedError, OSError, msgspec.DecodeError)


class Store:
    """Trouble with the disk is reported and never raised: alarms matter more than their record."""

    def __init__(self, folder: Path, problems: Problems) -> None:
        self._folder = folder
        self._problems = problems
        self._lock = _lock(folder)
        self._journal: Journal | None = None
        self._started = 0.0
        self._snapshot_bytes = 0
        self._worker = ThreadPoolExecutor(1, "store")  # syncs are slow, so they run beside the main loop
        self._saving: Future[None] | None = None
        self._syncing: Future[None] | None = None

    def read_snapshot(self) -> Snapshot:
        path = self._folder / "snapshot"
        try:
            return read_snapshot(path)
        except _UNREADABLE as error:
            set_aside(path, error, self._problems)
            return Snapshot()

    def read_batches(self, after: int) -> Iterator[Batch]:
        for path in self._journal_paths():
            try:
                yield from (batch for batch in read_journal(path) if batch.number > after)
            except _UNREADABLE as error:
                set_aside(path, error, self._problems)

    def append(self, batch: Batch) -> None:
        if self._journal:
            try:
                self._journal.append(batch)
            except OSError as error:
                self._fail(error)

    def sync(self) -> None:
        """Start to sync the journal, so that after a power cut the monitors agree with the outbox."""
        if self._syncing and self._syncing.done():
            self._finish_syncing()
        if self._journal and (self._syncing is None or self._syncing.running() or self._syncing.done()):
            self._syncing = self._worker.submit(self._journal.sync)

    def sync_and_wait(self) -> bool:
        """Whether all that was appended is now on the disk."""
        self._finish_saving()
        self._finish_syncing()
        self.sync()
        self._finish_syncing()
        return not self.failed

    @property
    def failed(self) -> bool:
        return self._journal is None

    @property
    def snapshot_due(self) -> bool:
        if self._saving and self._saving.done():
            self._finish_saving()
        if self._journal is None or self._saving:
            return False
        is_long = self._journal.size > max(MAX_JOURNAL_BYTES, JOURNAL_TO_SNAPSHOT * self._snapshot_bytes)
        return is_long or time.monotonic() - self._started > MAX_JOURNAL_SECONDS

    def start_saving(self, snapshot: Snapshot) -> None:
        """Begin a new journal. The old ones go once the snapshot is safely written."""
        self._finish_saving()
        self._close_journal()
        path = self._folder / f"journal_{snapshot.batch + 1:016d}"
        try:
            self._snapshot_bytes = write_draft(self._folder / "snapshot", snapshot)
            self._journal = Journal(path)
        except OSError as error:
            return self._fail(error)
        self._started = time.monotonic()
        self._saving = self._worker.submit(self._commit, path)

    def save(self, snapshot: Snapshot) -> None:
        self.start_saving(snapshot)
        self._finish_saving()

    def discard_journals(self, keep: Path | None = None) -> None:
        for path in self._journal_paths():
            if path != keep:
                with suppress(OSError):
                    path.unlink()

    def close(self) -> None:
        self._close_journal()
        self._worker.shutdown()
        os.close(self._lock)

    def _commit(self, journal: Path) -> None:
        commit_draft(self._folder / "snapshot")
        self.discard_journals(keep=journal)

    def _finish_syncing(self) -> None:
        syncing, self._syncing = self._syncing, None
        try:
            if syncing:
                syncing.result()
        except OSError as error:
            self._fail(error)

    def _finish_saving(self) -> None:
        saving, self._saving = self._saving, None
        if saving is None:
            return
        try:
            saving.result()
        except OSError as error:
            self._fail(error)
        else:
            if self._journal:
                self._problems.clear("store")

    def _journal_paths(self) -> list[Path]:
        return sorted(self._folder.glob("journal_*"))

    def _close_journal(self) -> None:
        if self._journal:
            self._worker.submit(self._journal.close)
            self._journal = None

    def _fail(self, error: OSError) -> None:
        self._close_journal()
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some disk space." if is_full else "Check the disk, and that the agent's user may write there."
        self._problems.set(
            "store",
            f"{self._folder} cannot be written: {error.strerror}. "
            f"Alarms go on, but a restart would lose what has happened since. {remedy}",
        )


def _lock(folder: Path) -> int:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"state_dir {folder}: {error.strerror}. Give a folder that can be written.") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(f"state_dir {folder}: another agent is using it. Give each its own.") from None
    return descriptor
