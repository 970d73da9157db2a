"""One underlying with many strikes: bounds without an LP, and the blame when most of it is in conflict."""

import numpy as np
import pytest
from msgspec import to_builtins
from msgspec.structs import replace

from basketwatch import solve
from basketwatch.bounds.budget import Budget
from basketwatch.market.contract import Contract
from basketwatch.market.portfolio import breach_trade
from basketwatch.monitor.analysis.snapshot import analyse, tighten
from basketwatch.trades.checks import could_lose
from basketwatch.trades.discount import Discount
from basketwatch.trades.least_payoff import holds_above_range, payoff_of
from tests.benchmarks.baselines import ChainLp
from tests.support.fair_markets import TODAY, index_chains


def roughened(quotes, random):
    """With uneven spreads, and some sides missing."""

    def side(price, sign):
        return None if price is None or random.random() < 0.2 else price + sign * random.exponential(0.5)

    return [replace(quote, bid=side(quote.bid, -1), ask=side(quote.ask, 1)) for quote in quotes]


@pytest.mark.parametrize("seed", range(6))
def test_every_bound_is_that_of_an_lp_and_none_is_run(seed):
    market = index_chains(1, 40, seed=seed)
    quotes = roughened(market.quotes(), market.random)
    [result] = solve(market.book, quotes, as_of=TODAY)
    targets = to_builtins(result.targets)
    lp = ChainLp(targets, result.discount, result.discount, market.book.assets["SPX"].max)
    for side in ("lower", "upper"):
        assert [t[side]["value"] for t in targets] == pytest.approx(
            [lp.bound(t, side) for t in targets], abs=1e-6
        )
        for target in result.targets:
            bound, contract = getattr(target, side), Contract("SPX", target.type, target.strike)
            trade = breach_trade(contract, side, 0.0, bound.portfolio)
            assert not could_lose(market.book, trade, Discount(result.discount, "rate", None))
            assert bound.depends_on_range != holds_above_range(payoff_of(market.book, trade))
    analysis = analyse(market.book, result.expiry, quotes, TODAY)
    tighten([analysis], Budget())
    assert (analysis.work.master_solves, analysis.status().gap) == (0, pytest.approx(0, abs=1e-9))


@pytest.mark.parametrize("rate", [0.04, (0.03, 0.05)])
def test_a_half_moved_chain_is_blamed_with_bounded_work_and_every_conflict_is_proven(rate):
    market = index_chains(1)
    book, moved = replace(market.book, rate=rate), np.random.default_rng(0).random(570) < 0.5
    quotes = [pair[int(new)] for *pair, new in zip(market.quotes(), market.quotes(1.01), moved, strict=True)]
    analysis = analyse(book, quotes[0].expiry, quotes, TODAY)
    assert len(analysis.set_aside()) > 200
    assert analysis.work.master_solves < 30
    assert len(analysis.conflicts()) > (200 if rate == 0.04 else 15)
    for conflict, edge in analysis.conflicts():
        trade = analysis.prices.conflict_trade(conflict.hedge)
        assert not could_lose(book, trade, analysis.prices.discount)
        assert analysis.prices.edge(trade) == pytest.approx(edge)
        assert (conflict.contract, conflict.side) in trade.sides
