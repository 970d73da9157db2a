"""A quote traded against the strikes next to it."""

import pytest

from basketwatch import Asset, Book, Quote
from basketwatch.trades.discount import Discount
from basketwatch.trades.neighbours import against_neighbours
from basketwatch.trades.prices import Prices

BOOK = Book("x", {"X": Asset(max=400)})


@pytest.mark.parametrize(
    ("kind", "mids", "side", "edge", "quantities"),
    [
        ("call", {90: 12, 100: 11, 120: 3}, "bid", 2, {100: -1, 90: 2 / 3, 120: 1 / 3}),
        ("put", {80: 3, 100: 11, 110: 12}, "bid", 2, {100: -1, 110: 2 / 3, 80: 1 / 3}),
        ("call", {90: 12, 100: 15}, "bid", 3, {100: -1, 90: 1}),
        ("put", {90: 4, 100: 1, 110: 12}, "ask", 3, {90: -1, 100: 1}),
        ("call", {90: 12, 100: 6, 110: 3}, "bid", None, None),
    ],
)
def test_the_best_vertical_or_butterfly(kind, mids, side, edge, quantities):
    quotes = [Quote("X", kind, strike, mid, mid) for strike, mid in mids.items()]
    prices = Prices(BOOK, Discount(1.0, "default", None), {quote.contract: quote for quote in quotes})
    found = against_neighbours(prices, Quote("X", kind, 100).contract, side)
    if edge is None:
        assert found is None
    else:
        assert found[0] == pytest.approx(edge)
        assert {contract.strike: held for contract, held in found[1].items()} == pytest.approx(quantities)
