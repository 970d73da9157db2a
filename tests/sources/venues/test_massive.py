"""The Massive connector, against a server that speaks its protocol."""

import asyncio
import json
import time
from email.utils import formatdate

import aiohttp
import pytest

from basketwatch import InputError, Quote, solve
from basketwatch.app.drafting.from_listing import corrections, listed_draft
from basketwatch.brokers.outage import BrokerError
from basketwatch.sources.decoding.symbols import parse_symbol
from basketwatch.sources.venues import massive_rest
from basketwatch.sources.venues.connector import connector_for
from basketwatch.sources.venues.massive import Massive
from basketwatch.sources.venues.selection import Needs
from basketwatch.sources.venues.source_section import SourceSettings
from tests.support.following import Following, book_of
from tests.support.loopback_massive import KEY, LoopbackMassive, status
from tests.support.loopback_venue import days_ahead
from tests.support.running import now_ms

XYZ = book_of("XYZ")
HOUR = 3_600_000


def listing_of(massive):
    async def listed():
        connector = connector_for(SourceSettings(**massive.source))
        async with connector.session():
            listing = await connector.list_options({"XYZ": None})
            await connector.list_dividends(listing)
        return listing

    return asyncio.run(listed())


def strikes(symbols):
    found = sorted(parse_symbol(symbol).strike for symbol in symbols)
    return found[0], found[-1]


def test_the_snapshot_starts_the_stream_and_no_status_is_passed_on(massive):
    first, *rest = massive.list_chain()
    with Following(massive, XYZ) as feed:
        feed.wait_quotes([first, *rest])
        quote = massive.quotes[first] | {"bp": 1.25}  # in the snapshot's own millisecond
        massive.send([status("success", KEY), quote, {"ev": "T", "sym": first, "p": 2}])
        feed.wait(lambda: feed.quote(first).bid == 1.25)
        assert json.loads(feed.messages[-1]) == [quote]
    assert KEY not in str(massive.paths)


@pytest.mark.slow
@pytest.mark.parametrize("shows_price", [True, False])
def test_a_thousand_nearest_the_money_are_taken_and_they_follow_it(massive, logged, monkeypatch, shows_price):
    monkeypatch.setattr(Massive, "relist_every", 0.5)
    massive.shows_price = shows_price
    massive.list_chain(price=1_000.2, strikes=range(600, 2_000))
    with Following(massive, XYZ) as feed:
        feed.wait(lambda: len(massive.subscribed) == 1_000)
        feed.wait_quotes(massive.subscribed)
        assert strikes(massive.subscribed)[0] in (750, 751)
        assert "far from the money are left out" in logged() and "1800" in logged()
        massive.list_chain(price=1_100.2, strikes=range(600, 2_000))
        feed.wait(lambda: strikes(massive.subscribed) in ((850, 1_349), (851, 1_350)))
        feed.wait_quotes(massive.subscribed)
        assert feed.gaps == 0


def test_a_snapshot_overwrites_nothing_that_the_stream_has_brought_since(massive):
    first, *rest = massive.list_chain()

    async def overtake():
        for client in massive.clients:
            if client.symbols:
                await client.send([massive.quotes[first] | {"bp": 1.25}])
                await asyncio.sleep(0.1)

    massive.before_page = overtake
    with Following(massive, XYZ) as feed:
        feed.wait_quotes([first, *rest])
        assert feed.quote(first).bid == 1.25


def test_a_snapshot_gives_this_session_s_quotes_and_not_yesterday_s(massive):
    old, quiet, *rest = massive.list_chain()
    massive.tick(old, t=now_ms() - 17 * HOUR)
    massive.tick(quiet, t=now_ms() - 3 * HOUR)
    with Following(massive, XYZ) as feed:
        feed.wait_quotes([quiet, *rest])


@pytest.mark.parametrize(
    ("fault", "said"), [("DELAYED", "snapshot is delayed"), (403, "no snapshot"), (502, "no snapshot")]
)
def test_without_a_snapshot_in_real_time_the_stream_alone_counts(massive, logged, monkeypatch, fault, said):
    monkeypatch.setattr(massive_rest, "_FIRST_PAUSE", 0)
    first, *_ = massive.list_chain()
    massive.timeframe, massive.failures = fault, {"snapshot": fault} if fault != "DELAYED" else {}
    with Following(massive, XYZ) as feed:
        feed.wait(lambda: said in logged())
        massive.tick(first)
        feed.wait_quotes([first])


