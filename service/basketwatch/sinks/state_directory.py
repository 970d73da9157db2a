"""The state directory: a lock, the outbox's SQLite file, and the events that were given up on.

The history's file lies beside them, under the same lock.
"""

import fcntl
import os
import sqlite3
import time
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from basketwatch.market.errors import InputError
from basketwatch.sinks.sink import Record

VERSION = 2
"""Format 2 has format 1's tables, and may hold opportunities, which a reader of 1 would take for damage."""
_WRITES_PER_CHECKPOINT = 25
"""With an index's events, about half of the 1,000 pages at which SQLite would make one by itself."""
_SCHEMA = f"""
BEGIN;
CREATE TABLE pending (number INTEGER PRIMARY KEY, kind TEXT, key BLOB, body BLOB, crc INTEGER);
CREATE INDEX pending_by_kind ON pending (kind, number);
CREATE TABLE open_alerts (id TEXT PRIMARY KEY, body BLOB);
PRAGMA user_version = {VERSION};
COMMIT;
"""


class StoredEvent(NamedTuple):
    number: int
    kind: str
    record: Record
    intact: bool = True


def is_corruption(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def rename_damaged(file: Path, name: str) -> Path:
    """An SQLite file, with its log."""
    kept = file.with_name(name)
    for suffix in ("-wal", ""):
        with suppress(FileNotFoundError):
            Path(f"{file}{suffix}").rename(f"{kept}{suffix}")
    return kept


class StateDirectory:
    """Held by one process from construction to `close`. Failures are sqlite3.Error or OSError."""

    def __init__(self, path: Path) -> None:
        self.file = path / "outbox.sqlite"
        self.rejected_file = path / "rejected.jsonl"
        self._connection: sqlite3.Connection | None = None
        self._writes = 0
        """Since the last checkpoint."""
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(path / "lock", os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"cannot use the state directory {path}: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the kernel lets go however we end
        except OSError as error:
            os.close(self._lock)
            cause = "another process is using it" if isinstance(error, BlockingIOError) else error.strerror
            raise InputError(f"cannot lock the state directory {path}: {cause}") from None

    @property
    def _db(self) -> sqlite3.Connection:
        if self._connection is None:
            db = sqlite3.connect(self.file, check_same_thread=False)
            try:
                self._prepare(db)
            except BaseException:
                db.close()
                raise
            self._connection = db
        return self._connection

    def _prepare(self, db: sqlite3.Connection) -> None:
        db.execute("PRAGMA locking_mode = EXCLUSIVE")  # so that the log needs no shared memory file
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if not 0 <= version <= VERSION:
            raise InputError(f"{self.file} has format {version}, and this basketwatch knows up to {VERSION}")
        if version == 0:
            db.execute("PRAGMA auto_vacuum = FULL")  # give the disk back after a long outage
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        if version == 0:
            db.executescript(_SCHEMA)
        elif version < VERSION:
            db.execute(f"PRAGMA user_version = {VERSION}")

    def check(self) -> str | None:
        """What SQLite finds wrong with the file."""
        verdict: str = self._db.execute("PRAGMA integrity_check(1)").fetchone()[0]
        return None if verdict == "ok" else verdict

    def numbers(self, kind: str) -> list[int]:
        rows = self._db.execute("SELECT number FROM pending WHERE kind = ? ORDER BY number", [kind])
        return [number for (number,) in rows]

    def open_alerts(self) -> list[bytes]:
        return [body for (body,) in self._db.execute("SELECT body FROM open_alerts")]

    def read(self, kind: str, after: int, limit: int) -> list[StoredEvent]:
        rows = self._db.execute(
            "SELECT number, CAST(ifnull(key, '') AS BLOB), CAST(ifnull(body, '') AS BLOB), crc FROM pending"
            " WHERE kind = ? AND number > ? ORDER BY number LIMIT ?",
            [kind, after, limit],
        )
        return [
            StoredEvent(n, kind, Record(key, body), crc == zlib.crc32(key + body))
            for n, key, body, crc in rows
        ]

    def write(self, rows: Iterable[StoredEvent], alerts: Mapping[str, bytes | None]) -> None:
        """All or nothing, and on the disk when it returns. None marks an alert as closed."""
        self._writes += 1
        with self._db as db:
            db.executemany(
                "INSERT OR REPLACE INTO pending VALUES (?, ?, ?, ?, ?)",
                ((row.number, row.kind, *row.record, zlib.crc32(b"".join(row.record))) for row in rows),
            )
            for alert, body in alerts.items():
                if body is None:
                    db.execute("DELETE FROM open_alerts WHERE id = ?", [alert])
                else:
                    db.execute("INSERT OR REPLACE INTO open_alerts VALUES (?, ?)", [alert, body])

    def delete(self, through: Mapping[str, int]) -> None:
        """Also does the chores, so that no new event has to wait for them."""
        db = self._db
        if self._writes >= _WRITES_PER_CHECKPOINT:
            self._writes = 0
            # Two syncs, and a third as the next change restarts the log. On a full disk the log just goes on.
            with suppress(sqlite3.OperationalError):
                db.execute("PRAGMA wal_checkpoint").fetchall()
        db.execute("PRAGMA synchronous = NORMAL")  # if a power cut undoes it, they are sent again
        try:
            with db:
                db.executemany("DELETE FROM pending WHERE kind = ? AND number <= ?", through.items())
        finally:
            db.execute("PRAGMA synchronous = FULL")

    def keep_rejected(self, record: Record) -> None:
        with self.rejected_file.open("ab") as file:
            file.write(record.body + b"\n")

    def set_aside(self) -> Path:
        """Rename a damaged file. The next use makes a new one."""
        self._disconnect()
        return rename_damaged(self.file, f"corrupt-{time.time_ns()}.sqlite")

    def close(self) -> None:
        self._disconnect()
        os.close(self._lock)

    def _disconnect(self) -> None:
        if self._connection is not None:
            with suppress(sqlite3.Error):
                self._connection.close()
            self._connection = None
