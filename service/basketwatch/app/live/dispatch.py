"""From the board to the workers, and their events on to the ledger.

A book has at most one batch in a worker. Meanwhile its quotes overwrite each other on the board, so
however slow the solver is, its next batch is the present market.
"""

import asyncio
import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count

from basketwatch.adapters.logs import log, throttled
from basketwatch.adapters.metrics.solver import SolverMetrics
from basketwatch.adapters.sections import SolverSettings, seconds
from basketwatch.adapters.workers import protocol
from basketwatch.adapters.workers.pool import Cause, Pool
from basketwatch.app.live.ledger import Ledger
from basketwatch.market.book import Book
from basketwatch.market.times import SECOND
from basketwatch.monitor.board import Board, Update
from basketwatch.monitor.events import Reason
from basketwatch.monitor.results import BookView
from basketwatch.monitor.rules import AlertRules

_LONGEST_REST = 30.0
_FORGIVEN_AFTER = 300.0
_VIEW_TIMEOUT = 0.25


@dataclass(eq=False, slots=True)
class _Watch:
    """One book, as the service sees it."""

    book: Book
    fed: bool = False
    """Its quotes can be believed."""
    epoch: int | None = None
    """None while no worker has it."""
    solving: bool = False
    last_quote: int = 0
    views: list[BookView] = field(default_factory=list)
    look: asyncio.Event | None = None
    """Set when the views that were asked for have come."""
    rest: float = 0.0
    """How long to wait after its next failure."""
    failed_at: float = -math.inf
    retry: asyncio.TimerHandle | None = None

    @property
    def active(self) -> bool:
        return self.fed and self.epoch is not None