def test_a_delayed_quote_does_not_stand_beside_those_in_real_time(massive):
    first, *rest = massive.list_chain()
    massive.tick(first, t=now_ms() - HOUR)
    with Following(massive, XYZ) as feed:
        feed.wait_quotes([first, *rest])
        massive.tick(first, t=now_ms() - HOUR // 4)
        feed.wait_quotes(rest)


@pytest.mark.slow
def test_an_option_whose_subscription_is_not_confirmed_gets_no_snapshot(massive, logged):
    first, *rest = massive.list_chain()
    massive.unconfirmed = {first}
    with Following(massive, XYZ) as feed:
        feed.wait_quotes(rest)
    assert "not confirmed" in logged() and first in logged()


def test_adjusted_and_unreadable_options_are_left_out_and_named(massive, logged):
    symbols = massive.list_chain()
    massive.list_chain("XYZ1", under="XYZ", strikes=[100])
    massive.list_chain(strikes=[91], additional_underlyings=[{"amount": 6.53, "type": "currency"}])
    massive.list_chain(strikes=[92], shares_per_contract=150)
    massive.list_chain(strikes=[93], shares_per_contract="many")
    with Following(massive, XYZ) as feed:
        feed.wait_quotes(symbols)
        assert massive.subscribed == set(symbols)
    assert "adjusted" in logged() and "cannot be read" in logged()


@pytest.mark.parametrize(
    ("near", "far", "is_arbitrage"),
    [
        ("american", "american", True),
        ("american", "european", False),
        ("european", "american", False),
        ("american", "bermudan", False),
        ("bermudan", "bermudan", False),
    ],
)
def test_a_drafted_book_takes_only_an_american_option_for_a_cover(massive, near, far, is_arbitrage):
    """A deep put that must be held for a year is fairly worth less than one that pays next month."""
    massive.list_chain(days=7, exercise_style=near.replace("bermudan", "american"))
    [_, sold] = massive.list_chain(strikes=[200], exercise_style=near)
    [_, bought] = massive.list_chain(strikes=[200], days=365, exercise_style=far)
    listing = listing_of(massive)
    book = listed_draft(listing, "XYZ", connector_for(SourceSettings(**massive.source))).book
    quotes = [Quote("XYZ", "call", 100, 1, 2, expiry=days_ahead(7))] + [
        Quote("XYZ", "put", 200, bid, bid + 1, 10, 10, listing.options[symbol].expiry)
        for symbol, bid in ((sold, 99.5), (bought, 91))
        if symbol in listing.options
    ]
    assert any(result.opportunities for result in solve(book, quotes)) == is_arbitrage
    assert any(bought in symbols for symbols in listing.unusable.values()) != is_arbitrage


@pytest.mark.parametrize(("most", "few"), [("american", "european"), ("european", "american")])
def test_a_root_in_both_styles_keeps_the_commoner(massive, most, few):
    left_out = massive.list_chain(days=7, strikes=[100], exercise_style=few)
    kept = massive.list_chain(exercise_style=most)
    listing = listing_of(massive)
    assert (set(listing.options), listing.terms["XYZ"].exercise) == (set(kept), most)
    assert [set(symbols) for symbols in listing.unusable.values()] == [set(left_out)]
    assert ("XYZ" in listing.outrights) == (most == "american")
    [correction] = corrections(
        Needs([book_of("XYZ", exercise=few, multiplier=100)], {}), listing, in_units=False
    )
    assert (correction.key, correction.value) == ("exercise", most)


def test_roots_of_two_styles_cannot_be_one_underlying(massive):
    massive.list_chain()
    massive.list_chain("XYZE", under="XYZ", exercise_style="european")
    needs = Needs([book_of("XYZ", exercise="american", multiplier=100)], {"XYZE": "XYZ"})
    with pytest.raises(InputError, match="XYZ and XYZE for one underlying"):
        list(corrections(needs, listing_of(massive), in_units=False))


def test_a_root_is_found_under_its_index_and_only_its_own_expiry_is_listed(massive):
    terms = {"price": 5_000, "strikes": [5_000], "under": "SPX", "exercise_style": "european"}
    massive.list_chain("SPX", **terms)
    massive.list_chain("SPXW", days=31, **terms)
    weekly = massive.list_chain("SPXW", **terms)
    with Following(massive, book_of("SPXW", expiry=days_ahead(30))) as feed:
        feed.wait_quotes(weekly)
        assert massive.subscribed == set(weekly)
    assert f"expiration_date={days_ahead(30)}" in massive.paths[0]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"stream_key": "other"}, "the key was refused: authentication failed for ***"),
        ({"key": "other"}, "HTTP 401: Unknown API Key Bearer ***"),
        ({"has_quotes": False}, "a subscription was refused: not authorized"),
        ({"contracts": {}}, "no options are listed on XYZ"),
    ],
)
def test_a_refusal_is_named_at_once_and_without_the_key(massive, logged, fault, cause):
    massive.list_chain()
    vars(massive).update(fault)
    with Following(massive, XYZ) as feed:
        assert cause in feed.wait_failure()
    assert (massive.connections, feed.is_up) == (int("key" not in fault), False)
    assert KEY not in f"{feed.failure} {logged()} {feed.messages}"


