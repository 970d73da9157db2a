from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from basketwatch import solve
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.curves.curve_lp import CurveLp
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.references import References
from basketwatch.bounds.routes.enumeration import Enumeration
from basketwatch.bounds.routes.search import Search
from basketwatch.bounds.space import Space
from basketwatch.bounds.tolerances import sharpness
from basketwatch.bounds.work import Work
from basketwatch.market.contract import Contract
from basketwatch.market.quote import Quote
from basketwatch.monitor.analysis.report import book_result
from basketwatch.monitor.analysis.snapshot import analyse, tighten
from tests.support.driver import PAIR, REFERENCES, Driver
from tests.support.markets import RandomMarket, index_market, spread_market
from tests.support.oracle import pays


def spoiled(quotes, contract, error):
    return [
        replace(q, bid=q.bid + error, ask=q.ask + error) if (*q.contract,) == (*contract,) else q
        for q in quotes
    ]


def blamed(result):
    return {(side.underlying, side.type, side.strike, side.side) for side in result.excluded}


@pytest.mark.parametrize("error", [-2, 3, 30])
def test_one_bad_quote_in_a_chain_costs_one_side(error):
    book, quotes = index_market(1, strikes=12)
    for quote in quotes:
        if quote.underlying == "S0" and (quote.bid or 0) > 2 and quote.ask - quote.bid < 0.5:
            (result,) = solve(book, spoiled(quotes, quote.contract, error))
            # Where parity alone is broken, the call and the put are equally to blame.
            assert [side.strike for side in result.excluded] == [quote.strike]
            assert len(result.conflicts) == 1


def test_the_search_for_the_blame_solves_no_lp_twice(monkeypatch):
    (book, quotes), solved, minimise = index_market(1, strikes=12), [], CurveLp.minimise_misses

    def noting(lp, limits, penalties):
        solved.append((lp, limits.tobytes(), penalties.tobytes()))
        return minimise(lp, limits, penalties)

    monkeypatch.setattr(CurveLp, "minimise_misses", noting)
    for quote in quotes[:24]:
        if quote.bid:
            assert solve(book, spoiled(quotes, quote.contract, 3))[0].conflicts
    assert len(set(solved)) == len(solved) > 24


def test_independent_conflicts_are_reported_apart():
    book, quotes = spread_market(3, [(0, 1), (1, 2)])
    quotes = spoiled(spoiled(quotes, ("A0", "call", 100), 5), ("A2", "call", 100), 5)
    (result,) = solve(book, quotes)
    assert sorted(conflict.underlyings for conflict in result.conflicts) == [("A0",), ("A2",)]
    assert blamed(result) == {("A0", "call", 100, "bid"), ("A2", "call", 100, "bid")}


def test_a_crossed_quote_is_excluded_whole():
    book, quotes = spread_market(3, [(0, 1)])
    (result,) = solve(book, [*quotes, Quote("A0", "call", 100, 50, 1)])
    assert [(side.side, side.reason) for side in result.excluded] == [("bid", "crossed"), ("ask", "crossed")]
    assert result.conflicts == ()


@pytest.mark.parametrize("seed", range(4))
def test_the_blame_does_not_depend_on_the_order_of_arrival(seed):
    book, quotes = spread_market(3, [(0, 1), (1, 2)])
    quotes = spoiled(spoiled(quotes, ("A1", "call", 120), 9), ("A1_A2", "call", 10), 9)
    driver, latest = Driver(book, update_interval="0s"), {}
    for place in np.random.default_rng(seed).permutation(len(quotes)):
        latest |= {event.data.conflict_id: event.data for event in driver.at(0, quotes[place])}
    live = {side for data in latest.values() if not data.reason for side in data.excluded}
    assert live == set(solve(book, quotes)[0].excluded)


