"""A book's monitor on a clock that the test winds, with a book small enough to solve by hand."""

import math

from msgspec.structs import replace

from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Asset, Book, Target
from basketwatch.market.quote import Quote
from basketwatch.market.times import SECOND, parse_time
from basketwatch.monitor.book_monitor import BookMonitor
from basketwatch.monitor.quotes.latest import LatestQuotes
from basketwatch.monitor.replay import ReplayedBook
from basketwatch.monitor.schedule import Batch

START = parse_time("2026-01-05T14:30:00Z")

# The call on A + B at 200 is worth at most the two calls at 100, which is 6 + 5, and at least the
# forwards less the strike, which is 2.
PAIR = Book(
    "pair",
    {"A": Asset(max=300), "B": Asset(max=300)},
    {"SUM": {"A": 1, "B": 1}},
    (Target("SUM", (200.0,), ("call",)),),
)
REFERENCES = (
    Quote("A", "forward", None, 101, 102, 50, 50),
    Quote("B", "forward", None, 101, 102, 40, 40),
    Quote("A", "call", 100, 5, 6, 10, 20),
    Quote("B", "call", 100, 4, 5, 10, 8),
)


def target(bid=None, ask=None, **fields):
    return Quote("SUM", "call", 200, bid, ask, **fields)


def dated(quotes, expiry):
    return [replace(quote, expiry=expiry) for quote in quotes]


class Driver:
    def __init__(self, book=PAIR, *, live=False, opportunities=False, **rules):
        rules = AlertRules(**rules)
        self.book, self.seq = book, 0
        self.latest = LatestQuotes([book], rules, live=live)
        self.monitor = BookMonitor(book, rules, live=live, opportunities=opportunities)
        self._replayed = ReplayedBook(self.monitor, bounds=True)
        self.schedule = self._replayed.schedule

    def at(self, seconds, *quotes, retained=False, steps=math.inf):
        """The events that follow from these quotes arriving so long after the start."""
        self.now = START + round(seconds * SECOND)
        self.seq += 1
        self.outcomes = [self.latest.accept(quote, self.now, retained=retained) for quote in quotes]
        return self._replayed.step_at(self.now, self.seq, Batch(self.latest.take(self.book.name), steps))

    def until(self, seconds):
        """The events that timers make before then."""
        return list(self._replayed.wait_until(START + round(seconds * SECOND), self.seq))

    def states(self, seconds, *quotes, **options):
        return [event.data.reason or event.data.state for event in self.at(seconds, *quotes, **options)]
