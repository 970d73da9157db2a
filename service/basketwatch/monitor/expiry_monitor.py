"""One expiry of one book through time. It has five things to do, and `schedule.py` says when."""

from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import date
from functools import partial
from typing import NamedTuple

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.generation.column_generation import MAX_LIVE_REFERENCES
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.joint_check import ProofLimits
from basketwatch.bounds.solver import SolverStatus
from basketwatch.bounds.work import Work
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.market.events import AlertEvent, BoundsEvent, Reason
from basketwatch.market.quote import Quote
from basketwatch.market.results import BookView, Bound
from basketwatch.market.times import DAY, SECOND, day_of, earliest
from basketwatch.monitor.alerts.confirmation import Suspects, contract_of, quoted_again, standing_trade
from basketwatch.monitor.alerts.life import AlertKey, Alerts, Observation, Present, Suspect
from basketwatch.monitor.alerts.observations import (
    conflict_sides,
    greatest_first,
    observe_absent,
    observe_present,
    sides_in_use,
    undecided_breaches,
)
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.analysis.bounds_events import BoundsEvents
from basketwatch.monitor.analysis.proven_bound import proven_bound
from basketwatch.monitor.analysis.report import book_view
from basketwatch.monitor.opportunities import Opportunities
from basketwatch.monitor.quotes.calendar import Calendar
from basketwatch.monitor.quotes.latest import Update
from basketwatch.monitor.quotes.live import Lapsed, LiveQuotes
from basketwatch.monitor.quotes.motion import Motion, Repricings
from basketwatch.trades.discount import counts_days
from basketwatch.trades.prices import Prices, QuoteChanges

IMPLY_EVERY = 10 * SECOND
IMPLY_AGAIN_AFTER = SECOND
"""When the quotes gave no discount factor."""
DISORDERLY = 3
"""With this many conflicts in a moving book, an expiry is solved only every `LOOK_EVERY`."""
LOOK_EVERY = SECOND // 4
RELAX_EVERY = SECOND // 10
RELAX_AGAIN_AFTER = SECOND // 200
"""When the sparse LP was cut short. Timers and tightening get their turn in between."""


class BookContext(NamedTuple):
    """What a book's expiries share."""

    book: Book
    calendar: Calendar
    motion: Motion
    work: Work
    as_of: date | None
    alert_ids: Iterator[str]
    bounds_ids: Iterator[str]
    opportunity_ids: Iterator[str] | None
    """None if they are not looked for."""


