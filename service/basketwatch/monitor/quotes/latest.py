"""The newest quotes of every book: which tables take a quote."""

from collections.abc import Iterable, Sequence
from datetime import date
from itertools import chain

from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.market.quote import Quote
from basketwatch.market.times import SECOND
from basketwatch.monitor.quotes.table import Outcome, QuoteRow, QuoteTable

MAX_CLOCK_LEAD = 60 * SECOND
"""How far a feed's clock may be ahead of ours, where a time must be taken from it."""
OUT_OF_ORDER = "a quote has an earlier ts than the one before it; if they differ, neither is traded on"


class LatestQuotes:
    """Memory is bounded by the number of contracts, however slow the solver is."""

    def __init__(self, books: Iterable[Book], rules: AlertRules, *, live: bool = False) -> None:
        self._live = live
        self.tables: dict[str, QuoteTable] = {}
        self.changed: dict[str, None] = {}
        """The books for which `take` has something."""
        self.early: Quote | None = None
        """The last whose `ts` was well ahead of its arrival."""
        self.configure(books, rules)

    def configure(self, books: Iterable[Book], rules: AlertRules) -> None:
        """Switch to these books. One that is new or altered starts with the held quotes that it takes."""
        before, self.tables = self.tables, {}
        self._routes: dict[str, dict[date | None, list[QuoteTable]]] = {}
        """By underlying and expiry. Under None are the books that take any."""
        for book in books:
            table = before.get(book.name)
            if table is None or table.book.ignoring_nothing() != book.ignoring_nothing():
                table = QuoteTable(book, rules, live=self._live)
                _inherit(table, before.values())
            table.set_rules(rules)
            table.set_ignore(book.ignore)
            self.tables[book.name] = table
            for underlying in book.underlyings:
                self._routes.setdefault(underlying, {}).setdefault(book.expiry, []).append(table)
        self._books_of = {name: [*chain(*routes.values())] for name, routes in self._routes.items()}
        self._sole = {name: tables[0] for name, tables in self._books_of.items() if len(tables) == 1}
        """For the underlyings that only one book has."""
        for routes in self._routes.values():
            for expiry in filter(None, routes):
                routes[expiry] += routes.get(None, [])
        self.changed = {name: None for name, table in self.tables.items() if table.pending}

    def books_for(self, quote: Quote) -> list[str]:
        return [table.book.name for table in self._takers(quote.contract)]

    def accept(
        self, quotes: Sequence[Quote], now: int, *, retained: bool = False, book: str | None = None
    ) -> list[Outcome]:
        """File quotes that arrived at `now` with every book that takes them, or with `book` alone."""
        tables = {self.tables.get(book)} if book else {*map(self._sole.get, {q.underlying for q in quotes})}
        if len(tables) == 1 and (table := tables.pop()):
            return self._file(table, quotes, now, retained)
        shares: dict[QuoteTable, list[int]] = {}
        for place, quote in enumerate(() if book else quotes):
            for table in self._takers(quote.contract):
                shares.setdefault(table, []).append(place)
        outcomes: list[Outcome] = ["unmatched"] * len(quotes)
        for table, places in shares.items():
            filed = self._file(table, [quotes[place] for place in places], now, retained)
            for place, outcome in zip(places, filed, strict=True):
                if outcomes[place] != "applied" and outcome != "unmatched":
                    outcomes[place] = outcome
        return outcomes

    def _file(self, table: QuoteTable, quotes: Sequence[Quote], now: int, retained: bool) -> list[Outcome]:
        outcomes = table.file(quotes, now, retained=retained)
        if table.pending:
            self.changed[table.book.name] = None
        if table.early:
            self.early, table.early = table.early, None
        return outcomes

    def take(self, book: str) -> list[QuoteRow]:
        """The contracts that have had a quote since the last call."""
        self.changed.pop(book, None)
        return [row for rows in self.tables[book].take().values() for row in rows]

    def take_all(self, book: str) -> list[QuoteRow]:
        """Every quote held, for a monitor that starts cold."""
        self.take(book)
        return self.tables[book].standing()

    def clear(self, book: str) -> None:
        self.tables[book].clear()
        self.changed.pop(book, None)

    def _takers(self, contract: Contract) -> list[QuoteTable]:
        if (routes := self._routes.get(contract.underlying)) is None:
            return []
        if contract.expiry is None:
            return [table for table in self._books_of[contract.underlying] if table.takes(contract)]
        return routes.get(contract.expiry) or routes.get(None, [])


def _inherit(table: QuoteTable, others: Iterable[QuoteTable]) -> None:
    rows = [row for other in others for row in other.standing() if table.takes(row.contract)]
    rows.sort(key=lambda row: row.ts)  # where two books hold a contract, the later quote wins
    heard = max((row.chain.heard for row in rows), default=0)
    table.mirror(((row.contract, row.quote, row.since) for row in rows), heard)
    for row in rows:
        if inherited := table.rows.get(row.contract):
            inherited.ts, inherited.chain.heard = row.ts, row.chain.heard
