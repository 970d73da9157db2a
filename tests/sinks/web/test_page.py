"""The live page in Chromium, on the real service: what pays, why, and what happened."""

import csv
import json
import re
from datetime import date, timedelta

import pytest
from playwright.sync_api import expect

from basketwatch import Asset, Book, Quote, Target, read_quotes
from tests.support.desk import BOOK, MISPRICED, QUOTES
from tests.support.orders import THIRDS_TOML, index_market
from tests.support.running import as_toml, call

pytestmark = pytest.mark.slow

MARKUP = "=<img src=x onerror=alert(1)>"
EXPIRY = date.today() + timedelta(90)
SPREADS = as_toml(Book("spreads", {name: Asset(max=300) for name in "XYZ"}, multiplier=100))


def spread(name, edge, size=10):
    """The 110 call is bid above the 100 call's ask."""
    sizes = {"bid_size": size, "ask_size": size}
    return [call(name, 100, 4, 5, **sizes), call(name, 110, 5 + edge, 6 + edge, **sizes)]


def tab(page, name):
    page.locator("#tabs").get_by_role("button", name=name).click()


def test_it_opens_on_what_pays_in_all_books_and_filters_it(desk, page):
    desk(
        THIRDS_TOML + SPREADS, [*index_market(), *spread("X", 0.1), *spread("Y", 2), *spread("Z", 0.05, None)]
    )
    amounts, titles = page.locator("#open .amount"), page.locator("#open .title")
    expect(amounts).to_have_text(["2,000.00", "500.00", "213.30", "100.00"])
    expect(page.locator("#totals")).to_have_text("2,813.30in 4 opportunities")
    expect(page.locator("#open .legs").first).to_have_text("−10 110C, +10 100C")
    expect(page.locator("#ticket h2")).to_have_text("Opportunity in Y")
    expect(page).to_have_title("(4) basketwatch")

    page.get_by_label("Least profit").fill("200")
    expect(titles).to_have_text(["Yspreads", "Zspreads", "IDXb"])
    page.get_by_label("Sized").check()
    expect(titles).to_have_text(["Yspreads", "IDXb"])
    page.get_by_label("Find").fill("idx")
    expect(page.locator("#ticket h2")).to_have_text("Opportunity in IDX")
    page.reload()
    expect(page.get_by_label("Find")).to_have_value("idx")
    page.get_by_label("Find").fill("nothing")
    expect(page.locator("#open")).to_contain_text("The filters hide all 4")

    page.get_by_label("Find").fill("spreads")
    tab(page, "Breaches")
    expect(titles).to_have_text([re.compile(f"Conflict in {name} 1[01]0 call") for name in "YXZ"])
    expect(amounts).to_have_text(["edge2.25", "edge0.35", "edge0.30"])


def test_an_order_shows_its_chain_and_can_be_copied_and_saved(desk, page):
    desk(THIRDS_TOML + SPREADS, [*index_market(expiry=EXPIRY), *spread("Y", 2)])
    page.locator("#open").get_by_role("button", name="IDX").click()
    expect(page.locator("#ticket .hero strong")).to_have_text("213.30")
    legs = [r"Sell9IDX 100 call5\.2510", *(rf"Buy3{name} 100 call5\.0050" for name in "ABC")]
    expect(page.locator("#ticket tbody tr")).to_have_text([re.compile(rf"^{leg}\d\.\d s$") for leg in legs])
    expect(page.locator("#ticket ul")).to_contain_text("European exercise is assumed for IDX")
    expect(page.get_by_label("Underlying")).to_have_value("IDX")
    expect(page.locator("#chain .caveat")).to_have_count(0)
    expect(page.locator("#chain tr.traded")).to_contain_text("−9")
    page.get_by_label("Payoff against").select_option("A")
    expect(page.get_by_role("img", name="Profit against A")).to_be_visible()

    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.evaluate("window.board = navigator.clipboard")
    dated = f"{EXPIRY.day} {EXPIRY:%b %Y}"
    for on_plain_http in False, True:
        if on_plain_http:
            page.evaluate("board.writeText('')")
            page.evaluate("Object.defineProperty(Navigator.prototype, 'clipboard', {get() {}})")
        page.get_by_role("button", name="Copy", exact=True).click()
        expect(page.get_by_role("button", name="Copied")).to_be_visible()
        heading, *lines = page.evaluate("board.readText()").splitlines()
        assert "At least 213.30" in heading
        assert lines[:2] == [f"Sell 9 IDX {dated} 100 call at 5.25", f"Buy 3 A {dated} 100 call at 5.00"]

    with page.expect_download() as download:
        page.get_by_role("button", name="Save CSV").click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert [(row["underlying"], row["expiry"], row["contracts"], row["price"]) for row in rows] == [
        ("IDX", str(EXPIRY), "-9", "5.25"),
        *((name, str(EXPIRY), "3", "5.0") for name in "ABC"),
    ]


