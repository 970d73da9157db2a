"""From a breach, a conflict or an order to its event, by way of the checks that its trade must pass."""

from msgspec.structs import asdict

from basketwatch.bounds.hedge import ConflictingSide, Goal
from basketwatch.market.alert_rules import AlertRules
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
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.analysis.report import conflict_result
from basketwatch.monitor.analysis.targets import option_of
from basketwatch.trades.checks import clears, could_lose, depends_on_range
from basketwatch.trades.reweighting import free_of_range


def breach_event(analysis: Analysis, rules: AlertRules, goal: Goal, header: EventHeader) -> AlertEvent | None:
    checked = _checked(analysis, rules, analysis.breach_trade(goal, analysis.portfolio(goal)))
    if checked is None:
        return None
    trade, on_range = checked
    contract, prices = goal.target, analysis.prices
    factor = prices.discount.factor
    portfolio = Portfolio(trade.cash, trade.legs[1:]).scaled(-goal.sign)
    underlying, kind, strike = option_of(contract)
    quote, bound = analysis.quote(goal), portfolio.value(factor)
    size, profit, early_assignment = prices.capacity(trade, underlying)
    data = BreachData(
        book=analysis.book.name,
        expiry=analysis.expiry,
        discount=factor,
        seq=header.seq,
        breach_id=header.alert_id,
        state=header.state,
        underlying=underlying,
        type=kind,
        strike=strike,
        side=goal.side,
        quote=quote,
        quote_ts=prices.quotes[contract].ts,
        bound=bound,
        edge=quote - bound if goal.side == "upper" else bound - quote,
        size=size,
        profit=profit,
        depends_on_range=on_range,
        early_assignment=early_assignment,
        portfolio=portfolio,
        as_of=analysis.as_of,
    )
    key = subject(analysis.book.name, analysis.expiry, contract)
    return BreachEvent(id=header.event_id, subject=key, time=format_time(header.now), data=data)


def conflict_event(
    analysis: Analysis, rules: AlertRules, conflict: ConflictingSide, header: EventHeader
) -> AlertEvent | None:
    trade = analysis.conflict_trade(conflict)
    if rules.suppress_range_dependent:  # reweighting keeps the first leg, which must be the one at fault
        trade = Portfolio(
            trade.cash, tuple(sorted(trade.legs, key=lambda leg: leg.contract != conflict.contract))
        )
    checked = _checked(analysis, rules, trade, normalise=True)
    if checked is None:
        return None
    data = ConflictData(
        book=analysis.book.name,
        expiry=analysis.expiry,
        discount=analysis.prices.discount.factor,
        seq=header.seq,
        conflict_id=header.alert_id,
        state=header.state,
        as_of=analysis.as_of,
        **asdict(conflict_result(analysis, conflict, *checked)),
    )
    return ConflictEvent(
        id=header.event_id, subject=subject(data.book), time=format_time(header.now), data=data
    )


def opportunity_event(analysis: Analysis, order: Order, header: EventHeader) -> AlertEvent:
    """An order is proven as it is made."""
    data = OpportunityData(
        book=analysis.book.name,
        expiry=analysis.expiry,
        seq=header.seq,
        opportunity_id=header.alert_id,
        state=header.state,
        as_of=analysis.as_of,
        **asdict(order),
    )
    key = subject(data.book, data.expiry, order.underlying)
    return OpportunityEvent(id=header.event_id, subject=key, time=format_time(header.now), data=data)


def _checked(
    analysis: Analysis, rules: AlertRules, trade: Portfolio, *, normalise: bool = False
) -> tuple[Portfolio, bool] | None:
    """The trade to send, and whether it depends on the range; None if none may be sent."""
    book, discount = analysis.book, analysis.prices.discount
    on_range = depends_on_range(book, trade, discount)
    if on_range and could_lose(book, trade, discount):  # what holds above the range holds inside it
        analysis.work.faults.append("a portfolio failed its check, so its alert was withheld")
        return None
    if on_range and rules.suppress_range_dependent:
        safer = free_of_range(book, trade, discount, analysis.work)
        if safer is None:
            return None
        trade, on_range = safer.normalised() if normalise else safer, False
        if not clears(book, trade, -trade.value(discount.factor), rules.min_edge):
            return None
    return (trade, on_range) if discount.losing_factor(trade) is None else None
