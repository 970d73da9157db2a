"""Quotes that arrive one by one while prices move, replayed with the default rules."""

from collections import Counter

import pytest
from msgspec.structs import replace

from basketwatch.bounds.curves.curve import Curves
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.message import Message
from basketwatch.market.times import SECOND, parse_time
from basketwatch.monitor.replay import Replay
from basketwatch.trades.verify import refute
from tests.support.driver import START
from tests.support.fair_markets import (
    at_the_money,
    index_and_stocks,
    index_chains,
    messages,
    mispricing,
    never_still,
)

SMALL = {"chains": (lambda: index_chains(2, 30), 30), "index": (lambda: index_and_stocks(6, 9), 8)}
FULL = {"chains": (index_chains, 30), "index": (index_and_stocks, 8)}
SIZES = [SMALL, pytest.param(FULL, marks=pytest.mark.slow)]
markets = pytest.mark.parametrize("kind", SMALL)
sizes = pytest.mark.parametrize("size", SIZES, ids=["small", "full"])


def replayed(market, timed, until=None, **rules):
    """Every alert event, each checked, with its seconds from the start."""
    replay = Replay([market.book], AlertRules(**rules), bounds=False, opportunities=True)
    events = list(replay.events(messages(market.quotes(), timed, until)))
    assert not replay.faults
    assert not any(refute(market.book, event) for event in events[:50] if not event.data.reason)
    return [(round((parse_time(event.time) - START) / SECOND, 6), event) for event in events]


def story(events, kind="opportunity"):
    return [(seconds, e.data.reason or e.data.state) for seconds, e in events if e.kind == kind]


def opened(events):
    return Counter(event.kind for _, event in events if event.data.state == "opened")


@markets
@sizes
@pytest.mark.parametrize(
    ("level", "seconds", "shuffled"), [(1.005, 2, False), (0.99, 1, True), (1.02, 0.2, False)]
)
def test_a_move_opens_no_opportunity_and_few_other_alerts(kind, size, level, seconds, shuffled):
    market = size[kind][0]()
    events = replayed(market, market.move(1, seconds, level, shuffled=shuffled), 10)
    assert not opened(events)["opportunity"]
    assert opened(events).total() == sum(bool(event.data.reason) for _, event in events) <= 5


@markets
def test_unconfirmed_the_same_move_opens_many(kind):
    market = SMALL[kind][0]()
    counts = opened(replayed(market, market.move(1, 1, 1.02)[:25], 10, confirm="0s"))
    assert counts["opportunity"] and counts.total() > 10


@markets
def test_in_a_still_market_a_breach_opens_at_once_and_its_order_after_confirm(kind):
    make, by = SMALL[kind]
    market = make()
    fair = at_the_money(market)
    events = replayed(market, [(1, mispricing(fair, by)(fair)), (2, fair)])
    assert story(events, "breach") == [(1, "opened"), (2, "repriced")]
    assert story(events) == [(1.2, "opened"), (2, "repriced")]


def test_a_mispricing_that_is_corrected_within_confirm_is_no_opportunity():
    market = index_chains(1, 30)
    fair = at_the_money(market)
    assert story(replayed(market, [(1, mispricing(fair, 30)(fair)), (1.19, fair)], 5)) == []


@markets
@sizes
def test_a_mispricing_opens_in_a_market_that_never_stops_and_on_its_own_legs(kind, size):
    make, by = size[kind]
    market = make()
    fair = at_the_money(market)
    timed = never_still(market, 1, 1) + never_still(market, 2, 3, mispricing(fair, by))
    orders = [(seconds, e.data) for seconds, e in replayed(market, timed) if e.kind == "opportunity"]
    assert [data.state for _, data in orders].count("opened") == 1
    assert 2 < orders[0][0] < 4.5
    for _, data in orders:
        assert data.expiry == fair.expiry
        assert (fair.contract, "bid") in data.sides


