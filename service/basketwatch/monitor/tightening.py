"""When one expiry's gaps are narrowed, and by how much.

The service does it in slices, in its spare time. A replay has none, so it tightens as it solves: a small
expiry on every line, and a large one in a **pass**, when its quotes pause or have long not paused.
"""

from collections.abc import Callable

from basketwatch.bounds.generation.column_generation import MAX_REFERENCES
from basketwatch.bounds.space import FEW_ASSETS
from basketwatch.market.times import SECOND
from basketwatch.monitor.agenda import Task, Turn
from basketwatch.monitor.alerts.portfolio_alerts import PortfolioAlerts
from basketwatch.monitor.context import BookContext
from basketwatch.monitor.solving import Solving

HEAD_START = SECOND // 200
"""About as long as the service takes to send an alert. Work that can wait leaves it the cores."""
LARGE = 300
"""Quotes, where all references are on single assets."""
PAUSE = SECOND // 10
PASS_EVERY = 10 * SECOND
URGENT_PASS_EVERY = SECOND

SLICE = Turn(Task.TIGHTEN, least=0.002, most=0.020, share=0.1)
PASS = Turn(Task.TIGHTEN, 2_000, least=1.0, most=1.0, share=0.5)


class Tightening:
    def __init__(
        self,
        context: BookContext,
        solving: Solving,
        alerts: PortfolioAlerts,
        is_disorderly: Callable[[], bool],
    ) -> None:
        self._context, self._solving, self._alerts, book = context, solving, alerts, context.book
        self._is_disorderly, self._has_basket_references = is_disorderly, bool(book.reference_baskets)
        self._large = MAX_REFERENCES if self._has_basket_references else LARGE
        if context.opportunity_ids and context.bounds == "unread" and len(book.assets) > FEW_ASSETS:
            self._large = 0  # the proof that many assets hold no joint arbitrage is long on any quotes
        self._quoted_at = self._quoted_before = self._passed_at = -PASS_EVERY
        self._owed_since: int | None = None

    def note_quotes(self) -> None:
        self._quoted_before, self._quoted_at = self._quoted_at, self._context.agenda.now

    def due(self) -> int | None:
        context, solving = self._context, self._solving
        if not (solving.busy or context.is_live):
            return None
        if self._is_urgent():
            return self._passed_at + URGENT_PASS_EVERY
        if context.is_live:
            # Spare time is also when the service solves a chain whose bounds it only publishes.
            if not ((solving.is_behind and not context.book.baskets) or (solving.busy and self._is_useful())):
                self._owed_since = None
                return None
            self._owed_since = self._owed_since or context.agenda.now
            return self._owed_since + HEAD_START
        has_no_pass = self._passed_at < self._quoted_at and not solving.is_behind
        is_owed = has_no_pass and solving.quotes > self._large and self._is_useful()
        return self._quoted_at + PAUSE if is_owed else None

    def take_a_turn(self) -> Turn:
        now = self._context.agenda.now
        if self._context.is_live and not self._is_urgent():
            self._owed_since = now - HEAD_START  # its next slice comes after the other expiries'
            return SLICE
        self._passed_at = now
        return PASS

    def steps_with_a_solve(self) -> float:
        context, now = self._context, self._context.agenda.now
        if not (context.steps and self._is_useful()):
            return 0
        if self._solving.quotes <= self._large:
            return context.steps
        if self._quoted_at < self._quoted_before + PAUSE and now < self._passed_at + PASS_EVERY:
            return 0
        self._passed_at = now
        return min(context.steps, PASS.steps)

    def _is_urgent(self) -> bool:
        """Only a pass that no quote interrupts can tell that a large index's open breach is gone."""
        return self._solving.busy and self._solving.quotes > self._large and self._alerts.waits_for_a_pass

    def _is_useful(self) -> bool:
        if self._context.book.baskets:
            return self._has_basket_references or not self._is_disorderly()
        return self._context.alert_ids is not None or self._context.bounds != "unread"