class ExpiryMonitor:
    """`take` files quotes, which is quick. `solve` brings the bounds up to them, and `tighten` narrows gaps.

    `review` turns what all that did into alerts, and `review_orders` does the same for opportunities.
    """

    def __init__(self, context: BookContext, expiry: date | None, rules: AlertRules) -> None:
        book, ids = context.book, context.opportunity_ids
        self._context, self._motion, self._rules = context, context.motion, rules
        self._live = LiveQuotes(rules, context.calendar.settlements(expiry))
        limits = ProofLimits(MAX_LIVE_REFERENCES, MAX_LIVE_REFERENCES) if ids else None
        analysis = self._analysis = Analysis(book, expiry, rules.min_edge, context.work, None, limits)
        self._latest = Prices(book, analysis.prices.discount, {})
        self._unsolved: dict[Contract, Quote | None] = {}
        """What the analysis lacks of the latest."""
        self._repricings = Repricings(self._motion)
        self._alerts = Alerts(rules, context.alert_ids)
        self._suspects = Suspects(analysis, self._latest.quotes, self._motion)
        self._opportunities = (
            Opportunities(analysis, self._latest, self._motion, self._suspects, rules, ids) if ids else None
        )
        self._bounds_events = BoundsEvents(analysis, context.bounds_ids)
        if context.as_of and counts_days(book):
            analysis.as_of = context.as_of

        # When to solve, to relax, and to fit the discount factor.
        self._disorderly, self._next_look = False, 0
        self._relax_owed, self._next_relax = False, 0
        self._implied, self._next_discount = book.discount == "implied", 0
        self._refit_owed = False
        """Quotes have changed since the factor was implied."""

        # Who has yet to see the analysis as it is: the alerts, the bounds events, the suspects.
        self._unreviewed = self._unpublished = self._unlooked = True
        self._present: dict[Suspect, Present] | None = None
        """What the analysis shows, until it changes."""

        # Since the last review: whether quotes were solved, whether any was repriced, and which have lapsed.
        self._requoted = self._repriced = False
        self._lapsed: Lapsed = {}
        self._withheld = False
        """That review left an event unconfirmed."""

    def take(self, updates: Sequence[Update], now: int, *, conflated: bool = False) -> bool:
        """File quotes, and drop those that have lapsed. Says whether any changed.

        `conflated` updates stand for several messages, whose order is lost.
        """
        changes, lapsed = self._live.advance(updates, now)
        quoted: Collection[Contract] = changes
        blurred: Collection[Contract] = ()
        suspects, held = self._suspects, self._latest.quotes
        if changes:
            if repriced := self._repricings.among(changes, held, now):
                self._motion.note(self._analysis.expiry, repriced, now)
                self._repriced, blurred = True, set(repriced) if conflated else ()
            if suspects.waiting or (self._opportunities and self._opportunities.has_a_candidate):
                quoted = quoted_again(changes, held)
            self._latest.update(changes)
            self._unsolved.update(changes)
            if self._opportunities:
                self._opportunities.follow(changes, quoted, blurred, lapsed)
        if lapsed:
            self._lapsed |= lapsed
            self._repricings.forget(lapsed)
        if (suspects.waiting or suspects.confirmed) and suspects.follow(quoted, blurred, now):
            self._unreviewed = True
            if self._opportunities:  # which need not wait for this expiry's turn
                self._opportunities.note(now, solved=True)
        return bool(changes)

    @property
    def solve_at(self) -> int | None:
        """When the quotes that have been taken should be solved; None if they all are."""
        if self._unsolved or self._analysis.unchecked:
            return min(self._next_look, self._motion.still_at)
        return self._motion.still_at if self._disorderly else None

    def solve(self, now: int, *, restart: bool, hurry: bool) -> None:
        """With `restart`, a solver that has failed is tried again even if no quote has changed.

        With `hurry`, sides are blamed roughly while the book moves, and again once it is still.
        """
        analysis, alerts, changes = self._analysis, self._alerts.by_key, self._unsolved
        moving, requoted = now < self._motion.still_at, bool(changes)
        if self._disorderly and not moving:
            changes = {**analysis.prices.quotes, **changes}
        if not (changes or analysis.unchecked or now >= self._next_discount or (restart and analysis.failed)):
            return
        if alerts and analysis.prices.would_lose_a_side(changes):
            # Whether an alert ends as stale or withdrawn depends on the trade as it stands now.
            for key, sides in sides_in_use(analysis).items():
                if key in alerts:
                    alerts[key].known_sides = sides
        self._unsolved, self._next_look = {}, 0
        self._requoted |= requoted
        self._refit_owed |= requoted and self._implied
        self._unreviewed |= self._withheld
        analysis.work.hurried = hurry and moving
        breach_first = analysis.work.live and not (alerts or moving)
        self._apply(changes, now, rediscount=now >= self._next_discount, breach_first=breach_first)
        self._disorderly = hurry and moving and not analysis.failed and analysis.blamed >= DISORDERLY
        analysis.work.hurried = False
        if self._disorderly:
            self._next_look = now + LOOK_EVERY

    def tighten(self, budget: Budget, urgent: Collection[Goal]) -> bool:
        """False if the solver failed, and had to start cold."""
        self._note_change()
        return self._analysis.tighten(budget, urgent)

    def review(self, now: int, seq: int, pause: Callable[[], bool]) -> list[AlertEvent]:
        """Proves at least one event that is due, and more until it is told to `pause`."""
        alerts, moving, requoted = self._alerts, now < self._motion.still_at, self._requoted
        if self._opportunities:
            self._opportunities.note(now, solved=self._unreviewed or requoted)
            self._relax_owed = (at := self._relax_at) is not None and at <= now
        lapsed, overlapped = self._lapsed, requoted and not self._repriced
        self._requoted, self._repriced = False, self._repriced and bool(self._unsolved)
        if lapsed and not self._unsolved:
            self._lapsed = {}
        released = self._withheld and not moving and self.solve_at is None
        unlooked = moving and self._unlooked
        if not (
            self._unreviewed or released or unlooked or (alerts.by_key and (lapsed or alerts.waiting(now)))
        ):
            return []
        if not alerts.by_key and self._analysis.is_orderly:
            self._unreviewed = self._withheld = self._unlooked = False
            return []
        present = self._observe_present()
        if self._refit_owed and any(self._may_open(key, now, moving) for key in present):
            self._apply({}, now, rediscount=True)  # never alert on a factor that the quotes have left behind
            present = self._observe_present()
        if overlapped and not moving and (new := [key for key in present if key not in alerts.by_key]):
            # Wide quotes can overlap their old selves and still contradict their neighbours.
            self._motion.note(self._analysis.expiry, [contract_of(new[0])], now)
            moving = now < self._motion.still_at
        if moving and self._unlooked:
            self._unlooked = False
            self._suspects.look(now)
        self._unreviewed = self._withheld = False
        seen: dict[AlertKey, Observation] = {}
        if absent := {key: alert for key, alert in alerts.by_key.items() if key not in present}:
            seen = observe_absent(self._analysis, self._rules, absent, lapsed)
        seen.update(present.items())
        return alerts.advance(seen, now, seq, partial(self._is_unconfirmed, moving), pause)

    @property
    def unreviewed(self) -> bool:
        return self._unreviewed or self._requoted

    @property
    def orders_owed(self) -> bool:
        orders = self._opportunities
        return orders is not None and (orders.owed or self._relax_owed) and not self._analysis.unchecked

    def review_orders(
        self, now: int, seq: int, abort: Callable[[], bool], late: Callable[[], bool]
    ) -> list[AlertEvent]:
        """What is already suspected goes first. The sparse LP then runs until it is `late`."""
        if (orders := self._opportunities) is None:
            return []
        events = orders.review(now, seq, abort, late) if orders.owed else []
        if self._relax_owed and not (events or orders.owed):
            analysis, self._relax_owed = self._analysis, False
            before = analysis.joint_blame()
            analysis.relax(Budget(pause=late, abort=abort, wanted=late))
            self._next_relax = now and now + (RELAX_AGAIN_AFTER if analysis.unrelaxed else RELAX_EVERY)
            if analysis.joint_blame() != before:
                self._note_change()
                orders.note(now, solved=True)
        return events

    def due(self, *, alerts_only: bool = False) -> int | None:
        """When there is work even if no quote comes.

        With `alerts_only`, only when an alert could open or close.
        """
        if self.unreviewed and not alerts_only:
            return 0
        if (
            not (self._alerts.by_key or self._suspects.waiting or self._opportunities)
            and self.solve_at is None
        ):
            return self._live.due()
        timers = [self._live.due(), self.solve_at, self._suspects.due()]
        if self._alerts.by_key:
            timers.append(self._alerts.due(updates=not alerts_only))
            if self._refit_owed:
                timers.append(max(self._next_discount, self._next_look))
            if self._withheld and self.solve_at is None:
                timers.append(self._motion.still_at)
        if self._opportunities:
            timers += (
                self._opportunities.due(updates=not alerts_only),
                None if self._relax_owed else self._relax_at,
            )
        return earliest(*timers)

    @property
    def unconfirmed(self) -> bool:
        """Whether anything waits for the market to be still."""
        orders = self._opportunities
        waiting = self.solve_at is not None or self._relax_at is not None
        return bool(self._withheld or waiting or (orders and orders.unconfirmed))

    @property
    def may_hide_a_breach(self) -> bool:
        return bool(self._alerts.by_key) or self._analysis.may_hide_a_breach

    @property
    def busy(self) -> bool:
        """Whether `tighten` has anything to do."""
        return self._analysis.busy and not (self._disorderly and not self._analysis.book.reference_baskets)

    @property
    def tightens_when_idle(self) -> bool:
        return self._analysis.tightens_when_idle

    @property
    def failed(self) -> bool:
        return self._analysis.failed

    @property
    def empty(self) -> bool:
        return not self._live and not self._unsolved and not self._alerts.by_key and not self.orders_owed

    def undecided_breaches(self) -> Collection[Goal]:
        return undecided_breaches(self._analysis, self._alerts.by_key) if self._alerts.by_key else ()

    def set_rules(self, rules: AlertRules) -> None:
        self._rules = rules
        self._live.set_rules(rules)
        self._alerts.set_rules(rules)
        if self._opportunities:
            self._opportunities.set_rules(rules)
        self._analysis.set_min_edge(rules.min_edge)
        self._unreviewed, self._present = True, None

    def drop_quotes(self) -> None:
        """The masters stay warm."""
        changes, self._unsolved = {**self._unsolved, **self._live.drop_all()}, {}
        self._latest.update(changes)
        self._suspects.follow(changes, (), 0)
        self._repricings = Repricings(self._motion)
        self._unpublished |= self._analysis.apply(changes)
        self._next_discount, self._present, self._withheld, self._disorderly = 0, None, False, False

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

    def bound(self, goal: Goal) -> Bound | None:
        return proven_bound(self._analysis, goal)

    @property
    def live_quotes(self) -> int:
        return len(self._live)

    def warnings(self) -> list[str]:
        return self._analysis.warnings()

    def status(self) -> SolverStatus:
        return self._analysis.status()

    @property
    def _relax_at(self) -> int | None:
        """When the joint check's sparse LP should next run. A disorderly expiry would only keep it busy."""
        return self._next_relax if self._analysis.unrelaxed and not self._disorderly else None

    def _apply(
        self, changes: QuoteChanges, now: int, *, rediscount: bool, breach_first: bool = False
    ) -> None:
        analysis, today = self._analysis, (self._context.as_of or day_of(now)) if rediscount else None
        if analysis.apply(changes, discount_on=today, breach_first=breach_first):
            self._note_change()
        if rediscount:
            self._refit_owed = False
            self._latest.discount = analysis.prices.discount
            soon = IMPLY_AGAIN_AFTER if analysis.prices.discount.source == "default" else IMPLY_EVERY
            self._next_discount = now + soon if self._implied else now - now % DAY + DAY

    def _note_change(self) -> None:
        self._unreviewed = self._unpublished = True
        self._present, self._unlooked = None, True

    def _observe_present(self) -> dict[Suspect, Present]:
        if self._present is None:
            present = observe_present(self._analysis, self._rules)
            if self._alerts.by_key and not present.keys() <= self._alerts.by_key.keys():
                self._alerts.follow_blame(conflict_sides(self._analysis))
            # Unconfirmed, a replay gives each line's events in the order of the book's targets.
            ranked = len(present) > 1 and (self._context.work.live or self._motion.confirm)
            self._present = greatest_first(present) if ranked else present
        return self._present

    def _may_open(self, key: Suspect, now: int, moving: bool) -> bool:
        alert = self._alerts.by_key.get(key)
        if moving and key not in self._suspects.confirmed:
            return False
        return alert is None or (not alert.last and alert.refused_edge is None and (alert.due or 0) <= now)

    def _is_unconfirmed(self, moving: bool, key: AlertKey) -> bool:
        """In a moving book it must have stood. In any, its trade must pay at quotes not yet solved."""
        unconfirmed = (moving and key not in self._suspects.confirmed) or (
            bool(self._unsolved)
            and not standing_trade(self._analysis, key, 0).pays(self._latest.quotes, self._rules.min_edge)
        )
        self._withheld |= unconfirmed
        return unconfirmed
