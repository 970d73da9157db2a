"""The latest quote per contract, for each book that takes it, and what changed since a book last looked."""

import math
from collections import Counter
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import Literal

from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Book
from basketwatch.market.quote import Quote
from basketwatch.market.times import DAY, SECOND, parse_time, start_of

MAX_CONTRACTS_PER_BOOK = 200_000
MAX_CONTRACTS_PER_CHAIN = 4_000
"""A chain is one underlying at one expiry."""
MAX_EXPIRIES_PER_BOOK = 256
MAX_CLOCK_LEAD = 60 * SECOND
"""A `ts` further ahead of the clock than this is not believed: the quote counts as having none."""

Outcome = Literal["applied", "unchanged", "crossed", "out_of_order", "refused", "unmatched"]
"""What became of a quote. "refused" means that it would take a book past one of the limits above."""

Update = tuple[Quote, int]
"""A quote, and the time from which it ages."""
ALREADY_STALE = -1
"""In place of that time: stale however long quotes may live."""

_Key = tuple[date | None, str, str, float | None]


@lru_cache(maxsize=1024)
def end_of(expiry: date) -> int:
    """When an expiry's date has ended in every time zone."""
    return start_of(expiry) + DAY + DAY // 2


def expired(expiry: date | None, now: int) -> bool:
    return expiry is not None and now >= end_of(expiry)


class LatestQuotes:
    """Routes quotes to books. Memory is bounded by the number of contracts, however slow the solver is.

    With `live`, quotes for an expiry that has passed are unmatched.
    """

    def __init__(self, books: Iterable[Book], rules: AlertRules, *, live: bool = False) -> None:
        self._live = live
        self._books: dict[str, _BookQuotes] = {}
        self.changed: set[str] = set()
        """The books for which `take` has something."""
        self.late = 0
        """Quotes that were stale when they arrived, and were not retained ones."""
        self.configure(books, rules)

    def configure(self, books: Iterable[Book], rules: AlertRules) -> None:
        """Switch to these books. One that is new or altered starts with the held quotes that it takes."""
        before = self._books
        self._books = {}
        self._routes: dict[str, list[_BookQuotes]] = {}
        for book in books:
            quotes = before.get(book.name)
            if quotes is None or quotes.book != book:
                quotes = _BookQuotes(book)
                quotes.inherit(before.values())
            quotes.lifetime = book.alerts.over(rules).lifetime
            self._books[book.name] = quotes
            for underlying in book.underlyings:
                self._routes.setdefault(underlying, []).append(quotes)
        self.changed = {name for name, quotes in self._books.items() if quotes.pending}

    def books_for(self, quote: Quote) -> list[str]:
        return [quotes.book.name for quotes in self._routes.get(quote.underlying, ()) if quotes.takes(quote)]

    def accept(self, quote: Quote, now: int, *, retained: bool = False, book: str | None = None) -> Outcome:
        """File a quote that arrived at `now` with every book that takes it, or with `book` alone."""
        time = None if quote.ts is None else parse_time(quote.ts)
        if time is not None and time > now + MAX_CLOCK_LEAD:
            time = None
        since = min(time, now) if time is not None else ALREADY_STALE if retained else now
        outcome: Outcome = "unmatched"
        if self._live and expired(quote.expiry, now):
            return outcome
        for quotes in self._routes.get(quote.underlying, ()):
            if quotes.takes(quote) and book in (None, quotes.book.name):
                filed = quotes.file(quote, since, time)
                if filed == "refused" and self._make_room(quotes, now):
                    filed = quotes.file(quote, since, time)
                if quotes.pending:
                    self.changed.add(quotes.book.name)
                if quotes.lifetime and now - since > quotes.lifetime and not retained:
                    self.late += 1
                if outcome != "applied":
                    outcome = filed
        return outcome

    def take(self, book: str) -> list[Update]:
        """The newest quote of each contract that has had one since the last call."""
        quotes = self._books[book]
        updates = list(quotes.pending.values())
        quotes.pending.clear()
        self.changed.discard(book)
        return updates

    def take_all(self, book: str) -> list[Update]:
        """Every quote held, for a monitor that starts cold."""
        self.take(book)
        return [(quote, since) for quote, since, _ in self._books[book].held.values()]

    def clear(self, book: str) -> None:
        """Forget a book's quotes, as after a gap in the feed."""
        self._books[book].keep({})
        self.changed.discard(book)

    def _make_room(self, quotes: "_BookQuotes", now: int) -> bool:
        """Drop contracts that are withdrawn, stale or expired. At most once a second, so a flood is cheap."""
        if now < quotes.next_sweep:
            return False
        quotes.next_sweep = now + SECOND
        oldest = -math.inf if quotes.lifetime is None else now - quotes.lifetime
        quotes.keep(
            {
                key: (quote, since, time)
                for key, (quote, since, time) in quotes.held.items()
                if key in quotes.pending
                or not (quote.withdrawn or since < oldest or (self._live and expired(quote.expiry, now)))
            }
        )
        return True


class _BookQuotes:
    """One book's quotes, each with the time from which it ages and the `ts` that orders it."""

    def __init__(self, book: Book) -> None:
        self.book = book
        self.held: dict[_Key, tuple[Quote, int, int | None]] = {}
        self.pending: dict[_Key, Update] = {}
        self.lifetime: int | None = None
        self.next_sweep = 0
        self._chains: Counter[tuple[date | None, str]] = Counter()
        self._expiries: set[date | None] = set()

    def takes(self, quote: Quote) -> bool:
        if quote.type == "spot":  # has no expiry, and serves them all
            return quote.underlying in self.book.assets
        return self.book.expiry is None or quote.expiry == self.book.expiry

    def file(self, quote: Quote, since: int, time: int | None) -> Outcome:
        key = (None if quote.type == "spot" else quote.expiry, quote.underlying, quote.type, quote.strike)
        held = self.held.get(key)
        outcome: Outcome = "applied"
        if held is None:
            if not self._admit(key):
                return "refused"
        else:
            old, _, old_time = held
            if time is not None and old_time is not None and time < old_time:
                return "out_of_order"
            time = old_time if time is None else time
            if (old.bid, old.ask, old.bid_size, old.ask_size) == (
                (quote.bid, quote.ask, quote.bid_size, quote.ask_size)
            ):
                outcome = "unchanged"  # but younger, so it is passed on all the same
        self.held[key] = (quote, since, time)
        self.pending[key] = (quote, since)
        return "crossed" if quote.crossed else outcome

    def _admit(self, key: _Key) -> bool:
        if (
            len(self.held) >= MAX_CONTRACTS_PER_BOOK
            or self._chains[key[:2]] >= MAX_CONTRACTS_PER_CHAIN
            or (key[0] not in self._expiries and len(self._expiries) >= MAX_EXPIRIES_PER_BOOK)
        ):
            return False
        self._chains[key[:2]] += 1
        self._expiries.add(key[0])
        return True

    def keep(self, held: dict[_Key, tuple[Quote, int, int | None]]) -> None:
        self.held = held
        self.pending = {key: update for key, update in self.pending.items() if key in held}
        self._chains = Counter(key[:2] for key in held)
        self._expiries = {key[0] for key in held}

    def inherit(self, others: Iterable["_BookQuotes"]) -> None:
        underlyings = set(self.book.underlyings)
        for quotes in others:
            for quote, since, time in quotes.held.values():
                if quote.underlying in underlyings and self.takes(quote):
                    self.file(quote, since, time)
