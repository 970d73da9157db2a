"""One expiry's best orders through time. A search is dear, so between searches an order is only repriced."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial

from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.contract import Contract
from basketwatch.market.events import AlertEvent, Reason
from basketwatch.market.order import Order
from basketwatch.market.times import SECOND, earliest, parse_duration
from basketwatch.monitor.alerts.alert_events import opportunity_event
from basketwatch.monitor.alerts.life import AlertKey, Alerts, Gone, Observation, Present, Undecided
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.analysis.best_order import best_order
from basketwatch.monitor.analysis.leads import Lead, find_leads
from basketwatch.trades.orders.search_order import OrderSearch

SEARCH_EVERY = SECOND
"""For one underlying, while its quotes keep changing; or `update_interval`, if that is shorter."""


@dataclass(slots=True)
class _Followed:
    order: Order | None = None
    suspects: object = None
    """The prices and sizes of its lead's suspects, at the last search."""
    next_search: int = 0
    outdated: bool = False
    """Whether quotes have changed since the last search."""


class Opportunities:
    """`note` what changes, and `review` whenever one is `owed`."""

    def __init__(self, analysis: Analysis, rules: AlertRules, ids: Iterator[str]) -> None:
        self._analysis = analysis
        self._alerts = Alerts(rules, ids)
        self._followed: dict[str, _Followed] = {}
        self._changed: set[Contract] = set()
        self._stale: set[Contract] = set()
        self._discount = analysis.prices.discount
        self.set_rules(rules)
        self.owed = False

    def set_rules(self, rules: AlertRules) -> None:
        self._rules = rules
        self._interval = min(parse_duration("update_interval", rules.update_interval), SEARCH_EVERY)
        self._alerts.set_rules(rules)
        self._followed.clear()
        self.owed = True

    def note(
        self, changed: Collection[Contract], stale: Collection[Contract], now: int, *, solved: bool
    ) -> None:
        """`solved` says that a bound or a conflict may have changed."""
        if self._followed or self._alerts.by_key:
            self._changed.update(changed)
            self._stale.update(stale)
            due = self.due()
            self.owed |= solved or bool(changed) or (due is not None and due <= now)
        elif solved or changed:
            self.owed |= self._analysis.may_hold_an_order

    def due(self, *, updates: bool = True) -> int | None:
        """When an opportunity could open or close, or with `updates` be updated, with no new quote."""
        if not self._followed and not self._alerts.by_key:
            return None
        searches = (
            followed.next_search
            for name, followed in self._followed.items()
            if followed.outdated and (updates or name not in self._alerts.by_key)
        )
        return earliest(self._alerts.due(updates=updates), *searches)

    def review(self, now: int, seq: int, abort: Callable[[], bool]) -> list[AlertEvent]:
        analysis, seen = self._analysis, dict[AlertKey, Observation]()
        leads = {} if analysis.failed else find_leads(analysis)
        changed_names = {contract.underlying for contract in self._changed}
        for name in dict.fromkeys([*self._followed, *leads]):
            followed = self._followed.setdefault(name, _Followed())
            followed.outdated |= name in changed_names or bool(
                changed_names and name in analysis.book.baskets
            )
            self._follow(name, followed, leads, now, abort)
            if order := self._paying(followed):
                contracts = [(leg.contract, leg.contracts) for leg in order.legs]
                seen[name] = Present(order.profit, partial(opportunity_event, analysis, order), contracts)
            elif name not in leads:
                del self._followed[name]
        gone = {key: self._why_gone(key) for key in self._alerts.by_key if key not in seen}
        self._changed, self._stale, self._discount, self.owed = set(), set(), analysis.prices.discount, False
        return self._alerts.advance(gone | seen, now, seq)

    def close(self, reason: Reason, now: int, seq: int) -> list[AlertEvent]:
        self._followed.clear()
        return self._alerts.close(reason, now, seq)

    def _follow(
        self, name: str, followed: _Followed, leads: dict[str, Lead], now: int, abort: Callable[[], bool]
    ) -> None:
        prices, size, paid = self._analysis.prices, self._rules.assumed_size, self._paying(followed)
        lead = leads.get(name)
        if order := followed.order:
            faulty = {side for other in leads if other != name for side in leads[other].suspects}
            if any(side in faulty and side[0].underlying != name for side in order.sides):
                followed.order = None
            elif prices.discount != self._discount or any(
                leg.contract in self._changed for leg in order.legs
            ):
                followed.order = OrderSearch(prices, name, size).repriced(order)
        if lead is None:
            followed.outdated = False
            return
        quotes = ((prices.quotes[contract], side) for contract, side in lead.suspects)
        suspects = [
            (q.contract, *((q.bid, q.bid_size) if side == "bid" else (q.ask, q.ask_size)))
            for q, side in quotes
        ]
        urgent = followed.suspects is None or (
            not self._paying(followed) and (paid or suspects != followed.suspects)
        )
        followed.outdated |= suspects != followed.suspects
        if urgent or (followed.outdated and now >= followed.next_search):
            found = best_order(self._analysis, name, lead, size, abort)
            if found and (not followed.order or found.profit > followed.order.profit):
                followed.order = found
            # In a stream without times, waiting would never end.
            followed.suspects, followed.outdated, followed.next_search = (
                suspects,
                False,
                now and now + self._interval,
            )

    def _paying(self, followed: _Followed) -> Order | None:
        return followed.order if followed.order and followed.order.profit > self._rules.min_profit else None

    def _why_gone(self, key: AlertKey) -> Observation:
        prices, sides = self._analysis.prices, self._alerts.by_key[key].sides
        if any(contract in self._stale for contract, _ in sides):
            return Gone("stale")
        if self._analysis.failed:
            return Undecided()
        shown = ((prices.quotes.get(contract), side) for contract, side in sides)
        withdrawn = any(
            q is None or q.crossed or (q.bid if side == "bid" else q.ask) is None for q, side in shown
        )
        return Gone("withdrawn" if withdrawn else "repriced")
