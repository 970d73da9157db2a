"""What one book does next. This is the only place that decides, for `run` and `replay` alike.

1. Input, in the order in which it came: quotes, a gap in the feed, or new rules. Each expiry in turn is then
   solved, unless it is disorderly, and its breaches and conflicts are reviewed.
2. Orders, an expiry at a time, where something that they rest on has changed.
3. Timers: quotes that go stale, alerts whose `hold`, confirmation or update is due, a failed solver's retry.
4. Tightening, in slices, in the time that is left. Input ends a slice after the solver's present step,
   and cuts a MILP short once it has waited `MILP_GRACE`.

A step that has run for `LATE` ends as soon as it can, and its rest is a timer. So what it has proven is sent,
and newer quotes are taken in before it proves more.

In a flood of quotes, orders go first for up to a quarter of the time, and tightening for a tenth.
A route that `tightens_when_idle` does so only in the passes that `Passes` grants.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from itertools import count
from typing import Literal, NamedTuple, Protocol

from basketwatch.bounds.budget import Budget
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.events import AlertEvent
from basketwatch.market.times import SECOND, earliest
from basketwatch.monitor.book_monitor import BookMonitor
from basketwatch.monitor.expiry_monitor import ExpiryMonitor
from basketwatch.monitor.passes import Passes
from basketwatch.monitor.quotes.latest import Update

# In seconds of work.
SLICE = 0.020
"""The longest run of tightening steps between two looks at the timers."""
LEAST_SLICE = 0.002
LATE = 0.030
MILP_GRACE = 0.250
"""How long input and alerts' timers wait before a MILP is cut short, which loses its search tree."""
FLOOD_SHARE = 0.1
"""Tightening's share of a flood's time. Without it, a breach that only tightening shows would never open."""
ORDER_WAIT = 0.050
"""How long orders give way to input, which may correct the quotes that they would be made of."""
ORDER_SHARE = 0.25
ORDER_GRACE = 2.0
"""How long the search for one expiry's orders may take before it makes do with the best so far."""

RETRY_AFTER = SECOND
"""On the market's clock, after a solver has failed."""


class Batch(NamedTuple):
    """Quotes that are applied together."""

    updates: Sequence[Update]
    steps: float | None = None
    """Of tightening, to take before the alerts are reviewed. A replay has no idle time, so it gives some."""


class FeedGap(NamedTuple):
    """Every quote so far is void."""


Input = Batch | FeedGap | AlertRules


class Inbox(Protocol):
    """A book's input and its clocks."""

    @property
    def seq(self) -> int:
        """How many messages have been read."""

    def now(self) -> int:
        """The market's time: every quote that arrived by then is in the input that has been taken."""

    def stopwatch(self) -> float:
        """Seconds, by which work is measured. In a replay work takes none."""

    def waited(self) -> float | None:
        """Seconds for which the oldest input has waited; None if there is none."""

    def take(self) -> Input: ...


Kind = Literal["quotes", "gap", "rules", "orders", "timers", "tightening"]


class Step(NamedTuple):
    kind: Kind
    events: list[AlertEvent]
    seconds: float


