"""Each way of finding a payoff's lowest point, against every vertex."""

import numpy as np
import pytest

from basketwatch.bounds.lowest import exact
from basketwatch.bounds.lowest.heuristics import descend
from basketwatch.bounds.lowest.milp import lowest_by_milp
from basketwatch.market.portfolio import Leg, Portfolio
from basketwatch.trades.least_payoff import holds_above_range, payoff_of
from tests.support.markets import RandomMarket
from tests.support.oracle import least_surplus


def random_portfolio(seed, least=-2):
    market = RandomMarket(seed, linked=True)
    contracts = market.contracts + market.targets
    quantities = market.random.integers(least, 3, len(contracts)).tolist()
    legs = tuple(
        Leg(*contract, float(q), market.unit) for contract, q in zip(contracts, quantities, strict=True)
    )
    return market, Portfolio(0.0, legs)


@pytest.mark.parametrize("least", [-2, 0], ids=["mixed", "no binaries"])
@pytest.mark.parametrize("seed", range(15))
def test_enumeration_and_the_milp_find_the_lowest_point(seed, least):
    market, portfolio = random_portfolio(seed, least)
    payoff = payoff_of(market.book, portfolio).trimmed()
    expected = pytest.approx(least_surplus(market.book, portfolio), abs=1e-8 * market.unit, rel=0)
    start = (payoff.low + payoff.high) / 2
    for found in (exact.lowest_by_enumeration(payoff), lowest_by_milp(payoff, start, lambda: False, 10**6)):
        assert found.floor == expected
        assert payoff.at(found.points).min() == expected


@pytest.mark.parametrize("seed", range(15))
def test_an_aborted_milp_claims_no_more_than_is_true(seed):
    market, portfolio = random_portfolio(seed)
    found = lowest_by_milp(payoff_of(market.book, portfolio).trimmed(), None, lambda: True, 10**6)
    assert found.floor <= least_surplus(market.book, portfolio) + 1e-8 * market.unit


@pytest.mark.parametrize("seed", range(5))
def test_descent_goes_down_and_stays_in_the_box(seed):
    market, portfolio = random_portfolio(seed)
    payoff = payoff_of(market.book, portfolio).trimmed()
    starts = market.random.uniform(payoff.low, payoff.high, (50, len(payoff.low)))
    ends = descend(payoff, starts, 3, market.random)
    assert (payoff.at(ends) < payoff.at(starts)).all()
    assert (np.clip(ends, payoff.low, payoff.high) == ends).all()


@pytest.mark.parametrize("most_vertices", [exact.MAX_VERTICES, 0], ids=["enumerated", "milp"])
def test_holding_above_the_range_agrees_with_a_far_wider_box(most_vertices, monkeypatch):
    monkeypatch.setattr(exact, "MAX_VERTICES", most_vertices)
    verdicts = []
    for seed in range(30):
        market, portfolio = random_portfolio(seed, least=-1)
        portfolio = Portfolio(market.unit / 10 - least_surplus(market.book, portfolio), portfolio.legs)
        verdicts.append(holds_above_range(payoff_of(market.book, portfolio)))
        assert verdicts[-1] == (least_surplus(market.book, portfolio, stretch=1e4) >= 0)
    assert set(verdicts) == {False, True}
