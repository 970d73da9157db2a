"""One underlying's best order, and when to search for it. Between searches an order is only repriced.

An order is a finding like any other: a candidate until the tracker confirms it, and then the offer. In a
still book the search takes all the quotes of a lead. In a moving one the best order would be made of quotes
that are about to change, so it takes the legs of confirmed findings, and an order on those waits no longer.
"""

import math
from collections.abc import Callable, Mapping
from itertools import chain
from typing import NamedTuple

from msgspec.structs import replace

from basketwatch.bounds.budget import Budget
from basketwatch.market.contract import QuoteSide
from basketwatch.market.order import Order
from basketwatch.market.quote import shown_price, shown_size
from basketwatch.monitor.agenda import Job, Task, Turn
from basketwatch.monitor.alerts.claim import Claim
from basketwatch.monitor.analysis.dated_orders import DatedSearch
from basketwatch.monitor.analysis.leads import Lead
from basketwatch.monitor.evidence import Evidence
from basketwatch.monitor.finding import Finding, finding_of
from basketwatch.monitor.tracker import State, Tracked, Tracker
from basketwatch.trades.orders.capital import is_within_limits
from basketwatch.trades.orders.search_order import most_contracts

LONGEST_SEARCH = 2.0
"""Seconds, after which it makes do with the best so far."""
SEARCHING = Turn(Task.SEARCH, most=LONGEST_SEARCH)
IMPROVING = Turn(Task.IMPROVE, most=LONGEST_SEARCH, share=0.1)

Faults = Mapping[QuoteSide, tuple[float | None, float | None]]
"""The sides that a search is about, with the price and the size that each shows."""


class Offer(NamedTuple):
    order: Order
    tracked: Tracked

    @property
    def finding(self) -> Finding:
        return self.tracked.finding


