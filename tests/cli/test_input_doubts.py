"""When much of a chain is in conflict, `bounds` and `init` say what in the input would explain it."""

import json
import math

import pytest

from basketwatch.app.drafting.draft import by_underlying, draft_books
from basketwatch.app.input_doubts import sampled_doubts
from basketwatch.market.quote import Quote
from tests.support.desk import command
from tests.support.loopback_venue import days_ahead, fair_price
from tests.support.shared import shared

EXPIRY = days_ahead(365)


def table(change=lambda kind, strike, price: (kind, price), spread=0.02, name="A"):
    """Fair at a factor of 1, unless changed."""
    rows = ["underlying,expiry,type,strike,bid,ask"]
    for strike in range(70, 131, 5):
        for listed in "CP":
            kind, price = change(listed, strike, fair_price(listed, strike, 100, EXPIRY, 0.3))
            rows.append(f"{name},{EXPIRY},{kind},{strike},{price - spread:.3f},{price + spread:.3f}")
    return "\n".join(rows)


def swapped(kind, strike, price):
    return "P" if kind == "C" else "C", price


def discounted(kind, strike, price):
    return kind, 0.9 * price


def noisy(kind, strike, price):
    return kind, price + 1 + math.sin(strike**2 + ord(kind))


def with_early_exercise(kind, strike, price):
    return kind, price + (kind == "P") * (strike - 70) ** 2 / 2_000


@pytest.fixture
def doubts(tmp_path, capsys):
    def doubts(quotes, keys="assets.A.max = 1000"):
        (tmp_path / "book.toml").write_text(f'[[book]]\nname = "desk"\n{keys}')
        (tmp_path / "quotes.csv").write_text(quotes)
        outcome = command(capsys, "bounds", tmp_path / "book.toml", tmp_path / "quotes.csv", "--json")
        [book] = json.loads(outcome.out)["books"]
        found = [warning for warning in book["warnings"] if warning.startswith("doubt the input")]
        assert all(warning in outcome.err for warning in found)
        return found

    return doubts


@pytest.mark.parametrize(
    ("quotes", "keys", "said", "remedy"),
    [
        (table(discounted), "", 'set discount = "implied"', 'discount = "implied"'),
        (table(discounted), "rate = 0.01", "--as-of", 'discount = "implied"'),
        (
            table(with_early_exercise),
            'discount = "implied"',
            'exercise = "american"',
            'exercise = "american"',
        ),
        (table(swapped), "", "With calls and puts swapped, none would", None),
        (table(noisy, spread=0), "", "Most have no spread", None),
        (table(noisy), "", "No setting explains it", None),
    ],
    ids=["discount", "rate", "american", "swapped", "closes", "noise"],
)
def test_the_fault_is_named_and_its_remedy_works(doubts, quotes, keys, said, remedy):
    [doubt] = doubts(quotes, f"assets.A.max = 1000\n{keys}")
    assert said in doubt and "of 26 quotes on A" in doubt
    assert remedy is None or doubts(quotes, f"assets.A.max = 1000\n{remedy}") == []


def test_the_doubt_is_not_buried(doubts, capsys, tmp_path):
    doubts(table(with_early_exercise), 'assets.A.max = 1000\ndiscount = "implied"')
    _, out, err = command(
        capsys, "bounds", tmp_path / "book.toml", tmp_path / "quotes.csv", "--opportunities"
    )
    warnings = [line for line in err.splitlines() if line.startswith("warning")]
    assert len(warnings) <= 4 and "doubt the input" in warnings[-1]
    assert "doubt the input" in out.splitlines()[1]


def test_too_narrow_a_range(doubts):
    assert "With a wider range, none would" in doubts(table(), "assets.A.max = 110")[0]


def test_a_basket_with_wrong_weights(doubts):
    keys = 'assets.A.max = 1000\nbaskets.B = { A = 2 }\ntargets = [{ underlying = "B" }]'
    [doubt] = doubts(table() + "\n" + table(name="B").partition("\n")[2], keys)
    assert "quotes on B" in doubt and "weights" in doubt


def test_one_bad_quote_is_not_doubted(doubts):
    assert doubts(table(lambda kind, strike, price: (kind, price + 3 * ((kind, strike) == ("C", 100))))) == []


def test_init_doubts_too_and_says_so_in_the_file(tmp_path, capsys):
    for change, is_doubted in (swapped, True), (discounted, False):
        (tmp_path / "quotes.csv").write_text(table(change))
        outcome = command(capsys, "init", tmp_path / "quotes.csv")
        assert ["calls and puts swapped" in text for text in outcome[1:]] == [is_doubted] * 2


@pytest.mark.slow
def test_a_real_american_chain_that_is_taken_for_european(capsys):
    path = shared("chains/cboe_spy_quotedata_2023.csv")
    assert "As American options, none would" in command(capsys, "init", path, "--exercise", "european").err
    assert "doubt the input" not in command(capsys, "init", path).err


@pytest.mark.parametrize("stray", [3_000_000, 10_000_000, 20_270_514])
def test_a_strike_far_from_the_rest_is_doubted_even_where_the_solver_fails_on_it(stray):
    quotes = [Quote("A", "call", strike, 2 * strike - 1, 2 * strike) for strike in range(1, 6)]
    quotes.append(Quote("A", "put", stray, 1, 2))
    [doubt] = sampled_doubts(draft_books(by_underlying(quotes), {}), quotes, None)
    assert doubt.startswith("doubt the input")
