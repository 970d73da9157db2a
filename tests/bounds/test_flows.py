"""Flows by themselves against a cold LP over all vertices, and on books too large for that."""

from datetime import date
from itertools import pairwise

import numpy as np
import pytest
from msgspec.structs import replace

import basketwatch as bw
from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.budget import Budget, finish
from basketwatch.bounds.flows import flow_master
from basketwatch.bounds.flows import flows as flows_module
from basketwatch.bounds.flows.distributions import points_of
from basketwatch.bounds.flows.entropy import reweigh
from basketwatch.bounds.flows.flows import Flows
from basketwatch.bounds.flows.forest import Forest
from basketwatch.bounds.flows.lines import lines_of
from basketwatch.bounds.generation.master import Master
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.highs import Lp
from basketwatch.bounds.references import References
from basketwatch.bounds.space import Claims, Space
from basketwatch.bounds.work import Work
from basketwatch.market.contract import Contract
from basketwatch.monitor.analysis.snapshot import analyse, tighten
from tests.support.markets import (
    ForestMarket,
    RandomMarket,
    chain_market,
    curve_market,
    index_market,
    spread_market,
)
from tests.support.oracle import Oracle, check_prices, pays, scale, vertices
from tests.support.seeds import seeds

TODAY, EXPIRY = date(2026, 1, 5), date(2026, 7, 5)


@pytest.fixture
def on_any_book(monkeypatch):
    monkeypatch.setattr(flows_module, "FEW_ASSETS", 0)
    monkeypatch.setattr(flows_module, "FEW_REFERENCES", 0)


@pytest.fixture
def without_points(monkeypatch):
    monkeypatch.setattr(Master, "solve", lambda *_, **__: pytest.fail("it fell back on points"))


def references_of(book, quotes, least_mass=1.0):
    references = References(Space(book, book.assets), least_mass)
    references.apply({quote.contract: (quote.bid, quote.ask) for quote in quotes})
    return references


def follow(market, least_mass=1.0):
    """After each fair quote: each goal, its sharp value, and its bracket. Every hedge is checked."""
    book = market.book
    contracts = [c for c in market.contracts if c.strike is not None or least_mass == 1]
    quotes = {contract: market.quote(contract) for contract in contracts}
    brackets = Brackets(references_of(book, quotes.values(), least_mass))
    goals = [Goal(target, side) for target in market.targets for side in ("lower", "upper")]
    brackets.watch(dict(enumerate(goals)))
    flows = Flows(brackets, Work(), brackets.hedge)
    points, none = vertices(book, [*contracts, *market.targets]), np.full(len(goals), -np.inf)
    for _ in range(3):
        while flows.busy(unfinished := brackets.unfinished(none)):
            assert flows.step(unfinished, ())
        oracle = Oracle(book, quotes.values(), market.targets, least_mass=least_mass)
        sharp = [
            s * bound
            for target in market.targets
            for s, bound in zip((1, -1), oracle.bounds(target), strict=True)
        ]
        for goal, value, outer, inner in zip(goals, sharp, brackets.outer, brackets.inner, strict=True):
            hedge = brackets.hedge(goal)
            paid = hedge.cash + sum(held * pays(book, c, points) for c, held in hedge.positions.items())
            assert (goal.sign * pays(book, goal.target, points) - paid).min() >= -1e-10 * scale(book)
            yield goal, value, outer, inner
        contract = contracts[market.random.integers(len(contracts))]
        quote = quotes[contract] = market.quote(contract)
        brackets.follow(brackets.references.apply({contract: (quote.bid, quote.ask)}))


@pytest.mark.parametrize("least_mass", [1.0, 0.9])
@pytest.mark.parametrize("seed", seeds(500_000))
def test_on_a_forest_every_bound_is_sharp_but_a_wide_baskets_lower(seed, least_mass, on_any_book):
    market = ForestMarket(seed, discount=1.0)
    tolerance = 1e-8 * scale(market.book)
    for goal, sharp, outer, inner in follow(market, least_mass):
        assert outer - tolerance <= sharp <= inner + tolerance
        if goal.side == "upper" or goal.target.underlying != "T":
            assert inner - outer <= tolerance


@pytest.mark.parametrize("seed", seeds(600_000))
def test_with_wide_baskets_and_cycles_the_sharp_bound_is_within_the_gap(seed, on_any_book):
    market = RandomMarket(seed, assets=3, linked=True, discount=1.0)
    tolerance = 1e-8 * scale(market.book)
    for _, sharp, outer, inner in follow(market):
        assert outer - tolerance <= sharp <= inner + tolerance


def widest_gap(result):
    return max(bound.gap for target in result.targets for bound in (target.lower, target.upper))


def as_puts_and_single_sides(book, quotes):
    forwards = {quote.underlying: quote for quote in quotes if quote.type == "forward"}
    for place, quote in enumerate(quotes):
        if quote.type == "call" and quote.underlying in forwards and quote.strike < 100:
            forward = forwards[quote.underlying]
            bid, ask = quote.bid - forward.ask + quote.strike, quote.ask - forward.bid + quote.strike
            quote = replace(quote, type="put", bid=bid, ask=ask)
        yield replace(quote, bid=None) if place % 7 == 0 else quote


