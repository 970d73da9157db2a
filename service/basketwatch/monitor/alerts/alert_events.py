"""From a breach, a conflict or an order to its event, by way of the checks that its trade must pass."""

from datetime import date
from typing import Any

from msgspec import UNSET
from msgspec.structs import asdict

from basketwatch.bounds.work import Work
from basketwatch.market.events import (
    AlertEvent,
    BreachData,
    BreachEvent,
    ConflictData,
    ConflictEvent,
    OpportunityData,
    OpportunityEvent,
    subject,
)
from basketwatch.market.order import Order
from basketwatch.market.portfolio import Portfolio
from basketwatch.market.times import format_time
from basketwatch.monitor.alerts.life import EventHeader
from basketwatch.monitor.analysis.report import conflict_result
from basketwatch.monitor.analysis.targets import option_of
from basketwatch.monitor.context import BookContext
from basketwatch.monitor.finding import Finding
from basketwatch.trades.checks import clears, could_lose, depends_on_range
from basketwatch.trades.discount import Discount, counts_days
from basketwatch.trades.prices import Prices
from basketwatch.trades.reweighting import free_of_range


def portfolio_event(
    context: BookContext, discount: Discount | None, finding: Finding, header: EventHeader
) -> AlertEvent | None:
    """It shows the quotes that the finding was solved on."""
    assert discount is not None
    prices = Prices(context.book, discount, dict(finding.quotes))
    return (_breach if finding.kind == "breach" else _conflict)(context, prices, finding, header)


def _breach(context: BookContext, prices: Prices, finding: Finding, header: EventHeader) -> AlertEvent | None:
    goal, factor, day = finding.goal, prices.discount.factor, prices.discount.expiry
    trade = prices.breach_trade(goal, finding.hedge)
    quote = trade.legs[0].price
    if (checked := _checked(context, prices.discount, trade)) is None:
        return None
    trade, on_range = checked
    portfolio = Portfolio(trade.cash, trade.legs[1:]).scaled(-goal.sign)
    underlying, kind, strike = option_of(goal.target)
    bound = portfolio.value(factor)
    size, profit, early_assignment = prices.capacity(trade, underlying)
    data = BreachData(
        discount=factor,
        breach_id=header.alert_id,
        underlying=underlying,
        type=kind,
        strike=strike,
        side=goal.side,
        quote=quote,
        quote_ts=prices.quotes[goal.target].ts,
        bound=bound,
        edge=quote - bound if goal.side == "upper" else bound - quote,
        size=size,
        profit=profit,
        depends_on_range=on_range,
        early_assignment=early_assignment,
        portfolio=portfolio,
        **_common(context, day, header),
    )
    key = subject(data.book, day, goal.target)
    return BreachEvent(id=header.event_id, subject=key, time=format_time(header.now), data=data)


def _conflict(
    context: BookContext, prices: Prices, finding: Finding, header: EventHeader
) -> AlertEvent | None:
    trade, blamed = prices.conflict_trade(finding.hedge), finding.blamed[0]
    if context.rules.suppress_range_dependent:  # reweighting keeps the first leg, which must be at fault
        trade = Portfolio(trade.cash, tuple(sorted(trade.legs, key=lambda leg: leg.contract != blamed[0])))
    if (checked := _checked(context, prices.discount, trade, normalise=True)) is None:
        return None
    data = ConflictData(
        discount=prices.discount.factor,
        conflict_id=header.alert_id,
        **asdict(conflict_result(prices, blamed, *checked)),
        **_common(context, prices.discount.expiry, header),
    )
    key = subject(data.book)
    return ConflictEvent(id=header.event_id, subject=key, time=format_time(header.now), data=data)


def opportunity_event(
    context: BookContext, day: date | None, order: Order, header: EventHeader
) -> AlertEvent:
    """An order is proven as it is made."""
    common = _common(context, day, header, has_return=order.annual_return is not None)
    data = OpportunityData(opportunity_id=header.alert_id, **asdict(order), **common)
    key = subject(data.book, day, order.underlying)
    return OpportunityEvent(id=header.event_id, subject=key, time=format_time(header.now), data=data)


def _common(
    context: BookContext, day: date | None, header: EventHeader, *, has_return: bool = False
) -> dict[str, Any]:
    as_of = context.as_of if context.as_of and (has_return or counts_days(context.book)) else UNSET
    name = context.book.name
    return {"book": name, "expiry": day, "seq": header.seq, "state": header.state, "as_of": as_of}


def _checked(
    context: BookContext, discount: Discount, trade: Portfolio, *, normalise: bool = False
) -> tuple[Portfolio, bool] | None:
    """The trade to send, and whether it depends on the range; None if none may be sent."""
    book, rules = context.book, context.rules
    on_range = depends_on_range(book, trade, discount)
    if on_range and could_lose(book, trade, discount):  # what holds above the range holds inside it
        context.totals.faults.append("a portfolio failed its check, so its alert was withheld")
        return None
    if on_range and rules.suppress_range_dependent:
        safer = free_of_range(book, trade, discount, Work())
        if safer is None:
            return None
        trade, on_range = safer.normalised() if normalise else safer, False
        if not clears(book, trade, -trade.value(discount.factor), rules.min_edge):
            return None
    return (trade, on_range) if discount.losing_factor(trade) is None else None
