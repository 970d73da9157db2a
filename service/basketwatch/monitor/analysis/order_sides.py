"""Which quotes the search for an order is given. A large book has too many for one LP."""

from collections.abc import Collection
from datetime import date

from msgspec.structs import replace

from basketwatch.market.book import Book
from basketwatch.market.contract import SIDES, QuoteSide, Side
from basketwatch.monitor.analysis.leads import Lead
from basketwatch.trades.prices import Prices


def sides_on(prices: Prices, underlyings: Collection[str], lead: Lead) -> list[QuoteSide]:
    """In an order that does not depend on the quotes' arrival."""
    contracts = [contract for contract in prices.quotes if contract.underlying in underlyings]
    contracts.sort(key=lambda c: (c.underlying, c.type, c.strike or 0.0, c.expiry or date.min))
    return [(contract, side) for contract in contracts for side in SIDES if lead.allows((contract, side))]


def near_the_proofs(prices: Prices, sides: list[QuoteSide], proofs: Collection[QuoteSide]) -> list[QuoteSide]:
    """Those on the proofs' baskets, and on their assets at the strikes that they use.

    A proof may lean on the assets' `max`, which an order may not. So each asset's best forwards are added.
    """
    book, strikes = prices.book, {(contract.underlying, contract.strike) for contract, _ in proofs}
    names, forwards = {name for name, _ in strikes}, dict[tuple[str, Side], tuple[float, float]]()
    for call, side in sides:
        if call.type == "call" and call.strike is not None and call.underlying in names:
            sign, own = 1 if side == "ask" else -1, prices.of(call, side)
            other = prices.of(replace(call, type="put"), "bid" if sign > 0 else "ask")
            if own is not None and other is not None:
                cost = sign * (own - other + call.strike * prices.discount.factor), call.strike
                forwards[call.underlying, side] = min(forwards.get((call.underlying, side), cost), cost)
    strikes.update((name, strike) for (name, _), (_, strike) in forwards.items())
    strikes.update((name, None) for name in names)
    baskets = names & book.baskets.keys()
    return [(c, side) for c, side in sides if c.underlying in baskets or (c.underlying, c.strike) in strikes]


def farthest_out(prices: Prices, sides: list[QuoteSide]) -> list[QuoteSide]:
    """Each underlying's cheapest call and put, for where a whole contract is far more than it needs."""
    offered = [(ask, c) for c, side in sides if side == "ask" and c.strike and (ask := prices.of(c, side))]
    offered.sort(key=lambda offer: -offer[0])
    return [(contract, "ask") for contract in {(c.underlying, c.type): c for _, c in offered}.values()]


def sold_outright(book: Book, proofs: Collection[QuoteSide], lead: Lead) -> list[list[QuoteSide]]:
    """The bids to build an order around: the largest basket's, and the largest stock's against a bought one.

    A bid with an ask at its strike is part of a forward.
    """
    sides = [(c, side) for c, side in proofs if c.strike is not None and lead.allows((c, side))]
    traded = {(contract.underlying, contract.strike, side) for contract, side in sides}
    outright: dict[Side, dict[str, list[QuoteSide]]] = {"bid": {}, "ask": {}}
    for contract, side in sides:
        if (contract.underlying, contract.strike, "ask" if side == "bid" else "bid") not in traded:
            outright[side].setdefault(contract.underlying, []).append((contract, side))
    sold = outright["bid"]
    largest = max(sold.keys() & book.baskets.keys(), key=lambda n: (len(book.weights(n)), n), default="")
    choices = [sold.get(largest, [])]
    if bought := next((name for name in outright["ask"] if name in book.baskets), None):
        spans = {a: abs(w) * book.assets[a].max for a, w in book.weights(bought).items() if a in sold}
        choices += [sold[max(spans, key=spans.__getitem__)]] if spans else []
    return choices
