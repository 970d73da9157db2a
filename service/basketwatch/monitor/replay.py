"""A recorded stream through the monitors, on its own clock. Work is counted, never timed."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from datetime import date

from basketwatch.bounds.budget import Budget
from basketwatch.market.book import Book
from basketwatch.market.errors import InputError
from basketwatch.market.message import Message
from basketwatch.market.quote import Quote
from basketwatch.monitor.board import Board, Outcome
from basketwatch.monitor.clock import clocked
from basketwatch.monitor.events import Event
from basketwatch.monitor.monitor import Monitor
from basketwatch.monitor.rules import AlertRules

STEPS_PER_LINE = 5_000


class Replay:
    def __init__(
        self, books: Iterable[Book], rules: AlertRules, *, bounds: bool, as_of: date | None = None
    ) -> None:
        books = list(books)
        self._board = Board(books, rules)
        self._monitors = {book.name: Monitor(book, rules, as_of=as_of) for book in books}
        self._bounds = bounds
        self._undated = [
            book.name
            for book in books
            if as_of is None
            and (book.rate is not None or any(asset.borrow for asset in book.assets.values()))
        ]
        self.outcomes: Counter[Outcome] = Counter()
        self.unmatched: deque[Quote] = deque(maxlen=1_000)
        """The latest that no book took."""
        self.faults: Counter[str] = Counter()
        """Solver failures, once the stream has ended."""

    def run(self, messages: Iterable[Message]) -> Iterator[Event]:
        board, outcomes, before = self._board, self.outcomes, 0
        for message, now in clocked(messages):
            if not now and self._undated:
                raise InputError(
                    f"the stream has no times to run the rate of {self._undated[0]!r} from: give --as-of"
                )
            for quote in message.quotes:
                outcomes[outcome := board.accept(quote, now, retained=message.retained)] += 1
                if outcome == "unmatched":
                    self.unmatched.append(quote)
            for name, monitor in self._monitors.items():
                # What `run` would have done while it waited for this line.
                while now > before and (due := monitor.due(alerts_only=True)) is not None and due < now:
                    yield from monitor.step((), due, message.line)
                if message.feed_lost:
                    board.clear(name)
                    yield from monitor.close("feed_lost", now, message.line)
                yield from monitor.step(board.take(name), now, message.line, Budget(STEPS_PER_LINE))
                if self._bounds:
                    yield from monitor.bounds_events(now, message.line)
            before = now
        for name, monitor in self._monitors.items():
            self.faults.update(f"{name}: {fault}" for fault in monitor.take_faults())
