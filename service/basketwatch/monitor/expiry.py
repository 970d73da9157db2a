"""One expiry of one book: the parts that watch it, and who tells whom of a change."""

from collections.abc import Callable, Sequence
from datetime import date

from msgspec import Struct

from basketwatch.market.contract import Contract
from basketwatch.market.events import AlertEvent, Reason
from basketwatch.market.times import DAY
from basketwatch.monitor.agenda import Task
from basketwatch.monitor.alerts.opportunities import Opportunities
from basketwatch.monitor.alerts.portfolio_alerts import PortfolioAlerts
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.bounds_events import BoundsEvents
from basketwatch.monitor.context import BookContext
from basketwatch.monitor.evidence import Evidence
from basketwatch.monitor.finding import Finding
from basketwatch.monitor.quotes.table import Chain, Changes
from basketwatch.monitor.screen.screen import Screen
from basketwatch.monitor.solving import Solved, Solving
from basketwatch.monitor.tracker import Tracker
from basketwatch.monitor.turns import Turns
from basketwatch.trades.discount import Discount, counts_days, discount_for


class Portion(Struct):
    """What a batch holds for one expiry."""

    own: list[Changes] = []
    followed: list[Changes] = []
    """Of other expiries' chains in which its findings have legs."""
    borrowed: set[str] = set()
    """The underlyings on which what it takes from other dates has changed."""


class Expiry:
    """Quotes go to the screen and the solver, their findings to the tracker, and those on to the alerts.

    `on_solved` is called after each job on its analysis.
    """

    def __init__(self, context: BookContext, day: date | None, on_solved: Callable[["Expiry"], None]) -> None:
        self.day, self._context, self._report = day, context, on_solved
        self._overlapped = False
        """The last batch repriced nothing, and has yet to be seen to make a finding."""
        discount = discount_for(context.book, day, context.today, ())
        self._screen = Screen(context.table, context.other_dates, discount)
        self._tracker = Tracker(context, day, self._on_confirmation)
        self.solving = Solving(context, day, self._on_solved)
        self.evidence = Evidence(context, day, self._screen, self.solving)
        self._alerts = PortfolioAlerts(context, self.solving, self._tracker, self._refit)
        self._orders = Opportunities(self.evidence, self._tracker)
        self._turns = Turns(context, self.solving, self._screen, self._tracker, self._alerts)
        self.bounds_events = BoundsEvents(context.book, day, context.bounds_ids)
        self._await_midnight()

    def take(
        self, share: Portion, repriced: dict[Chain, list[Contract]], arrived: int | None, conflated: bool
    ) -> None:
        """A `conflated` batch stands for several messages, whose order is lost."""
        context, screen, turns = self._context, self._screen, self._turns
        batch, borrowed = share.own + share.followed, share.borrowed
        for chain, _, _ in share.followed:  # a new size changes no cover, but may change an alert
            borrowed.add(chain.underlying)
        self.solving.take(share.own, borrowed, arrived)
        screen.take(share.own, borrowed)
        moved = (
            [contract for chain, _, _ in batch for contract in repriced.get(chain, ())] if repriced else []
        )
        self._overlapped = bool(share.own) and not moved
        touched = self._tracker.take(batch, moved if conflated else (), self.solving.quotes)
        if borrowed and (at_once := context.other_dates.at_once(self.day)) != self.evidence.at_once:
            self.evidence.at_once = at_once
            self._see(at_once)
        for chain in list(screen.unseen):
            if chain not in screen.doubts and (findings := screen.look_at(chain)):
                self._see(findings)
        if screen.unseen:
            context.agenda.set(Task.SCREEN, self._look_again, context.agenda.now + context.waits.screen)
        self._orders.note_quotes(batch, borrowed, on_a_finding=touched)
        turns.tightening.note_quotes()
        turns.plan()

    def read(self, reader: Callable[[Analysis], None]) -> None:
        self.solving.read(reader)
        self._turns.plan()

    @property
    def is_empty(self) -> bool:
        has_quotes = any(chain.live for chain in self._screen.chains.values())
        return not (has_quotes or self._alerts.any or self._orders.any)

    def warnings(self) -> list[str]:
        if self.solving.awaits_an_estimate:
            return []
        return [*self.evidence.prices().warnings(), *filter(None, [self.solving.status.limitation])]

    def reconsider(self) -> None:
        """The rules or the day have changed."""
        self.solving.outdated = True
        self._alerts.reconsider()
        self._orders.reconsider()
        self._turns.plan()

    def drop_trades_across_dates(self) -> None:
        """Those that still hold are found again."""
        self._tracker.drop_those_elsewhere()
        self.reconsider()

    def close_alerts(self, reason: Reason) -> list[AlertEvent]:
        return [*self._alerts.close(reason), *self._orders.close(reason)]

    def _look_again(self) -> None:
        for chain in list(self._screen.unseen):
            had_doubts = chain in self._screen.doubts
            if (findings := self._screen.look_at(chain)) or had_doubts:
                self._see(findings)
        self._turns.plan()

    def _see(self, findings: Sequence[Finding]) -> None:
        context = self._context
        if context.waits.confirm or context.opportunity_ids:
            first = self._tracker.see(findings)
            if first and self._overlapped and not context.moving:
                # Wide quotes can overlap their old selves and still contradict their neighbours.
                self._overlapped = False
                context.motion.note([first.blamed[0][0]], context.agenda.now)
        self._orders.note_findings()

    def _on_solved(self, before: Solved) -> None:
        solved = self.solving.solved
        if solved.discount and solved.discount != before.discount:
            self._rediscount(solved.discount)
        if solved.findings != before.findings or solved.loosened:
            self._see(solved.findings)
        self._alerts.note_solved(before)
        self._report(self)
        self._turns.plan()

    def _on_confirmation(self) -> None:
        self._alerts.note_confirmation()
        self._orders.note_confirmation()
        self._context.agenda.set(Task.CONFIRM, self._turns.plan, self._context.agenda.now)

    def _refit(self) -> None:
        self.solving.refit_at = self._context.agenda.now
        self._turns.plan()

    def _rediscount(self, discount: Discount) -> None:
        if self._screen.set_discount(discount):
            self._context.agenda.set(Task.SCREEN, self._look_again, self._context.agenda.now)

    def _await_midnight(self) -> None:
        context, now = self._context, self._context.agenda.now
        if counts_days(context.book) and not context.as_of:
            context.agenda.set(Task.CALENDAR, self._begin_the_day, now - now % DAY + DAY)

    def _begin_the_day(self) -> None:
        self._rediscount(discount_for(self._context.book, self.day, self._context.today, ()))
        self.reconsider()
        if self.day and self._context.today <= self.day:
            self._await_midnight()
