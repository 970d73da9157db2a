"""One underlying's orders: the one that is offered, and one that waits to take its place.

An order is a finding like any other. It is the **candidate** until the tracker confirms it, and then becomes
the **offer** if it pays more than the last one, and no rival has a better right to its quotes.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from basketwatch.market.contract import QuoteSide
from basketwatch.market.order import Order
from basketwatch.market.quote import shown_price, shown_size
from basketwatch.monitor.alerts.claim import Claim
from basketwatch.monitor.evidence import Evidence
from basketwatch.monitor.finding import Finding, finding_of
from basketwatch.monitor.tracker import State, Tracked, Tracker
from basketwatch.trades.orders.capital import is_within_limits
from basketwatch.trades.orders.search_order import most_contracts


class Offer(NamedTuple):
    order: Order
    tracked: Tracked

    @property
    def finding(self) -> Finding:
        return self.tracked.finding


class Offers:
    """`plan_at` has `settle` called at a time. `search_again` is called when the last search is void."""

    def __init__(
        self,
        underlying: str,
        evidence: Evidence,
        tracker: Tracker,
        plan_at: Callable[[int], None],
        search_again: Callable[[], None],
    ) -> None:
        self._name, self._context, self._tracker = underlying, evidence.context, tracker
        self._plan_at, self._search_again = plan_at, search_again
        self.offer: Offer | None = None
        self.candidate: Offer | None = None
        self.claim = Claim(self._context.claims, evidence.day, self._next_order, self._on_a_rivals_move)

    @property
    def profit(self) -> float:
        """Of the offer at the newest quotes; 0 if it no longer fits."""
        offer, live = self.offer, self._context.table.live
        return offer.finding.edge_at(live) if offer and self.fits(offer.order) else 0.0

    @property
    def too_large(self) -> Offer | None:
        """The offer, if a size or a limit has shrunk under it, or its capital has grown."""
        return self.offer if self.offer and not self.fits(self.offer.order) else None

    def fits(self, order: Order) -> bool:
        """Whether it is within the sizes that are shown and, at the newest prices, within the limits."""
        book, live, rules = self._context.book, self._context.table.live, self._context.rules
        sizes = ((leg, shown_size(live(leg.contract), leg.side)) for leg in order.legs)
        if any(abs(leg.contracts) > most_contracts(book, leg, n, rules.assumed_size) for leg, n in sizes):
            return False
        legs = [replace(leg, price=shown_price(live(leg.contract), leg.side) or 0.0) for leg in order.legs]
        return is_within_limits(book, rules, legs)

    def propose(self, order: Order, earliest: int) -> bool:
        """Says whether it became the offer, as one may that is confirmed as it comes."""
        context, offer = self._context, self.offer
        now, to_beat = context.agenda.now, max(self.profit, context.rules.min_profit) * (1 + 1e-9)
        if order.profit <= to_beat or not context.rules.is_worth_sending(order):
            return False
        found = Offer(order, self._tracker.follow(finding_of(context.book, order), earliest))
        if not offer:
            self.claim.contest(order, now + context.waits.screen)
        if found.tracked.state is not State.CONFIRMED or now < self.claim.contested_until:
            self.drop(self.candidate)
            self.candidate = found
        else:
            self._promote(found)
        return self.offer is found

    def settle(self, at_fault: Mapping[QuoteSide, str]) -> None:
        """Let go of what is gone, or leans on another underlying's fault. Promote what is confirmed."""
        name, offer, candidate = self._name, self.offer, self.candidate
        others = (side for side in offer.finding.sides if side[0].underlying != name) if offer else ()
        if any(at_fault.get(side, name) != name for side in others):
            self.drop(offer)
        if offer and offer.tracked.state is State.GONE:
            self.offer = None
            self._search_again()
        if candidate is None:
            return
        if candidate.tracked.state is State.GONE:
            self.candidate = None
            self._search_again()
        elif self._context.agenda.now < self.claim.contested_until:
            self._plan_at(self.claim.contested_until)
        elif candidate.tracked.state is State.CONFIRMED:
            self.candidate = None
            if candidate.finding.edge_at(self._context.table.live) > self.profit:
                self._promote(candidate)
            else:
                self.drop(candidate)

    def stake_claim(self, others: list[frozenset[QuoteSide]]) -> None:
        """To the quotes of its orders, and of these other trades."""
        book, live, rules = self._context.book, self._context.table.live, self._context.rules
        trades = [each.finding.sides for each in (self.offer, self.candidate) if each] + others
        own = set(trades)
        standing = (each.finding for each in self._tracker.confirmed if each.finding.sides in own)
        worth = max((finding.worth(book, live, rules.assumed_size) for finding in standing), default=0.0)
        self.claim.want(trades, worth)
        profit = self.offer.finding.edge_at(live) if self.offer else 0.0
        self.claim.hold(trades[0] if self.offer else (), profit if profit > rules.min_profit else 0.0)

    def follow_rules(self) -> None:
        """They may have changed."""
        for offer in (self.offer, self.candidate):
            if offer and (offer.order.annual_return or math.inf) < self._context.rules.min_return:
                self.drop(offer)
        self._search_again()

    def drop(self, offer: Offer | None) -> None:
        if offer:
            self._tracker.drop(offer.tracked)

    def withdraw(self) -> None:
        self.drop(self.offer)
        self.drop(self.candidate)
        self.claim.hold((), 0.0)
        self.claim.want([], 0.0)

    def _promote(self, found: Offer) -> None:
        """Unless a rival beats it. Another is then sought at once, but only the first time."""
        had_lost = bool(self.claim.lost)
        if self.claim.wins(found.order):
            self.drop(self.offer)
            self.offer = found
        else:
            self.drop(found)
            if not had_lost:
                self._search_again()

    def _next_order(self) -> Order | None:
        found = self.candidate
        return found.order if found and found.tracked.state is State.CONFIRMED else None

    def _on_a_rivals_move(self, took_its_quote: bool) -> None:
        if took_its_quote:
            self.drop(self.offer)
        self._search_again()
        self._plan_at(self._context.agenda.now)