@pytest.mark.parametrize("decimals", [7, 8, 9, 10, 11])
@pytest.mark.parametrize("route", [Enumeration, Search])
def test_prices_rounded_to_many_decimals_are_no_conflict(route, decimals):
    for seed in range(8):
        market = RandomMarket(seed)
        fair = [pays(market.book, contract, market.points).mean() for contract in market.contracts]
        prices = [round(price, decimals + 3 * (market.unit < 1)) for price in fair]
        quotes = [
            Quote(*contract, price, price) for contract, price in zip(market.contracts, prices, strict=True)
        ]
        analysis = analyse(replace(market.book, discount=1.0), None, quotes, date.today(), make_route=route)
        tighten([analysis], Budget())
        result = book_result(analysis)
        assert result.conflicts == result.excluded == result.warnings == ()
        for target in result.targets:
            price = pays(market.book, target, market.points).mean()
            assert target.lower.value - 1e-5 * market.unit <= price <= target.upper.value + 1e-5 * market.unit


def test_a_conflicts_portfolio_is_the_best_against_the_sides_that_are_kept():
    quotes = (
        Quote("A", "call", 100, ask=10),
        Quote("A", "call", 102, bid=15),
        Quote("A", "call", 101, bid=10.01),
    )
    (event,) = Driver(min_edge=0.5).at(0, *quotes)
    assert event.data.edge >= 15 - 10


@pytest.mark.parametrize("strikes", [(5e-324, 1e-9), (0.3, 0.1 + 0.2), (300 - 1e-13, 300)])
def test_strikes_that_differ_by_rounding_alone(strikes):
    calls = [Quote("A", "call", k, max(101 - k, 0) - 0.5, max(101 - k, 0) + 0.5) for k in strikes]
    (result,) = solve(PAIR, [*REFERENCES, *calls])
    assert result.conflicts == result.warnings == ()
    assert (result.targets[0].lower.value, result.targets[0].upper.value) == pytest.approx((2, 11))


CLOSE_GAPS = (1e-13, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "strikes",
    [
        (5e-324, 1e-300),
        (0.3, 0.1 + 0.2),
        (300 - 1e-13, 300),
        *((k, k + gap) for k in (0, 100, 300 - 1e-4) for gap in CLOSE_GAPS),
    ],
)
def test_such_strikes_leave_a_curves_lp_with_true_distributions(strikes):
    references = References(Space(PAIR, ["A"]))
    calls = {Contract("A", "call", k): (max(100 - k, 0.0), (300 - k) / 3 + 0.1) for k in (50, 150, *strikes)}
    references.apply(calls | {Contract("A", "forward"): (99.0, 101.0)})
    lp = CurveLp(references, Work())
    for contract in calls:
        for goal in Goal(contract, "lower"), Goal(contract, "upper"):
            value, (points, probabilities) = references.value(lp.least(goal)), lp.distribution()
            assert references.admits_all(references.claims.expected(points, probabilities))
            assert goal.sign * probabilities @ np.maximum(points[:, 0] - contract.strike, 0) == pytest.approx(
                value, abs=sharpness(300)
            )


@pytest.mark.parametrize("gap", CLOSE_GAPS)
def test_such_strikes_hide_no_butterfly(gap):
    asks = Quote("A", "call", 90, ask=11.1), Quote("A", "call", 110, ask=2.1)
    (result,) = solve(PAIR, [*asks, Quote("A", "call", 100, bid=6.61), Quote("A", "call", 100 + gap, ask=9)])
    assert len(result.conflicts) == 1 and result.warnings == solve(PAIR, asks)[0].warnings


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_bid_on_a_put_whose_strike_is_all_but_zero_is_set_aside():
    (result,) = solve(PAIR, [*REFERENCES, Quote("A", "put", 5e-324, bid=150)])
    assert blamed(result) == {("A", "put", 5e-324, "bid")} and len(result.conflicts) == 1
    assert (result.targets[0].lower.value, result.targets[0].upper.value) == pytest.approx((2, 11))
