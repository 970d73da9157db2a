"""The style, multiplier, fee and rate that `init` writes, and the reasons that it gives."""

import json
import re

import pytest

from basketwatch.app.config.settings import load_settings
from tests.support.desk import command
from tests.support.shared import shared

HEADER = "underlying,type,strike,bid,ask,style,multiplier\n"


class Written:
    def __init__(self, outcome, path):
        assert outcome.status == 0, outcome.err
        path.write_text(outcome.out, encoding="utf-8")
        self.text, self.err, self.books = outcome.out, outcome.err, load_settings(path).books

    def terms(self, name):
        [book] = [book for book in self.books if name in book.underlyings]
        return book.exercise_of(name), book.multiplier_of(name), book.fee_of(name)

    def reason(self, key):
        return re.search(rf"^(?:# )?{key} = .*?# (.*)", self.text, re.MULTILINE)[1]


@pytest.fixture
def init(capsys, tmp_path):
    def init(quotes, *options, weights=None):
        if isinstance(quotes, str):
            (tmp_path / "quotes.csv").write_text(quotes)
            quotes = tmp_path / "quotes.csv"
        if weights:
            (tmp_path / "weights.csv").write_text("basket,asset,weight\n" + weights)
            options += ("--weights", tmp_path / "weights.csv")
        return Written(command(capsys, "init", *options, quotes), tmp_path / "book.toml")

    return init


def rows(name, *tails):
    return "".join(f"{name},call,{100 + i},1,2,{tail}\n" for i, tail in enumerate(tails or [","]))


def occ(*roots):
    return "symbol,bid,ask\n" + "".join(f"{root}270618C00090000,1,2\n" for root in roots)


@pytest.mark.parametrize(
    ("quotes", "name", "terms", "why_style", "why_multiplier"),
    [
        (HEADER + rows("A"), "A", ("american", 1, 0), "not known", "not known"),
        (HEADER + rows("A", "E,25"), "A", ("european", 25, 0), "style column", "multiplier column"),
        (HEADER + rows("SPX", "A,10"), "SPX", ("american", 10, 0.65), "style column", "multiplier column"),
        (HEADER + rows("$SPX.X"), "$SPX.X", ("european", 100, 0.65), "root", "root"),
        (HEADER + rows("^vix"), "^vix", ("european", 100, 0.65), "root", "root"),
        (HEADER + rows("BANKNIFTY"), "BANKNIFTY", ("european", 1, 0), "root", "not known"),
        (occ("OEX"), "OEX", ("american", 100, 0.65), "root", "root"),
        (occ("NANOS"), "NANOS", ("european", 1, 0.65), "root", "root"),
        (occ("QZX"), "QZX", ("american", 100, 0.65), "US stocks", "OCC symbols"),
        (occ("QZX1"), "QZX1", ("american", 100, 0.65), "US stocks", "adjusted root"),
        (occ("BTC"), "BTC", ("american", 100, 0.65), "US stocks", "OCC symbols"),
        ("symbol,bid,ask\nBTC-18JUN27-900-C,30,31", "BTC", ("european", 1, 0), "crypto", "count units"),
        (HEADER + "INFY,CE,900,1,2,,", "INFY", ("european", 1, 0), "India", "count units"),
        (HEADER + rows("A", "E,", "E,", ","), "A", ("american", 1, 0), "only some", "not known"),
        (HEADER + rows("A", "E,") + "A,spot,,9,10,,1", "A", ("european", 1, 0), "style column", "not known"),
    ],
)
def test_each_fact_comes_with_its_source(init, quotes, name, terms, why_style, why_multiplier):
    written = init(quotes)
    assert written.terms(name) == terms
    assert why_style in written.reason("exercise") and why_multiplier in written.reason("multiplier")
    assert ("replace it with your own" if terms[2] else "not known") in written.reason("fee")
    assert "warning" not in written.err


