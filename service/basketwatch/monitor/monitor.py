"""One configured book with all its expiries: the core of `run`, `demo` and `replay`."""

from collections.abc import Sequence
from datetime import date

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.monitor.alerts import id_sequence
from basketwatch.monitor.board import MAX_EXPIRIES_PER_BOOK, Update, end_of
from basketwatch.monitor.bulletin import Bulletin
from basketwatch.monitor.events import AlertEvent, BoundsEvent, Reason
from basketwatch.monitor.results import BookView
from basketwatch.monitor.rules import AlertRules
from basketwatch.monitor.watch import Watch


class Monitor:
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
    ) -> None:
        self._book = book
        self._rules = rules
        self._live = live
        self._as_of = as_of
        self._ids = id_sequence(origin, book.name)
        self._bounds_ids = id_sequence(f"{origin}/bounds", book.name)
        self._now = 0
        self._watches: dict[date | None, Watch] = {}
        self._bulletins: dict[date | None, Bulletin] = {}
        self._spots: dict[str, Update] = {}
        self.work = Work()

    def step(
        self, updates: Sequence[Update], now: int, seq: int, budget: Budget | None = None
    ) -> list[AlertEvent]:
        """Apply quotes together, let time pass, and tighten within the budget, if there is one."""
        now = self._now = max(now, self._now)
        events = self._retire(now, seq) if self._live else []
        shares = self._share_out(updates, now)
        for expiry, watch in self._watches.items():
            spare = None if budget is None or (budget.steps <= 0 and expiry not in shares) else budget
            events += watch.step(shares.get(expiry, ()), now, seq, spare)
        if budget is not None and len(self._watches) > 1:  # the next budget goes to another expiry first
            first = next(iter(self._watches))
            self._watches[first] = self._watches.pop(first)
        return events

    @property
    def busy(self) -> bool:
        """Whether a step with a budget would tighten anything."""
        return any(watch.busy for watch in self._watches.values())

    def due(self, *, alerts_only: bool = False) -> int | None:
        """When to step next even if no quote comes."""
        timers = [watch.due(alerts_only=alerts_only) for watch in self._watches.values()]
        if self._live:
            timers += [end_of(expiry) for expiry in self._watches if expiry]
        return min([time for time in timers if time is not None], default=None)

    def bounds_events(self, now: int, seq: int) -> list[BoundsEvent]:
        """One for each expiry whose bounds have changed since the last call."""
        return [event for bulletin in self._bulletins.values() if (event := bulletin.event(now, seq))]

    def close(self, reason: Reason, now: int, seq: int) -> list[AlertEvent]:
        """Drop every quote, and end the open alerts as unknown. The masters stay warm."""
        now = self._now = max(now, self._now)
        self._spots.clear()
        return [event for watch in self._watches.values() for event in watch.close(reason, now, seq)]

    def set_rules(self, rules: AlertRules) -> None:
        self._rules = rules
        for watch in self._watches.values():
            watch.set_rules(rules)

    def views(self) -> list[BookView]:
        return [
            self._bulletins[expiry].view() for expiry in sorted(self._bulletins, key=lambda e: e or date.max)
        ]

    def take_faults(self) -> list[str]:
        """Solver failures since the last call. Each has been met with a cold start."""
        faults = []
        for watch in self._watches.values():
            faults += watch.analysis.solver.faults
            watch.analysis.solver.faults.clear()
        return faults

    @property
    def open_conflicts(self) -> int:
        return sum(watch.alerts.open("conflict") for watch in self._watches.values())

    @property
    def columns(self) -> int:
        return sum(
            route.columns for watch in self._watches.values() if (route := watch.analysis.solver.route)
        )

    @property
    def gap(self) -> float | None:
        """The widest; None while any expiry lacks a distribution that fits its quotes."""
        gaps = [bulletin.gap() for bulletin in self._bulletins.values()]
        return None if None in gaps else max([gap for gap in gaps if gap], default=0.0)

    def _share_out(self, updates: Sequence[Update], now: int) -> dict[date | None, list[Update]]:
        shares: dict[date | None, list[Update]] = {}
        spots = []
        for update in updates:
            if update[0].type == "spot":
                self._spots[update[0].underlying] = update
                spots.append(update)
            else:
                shares.setdefault(update[0].expiry, []).append(update)
        if spots:
            for expiry in (*self._watches, *([self._book.expiry] if self._book.expiry else [])):
                shares.setdefault(expiry, [])
        for expiry, share in shares.items():
            if expiry in self._watches:
                share += spots
            elif not (self._live and expiry and now >= end_of(expiry)):
                self._open(expiry)
                share += self._spots.values()
        return shares

    def _open(self, expiry: date | None) -> None:
        if len(self._watches) >= MAX_EXPIRIES_PER_BOOK:
            for old, watch in list(self._watches.items()):
                if not watch.analysis.screen.quotes and not watch.alerts.by_key:
                    del self._watches[old], self._bulletins[old]
        watch = self._watches[expiry] = Watch(
            self._book, expiry, self._rules, self.work, self._ids, self._as_of
        )
        self._bulletins[expiry] = Bulletin(watch.analysis, self._bounds_ids)

    def _retire(self, now: int, seq: int) -> list[AlertEvent]:
        events = []
        for expiry in [expiry for expiry in self._watches if expiry and now >= end_of(expiry)]:
            events += self._watches.pop(expiry).alerts.close("expired", now, seq)
            del self._bulletins[expiry]
        return events