@pytest.mark.parametrize(
    "terms", [{}, {"fee": 0.02}, {"rate": (0.0, 0.004)}, {"exercise": "american", "rate": 0.001}], ids=str
)
def test_a_chain_of_spreads_needs_no_points(terms, without_points):
    book, quotes = chain_market(15)
    quotes = [replace(quote, expiry=EXPIRY) for quote in as_puts_and_single_sides(book, quotes)]
    [result] = bw.solve(replace(book, **terms), quotes, as_of=TODAY)
    assert widest_gap(result) <= 1e-6
    assert not result.conflicts and not [warning for warning in result.warnings if "solver" in warning]


@pytest.mark.slow
@pytest.mark.parametrize("market", [chain_market(15), curve_market(16)], ids=["chain", "curve"])
def test_flows_and_points_agree(market, monkeypatch):
    book, quotes = market
    book = replace(book, targets=(bw.Target(next(iter(book.baskets)), (5.0,), ("call",)),))
    [by_flows] = bw.solve(book, quotes)
    monkeypatch.setattr(flows_module, "FEW_REFERENCES", len(quotes) + 1)
    [by_points] = bw.solve(book, quotes)
    [ours], [theirs] = by_flows.targets, by_points.targets
    assert widest_gap(by_flows) <= 1e-6
    assert (ours.lower.value, ours.upper.value) == pytest.approx((theirs.lower.value, theirs.upper.value))


def test_a_spread_that_its_legs_cannot_hold_is_set_aside(without_points):
    book, quotes = chain_market(15)
    place = quotes.index(next(q for q in quotes if q.contract == Contract("A3_A4", "call", 10.0)))
    quotes[place - 2 : place + 1] = [
        replace(quote, bid=quote.bid + 25, ask=None) for quote in quotes[place - 2 : place + 1]
    ]
    [result] = bw.solve(book, quotes)
    assert result.conflicts and len(result.excluded) == len(result.conflicts)
    for conflict in result.conflicts:
        assert conflict.underlyings == ("A3", "A3_A4", "A4")
        assert check_prices(conflict.portfolio, quotes, bought=True) == pytest.approx(-conflict.edge)
    assert widest_gap(result) <= 1e-6


def test_after_a_quote_no_master_starts_cold(monkeypatch, without_points):
    book, quotes = chain_market(15)
    analysis = analyse(book, None, quotes, TODAY)
    tighten([analysis], Budget())
    monkeypatch.setattr(Lp, "start_inside", lambda *_, **__: pytest.fail("it started cold"))
    before = analysis.bounds()[1]
    for quote in quotes[::9]:
        analysis.apply({quote.contract: replace(quote, bid=quote.bid + 0.02, ask=quote.ask + 0.02)})
        tighten([analysis], Budget())
        assert analysis.gaps().max() <= 1e-6
    assert np.abs(analysis.bounds()[1] - before).max() > 1e-3


def test_a_master_that_runs_out_of_rounds_can_still_be_unfolded(monkeypatch):
    monkeypatch.setattr(flow_master, "MAX_ROUNDS", 1)
    book, quotes = curve_market(4)
    references = references_of(book, quotes)
    master = flow_master.FlowMaster(references, forest_of(book, quotes), 1, Work())
    at_first = master.columns
    list(master.rounds(None, references.limits, references.tie_breaks))
    _, probabilities = finish(points_of(master, None))
    assert master.columns > at_first and probabilities.sum() == pytest.approx(1)


def test_a_fair_index_is_proven_to_hold_no_arbitrage(without_points):
    book, quotes = index_market(10, strikes=15)
    [result] = bw.solve(book, quotes, time_limit=250)
    assert result.verdict == "none"


def test_a_strip_is_worth_nearly_what_its_middle_month_is():
    book, quotes = curve_market(8)
    analysis = analyse(replace(book, targets=(bw.Target("STRIP", (70.0,), ("call",)),)), None, quotes, TODAY)
    jensens = analysis.bounds()[1].item(0)
    while not analysis.work.columns_generated:  # only the sparse LP has run
        analysis.tighten(Budget(1))
    assert jensens == 0 < 3 < analysis.bounds()[1].item(0)


def forest_of(book, quotes):
    references = references_of(book, quotes)
    return Forest(lines_of(references, Claims.of(references.space, [])))


def test_a_spread_that_closes_a_cycle_is_left_out():
    forest = forest_of(*spread_market(6, [*pairwise(range(6)), (0, 5)]))
    assert [line.assets for line in forest.left_out] == [[0, 5]]


def test_strikes_without_a_common_tick_cut_the_tree():
    forest = forest_of(*spread_market(30, list(pairwise(range(30))), spreads=(-9.713, 0.137, 7.771)))
    assert 0 < len(forest.left_out) < 15
    assert max(len(node.prices) for node in forest.nodes) <= 500


def test_new_weights_fit_the_limits_or_there_are_none():
    prices = np.linspace(0, 1, 50)
    payoffs = np.column_stack([np.ones(50), prices, np.maximum(prices - 0.5, 0)])
    even = np.full(50, 1 / 50)

    def weights(call):
        return finish(reweigh(payoffs, even, np.array([[1, 1], [0.45, 0.45], call]), even @ payoffs))

    mass, forward, call = weights([0.05, 0.06]) @ payoffs
    assert (mass, forward) == pytest.approx((1, 0.45), abs=1e-12) and call == pytest.approx(
        0.055, abs=0.005 + 1e-12
    )
    assert weights([0.23, 0.3]) is None  # half the forward is the most
