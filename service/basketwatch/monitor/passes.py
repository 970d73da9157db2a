"""The schedule's ration of tightening for one expiry, on the market's clock."""

from basketwatch.market.times import SECOND
from basketwatch.monitor.expiry_monitor import ExpiryMonitor

IDLE_AFTER = SECOND // 10
PASS_EVERY = 10 * SECOND
URGENT_PASS_EVERY = SECOND
STEPS_PER_PASS = 2_000


class Passes:
    """When one expiry may tighten: not just after a failure, and on a costly route only a pass at a time.

    It gets a pass when its quotes pause, when they have long not paused, or when an open alert waits on one.
    """

    def __init__(self) -> None:
        self.steps = 0.0
        """Left of the present pass."""
        self.last_quote = 0
        self.retry_at: int | None = None
        self._next = self._next_urgent = 0

    def next_pass(self) -> int:
        return min(self.last_quote + IDLE_AFTER, self._next)

    def is_idle(self, now: int) -> bool:
        return now >= self.last_quote + IDLE_AFTER

    def advance(self, now: int) -> None:
        if now >= self._next or self.is_idle(now):
            self.steps, self._next = STEPS_PER_PASS, now + PASS_EVERY
        if self.retry_at is not None and now >= self.retry_at:
            self.retry_at = None

    def grant_urgent(self, now: int) -> bool:
        if now < self._next_urgent:
            return False
        self.steps, self._next_urgent = STEPS_PER_PASS, now + URGENT_PASS_EVERY
        return True

    def allow(self, monitor: ExpiryMonitor) -> bool:
        return self.retry_at is None and (self.steps > 0 or not monitor.tightens_when_idle)
