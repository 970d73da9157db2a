"""What an analysis shows of each alert: that it is present, why it is gone, or that it is undecided."""

from collections.abc import Mapping
from functools import partial
from typing import TypeVar

from basketwatch.bounds.hedge import Goal
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.contract import QuoteSide
from basketwatch.market.events import BreachData, ConflictData
from basketwatch.monitor.alerts.alert_events import breach_event, conflict_event
from basketwatch.monitor.alerts.life import (
    Alert,
    AlertKey,
    BlamedSide,
    Gone,
    Observation,
    Present,
    Suspect,
    Undecided,
)
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.quotes.live import Lapsed
from basketwatch.trades.checks import clears
from basketwatch.trades.prices import Prices

_Key = TypeVar("_Key")


def observe_present(analysis: Analysis, rules: AlertRules) -> dict[Suspect, Present]:
    if analysis.failed:
        return {}
    present: dict[Suspect, Present] = {}
    for conflict, edge in analysis.conflicts():
        key = BlamedSide(conflict.contract, conflict.side)
        present[key] = Present(edge, partial(conflict_event, analysis, rules, conflict))
    for goal, edge in analysis.breaches().items():
        present[goal] = Present(edge, partial(breach_event, analysis, rules, goal))
    return present


def greatest_first(present: Mapping[_Key, Present]) -> dict[_Key, Present]:
    return dict(sorted(present.items(), key=lambda entry: -entry[1].edge))


def observe_absent(
    analysis: Analysis, rules: AlertRules, absent: Mapping[AlertKey, Alert], lapsed: Lapsed
) -> dict[AlertKey, Observation]:
    """Why these alerts are no longer present. Only quotes that refute one resolve it."""
    undecided = undecided_breaches(analysis, absent)
    prices = analysis.prices

    def why(key: AlertKey, alert: Alert) -> Observation:
        if gone := gone_by_time(alert, lapsed):
            return gone
        if analysis.failed:
            return Undecided()
        if any(prices.of(contract, side) is None for contract, side in alert.sides):
            return Gone("withdrawn")
        sent = alert.last and alert.last.data
        if isinstance(sent, BreachData | ConflictData) and _still_pays(prices, sent, rules.min_edge):
            if not sent.trade.sides.isdisjoint(analysis.set_aside()):
                return Gone("set_aside")
            return Undecided() if sent.discount == prices.discount.factor else Gone("undecided")
        is_undecided = key in undecided if isinstance(key, Goal) else analysis.conflicts_undecided
        return Undecided() if is_undecided else Gone("repriced")

    return {key: why(key, alert) for key, alert in absent.items()}


def gone_by_time(alert: Alert, lapsed: Lapsed) -> Gone | None:
    reasons = [lapsed[contract] for contract, _ in alert.sides if contract in lapsed]
    return Gone(min(reasons)) if reasons else None


def undecided_breaches(analysis: Analysis, alerts: Mapping[AlertKey, Alert]) -> set[Goal]:
    """The open breaches that the proven bound no longer shows, and that no distribution has refuted."""
    opened = {key for key, alert in alerts.items() if alert.last and isinstance(key, Goal)}
    return analysis.possible_breaches(opened) if opened and not analysis.failed else set()


def conflict_sides(analysis: Analysis) -> dict[BlamedSide, set[QuoteSide]]:
    """The quotes that each conflict trades on."""
    conflicts = () if analysis.failed else analysis.conflicts()
    return {BlamedSide(conflict.contract, conflict.side): conflict.hedge.sides for conflict, _ in conflicts}


def sides_in_use(analysis: Analysis) -> dict[AlertKey, set[QuoteSide]]:
    """The quotes that each breach and conflict trades on now, which may not be those last sent."""
    breaches = () if analysis.failed else analysis.breaches()
    sides: dict[AlertKey, set[QuoteSide]] = {goal: analysis.breach_sides(goal) for goal in breaches}
    sides.update(conflict_sides(analysis).items())
    return sides


def _still_pays(prices: Prices, sent: BreachData | ConflictData, min_edge: float) -> bool:
    """Whether the trade that was last sent has enough edge at present prices, at its own discount."""
    edge, trade = sent.edge, sent.trade
    for leg in trade.legs:
        price = prices.of(leg.contract, "ask" if leg.quantity > 0 else "bid")
        if price is None:
            return False
        edge -= leg.quantity * (price - leg.price) * (sent.discount if leg.strike is None else 1.0)
    return clears(prices.book, trade, edge, min_edge)