class Schedule:
    """Call `step` until it returns None, and again when input comes or `due` is reached.

    `heartbeat` is called from inside a long MILP. When the `purpose` is "bounds", even a disorderly expiry is
    solved on every quote. When it is "alerts", tightening goes only where it could show a breach.
    """

    def __init__(
        self,
        monitor: BookMonitor,
        inbox: Inbox,
        heartbeat: Callable[[], None] = lambda: None,
        purpose: Literal["live", "bounds", "alerts"] = "live",
    ) -> None:
        self._purpose = purpose
        self._monitor = monitor
        self._inbox = inbox
        self._heartbeat = heartbeat
        self._now = self._seq = 0
        self._steps: float | None = None
        """The last batch's."""
        self._was_late = False
        """The last step ran for more than `LATE`."""
        self._only_filing = False
        """This step takes quotes in, and solves none."""
        self._halfway = False
        """Whether the expiry whose turn it is has been solved, and not yet reviewed."""
        self._credit = 0.0
        """Seconds of tightening that are owed even if input waits."""
        self.orders_owed = False
        self._orders_overdue = 0.0
        """On the stopwatch. Until then, input goes before the orders that are owed."""
        self._passes: dict[date | None, Passes] = {}
        """In the order in which the expiries take their turns."""
        self._order_turns: dict[date | None, int] = {}
        """When each last had its orders reviewed."""
        self._turns = count()
        self._unsolved: dict[date | None, int] = {}
        """Since when each has held quotes that it has not solved."""

    def step(self) -> Step | None:
        inbox = self._inbox
        start, waiting = inbox.stopwatch(), inbox.waited() is not None
        orders = self.orders_owed and not (waiting and start < self._orders_overdue)
        tightening = waiting and not orders and self._credit >= LEAST_SLICE and self.busy
        # After a long step, quotes are filed even if it is not their turn to be solved.
        self._only_filing = waiting and self._was_late and (orders or tightening)
        taken = inbox.take() if waiting and (self._was_late or not (orders or tightening)) else None
        self._now = max(inbox.now(), self._now)
        if taken is not None:
            kind, events = self._take(taken)
        elif orders:
            kind, events = "orders", self._review_orders()
        elif not tightening and (due := self.due()) is not None and due <= self._now:
            kind, events = "timers", self._advance((), None)
        elif self.busy:
            kind, events = "tightening", self._tighten()
        else:
            return None
        if took := inbox.stopwatch() - start:
            self._charge(kind, start, took)
        self._was_late = took > LATE and not self._only_filing
        return Step(kind, events, took)

    def _charge(self, kind: Kind, start: float, took: float) -> None:
        """Keep each kind of work to its share of a flood."""
        if kind == "quotes":  # credit is not saved up, as spending it at once would hold quotes up
            earned = took * FLOOD_SHARE / (1 - FLOOD_SHARE)
            self._credit = min(min(self._credit, LEAST_SLICE) + earned, MILP_GRACE)
        elif kind == "tightening":
            self._credit = max(self._credit - took, 0.0 if self._inbox.waited() is None else -SLICE)
        elif kind == "orders":
            self._orders_overdue = start + took / ORDER_SHARE

    @property
    def busy(self) -> bool:
        """Whether any expiry has tightening to do, and may do it."""
        expiries = self._monitor.expiries
        return any(passes.allow(expiries[day]) and expiries[day].busy for day, passes in self._passes.items())

    @property
    def unsolved_since(self) -> int | None:
        """When the oldest quote was taken that has not been solved yet."""
        return min(self._unsolved.values(), default=None)

    def due(self, *, alerts_only: bool = False) -> int | None:
        """When to step even if no input comes. With `alerts_only`, when an alert could open or close."""
        timers = [self._monitor.next_retirement()]
        for expiry, monitor in self._monitor.expiries.items():
            timers.append(monitor.due(alerts_only=alerts_only))
            if not alerts_only:
                passes = self._passes[expiry]
                timers.append(passes.retry_at)
                if passes.retry_at is None and not passes.allow(monitor) and monitor.busy:
                    timers.append(passes.next_pass())
        return earliest(*timers)

    def _take(self, taken: Input) -> tuple[Kind, list[AlertEvent]]:
        seq = self._inbox.seq
        if isinstance(taken, Batch):
            conflated, self._seq, self._steps = seq > self._seq + 1, seq, taken.steps
            budget = None if taken.steps is None else Budget(taken.steps)
            return "quotes", self._advance(taken.updates, budget, conflated=conflated)
        if isinstance(taken, FeedGap):
            self._unsolved.clear()
            return "gap", self._monitor.lose_feed("feed_lost", self._now, seq)
        self._monitor.set_rules(taken)
        return "rules", self._advance((), None)

    def _review_orders(self) -> list[AlertEvent]:
        """Of one expiry, so that its events are sent before the next is searched."""
        inbox, start = self._inbox, self._inbox.stopwatch()
        owed = [day for day in self._passes if self._monitor.expiries[day].orders_owed]
        owed.sort(key=lambda day: self._order_turns.get(day, -1))
        monitor = self._monitor.expiries[owed[0]]

        def abort() -> bool:
            self._heartbeat()
            return inbox.stopwatch() - start > ORDER_GRACE

        events = monitor.review_orders(self._now, inbox.seq, abort, lambda: inbox.stopwatch() - start > LATE)
        self.orders_owed, self._orders_overdue = len(owed) > 1 or monitor.orders_owed, start
        self._order_turns[owed[0]] = next(self._turns)
        return events

    def _tighten(self) -> list[AlertEvent]:
        inbox = self._inbox
        start, due = inbox.stopwatch(), self.due(alerts_only=True)
        until_due = math.inf if due is None else (due - self._now) / SECOND

        def pause() -> bool:
            return inbox.stopwatch() - start > SLICE or wanted()

        def abort() -> bool:
            self._heartbeat()
            return max(inbox.waited() or 0.0, inbox.stopwatch() - start - until_due) > MILP_GRACE

        def wanted() -> bool:
            spent = inbox.stopwatch() - start
            return spent > until_due or (spent > self._credit and inbox.waited() is not None)

        return self._advance((), Budget(pause=pause, abort=abort, wanted=wanted))

    def _advance(
        self, updates: Sequence[Update], budget: Budget | None, *, conflated: bool = False
    ) -> list[AlertEvent]:
        """Take quotes in. Then for each expiry in turn: solve, tighten if there is a budget, and review."""
        book, inbox, now, start = self._monitor, self._inbox, self._now, self._inbox.stopwatch()

        def late() -> bool:
            return inbox.stopwatch() - start > LATE

        events = book.retire(now, inbox.seq)
        shares, expiries = book.share_out(updates, now), book.expiries
        if self._passes.keys() != expiries.keys():
            days = [*(day for day in self._passes if day in expiries), *expiries]
            self._passes, self._halfway = {day: self._passes.get(day) or Passes() for day in days}, False
            self._order_turns.clear()
            self._unsolved = {day: since for day, since in self._unsolved.items() if day in expiries}
        for expiry, passes in self._passes.items():
            passes.advance(now)
            if expiries[expiry].take(shares.get(expiry, ()), now, conflated=conflated):
                passes.last_quote = now
                self._unsolved.setdefault(expiry, now)
        done = 0
        for expiry, passes in () if self._only_filing else self._passes.items():
            monitor = expiries[expiry]
            if not self._halfway:
                has_share = budget is not None and (budget.steps > 0 or expiry in shares)
                self._solve_expiry(expiry, passes, budget if has_share else None)
            self._halfway = not self._halfway and late() and monitor.unreviewed
            if self._halfway:
                break
            events += monitor.review(now, inbox.seq, late)
            done += 1
            if monitor.failed and passes.retry_at is None:
                passes.retry_at = now + RETRY_AFTER
            if late():
                break
        # After a whole round with a budget, the next goes to another expiry first.
        if len(self._passes) > 1:
            for expiry in list(self._passes)[: done if done < len(self._passes) else budget is not None]:
                self._passes[expiry] = self._passes.pop(expiry)
        owed = book.seeks_orders and any(monitor.orders_owed for monitor in expiries.values())
        if owed and not self.orders_owed:
            self._orders_overdue = max(self._orders_overdue, inbox.stopwatch() + ORDER_WAIT)
        self.orders_owed = owed
        return events

    def _solve_expiry(self, expiry: date | None, passes: Passes, budget: Budget | None) -> None:
        monitor = self._monitor.expiries[expiry]
        solve_at = monitor.solve_at
        if solve_at is not None and self._now < solve_at:
            if self._steps is None:
                self._tighten_expiry(monitor, passes, budget)
            return
        monitor.solve(self._now, restart=passes.retry_at is None, hurry=self._purpose != "bounds")
        self._unsolved.pop(expiry, None)
        if solve_at and budget is None and self._steps is not None:  # a replay's solve that was put off
            budget = Budget(self._steps)
        if self._purpose != "alerts" or monitor.failed or monitor.may_hide_a_breach:
            self._tighten_expiry(monitor, passes, budget)

    def _beat_only(self) -> bool:
        self._heartbeat()
        return False

    def _tighten_expiry(self, monitor: ExpiryMonitor, passes: Passes, budget: Budget | None) -> None:
        if passes.retry_at is not None:
            return
        in_passes, urgent = monitor.tightens_when_idle, monitor.undecided_breaches()
        if urgent and in_passes and passes.grant_urgent(self._now):
            # Only a pass that no quote interrupts can tell that a breach is gone.
            budget = Budget(abort=budget.abort if budget and budget.steps == math.inf else self._beat_only)
        if budget is None or (in_passes and passes.steps <= 0) or not monitor.busy:
            return
        steps = min(budget.steps, passes.steps if in_passes else math.inf)
        share = replace(budget, steps=steps)
        if not monitor.tighten(share, urgent):
            passes.retry_at = self._now + RETRY_AFTER
        if steps < math.inf:
            budget.steps -= steps - share.steps
        in_vain = share.overtaken and self._purpose == "live" and not passes.is_idle(self._now)
        goes_on = in_passes and passes.retry_at is None and monitor.busy and not in_vain
        passes.steps = share.steps if goes_on else 0.0
