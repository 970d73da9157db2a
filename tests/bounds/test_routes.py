"""Books beyond brute force, and the work that routes save."""

import gc
from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.curves.curve_lp import CurveLp
from basketwatch.bounds.generation import pivots, warm_masters
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.routes import enumeration
from basketwatch.bounds.routes.decomposition import Decomposition
from basketwatch.bounds.routes.enumeration import Enumeration
from basketwatch.bounds.routes.search import Search
from basketwatch.market.book import Asset, Book, Target
from basketwatch.market.contract import Contract
from basketwatch.market.quote import Quote
from basketwatch.monitor.analysis import analysis as analysis_limits
from basketwatch.monitor.analysis.report import book_result
from basketwatch.monitor.analysis.snapshot import analyse, tighten
from basketwatch.trades.least_payoff import lowest, payoff_of
from tests.support.driver import Driver
from tests.support.indices import parity_market
from tests.support.markets import RandomMarket, index_market, jiggled, spread_market
from tests.support.oracle import Oracle, check_proofs, portfolio_pays

TODAY = date(2026, 1, 5)
STAR = [(0, i) for i in range(1, 6)]


def solved(book, quotes, route=None, steps=np.inf):
    analysis = analyse(book, None, quotes, TODAY, make_route=route)
    tighten([analysis], Budget(steps))
    return analysis


def values(analysis):
    return np.array([(target.lower.value, target.upper.value) for target in book_result(analysis).targets])


@pytest.mark.parametrize("seed", range(6))
def test_all_routes_agree(seed):
    market = RandomMarket(seed, assets=3, linked=False)
    quotes = market.snapshot()
    first, *others = (
        values(solved(market.book, quotes, route)) for route in (Enumeration, Decomposition, Search)
    )
    for other in others:
        assert other == pytest.approx(first, abs=1e-8 * market.unit, rel=0)


def test_an_index_agrees_with_column_generation():
    book, quotes = index_market(6, strikes=4)
    assert values(solved(book, quotes)) == pytest.approx(
        values(solved(book, quotes, Search)), abs=1e-6, rel=0
    )


@pytest.mark.slow
def test_a_warm_index_equals_a_cold_one_and_seldom_needs_highs():
    book, quotes = index_market(45, strikes=10)
    analysis, live = solved(book, quotes), {quote.contract: quote for quote in quotes}
    solves = analysis.work.master_solves
    for quote in jiggled(quotes, 500):
        live[quote.contract] = quote
        analysis.apply({quote.contract: quote})
    assert analysis.work.master_solves - solves < 100
    tighten([analysis], Budget())
    assert values(analysis) == pytest.approx(values(solved(book, list(live.values()))), abs=1e-8, rel=0)
    assert analysis.status().gap <= 1e-6


def test_a_cut_short_solve_is_proven_honest_and_no_worse_than_single_asset_quotes():
    book, quotes = spread_market(6, STAR, correlation=0.9)
    sharp = values(solved(book, quotes))
    alone = values(solved(book, [quote for quote in quotes if quote.underlying in book.assets]))
    assert (sharp[:, 0] > alone[:, 0] + 1).all()  # so the spreads matter
    points = np.random.default_rng(0).choice(np.arange(0.0, 301, 10), (20_000, 6))
    for steps in (0, 20, 150):
        for target, exact, loose in zip(
            book_result(solved(book, quotes, steps=steps)).targets, sharp, alone, strict=True
        ):
            payoff = np.maximum(points.mean(axis=1) - target.strike, 0)
            for sign, bound, best, worst in zip(
                (1, -1), (target.lower, target.upper), exact, loose, strict=True
            ):
                assert sign * worst - 1e-9 <= sign * bound.value <= sign * best + 1e-6
                assert bound.gap is None or sign * (best - bound.value) <= bound.gap + 1e-6
                assert (sign * (payoff - portfolio_pays(book, bound.portfolio, points))).min() >= -1e-8


def test_a_hedge_from_a_milp_survives_a_moved_forward_and_a_withdrawn_side():
    book, quotes = spread_market(6, STAR, correlation=0.9)
    analysis = solved(book, quotes)
    assert analysis.work.pricing_calls["milp"]
    goal = Goal(Contract("MEAN", "call", 95), "lower")
    legs = analysis.portfolio(goal).legs
    forward = next(leg.contract for leg in legs if leg.strike is None)
    spread = next(leg.contract for leg in legs if leg.underlying in book.baskets)
    held = analysis.prices.quotes[forward]
    for changes in ({forward: replace(held, bid=held.bid - 0.5, ask=held.ask + 0.5)}, {spread: None}):
        before = analysis.bounds()[1][0, 0]
        analysis.apply(changes)
        portfolio = analysis.portfolio(goal)
        assert before > portfolio.value(1) == pytest.approx(analysis.bounds()[1][0, 0])
        assert lowest(payoff_of(book, analysis.breach_trade(goal))).floor >= -1e-8


def test_masters_are_kept_and_most_quotes_solve_none():
    book, quotes = spread_market(3, [(0, 1), (1, 2)])
    analysis = solved(book, quotes)
    route, solves = analysis.solver._route, analysis.work.master_solves
    for quote in jiggled(quotes, 400):
        analysis.apply({quote.contract: quote})
    analysis.apply({(new := Quote("A0", "put", 90, ask=9)).contract: new})
    assert analysis.solver._route is route
    assert analysis.work.master_solves - solves < 400 * 4 / 10
    assert analysis.work.columns_pruned > 0
    assert route.columns < analysis.work.columns_generated


