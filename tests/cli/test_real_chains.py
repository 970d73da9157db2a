"""Vendors' own files, through `init` and `bounds`."""

import json
from datetime import date

import pytest

from basketwatch.app.drafting.weights import read_weights
from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.files import FileOptions, read_quotes
from tests.support.desk import command
from tests.support.shared import shared

pytestmark = pytest.mark.slow

SPX, VIX = "cboe_spx_quotedata_2022.csv", "datashop_vix_eod_2016-06-01.csv"
SPY_CALLS, SPY_PUTS = "yfinance_spy_calls_2026.csv", "yfinance_spy_puts_2026.csv"
NIFTY, BTC = "option-chain-ED-NIFTY-04-Aug-2026.csv", "deribit_btc_book_summary_2026-03-13.json"
SCHWAB, ORATS, BYBIT = "schwab_spx_2025.json", "orats_strikes.json", "bybit_chain.json"
TICKER, POLYGON = "deribit_ws_ticker_2020.jsonl", "polygon_ws_option_quote.json"


@pytest.fixture
def books(capsys, tmp_path):
    def books(*words):
        arguments = [shared(f"chains/{w}") if isinstance(w, str) and "." in w else w for w in words]
        config = tmp_path / "book.toml"
        config.write_text(command(capsys, "init", *arguments).out)
        outcome = command(capsys, "bounds", config, *arguments, "--json")
        assert outcome.status == 0, outcome.err
        return {(book["book"], book["expiry"]): book for book in json.loads(outcome.out)["books"]}

    return books


def is_clean(book):
    return book["targets"] and not book["conflicts"] and not any(t["breach"] for t in book["targets"])


@pytest.mark.parametrize(
    ("name", "options", "count", "quote"),
    [
        (
            SPX,
            {},
            2306,
            Quote(
                "SPXW", "call", 800, 3090.2, 3107.3, expiry=date(2022, 6, 10), ts="2022-06-11T20:47:00-0400"
            ),
        ),
        (
            SPY_CALLS,
            {"keep_stale": True},
            193,
            Quote("SPY", "call", 450, 293.11, 296.62, expiry=date(2026, 7, 10)),
        ),
        (SPY_PUTS, {}, 176, Quote("SPY", "put", 450, None, 0.01, expiry=date(2026, 7, 10))),
        (
            VIX,
            {"columns": {"bid": "bid_eod"}},
            648,
            Quote("VIX", "put", 70, 50, 50.3, 4981, 6136, date(2016, 11, 16)),
        ),
        (NIFTY, {"underlying": "N"}, 186, Quote("N", "put", 26200, 1780.25, 1869.75, 780, 780)),
        (NIFTY, {"underlying": "N"}, 186, Quote("N", "call", 26200, 0.4, 0.45, 406965, 270140)),
        (
            BTC,
            {},
            306,
            Quote(
                "BTC",
                "call",
                1e5,
                0.0715 * 71048.7,
                0.073 * 71048.7,
                None,
                None,
                date(2026, 12, 25),
                1773428415531,
            ),
        ),
        (
            TICKER,
            {},
            1,
            Quote(
                "BTC",
                "call",
                9250,
                0.0365 * 9434.36,
                0.04 * 9434.36,
                15.4,
                4.8,
                date(2020, 6, 5),
                1590969652595,
            ),
        ),
        (SCHWAB, {}, 162, Quote("SPXW", "call", 5660, 76, 77.4, 7, 7, date(2025, 5, 20), 1746824397889)),
        (ORATS, {}, 50, Quote("IBM", "put", 143, 6.75, 7.3, 36, 70, date(2022, 8, 12))),
        (POLYGON, {}, 1, Quote("SPY", "put", 720, 9.71, 9.81, 17, 24, date(2024, 12, 20), 1644506128351)),
    ],
)
def test_the_quotes_agree_with_the_file(name, options, count, quote):
    quotes = read_quotes([shared(f"chains/{name}")], FileOptions(**options), FeedSettings()).quotes
    assert len(quotes) == count and quote in quotes


def test_spx_has_no_conflict_at_its_implied_discount(books):
    found = books(SPX)
    assert {("SPX", "2022-07-15"), ("SPXW", "2022-07-15")} < found.keys()
    assert all(map(is_clean, found.values()))
    assert found["SPX", "2022-12-16"]["discount"] == pytest.approx(0.988, abs=1e-3)


@pytest.mark.parametrize(
    "words",
    [
        (SPY_CALLS, SPY_PUTS),
        (VIX, "--column", "bid=bid_eod"),
        (VIX, "--column", "bid=bid_1545"),
        (TICKER,),
        (POLYGON,),
        (SCHWAB,),
        (ORATS,),
    ],
    ids=" ".join,
)
def test_other_chains_have_no_conflict(books, words):
    found = books(*words)
    assert found and all(map(is_clean, found.values()))


