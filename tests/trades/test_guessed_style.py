"""A book that only guesses that its options are American makes no order that European ones would lose on."""

import numpy as np
import pytest
from msgspec.structs import replace

import basketwatch as bw
from basketwatch.trades.verify import refute
from tests.support.across import opportunities, stream
from tests.support.desk import command
from tests.support.fair_markets import TODAY
from tests.support.seeds import seeds
from tests.support.surfaces import Lattice, day, ragged

FAIR_EUROPEAN_PUTS = """\
quote_date,underlying,expiry,type,strike,bid,ask,bid_size,ask_size,style
2027-01-05,X,2027-03-19,put,200,97.9,98.1,10,10,{style}
2027-01-05,X,2027-06-18,put,200,95.5,95.7,10,10,{style}
"""


def european_market(seed):
    """Its deep puts are under their intrinsic value, and cheaper the later they end."""
    random = np.random.default_rng(seed)
    rate = float(random.uniform(0.04, 0.08))
    asset = bw.Asset(max=900, dividends=(0, 0))
    book = bw.Book("b", {"X": asset}, targets=(bw.Target("X"),), rate=rate, multiplier=100)
    lattice = Lattice(book, {"X": 100.0}, {"X": [0.2]}, rate)
    options = {("X", "put", 150, day(days)) for days in (30, 90)}
    options |= {o for days in (30, 60, 90) for o in ragged(random, "X", day(days), np.arange(70, 151, 10), 5)}
    return lattice, lattice.quotes(sorted(options), random, 0.1) + lattice.own_quotes()


@pytest.mark.parametrize("seed", seeds(1_020_000, share=0.1))
def test_fair_european_quotes_raise_nothing_unless_the_book_counts_on_early_exercise(seed):
    lattice, quotes = european_market(seed)
    lattice.book = american = replace(lattice.book, exercise="american")
    false_alerts = opportunities(stream(lattice, quotes))
    lattice.book = guessed = replace(american, exercise_early=False)
    assert false_alerts and refute(guessed, false_alerts[0])
    assert stream(lattice, quotes) == []
    for result in bw.solve(guessed, quotes, as_of=TODAY):
        assert (result.opportunities, result.conflicts) == ((), ())
        assert not any(target.breach for target in result.targets)
        assert "trades that exercise an option early" in result.unchecked


def test_a_guess_still_finds_what_pays_in_either_style():
    book = bw.Book("b", {"X": bw.Asset(max=400)}, exercise="american", exercise_early=False)
    quotes = [
        bw.Quote("X", "put", 100, 7, 8, 10, 10, day(30)),
        bw.Quote("X", "put", 105, 5, 6, 10, 10, day(30)),
    ]
    [result] = bw.solve(book, quotes, as_of=TODAY)
    [order] = result.opportunities
    assert order.profit == 10 and {leg.if_assigned for leg in order.legs} == {"exercise", None}


@pytest.mark.parametrize(
    ("style", "options", "has_order"),
    [("", (), False), ("Bermudan", (), False), ("A", (), True), ("", ("--exercise", "american"), True)],
)
def test_init_counts_on_early_exercise_only_where_the_style_is_known(
    capsys, tmp_path, style, options, has_order
):
    quotes, book = tmp_path / "quotes.csv", tmp_path / "book.toml"
    quotes.write_text(FAIR_EUROPEAN_PUTS.format(style=style))
    book.write_text(command(capsys, "init", quotes, *options).out)
    answer = command(capsys, "bounds", book, quotes)
    assert answer.out.startswith("1 opportunity" if has_order else "No opportunity")
    assert ("exercise_early = false" in answer.err) != has_order
