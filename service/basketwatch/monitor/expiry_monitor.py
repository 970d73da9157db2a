"""One expiry of one book through time. It has four things to do, and `schedule.py` says when."""

from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import date
from typing import NamedTuple

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.solver import SolverStatus
from basketwatch.bounds.work import Work
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.market.events import AlertEvent, BoundsEvent, Reason
from basketwatch.market.results import BookView
from basketwatch.market.times import DAY, SECOND, day_of, earliest
from basketwatch.monitor.alerts.life import AlertKey, Alerts, Observation
from basketwatch.monitor.alerts.observations import (
    conflict_sides,
    observe_absent,
    observe_present,
    sides_in_use,
    undecided_breaches,
)
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.analysis.bounds_events import BoundsEvents
from basketwatch.monitor.analysis.report import book_view
from basketwatch.monitor.opportunities import Opportunities
from basketwatch.monitor.quotes.latest import Update
from basketwatch.monitor.quotes.live import LiveQuotes
from basketwatch.trades.discount import counts_days
from basketwatch.trades.prices import QuoteChanges

IMPLY_EVERY = 10 * SECOND
IMPLY_AGAIN_AFTER = SECOND
"""When the quotes gave no discount factor."""


class EventIds(NamedTuple):
    alerts: Iterator[str]
    bounds: Iterator[str]
    opportunities: Iterator[str] | None
    """None if they are not looked for."""


