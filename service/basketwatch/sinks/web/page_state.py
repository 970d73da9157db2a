"""What one browser is sent: every book in brief, the list that it has chosen, and one alert and chain."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from msgspec import Struct

from basketwatch.bounds.hedge import Goal
from basketwatch.market.contract import BoundSide, Contract
from basketwatch.market.events import AlertEvent, BreachEvent, OpportunityEvent
from basketwatch.market.results import BookView
from basketwatch.market.times import DAY, SECOND, format_time, parse_time
from basketwatch.monitor.quotes.latest import BookQuotes, LatestQuotes
from basketwatch.sinks.display.figures import money
from basketwatch.sinks.display.ticket import Ticket, bound_ticket
from basketwatch.sinks.health import TONES, Status, Tone, diagnose
from basketwatch.sinks.history.history import KEPT_FOR, MOST_BYTES, History, HistoryError
from basketwatch.sinks.overview import Overview, Question, Sight
from basketwatch.sinks.web.alert_rows import AlertRow, Listed, alert_row
from basketwatch.sinks.web.chain_state import ChainState, Place, chain_state, choose_place, expiries_of
from basketwatch.sinks.web.detail import Detail, alert_detail
from basketwatch.sinks.web.leg_check import LegCheck, check_trade
from basketwatch.sinks.web.page_choice import Choice

MAX_ALERTS_LISTED = 200
_TURN = 0.001
"""Seconds of work on a page, after which quotes and events get the event loop."""
_STOCK_KEEPS = 0.1
"""If a solver takes longer to answer, the alerts and statuses are read again."""
_DOUBTS: dict[Status, str] = {
    "stuck": "solver stuck",
    "behind": "solver behind",
    "stale": "quotes arrive stale",
    "silent": "feed silent",
    "closed": "market closed",
}


class Desk(NamedTuple):
    """What the page reads of the service."""

    overview: Callable[[], Overview]
    """Without views, so that no solver is asked."""
    look: Callable[[list[str], Question], Awaitable[list[Sight]]]
    latest: LatestQuotes
    history: History


class Expiry(Struct, frozen=True):
    expiry: date | None
    quotes: int
    open_alerts: int


class BookStatus(Struct, frozen=True):
    book: str
    status: Status
    tone: Tone
    meaning: str
    age: float | None
    """Of its newest quote, in seconds."""


class OpenTotals(Struct, frozen=True):
    opportunities: int
    profit: str
    """Of those in books whose solver and feed are in order."""
    doubtful: int
    """The others."""
    breaches_and_conflicts: int
    matching: int
    """Open alerts that pass the filters."""


class Past(Struct, frozen=True):
    summary: str
    rows: list[AlertRow]
    unlisted: int
    kept: str


class PageState(Struct, frozen=True, kw_only=True):
    time: str
    messages: int
    connected: dict[str, bool]
    books: list[tuple[str, list[Expiry]]]
    statuses: list[BookStatus]
    view: BookView | None
    view_time: str | None
    chain: ChainState | None
    proof: Ticket | None
    breaches: list[AlertRow]
    """All that are open in that view."""
    open_count: int
    totals: OpenTotals
    open_alerts: list[AlertRow]
    recent_alerts: list[AlertRow]
    history: Past | None
    detail: Detail | None


class Composer:
    """Of one answer."""

    def __init__(self, desk: Desk, choice: Choice) -> None:
        self._desk, self._choice = desk, choice
        self._turn_ends = 0.0

    async def compose(self) -> PageState:
        """What must be waited for comes first, so that alerts and statuses are as fresh as they can be."""
        past = await self._past() if self._choice.tab == "history" else None
        await self._take_stock()
        alert = await self._chosen(past)
        place = self._place(alert)
        goal = place and self._goal(place)
        sight = None
        if place is not None:
            asked = time.monotonic()
            sight = next(iter(await self._desk.look([place.book], Question((place.expiry,), goal))), None)
            if time.monotonic() - asked > _STOCK_KEEPS:
                await self._take_stock()
                alert = alert and await self._find(alert.data.alert_id)
        return await self._state(
            past, alert, place if place and place.book in self._quotes else None, goal, sight
        )

    async def _take_stock(self) -> None:
        await self._give_way()
        overview = self._overview = self._desk.overview()
        self._now = parse_time(overview.time)
        self._quotes: dict[str, BookQuotes] = {
            name: self._desk.latest.quotes_of(name) for name in overview.vitals
        }
        self._episodes = dict(self._desk.history.open)
        await self._give_way()
        self._statuses = {name: diagnose(vitals) for name, vitals in overview.vitals.items()}
        self._listed = [event for event in overview.ranked_alerts if self._choice.lists(event)]
        self._recent = [event for event in overview.recent_alerts if self._choice.lists(event)]

    async def _give_way(self) -> None:
        if time.monotonic() > self._turn_ends:
            await asyncio.sleep(0)
            self._turn_ends = time.monotonic() + _TURN

    async def _past(self) -> Past:
        history, now = self._desk.history, time.time_ns()
        selection = self._choice.selection(now)
        where = "Kept" if history.outlasts_us else "Kept until the service stops,"
        kept = f"{where} for {KEPT_FOR // DAY} days and up to {MOST_BYTES // 10**6} MB."
        try:
            tally, closed = await history.tally(selection), await history.closed(selection, MAX_ALERTS_LISTED)
        except HistoryError as error:
            return Past(f"{str(error).capitalize()}.", [], 0, kept)
        rows = []
        for episode in closed:
            await self._give_way()
            rows.append(alert_row(Listed.of_episode(episode), None, now))
        return Past(tally.sentence(), rows, max(tally.count - tally.still_open - len(rows), 0), kept)

    async def _chosen(self, past: Past | None) -> Listed | None:
        """Until the user chooses, the first that is listed."""
        rows = [row.id for row in past.rows[:1]] if past else []
        events = [event.data.alert_id for event in (self._listed or self._recent)[:1]]
        wanted = self._choice.alert or next(iter(rows + events), None)
        return await self._find(wanted) if wanted else None

    async def _find(self, alert_id: str) -> Listed | None:
        overview = self._overview
        if event := next((e for e in overview.open_alerts if e.data.alert_id == alert_id), None):
            return self._of_event(event)
        with suppress(HistoryError):
            if episode := await self._desk.history.find(alert_id):
                return Listed.of_episode(episode)
        return next((Listed.of_event(e) for e in overview.recent_alerts if e.data.alert_id == alert_id), None)

    def _of_event(self, event: AlertEvent) -> Listed:
        return Listed.of_event(event, self._episodes.get(event.data.alert_id))

    def _place(self, alert: Listed | None) -> Place | None:
        watched = (name for name, (status, _) in self._statuses.items() if TONES[status] != "idle")
        names = (
            self._choice.book,
            alert and alert.data.book,
            next(watched, None),
            next(iter(self._quotes), None),
        )
        book = next((name for name in names if name and name in self._quotes), None)
        return (
            None
            if book is None
            else choose_place(self._quotes[book], self._overview.vitals[book], self._choice, alert)
        )

    def _goal(self, place: Place) -> Goal | None:
        if self._choice.bound not in ("lower", "upper"):
            return None
        side: BoundSide = "lower" if self._choice.bound == "lower" else "upper"
        return Goal(Contract(place.underlying, place.type, self._choice.strike), side)

    def _check(self, alert: Listed) -> tuple[AlertRow, list[LegCheck]]:
        book = alert.data.book
        if not alert.is_open or book not in self._quotes:
            return alert_row(alert, None, self._now), []
        legs, doubt = check_trade(self._quotes[book], alert.data, self._now)
        doubts = ", ".join(filter(None, (_DOUBTS.get(self._statuses[book][0]), doubt)))
        return alert_row(alert, doubts or None, self._now), legs

    async def _rows(self, events: list[AlertEvent]) -> list[AlertRow]:
        rows = []
        for event in events:
            await self._give_way()
            rows.append(self._check(self._of_event(event))[0])
        return rows

    def _totals(self, rows: list[AlertRow]) -> OpenTotals:
        overview, doubted = self._overview, {row.id for row in rows if row.doubt}
        orders = [event.data for event in overview.open_alerts if isinstance(event, OpportunityEvent)]
        sound = [o for o in orders if o.alert_id not in doubted and self._statuses[o.book][0] not in _DOUBTS]
        others = len(overview.open_alerts) - len(orders)
        return OpenTotals(
            len(orders),
            money(sum(o.profit for o in sound)),
            len(orders) - len(sound),
            others,
            len(self._listed),
        )

    def _books(self) -> list[tuple[str, list[Expiry]]]:
        alerts = Counter((event.data.book, event.data.expiry) for event in self._overview.open_alerts)
        return [
            (
                name,
                [
                    Expiry(day, vitals.live_quotes.get(day, 0), alerts[name, day])
                    for day in expiries_of(vitals)
                ],
            )
            for name, vitals in self._overview.vitals.items()
        ]

    def _book_statuses(self) -> list[BookStatus]:
        ages = {name: vitals.age for name, vitals in self._overview.vitals.items()}
        return [
            BookStatus(
                name,
                status,
                TONES[status],
                meaning,
                None if (age := ages[name]) is None else round(age / SECOND, 1),
            )
            for name, (status, meaning) in self._statuses.items()
        ]

    async def _state(
        self,
        past: Past | None,
        alert: Listed | None,
        place: Place | None,
        goal: Goal | None,
        sight: Sight | None,
    ) -> PageState:
        overview, view = self._overview, next(iter(sight.views), None) if sight else None
        here = view and (view.book, view.expiry)
        rows = await self._rows(self._listed[:MAX_ALERTS_LISTED])
        recent = await self._rows(self._recent)
        breaches = await self._rows(
            [
                e
                for e in overview.open_alerts
                if isinstance(e, BreachEvent) and (e.data.book, e.data.expiry) == here
            ]
        )
        chain = proof = detail = None
        if place is not None:
            quotes, vitals = self._quotes[place.book], overview.vitals[place.book]
            chain = chain_state(place, quotes, vitals, view, overview.open_alerts, alert, self._now)
            if goal and view and sight and sight.bound:
                proof = bound_ticket(quotes.book, view, goal, sight.bound)
        await self._give_way()
        if alert is not None:
            own = self._quotes.get(alert.data.book)
            detail = alert_detail(own.book if own else None, alert, *self._check(alert), self._choice.axis)
        await self._give_way()
        return PageState(
            time=overview.time,
            messages=overview.messages,
            connected=overview.connected,
            books=self._books(),
            statuses=self._book_statuses(),
            view=view,
            view_time=sight and format_time(sight.time),
            chain=chain,
            proof=proof,
            breaches=breaches,
            open_count=len(overview.open_alerts),
            totals=self._totals(rows),
            open_alerts=rows,
            recent_alerts=recent,
            history=past,
            detail=detail,
        )