class Opportunity:
    """`plan_at` has its `plan` called at a time."""

    def __init__(
        self, underlying: str, evidence: Evidence, tracker: Tracker, plan_at: Callable[[int], None]
    ) -> None:
        self._name, self._evidence, self._context = underlying, evidence, evidence.context
        self._tracker, self._plan_at = tracker, plan_at
        self.offer: Offer | None = None
        self.candidate: Offer | None = None
        self._lead: Lead | None = None
        self._trades: list[Finding] = []
        """Those that are confirmed, and need nothing that a rival has taken."""
        self._since = self._context.agenda.now
        self._searched_at: int | None = None
        self._searched_for: Faults = {}
        """Empty once the order that the last search found is gone."""
        self._outdated = True
        """Whether quotes have changed since the last search."""
        self._tried_trades = False
        """Whether the last search took confirmed trades."""
        self.jobs: set[Job[tuple[Order | None, bool]]] = set()
        self._planned: tuple[Task, int] | None = None
        self._claim = Claim(self._context.claims, evidence.day, self._next_order, self._on_a_rivals_move)

    @property
    def is_idle(self) -> bool:
        return not (self.offer or self.candidate or self._lead or self._claim.trades)

    @property
    def is_sought(self) -> bool:
        """Whether a search that may give it an order is running, or is due."""
        is_due = self._planned is not None and self._planned[1] <= self._context.agenda.now
        return not self.is_idle and (bool(self.jobs) or is_due)

    @property
    def profit(self) -> float:
        """Of its offer at the newest quotes; 0 if it no longer fits."""
        offer, live = self.offer, self._context.table.live
        return offer.finding.edge_at(live) if offer and self.fits(offer.order) else 0.0

    def fits(self, order: Order) -> bool:
        """Whether it is within the sizes that are shown and, at the newest prices, within the limits."""
        book, live, rules = self._context.book, self._context.table.live, self._context.rules
        sizes = ((leg, shown_size(live(leg.contract), leg.side)) for leg in order.legs)
        if any(abs(leg.contracts) > most_contracts(book, leg, n, rules.assumed_size) for leg, n in sizes):
            return False
        legs = [replace(leg, price=shown_price(live(leg.contract), leg.side) or 0.0) for leg in order.legs]
        return is_within_limits(book, rules, legs)

    def note_quotes(self) -> None:
        if not self._outdated:
            self._outdated = True
            self._plan_at((self._searched_at or 0) + self._context.waits.search)

    def follow_rules(self) -> None:
        """They may have changed."""
        for offer in filter(None, (self.offer, self.candidate)):
            if (offer.order.annual_return or math.inf) < self._context.rules.min_return:
                self._tracker.drop(offer.tracked)
        self._forget_searches()

    def plan(self, lead: Lead | None, trades: list[Finding], at_fault: Mapping[QuoteSide, str]) -> None:
        """A still book gives it a `lead`, and a moving one `trades`. `at_fault` has every lead's sides."""
        self._lead = lead
        self._settle(at_fault)
        self._stake_claim(trades)
        self._trades = [trade for trade in trades if not self._claim.is_outbid([trade.sides])]
        planned, agenda = self._next_search(), self._context.agenda
        if not (planned and self._planned and planned[0] is self._planned[0] and planned[1] <= agenda.now):
            agenda.cancel(self._search)  # one that is due already keeps its place in the queue
        if planned:
            agenda.set(planned[0], self._search, planned[1])
        self._planned = planned

    def withdraw(self) -> None:
        """A search that is running then comes to nothing."""
        self.jobs.clear()
        self._context.agenda.cancel(self._search)
        for offer in filter(None, (self.offer, self.candidate)):
            self._tracker.drop(offer.tracked)
        self._claim.hold((), 0.0)
        self._claim.want([], 0.0)

    def _forget_searches(self) -> None:
        self._searched_for, self._tried_trades, self._outdated = {}, False, True

    def _stake_claim(self, confirmed: list[Finding]) -> None:
        """The screen's findings have every bid that a cheap ask is under, where the solver's have one."""
        book, live, rules = self._context.book, self._context.table.live, self._context.rules
        found = [*(each.finding for each in (self.offer, self.candidate) if each), *confirmed]
        trades = [finding.sides for finding in found]
        if self._lead:
            trades += self._lead.trades
            trades += (finding.sides for finding in self._evidence.screen.findings_on(self._name))
        own = set(trades)
        standing = (each.finding for each in self._tracker.confirmed if each.finding.sides in own)
        worth = max((finding.worth(book, live, rules.assumed_size) for finding in standing), default=0.0)
        self._claim.want(trades, worth)
        profit = found[0].edge_at(live) if self.offer else 0.0
        self._claim.hold(trades[0] if self.offer else (), profit if profit > rules.min_profit else 0.0)

    def _on_a_rivals_move(self, took_its_quote: bool) -> None:
        if took_its_quote and self.offer:
            self._tracker.drop(self.offer.tracked)
        self._forget_searches()
        self._plan_at(self._context.agenda.now)

    def _next_order(self) -> Order | None:
        found = self.candidate
        return found.order if found and found.tracked.state is State.CONFIRMED else None

    def _wins(self, order: Order) -> bool:
        """Against other expiries' orders. If not, it searches again at once, but only the first time."""
        had_lost = bool(self._claim.lost)
        if not ((wins := self._claim.wins(order)) or had_lost):
            self._searched_for = {}
        return wins

    def _settle(self, at_fault: Mapping[QuoteSide, str]) -> None:
        """Drop what is gone, or leans on another underlying's fault. Promote what is confirmed."""
        name, offer, candidate = self._name, self.offer, self.candidate
        others = (side for side in offer.finding.sides if side[0].underlying != name) if offer else ()
        if offer and any(at_fault.get(side, name) != name for side in others):
            self._tracker.drop(offer.tracked)
        if offer and offer.tracked.state is State.GONE:
            self.offer, self._searched_for, self._tried_trades = None, {}, False
        if candidate and candidate.tracked.state is State.GONE:
            self.candidate, self._searched_for = None, {}
        elif candidate and self._context.agenda.now < self._claim.contested_until:
            self._plan_at(self._claim.contested_until)
        elif candidate and candidate.tracked.state is State.CONFIRMED:
            is_better = candidate.finding.edge_at(self._context.table.live) > self.profit
            if is_better and self._wins(candidate.order):
                self.offer, candidate = candidate, self.offer
            if candidate:
                self._tracker.drop(candidate.tracked)
            self.candidate = None

    def _next_search(self) -> tuple[Task, int] | None:
        now, waits = self._context.agenda.now, self._context.waits
        if self._is_overtaken() or (self._too_large() and not self.jobs):
            return Task.SEARCH, now
        if self.jobs or self.candidate or not (self._lead or self._trades):
            return None
        if self._searched_at is None:
            return Task.SEARCH, self._since + (waits.first_search if self._lead else 0)
        faults, pays = self._faults(), self.profit > self._context.rules.min_profit
        if self._searched_for and self._lead and self._claim.is_outbid(self._lead.trades):  # it can wait
            return (Task.IMPROVE, self._searched_at + waits.search) if self._outdated else None
        if faults != self._searched_for and not pays:
            return Task.SEARCH, now
        if faults == self._searched_for and not self._outdated:
            return None
        is_news = not (pays and faults.keys() <= self._searched_for.keys())
        return Task.SEARCH if is_news else Task.IMPROVE, self._searched_at + waits.search

    def _is_overtaken(self) -> bool:
        """Whether a trade was confirmed while a wider search still runs, or its order waits."""
        waits = len(self.jobs) == 1 or (self.candidate is not None and not self.jobs)
        return waits and not self.offer and bool(self._trades) and not self._tried_trades

    def _too_large(self) -> Offer | None:
        """Its offer, if a size or a limit has shrunk under it, or its capital has grown."""
        return self.offer if self.offer and not self.fits(self.offer.order) else None

    def _faults(self) -> Faults:
        """Confirmed trades count by their legs alone, and so does what a rival has taken."""
        if self._lead is None:
            return {side: (None, None) for trade in self._trades for side in trade.sides}
        quotes = ((side, self._context.table.live(side[0])) for side in self._lead.suspects)
        shown = {side: (shown_price(quote, side[1]), shown_size(quote, side[1])) for side, quote in quotes}
        return shown | dict.fromkeys(self._claim.taken, (None, None))

    def _search(self) -> None:
        context, now, planned = self._context, self._context.agenda.now, self._planned
        self._planned = None
        if planned is None or self._next_search() is None or (self._lead and context.moving):
            self._plan_at(now)
            return
        faults, shrunk = list[str](), self._too_large()
        earliest = self._since if self._searched_at is None else now
        if shrunk and (context.waits.confirm or not self._lead):  # its legs are confirmed, and others are not
            trades, lead = [shrunk.finding], None
        elif self._is_overtaken():
            trades, lead, self._tried_trades = self._trades, None, True
        else:
            trades = [] if self._lead else self._trades
            lead, self._tried_trades = self._lead or self._lead_beside_its_trades(), bool(trades)
            self._searched_at, self._searched_for, self._outdated = now, self._faults(), False
        work = self._prepare(lead, trades, faults)

        def then(result: tuple[Order | None, bool]) -> None:
            order, was_cut_short = result
            context.totals.faults += faults
            if job in self.jobs:
                self.jobs.remove(job)
                self._outdated |= was_cut_short  # on a busy machine, say: the next search may get further
                self._propose(order, earliest, shrunk)
                self._plan_at(context.agenda.now)

        self.jobs.add(job := Job(IMPROVING if planned[0] is Task.IMPROVE else SEARCHING, work, then))
        context.agenda.start(job)

    def _prepare(
        self, lead: Lead | None, trades: list[Finding], faults: list[str]
    ) -> Callable[[Budget], tuple[Order | None, bool]]:
        """A search on a snapshot. It also says whether it was cut short with nothing."""
        context, taken = self._context, self._claim.taken
        # An order on more legs waits to be confirmed again, so it needs a still book or a sound offer.
        can_wait = (self._lead or self.offer) and not self._too_large()
        later = self._claim.later_trades if can_wait else []
        own = [*(lead.trades if lead else ()), *(trade.sides for trade in trades)]
        spare = context.other_dates.spare_covers(self._evidence.day, chain(*own) if lead else ())
        prices = self._evidence.prices([*(contract for contract, _ in chain(*own, *later)), *spare])

        def work(budget: Budget) -> tuple[Order | None, bool]:
            search = DatedSearch(prices, self._name, context.rules, later, faults, budget.pause)
            order = search.best(lead, trades, taken)
            return order, order is None and budget.pause()

        return work

    def _lead_beside_its_trades(self) -> Lead | None:
        """For when the confirmed legs hold no order, and others may. It leans on no unconfirmed fault."""
        if self.offer or (lead := self._evidence.leads().get(self._name)) is None:
            return None
        confirmed = frozenset[QuoteSide]().union(*(trade.sides for trade in self._trades))
        lead.barred.update(side for side in lead.suspects if side not in confirmed)
        lead.across = [side for side in lead.across if side in confirmed]
        return lead

    def _propose(self, order: Order | None, earliest: int, shrunk: Offer | None) -> None:
        """An order that is confirmed as it comes takes its place at once, beside a candidate that waits."""
        now, rules = self._context.agenda.now, self._context.rules
        to_beat = max(self.profit, rules.min_profit) * (1 + 1e-9)
        if order and order.profit > to_beat and rules.is_worth_sending(order):
            found = Offer(order, self._tracker.follow(finding_of(self._context.book, order), earliest))
            if not self.offer:
                self._claim.contest(order, now + self._context.waits.screen)
            if found.tracked.state is not State.CONFIRMED or now < self._claim.contested_until:
                replaced, self.candidate = self.candidate, found
            elif self._wins(order):
                replaced, self.offer = self.offer, found
                self._stake_claim(self._trades)
            else:
                replaced = found
            if replaced:
                self._tracker.drop(replaced.tracked)
        if shrunk and self._too_large() is shrunk:
            self._tracker.drop(shrunk.tracked)
