"""Quotes, books and times are validated once, when they are built."""

import math

import pytest

from basketwatch.market.book import Asset, Book, Target
from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.market.times import format_time, parse_duration, parse_time

ASSETS = {"A": Asset(max=10), "B": Asset(min=-2, max=4)}
MOMENT = 1_767_623_400_120_000_000


@pytest.mark.parametrize(
    ("quote", "sides"),
    [
        (Quote("A", "call", 1, 0, 2), (None, 2)),
        (Quote("A", "put", -1, 1, 2, ask_size=0), (1, None)),
        (Quote("A", "forward", None, -1, 0), (-1, 0)),
    ],
)
def test_what_counts_as_a_side(quote, sides):
    assert (quote.bid, quote.ask) == sides


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Quote("A", "call"), "needs a strike"),
        (lambda: Quote("A", "forward", 5), "has no strike"),
        (lambda: Quote("A", "swap"), "type must be"),
        (lambda: Quote("A\n", "spot"), "printable"),
        (lambda: Quote("A", "call", 1, math.nan), "bid must be a number"),
        (lambda: Quote("A", "call", 1, 1, bid_size=-1), "bid_size"),
        (lambda: Quote("A", "call", 1e13), "strike"),
        (lambda: Quote("A", "spot", ts="2026-01-05T14:30:00"), "offset"),
        (lambda: Quote("A", "spot", ts="2026-13-05T14:30:00Z"), "RFC 3339"),
        (lambda: Quote("A", "spot", ts=-1), "1970"),
        (lambda: Asset(min=5, max=5), "above min"),
        (lambda: Asset(max=5, dividends=(2, 1)), "dividends"),
        (lambda: Book("b", {}), "at least one asset"),
        (lambda: Book("b", ASSETS, {"A": {"B": 1}}), "both an asset and a basket"),
        (lambda: Book("b", ASSETS, {"S": {"AA": 1}}), "did you mean 'A'"),
        (lambda: Book("b", ASSETS, {"S": {"A": "1/0"}}), "fraction"),
        (lambda: Book("b", ASSETS, {"S": {"A": 0}}), "not 0"),
        (lambda: Book("b", ASSETS, targets=(Target("S"),)), "no asset or basket"),
        (lambda: Book("b", ASSETS, discount=0), "discount must be"),
        (lambda: Book("b", ASSETS, discount=0.9, rate=0.1), "not both"),
        (lambda: Book("b", ASSETS, rate=5), "5% a year"),
        (lambda: parse_duration("hold", "5"), "hold must be a duration"),
    ],
)
def test_a_bad_value_names_its_cause(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_a_baskets_range_follows_the_signs_of_its_weights():
    assert Book("b", ASSETS, {"S": {"A": "1/2", "B": -1}}).price_range("S") == (-4, 7)


@pytest.mark.parametrize(
    "ts",
    [
        "2026-01-05T14:30:00.120Z",
        "2026-01-05t15:30:00.12+01:00",
        MOMENT,
        MOMENT // 10**3,
        MOMENT // 10**6,
        MOMENT / 1e9,
    ],
)
def test_every_spelling_of_a_time(ts):
    assert abs(parse_time(ts) - MOMENT) < (500 if isinstance(ts, float) else 1)


def test_times_keep_nanoseconds_and_print_to_the_microsecond():
    assert parse_time("2026-01-05T14:30:00.120000007Z") == MOMENT + 7
    assert format_time(MOMENT + 7) == "2026-01-05T14:30:00.120000Z"
