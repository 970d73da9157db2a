"""The live page in Chromium, served on loopback from overviews that a real monitor made."""

import asyncio
import shutil
import threading
from datetime import date, timedelta

import pytest
from aiohttp import web
from msgspec.structs import replace
from playwright.sync_api import expect, sync_playwright

from basketwatch import Asset, Book, Quote, Target, load_books, read_quotes
from basketwatch.sinks.web.page import add_page
from tests.support.desk import BOOK, MISPRICED, QUOTES, overview_of
from tests.support.orders import THIRDS, opportunity

expect.set_options(timeout=30_000)
CRACK = (load_books(BOOK)[0], read_quotes(QUOTES, MISPRICED))
MARKUP = '<img src=x onerror="alert(1)">'
ODD_NAMES = (
    Book(MARKUP, {MARKUP: Asset(max=200)}),
    [Quote(MARKUP, "call", 100, 4, 5), Quote(MARKUP, "call", 110, 6, 7)],
)


class Site:
    def __init__(self):
        self.overview = overview_of(CRACK)
        self.port = 0
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _overview(self):
        return self.overview

    def start(self):
        app = web.Application()
        add_page(app, self._overview)
        self._runner = web.AppRunner(app, shutdown_timeout=0.1)
        self._call(self._runner.setup())
        self._call(web.TCPSite(self._runner, "127.0.0.1", self.port).start())
        self.port = self._runner.addresses[0][1]
        self.url = f"http://127.0.0.1:{self.port}/"

    def stop(self):
        self._call(self._runner.cleanup())

    def close(self):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


@pytest.fixture
def site():
    site = Site()
    site.start()
    yield site
    site.close()


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or pytest.skip("needs Chromium: apt-get install chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser, site):
    """Fails the test on any script error, broken policy or request to another host."""
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    faults = []
    page.on("pageerror", faults.append)
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda request: request.url.startswith(site.url) or faults.append(request.url))
    yield page
    page.close()
    assert faults == []


def test_a_breach_from_chain_to_ticket_to_its_end(page, site):
    response = page.goto(site.url)
    assert "default-src 'none'" in response.headers["content-security-policy"]
    expect(page.locator("#chain tbody tr")).to_have_count(5)
    expect(page.locator("#chain tr.breached")).to_contain_text("0.050.11690.35200.35600.3454")
    expect(page.locator("#chain .chart .bid")).to_have_count(5)
    expect(page.locator("#chain .chart .ring")).to_have_count(1)
    expect(page).to_have_title("(2) basketwatch")  # the breach, and its opportunity

    page.locator("#chain").get_by_role("button", name="Sell").click()
    expect(page.locator("#ticket tbody tr").first).to_have_text("Sell1CRACK321 0.05 call0.352")
    expect(page.locator("#ticket .risk")).to_contain_text("Depends on the ranges")
    page.get_by_label("Payoff against").select_option("HO")
    expect(page.get_by_role("img", name="Profit against HO")).to_be_visible()

    site.overview = overview_of(CRACK, closed=True)
    expect(page.locator("#recent")).to_contain_text("resolved")
    expect(page.locator("#ticket")).to_contain_text("This alert has closed")
    expect(page.locator("#chain tr.breached")).to_have_count(0)
    expect(page.get_by_label("Payoff against")).to_have_value("HO")

    site.overview = replace(site.overview, recent_alerts=[])
    expect(page.locator("#ticket")).to_contain_text("no longer listed")


def test_the_best_opportunity_leads_with_its_profit_ticket_and_payoff(page, site):
    site.overview = overview_of(CRACK, (THIRDS, []))
    site.overview.open_alerts[:0] = [opportunity(profit=1e6), opportunity("o2", underlying="A", profit=1)]
    page.goto(site.url)
    expect(page.locator("#open button").first).to_contain_text(
        "Opportunity in IDXb 2027-03-02profit1,000,000.00"
    )
    expect(page.locator("#ticket .least")).to_contain_text("At least 1,000,000.00")
    expect(page.locator("#ticket tbody tr").first).to_have_text("Sell9IDX 2 Mar 2027 100 call5.2510")
    expect(page.locator("#ticket thead")).to_contain_text("Size shown")
    expect(page.get_by_role("img", name="Profit against IDX")).to_be_visible()


@pytest.mark.slow
def test_it_says_when_the_service_or_its_feed_is_lost(page, site):
    page.goto(site.url)
    expect(page.locator("#status")).to_contain_text("MQTT up")
    site.stop()
    expect(page.get_by_role("alert")).to_contain_text(
        "Lost the service; retrying. What you see is from 14:30:00"
    )
    site.start()
    expect(page.get_by_role("alert")).to_be_hidden()
    site.overview = replace(site.overview, connected={"mqtt": False}, views=[], open_alerts=[])
    expect(page.get_by_role("alert")).to_contain_text("lost its MQTT feed")
    expect(page.locator("#chain")).to_have_text("Waiting for quotes.")


def test_names_stay_text(page, site):
    site.overview = overview_of(CRACK, ODD_NAMES)
    page.goto(site.url)
    page.locator("#open").get_by_role("button", name="Conflict").click()
    expect(page.locator("#chain")).to_contain_text("watched for conflicts alone")
    expect(page.locator("#ticket h2")).to_have_text(f"Conflict in {MARKUP}")
    expect(page.locator("main img")).to_have_count(0)


def long_book(expiries=30):
    strikes = [float(strike) for strike in range(100, 292, 2)]
    book = Book("long", {"A": Asset(max=400)}, {"TWO": {"A": 2}}, (Target("TWO", tuple(strikes)),))
    days = [date(2027, 2, 5) + timedelta(weeks=week) for week in range(expiries)]
    quotes = [Quote("A", "forward", None, 99, 101, expiry=day) for day in days]
    return book, quotes + [
        Quote("A", "call", 100, 4 + i / 10, 5 + i / 10, expiry=day) for i, day in enumerate(days)
    ]


@pytest.mark.slow
def test_a_long_book_keeps_its_place_through_refreshes(page, site):
    site.overview = overview_of(CRACK, long_book())
    page.goto(site.url)
    page.get_by_role("button", name="2027-08-27").click()
    page.get_by_role("button", name="TWO puts").click()
    expect(page.locator("#chain h2")).to_have_text("long 2027-08-27")
    expect(page.locator("#chain tbody tr")).to_have_count(96)
    strikes = page.locator("#chain .scroll")
    expect(page.locator("#start")).to_be_in_viewport()
    assert strikes.evaluate("node => node.scrollTop") > 1000
    strikes.evaluate("node => node.scrollTop = 900")
    site.overview = replace(site.overview, messages=1234)
    expect(page.locator("#status")).to_contain_text("1,234 messages")
    assert strikes.evaluate("node => node.scrollTop") == 900
    expect(page.get_by_role("button", name="TWO puts")).to_be_focused()

    page.reload()
    expect(page.get_by_role("button", name="TWO puts")).to_have_attribute("aria-pressed", "true")
    expect(page.locator("#chain h2")).to_have_text("long 2027-08-27")


def test_light_dark_and_narrow(page, site):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(site.url)
    expect(page.locator("#ticket .chart")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    for scheme, colour in ("light", "rgb(244, 245, 248)"), ("dark", "rgb(12, 16, 22)"):
        page.emulate_media(color_scheme=scheme)
        expect(page.locator("body")).to_have_css("background-color", colour)


def test_it_is_read_only(page, site):
    assert page.request.post(f"{site.url}page/screen.json").status == 405
    assert page.request.get(f"{site.url}page/screen.json?book=x&expiry=y&alert=z&axis=").ok
