"""The orders of one book's expiries, for a fixed set of quotes. No two expiries trade on one quote."""

from collections.abc import Sequence
from datetime import date
from itertools import chain

from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.contract import QuoteSide
from basketwatch.market.order import Order
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.analysis.dated_orders import DatedSearch
from basketwatch.monitor.analysis.leads import Lead, can_be_ordered, dated_among, find_leads
from basketwatch.monitor.analysis.solver_findings import findings_of
from basketwatch.monitor.dates.other_dates import OtherDates
from basketwatch.trades.prices import Prices, QuoteOf


def best_orders(
    analyses: Sequence[Analysis], other_dates: OtherDates, quote_of: QuoteOf, rules: AlertRules
) -> dict[date | None, list[Order]]:
    """By expiry: one at most for each underlying, the best first. `analyses` are in order of date."""

    found: list[tuple[Order, Lead, DatedSearch]] = []
    for analysis in reversed(analyses):
        day, own, orders_so_far = analysis.expiry, analysis.prices, [order for order, _, _ in found]
        findings = [f for f in findings_of(analysis) if can_be_ordered(f, day)] + other_dates.at_once(day)
        for name, lead in find_leads(own.book, findings, analysis.loosened_forwards(), own.quotes).items():
            later = [order.sides for order in orders_so_far if order.underlying == name]
            sides = [*chain(*lead.trades)]
            more = [*(c for c, _ in chain(sides, *later)), *other_dates.spare_covers(day, sides)]
            quotes = own.quotes | {contract: quote for contract in more if (quote := quote_of(contract))}
            prices = Prices(own.book, own.discount, quotes)
            search = DatedSearch(prices, name, rules, later, analysis.work.faults)
            if order := search.best(lead):
                found.append((order, lead, search))
    orders: dict[date | None, list[Order]] = {analysis.expiry: [] for analysis in analyses}
    users: dict[QuoteSide, date | None] = {}
    for first, lead, search in sorted(found, key=lambda each: -each[0].profit):
        day, order = search.prices.discount.expiry, first
        if any(users.get(side, day) != day for side in first.sides):
            order = search.best(lead, taken=[side for side, user in users.items() if user != day])
        if order and rules.is_worth_sending(order):
            orders[day].append(order)
            users |= dict.fromkeys(dated_among(order.sides), day)
    return {day: sorted(each, key=lambda order: -order.profit) for day, each in orders.items()}
