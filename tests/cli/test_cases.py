"""Small markets that look like arbitrage and are not, or the reverse, and the real chains of that kind."""

import json

import pytest

from tests.support.desk import command
from tests.support.shared import shared


def books(capsys, config, *arguments):
    outcome = command(capsys, "bounds", config, *arguments, "--json")
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)["books"]


def drafted(capsys, tmp_path, quotes, *options):
    config = tmp_path / "book.toml"
    config.write_text(command(capsys, "init", quotes, *options).out)
    return config


def is_quiet(book):
    return not (book["conflicts"] or book["opportunities"] or any(t["breach"] for t in book["targets"]))


@pytest.mark.parametrize("name", ["american", "spot-dividend", "unknown-discount"])
def test_a_fair_market_raises_nothing_and_says_what_is_off(capsys, name):
    case = shared(f"cases/markets/{name}")
    [book] = books(capsys, case / "book.toml", case / "quotes.csv")
    assert (is_quiet(book), book["verdict"]) == (True, "none")
    assert "turns them on" in book["warnings"][0]


@pytest.mark.parametrize("options", [[], ["--rate", "0.03:0.055"]])
def test_a_style_column_is_believed(capsys, tmp_path, options):
    quotes = shared("cases/markets/american/with-style-column.csv")
    assert all(map(is_quiet, books(capsys, drafted(capsys, tmp_path, quotes, *options), quotes)))


def test_a_butterfly_is_found_at_any_rate(capsys):
    case = shared("cases/markets/butterfly-implied-discount")
    out = command(capsys, "replay", case / "book.toml", case / "ticks.jsonl", "--opportunities").out
    legs = [(leg["contracts"], leg["strike"]) for leg in json.loads(out)["data"]["legs"]]
    assert legs == [(-20, 95), (10, 90), (10, 100)]


def test_each_forged_event_is_refuted_for_its_own_fault(capsys):
    case = shared("cases/markets/verify-forged")
    outcome = command(capsys, "verify", case / "book.toml", case / "events.jsonl")
    causes = [
        "makes 754830",
        "profit of 7548302",
        "short an American",
        "factor is 0.01",
        "0 proven, 4 refuted",
    ]
    assert all(cause in line for cause, line in zip(causes, outcome.out.splitlines(), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("root", ["SPY", "XSP"])
def test_one_spoiled_quote_in_a_cboe_download_is_the_only_opportunity(capsys, tmp_path, root):
    quotes, spoiled = shared(f"chains/cboe_{root.lower()}_quotedata_2023.csv"), tmp_path / "spoiled.csv"
    spoiled.write_text(f"underlying,expiry,type,strike,bid,ask\n{root},2023-12-15,call,450,16,16.5\n")
    found = books(capsys, drafted(capsys, tmp_path, quotes), quotes, spoiled, "--time-limit", "0")
    [book] = [book for book in found if not is_quiet(book)]
    [order] = book["opportunities"]
    assert (-100, 450, 16) in [(leg["contracts"], leg["strike"], leg["price"]) for leg in order["legs"]]