@pytest.mark.parametrize("style", ["european", "american"])
def test_the_exercise_option_overrides_everything(init, style):
    quotes = HEADER + rows("A", "A,") + rows("B", "E,") + rows("SPX") + rows("OEX")
    written = init(quotes, "--exercise", style, weights="AB,A,1\nAB,B,1")
    assert {written.terms(name)[0] for name in ("A", "B", "AB", "SPX", "OEX")} == {style}
    assert written.reason("exercise") == "from --exercise"


def test_a_european_index_is_the_exception_among_its_stocks(init):
    written = init(occ("DJX", "QZA", "QZB"), weights="DJX,QZA,0.5\nDJX,QZB,0.5")
    assert [written.terms(name)[0] for name in ("DJX", "QZA", "QZB")] == ["european", "american", "american"]
    assert '[book.terms.DJX]\nexercise = "european"   # from the root: a cash-settled index\n' in written.text
    assert "parity gives" in written.text


def test_a_us_fee_does_not_spread_to_the_rest_of_a_book(init):
    quotes = HEADER + rows("SPX") + rows("NDX") + rows("B.X") + "S,spot,,9,10,,\n"
    written = init(quotes, weights="MIX,SPX,1\nMIX,NDX,1\nMIX,B.X,1\nMIX,S,1")
    assert written.terms("NDX") == ("european", 100, 0.65)
    assert written.terms("B.X") == ("american", 1, 0)
    assert written.terms("MIX") == written.terms("S") == ("american", 100, 0.65)  # they have no options


def test_doubtful_columns_are_named(init):
    written = init(HEADER + rows("A", "Asian,100", "E,100", "E,10"))
    assert (written.terms("A"), written.terms("A_x10")) == (("american", 100, 0), ("european", 10, 0))
    assert "not used: exercise style 'Asian'" in written.err
    assert "options on A with another multiplier are kept apart as A_x10" in written.err


def test_american_options_are_told_what_a_rate_and_dividends_turn_on(init):
    written = init(occ("NDX", "QZA", "QZB"))
    assert {(book.discount, book.rate) for book in written.books} == {("implied", None)}
    assert not any(asset.states_dividends for book in written.books for asset in book.assets.values())
    _, index, first, second = written.text.split("[[book]]")
    for advice in "`rate = [low, high]` turns on trades that borrow", "short stock, and calls against puts":
        assert [advice in text for text in (index, first, second)] == [False, True, False]
    assert "dividend_yield = [0, 0.02]" in first


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("0.04", 0.04),
        ("0", 0),
        ("-0.005", -0.005),
        ("5.3%", 0.053),
        ("1e-5", 0.00001),
        ("0.03:0.055", (0.03, 0.055)),
        ("0.03,0.055", (0.03, 0.055)),
        ("[0, .05]", (0, 0.05)),
        ("-0.01:-0.005", (-0.01, -0.005)),
        ("-.5%,2%", (-0.005, 0.02)),
    ],
)
def test_a_rate_replaces_the_discount_of_every_book(init, text, rate):
    written = init(occ("QZX", "SPX"), "--rate", text)
    assert [(book.rate, book.discount) for book in written.books] == [(rate, None)] * 2
    assert "--rate" in written.reason("rate")


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("4", "0.05 is 5% a year"),
        ("0.05:0.03", "the lower rate first"),
        *((text, "such as 0.04") for text in ("0,01", "nan", "", "0.03:", "0.03-0.05", "0:0.1:0.2")),
    ],
)
def test_a_bad_rate_is_refused(capsys, text, advice):
    outcome = command(capsys, "init", "quotes.csv", "--rate", text)
    assert (outcome.status, outcome.out) == (2, "") and advice in outcome.err


