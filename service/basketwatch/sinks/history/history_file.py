"""The history's SQLite file. It is apart from the outbox's, so that no event ever waits for it."""

import sqlite3
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from basketwatch.logs import throttled
from basketwatch.market.errors import InputError
from basketwatch.market.events import OpportunityData, State
from basketwatch.sinks.history.episodes import Episode, EpisodeTally
from basketwatch.sinks.state_directory import rename_damaged

VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE episodes (
    id TEXT PRIMARY KEY, book TEXT, underlying TEXT, state TEXT,
    opened_at INTEGER, closed_at INTEGER, peak_profit REAL, data BLOB
);
CREATE INDEX by_close ON episodes (closed_at, opened_at, peak_profit, book, underlying, state);
PRAGMA user_version = {VERSION};
COMMIT;
"""
_SHED = 20
"""Episodes dropped at a time from a full file."""
_LARGEST_INTEGER = 2**63 - 1
_DATA = msgspec.json.Decoder(OpportunityData)


class Selection(NamedTuple):
    """Which episodes are wanted."""

    book: str | None = None
    state: State | None = None
    since: int = 0
    """Those that had not closed by then."""
    words: tuple[str, ...] = ()
    """In lower case. Each is in the book's name or the underlying's."""
    least_peak: float = 0.0

    def sql(self) -> tuple[str, list[object]]:
        """The conditions but for `since`, and their values."""
        terms: list[tuple[str, object]] = [("peak_profit >= ?", self.least_peak)]
        terms += [
            (f"{key} = ?", value) for key, value in (("book", self.book), ("state", self.state)) if value
        ]
        terms += [("instr(lower(book || ' ' || underlying), lower(?))", word) for word in self.words]
        return " AND ".join(term for term, _ in terms), [value for _, value in terms]


class HistoryFile:
    """Blocks on the disk, and is for one thread. Failures are sqlite3.Error or OSError.

    Without a path, it is in memory.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._connection: sqlite3.Connection | None = None

    @property
    def _db(self) -> sqlite3.Connection:
        if self._connection is None:
            self._connection = db = sqlite3.connect(self.path or ":memory:")
            try:
                db.execute("PRAGMA locking_mode = EXCLUSIVE")  # so that the log needs no shared memory file
                (version,) = db.execute("PRAGMA user_version").fetchone()
                if not 0 <= version <= VERSION:
                    raise InputError(
                        f"{self.path} has format {version}, and this basketwatch knows {VERSION}"
                    )
                db.execute("PRAGMA journal_mode = WAL")
                db.execute("PRAGMA synchronous = NORMAL")  # or its syncs would queue with the outbox's
                if version == 0:
                    db.executescript(_SCHEMA)
            except BaseException:
                self.close()
                raise
        return self._connection

    def write(self, episodes: Iterable[Episode]) -> None:
        """An episode that is closed stays as it is."""
        with self._db as db:
            db.executemany(
                "INSERT INTO episodes VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET"
                " state = excluded.state, closed_at = excluded.closed_at, data = excluded.data,"
                " peak_profit = max(peak_profit, excluded.peak_profit) WHERE closed_at IS NULL",
                map(_columns, episodes),
            )

    def prune(self, before: int, most_bytes: int) -> None:
        """Drop what closed before a time, and then the oldest until the rest fit. SQLite reuses the room."""
        with self._db as db:
            db.execute("DELETE FROM episodes WHERE closed_at < ?", [before])
            oldest = "SELECT rowid FROM episodes WHERE closed_at IS NOT NULL ORDER BY closed_at LIMIT ?"
            while self._bytes_used() > most_bytes:
                if not db.execute(f"DELETE FROM episodes WHERE rowid IN ({oldest})", [_SHED]).rowcount:
                    break

    def _bytes_used(self) -> int:
        pages, free, size = (
            int(self._db.execute(f"PRAGMA {name}").fetchone()[0])
            for name in ("page_count", "freelist_count", "page_size")
        )
        return (pages - free) * size

    def left_open(self) -> list[Episode]:
        return self._read("closed_at IS NULL", [])

    def find(self, opportunity_id: str) -> Episode | None:
        return next(iter(self._read("id = ?", [opportunity_id])), None)

    def closed(self, selection: Selection, limit: int) -> list[Episode]:
        """The last to close first."""
        conditions, values = selection.sql()
        return self._read(
            f"{conditions} AND closed_at >= ? ORDER BY closed_at DESC LIMIT ?",
            [*values, min(selection.since, _LARGEST_INTEGER), limit],
        )

    def tally(self, selection: Selection, now: int) -> EpisodeTally:
        conditions, values = selection.sql()
        totals = self._db.execute(
            "SELECT count(*), sum(closed_at IS NULL), total(lasted), max(lasted), total(peak_profit),"
            " max(peak_profit)"
            " FROM (SELECT closed_at, peak_profit, ifnull(closed_at, ?) - opened_at AS lasted"
            f" FROM episodes INDEXED BY by_close WHERE {conditions} AND ifnull(closed_at, ?) >= ?)",
            [now, *values, now, selection.since],
        ).fetchone()
        return EpisodeTally(*totals) if totals[0] else EpisodeTally()

    def _read(self, clause: str, values: list[object]) -> list[Episode]:
        episodes = []
        for data, *rest in self._db.execute(
            f"SELECT data, opened_at, closed_at, peak_profit FROM episodes WHERE {clause}", values
        ):
            try:
                episodes.append(Episode(_DATA.decode(data), *rest))
            except (msgspec.DecodeError, UnicodeError, TypeError) as error:
                throttled.error("an opportunity in the history is damaged", cause=str(error))
        return episodes

    def set_aside(self) -> Path | None:
        """Rename a damaged file. The next use makes a new one."""
        self.close()
        return self.path and rename_damaged(self.path, f"corrupt-history-{time.time_ns()}.sqlite")

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            with suppress(sqlite3.Error):
                connection.close()


def _columns(episode: Episode) -> tuple[object, ...]:
    data = episode.data
    figures = episode.opened_at, episode.closed_at, episode.peak_profit
    return data.opportunity_id, data.book, data.underlying, data.state, *figures, msgspec.json.encode(data)
