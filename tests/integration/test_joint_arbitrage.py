"""Arbitrage that no one quote shows, from MQTT to an order that `verify` proves."""

import json

import pytest
from msgspec.structs import replace

from basketwatch import load_books, read_quotes
from basketwatch.sources.decoding.decoder import encode_quotes
from tests.support.indices import sector_market
from tests.support.running import Running, as_toml, command, publish, write_config
from tests.support.shared import shared


def case(name):
    if name == "generated":
        return sector_market(8, 2, 0.25)
    folder = shared(f"cases/markets/{name}")
    quotes = [replace(quote, ts=None, expiry=None) for quote in read_quotes(folder / "quotes.csv")]
    return load_books(folder / "book.toml")[0], quotes


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["generated", "index-parity", "basket-spread", "basket-fly", "index-vs-sectors", "dominated-index"],
)
def test_it_opens_live_and_closes_when_the_index_is_withdrawn(tmp_path, mqtt, name):
    book, quotes = case(name)
    config = write_config(tmp_path, as_toml(book), mqtt=mqtt, alerts={"stale_after": "never"})
    with Running(config) as run:
        publish(mqtt, encode_quotes(quotes))
        [opened] = run.wait_states("opened", kind="opportunity")
        index = opened["data"]["underlying"]
        assert index == next(iter(book.baskets))
        assert "1 proven, 0 refuted" in command("verify", config, "-", input=json.dumps(opened)).stdout
        withdrawn = [replace(quote, bid=None, ask=None) for quote in quotes if quote.underlying == index]
        publish(mqtt, encode_quotes(withdrawn))
        run.wait(lambda: run.events("opportunity")[-1]["data"]["reason"] == "withdrawn")
