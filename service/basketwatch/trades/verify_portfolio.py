"""Checking a breach's or a conflict's portfolio against its book."""

import math
from collections.abc import Collection

from basketwatch.bounds.tolerances import ROUNDING
from basketwatch.market.book import Book
from basketwatch.market.contract import first_expiry
from basketwatch.market.events import BreachData, ConflictData
from basketwatch.market.limits import MAX_MAGNITUDE
from basketwatch.market.portfolio import Leg
from basketwatch.trades.cash_flows import net_price
from basketwatch.trades.checks import depends_on_range, rounding_in_value, worst_cases
from basketwatch.trades.discount import Discount
from basketwatch.trades.exercise import assignable
from basketwatch.trades.least_payoff import lowest, payoff_of
from basketwatch.trades.moments import SETTLES_APART, moment_of_trade
from basketwatch.trades.prices import counted_in

_Data = BreachData | ConflictData


def portfolio_flaw(book: Book, data: _Data, stated: Discount, absent: Collection[str]) -> str | None:
    if flaw := _malformed(book, data):
        return flaw
    discount = stated
    if book.discount == "implied" and any(book.exercise_of(name) == "european" for name in book.underlyings):
        # The quotes that implied it are not in the event. An order rests on no such factor.
        discount = Discount(data.discount, "implied", stated.years, expiry=stated.expiry)
        if not 0.2 < data.discount < 2:
            return f"its discount factor is {data.discount}, and none so far from 1 is ever implied"
    elif not math.isclose(data.discount, stated.factor, rel_tol=1e-12):
        return f"its discount factor is {data.discount}, and the book's is {stated.factor}"
    return _wrong_figures(book, data, discount, absent) or _can_lose(book, data, discount)


def _wrong_figures(book: Book, data: _Data, discount: Discount, absent: Collection[str]) -> str | None:
    trade, rounding = data.trade, rounding_in_value(data.trade)
    value = data.portfolio.value(data.discount)
    if isinstance(data, BreachData) and abs(value - data.bound) > rounding:
        return f"the portfolio is worth {value:.10g}, not the bound of {data.bound:.10g}"
    edge = -trade.value(data.discount)
    if abs(edge - data.edge) > rounding:
        return f"the trade takes in {edge:.10g}, not the edge of {data.edge:.10g}"
    if edge <= 0:
        return "the trade takes nothing in"
    if "early_assignment" not in absent and data.early_assignment != (early := assignable(book, trade.sides)):
        return f"the trade is {'' if early else 'not '}short an American option, and says otherwise"
    if "size" not in absent and data.profit is not None:
        name = counted_in(trade) if isinstance(data, ConflictData) else data.underlying
        units = (data.size or 0.0) * book.multiplier_of(name)
        if abs(units * edge - data.profit) > units * rounding + 1e-9 * abs(data.profit):
            return f"at its size the trade makes {units * edge:.10g}, not the profit of {data.profit:.10g}"
    return next(filter(None, (_miscarried(book, leg, discount) for leg in trade.legs)), None)


def _miscarried(book: Book, leg: Leg, discount: Discount) -> str | None:
    """Whether a forward that is made from a spot or a future is given a better price than that locks in."""
    if (shown := leg.carried_from) is None:
        return None
    carried = net_price(book, discount, leg.contract, 1 if leg.quantity > 0 else -1, shown)
    if carried is None:
        trades = f"sells {leg.underlying} short" if leg.quantity < 0 else f"buys {leg.contract}"
        return f"it {trades}, and the book sets no limit to what that costs"
    if math.copysign(1, leg.quantity) * (carried - leg.price) > 1e-9 * abs(carried):
        return f"{leg.underlying} at {shown:g} is carried to {carried:.10g}, not to {leg.price:.10g}"
    return None


def _can_lose(book: Book, data: _Data, discount: Discount) -> str | None:
    trade, losses = data.trade, []
    for form in worst_cases(book, trade, discount):
        payoff = payoff_of(book, form)
        losses.append(-lowest(payoff).floor)
        if losses[-1] <= min(10 * ROUNDING * payoff.size, data.edge / data.discount / 2):
            if not data.depends_on_range and depends_on_range(book, trade, discount):
                return "the trade is said to hold above the assets' max, and could not be proven to"
            return None
    when = "once a short leg is assigned early" if assignable(book, trade.sides) else "at expiry"
    if not losses:
        return f"the book states too little, of rates or dividends, to limit what the trade can lose {when}"
    return f"the trade can lose {min(losses):.6g} {when}"


def _malformed(book: Book, data: _Data) -> str | None:
    trade = data.trade
    numbers = [n for leg in trade.legs for n in (leg.quantity, leg.price, leg.strike or 0)]
    numbers += trade.cash, data.edge
    if not all(abs(number) <= MAX_MAGNITUDE**2 for number in numbers) or not 0 < data.discount < math.inf:
        return "it holds a number that is out of range"
    if not trade.legs:
        return "it trades nothing"
    keyed = [((*leg.contract, leg.expiry or data.expiry), leg) for leg in trade.legs]
    bought = {key: leg.price for key, leg in keyed if leg.quantity > 0}
    if any(leg.quantity < 0 and leg.price > bought.get(key, math.inf) for key, leg in keyed):
        return "it sells a contract for more than it buys it, which takes a crossed quote"
    underlyings = set(book.underlyings)
    for leg in trade.legs:
        if leg.underlying not in underlyings:
            return f"the book has no underlying {leg.underlying!r}"
        if leg.expiry not in (None, data.expiry) and (book.expiry or not data.expiry):
            return f"{leg.contract} expires on {leg.expiry}, and the trade on {data.expiry}"
        can_carry = leg.strike is None and leg.underlying in book.assets
        carries_well = leg.carried_from is None or (can_carry and abs(leg.carried_from) <= MAX_MAGNITUDE)
        if (leg.strike is None) != (leg.type == "forward") or not carries_well:
            return f"a {leg.type} on {leg.underlying!r} has the wrong fields for its type"
        if leg.strike is not None and leg.price <= 0:
            return f"{leg.contract} is priced at {leg.price:g}, which is no quote"
    return _misdated(book, data)


def _misdated(book: Book, data: _Data) -> str | None:
    """Options alone, each with its date, may settle before the alert's expiry. Nothing may after."""
    legs, expiry = data.trade.legs, data.expiry
    if (moment := moment_of_trade(book, data.trade.sides, first_expiry([*legs, data]))) is None:
        return SETTLES_APART
    is_earlier = moment.day and expiry and moment.day < expiry
    if moment.day == expiry or (is_earlier and all(leg.strike is not None and leg.expiry for leg in legs)):
        return None
    return f"it settles on {moment.day}, and the trade on {expiry}"
