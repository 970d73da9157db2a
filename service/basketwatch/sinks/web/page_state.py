"""What one browser is sent: every book and alert in brief, and in full only what it has chosen."""

from collections import Counter
from datetime import date

from msgspec import Struct

from basketwatch.market.contract import BoundSide, OptionType
from basketwatch.market.events import AlertEvent, BreachData, OpportunityData, Reason, State
from basketwatch.market.results import BookView
from basketwatch.sinks.display.figures import figure, money
from basketwatch.sinks.display.order_ticket import order_ticket
from basketwatch.sinks.display.ticket import Ticket, alert_ticket, headline
from basketwatch.sinks.overview import Overview
from basketwatch.sinks.web.payoff_chart import PayoffChart, trace_order, trace_payoff

MAX_ALERTS_LISTED = 200


class Expiry(Struct, frozen=True):
    expiry: date | None
    quotes: int
    open_alerts: int


class AlertRow(Struct, frozen=True):
    id: str
    kind: str
    title: str
    book: str
    expiry: date | None
    state: State
    reason: Reason | None
    time: str
    profit: str | None
    """An opportunity has this, and the others an edge."""
    edge: str | None
    size: str | None
    target: tuple[str, OptionType, float, BoundSide] | None


class Detail(Struct, frozen=True):
    alert: AlertRow
    ticket: Ticket
    payoff: PayoffChart


class PageState(Struct, frozen=True, kw_only=True):
    time: str
    messages: int
    connected: dict[str, bool]
    books: list[tuple[str, list[Expiry]]]
    view: BookView | None
    breaches: list[AlertRow]
    """All that are open in that view."""
    open_count: int
    open_alerts: list[AlertRow]
    recent_alerts: list[AlertRow]
    detail: Detail | None


def compose(
    overview: Overview, *, book: str | None, expiry: str | None, alert: str | None, axis: str | None
) -> PageState:
    views = sorted(overview.views, key=lambda view: view.expiry or date.min)
    open_alerts = Counter((event.data.book, event.data.expiry) for event in overview.open_alerts)
    expiries: dict[str, list[Expiry]] = {known.name: [] for known in overview.books}
    for view in views:
        if view.book in expiries:
            expiries[view.book].append(Expiry(view.expiry, view.quotes, open_alerts[view.book, view.expiry]))
    if book not in expiries:
        book = next(iter(expiries), None)
    choices = [view for view in views if view.book == book]
    chosen = next((view for view in choices if str(view.expiry or "") == expiry), next(iter(choices), None))
    shown = chosen and ("breach", chosen.book, chosen.expiry)
    return PageState(
        time=overview.time,
        messages=overview.messages,
        connected=overview.connected,
        books=list(expiries.items()),
        view=chosen,
        breaches=[_row(e) for e in overview.open_alerts if (e.kind, e.data.book, e.data.expiry) == shown],
        open_count=len(overview.open_alerts),
        open_alerts=[_row(event) for event in overview.ranked_alerts[:MAX_ALERTS_LISTED]],
        recent_alerts=[_row(event) for event in overview.recent_alerts[:MAX_ALERTS_LISTED]],
        detail=_detail(overview, alert, axis),
    )


def _row(event: AlertEvent) -> AlertRow:
    data = event.data
    if isinstance(data, OpportunityData):
        profit, edge, size = money(data.profit), None, None if data.sized else "assumed"
    else:
        profit, edge, size = None, figure(data.edge, 3), None if data.size is None else figure(data.size, 3)
    return AlertRow(
        id=data.alert_id,
        kind=event.kind,
        title=headline(data),
        book=data.book,
        expiry=data.expiry,
        state=data.state,
        reason=data.reason,
        time=event.time,
        profit=profit,
        edge=edge,
        size=size,
        target=(data.underlying, data.type, data.strike, data.side) if isinstance(data, BreachData) else None,
    )


def _detail(overview: Overview, alert_id: str | None, axis: str | None) -> Detail | None:
    """Until the user chooses, the best opportunity, or else the newest alert."""
    events = [*overview.ranked_alerts, *overview.recent_alerts]
    event = next((event for event in events if alert_id in (None, event.data.alert_id)), None)
    book = next((book for book in overview.books if event and book.name == event.data.book), None)
    if event is None or book is None:
        return None
    data = event.data
    if not {contract.underlying for contract, _ in data.sides} <= set(book.underlyings):
        return None  # the book has been reloaded without them
    if isinstance(data, OpportunityData):
        return Detail(_row(event), order_ticket(book, data.expiry, data), trace_order(book, data, axis))
    return Detail(_row(event), alert_ticket(book, data), trace_payoff(book, data.trade, data.discount, axis))