def test_a_breach_and_any_bound_show_their_portfolios(desk, page):
    run = desk(BOOK.read_text(), list({q.contract: q for q in read_quotes(QUOTES, MISPRICED)}.values()))
    expect(page.locator("#chain .verdict")).to_contain_text("This book: arbitrage is proven. An open order")
    expect(page.locator("#chain .chart .bid")).to_have_count(5)
    page.locator("#chain").get_by_role("button", name="0.352").click()
    expect(page.locator("#ticket h2")).to_have_text("Breach of CRACK321 0.05 call")
    expect(page.locator("#ticket .notes")).to_contain_text("Depends on the ranges")

    for side, row, place in ("Upper", 4, 1), ("Lower", 0, 0):
        button = page.locator("#strikes tbody tr").nth(row).locator("button.bound").nth(place)
        button.click()
        expect(page.locator("#ticket h2")).to_contain_text(f"{side} bound of CRACK321")
        expect(page.locator("#ticket")).to_contain_text("It is sharp")
        cost = 0.0
        for line in page.locator("#ticket tbody tr").all_inner_texts():
            action, units, contract, price = line.split("\t")
            paid = 0 if "forward" in contract else float(units) * float(price)
            cost += paid if action in ("Buy", "Lend") else -paid
        assert (cost if side == "Upper" else -cost) == pytest.approx(float(button.inner_text()), abs=1e-4)

    page.get_by_role("button", name="Close").click()
    run.market = [*read_quotes(QUOTES), *(Quote(*quote.contract) for quote in read_quotes(MISPRICED))]
    expect(page.locator("#ticket")).to_contain_text("This has closed")
    expect(page.locator("#chain .fault")).to_have_count(0)
    expect(page.locator("#chain .verdict.good")).to_contain_text("This book: proven free of arbitrage.")

    def unproven(route):
        screen = route.fetch().json()
        route.fulfill(json=screen | {"view": screen["view"] | {"verdict": "none_found"}})

    page.route("**/screen.json*", unproven)
    expect(page.locator("#chain .verdict.idle")).to_contain_text(
        "no arbitrage found. It has not been ruled out."
    )
    page.unroute_all(behavior="wait")


def long_chain(expiries):
    """150 strikes worth up to 150, each quoted 4 cents wide."""
    book = Book("long", {"A": Asset(max=2000)}, targets=(Target("A", types=("call",)),))
    days = [EXPIRY + timedelta(weeks=week) for week in range(expiries)]
    worth = {strike: (((450 - strike) ** 2 + 200) ** 0.5 + 450 - strike) / 2 for strike in range(300, 600, 2)}
    return book, [
        Quote("A", "call", strike, round(value - 0.02, 2), round(value + 0.02, 2), expiry=day)
        for day in days
        for strike, value in worth.items()
    ]


def test_a_long_chain_is_readable_and_keeps_its_place(desk, page):
    book, quotes = long_chain(3)
    desk(as_toml(book), quotes)
    expect(page.locator("#chain .verdict")).to_contain_text("proven free of arbitrage")
    expect(page.locator("#open")).to_contain_text("Nothing pays right now")
    page.get_by_label("Expiry").select_option(str(quotes[-1].expiry))
    expect(page.locator("#start th")).to_have_text("450")
    expect(page.locator("#start")).to_be_in_viewport()

    def pixels_from_bid_to_ask():
        bid, ask = (
            page.locator(f"#chain .chart .{side}").nth(20).get_attribute("d") for side in ("bid", "ask")
        )
        return float(re.split("[ l]", bid)[1]) - float(re.split("[ l]", ask)[1])

    assert pixels_from_bid_to_ask() > 40
    page.get_by_role("button", name="Price", exact=True).click()
    page.get_by_role("button", name="All 150").click()
    expect(page.locator("#strikes tbody tr")).to_have_count(150)
    assert pixels_from_bid_to_ask() < 1

    page.locator("#strikes").evaluate("node => node.scrollTop = 900")
    expect(page.locator("#status time")).not_to_have_text(page.locator("#status time").inner_text())
    assert page.locator("#strikes").evaluate("node => node.scrollTop") == 900
    expect(page.get_by_role("button", name="All 150")).to_be_focused()
    page.reload()
    expect(page.get_by_label("Expiry")).to_have_value(str(quotes[-1].expiry))


