"""A recorded stream through the monitors, on its own clock. Work is counted, never timed."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date

from basketwatch.bounds.budget import Budget
from basketwatch.market.book import Book
from basketwatch.market.errors import InputError
from basketwatch.market.message import Message
from basketwatch.market.times import SECOND, parse_time
from basketwatch.monitor.board import Board, Outcome
from basketwatch.monitor.events import Event
from basketwatch.monitor.monitor import Monitor
from basketwatch.monitor.rules import AlertRules

STEPS_PER_LINE = 5_000
MAX_LEAP = 3_600 * SECOND
"""A time further ahead than this moves the clock only if the next line's time bears it out."""
MAX_LOOKAHEAD = 1_000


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

    def run(self, messages: Iterable[Message]) -> Iterator[Event]:
        board, outcomes, before = self._board, self.outcomes, 0
        for message, now in _clocked(messages):
            if not now and self._undated:
                raise InputError(
                    f"the stream has no times to run the rate of {self._undated[0]!r} from: give --as-of"
                )
            for quote in message.quotes:
                outcomes[board.accept(quote, now, retained=message.retained)] += 1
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


def _clocked(messages: Iterable[Message]) -> Iterator[tuple[Message, int]]:
    """Each message with the time at which it counts as arriving. The clock never goes back."""
    clock = 0
    held: list[tuple[Message, list[int]]] = []
    for message in messages:
        if message.received is not None:
            times = [message.received]
        else:
            times = [parse_time(quote.ts) for quote in message.quotes if quote.ts is not None]
        if held and ((times and any(earlier for _, earlier in held)) or len(held) >= MAX_LOOKAHEAD):
            clock = _time_of(held, clock, max(times, default=None))
            yield from ((waiting, clock) for waiting, _ in held)
            held = []
        if clock and not held and max(times, default=0) <= clock + MAX_LEAP:
            clock = max([clock, *times])
            yield message, clock
        else:
            held.append((message, times))
    clock = _time_of(held, clock, None)
    yield from ((waiting, clock) for waiting, _ in held)


def _time_of(held: list[tuple[Message, list[int]]], clock: int, following: int | None) -> int:
    """The time of the messages that waited. One has times, which count unless they leap past `following`."""
    times = [time for _, times in held for time in times]
    if times and following is None:  # with nothing after it, a line's own quotes are its only witnesses
        following = sorted(times)[(len(times) - 1) // 2]
    credible = [time for time in times if following is not None and time <= following + MAX_LEAP]
    return max([clock, *credible]) or following or 0