def test_legs_that_are_never_requoted_are_confirmed_by_confirm_within():
    market = index_chains(2, 30)
    fair = at_the_money(market)
    others = [(t, quote) for t, quote in never_still(market, 0.5, 6) if quote.expiry != fair.expiry]
    timed = sorted([*others, (1, mispricing(fair, 30)(fair))], key=lambda pair: pair[0])
    events = [(t, e) for t, e in replayed(market, timed, confirm_within="2s") if e.data.expiry == fair.expiry]
    assert story(events) == story(events, "breach") == [(3, "opened")]


def test_a_mispricing_in_a_move_opens_alone_when_the_move_ends():
    market = index_chains(2, 30)
    fair = at_the_money(market)
    events = replayed(market, market.move(1, 0.2, 1.01, spoil=mispricing(fair, 30)), 5)
    [(seconds, event)] = [(t, e) for t, e in events if e.kind == "opportunity"]
    assert 1.2 < seconds <= 1.6
    assert (fair.contract, "bid") in event.data.sides


def test_a_recording_that_is_cut_off_in_a_move_confirms_nothing():
    market = index_chains(1, 30)
    half = market.move(1, 0.1, 1.01)[:30]
    assert not opened(replayed(market, half))["opportunity"]
    assert opened(replayed(market, half, 5))["opportunity"] == 1


def test_a_mispricing_on_the_last_line_is_confirmed():
    market = index_chains(1, 30)
    fair = at_the_money(market)
    assert story(replayed(market, [(1, mispricing(fair, 30)(fair))])) == [(1.2, "opened")]


def test_a_hedge_that_loses_size_while_its_order_waits_makes_it_smaller_and_no_later():
    market = index_chains(1, 30)
    fair = at_the_money(market)
    thin = [(1.1, replace(quote, ask_size=1)) for quote in market.quotes() if quote != fair]
    [(seconds, event), *_] = [
        (t, e)
        for t, e in replayed(market, [(1, mispricing(fair, 30)(fair)), *thin], 2)
        if e.kind == "opportunity"
    ]
    assert seconds == 1.2
    assert max(leg.contracts for leg in event.data.legs) == 1


def test_a_disorderly_expiry_is_solved_a_few_times_a_second_and_blinds_no_other(monkeypatch):
    market, solves, update = index_chains(2, 60), [], Curves.update
    monkeypatch.setattr(Curves, "update", lambda *arguments: solves.append(1) or update(*arguments))
    fair = at_the_money(market)
    disorder = [(t, q) for t, q in never_still(market, 1, 4, by=0.01, each=1) if q.expiry != fair.expiry]
    timed = sorted([*disorder, (1.5, mispricing(fair, 30)(fair))], key=lambda pair: pair[0])
    assert story(replayed(market, timed)) == [(4.5, "opened")]
    assert len(solves) < len(timed) / 6


def test_the_blame_after_a_move_is_that_of_a_cold_solve():
    market = index_chains(1, 30)
    spoils = [mispricing(quote, 20) for quote in market.quotes()[10:50:8]]

    def spoil(quote):
        for each in spoils:
            quote = each(quote)
        return quote

    def blame(timed):
        events = [e for _, e in replayed(market, timed, 9) if e.kind == "conflict"]
        last = {event.data.conflict_id: event.data for event in events}.values()
        return sorted((str(data.excluded), round(data.edge, 6)) for data in last if not data.reason)

    timed = market.move(1, 0.5, 1.01, spoil=spoil)
    market.quotes = lambda: [quote for _, quote in timed]
    cold = blame([])
    del market.quotes
    assert blame(timed) == cold
    assert len(cold) >= len(spoils)


def a_side_at_a_time(old, new):
    """The spread widens first, so that each step overlaps the last."""
    return replace(new, bid=min(old.bid or 0, new.bid or 0), ask=max(old.ask, new.ask))


def pulled(old, new):
    return replace(new, bid=None, ask=None)


