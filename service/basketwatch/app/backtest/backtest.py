"""A replay in which each order is sent, and meets the quotes of a little later.

An order is sent each time that it opens or is updated. It is a limit order on every leg, and fills whole or
not at all. A fill is proven again, at the prices that it met.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from functools import partial
from typing import NamedTuple

from msgspec.structs import asdict, replace

from basketwatch.app.backtest.result import (
    Attempt,
    BacktestResult,
    DayTakings,
    Fill,
    Miss,
    MissReason,
    takings,
)
from basketwatch.app.backtest.taken import TakenSizes
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.market.errors import InputError
from basketwatch.market.events import OpportunityData, OpportunityEvent
from basketwatch.market.local_time import parse_zone
from basketwatch.market.message import Message
from basketwatch.market.order import Order, OrderLeg
from basketwatch.market.quote import shown_price, shown_size
from basketwatch.market.times import SECOND, format_time
from basketwatch.monitor.agenda import Task
from basketwatch.monitor.book_monitor import BookMonitor
from basketwatch.monitor.context import BookContext
from basketwatch.monitor.replay import Replay
from basketwatch.sinks.display.figures import with_date
from basketwatch.trades.orders.search_order import most_contracts


class _Failure(NamedTuple):
    reason: MissReason
    contract: Contract | None = None


class Backtest:
    """`delay` is in nanoseconds, from an order's event to its arrival."""

    def __init__(
        self, books: Sequence[Book], rules: AlertRules, delay: int, as_of: date | None = None
    ) -> None:
        self.replay = Replay(
            books, rules, bounds=False, opportunities=True, as_of=as_of, on_line=self._note_line
        )
        self.fills: list[Fill] = []
        self.misses: list[Miss] = []
        self.shortest_gap: int | None = None
        """Between two lines of different times."""
        zones = {book.timezone for book in books}
        self._timezone = zones.pop() if len(zones) == 1 else "UTC"
        self._delay, self._zone = delay, parse_zone(self._timezone)
        self._taken = TakenSizes(self._day_of)
        self._on_the_way: dict[str, tuple[OpportunityData, int]] = {}
        """By their events' ids, with the time at which each was sent."""
        self._start = self._last = 0
        self._days: set[date] = set()

    def run(self, messages: Iterable[Message]) -> BacktestResult:
        agenda = self.replay.agenda
        for event in self.replay.run(messages):
            assert isinstance(event, OpportunityEvent)
            self._taken.follow(event.data, self.replay.monitors[event.data.book].context)
            if event.data.state in ("opened", "updated"):
                self._on_the_way[event.id] = event.data, agenda.now
                # One more nanosecond lets every line of that very time go first.
                agenda.set(Task.ORDERS, partial(self._arrive, event.id), agenda.now + self._delay + 1)
        for order, sent in self._on_the_way.values():
            self._record(order, sent, _Failure("ended"))
        return self._result()

    def _note_line(self, now: int) -> None:
        if not now:
            raise InputError("the quotes have no times, and a backtest needs them: give each a ts")
        if now > self._last:
            if self._last:
                self.shortest_gap = min(now - self._last, self.shortest_gap or now)
            self._start, self._last = self._start or now, now
            self._days.add(self._day_of(now))

    def _day_of(self, time: int) -> date:
        return datetime.fromtimestamp(time // SECOND, self._zone).date()

    def _arrive(self, event_id: str) -> None:
        order, sent = self._on_the_way[event_id]
        if sent + self._delay <= self._last:
            del self._on_the_way[event_id]
            monitor = self.replay.monitors[order.book]
            if isinstance(outcome := self._fill(order, monitor), Order):
                self._taken.take(outcome, monitor.context)
            self._record(order, sent, outcome)

    def _fill(self, order: OpportunityData, monitor: BookMonitor) -> Order | _Failure:
        """Where earlier fills have taken a part of it, the rest goes alone, if that pays by itself."""
        context = monitor.context
        failure = self._obstacle(order.legs, context)
        if failure is None:
            return _proven(order, order.legs, monitor) or _Failure("unproven")
        if failure.reason != "taken" or not (rest := self._rest_of(order)):
            return failure
        filled = None if self._obstacle(rest, context) else _proven(order, rest, monitor)
        return filled if filled and filled.profit > context.rules.min_profit else failure

    def _obstacle(self, legs: Sequence[OrderLeg], context: BookContext) -> _Failure | None:
        """An order whose size was taken could not have filled, whatever else became of it."""

        def most(leg: OrderLeg, size: float | None) -> int:
            return most_contracts(context.book, leg, size, context.rules.assumed_size) - self._taken.of(leg)

        for leg in legs:
            if self._taken.of(leg) and abs(leg.contracts) > most(leg, leg.size):
                return _Failure("taken", leg.contract)
        for leg in legs:
            quote = context.table.live(leg.contract)
            if (price := shown_price(quote, leg.side)) is None:
                return _Failure("gone", leg.contract)
            if leg.contracts * (price - leg.price) > 0:
                return _Failure("repriced", leg.contract)
            if abs(leg.contracts) > most(leg, shown_size(quote, leg.side)):
                return _Failure("smaller", leg.contract)
        return None

    def _rest_of(self, order: Order) -> list[OrderLeg]:
        left = ((leg, abs(leg.contracts) - self._taken.of(leg)) for leg in order.legs)
        return [
            replace(leg, contracts=count if leg.contracts > 0 else -count, exercised=())
            for leg, count in left
            if count > 0
        ]

    def _record(self, order: OpportunityData, sent: int, outcome: Order | _Failure) -> None:
        attempt = Attempt(
            book=order.book,
            expiry=order.expiry,
            opportunity_id=order.opportunity_id,
            sent=format_time(sent),
            arrived=format_time(sent + self._delay),
            day=self._day_of(sent),
        )
        if isinstance(outcome, Order):
            self.fills.append(Fill(**asdict(attempt), order=outcome))
        else:
            miss = Miss(
                **asdict(attempt),
                underlying=order.underlying,
                profit=order.profit,
                sized=order.sized,
                reason=outcome.reason,
                leg=with_date(outcome.contract) if outcome.contract else None,
            )
            self.misses.append(miss)

    def _result(self) -> BacktestResult:
        fills, misses = defaultdict[date, list[Fill]](list), defaultdict[date, list[Miss]](list)
        for fill in self.fills:
            fills[fill.day].append(fill)
        for miss in self.misses:
            misses[miss.day].append(miss)
        days = sorted({*self._days, *fills, *misses})
        return BacktestResult(
            **asdict(takings(self.fills, self.misses)),
            delay=self._delay / SECOND,
            timezone=self._timezone,
            start=format_time(self._start),
            end=format_time(self._last),
            days=[DayTakings(**asdict(takings(fills[day], misses[day])), day=day) for day in days],
            fills=self.fills,
            misses=self.misses,
        )


def _proven(order: OpportunityData, legs: Sequence[OrderLeg], monitor: BookMonitor) -> Order | None:
    """At the present quotes, as its alert was at those of its time."""
    expiry = monitor.expiries.get(order.expiry)
    return expiry.evidence.repriced(replace(order, legs=tuple(legs))) if expiry else None