class ExpiryMonitor:
    """`apply` takes quotes in, `tighten` narrows the gaps, and `review` turns what they did into alerts.

    `review_orders` does the same for opportunities. It is dearer, and so a step of its own.
    """

    def __init__(
        self,
        book: Book,
        expiry: date | None,
        rules: AlertRules,
        work: Work,
        ids: EventIds,
        as_of: date | None,
    ) -> None:
        self._live = LiveQuotes()
        self._analysis = Analysis(book, expiry, rules.min_edge, work)
        self._alerts = Alerts(rules, ids.alerts)
        self._opportunities = (
            Opportunities(self._analysis, rules, ids.opportunities) if ids.opportunities else None
        )
        self._bounds_events = BoundsEvents(self._analysis, ids.bounds)
        self._rules, self._lifetime = rules, rules.lifetime
        self._as_of = as_of
        if as_of and counts_days(book):
            self._analysis.as_of = as_of
        self._implied = book.discount == "implied"
        self._next_discount = 0
        self._unreviewed = self._unpublished = True
        self._requoted = False
        self._changed: Collection[Contract] = ()
        self._stale: set[Contract] = set()

    def apply(self, updates: Sequence[Update], now: int, *, restart: bool) -> bool:
        """Take quotes in, and drop the stale ones. Says whether any changed.

        With `restart`, a solver that has failed is tried again even if none did.
        """
        analysis, alerts = self._analysis, self._alerts.by_key
        changes, self._stale = self._live.advance(updates, now, self._lifetime)
        self._requoted, self._changed = bool(changes), changes
        if changes or now >= self._next_discount or (restart and analysis.failed):
            if alerts and analysis.prices.would_lose_a_side(changes):
                # Whether an alert ends as stale or withdrawn depends on the trade as it stands now.
                for key, sides in sides_in_use(analysis).items():
                    if key in alerts:
                        alerts[key].sides = sides
            self._solve(changes, now, rediscount=now >= self._next_discount)
        return self._requoted

    def tighten(self, budget: Budget, urgent: Collection[Goal]) -> bool:
        """False if the solver failed, and had to start cold."""
        self._unreviewed = self._unpublished = True
        return self._analysis.tighten(budget, urgent)

    def review(self, now: int, seq: int) -> list[AlertEvent]:
        alerts = self._alerts
        if self._opportunities:
            self._opportunities.note(self._changed, self._stale, now, solved=self._unreviewed)
        if not (self._unreviewed or (alerts.by_key and (self._stale or alerts.waiting(now)))):
            return []
        seen = self._observe_present()
        if self._implied and self._requoted and not seen.keys() <= alerts.by_key.keys():
            self._solve({}, now, rediscount=True)  # never alert on a factor that the quotes have left behind
            seen = self._observe_present()
        self._unreviewed = False
        if not seen and not alerts.by_key:
            return []
        if absent := {key: alert for key, alert in alerts.by_key.items() if key not in seen}:
            seen = observe_absent(self._analysis, self._rules, absent, self._stale) | seen
        return alerts.advance(seen, now, seq)

    @property
    def orders_owed(self) -> bool:
        return self._opportunities is not None and self._opportunities.owed

    def review_orders(self, now: int, seq: int, abort: Callable[[], bool]) -> list[AlertEvent]:
        return self._opportunities.review(now, seq, abort) if self._opportunities else []

    def due(self, *, alerts_only: bool = False) -> int | None:
        """When `apply` and `review` have work even if no quote comes.

        With `alerts_only`, only when an alert could open or close.
        """
        if self._unreviewed and not alerts_only:
            return 0
        due = self._live.due(self._lifetime)
        if self._alerts.by_key:
            due = earliest(due, self._alerts.due(updates=not alerts_only))
        orders_due = self._opportunities.due(updates=not alerts_only) if self._opportunities else None
        return due if orders_due is None else earliest(due, orders_due)

    @property
    def busy(self) -> bool:
        """Whether `tighten` has anything to do."""
        return self._analysis.busy

    @property
    def tightens_when_idle(self) -> bool:
        return self._analysis.tightens_when_idle

    @property
    def failed(self) -> bool:
        return self._analysis.failed

    @property
    def empty(self) -> bool:
        return not self._live and not self._alerts.by_key and not self.orders_owed

    def undecided_breaches(self) -> Collection[Goal]:
        return undecided_breaches(self._analysis, self._alerts.by_key) if self._alerts.by_key else ()

    def set_rules(self, rules: AlertRules) -> None:
        self._rules, self._lifetime = rules, rules.lifetime
        self._alerts.set_rules(rules)
        if self._opportunities:
            self._opportunities.set_rules(rules)
        self._analysis.set_min_edge(rules.min_edge)
        self._unreviewed = True

    def drop_quotes(self) -> None:
        """The masters stay warm."""
        self._unpublished |= self._analysis.apply(self._live.drop_all())
        self._next_discount = 0

    def close_alerts(self, reason: Reason, now: int, seq: int) -> list[AlertEvent]:
        events = self._alerts.close(reason, now, seq)
        return events + self._opportunities.close(reason, now, seq) if self._opportunities else events

    def bounds_event(self, now: int, seq: int) -> BoundsEvent | None:
        """If any bound has changed since the last."""
        if not self._unpublished or self._analysis.failed:
            return None
        self._unpublished = False
        return self._bounds_events.next(now, seq)

    def view(self) -> BookView:
        return book_view(self._analysis)

    def warnings(self) -> list[str]:
        return self._analysis.warnings()

    def status(self) -> SolverStatus:
        return self._analysis.status()

    def _solve(self, changes: QuoteChanges, now: int, *, rediscount: bool) -> None:
        analysis = self._analysis
        if analysis.apply(changes, discount_on=(self._as_of or day_of(now)) if rediscount else None):
            self._unreviewed = self._unpublished = True
        if rediscount:
            soon = IMPLY_AGAIN_AFTER if analysis.prices.discount.source == "default" else IMPLY_EVERY
            self._next_discount = now + soon if self._implied else now - now % DAY + DAY

    def _observe_present(self) -> dict[AlertKey, Observation]:
        present = observe_present(self._analysis, self._rules)
        if self._alerts.by_key and not present.keys() <= self._alerts.by_key.keys():
            self._alerts.follow_blame(conflict_sides(self._analysis))
        return present