def test_the_key_follows_no_redirect(massive, logged):
    with LoopbackMassive() as other:
        massive.redirects_to = other.source["url"].replace("ws:", "http:")
        with Following(massive, XYZ) as feed:
            feed.wait(lambda: "it redirects" in logged())
    assert other.connections == 0


@pytest.mark.slow
def test_a_key_can_be_rotated_in_its_file(massive, logged, tmp_path):
    symbols, file = massive.list_chain(), tmp_path / "key.txt"
    file.write_text(f"{KEY}\r\n", encoding="utf-16")
    with Following(massive, XYZ, api_key=None, api_key_file=str(file)) as feed:
        feed.wait_quotes(symbols)
        massive.key = massive.stream_key = "rotated"
        massive.drop()
        feed.wait(lambda: "the key was refused" in logged())
        file.write_text("rotated")
        feed.wait_quotes(symbols)


@pytest.mark.slow
def test_a_second_connection_that_is_refused_waits_for_the_first_to_end(massive, logged):
    massive.evicts = False
    symbols = massive.list_chain()
    second = Following(massive, XYZ)
    with Following(massive, XYZ) as first:
        first.wait_quotes(symbols)
        second.__enter__()
        second.wait(lambda: "was closed, after: Maximum number of websocket connections" in logged())
    try:
        second.wait_quotes(symbols)
    finally:
        second.__exit__()


def test_one_that_is_evicted_says_why_and_leaves_the_stream_to_the_other(massive, logged):
    """The other is a desk's own client, since two in one process would share the wait."""
    symbols = massive.list_chain()

    async def evict():
        async with aiohttp.ClientSession() as http, http.ws_connect(massive.source["url"]) as socket:
            await socket.send_json({"action": "auth", "params": KEY})
            await asyncio.to_thread(feed.wait, lambda: feed.gaps)
            await asyncio.sleep(0.4)  # in which an ordinary back-off comes round twice
            assert [client.admitted for client in massive.clients].count(True) == 1

    with Following(massive, XYZ) as feed:
        feed.wait_quotes(symbols)
        asyncio.run(evict())
        feed.wait(lambda: "has taken the stream" in logged() and "15 minutes" in logged())
        assert (massive.connections, feed.is_up) == (2, False)


@pytest.mark.slow
def test_a_page_that_fails_is_asked_for_again_and_no_other(massive, logged):
    massive.list_chain(strikes=range(1, 502))
    massive.hiccups = [None, (502, {}), (500, {"Retry-After": "soon"})]
    assert len(listing_of(massive).options) == 1_002
    assert massive.paths[1] == massive.paths[2] == massive.paths[3] != massive.paths[0]
    massive.hiccups = [(504, {})] * 4
    with pytest.raises(BrokerError, match="HTTP 504"):
        listing_of(massive)


