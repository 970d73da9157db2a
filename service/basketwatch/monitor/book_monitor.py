"""One configured book: a monitor for each of its expiries, and which of them takes each quote."""

import math
from collections.abc import Sequence
from datetime import date

from basketwatch.bounds.work import Work
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Book
from basketwatch.market.events import AlertEvent, BoundsEvent, Reason
from basketwatch.market.results import BookView
from basketwatch.monitor.alerts.life import id_sequence
from basketwatch.monitor.expiry_monitor import EventIds, ExpiryMonitor
from basketwatch.monitor.quotes.latest import MAX_EXPIRIES_PER_BOOK, Update, end_of, expired


class BookMonitor:
    """Takes the time as an argument and does no I/O. Not thread-safe.

    Event ids derive from `origin`, which must differ between live monitors. With `live`, an expiry is
    retired once it has passed. `as_of` fixes the date from which rates run.
    """

    def __init__(
        self,
        book: Book,
        rules: AlertRules,
        *,
        origin: str = "",
        live: bool = False,
        as_of: date | None = None,
        opportunities: bool = True,
    ) -> None:
        self._book = book
        self._rules = book.alerts.over(rules)
        self._live = live
        self._as_of = as_of
        self._ids = EventIds(
            id_sequence(origin, book.name),
            id_sequence(f"{origin}/bounds", book.name),
            id_sequence(f"{origin}/opportunities", book.name) if opportunities else None,
        )
        self._spots: dict[str, Update] = {}
        self._work = Work()
        self.expiries: dict[date | None, ExpiryMonitor] = {}

    def share_out(self, updates: Sequence[Update], now: int) -> dict[date | None, list[Update]]:
        """By expiry, opening those that are new. A spot quote goes to them all."""
        shares: dict[date | None, list[Update]] = {}
        spots = []
        for update in updates:
            if update[0].type == "spot":
                self._spots[update[0].underlying] = update
                spots.append(update)
            else:
                shares.setdefault(update[0].expiry, []).append(update)
        if spots:
            for expiry in (*self.expiries, *([self._book.expiry] if self._book.expiry else [])):
                shares.setdefault(expiry, [])
        for expiry, share in shares.items():
            if expiry in self.expiries:
                share += spots
            elif not (self._live and expired(expiry, now)):
                self._open(expiry)
                share += self._spots.values()
        return shares

    def retire(self, now: int, seq: int) -> list[AlertEvent]:
        """Drop the expiries that have passed."""
        events = []
        for expiry in [expiry for expiry in self.expiries if expired(expiry, now)] if self._live else ():
            events += self.expiries.pop(expiry).close_alerts("expired", now, seq)
        return events

    def next_retirement(self) -> int | None:
        return min(map(end_of, filter(None, self.expiries)), default=None) if self._live else None

    def lose_feed(self, reason: Reason, now: int, seq: int) -> list[AlertEvent]:
        """Drop every quote, and end the open alerts as unknown."""
        self._spots.clear()
        events = []
        for monitor in self.expiries.values():
            monitor.drop_quotes()
            events += monitor.close_alerts(reason, now, seq)
        return events

    def set_rules(self, rules: AlertRules) -> None:
        self._rules = self._book.alerts.over(rules)
        for monitor in self.expiries.values():
            monitor.set_rules(self._rules)

    def bounds_events(self, now: int, seq: int) -> list[BoundsEvent]:
        """One for each expiry whose bounds have changed since the last call."""
        return [event for monitor in self.expiries.values() if (event := monitor.bounds_event(now, seq))]

    def views(self) -> list[BookView]:
        return [self.expiries[expiry].view() for expiry in sorted(self.expiries, key=lambda e: e or date.max)]

    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for monitor in self.expiries.values() for text in monitor.warnings()))

    def take_work(self) -> Work:
        """What the solvers have done since the last call."""
        return self._work.take()

    @property
    def columns(self) -> int:
        return sum(monitor.status().columns for monitor in self.expiries.values())

    @property
    def gap(self) -> float | None:
        """The widest; None while any expiry lacks a distribution that fits its quotes."""
        gap = max((monitor.status().gap for monitor in self.expiries.values()), default=0.0)
        return gap if gap < math.inf else None

    def _open(self, expiry: date | None) -> None:
        if len(self.expiries) >= MAX_EXPIRIES_PER_BOOK:
            self.expiries = {day: monitor for day, monitor in self.expiries.items() if not monitor.empty}
        self.expiries[expiry] = ExpiryMonitor(
            self._book, expiry, self._rules, self._work, self._ids, self._as_of
        )