@pytest.mark.parametrize("first_step", [a_side_at_a_time, pulled])
@pytest.mark.parametrize("lead", [0.0001, 0.4])
def test_a_move_is_seen_when_each_quote_gets_there_in_two_steps(first_step, lead):
    market = index_chains(1, 60)
    old, timed = {quote.contract: quote for quote in market.quotes()}, market.move(1, 1, 1.01)
    timed += [(seconds - lead, first_step(old[quote.contract], quote)) for seconds, quote in timed]
    counts = opened(replayed(market, sorted(timed, key=lambda pair: pair[0]), 9))
    assert not counts["opportunity"]
    assert counts.total() <= 5


@pytest.mark.parametrize(("strikes", "stamped"), [(8, True), (30, False)])
def test_old_quotes_that_are_sent_again_with_their_ts_or_in_a_snapshot_confirm_nothing(strikes, stamped):
    market = index_chains(1, strikes)
    held = {quote.contract: replace(quote, ts=START if stamped else None) for quote in market.quotes()}
    snapshots = [Message(list(held.values()), 1, START)]
    for line, (seconds, quote) in enumerate(market.move(1, strikes / 30, 1.02), 2):
        now = START + round(seconds * SECOND)
        held[quote.contract] = replace(quote, ts=now if stamped else None)
        snapshots.append(Message(list(held.values()), line, now))
    events = Replay([market.book], AlertRules(), bounds=False, opportunities=True).events(snapshots)
    counts = opened([(None, event) for event in events])
    assert not counts["opportunity"]
    assert counts.total() <= 5


def beside_a_moving_expiry(market, start, *timed):
    last = list(market.chains)[-1][1]
    others = [(t, quote) for t, quote in never_still(market, start, 8, each=0.25) if quote.expiry != last]
    return sorted([*others, *timed], key=lambda pair: pair[0])


def test_a_mispricing_that_comes_just_before_a_move_opens_during_it():
    market = index_chains(2, 12)
    fair = at_the_money(market)
    events = replayed(
        market, beside_a_moving_expiry(market, 1.001, (1, mispricing(fair, 130)(fair))), confirm="400ms"
    )
    [(seconds, state)] = story(events)
    assert (state, seconds) == ("opened", pytest.approx(4.1, abs=0.1))


def test_if_the_legs_that_stood_hold_no_order_one_on_other_legs_stands_in_its_turn():
    market = index_chains(2, 12)
    fair = at_the_money(market)
    bad, chain = mispricing(fair, 500)(fair), market.quotes()[24:]
    deep = chain[chain.index(fair) - 6]  # three strikes lower, and so the hedge of no best trade
    thin = [(0.1, replace(quote, bid_size=0.5, ask_size=0.5)) for quote in chain if quote not in (fair, deep)]
    assert story(replayed(market, beside_a_moving_expiry(market, 0.5, *thin, (1, bad)))) == [(7, "opened")]


def test_an_order_that_would_now_lose_is_replaced_without_waiting_for_the_interval():
    market = index_chains(1, 30)
    fair, other = at_the_money(market), market.quotes()[10]
    timed = [(1, mispricing(fair, 30)(fair)), (2, mispricing(other, 40)(other)), (2.05, fair)]
    assert story(replayed(market, timed, 9, update_interval="30s")) == [(1.2, "opened"), (2.25, "updated")]


@pytest.mark.parametrize("rules", [{}, {"hold": "2s"}])
def test_a_factor_that_was_implied_by_wrong_quotes_does_not_outlive_them(rules):
    market = index_chains(1, 30)
    market.book, fair = replace(market.book, rate=None, discount="implied"), market.quotes()
    tilted = [replace(q, bid=q.bid and q.bid * 0.9, ask=q.ask * 0.9) for q in fair]
    lines = [Message(tilted, 1, START), Message(fair, 2, START + SECOND), Message([], 3, START + 50 * SECOND)]
    assert list(Replay([market.book], AlertRules(**rules), bounds=False).events(lines)) == []
