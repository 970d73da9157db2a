"""The verdict on all of a book's quotes, against a cold LP over all vertices."""

from datetime import date, timedelta

import numpy as np
import pytest
from msgspec.structs import replace

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.joint_check import ProofLimits
from basketwatch.bounds.links import linked_lp
from basketwatch.market.book import Target
from basketwatch.market.contract import Contract
from basketwatch.monitor.analysis.report import book_result
from basketwatch.monitor.analysis.snapshot import analyse, tighten
from tests.support.markets import RandomMarket
from tests.support.oracle import Oracle, check_prices, least_surplus, scale
from tests.support.seeds import seeds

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


def follow(market, rounds, least_mass=1.0):
    """Yields each verdict, and whether a joint trade alone gave it."""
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
        yield result.verdict, not (result.conflicts or any(target.breach for target in result.targets))


@pytest.mark.parametrize("seed", seeds(500_000, 2))
def test_the_verdict_is_that_of_brute_force(seed):
    assert len(list(follow(SplitMarket(seed), 6))) == 6


@pytest.mark.parametrize("seed", seeds(510_000))
def test_so_it_is_under_a_range_of_rates(seed):
    assert len(list(follow(SplitMarket(seed, strikes=2), 3, least_mass=0.97))) == 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(520_000, 1 / 2))
def test_so_it_is_on_four_assets(seed):
    assert len(list(follow(SplitMarket(seed, assets=4, linked=False, strikes=2), 3))) == 3


@pytest.mark.parametrize("seed", seeds(530_000, 1 / 2))
def test_so_it_is_when_the_sparse_lp_keeps_starting_again(seed, monkeypatch):
    monkeypatch.setattr(linked_lp, "SPARE_CUT_ENTRIES", -(10**9))
    assert len(list(follow(SplitMarket(seed), 4))) == 4


@pytest.mark.slow
def test_these_markets_have_every_verdict_and_arbitrage_that_no_one_quote_shows():
    seen = [outcome for seed in range(40) for outcome in follow(SplitMarket(seed, linked=False), 3)]
    assert (
        min(seen.count(("none", True)), seen.count(("arbitrage", True)), seen.count(("arbitrage", False)))
        >= 5
    )
