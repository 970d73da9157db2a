"""One book through time: its quotes shared out to its expiries, its hours, and what it reports."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from datetime import date
from functools import partial
from typing import Literal

from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.work import Totals
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.contract import Contract
from basketwatch.market.events import AlertEvent, BoundsEvent, Reason
from basketwatch.market.ignore_rule import IgnoreRule
from basketwatch.market.results import BookView, Bound
from basketwatch.market.times import SECOND, earliest
from basketwatch.monitor.agenda import Action, Agenda, Task
from basketwatch.monitor.alerts.life import id_sequence
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.analysis.report import book_view, proven_bound
from basketwatch.monitor.context import BookContext, Bounds
from basketwatch.monitor.dates.other_dates import OtherDates
from basketwatch.monitor.expiry import Expiry, Portion
from basketwatch.monitor.quotes.motion import Motion
from basketwatch.monitor.quotes.table import FOR_EVER, MAX_EXPIRIES_PER_BOOK, Chain, Changes, QuoteTable
from basketwatch.monitor.screen.hulls import compiled_cheapest_asks
from basketwatch.monitor.waits import Waits

Wanted = Literal["breaches and conflicts", "opportunities"]

FIRST_QUOTES_WITHIN = 30 * SECOND


class BookMonitor:
    """File quotes in its table and `take` them, and then step its agenda. It does no I/O.

    Event ids derive from `origin`, which must differ between live monitors. `timed` is False for a stream
    without times. The other arguments are those of a `BookContext`.
    """

    def __init__(
        self,
        table: QuoteTable,
        agenda: Agenda,
        *,
        bounds: Bounds,
        wanted: Collection[Wanted] = ("breaches and conflicts", "opportunities"),
        steps: float = 0,
        origin: str = "",
        timed: bool = True,
        as_of: date | None = None,
    ) -> None:
        name, waits = table.book.name, Waits.of(table.rules) if timed else Waits()
        self.table, self._agenda, self._timed = table, agenda, timed
        self.context = BookContext(
            table.book,
            table,
            OtherDates(table.book, table, compiled_cheapest_asks),
            agenda,
            Motion(waits),
            waits,
            bounds,
            steps,
            as_of,
            id_sequence(origin, name) if "breaches and conflicts" in wanted else None,
            id_sequence(f"{origin}/opportunities", name) if "opportunities" in wanted else None,
            id_sequence(f"{origin}/bounds", name),
        )
        self.expiries: dict[date | None, Expiry] = {}
        self._named_days = table.book.named_expiries
        self._lapses: dict[Chain, Action] = {}
        self._unpublished: dict[Expiry, None] = {}
        self._unmeasured: dict[Expiry, None] = {}
        self._quoted_by = FOR_EVER
        """When a live feed is taken to have quoted all that `ignore` could match."""

    def take(self, arrived: int, *, conflated: bool = False) -> bool:
        """The quotes that were filed since `arrived`. If they are `conflated`, their order is lost.

        Says whether a basket's bounds must follow them. Otherwise the screen has done all that they need.
        """
        table, now = self.table, self._agenda.now
        self._quoted_by = min(self._quoted_by, now + FIRST_QUOTES_WITHIN)
        if table.book.has_sessions and (session := table.calendar.session(now)):
            self._agenda.set(Task.CALENDAR, self._close, session[1])
        batch = [table.refresh(chain, rows, now) for chain, rows in table.take().items()]
        self._share_out(batch, arrived, conflated)
        return bool(table.book.baskets) and any(changes.before for changes in batch)

    def lose_feed(self, reason: Reason) -> list[AlertEvent]:
        """Drop every quote, and end the open alerts as unknown. The masters stay warm."""
        events = [event for expiry in self.expiries.values() for event in expiry.close_alerts(reason)]
        self._share_out(self.table.clear())
        return events

    def set_rules(self, rules: AlertRules) -> None:
        context, table = self.context, self.table
        table.set_rules(rules)
        if self._timed:
            context.waits = Waits.of(table.rules)
            context.motion.set_waits(context.waits)
        for chain in table.every_chain():
            self._lapse(chain)
        for expiry in self.expiries.values():
            expiry.reconsider()

    def set_ignore(self, ignore: tuple[IgnoreRule, ...]) -> None:
        """Only the alerts that trade on a contract which is now ignored are closed."""
        table, now = self.table, self._agenda.now
        if ignore != table.ignore:
            self._quoted_by = now
        self._share_out([table.refresh(chain, rows, now) for chain, rows in table.set_ignore(ignore).items()])

    def bounds_events(self, now: int) -> list[BoundsEvent]:
        """One for each expiry whose bounds have changed since the last call."""
        expiries, self._unpublished, seq = self._unpublished, {}, self._agenda.seq
        events = (expiry.bounds_events.next(expiry.solving.solved, now, seq) for expiry in expiries)
        return [event for event in events if event]

    def look(
        self,
        only: Collection[date | None] | None,
        goal: Goal | None,
        answer: Callable[[list[BookView], Bound | None], None],
    ) -> None:
        """Answer with some expiries' bounds, once they are solved, and a goal's proof in the first."""
        days = sorted((d for d in self.expiries if only is None or d in only), key=lambda d: d or date.max)
        seen: dict[date | None, tuple[BookView, Bound | None]] = {}

        def read(analysis: Analysis) -> None:
            proof = proven_bound(analysis, goal) if goal and analysis.expiry == days[0] else None
            seen[analysis.expiry] = book_view(analysis), proof
            if len(seen) == len(days):
                answer([seen[day][0] for day in days], seen[days[0]][1])

        for day in days:
            self.expiries[day].read(read)
        if not days:
            answer([], None)

    def warnings(self) -> list[str]:
        texts = [text for expiry in self.expiries.values() for text in expiry.warnings()]
        if self.table.rows and (self._agenda.now >= self._quoted_by or not self.context.is_live):
            texts += self.table.idle_rules()
        return list(dict.fromkeys(texts))

    def take_work(self) -> Totals:
        """What the solvers have done since the last call."""
        for expiry in self._unmeasured:
            expiry.solving.measure()
        self._unmeasured = {}
        return self.context.totals.take()

    @property
    def unsolved_since(self) -> int | None:
        """When the oldest quote arrived that a basket's bounds have yet to follow."""
        solvings = [expiry.solving for expiry in self.expiries.values() if self.table.book.baskets]
        return earliest(*(s.quoted_at for s in solvings), *(s.job.quoted_at for s in solvings if s.job))

    @property
    def columns(self) -> int:
        """As of the last `take_work`, as is `gap`."""
        return sum(expiry.solving.status.columns for expiry in self.expiries.values())

    @property
    def gap(self) -> float | None:
        """The widest; None while any expiry lacks a distribution that fits its quotes."""
        gap = max((expiry.solving.status.gap for expiry in self.expiries.values()), default=0.0)
        return gap if gap < math.inf else None

    def _share_out(self, batch: list[Changes], arrived: int | None = None, conflated: bool = False) -> None:
        """Quotes that are only dropped have no time of arrival."""
        # An outright counts even if nothing of it is live: an ignored future still says when it ends.
        chains = [chain for chain, before, _ in batch if before or not chain.is_dated]
        batch, now = [changes for changes in batch if changes.before], self._agenda.now
        repriced: dict[Chain, list[Contract]] = {}
        for changes in batch:
            self._await_lapse(changes.chain)
            if contracts := self.context.motion.repriced_among(changes, now):
                repriced[changes.chain] = contracts
        shares = self._portions(batch)
        self._lend(chains, shares)
        for named in self._named_days if arrived is not None else ():
            if named not in self.expiries:
                shares.setdefault(named, Portion())
        for day, share in shares.items():
            if expiry := self.expiries.get(day) or self._open(day, share):
                expiry.take(share, repriced, arrived, conflated)

    def _portions(self, batch: list[Changes]) -> defaultdict[date | None, Portion]:
        """A spot goes to every expiry."""
        shares: defaultdict[date | None, Portion] = defaultdict(Portion)
        spots: list[Changes] = []
        for changes in batch:
            (shares[changes.chain.expiry].own if changes.chain.is_dated else spots).append(changes)
            for day in self.context.followers.get(changes.chain, ()):
                shares[day].followed.append(changes)
        for day in dict.fromkeys([*self.expiries, *self._named_days]) if spots else ():
            shares[day].own += spots
        return shares

    def _lend(self, chains: Collection[Chain], shares: defaultdict[date | None, Portion]) -> None:
        """Tell the expiries which of their quotes from other dates have changed."""
        other_dates, voidings = self.context.other_dates, self.context.other_dates.voidings
        for day, names in other_dates.take(chains).items():
            shares[day].borrowed = names
        for expiry in self.expiries.values() if other_dates.voidings > voidings else ():
            expiry.drop_trades_across_dates()

    def _open(self, day: date | None, share: Portion) -> Expiry | None:
        """Its first share gets all that serves every expiry."""
        end = self.table.calendar.last_settlement(day)
        if end is not None and self._agenda.now >= end:
            return None
        if len(self.expiries) >= MAX_EXPIRIES_PER_BOOK:
            self.expiries = {other: expiry for other, expiry in self.expiries.items() if not expiry.is_empty}
        expiry = self.expiries[day] = Expiry(self.context, day, self._note_solved)
        if end is not None:
            self._agenda.set(Task.CALENDAR, partial(self._retire, day), end)
        share.own = [changes for changes in share.own if changes.chain.is_dated]
        share.own += [Changes(chain, dict.fromkeys(chain.rows)) for chain in self.table.undated.values()]
        share.borrowed.update(self.context.other_dates.underlyings)
        return expiry

    def _note_solved(self, expiry: Expiry) -> None:
        self._unpublished[expiry] = self._unmeasured[expiry] = None

    def _await_lapse(self, chain: Chain) -> None:
        if chain.live and (time := self.table.lapses_at(chain)) < FOR_EVER:
            action = self._lapses.get(chain) or self._lapses.setdefault(chain, partial(self._lapse, chain))
            self._agenda.set(Task.LAPSE, action, time)

    def _lapse(self, chain: Chain) -> None:
        self._share_out([self.table.lapse(chain, self._agenda.now)])
        if chain.live:
            self._await_lapse(chain)
        elif action := self._lapses.pop(chain, None):
            self._agenda.cancel(action)

    def _close(self) -> Sequence[AlertEvent]:
        return self.lose_feed("closed")

    def _retire(self, day: date | None) -> Sequence[AlertEvent]:
        expiry = self.expiries.pop(day, None)
        return expiry.close_alerts("expired") if expiry else ()
