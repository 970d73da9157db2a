"""One expiry of one book through time: when to solve, when to tighten, and when to judge."""

import math
from collections.abc import Iterator, Sequence
from datetime import date

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.market.times import DAY, SECOND, day_of
from basketwatch.monitor.alerts import Alerts
from basketwatch.monitor.analysis import Analysis
from basketwatch.monitor.board import Update
from basketwatch.monitor.events import AlertEvent, Reason
from basketwatch.monitor.judge import Judge
from basketwatch.monitor.pace import Pace
from basketwatch.monitor.rules import AlertRules
from basketwatch.monitor.screen import Shown

IMPLY_EVERY = 10 * SECOND
RETRY_AFTER = SECOND


class Watch:
    def __init__(
        self,
        book: Book,
        expiry: date | None,
        rules: AlertRules,
        work: Work,
        ids: Iterator[str],
        as_of: date | None,
    ) -> None:
        self.analysis = Analysis(book, expiry, rules.min_edge, work)
        self.alerts = Alerts(rules, ids)
        self._judge = Judge(self.analysis, self.alerts, rules)
        self._lifetime = rules.lifetime
        self._as_of = as_of
        self._implied = book.discount == "implied"
        self._next_discount = 0
        self._pace = Pace()
        self._retry_at: int | None = None
        """After a solver failure, when to try again."""
        self._judged: tuple[object, object] | None = None

    def set_rules(self, rules: AlertRules) -> None:
        analysis = self.analysis
        self._judge.rules, self._lifetime, analysis.min_edge = rules, rules.lifetime, rules.min_edge
        self.alerts.set_rules(rules)
        analysis.targets.follow(analysis.screen.quotes, rules.min_edge)
        self._judged = None

    @property
    def busy(self) -> bool:
        route = self.analysis.solver.route
        if route is None or self._retry_at is not None or (route.patient and self._pace.allowance <= 0):
            return False
        return route.busy

    def due(self, *, alerts_only: bool = False) -> int | None:
        """With `alerts_only`, only the times at which an alert could open or close."""
        timers = [self.analysis.screen.due(self._lifetime)]
        if self.alerts.by_key:
            timers.append(self.alerts.due(updates=not alerts_only))
        if not alerts_only:
            route = self.analysis.solver.route
            timers += [self._retry_at, 0 if self._judged is None else None]
            if (
                route
                and route.patient
                and self._pace.allowance <= 0
                and self._retry_at is None
                and route.busy
            ):
                timers.append(self._pace.due())
        return min([time for time in timers if time is not None], default=None)

    def step(self, updates: Sequence[Update], now: int, seq: int, budget: Budget | None) -> list[AlertEvent]:
        analysis = self.analysis
        self._pace.advance(now)
        if self._retry_at is not None and now >= self._retry_at:
            self._retry_at = None
        shown, stale = analysis.screen.sift(updates, now, self._lifetime)
        touched = False
        if shown or now >= self._next_discount or (analysis.solver.route is None and self._retry_at is None):
            if self.alerts.by_key and analysis.screen.loses_a_side(shown):
                self._judge.note_needs()
            touched = self._apply(shown, now, rediscount=now >= self._next_discount)
        if self.alerts.by_key or (budget is not None and self.busy):
            self._tighten(budget, now)
        if not (self._moved() or touched or (self.alerts.by_key and (stale or self.alerts.waiting(now)))):
            return []
        if self._implied and shown and not self._judge.sightings().keys() <= self.alerts.by_key.keys():
            self._apply({}, now, rediscount=True)  # never alert on a factor that the quotes have left behind
        return self._pass_judgement(stale, now, seq)

    def close(self, reason: Reason, now: int, seq: int) -> list[AlertEvent]:
        self.analysis.apply(self.analysis.screen.drop_all())
        self._next_discount = 0
        return self.alerts.close(reason, now, seq)

    def _moved(self) -> bool:
        """Whether a bound or a conflict has changed since the last call."""
        route, before = self.analysis.solver.route, self._judged
        outer, clashes = self._judged = (route and route.outer, route and route.clashes)
        return before is None or outer is not before[0] or clashes is not before[1]

    def _apply(self, shown: Shown, now: int, *, rediscount: bool) -> bool:
        analysis = self.analysis
        if shown:
            self._pace.last_quote = now
        touched = analysis.apply(shown, discount_on=(self._as_of or day_of(now)) if rediscount else None)
        if rediscount:
            soon = RETRY_AFTER if analysis.screen.discount.source == "default" else IMPLY_EVERY
            self._next_discount = now + soon if self._implied else now - now % DAY + DAY
        if analysis.solver.route is None:
            self._retry_at = now + RETRY_AFTER
        return touched

    def _tighten(self, budget: Budget | None, now: int) -> None:
        solver, urgent = self.analysis.solver, self._judge.undecided_goals()
        if solver.route is None or self._retry_at is not None:
            return
        patient = solver.route.patient
        if patient and urgent and self._pace.hurry(now):
            # Only a survey that no quote interrupts can tell that a breach is gone.
            budget = Budget(abort=(budget or Budget()).abort)
        if budget is None or not self.busy:
            return
        steps = min(budget.steps, self._pace.allowance if patient else math.inf)
        share = Budget(steps, budget.pause, budget.abort)
        if not solver.tighten(share, urgent):
            self._retry_at = now + RETRY_AFTER
        if steps < math.inf:
            budget.steps -= steps - share.steps
        self._pace.allowance = share.steps if patient and self.busy else 0.0

    def _pass_judgement(self, stale: set[Contract], now: int, seq: int) -> list[AlertEvent]:
        alerts, sightings = self.alerts, self._judge.sightings()
        events = []
        if vanished := [key for key in alerts.by_key if key not in sightings]:
            undecided = self._judge.undecided_goals()
            for key in vanished:
                reason = self._judge.verdict(key, stale, undecided)
                events.append(alerts.gone(key, reason, now, seq) if reason else alerts.doubted(key, now, seq))
        events += [alerts.seen(key, sighting, now, seq) for key, sighting in sightings.items()]
        return [event for event in events if event is not None]
