"""The money that an order ties up, and what it earns on that."""

import math
from collections.abc import Iterable, Sequence

from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Book
from basketwatch.market.order import OrderLeg
from basketwatch.market.times import NO_CLOCK
from basketwatch.trades.cash_flows import outlay
from basketwatch.trades.discount import Discount
from basketwatch.trades.orders.dollar_lots import units_sent
from basketwatch.trades.orders.parts import parts_of


def outlay_of(book: Book, leg: OrderLeg) -> float:
    """Negative if the leg takes money in."""
    each = outlay(book, leg.contract, 1 if leg.contracts > 0 else -1, leg.price, leg.underlying_price)
    return abs(leg.contracts) * units_sent(book, leg) * each


def capital_of(book: Book, legs: Iterable[OrderLeg]) -> float:
    return max(0.0, round(math.fsum(outlay_of(book, leg) for leg in legs), 6))


def is_within_limits(book: Book, rules: AlertRules, legs: Sequence[OrderLeg]) -> bool:
    is_too_dear = rules.max_capital is not None and capital_of(book, legs) > rules.max_capital
    return rules.has_room_for(len(legs)) and not is_too_dear


def annual_return(
    book: Book, discount: Discount, legs: Sequence[OrderLeg], profit: float, capital: float
) -> float | None:
    """Simple interest, until its last part settles. An order that is over today counts as held for a day."""
    if not capital:
        return None
    today, days = discount.today, 1
    for moment, _ in parts_of(book, legs) or ():
        if moment is not None:
            if today is None or today <= NO_CLOCK or (last := moment.day or discount.expiry) is None:
                return None
            days = max(days, (last - today).days)
    return profit / capital * 365 / days
