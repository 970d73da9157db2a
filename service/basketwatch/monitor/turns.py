"""When one expiry's analysis is next solved, tightened and relaxed."""

from msgspec.structs import replace

from basketwatch.market.contract import QuoteSide
from basketwatch.market.times import SECOND, earliest
from basketwatch.monitor.agenda import Task, Turn
from basketwatch.monitor.alerts.portfolio_alerts import PortfolioAlerts
from basketwatch.monitor.context import BookContext
from basketwatch.monitor.screen.screen import Screen
from basketwatch.monitor.solving import Solving
from basketwatch.monitor.tightening import HEAD_START, PASS, Tightening
from basketwatch.monitor.tracker import Tracker

DISORDERLY = 3
"""With this many sides under unconfirmed blame, a moving basket is solved only every `LOOK_EVERY`."""
LOOK_EVERY = SECOND // 4
REVISIT_EVERY = SECOND
BULK = 5_000
"""A first solve of more quotes takes seconds, so it lets the orders in single chains go first."""
CHAINS_SHARE = 0.2
"""Of the time, for the solves of a book without a basket. Its opportunities wait for none."""
SPARSE_LP = Turn(Task.RELAX, least=0.020, most=0.250)


class Turns:
    """Call `plan` after anything has changed. Each action looks again, and plans anew if it is too early."""

    def __init__(
        self,
        context: BookContext,
        solving: Solving,
        screen: Screen,
        tracker: Tracker,
        alerts: PortfolioAlerts,
    ) -> None:
        self._context, self._agenda, self._book = context, context.agenda, context.book
        self._solving, self._screen, self._tracker, self._alerts = solving, screen, tracker, alerts
        self._watched = set(context.book.watched_baskets)
        self._confirmed: set[QuoteSide] = set()
        self._suspects: set[QuoteSide] = set()
        """At the last job: the sides that were confirmed, and those that it took in under blame."""
        self._opened_at, self._relaxed_at = context.agenda.now, -SECOND
        self.tightening = Tightening(context, solving, alerts, self._is_disorderly)

    def plan(self) -> None:
        agenda, solving, solve_at = self._agenda, self._solving, self._solve_at()
        if solving.job:  # it plans again when it ends
            self._hurry(solve_at)
        elif solving.is_read:
            solve_at = agenda.now
        if solve_at is not None:
            agenda.set(Task.SOLVE, self._solve, solve_at)
        if (tighten_at := self.tightening.due()) is not None:
            agenda.set(Task.TIGHTEN, self._tighten, tighten_at)
        if solving.unrelaxed:
            agenda.set(Task.RELAX, self._relax, self._relax_at())

    def _solve_at(self) -> int | None:
        """A basket's bounds follow every quote."""
        context, solving, now = self._context, self._solving, self._agenda.now
        if solving.solved.failed:
            return now if solving.unsolved else solving.solved_at + REVISIT_EVERY
        if not solving.is_behind and (not solving.withheld or solving.withheld <= self._withheld()):
            release = max(context.motion.still_at, now + HEAD_START) if solving.withheld else None
            return earliest(solving.refit_at, release)
        if context.bounds == "on every quote":
            return now
        if solving.solved.discount is None and solving.quotes > BULK:
            return self._opened_at + 2 * context.waits.confirm
        if self._book.baskets:
            return self._paced(LOOK_EVERY) if self._is_disorderly() else now
        return earliest(solving.refit_at, self._chains_due())

    def _chains_due(self) -> int | None:
        """Without a basket, only a doubt, an alert or the joint check of one rate for all needs a solve."""
        context, screen = self._context, self._screen
        shares_a_rate = context.opportunity_ids and len(self._book.assets) > 1 and screen.discount.range
        if not (screen.doubts or self._alerts.any or shares_a_rate):
            return None
        if screen.is_unsure or (context.alert_ids and self._tracker.confirmed_sides() != self._confirmed):
            return self._paced(LOOK_EVERY)
        if self._alerts.any or shares_a_rate:
            return self._paced(REVISIT_EVERY)
        return max(context.motion.still_at, self._agenda.now) if context.alert_ids else None

    def _paced(self, interval: int) -> int:
        """So long after the last solve, or as soon as the book is still."""
        return max(min(self._solving.solved_at + interval, self._context.motion.still_at), self._agenda.now)

    def _is_disorderly(self) -> bool:
        if not self._context.moving or self._context.bounds == "on every quote":
            return False
        blamed = self._screen.blamed().union(finding.blamed[0] for finding in self._solving.solved.findings)
        return len(blamed) >= DISORDERLY and len(blamed - self._tracker.confirmed_sides()) >= DISORDERLY

    def _withheld(self) -> frozenset[QuoteSide]:
        """The sides that the screen blames and that are not yet worth the LPs of a conflict.

        In a move most are about to be replaced. A watched basket's shape no bound, and its breach goes first.
        """
        context = self._context
        if not self._screen.doubts or context.bounds == "on every quote":
            return frozenset()
        sides = self._screen.blamed()
        if not context.moving:
            recent = self._agenda.now - HEAD_START
            watched = (side for side in sides if context.is_live and side[0].underlying in self._watched)
            sides = {s for s in watched if (row := context.table.rows.get(s[0])) and row.priced_at > recent}
        return frozenset(sides and sides - self._tracker.confirmed_sides() - self._alerts.conflicting_sides())

    def _relax_at(self) -> int:
        due = self._relaxed_at + self._context.waits.relax
        return max(due, self._context.motion.still_at) if self._is_disorderly() else due

    def _solve(self) -> None:
        if self._may_start(self._agenda.now if self._solving.is_read else self._solve_at()):
            share = 1.0 if self._book.baskets else CHAINS_SHARE
            self._start(Turn(Task.SOLVE, self.tightening.steps_with_a_solve(), share=share))
        else:
            self._hurry(self._solve_at())

    def _tighten(self) -> None:
        if self._may_start(self.tightening.due()):
            self._start(self.tightening.take_a_turn(), self._solve_at())

    def _relax(self) -> None:
        if self._solving.unrelaxed and self._may_start(self._relax_at()):
            self._relaxed_at = self._agenda.now
            self._start(SPARSE_LP)

    def _may_start(self, due: int | None) -> bool:
        if self._solving.job:
            return False
        if not (has_come := self._has_come(due)):
            self.plan()
        return has_come

    def _has_come(self, time: int | None) -> bool:
        return time is not None and time <= self._agenda.now

    def _start(self, turn: Turn, solve_at: int | None = None) -> None:
        """If it stands in for a solve that is due, its quotes should not wait for all of its time."""
        if not self._book.baskets:
            self._confirmed = self._tracker.confirmed_sides()
        self._solving.start(turn, withheld := self._withheld())
        self._hurry(solve_at)
        self._suspects = self._screen.blamed() - withheld

    def _hurry(self, solve_at: int | None) -> None:
        """Each new quote would void a pass, so that keeps its time unless the screen has news of a chain."""
        if (job := self._solving.job) and self._has_come(solve_at):
            job.wanted = True
            if job.turn is PASS and self._screen.blamed() - self._withheld() != self._suspects:
                job.turn = replace(PASS, least=0.0)
