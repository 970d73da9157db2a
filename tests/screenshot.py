"""`python -m tests.screenshot` takes the manual's picture of the live page, on a generated market."""

import tempfile
from datetime import date, timedelta
from pathlib import Path

from msgspec.structs import replace
from playwright.sync_api import expect

from basketwatch import Asset, Book, Target
from tests.support.brokers import mosquitto, wait_for
from tests.support.fair_markets import RATE, FairMarket
from tests.support.live_page import Ticking, chromium
from tests.support.running import as_toml
from tests.support.shared import ROOT

SPOTS = {"SPX": 6000, "RUT": 2400, "NDX": 21_000}
FRIDAY = date.today() + timedelta(4 - date.today().weekday())
NEAR, FAR = FRIDAY + timedelta(weeks=2), FRIDAY + timedelta(weeks=11)
MISPRICED = {("SPX", NEAR, "call", 5970): 3.5, ("SPX", FAR, "put", 5700): 4, ("RUT", FAR, "put", 2400): 3}
CORRECTED = {("NDX", NEAR, "call", 21_000): 14}


def quoted(market, errors):
    quotes = []
    for quote in market.quotes():
        error = errors.get((quote.underlying, quote.expiry, quote.type, quote.strike), 0)
        bid, ask = quote.bid and round(quote.bid + error, 2), round(quote.ask + error, 2)
        sizes = {side: int(market.random.integers(8, 90)) for side in ("bid_size", "ask_size")}
        quotes.append(replace(quote, bid=bid, ask=ask, **sizes))
    return quotes


def main():
    assets = {name: Asset(max=3 * spot) for name, spot in SPOTS.items()}
    book = Book("indices", assets, targets=tuple(map(Target, SPOTS)), rate=RATE, fee=0.65, multiplier=100)
    chains = {
        (name, day): (spot, 0.16, [spot * step // 200 for step in range(180, 221)])
        for name, spot in SPOTS.items()
        for day in (NEAR, FAR)
    }
    market = FairMarket(book, chains, tick=0.05, least_spread=0.4, spread_share=0.004, today=date.today())
    with (
        tempfile.TemporaryDirectory() as folder,
        mosquitto(Path(folder)) as mqtt,
        Ticking(
            Path(folder), mqtt, as_toml(book), quoted(market, MISPRICED | CORRECTED), alerts={"max_legs": 4}
        ) as service,
        chromium() as browser,
    ):
        page = browser.new_page(viewport={"width": 1440, "height": 860}, device_scale_factor=1.5)
        wait_for(lambda: len(service.opportunities("state=open")) == 4)
        service.market = [q for q in service.market if q.underlying != "NDX"] + [
            q for q in quoted(market, {}) if q.underlying == "NDX"
        ]
        wait_for(lambda: service.opportunities("state=closed"))
        page.goto(service.url)
        page.get_by_text("2400P").first.click()
        expect(page.get_by_text("bounds sharp")).to_be_visible(timeout=30_000)
        page.wait_for_timeout(5000)
        page.screenshot(path=ROOT / "docs/img/live-page.png")


if __name__ == "__main__":
    main()
