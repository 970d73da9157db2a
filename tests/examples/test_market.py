from datetime import date
from itertools import islice

import pytest

from basketwatch import load_books
from basketwatch.examples import CRACK
from basketwatch.examples.simulated_market import TICKS_PER_SECOND, SimulatedMarket
from basketwatch.market.alert_rules import AlertRules
from basketwatch.monitor.analysis.snapshot import solve_snapshot

[BOOK] = load_books(CRACK / "book.toml")


def test_a_seed_fixes_the_market():
    def opening(seed):
        return list(islice(SimulatedMarket(BOOK, seed).messages(), 30))

    assert opening(1) == opening(1) != opening(2)


def test_the_first_mispricing_comes_within_seconds():
    market = SimulatedMarket(BOOK)
    assert "rich" in [market.episode for _ in islice(market.messages(), 3 * TICKS_PER_SECOND)]


@pytest.mark.parametrize("seed", [0, 1])
def test_there_is_one_order_in_each_episode_and_never_between(seed):
    expected = {None: (set(), 0), "rich": ({"upper"}, 0), "cheap": ({"lower"}, 0), "fat_finger": (set(), 1)}
    market = SimulatedMarket(BOOK, seed)
    shown, seen, before = {}, set(), None
    for tick, quotes in enumerate(islice(market.messages(), 60 * TICKS_PER_SECOND)):
        shown |= {quote.contract: quote for quote in quotes}
        if tick % 50 == 0 or market.episode != before:
            [result], _ = solve_snapshot([BOOK], shown.values(), AlertRules(), now=0, as_of=date(2027, 1, 1))
            sides = {target.breach for target in result.targets} - {None}
            assert (sides, len(result.conflicts)) == expected[market.episode], (tick, market.episode)
            assert all(target.size for target in result.targets if target.breach)
            assert [order.sized for order in result.opportunities] == [True] * bool(market.episode), tick
            seen.add(market.episode)
        before = market.episode
    assert seen == set(expected)
