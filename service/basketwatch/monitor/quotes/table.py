"""One book's newest quotes, with the one rule for their order and the one for their age."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal, NamedTuple

import numpy as np

from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.market.events import Reason
from basketwatch.market.ignore_rule import IgnoreRule
from basketwatch.market.quote import Quote
from basketwatch.market.times import SECOND, parse_time
from basketwatch.monitor.quotes.activity import (
    ChainActivity,
    ChainKey,
    Setback,
    chain_activities,
    note_setback,
    pause_of,
)
from basketwatch.monitor.quotes.calendar import Calendar

MAX_CONTRACTS_PER_BOOK = 200_000
MAX_CONTRACTS_PER_CHAIN = 4_000
MAX_EXPIRIES_PER_BOOK = 256
CLOCK_NOISE = SECOND
"""A `ts` that is less far ahead than this is not worth a word."""

Outcome = Literal[
    "applied", "unchanged", "crossed", "stale", "closed", "ignored", "out_of_order", "refused", "unmatched"
]
"""What became of a quote. "refused" means that it would take a book past one of the limits above."""

ALREADY_STALE = -1
"""In place of the time from which a quote ages: stale however long quotes may live."""
FOR_EVER = 2**80
"""Longer than any time. Times are compared for every quote, and that is slow between an int and a float."""


@dataclass(slots=True, eq=False)
class Chain:
    """The contracts of one underlying at one expiry. A spot is a chain by itself."""

    underlying: str
    expiry: date | None
    is_dated: bool
    settles_at: int
    rows: list["QuoteRow"] = field(default_factory=list)
    tick: int = ALREADY_STALE
    """The time from which its newest quote ages."""
    heard: int = 0
    """When a quote last arrived."""
    silence: int = ALREADY_STALE
    """Its last tick before it last fell silent for longer than a quote lives."""
    setback: Setback | None = None
    live: int = 0
    """How many of its rows have a live quote."""
    oldest: int = FOR_EVER
    """None of those ages from before this time."""


@dataclass(slots=True, eq=False)
class QuoteRow:
    contract: Contract
    chain: Chain
    slot: int
    quote: Quote
    """The newest, even if it is stale or a withdrawal."""
    since: int = ALREADY_STALE
    ts: int = 0
    """The latest that its quotes have had, by which they are ordered."""
    live: Quote | None = None
    """The one that counts, as of the last `refresh`."""
    ignored: bool = False
    """By its book. Its quotes are still filed, so that it can come back at once, but none is live."""
    priced_at: int = 0
    """When the live bid or ask last changed."""
    anchor: Quote | None = None
    anchored_at: int = -FOR_EVER
    """The quote by which `Motion` measures a repricing in small steps, and since when."""


_NO_ROWS: dict[float | None, QuoteRow] = {}


class Changes(NamedTuple):
    """What a batch did to one chain."""

    chain: Chain
    before: dict[QuoteRow, Quote | None]
    """The rows that have a new live quote or have lost it, each with the one that it had."""
    has_new_prices: bool = True


class QuoteTable:
    """`file` keeps each contract's newest quote, and `refresh` makes the quotes that were filed count.

    A replay does both on one table. The service files in its main process, and each worker has a `mirror`.
    `live` is as for a `Calendar`.
    """

    def __init__(self, book: Book, rules: AlertRules, *, live: bool = False) -> None:
        self.book, self.calendar = book, Calendar(book, live=live)
        self._has_sessions = book.has_sessions
        self.rows: dict[Contract, QuoteRow] = {}
        self._by_strike: dict[tuple[str, date | None, str], dict[float | None, QuoteRow]] = {}
        """The same, in a form that finds a quote's row in half the time."""
        self.early: Quote | None = None
        """The last quote whose `ts` was well ahead of its arrival."""
        self.chains: dict[ChainKey, Chain] = {}
        self.undated: dict[str, Chain] = {}
        """The chains that serve every expiry, by underlying."""
        self.pending = defaultdict[Chain, dict[QuoteRow, None]](dict)
        """The rows that were filed since the last `take`."""
        self.shown = np.empty(0)
        """The live bid and ask of each slot, side by side. NaN is none, and so is a crossed quote."""
        self.sweeps = self._next_sweep = 0
        """How often rows were removed, which gives the others new slots."""
        self._expiries: set[date | None] = set()
        self.ignore = book.ignore
        """The book's, as of the last reload."""
        self.set_rules(rules)

    def set_rules(self, rules: AlertRules) -> None:
        self.rules = self.book.alerts.over(rules)
        self.lifetime, self._by_chain = self.rules.lifetime, self.rules.stale_by == "chain"
        self._life = FOR_EVER if self.lifetime is None else self.lifetime

    def set_ignore(self, ignore: tuple[IgnoreRule, ...]) -> dict[Chain, list[QuoteRow]]:
        """Gives the rows that are now ignored or no longer so, which are yet to be refreshed."""
        before, self.ignore, changed = self.ignore, ignore, defaultdict[Chain, list[QuoteRow]](list)
        for row in self.rows.values() if ignore != before else ():
            if row.ignored != self._ignores(row.contract):
                row.ignored = not row.ignored
                changed[row.chain].append(row)
        return changed

    def idle_rules(self) -> list[str]:
        """A warning for each rule of `ignore` that has had nothing to ignore."""
        ignored = [row.contract for row in self.rows.values() if row.ignored] if self.ignore else []
        idle = (rule for rule in self.ignore if not any(map(rule.matches, ignored)))
        return [f"the ignore rule for {rule} matches none of the book's quotes" for rule in idle]

    def takes(self, contract: Contract) -> bool:
        if contract.serves_every_expiry:
            return contract.underlying in self.book.assets
        is_ours = contract.underlying in self.book.assets or contract.underlying in self.book.baskets
        return is_ours and self.book.expiry in (None, contract.expiry)

    def file(self, quotes: Iterable[Quote], now: int, *, retained: bool = False) -> list[Outcome]:
        """Quotes that arrived at `now`. One whose `ts` is earlier than the one held is not kept.

        If those two differ, the feed has contradicted itself, and neither counts.
        """
        outcomes: list[Outcome] = []
        untimed, recent = ALREADY_STALE if retained else now, max(now - self._life, 0)
        opens = session[0] if (session := self.calendar.session(now)) else ALREADY_STALE
        for quote in quotes:
            since = ts = None if quote.ts is None else parse_time(quote.ts)
            if since is None:
                since = untimed
            elif since > now:  # if it ordered quotes, it would block those that follow
                self.early, since, ts = quote if since > now + CLOCK_NOISE else self.early, now, None
            alike = self._by_strike.get((quote.underlying, quote.expiry, quote.type), _NO_ROWS)
            row = alike.get(quote.strike)
            old = None if row is None else row.quote
            if row is None or now >= row.chain.settles_at or since < opens:
                if not isinstance(found := self._admit(quote, since, now), tuple):
                    outcomes.append(found)
                    continue
                row, old = found
            bid, ask = quote.bid, quote.ask
            is_same = (
                old is not None
                and old.bid == bid
                and old.ask == ask
                and (old.bid_size, old.ask_size) == (quote.bid_size, quote.ask_size)
            )
            if ts is not None:
                if ts < row.ts:
                    if not (is_same or retained):
                        row.since, self.pending[row.chain][row] = ALREADY_STALE, None
                    if now - ts > pause_of(self.lifetime) and not retained:
                        note_setback(row.chain, now - ts, now)
                    outcomes.append("out_of_order")
                    continue
                row.ts = ts
            self._put(row, quote, since, now)  # even if it is the same, since it is younger
            if since < recent and self.is_stale(row, now):
                outcomes.append("stale")
            elif row.ignored:
                outcomes.append("ignored")
            elif bid is not None and ask is not None and bid > ask:
                outcomes.append("crossed")
            else:
                outcomes.append("unchanged" if is_same else "applied")
        return outcomes

    def mirror(self, updates: Iterable[tuple[Contract, Quote, int]], now: int) -> None:
        """File what another table has taken, and so has put in order and found room for."""
        for contract, quote, since in updates:
            if self._has_sessions and not self._in_session(since, now):
                continue
            if (row := self.rows.get(contract)) is None:
                self._has_room(self._chain_of(contract), now)
                row = self._place(QuoteRow(contract, self._chain_of(contract), 0, quote))
            self._put(row, quote, since, now)

    def take(self) -> dict[Chain, dict[QuoteRow, None]]:
        pending, self.pending = self.pending, defaultdict(dict)
        return pending

    def refresh(self, chain: Chain, rows: Iterable[QuoteRow], now: int) -> Changes:
        """Make these rows' quotes live, unless they are withdrawn, stale, settled or ignored."""
        before: dict[QuoteRow, Quote | None] = {}
        has_new_prices, none = False, math.nan
        oldest = self._oldest_fresh(chain, now) if now < chain.settles_at else FOR_EVER
        shown: Any = self.shown.data
        for row in rows:
            old, new = row.live, row.quote
            bid, ask, since = new.bid, new.ask, row.since
            if since >= oldest and (bid is not None or ask is not None) and not row.ignored:
                row.live = new
                if since < chain.oldest:
                    chain.oldest = since
            elif old is None:
                continue
            else:
                row.live = bid = ask = None
                chain.live -= 1
            before[row] = old
            if old is None:
                chain.live += 1
            elif bid == old.bid and ask == old.ask:
                continue
            if bid is not None and ask is not None and bid > ask:
                bid = ask = None
            has_new_prices, row.priced_at, place = True, now, 2 * row.slot
            shown[place], shown[place + 1] = none if bid is None else bid, none if ask is None else ask
        return Changes(chain, before, has_new_prices)

    def lapses_at(self, chain: Chain) -> int:
        """None of a chain's live quotes goes stale or settles before this time."""
        return min((chain.tick if self._by_chain else chain.oldest) + self._life + 1, chain.settles_at)

    def lapse(self, chain: Chain, now: int) -> Changes:
        """Drop those that have."""
        oldest, live = self._oldest_fresh(chain, now), [row for row in chain.rows if row.live]
        chain.oldest = min((row.since for row in live if row.since >= oldest), default=FOR_EVER)
        return self.refresh(chain, [r for r in live if r.since < oldest or now >= chain.settles_at], now)

    def clear(self) -> list[Changes]:
        """Forget every quote, as after a gap in the feed."""
        for row in self.rows.values():
            row.since = ALREADY_STALE
        changes = [self.refresh(chain, chain.rows, 0) for chain in self.every_chain()]
        self.take()
        self._keep([])
        return changes

    def every_chain(self) -> list[Chain]:
        return [*self.undated.values(), *self.chains.values()]

    def live(self, contract: Contract) -> Quote | None:
        row = self.rows.get(contract)
        return None if row is None else row.live

    def is_stale(self, row: QuoteRow, now: int) -> bool:
        return row.since < self._oldest_fresh(row.chain, now)

    def lapsed_as(self, contract: Contract, now: int) -> Reason | None:
        """How time or a reload has taken a contract's quote away, if it has."""
        if (row := self.rows.get(contract)) is None or row.live:
            return None
        if row.ignored:
            return "reloaded"
        return "expired" if now >= row.chain.settles_at else "stale" if self.is_stale(row, now) else None

    def standing(self) -> list[QuoteRow]:
        """Without those that a silence of their chain has outlived, which a mirror could not tell."""
        return [row for row in self.rows.values() if not ALREADY_STALE < row.since <= row.chain.silence]

    def activity(self, now: int) -> dict[ChainKey, ChainActivity]:
        """Of the chains that have not settled."""
        chains = {(c.expiry, c.underlying): c for c in self.every_chain() if now < c.settles_at}
        return chain_activities(chains, self.lifetime, now)

    def _ignores(self, contract: Contract) -> bool:
        return any(rule.matches(contract) for rule in self.ignore)

    def _oldest_fresh(self, chain: Chain, now: int) -> int:
        """The earliest time from which one of a chain's quotes may age, and not be stale."""
        if self._by_chain:
            return FOR_EVER if now - chain.tick > self._life else chain.silence + 1
        return max(now - self._life, chain.silence + 1)

    def _in_session(self, since: int, now: int) -> bool:
        """Whether the market is open, and has been since the time from which a quote ages."""
        session = self.calendar.session(now)
        return session is None or (now if since == ALREADY_STALE else min(since, now)) >= session[0]

    def _put(self, row: QuoteRow, quote: Quote, since: int, now: int) -> None:
        row.quote, row.since, chain = quote, since, row.chain
        self.pending[chain][row] = None
        if self._by_chain and chain.heard < now and now - chain.tick > self._life:
            chain.silence = chain.tick
        chain.heard = now
        if since > chain.tick:
            chain.tick = since

    def _admit(self, quote: Quote, since: int, now: int) -> tuple[QuoteRow, Quote | None] | Outcome:
        """Its row, which may be new, and the quote that it held; or why it is not filed."""
        contract = quote.contract
        chain = self._chain_of(contract) if self.takes(contract) else None
        if chain is None or (now > 0 and now >= chain.settles_at):
            return "unmatched"
        if self._has_sessions and not self._in_session(since, now):
            return "closed"
        if row := self.rows.get(contract):
            return row, row.quote
        if not self._has_room(chain, now):
            return "refused"
        chain = chain if chain.rows else self._chain_of(contract)  # making room may have dropped it
        return self._place(QuoteRow(contract, chain, 0, quote)), None

    def _place(self, row: QuoteRow) -> QuoteRow:
        chain, row.slot = row.chain, len(self.rows)
        row.ignored = bool(self.ignore) and self._ignores(row.contract)
        if not chain.rows:
            self._expiries.add(chain.expiry)
            if chain.is_dated:
                self.chains[chain.expiry, chain.underlying] = chain
            else:
                self.undated[chain.underlying] = chain
        if 2 * row.slot == len(self.shown):
            self.shown = np.append(self.shown, np.full(len(self.shown) + 32, np.nan))
        self.rows[contract := row.contract] = row
        alike = self._by_strike.setdefault((contract.underlying, contract.expiry, contract.type), {})
        alike[contract.strike] = row
        chain.rows.append(row)
        return row

    def _chain_of(self, contract: Contract) -> Chain:
        """A new one joins the table with its first row."""
        name, expiry, is_dated = contract.underlying, contract.expiry, not contract.serves_every_expiry
        known = self.chains.get((expiry, name)) if is_dated else self.undated.get(name)
        return known or Chain(name, expiry, is_dated, self.calendar.settlements(expiry).get(name, FOR_EVER))

    def _has_room(self, chain: Chain, now: int) -> bool:
        """A full table drops what is withdrawn, stale or settled: once a second, so that a flood is cheap."""
        if (
            len(self.rows) < MAX_CONTRACTS_PER_BOOK
            and len(chain.rows) < MAX_CONTRACTS_PER_CHAIN
            and (chain.expiry in self._expiries or len(self._expiries) < MAX_EXPIRIES_PER_BOOK)
        ):
            return True
        if now < self._next_sweep:
            return False
        self._next_sweep = now + SECOND

        def is_needed(row: QuoteRow) -> bool:
            is_over = row.quote.withdrawn or self.is_stale(row, now) or now >= row.chain.settles_at
            return row.live is not None or row in self.pending.get(row.chain, ()) or not is_over

        self._keep([*filter(is_needed, self.rows.values())])
        return self._has_room(chain, now)

    def _keep(self, rows: list[QuoteRow]) -> None:
        for row in self.rows.values():
            row.chain.rows = []
        self.shown = self.shown.reshape(-1, 2)[[row.slot for row in rows]].ravel()
        self.rows, self._by_strike, self.chains, self.undated, self._expiries = {}, {}, {}, {}, set()
        self.sweeps += 1
        for row in rows:
            self._place(row)
