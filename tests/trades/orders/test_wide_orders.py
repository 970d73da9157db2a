"""Orders on many assets: an index against its sectors, and against stocks that need slivers of a contract."""

from datetime import date
from fractions import Fraction

import numpy as np
import pytest

import basketwatch as bw
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.joint_check import ProofLimits
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.contract import Contract
from basketwatch.monitor.analysis.best_order import best_order
from basketwatch.monitor.analysis.leads import find_leads
from basketwatch.monitor.analysis.snapshot import analyse
from basketwatch.monitor.analysis.solver_findings import findings_of
from basketwatch.trades.orders.linked_floor import linked_floor
from basketwatch.trades.orders.positions import Position
from basketwatch.trades.orders.search_order import OrderSearch
from basketwatch.trades.verify import refute
from tests.support.driver import Driver
from tests.support.indices import long_tailed_market, parity_market, sector_market, sized_sector_market
from tests.support.oracle import pays, vertices
from tests.support.seeds import seeds
from tests.support.shared import shared

slow = pytest.mark.slow


def only_order(book, quotes, **limits):
    """Without tightening any bound. It must keep its profit at prices drawn without the product's help."""
    analysis = analyse(book, None, quotes, date(2027, 1, 1), proof_limits=ProofLimits(0, 0))
    analysis.solver.relax(Budget())
    [(name, lead)] = find_leads(book, list(findings_of(analysis)), (), ()).items()
    order = best_order(OrderSearch(analysis.prices, name, AlertRules(assumed_size=1, **limits)), lead, [])
    random, count = np.random.default_rng(0), len(book.assets)
    levels = np.r_[np.arange(0, 200, 2.5), 1e6][:, None]
    halves = random.choice(levels.ravel(), (500, 2)).repeat([count // 2, count - count // 2], axis=1)
    points = np.vstack([levels * np.ones(count), halves, random.choice(levels.ravel(), (500, count))])
    wealth = sum(
        leg.contracts * book.units_in(leg.contract) * (pays(book, leg, points) - leg.price)
        for leg in order.legs
    )
    assert wealth.min() >= order.profit - 1e-3
    return order


@pytest.mark.parametrize(
    ("stocks", "sectors"), [(12, 2), (20, 2), (40, 2), (42, 7), pytest.param(120, 4, marks=slow)]
)
def test_an_index_is_sold_against_its_sectors_however_many_stocks_they_have(stocks, sectors):
    book, quotes = sector_market(stocks, sectors, 0.25)
    prices = {q.underlying: q for q in quotes if (q.type, q.strike) == ("call", 100)}
    sectors_cost = np.mean([prices[f"SECTOR{n}"].ask for n in range(sectors)])
    at_one_strike = (prices["INDEX"].bid - sectors_cost) * 100 * (100 // sectors * sectors)
    assert only_order(book, quotes).profit >= at_one_strike > 0


@pytest.mark.parametrize(("stocks", "sectors", "digits"), [(40, 3, 6), pytest.param(200, 11, 6, marks=slow)])
def test_sectors_with_rounded_weights_need_no_stock(stocks, sectors, digits):
    book, quotes = sized_sector_market(stocks, sectors, 0.25, digits)
    assert {leg.underlying for leg in only_order(book, quotes).legs} == set(book.baskets)


@pytest.mark.parametrize("stocks", [20, 40])
def test_the_order_against_sectors_opens_in_a_stream_and_is_verified(stocks):
    book, quotes = sector_market(stocks, 2, 0.25)
    driver = Driver(book, opportunities=True, stale_after="never")
    [opened] = [e for e in driver.at(0, *quotes, steps=0) + driver.until(1) if e.kind == "opportunity"]
    assert (opened.data.state, opened.data.underlying, refute(book, opened)) == ("opened", "INDEX", None)


@pytest.mark.parametrize(("max_capital", "max_legs"), [(100_000, None), pytest.param(None, 15, marks=slow)])
def test_an_index_against_many_stocks_is_kept_within_the_limits(max_capital, max_legs):
    book, quotes = parity_market(12, 0.6)
    quotes = [q for q in quotes if q.underlying == "INDEX" or (q.type, q.strike) == ("put", 70)]
    quotes += [bw.Quote(name, "spot", None, 99.99, 100.01, 1e5, 1e5) for name in book.assets]
    free, held = (
        only_order(book, quotes),
        only_order(book, quotes, max_capital=max_capital, max_legs=max_legs),
    )
    assert held.capital <= (max_capital or free.capital) <= free.capital
    assert len(held.legs) <= (max_legs or 99)
    assert 0 < held.profit < free.profit


def test_the_case_of_two_sectors():
    case = shared("cases/dates/sectors")
    [book] = bw.load_books(case / "book.toml")
    assert only_order(book, bw.read_quotes(case / "quotes.csv")).profit >= 31_400


def test_shares_hedge_the_stocks_that_need_slivers_of_a_contract():
    book, quotes = long_tailed_market(60, 2.2, 10)
    shares = [bw.Quote(name, "spot", None, 99.99, 100.01, 1e5, 1e5) for name in book.assets]
    assert any(leg.type == "spot" for leg in only_order(book, quotes + shares).legs)


@slow
def test_far_options_hedge_them_where_no_shares_are_quoted():
    order = only_order(*long_tailed_market(160, 2.5, 20))
    assert max(leg.strike for leg in order.legs if leg.underlying == "S149") > 110


def held(name, kind, strike, units):
    return Position(Contract(name, kind, strike), Fraction(units), Fraction(), Fraction())


@pytest.mark.parametrize(
    ("sixth", "floor"), [("1/6", 0), (0.16666666666666669, 0), (0.16666666666666666, None)]
)
def test_a_hedge_that_is_short_by_less_than_floating_point_shows_has_no_floor(sixth, floor):
    names = [f"S{n}" for n in range(12)]
    baskets = {"I": dict.fromkeys(names, "1/12"), "E": dict.fromkeys(names[:6], sixth)}
    baskets["W"] = dict.fromkeys(names[6:], "1/6")
    book = bw.Book("b", dict.fromkeys(names, bw.Asset(max=400)), baskets)
    positions = [held("I", "call", 100.0, -2), held("E", "call", 100.0, 1), held("W", "call", 100.0, 1)]
    assert linked_floor(book, positions) == floor


@pytest.mark.parametrize("seed", seeds(40))
def test_a_linked_floor_is_never_above_the_true_one_and_meets_it_with_one_underlying_sold(seed):
    random = np.random.default_rng(seed)
    baskets = {"I": {"A": 0.5, "B": 0.25, "C": 0.25}, "X": {"A": 1, "B": -1}, "Y": {"B": 0.5, "C": 0.5}}
    book = bw.Book("b", dict.fromkeys("ABC", bw.Asset(min=10, max=1e4)), baskets)
    sold = ["I"] if seed % 2 else ["I", "Y", "A"]

    def option(name, units):
        strike = float(random.integers(80, 120) - 100 * (name == "X"))
        return held(name, str(random.choice(["call", "put"])), strike, units)

    positions = [option(name, int(random.integers(1, 4))) for name in "IXYABC"]
    positions += [option(name, -int(random.integers(1, 4))) for name in sold * 2]
    positions += [held(name, "call", 150.0, 20) for name in "ABC"]
    points = vertices(book, [position.contract for position in positions])
    least = sum(float(p.units) * pays(book, p.contract, points) for p in positions).min()
    floor = linked_floor(book, positions)
    assert floor <= least + 1e-6
    assert len(sold) > 1 or floor == pytest.approx(least, abs=1e-6)