@pytest.mark.slow
@pytest.mark.parametrize("as_time", [False, True])
def test_retry_after_is_kept_to_and_no_stream_is_opened_until_there_is_a_listing(massive, as_time):
    symbols, began = massive.list_chain(), time.monotonic()
    wait = formatdate(time.time() + 3, usegmt=True) if as_time else "2"
    massive.hiccups = [(503, {})] * 3 + [(429, {"Retry-After": wait}), (503, {})]
    with Following(massive, XYZ) as feed:
        feed.wait_quotes(symbols)
    assert massive.asked_at[4] - began >= 2
    assert massive.connections == 1


def test_the_stock_has_a_stream_of_its_own_whose_drop_leaves_the_options(massive):
    stock, symbols = massive.list_stock("BRK.B"), massive.list_chain("BRKB", under="BRK.B")
    with Following(massive, book_of("BRKB")) as feed:
        feed.wait_quotes([stock, *symbols])
        assert (feed.quote(stock).ask, feed.quote(stock).ask_size) == (100.01, 300)
        massive.tick(stock, bp=0, bs=0, t=massive.quotes[stock]["t"] + 1)
        feed.wait(lambda: feed.quote(stock).bid is None)
        massive.accepts = False
        massive.drop("/stocks")
        feed.wait_quotes(symbols)
        massive.accepts = True
        feed.wait_quotes([stock, *symbols])
    assert (massive.connections, feed.gaps) == (1, 0)


@pytest.mark.parametrize("lead", [-6_000, 6_000])
def test_a_stock_that_lags_or_trades_on_after_its_options_is_withdrawn(massive, lead):
    stock, symbols, closed = massive.list_stock(), massive.list_chain(), now_ms() - 20_000
    for symbol in symbols:
        massive.tick(symbol, t=closed)
    massive.tick(stock, t=closed - 10_000)
    with Following(massive, XYZ) as feed:
        feed.wait_quotes([stock, *symbols])
        massive.tick(stock, t=closed + lead)
        feed.wait_quotes(symbols)


def test_a_plan_without_stocks_is_named_once_and_the_options_go_on(massive, logged):
    symbols = massive.list_chain()
    with Following(massive, XYZ) as feed:
        feed.wait(lambda: "no stock quotes" in logged())
        massive.drop()
        feed.wait(lambda: feed.gaps)
        feed.wait_quotes(symbols)
    assert (logged().count("no stock quotes"), massive.connected["/stocks"]) == (1, 1)
    assert KEY not in logged()


@pytest.mark.parametrize(
    ("paid", "drafted"),
    [
        ([], (0, 0)),
        ([(-400, 9, 4), (-80, 0.4, 4), (10, 0.5, 4)], (0, 0.025)),
        ([(-200, 2, 1)], (0, 0.1)),  # a whole year's may fall before the next expiry
        ([(-5, 0.2, 12)], (0, 0.03)),
        ([(-5, "some", 4)], None),
    ],
)
def test_a_draft_s_yield_covers_the_largest_dividend_on_any_day(massive, logged, paid, drafted):
    massive.list_chain()
    massive.dividends = [
        {"ticker": "XYZ", "ex_dividend_date": str(days_ahead(days)), "cash_amount": cash, "frequency": times}
        for days, cash, times in paid
    ]
    draft = listed_draft(listing_of(massive), "XYZ", connector_for(SourceSettings(**massive.source)))
    assert draft.book.assets["XYZ"].dividend_yield == drafted
    assert ("no dividends are drafted" in logged()) == (drafted is None)


def test_a_dividend_from_before_a_reverse_split_counts_for_today_s_share(massive):
    massive.list_chain()
    paid = {"ticker": "XYZ", "ex_dividend_date": str(days_ahead(-50)), "cash_amount": 0.05}
    massive.dividends = [paid | {"split_adjusted_cash_amount": 0.5}]
    assert listing_of(massive).dividends == {"XYZ": 2}


@pytest.mark.slow
def test_the_stream_outlives_an_outage_of_the_lists_and_snapshots(massive, logged):
    symbols = massive.list_chain()
    with Following(massive, XYZ) as feed:
        feed.wait_quotes(symbols)
        massive.failures = {"v3": 429}
        massive.drop()
        feed.wait(lambda: "cannot list the options again" in logged())
        massive.tick(symbols[0])
        feed.wait_quotes(symbols[:1])
        massive.failures = {}
        feed.wait_quotes(symbols)
        assert feed.gaps == 1
