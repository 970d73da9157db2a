"""Deribit shows prices on contracts that cannot be traded, and its amounts are in coin."""

import json

import pytest

from basketwatch.cli.main import main
from basketwatch.sources.decoding.decoder import Decoder
from basketwatch.sources.decoding.mapping import FeedSettings
from tests.support.following import book_of
from tests.support.running import as_toml
from tests.support.vendors import T0, ticker


@pytest.fixture
def decoder():
    return Decoder(FeedSettings(preset="deribit"), clock=lambda: T0 * 10**6)


def decode(decoder, *args, **keys):
    return decoder.decode(json.dumps(ticker(*args, **keys)).encode())


@pytest.mark.parametrize("state", ["halted", "locked", "settlement", "inactive", "closed", "new", None])
def test_a_contract_that_is_not_open_is_withdrawn_and_not_issued_again(decoder, state):
    assert not decode(decoder, state="open")[0].withdrawn
    assert [quote.withdrawn for quote in decode(decoder, state=state)] == [True]
    assert [quote.strike for quote in decode(decoder, "BTC-25JUN27-90000-C", index=80_000.0)] == [90_000]


def test_amounts_become_whole_lots_of_the_greatest_multiplier(decoder):
    assert not decoder.configure([book_of("BTC", multiplier=0.1)])
    assert decode(decoder, best_bid_amount=0.3)[0].bid_size == 3
    assert decoder.configure([book_of("BTC", multiplier=0.1), book_of("BTC", multiplier=2)])
    assert decode(decoder)[0].ask_size == 2


def test_a_new_book_gets_no_quote_that_was_sized_without_it(decoder):
    decode(decoder)
    assert not decoder.configure([book_of("BTC", multiplier=10)])
    assert [quote.ask_size for quote in decode(decoder, "BTC-25JUN27-90000-C", index=80_000.0)] == [0.4]


@pytest.mark.parametrize("multiplier", [1, 10])
@pytest.mark.parametrize("form", ["json", "csv"])
def test_the_profit_on_fifty_coins_does_not_depend_on_the_multiplier(tmp_path, capsys, multiplier, form):
    sizes = {"best_bid_amount": 50, "best_ask_amount": 50}
    tickers = [
        ticker(f"SOL_USDC-25JUN27-{strike}-C", bid, bid + 1, 150.0, **sizes)
        for strike, bid in ((140, 10), (150, 13))
    ]
    keys = ["instrument_name", "best_bid_price", "best_ask_price", *sizes]
    rows = [keys, *([str(each["params"]["data"][key]) for key in keys] for each in tickers)]
    (tmp_path / "quotes").write_text(
        "\n".join(map(json.dumps, tickers) if form == "json" else map(",".join, rows))
    )
    (tmp_path / "book.toml").write_text(as_toml(book_of("SOL_USDC", multiplier=multiplier)))
    assert main(["bounds", str(tmp_path / "book.toml"), str(tmp_path / "quotes"), "--json"]) == 0
    [order] = json.loads(capsys.readouterr().out)["books"][0]["opportunities"]
    assert order["profit"] == pytest.approx(50 * (13 - 11))
