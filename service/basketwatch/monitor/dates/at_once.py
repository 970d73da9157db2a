"""Options that pay if they are bought and exercised today.

A 120 put at 18 sells its stock for 102. If the stock is offered at 100, or a 90 call at 11, that pays.
"""

from collections.abc import Iterator
from typing import NamedTuple

from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.market.quote import shown_price
from basketwatch.monitor.finding import Finding
from basketwatch.trades.cash_flows import ends_before, trading_fee
from basketwatch.trades.checks import tolerance
from basketwatch.trades.prices import QuoteOf, underlying_price

MAX_DELIVERED_ASSETS = 4
"""A spread option delivers its legs. An option on a large basket delivers a fund, or cash."""


class _Way(NamedTuple):
    """Of buying or selling one unit today."""

    cost: float
    """Before fees."""
    legs: dict[Contract, float]


def delivered_by(book: Book, underlying: str) -> dict[str, float]:
    """The assets that an exercise trades."""
    weights = book.weights(underlying)
    return weights if len(weights) <= MAX_DELIVERED_ASSETS else {}


def exercised_at_once(
    book: Book, options: list[Contract], delivered: dict[Contract, float], quote_of: QuoteOf
) -> Finding | None:
    """The best trade among one underlying's options, and the spots or futures that they deliver."""
    bought = min(_ways(1, options, delivered, quote_of), key=lambda way: way.cost, default=None)
    sold = min(_ways(-1, options, delivered, quote_of), key=lambda way: way.cost, default=None)
    if bought is None or sold is None or (edge := -bought.cost - sold.cost) <= 0:
        return None
    legs = bought.legs | sold.legs
    quotes = {contract: quote for contract in legs if (quote := quote_of(contract))}
    for contract, held in legs.items():
        quote = quotes[contract]
        price = shown_price(quote, "ask" if held > 0 else "bid") or 0.0
        edge -= abs(held) * trading_fee(book, contract, price, float, underlying_price(book, quote, quote_of))
    option = next(contract for contract in legs if contract in options)
    is_on_another_future = any(ends_before(quote, option.expiry) for quote in quotes.values())
    if edge <= tolerance(book, option.underlying) or is_on_another_future:
        return None
    return Finding("screen", [(option, "ask")], legs, edge, quotes)


def _ways(
    sign: int, options: list[Contract], delivered: dict[Contract, float], quote_of: QuoteOf
) -> Iterator[_Way]:
    """To buy (sign 1) or to sell."""
    for option in options:
        ask = shown_price(quote_of(option), "ask")
        if ask is not None and (option.type == "call") == (sign > 0):
            yield _Way(ask + sign * (option.strike or 0.0), {option: 1.0})
    cost = 0.0
    for contract, weight in delivered.items():
        if (price := shown_price(quote_of(contract), "ask" if sign * weight > 0 else "bid")) is None:
            return
        cost += sign * weight * price
    if delivered:
        yield _Way(cost, {contract: sign * weight for contract, weight in delivered.items()})