def test_the_history_outlasts_a_restart_and_its_book(desk, page):
    run = desk(SPREADS, spread("X", 2))
    expect(page.locator("#open .amount")).to_have_text("2,000.00")
    expect(page.locator("#chain .caveat")).to_have_text("No quote has come for Y, Z.")
    run.market = spread("X", 1)
    expect(page.locator("#open .amount")).to_have_text("1,000.00")
    run.market = spread("X", -2)
    expect(page.locator("#recent")).to_contain_text("repriced")
    expect(page.locator("#recent .amount")).to_have_text("peak2,000.00")
    run.stop()
    run.config.write_text(run.config.read_text().replace('"spreads"', '"other"'))
    run.start()

    tab(page, "History")
    expect(page.locator("#summary")).to_have_text(
        re.compile(r"1 opportunity\. It lasted .*s\. Its peak .* 2,000\.00")
    )
    expect(page.locator("#past .amount")).to_have_text("peak2,000.00")
    expect(page.locator("#list")).to_contain_text("Kept for 30 days and up to 100 MB")
    expect(page.locator("#ticket .hero.closed strong")).to_have_text("1,000.00")
    expect(page.locator("#ticket tbody tr").first).to_have_text("Sell10X 110 call6.0010")
    page.get_by_label("Least profit").fill("2,001")
    expect(page.locator("#summary")).to_have_text("No opportunities.")


def test_names_stay_text(desk, page):
    desk(as_toml(Book(MARKUP, {MARKUP: Asset(max=200)})), spread(MARKUP, 1))
    expect(page.locator("#ticket h2")).to_have_text(f"Opportunity in {MARKUP}")
    with page.expect_download() as download:
        page.get_by_role("button", name="Save CSV").click()
    assert {row["book"] for row in csv.DictReader(download.value.path().read_text().splitlines())} == {
        f"'{MARKUP}"
    }
    for name in "Breaches", "Books":
        tab(page, name)
        expect(page.locator("#list .title")).to_contain_text([MARKUP])
        expect(page.locator("main img")).to_have_count(0)


def test_light_dark_and_narrow(desk, page):
    desk(THIRDS_TOML, index_market(expiry=EXPIRY))
    for width in 1200, 800, 360:
        page.set_viewport_size({"width": width, "height": 700})
        page.reload()
        expect(page.locator("#ticket .chart")).to_be_visible()
        expect(page.locator("#open .amount")).to_be_in_viewport()
        overflowing = "[...document.querySelectorAll('html, .card, .lines, #strikes, #tabs')]"
        assert page.evaluate(f"{overflowing}.filter(n => n.scrollWidth > n.clientWidth).map(n => n.id)") == []
    page.locator("#chain button.bound").first.click()
    expect(page.get_by_role("heading", name="Lower bound")).to_be_in_viewport()
    for scheme, colour in ("light", "rgb(244, 245, 248)"), ("dark", "rgb(12, 16, 22)"):
        page.emulate_media(color_scheme=scheme)
        expect(page.locator("body")).to_have_css("background-color", colour)


def test_it_is_read_only_takes_any_address_and_keeps_its_released_fields(desk, page):
    run = desk(THIRDS_TOML, index_market())
    expect(page.locator("#chain .fault")).to_be_visible()
    for route in "page/screen.json", "api/opportunities":
        assert page.request.post(f"{run.url}/{route}").status == 405
    names = "tab find least hours alert axis book expiry underlying type strike"
    for value in "", "nan", "-1e999", "1e300", "%00", "%ff%ED%A0%80", "a+" * 300:
        for rest in "", "&tab=history&bound=upper":
            query = "&".join(f"{name}={value}" for name in names.split()[bool(rest) :])
            assert run.get(f"/page/screen.json?{query}{rest}")[0] == 200, value
    assert run.metric("solver_failures_total") == 0 < run.metric("history_durable")

    screen = json.loads(run.get("/page/screen.json")[1])
    assert screen["books"] == [["b", [{"expiry": None, "quotes": 4, "open_alerts": 2}]]]
    [breach] = screen["breaches"]
    assert (breach["edge"], breach["target"]) == ("0.237", ["IDX", "call", 100, "upper"])
    assert (screen["open_count"], screen["open_alerts"][1], screen["recent_alerts"]) == (2, breach, [])
    assert screen["view"]["targets"][0]["upper"] == pytest.approx(5.0065)
