import numpy as np
import pytest

from basketwatch import Asset, Book, Leg, Portfolio
from basketwatch.sinks.web.payoff_chart import trace_order, trace_payoff
from tests.support.orders import ORDER, THIRDS

BOOK = Book("b", {"A": Asset(max=200), "B": Asset(max=100)}, {"SPREAD": {"A": 1, "B": -1}})


def test_one_asset_is_drawn_exactly_with_the_edge_carried_to_expiry():
    legs = (Leg("A", "call", 90, 1, 12), Leg("A", "call", 100, -2, 8.5), Leg("A", "call", 110, 1, 4))
    payoff = trace_payoff(BOOK, Portfolio(0, legs), 0.5, None)
    assert payoff.floor == 2
    assert np.allclose(payoff.points, [(0, 2), (90, 2), (100, 12), (110, 2), (200, 2)])


@pytest.mark.parametrize(
    ("axis", "points"),
    [
        ("SPREAD", [(-100, 1), (50, 1), (60, 11), (200, 11)]),
        ("A", [(0, 1), (100, 1), (110, 11), (200, 11)]),
        ("B", [(0, 11), (40, 11), (50, 1), (100, 1)]),
    ],
)
def test_several_assets_move_together_or_alone(axis, points):
    legs = (Leg("SPREAD", "call", 60, -1, 10), Leg("A", "call", 100, 1, 5), Leg("B", "put", 50, 1, 4))
    payoff = trace_payoff(BOOK, Portfolio(0, legs), 1, axis)
    assert payoff.axes == ["SPREAD", "A", "B"]
    assert np.allclose(payoff.points, points)


@pytest.mark.parametrize("seed", range(20))
def test_carried_slopes_agree_with_valuing_every_leg(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(["call", "put", "forward"], 30).tolist()
    strikes = rng.choice([0, 50, 90, 100, 110, 200, 250], 30).tolist()
    legs = (
        Leg("A", k, None if k == "forward" else s, rng.normal(), 5)
        for k, s in zip(kinds, strikes, strict=True)
    )
    trade = Portfolio(3, tuple(legs))
    payoff = trace_payoff(BOOK, trade, 1, None)
    prices = np.linspace(0, 200, 81)
    plain = [trade.payoff({"A": price}) + payoff.floor for price in prices]
    assert np.allclose(np.interp(prices, *zip(*payoff.points, strict=True)), plain)


def test_an_order_is_drawn_whole_and_after_fees():
    payoff = trace_order(THIRDS, ORDER, "A")
    assert np.allclose(payoff.points, [(0, 213.3), (100, 213.3), (300, 213.3)])
    assert "never below 213.30" in payoff.caption