@pytest.mark.slow
def test_pivoting_gives_the_bounds_of_highs_and_spares_it_solves(monkeypatch):
    book, quotes = spread_market(3, [(0, 1), (1, 2)], strikes=range(70, 131, 10), spreads=(-10, 0, 10))

    def stream(limit):
        monkeypatch.setattr(pivots, "MAX_PIVOTS", limit)
        analysis, bounds = solved(book, quotes), []
        solves = analysis.work.master_solves
        for quote in jiggled(quotes, 300):
            analysis.apply({quote.contract: quote})
            bounds.append(values(analysis))
        assert analysis.status().gap < 1e-7 and not analysis.work.faults
        return np.array(bounds), analysis.work.master_solves - solves

    shares = {1: 0.75, pivots.MAX_PIVOTS: 0.1}
    expected, by_highs = stream(0)
    for most_pivots, share in shares.items():
        bounds, solves = stream(most_pivots)
        assert bounds == pytest.approx(expected, abs=1e-8, rel=0)
        assert solves < by_highs * share


def test_a_proposed_basis_that_is_not_optimal_is_not_believed(monkeypatch):
    book, quotes = spread_market(3, [(0, 1), (1, 2)], strikes=range(70, 131, 10), spreads=(-10, 0, 10))
    analysis, live = solved(book, quotes), {quote.contract: quote for quote in quotes}
    follow, random = pivots.Pivots.follow, np.random.default_rng(0)

    def astray(self, basis, inverse, duals, costs, limits):
        stays = random.random() < 0.5  # and so misses a quote; or else fits them, at other costs
        return basis if stays else follow(self, basis, inverse, duals, random.permutation(costs), limits)

    monkeypatch.setattr(pivots.Pivots, "follow", astray)
    for number, quote in enumerate(jiggled(quotes, 200)):
        live[quote.contract] = quote
        analysis.apply({quote.contract: quote})
        if number % 50 == 49:
            assert values(analysis) == pytest.approx(values(solved(book, [*live.values()])), abs=1e-8, rel=0)


def test_a_book_that_outgrows_enumeration_moves_on_with_the_same_bounds(monkeypatch):
    book, quotes = spread_market(3, [(0, 1), (1, 2)])
    expected = values(solved(book, quotes))
    monkeypatch.setattr(enumeration, "MAX_ROWS", 10)
    analysis, routes = solved(book, []), []
    for quote in quotes:
        analysis.apply({quote.contract: quote})
        routes.append(analysis.status().route)
    tighten([analysis], Budget())
    assert list(dict.fromkeys(routes)) == ["enumeration", "decomposition", "search"]
    assert values(analysis) == pytest.approx(expected, abs=1e-7, rel=0)


def test_goals_can_share_masters(monkeypatch):
    book, quotes = spread_market(5, STAR[:4])
    expected = values(solved(book, quotes))
    monkeypatch.setattr(warm_masters, "MAX_MASTER_ENTRIES", 5_000)
    assert values(solved(book, quotes)) == pytest.approx(expected, abs=1e-6, rel=0)


def test_contracts_that_come_and_go_do_not_pile_up(monkeypatch):
    monkeypatch.setattr(analysis_limits, "MAX_DEAD_CONTRACTS", 10)
    book = Book("churn", {"A": Asset(max=300)}, {"B": {"A": 2}}, (Target("B", (400.0,), ("call",)),))
    driver = Driver(book)
    assert driver.states(0, Quote("A", "call", 200, ask=1), Quote("B", "call", 400, bid=3)) == ["opened"]
    for strike in range(1, 100):
        assert driver.at(0, Quote("A", "put", strike - 1), Quote("A", "put", strike, ask=50)) == []
    assert driver.states(1, Quote("B", "call", 400, bid=1)) == ["repriced"]
    analysis = analyse(book, None, [], TODAY)
    for strike in range(1, 100):
        quote = Quote("A", "put", strike, ask=50)
        analysis.apply(dict.fromkeys(analysis.prices.quotes) | {quote.contract: quote})
    assert len(analysis.solver.quotes) <= 12


@pytest.mark.parametrize("stretch", [1e2, 1e4])
@pytest.mark.parametrize("route", [Enumeration, Decomposition, Search])
def test_a_range_far_wider_than_the_prices(route, stretch):
    book, quotes = spread_market(2, [] if route is Decomposition else [(0, 1)])
    book = replace(book, assets=dict.fromkeys(book.assets, Asset(max=300 * stretch)))
    result = book_result(solved(book, quotes, route))
    check_proofs(book, quotes, result)
    oracle = Oracle(book, quotes, result.targets)
    assert result.conflicts == result.warnings == ()
    for target in result.targets:
        assert (target.lower.value, target.upper.value) == pytest.approx(
            oracle.bounds(target), abs=1e-7 * stretch
        )


def test_an_index_keeps_no_lp_for_each_of_its_stocks():
    def lps():
        gc.collect()
        return sum(isinstance(thing, CurveLp) for thing in gc.get_objects())

    (book, quotes), before = parity_market(20, 0.0), lps()
    analysis = analyse(book, None, quotes, TODAY)
    analysis.tighten(Budget(200))
    assert analysis.work.master_solves >= 20
    assert lps() <= before
