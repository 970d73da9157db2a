"""Books whose bounds an independent solver has computed."""

import csv

import pytest

from basketwatch import load_books, read_quotes, solve
from basketwatch.examples import CRACK
from tests.support.oracle import check_prices, check_proofs
from tests.support.shared import shared

# The paper draws these in its Figure 1, but prints no figures. By strike: the lower bound and the upper.
FROM_TABLE_1 = {
    0.05: (0.0775333, 1.0331756),
    0.09: (0.0375333, 1.0106415),
    0.1275: (0.0000333, 0.9931724),
    0.17: (0.0, 0.9753165),
    0.21: (0.0, 0.9585108),
}
FROM_TABLES_1_AND_2 = {
    0.05: (0.1168602, 0.3453959),
    0.09: (0.0832946, 0.3426192),
    0.1275: (0.0517041, 0.3400161),
    0.17: (0.0161845, 0.3370659),
    0.21: (0.0, 0.3342893),
}


def solved(folder, variant=""):
    (book,) = load_books(folder / "book.toml")
    quotes = read_quotes(folder / f"quotes{variant}.csv")
    (result,) = solve(book, quotes)
    return book, quotes, result


def check_bounds(book, quotes, result, expected):
    assert len(result.targets) == len(expected)
    assert result.conflicts == ()
    for target in result.targets:
        bounds = expected[target.underlying, target.type, target.strike]
        assert (target.lower.value, target.upper.value) == pytest.approx(bounds, abs=1e-6, rel=0)
        assert max(target.lower.gap, target.upper.gap) <= 1e-6
        assert check_prices(target.upper.portfolio, quotes, bought=True) == pytest.approx(target.upper.value)
    if len(book.assets) <= 3:
        check_proofs(book, quotes, result)


@pytest.mark.parametrize(("variant", "by_strike"), [("-vanilla", FROM_TABLE_1), ("", FROM_TABLES_1_AND_2)])
def test_the_papers_tables_give_the_known_bounds(variant, by_strike):
    expected = {("CRACK321", "call", strike): bounds for strike, bounds in by_strike.items()}
    check_bounds(*solved(CRACK, variant), expected)


@pytest.mark.parametrize(
    ("name", "variant"),
    [
        ("trio", ""),
        ("dow30", "-clean"),
        ("spreads6", ""),
        ("spreads10", ""),
        *(pytest.param(name, "", marks=pytest.mark.slow) for name in ("binding60", "star60", "sectors60")),
    ],
)
def test_bounds_match(name, variant):
    folder = shared(f"books/{name}")
    with (folder / f"expected{variant}.csv").open() as file:
        expected = {
            (row[0], row[1], float(row[2])): (float(row[3]), float(row[4]))
            for row in list(csv.reader(file))[1:]
        }
    check_bounds(*solved(folder, variant), expected)


def test_the_dow_has_conflicts_in_five_stocks():
    *_, result = solved(shared("books/dow30"))
    assert {conflict.underlyings for conflict in result.conflicts} == {
        ("CVX",),
        ("IBM",),
        ("MMM",),
        ("VZ",),
        ("WMT",),
    }
