"""The verdict on all of a book's quotes, against a cold LP over all vertices."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import pytest
from msgspec.structs import replace

from basketwatch import Leg, Portfolio, solve
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.joint_check import ProofLimits
from basketwatch.bounds.links import linked_lp
from basketwatch.market.book import Target
from basketwatch.market.contract import Contract
from basketwatch.market.quote import Quote
from basketwatch.monitor.analysis.report import book_result
from basketwatch.monitor.analysis.snapshot import analyse, tighten
from tests.support.markets import RandomMarket
from tests.support.oracle import Oracle, check_prices, least_surplus, scale
from tests.support.seeds import COUNT, seeds

TODAY = date(2026, 1, 5)


class SplitMarket(RandomMarket):
    """Each watched basket is priced from a distribution of its own, which may or may not suit the assets'."""

    def __init__(self, seed, **options):
        super().__init__(seed, **options)
        self.book = replace(self.book, targets=tuple(map(Target, list(self.book.baskets)[: 1 + seed % 3])))
        strikes = self._strikes(self.book, "T", 4)
        self.targets = [Contract("T", kind, strike) for strike in strikes for kind in ("call", "put")]
        self.contracts += self.targets
        self._shared = self.points
        self.redraw()

    def redraw(self):
        mean, random = self._shared.mean(axis=0), self.random
        low, high = np.array([(asset.min, asset.max) for asset in self.book.assets.values()]).T
        shift = self.unit * random.choice([0, 0, 0.3]) * random.normal()
        self._own = (mean + shift + (self._shared - mean) * random.choice([1, 0.3, 0.8, 1.3])).clip(low, high)

    def quote(self, contract, error=0.0):
        self.points = self._own if contract.underlying == "T" else self._shared
        return super().quote(contract, error)


def check_stream(market, rounds, least_mass=1.0):
    book, expiry, live = market.book, None, {}
    if least_mass < 1:
        rates = tuple(-np.log([market.discount, market.discount * least_mass]))
        book, expiry = replace(book, discount=None, rate=rates), TODAY + timedelta(365)
    analysis = analyse(book, expiry, [], TODAY, proof_limits=ProofLimits(1_000, 1_000))
    for turn in range(rounds):
        market.redraw()
        batch = market.snapshot() if turn % 3 < 2 else [market.tick() for _ in range(3)]
        batch = [
            quote for quote in batch if not quote.crossed and (least_mass == 1 or quote.strike is not None)
        ]
        live |= {quote.contract: quote for quote in batch}
        held = analysis.prices.quotes
        analysis.apply(
            {q.contract: None if q.withdrawn else q for q in batch if q.contract in held or not q.withdrawn}
        )
        tighten([analysis], Budget())
        result = book_result(analysis)
        assert not [warning for warning in result.warnings if "solver" in warning]
        oracle = Oracle(book, live.values(), discount=market.discount, least_mass=least_mass)
        assert result.verdict == ("none" if oracle.feasible else "arbitrage")
        for trade in result.joint_trades:
            value = check_prices(trade.portfolio, live.values(), bought=True, discount=result.discount)
            assert value == pytest.approx(-trade.edge, abs=1e-9 * scale(book))
            assert trade.edge > 0
            assert least_surplus(book, trade.portfolio) >= -1e-9 * scale(book)


@pytest.mark.parametrize("seed", seeds(500_000, 2))
def test_the_verdict_is_that_of_brute_force(seed):
    check_stream(SplitMarket(seed), 6)


@pytest.mark.parametrize("seed", seeds(510_000))
def test_so_it_is_under_a_range_of_rates(seed):
    check_stream(SplitMarket(seed, strikes=2), 3, least_mass=0.97)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(520_000, 1 / 2))
def test_so_it_is_on_four_assets(seed):
    check_stream(SplitMarket(seed, assets=4, linked=False, strikes=2), 3)


@pytest.mark.parametrize("seed", seeds(530_000, 1 / 2))
def test_so_it_is_when_the_sparse_lp_keeps_starting_again(seed, monkeypatch):
    monkeypatch.setattr(linked_lp, "SPARE_CUT_ENTRIES", -(10**9))
    check_stream(SplitMarket(seed), 4)


def inside_their_bounds(seed):
    """Three of a basket's options, each priced anywhere between the bounds that the assets give it."""
    market = RandomMarket(seed, assets=2 + seed % 2, linked=False, strikes=4)
    book, quotes = replace(market.book, targets=(Target("T"),)), market.snapshot()
    kinds = ["call", "call", "put" if seed % 3 else "call"]
    targets = [Contract("T", *option) for option in zip(kinds, market._strikes(book, "T", 3), strict=False)]
    oracle = Oracle(book, quotes, targets, discount=market.discount)
    for target in targets:
        lower, upper = oracle.bounds(target)
        price, half = lower + (upper - lower) * market.random.beta(0.7, 0.7), market.unit / 100
        quotes.append(Quote(*target, price - half, price + half))
    return book, quotes, Oracle(book, quotes, discount=market.discount).feasible


@pytest.mark.slow
def test_so_it_is_where_no_one_quote_shows_anything_and_each_check_has_its_share():
    def verdict(limits):
        analysis = analyse(book, None, quotes, TODAY, proof_limits=limits)
        tighten([analysis], Budget())
        result = book_result(analysis)
        return "conflict" if result.conflicts else result.verdict

    outcomes = Counter()
    for seed in range(15 * COUNT):
        book, quotes, feasible = inside_their_bounds(seed)
        relaxed, exact = verdict(ProofLimits(0, 0)), verdict(ProofLimits(1_000, 1_000))
        assert (exact == "none", exact != "none_found") == (feasible, True), seed
        outcomes[relaxed, exact] += 1
    kinds = ("none_found", "none"), ("arbitrage", "arbitrage"), ("none_found", "arbitrage")
    assert min(outcomes[kind] for kind in kinds) >= 2, outcomes


@pytest.mark.slow
def test_their_orders_keep_their_profit_at_every_vertex():
    orders = 0
    for seed in range(6 * COUNT):
        book, quotes, _ = inside_their_bounds(seed)
        [result] = solve(book, quotes)
        for order in result.opportunities:
            legs = tuple(Leg(*leg.contract, leg.contracts, leg.price) for leg in order.legs)
            paid = sum(leg.quantity * leg.price for leg in legs if leg.strike is not None)
            least = result.discount * least_surplus(book, Portfolio(0.0, legs), stretch=50) - paid
            assert least >= order.profit - 1e-9 * scale(book), seed
            orders += 1
    assert orders >= COUNT