def test_deribits_discount_is_the_index_over_the_forward(books):
    found = books(BTC)
    assert all(map(is_clean, found.values()))
    assert found["BTC", "2026-12-25"]["discount"] == pytest.approx(71048.7 / 73040, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "others", "symbol", "bid_after"),
    [(SPX, [], "SPX221216C03900000", 3), (SPY_CALLS, [SPY_PUTS], "SPY260710C00745000", 4)],
)
def test_a_spoiled_quote_makes_a_conflict(books, tmp_path, name, others, symbol, bid_after):
    rows = [line.split(",") for line in shared(f"chains/{name}").read_text().splitlines()]
    [row] = [row for row in rows if symbol in row]
    for i in (bid := row.index(symbol) + bid_after), bid + 1:
        row[i] = f"{float(row[i]) * 1.2:.2f}"
    kept = [r for r in rows if len(r) < 9 or "Bid" in r or "bid" in r or symbol[:10] in r[1]]
    (tmp_path / name).write_text("\n".join(map(",".join, kept)))
    [book] = books(tmp_path / name, *others).values()
    assert book["conflicts"]
    assert [(e["type"], e["strike"], e["side"]) for e in book["excluded"]] == [
        ("call", int(symbol[-8:]) / 1000, "bid")
    ]


def test_niftys_conflicts_are_a_tick_or_two_far_out_of_the_money(books):
    [book] = books(NIFTY, "--underlying", "NIFTY").values()
    assert book["conflicts"]
    for conflict in book["conflicts"]:
        assert conflict["edge"] <= 0.1 and all(leg["price"] < 3 for leg in conflict["portfolio"]["legs"])


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("yfinance_spy_puts_2025_empty_book.csv", "none of its 101 has a bid or an ask"),
        (VIX, "--column bid=bid_1545 or --column bid=bid_eod"),
        (NIFTY, "--underlying"),
        ("deribit_btc_with_futures_2026-08-01.json.gz", "--coin-price"),
        ("arbitragerepair_sample.csv", "no bid or ask column"),
        ("ishares_ivv_holdings.csv", "--weights"),
        ("spdr_dia_holdings.xlsx", "--weights"),
    ],
)
def test_refusals(capsys, name, advice):
    outcome = command(capsys, "init", shared(f"chains/{name}"))
    assert (outcome.status, outcome.out) == (2, "") and advice in outcome.err


def test_nses_json_lists_an_expiry_twice_and_counts_shares(books):
    [book] = books("nse_sbin_2020.json").values()
    legs = [leg for order in book["opportunities"] for leg in order["legs"]]
    assert sorted((leg["strike"], leg["contracts"], leg["multiplier"]) for leg in legs) == [
        (100, 1, 3000),
        (117.5, -2, 3000),
        (140, 1, 3000),
    ]


@pytest.mark.parametrize(("name", "spots"), [("spy", [(450.81, 450.83, 900, 1100)]), ("xsp", [])])
def test_cboes_titles_give_the_day_and_a_funds_spot(name, spots):
    files = read_quotes([shared(f"chains/cboe_{name}_quotedata_2023.csv")], FileOptions(), FeedSettings())
    assert files.quote_date == date(2023, 9, 14)
    assert [(q.bid, q.ask, q.bid_size, q.ask_size) for q in files.quotes if q.type == "spot"] == spots


def test_bybits_premiums_are_in_dollars():
    files = read_quotes([shared(f"chains/{BYBIT}")], FileOptions(), FeedSettings())
    found = [(q.underlying, q.type, q.strike, q.bid, q.ask, q.ask_size) for q in files.quotes]
    assert len(found) == 334 and ("ETH", "call", 1625, 34.5, 35.8, 192.9) in found


@pytest.mark.parametrize(
    ("name", "outstanding", "stocks", "ticker", "units", "others"),
    [
        ("ishares_ivv_holdings.csv", None, 503, "AAPL", 132_089_986 / 743_100_000, 4),
        ("spdr_dia_holdings.xlsx", 85e6, 30, "UNH", 5_619_462 / 85e6, 1),
    ],
)
def test_a_funds_holdings_as_downloaded(name, outstanding, stocks, ticker, units, others):
    weights = read_weights(shared(f"chains/{name}"), FileOptions(), [], outstanding)
    held = weights.baskets[None]
    assert (len(held), held[ticker], len(weights.passed_over)) == (stocks, units, others)


@pytest.mark.parametrize(
    ("name", "run"),
    [("chains/cboe_spy_quotedata_2023.csv", "bounds"), ("feeds/goog_minutes_2015-12-24.csv.gz", "replay")],
)
def test_a_real_american_surface_gives_no_order_across_expiries(capsys, tmp_path, name, run):
    quotes, config = shared(name), tmp_path / "book.toml"
    config.write_text(written := command(capsys, "init", quotes).out)
    outcome = command(capsys, run, config, quotes, "--opportunities")
    assert 'exercise = "american"' in written and outcome.status == 0
    assert "No opportunit" in outcome.out + outcome.err
