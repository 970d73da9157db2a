"""Checking an event's portfolio from the event and the book alone."""

import math

from basketwatch.bounds.tolerances import ROUNDING
from basketwatch.market.book import Book
from basketwatch.market.events import AlertEvent, BreachData
from basketwatch.market.limits import MAX_MAGNITUDE
from basketwatch.market.portfolio import Portfolio
from basketwatch.trades.least_payoff import holds_above_range, lowest, payoff_of


def refute(book: Book, event: AlertEvent) -> str | None:
    """Why an event's trade is not the arbitrage that it claims to be; None if it is.

    The prices are taken as the event states them: whether they were on the screen is not in the event.
    """
    data, trade = event.data, event.data.trade
    if flaw := _malformed(book, event, trade):
        return flaw
    amounts = abs(trade.cash) + sum(abs(leg.quantity * leg.price) for leg in trade.legs)
    rounding = 1e-12 * amounts
    if (
        isinstance(data, BreachData)
        and abs((value := data.portfolio.value(data.discount)) - data.bound) > rounding
    ):
        return f"the portfolio is worth {value:.10g}, not the bound of {data.bound:.10g}"
    edge = -trade.value(data.discount)
    if abs(edge - data.edge) > rounding:
        return f"the trade takes in {edge:.10g}, not the edge of {data.edge:.10g}"
    if edge <= 0:
        return "the trade takes nothing in"
    payoff = payoff_of(book, trade)
    loss = -lowest(payoff).floor
    if loss > min(10 * ROUNDING * payoff.size, edge / data.discount / 2):
        return f"the trade can lose {loss:.6g} at expiry"
    if not data.depends_on_range and not holds_above_range(payoff):
        return "the trade is said to hold above the assets' max, and could not be proven to"
    return None


def _malformed(book: Book, event: AlertEvent, trade: Portfolio) -> str | None:
    data = event.data
    numbers = [
        trade.cash,
        data.edge,
        *(n for leg in trade.legs for n in (leg.quantity, leg.price, leg.strike or 0)),
    ]
    if not all(abs(number) <= MAX_MAGNITUDE**2 for number in numbers) or not 0 < data.discount < math.inf:
        return "it holds a number that is out of range"
    if book.expiry is not None and data.expiry != book.expiry:
        return f"its expiry is {data.expiry}, and the book's is {book.expiry}"
    if book.rate is None and book.discount != "implied" and data.discount != (book.discount or 1.0):
        return f"its discount factor is {data.discount}, and the book's is {book.discount or 1.0}"
    bought = {leg.contract: leg.price for leg in trade.legs if leg.quantity > 0}
    if any(leg.quantity < 0 and leg.price > bought.get(leg.contract, math.inf) for leg in trade.legs):
        return "it sells a contract for more than it buys it, which takes a crossed quote"
    underlyings = set(book.underlyings)
    for leg in trade.legs:
        if leg.underlying not in underlyings:
            return f"the book has no underlying {leg.underlying!r}"
        if (leg.strike is None) != (leg.type == "forward") or (
            leg.spot is not None and leg.strike is not None
        ):
            return f"a {leg.type} on {leg.underlying!r} has the wrong fields for its type"
        if leg.strike is not None and leg.price <= 0:
            return f"{leg.contract} is priced at {leg.price:g}, which is no quote"
    return None