class Dispatch:
    def __init__(
        self,
        settings: SolverSettings,
        board: Board,
        ledger: Ledger,
        metrics: SolverMetrics,
        seq: Callable[[], int],
    ) -> None:
        self.pool = Pool(settings, self._hear, self._fail)
        self.before_report: Callable[[], None] = lambda: None
        """A last chance to suspend books."""
        self._board, self._ledger, self._metrics, self._seq = board, ledger, metrics, seq
        self._bounds_interval = seconds(settings.bounds_interval)
        self._rules = AlertRules()
        self._watches: dict[str, _Watch] = {}
        self._arrived: dict[str, int] = {}
        """For each book with quotes on the board, when the first came."""
        self._epochs = count()
        self._stopped = False

    def configure(self, books: Iterable[Book], rules: AlertRules) -> None:
        """A book that is unchanged goes on as it was. Others wait for `resume`."""
        wanted = {book.name: book for book in books}
        for name, watch in list(self._watches.items()):
            if wanted.get(name) != watch.book:
                self._remove(watch)
                if name not in wanted:
                    self._metrics.remove_book(name)
            elif rules != self._rules and watch.epoch is not None:
                self.pool.send(protocol.SetRules(name, rules))
        self._rules = rules
        self._board.configure(wanted.values(), rules)
        for name, book in wanted.items():
            if name not in self._watches:
                self._add(book)

    def _add(self, book: Book) -> None:
        watch = self._watches[book.name] = _Watch(book)
        self._metrics.add_book(book.name)
        self._metrics.watched.labels(book.name).set_function(lambda: watch.active)
        self._metrics.last_quote.labels(book.name).set_function(lambda: watch.last_quote / SECOND)

    def _remove(self, watch: _Watch) -> None:
        name = watch.book.name
        self._ledger.close_book(name, "reloaded", self._seq())
        self.pool.remove(name)
        self._arrived.pop(name, None)
        if watch.retry is not None:
            watch.retry.cancel()
        del self._watches[name]

    def feed_up(self) -> None:
        for name in self._watches:
            self.resume(name)

    def feed_down(self, reason: Reason = "feed_lost") -> None:
        for name in self._watches:
            self.suspend(name, reason)

    def resume(self, name: str) -> None:
        """The board's quotes for this book can be believed from now on."""
        watch = self._watches[name]
        if not watch.fed and not self._stopped:
            watch.fed = True
            if watch.epoch is not None:
                self._send(watch, self._board.take(name))
            elif watch.retry is None:
                self._open(watch)

    def suspend(self, name: str, reason: Reason) -> None:
        """Void a book's quotes, wherever they have got to, and close its alerts as unknown."""
        watch = self._watches[name]
        self._board.clear(name)
        self._arrived.pop(name, None)
        if watch.fed:
            watch.fed = False
            self._void(watch, reason)
            if watch.epoch is not None:
                watch.epoch = next(self._epochs)
                self.pool.send(protocol.Forget(name, watch.epoch))

    def _void(self, watch: _Watch, reason: Reason) -> None:
        self._ledger.close_book(watch.book.name, reason, self._seq())
        watch.solving, watch.views, watch.look = False, [], None

    def quotes_arrived(self, now: int) -> None:
        changed = self._board.changed
        if len(changed) != len(self._arrived):  # in a flood, nearly every message stops here
            for name in changed - self._arrived.keys():
                self._arrived[name] = now
                watch = self._watches[name]
                if watch.active and not watch.solving:
                    self._send(watch, self._board.take(name))

    def _send(self, watch: _Watch, updates: list[Update]) -> None:
        name = watch.book.name
        arrived = self._arrived.pop(name, None) or time.time_ns()
        if updates and watch.active:
            watch.solving, watch.last_quote = True, arrived
            self.pool.send(protocol.Batch(name, updates, self._seq(), arrived))

    def _open(self, watch: _Watch) -> None:
        """A cold start, from every quote on the board."""
        watch.retry = None
        if watch.fed:
            name, watch.epoch = watch.book.name, next(self._epochs)
            self.pool.open(protocol.Open(name, watch.epoch, watch.book, self._rules, self._bounds_interval))
            self._send(watch, self._board.take_all(name))

    def _hear(self, report: protocol.Report) -> None:
        self.before_report()
        watch = self._watches[report.name]
        current = report.epoch == watch.epoch and watch.fed
        if isinstance(report, protocol.Events):
            if current:
                self._ledger.record(report.events)
                if report.batch_done:
                    watch.solving = False
                    self._send(watch, self._board.take(report.name))
        elif isinstance(report, protocol.Progress):
            self._metrics.record(report)
            for fault in report.faults:
                throttled.error("solver error, recovered by a cold start", book=report.name, cause=fault)
        elif isinstance(report, protocol.Views):
            if current and watch.look is not None:
                watch.look.set()
                watch.views, watch.look = report.views, None
        elif isinstance(report, protocol.Failed):
            log.error("solver failed", book=report.name, exception=report.traceback)
            self.pool.close(report.name)
            self._fail(report.name, "error")

    def _fail(self, name: str, cause: Cause) -> None:
        watch, now = self._watches[name], time.monotonic()
        self._metrics.failures.labels(name, cause).inc()
        self._void(watch, "solver_failed")
        rest = watch.rest if now - watch.failed_at < _FORGIVEN_AFTER else 0.0
        watch.epoch, watch.failed_at, watch.rest = None, now, min(2 * rest or 0.25, _LONGEST_REST)
        watch.retry = asyncio.get_running_loop().call_later(rest, self._open, watch)

    async def views(self) -> list[BookView]:
        """A book that is too busy to answer in time shows what it last did."""
        looks = []
        for name, watch in self._watches.items():
            if watch.active:
                if watch.look is None:
                    watch.look = asyncio.Event()
                    self.pool.send(protocol.Look(name))
                looks.append(watch.look)
        with suppress(TimeoutError):
            async with asyncio.timeout(_VIEW_TIMEOUT):
                for look in looks:
                    await look.wait()
        return [view for watch in self._watches.values() for view in watch.views]

    def stop(self) -> None:
        self._stopped = True
        self.feed_down("stopped")
