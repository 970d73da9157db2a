"""The quick proof that a portfolio never loses, against the general one."""

import numpy as np
import pytest

from basketwatch.market.book import Asset, Book
from basketwatch.market.portfolio import Leg, Portfolio
from basketwatch.trades.checks import could_lose
from basketwatch.trades.discount import Discount
from basketwatch.trades.least_payoff import holds_above_range, holds_at_any_price, payoff_of

BOOK = Book(
    "b", {"A": Asset(max=10), "B": Asset(min=-2, max=8)}, {"SUM": {"A": 1, "B": 2}, "GAP": {"A": 1, "B": -1}}
)


def random_portfolio(random, underlyings, sold):
    def leg(name, quantity):
        kind = random.choice(["call", "call", "put", "forward"]).item()
        return Leg(name, kind, None if kind == "forward" else float(random.integers(-3, 12)), quantity, 1.0)

    legs = [
        leg(random.choice(underlyings).item(), float(random.choice([-1, 1, 2, 2])))
        for _ in range(random.integers(5))
    ]
    legs += [leg(random.choice(sold).item(), -1.0)] * (random.random() < 0.7)
    return Portfolio(float(random.integers(-3, 15)), tuple(legs))


@pytest.mark.parametrize(
    ("underlyings", "sold"), [(["A", "B"], ["SUM", "GAP"]), (["SUM"], ["SUM"]), (["GAP"], ["GAP"])]
)
def test_they_agree(underlyings, sold):
    random = np.random.default_rng(0)
    portfolios = [random_portfolio(random, underlyings, sold) for _ in range(400)]
    quick = [holds_at_any_price(BOOK, portfolio) for portfolio in portfolios]
    assert quick == [holds_above_range(payoff_of(BOOK, portfolio)) for portfolio in portfolios]
    assert 80 < sum(quick) < 320


def test_cash_that_is_only_the_rounding_of_strikes_is_no_loan():
    book = Book("b", {"A": Asset(max=3_500)}, exercise="american")
    legs = Leg("A", "put", 742.5, 1.0, 0.05), Leg("A", "put", 737.5, -742.5 / 737.5, 0.05)
    losing = [
        could_lose(book, Portfolio(cash, legs), Discount(1.0, "default", 0.0).unknown)
        for cash in (-1.2e-13, -1e-9)
    ]
    assert losing == [False, True]