def test_a_rate_is_doubted_without_a_date_and_on_premiums_in_coin(init):
    assert "give bounds --as-of" in init(occ("QZX"), "--rate", "0.04").err
    dated = "symbol,quote_date,bid,ask\nBTC-18JUN27-900-C,2027-01-22,{}"
    assert "warning" not in init(dated.format("30,31"), "--rate", "0.04").err
    assert "Premiums in coin" in init(dated.format("0.1,0.2"), "--rate", "0.04", "--coin-price", "950").err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "options", "name", "terms"),
    [
        ("cboe_spy_quotedata_2023.csv", [], "SPY", ("american", 100, 0.65)),
        ("cboe_xsp_quotedata_2023.csv", [], "XSP", ("european", 100, 0.65)),
        ("yfinance_spy_calls_2026.csv", [], "SPY", ("american", 100, 0.65)),
        ("datashop_vix_eod_2016-06-01.csv", ["--column", "bid=bid_eod"], "VIX", ("european", 100, 0.65)),
        ("orats_strikes.json", ["--column", "expiry=expirDate"], "IBM", ("american", 100, 0.65)),
        ("option-chain-ED-NIFTY-04-Aug-2026.csv", ["--underlying", "N"], "N", ("european", 65, 0)),
        ("deribit_btc_book_summary_2026-03-13.json", [], "BTC", ("european", 1, 0)),
    ],
)
def test_vendors_files(init, file, options, name, terms):
    written = init(shared(f"chains/{file}"), *options)
    assert written.terms(name) == terms
    is_after_the_close = file.startswith("cboe_spy")  # its title says 4:31 PM, and gives the fund's own quote
    assert (
        written.err.count("warning") == written.err.count("outside the options' hours") == is_after_the_close
    )


def nse_chain(lot):
    lines = ["CALLS,,PUTS", "CHNG IN OI,LTP,BID QTY,BID,ASK,ASK QTY,STRIKE,BID QTY,BID,ASK,ASK QTY,LTP"]
    for step, bid in enumerate([30, 22, 19, 10, 6, 3]):  # the third is 2 over its neighbours' asks
        bid_size, ask_size = lot * (4 + step), lot * (20 + step)
        lines.append(f"-,-,{bid_size},{bid},{bid + 1},{ask_size},{100 + 10 * step},-,-,-,-,-")
    return "\n".join(lines)


@pytest.mark.parametrize(("other", "warned"), [(65, True), (25, False)])
def test_files_whose_lots_differ_are_warned_of_unless_the_larger_suits_both(init, tmp_path, other, warned):
    (tmp_path / "other.csv").write_text(nse_chain(other))
    written = init(nse_chain(75), "--underlying", "N", tmp_path / "other.csv")
    assert written.terms("N") == ("european", 75, 0)
    assert (f"N has lots of 75 in one file and {other} in another" in written.err) == warned


def test_nses_sizes_count_units_and_an_order_is_in_whole_lots(init, capsys, tmp_path):
    written = init(nse_chain(75), "--underlying", "N")
    assert written.terms("N") == ("european", 75, 0) and "every size" in written.reason("multiplier")
    files = tmp_path / "book.toml", tmp_path / "quotes.csv"
    [book] = json.loads(command(capsys, "bounds", *files, "--underlying", "N", "--json").out)["books"]
    [order] = book["opportunities"]
    assert {leg["strike"]: leg["contracts"] for leg in order["legs"]}[120] == -6
    assert order["profit"] == pytest.approx(6 * 75 * 2)


def test_two_styles_in_one_table_are_kept_apart(init):
    written = init(HEADER + rows("A", "E,", "E,", "A,"))
    assert (written.terms("A"), written.terms("A_AMERICAN")) == (("european", 1, 0), ("american", 1, 0))
    assert "options on A with another exercise are kept apart as A_AMERICAN" in written.err


def test_two_styles_in_two_files_make_a_guess(init, tmp_path):
    (other := tmp_path / "other.csv").write_text(HEADER + "A,put,90,1,2,A,")
    written = init(HEADER + rows("A", "E,", "E,"), other)
    assert written.terms("A") == ("american", 1, 0) and "both styles" in written.reason("exercise")
    assert not written.books[0].exercise_early
