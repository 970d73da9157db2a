"""The opportunities of the last weeks. The open ones are in memory, and a thread keeps them all on disk.

Nothing waits for that thread but a reader of the history, and no failure of it stops the service.
"""

import asyncio
import sqlite3
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace
from prometheus_client import CollectorRegistry, Gauge

from basketwatch.logs import log, throttled
from basketwatch.market.events import OpportunityEvent
from basketwatch.market.times import DAY
from basketwatch.sinks.history.episodes import Episode, EpisodeTally, follow
from basketwatch.sinks.history.history_file import HistoryFile, Selection
from basketwatch.sinks.state_directory import is_corruption

KEPT_FOR = 30 * DAY
MOST_BYTES = 100 * 10**6
MOST_UNWRITTEN = 10_000
_WRITE_AFTER = 0.05
"""Seconds, by which time the same events have gone to the outbox and to Kafka."""
_RETRY_AFTER = 1.0
_RECENT = 50
_T = TypeVar("_T")


class HistoryError(Exception):
    """The file cannot be used at present."""


class History:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.open: dict[str, Episode] = {}
        """By id."""
        self.recent: dict[str, Episode] = {}
        """The last that this process closed, the oldest first."""
        self._unwritten: dict[str, Episode] = {}
        """Only the file's thread touches these."""
        self._noted: list[Episode] = []
        """Not yet handed to it."""
        self._write_is_due = self._ended = False
        self._file = HistoryFile(None)
        self._disk = ThreadPoolExecutor(1, "history")
        self._durable = Gauge(
            "basketwatch_history_durable", "0 while the history cannot be written.", registry=registry
        )
        self._durable.set(1)

    @asynccontextmanager
    async def kept_in(self, directory: Path | None) -> AsyncIterator[None]:
        """The caller holds the state directory's lock. Without a directory, nothing outlasts the process."""
        self._file = HistoryFile(directory and directory / "history.sqlite")
        try:
            with suppress(HistoryError):
                left_open = await self._with_file(HistoryFile.left_open)
                self.open = {episode.data.opportunity_id: episode for episode in left_open}
            yield
            with suppress(HistoryError):
                await self._with_file(lambda _: None)
        finally:
            self._ended = True
            await asyncio.wrap_future(self._disk.submit(self._file.close))
            self._disk.shutdown()

    @property
    def is_on_disk(self) -> bool:
        return self._file.path is not None

    def note(self, event: OpportunityEvent) -> None:
        self._keep(follow(self.open, event))

    def close_left_open(self) -> None:
        """At the start: those that the last process left open here, and not in its outbox."""
        now = time.time_ns()
        while self.open:
            _, episode = self.open.popitem()
            data = replace(episode.data, state="unknown", reason="restarted")
            self._keep(replace(episode, data=data, closed_at=max(now, episode.opened_at)))

    async def closed(self, selection: Selection, limit: int) -> list[Episode]:
        """The last to close first. This and the next two raise `HistoryError`."""
        return await self._with_file(lambda file: file.closed(selection, limit))

    async def tally(self, selection: Selection) -> EpisodeTally:
        return await self._with_file(lambda file: file.tally(selection, time.time_ns()))

    async def find(self, opportunity_id: str) -> Episode | None:
        return await self._with_file(lambda file: file.find(opportunity_id))

    def _keep(self, episode: Episode) -> None:
        self._noted.append(episode)
        if episode.closed_at is not None:
            self.recent.setdefault(episode.data.opportunity_id, episode)
            if len(self.recent) > _RECENT:
                del self.recent[next(iter(self.recent))]
        self._write_in(_WRITE_AFTER)

    def _write_in(self, seconds: float) -> None:
        """One write is out at a time, so a slow disk makes them larger and not more."""
        if not self._write_is_due:
            self._write_is_due = True
            asyncio.get_running_loop().call_later(seconds, self._write_behind)

    def _write_behind(self) -> None:
        if not self._ended:
            self._with_file(lambda _: None).add_done_callback(self._written)

    def _written(self, write: "asyncio.Future[None]") -> None:
        self._write_is_due = False
        if (failed := write.exception() is not None) or self._noted:
            self._write_in(_RETRY_AFTER if failed else _WRITE_AFTER)

    def _with_file(self, use: Callable[[HistoryFile], _T]) -> "asyncio.Future[_T]":
        """On the file's thread, and after all that has been noted is written."""
        noted, self._noted = self._noted, []
        return asyncio.wrap_future(self._disk.submit(self._write_and_use, noted, use))

    def _write_and_use(self, noted: list[Episode], use: Callable[[HistoryFile], _T]) -> _T:
        unwritten = self._unwritten
        unwritten.update((episode.data.opportunity_id, episode) for episode in noted)
        try:
            self._file.write(unwritten.values())
            unwritten.clear()
            self._file.prune(time.time_ns() - KEPT_FOR, MOST_BYTES)
            self._durable.set(1)
            return use(self._file)
        except (sqlite3.Error, OSError) as error:
            self._durable.set(0)
            while len(unwritten) > MOST_UNWRITTEN:
                del unwritten[next(iter(unwritten))]
            throttled.error("cannot use the history", cause=str(error))
            if is_corruption(error):
                with suppress(OSError):
                    log.error("the history is damaged, and starts anew", kept_in=str(self._file.set_aside()))
            raise HistoryError(f"the history cannot be used: {error}") from None
