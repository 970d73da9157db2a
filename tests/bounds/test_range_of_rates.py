"""Bounds and conflicts under a range of rates, against a cold LP over all vertices with a free mass."""

from datetime import date

import pytest
from msgspec.structs import replace

from basketwatch import Asset, Book, Quote, Target
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.flows import flows
from basketwatch.bounds.routes.decomposition import Decomposition
from basketwatch.bounds.routes.paper import Paper
from basketwatch.monitor.analysis.report import book_result
from basketwatch.monitor.analysis.snapshot import analyse, tighten
from basketwatch.trades.checks import could_lose
from tests.support.markets import ForestMarket, RandomMarket
from tests.support.oracle import Oracle, check_proofs, scale
from tests.support.seeds import seeds

TODAY, EXPIRY = date(2026, 1, 5), date(2027, 1, 5)


def follow_stream(market, rate, route, ticks, *, forwards):
    """Yields each bound with the true one, and whether the route claims to know it."""
    book = replace(market.book, discount=None, rate=rate)
    analysis = analyse(book, EXPIRY if rate != (0, 0) else None, [], TODAY, make_route=route)
    batch, live = market.snapshot(), {}
    for _ in range(ticks):
        batch = {q.contract: q for q in batch if not q.withdrawn and (forwards or q.strike is not None)}
        live |= batch
        analysis.apply(batch)
        tighten([analysis], Budget())
        result, discount = book_result(analysis), analysis.prices.discount
        assert analysis.work.faults == []
        check_proofs(book, live.values(), result)
        assert not any(could_lose(book, conflict.portfolio, discount) for conflict in result.conflicts)
        references = [quote for quote in live.values() if quote.underlying not in book.watched_baskets]
        excluded = [side for side in result.excluded if side.reason == "conflict"]
        oracle = Oracle(book, references, market.targets, excluded, discount.factor, discount.least_mass)
        if oracle.feasible:
            for target in result.targets:
                lower, upper = oracle.bounds(target)
                yield target.lower, lower - target.lower.value
                yield target.upper, target.upper.value - upper
        else:  # forwards are taken at the worse rate, and assets are checked apart
            assert forwards or route is Decomposition
        batch = [market.tick(), market.tick()]


RATES = [(0.0, 0.08), (-0.02, 0.04), (0, 0)]
"""The last has no expiry to apply to, which leaves the rate unknown."""


@pytest.mark.parametrize("seed", seeds(500_000))
@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("route", [None, Paper])
def test_small_books_are_sharp(seed, rate, route):
    market = RandomMarket(seed, assets=2, strikes=2) if route else RandomMarket(seed)
    for _, short_by in follow_stream(market, rate, route, 1 if route else 6, forwards=False):
        assert abs(short_by) <= 1e-8 * scale(market.book)


@pytest.mark.parametrize("seed", seeds(700_000, 1 / 2))
@pytest.mark.parametrize("rate", RATES)
def test_they_are_sharp_with_flows_first(seed, rate, monkeypatch):
    monkeypatch.setattr(flows, "FEW_ASSETS", 0)
    monkeypatch.setattr(flows, "FEW_REFERENCES", 0)
    market = ForestMarket(2 * seed)
    for _, short_by in follow_stream(market, rate, None, 3, forwards=False):
        assert abs(short_by) <= 1e-8 * scale(market.book)


@pytest.mark.parametrize("seed", seeds(600_000))
@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("forwards", [False, True])
def test_asset_by_asset_the_true_bound_is_within_the_gap(seed, rate, forwards):
    market = RandomMarket(seed, linked=False)
    tolerance = 1e-8 * scale(market.book)
    for bound, short_by in follow_stream(market, rate, Decomposition, 8, forwards=forwards):
        assert short_by >= -tolerance
        assert forwards or bound.gap is None or short_by <= bound.gap + tolerance


@pytest.mark.parametrize("target", ["A", "PAIR"])
def test_a_gap_allows_for_the_rate_that_another_assets_quotes_imply(target):
    """C's box spread pays 20 and is bid at 19.8, so no rate is over 1%. The puts are then worth more."""
    assets = dict.fromkeys("ABC", Asset(max=300))
    book = Book(
        "three", assets, {"PAIR": {"A": 0.5, "B": 0.5}}, (Target(target, (150.0,), ("put",)),), rate=0.0
    )
    quotes = [Quote(name, "call", 1.0, 98.0, 100.0) for name in "AB"]
    quotes += [Quote(name, "put", 100.0, 5.0, 6.0) for name in "AB"]
    analysis = analyse(book, None, quotes, TODAY, make_route=Decomposition)
    for box in (10.0, 19.8, 15.0):
        calls = Quote("C", "call", 90.0, box, box + 9), Quote("C", "call", 110.0, ask=2.0)
        puts = Quote("C", "put", 90.0, ask=2.0), Quote("C", "put", 110.0, bid=4.0)
        analysis.apply({quote.contract: quote for quote in (*calls, *puts)})
        tighten([analysis], Budget())
        [result] = book_result(analysis).targets
        lower, _ = Oracle(book, [*quotes, *calls, *puts], [result], least_mass=0.0).bounds(result)
        assert result.lower.value - 1e-6 <= lower <= result.lower.value + result.lower.gap + 1e-6
        assert target == "PAIR" or result.lower.value + result.lower.gap == pytest.approx(lower)
