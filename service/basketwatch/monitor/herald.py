"""From a breach or a conflict to its event, by way of the checks that its trade must pass."""

from msgspec.structs import asdict

from basketwatch.bounds.hedge import Clash
from basketwatch.bounds.reweighting import free_of_range
from basketwatch.market.portfolio import Portfolio
from basketwatch.market.times import format_time
from basketwatch.monitor.alerts import Stamp
from basketwatch.monitor.analysis import SIDES, Analysis
from basketwatch.monitor.events import (
    AlertEvent,
    BreachData,
    BreachEvent,
    ConflictData,
    ConflictEvent,
    subject,
)
from basketwatch.monitor.proofs import clears, could_lose, depends_on_range
from basketwatch.monitor.rules import AlertRules


def breach_event(analysis: Analysis, rules: AlertRules, goal: int, stamp: Stamp) -> AlertEvent | None:
    checked = _checked(analysis, rules, analysis.trade(goal, analysis.portfolio(goal)))
    if checked is None:
        return None
    trade, on_range = checked
    contract, factor = analysis.targets.contracts[goal >> 1], analysis.screen.discount.factor
    portfolio = Portfolio(trade.cash, trade.legs[1:]).scaled(1.0 if goal & 1 else -1.0)
    underlying, kind, strike = analysis.targets.option(goal >> 1)
    quote, bound = analysis.quote(goal), portfolio.value(factor)
    size, profit, early_assignment = analysis.capacity(trade, underlying)
    data = BreachData(
        book=analysis.book.name,
        expiry=analysis.expiry,
        discount=factor,
        seq=stamp.seq,
        breach_id=stamp.alert_id,
        state=stamp.state,
        underlying=underlying,
        type=kind,
        strike=strike,
        side=SIDES[goal & 1],
        quote=quote,
        quote_ts=analysis.screen.quotes[contract].ts,
        bound=bound,
        edge=quote - bound if goal & 1 else bound - quote,
        size=size,
        profit=profit,
        depends_on_range=on_range,
        early_assignment=early_assignment,
        portfolio=portfolio,
    )
    key = subject(analysis.book.name, analysis.expiry, contract)
    return BreachEvent(id=stamp.event_id, subject=key, time=format_time(stamp.now), data=data)


def conflict_event(analysis: Analysis, rules: AlertRules, clash: Clash, stamp: Stamp) -> AlertEvent | None:
    trade = analysis.arbitrage(clash)
    if rules.suppress_range_dependent:  # reweighting keeps the first leg, which must be the one at fault
        trade = Portfolio(
            trade.cash, tuple(sorted(trade.legs, key=lambda leg: leg.contract != clash.contract))
        )
    checked = _checked(analysis, rules, trade, normalise=True)
    if checked is None:
        return None
    data = ConflictData(
        book=analysis.book.name,
        expiry=analysis.expiry,
        discount=analysis.screen.discount.factor,
        seq=stamp.seq,
        conflict_id=stamp.alert_id,
        state=stamp.state,
        **asdict(analysis.conflict(clash, *checked)),
    )
    return ConflictEvent(
        id=stamp.event_id, subject=subject(data.book), time=format_time(stamp.now), data=data
    )


def _checked(
    analysis: Analysis, rules: AlertRules, trade: Portfolio, *, normalise: bool = False
) -> tuple[Portfolio, bool] | None:
    """The trade to send, and whether it depends on the range; None if none may be sent."""
    book, discount = analysis.book, analysis.screen.discount
    on_range = depends_on_range(book, trade)
    if on_range and could_lose(book, trade):  # what holds above the range holds inside it
        analysis.solver.faults.append("a portfolio failed its check, so its alert was withheld")
        return None
    if on_range and rules.suppress_range_dependent:
        safer = free_of_range(book, trade, discount.factor, analysis.work)
        if safer is None:
            return None
        trade, on_range = safer.normalised() if normalise else safer, False
        if not clears(book, trade, -trade.value(discount.factor), rules.min_edge):
            return None
    return (trade, on_range) if discount.spoiler(trade) is None else None
