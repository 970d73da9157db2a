import pytest

from basketwatch.market.book import Target
from basketwatch.sources.decoding.symbols import Symbol
from basketwatch.sources.venues.listing import ListedTerms, VenueListing
from basketwatch.sources.venues.selection import Needs
from tests.support.following import book_of
from tests.support.loopback_venue import days_ahead


def listing(*chains):
    """Of calls on underlyings that trade at 100.1. Each chain is a root, its days and its strikes."""
    listed = VenueListing()
    for root, days, strikes in chains:
        listed.prices[root] = 100.1
        for strike in strikes:
            option = Symbol(root, days_ahead(days), "call", strike)
            listed.add(f"{root} {days} {strike}", option, root, ListedTerms("american", 100))
    return listed


def test_dense_strikes_do_not_crowd_out_sparse_ones():
    listed = listing(("A", 7, range(50, 150)), ("B", 7, range(50, 150, 10)))
    first = Needs([book_of("A", "B")], {}).ranked(listed)[:6]
    assert first == ["A 7 100", "B 7 100", "A 7 101", "B 7 110", "A 7 99", "B 7 90"]


def test_early_expiries_get_a_useful_depth_first_and_then_all_grow_alike():
    listed = listing(*(("A", days, range(90, 110)) for days in (-3, 7, 14)))
    days = [int(symbol.split()[1]) for symbol in Needs([book_of("A")], {}).ranked(listed)]
    assert days == [7] * 5 + [14] * 5 + [7, 14] * 15


def test_a_strike_that_a_target_names_comes_first_under_the_venue_s_name_too():
    needs = Needs([book_of("OURS", "NONE", targets=(Target("OURS", (60,)),))], {"A": "OURS"})
    listed = listing(("A", 7, range(50, 150)))
    assert needs.ranked(listed)[:2] == ["A 7 60", "A 7 100"]
    assert list(needs.unlisted(listed, needs.ranked(listed))) == ["NONE"]


def test_without_a_price_the_first_expiry_s_middle_strike_stands_in():
    listed = listing(("A", 7, (80, 90, 95)), ("A", 400, (200, 300, 400, 500)))
    listed.prices.clear()
    assert listed.price("A") == pytest.approx(90)
