"""Each way of being blind, done to the real service: on the page, and in its metrics."""

import os
import re
import signal
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest
from playwright.sync_api import expect

from tests.support.orders import THIRDS_TOML, index_market
from tests.support.running import call, now_ms

pytestmark = pytest.mark.slow


def expect_green(page):
    expect(page.locator("#overall .good")).to_have_text("Live")
    expect(page.get_by_role("alert")).to_be_hidden()


def expect_nothing_green(page):
    expect(page.locator(".good, .money, .primary, .hero.opportunity")).to_have_count(0)


def test_a_frozen_solver_and_its_ticket_on_a_corrected_quote(desk, page):
    run = desk(THIRDS_TOML, index_market())
    expect(page.locator(".hero.opportunity")).to_contain_text("213.30")
    expect_green(page)
    [worker] = run.worker_pids()
    os.kill(worker, signal.SIGSTOP)
    run.market = index_market(bid=4.5)

    expect(page.get_by_role("alert")).to_contain_text("b: The solver is stuck")
    expect(page.locator("#ticket .stop")).to_have_text("Do not send: solver stuck, prices have moved.")
    expect(page.locator("#ticket tr.worse")).to_contain_text("5.254.50")
    expect(page.locator("#chain .notes")).to_contain_text("the solver has not answered")
    expect(page.locator("#strikes.old")).to_contain_text("4.50")
    expect(page.locator("#totals")).to_have_text("0.00in 0 opportunities1 in doubt")
    expect(page).to_have_title("(solver stuck) basketwatch")
    expect_nothing_green(page)
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.get_by_role("button", name="Copy").click()
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    assert page.evaluate("navigator.clipboard.readText()").startswith("NOT LIVE: solver stuck")
    assert run.metric("book_status", status="stuck") == 1 < run.metric("solver_lag_seconds")

    os.kill(worker, signal.SIGCONT)
    expect(page.locator("#ticket")).to_contain_text("This has closed")
    expect_green(page)


def test_an_order_that_has_slipped_since_its_last_event(desk, page):
    run = desk(THIRDS_TOML, index_market(), alerts={"update_interval": "1h"})
    expect(page.locator(".hero.opportunity")).to_contain_text("213.30")
    run.market = index_market(bid=5.2)
    expect(page.locator(".hero .changed")).to_have_text("about 168.30 at the newest prices")
    [worker] = run.worker_pids()
    os.kill(worker, signal.SIGSTOP)  # or it would shrink the order at once
    run.market = index_market(size=8)
    expect(page.locator("#ticket .smaller .shown")).to_have_text("8")
    os.kill(worker, signal.SIGCONT)
    expect(page.locator(".hero.opportunity")).to_contain_text("142.20")


def test_a_throttled_solver_is_behind(desk, page):
    run = desk(THIRDS_TOML, index_market())
    expect_green(page)
    [worker] = run.worker_pids()

    def stalls_and_is_seen_to():
        os.kill(worker, signal.SIGSTOP)
        expect(page.get_by_role("alert")).to_contain_text("The solver is")
        seen = page.get_by_role("alert").inner_text()
        os.kill(worker, signal.SIGCONT)
        expect_green(page)
        return "behind the market" in seen

    run.wait(stalls_and_is_seen_to)


def test_a_delayed_feed(desk, page):
    run = desk(THIRDS_TOML, lambda: index_market(ts=now_ms() - 15 * 60_000))
    expect(page.get_by_role("alert")).to_have_text(
        "b: Quotes arrive stale, 15 min old. They are too old to use."
    )
    expect(page.locator("#open")).to_contain_text("No book is fully watched")
    expect(page.locator("#chain .notes")).to_contain_text("There is no verdict")
    expect_nothing_green(page)
    assert (run.metric("book_status", status="stale"), run.metric("chains", status="stale")) == (1, 4)
    assert run.metric("quote_age_seconds") >= 900

    run.market = lambda: index_market(ts=now_ms() - 30_000)
    expect(page.get_by_role("alert")).to_contain_text("30 s old. Alerts on them are late")
    expect(page.locator("#open .doubted")).to_contain_text("quotes arrive stale")
    run.market = lambda: index_market(ts=now_ms())
    expect_green(page)


def test_one_chain_falls_silent_then_the_feed_and_then_it_is_lost(desk, page, mqtt):
    run = desk(THIRDS_TOML, alerts={"stale_after": "6s"})
    expect(page.get_by_role("alert")).to_contain_text("connected, but no quote has come")
    run.market = index_market()
    expect_green(page)

    run.market = index_market()[1:]
    expect(page.get_by_role("alert")).to_have_text("b: 1 of 4 chains not watched (silent): A.")
    page.locator("#lapsed").get_by_role("button", name=re.compile("^A silent for")).click()
    expect(page.get_by_label("Underlying")).to_have_value("A")
    expect(page.locator("#strikes tr.stale")).to_have_count(1)
    assert (run.metric("chains", status="silent"), run.metric("chains", status="live")) == (1, 3)

    run.market = []
    expect(page.get_by_role("alert")).to_contain_text("connected but silent")
    expect_nothing_green(page)
    run.wait_status("silent")
    mqtt.stop()
    expect(page.get_by_role("alert")).to_contain_text("The feed is down")
    expect(page.locator("#status .down")).to_have_text("MQTT down")
    run.wait_status("no_feed")


def test_a_closed_market(desk, page):
    opens, closes = (datetime.now(UTC) + timedelta(hours=hours) for hours in (2, 3))
    run = desk(THIRDS_TOML + f'hours = "{opens:%H:%M}-{closes:%H:%M}"', index_market())
    expect(page.get_by_role("alert")).to_contain_text(f"The market is closed until {opens:%H:%M} UTC")
    expect_nothing_green(page)
    run.wait_status("closed")


def test_a_moving_market(desk, page):
    ticks = count()
    run = desk(THIRDS_TOML, alerts={"confirm": "2s"})
    run.market = lambda: [call(name, 100, (bid := 4 + next(ticks) % 2), bid + 0.1) for name in "ABC"]
    expect(page.locator("#overall")).to_have_text("Market moving")
    run.wait_status("moving")
    run.market = index_market()
    expect_green(page)


def test_the_page_loses_the_service_by_a_hang_or_an_end(desk, page):
    run = desk(THIRDS_TOML, index_market())
    for lose, bring_back in (
        (lambda: run.send_signal(signal.SIGSTOP), lambda: run.send_signal(signal.SIGCONT)),
        (run.kill, run.start),
    ):
        expect(page.locator(".hero.opportunity")).to_be_visible()
        lose()
        expect(page.get_by_role("alert")).to_contain_text("Lost the service; retrying. What you see is from")
        expect(page.locator("#status")).to_have_text("No connection")
        expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
        expect(page.locator("#ticket td.age").first).to_have_text(re.compile(r"^([3-9]\.|[1-9])\d s"))
        bring_back()
        expect_green(page)
        expect(page.locator("main")).to_have_css("filter", "none")
