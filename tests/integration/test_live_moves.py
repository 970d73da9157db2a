"""The running service on markets that move, and on markets that are wrong everywhere."""

import time
from datetime import date

import pytest

from basketwatch.sources.decoding.decoder import encode_quotes
from tests.support.fair_markets import at_the_money, index_chains, mispricing
from tests.support.running import (
    Running,
    as_toml,
    book,
    call,
    mispriced,
    play,
    publish,
    references,
    states,
    target,
    write_config,
)

NEVER_STALE = {"stale_after": "never"}


@pytest.mark.slow
def test_a_move_on_eight_expiries_opens_only_the_real_mispricing(tmp_path, mqtt):
    market = index_chains(today=date.today())
    fair = at_the_money(market)
    rules = NEVER_STALE | {"confirm": "2s", "confirm_within": "60s"}  # a busy machine may stall the publisher
    with Running(write_config(tmp_path, as_toml(market.book), mqtt=mqtt, alerts=rules)) as run:
        publish(mqtt, encode_quotes(market.quotes()))
        run.wait(lambda: len(run.events("bounds")) >= 8, "the opening bounds")
        play(mqtt, market.move(0, 1, 1.01, spoil=mispricing(fair, 30)))
        [event] = run.wait_states("opened", kind="opportunity")
        assert (event["data"]["expiry"], event["data"]["legs"][0]["strike"]) == (
            str(fair.expiry),
            fair.strike,
        )
        assert states(run.events("breach") + run.events("conflict")).count("opened") <= 5 + 2
        assert not run.metric("solver_failures_total")


@pytest.mark.slow
def test_three_hundred_books_in_breach_all_alert(tmp_path, mqtt):
    names = [f"b{number}" for number in range(300)]
    with Running(write_config(tmp_path, "".join(map(book, names)), mqtt=mqtt, alerts=NEVER_STALE)) as run:
        publish(mqtt, [quote for name in names for quote in mispriced(name)])
        run.wait(lambda: len(run.events()) >= 300, "every breach")
        run.wait(lambda: len(run.events("opportunity")) >= 300, "every order")
        assert set(states(run.events())) == {"opened"}
        assert not run.metric("solver_failures_total")


@pytest.mark.slow
def test_nine_hundred_strikes_in_breach_all_alert_and_the_greatest_first(tmp_path, mqtt):
    strikes = [150 + number / 4 for number in range(900)]
    with Running(write_config(tmp_path, book(strikes=strikes), mqtt=mqtt, alerts=NEVER_STALE)) as run:
        publish(mqtt, [*references(), *(call("pairAB", strike, 20, 21) for strike in strikes)])
        run.wait(lambda: len(run.events()) >= 900, "every breach")
        edges = [event["data"]["edge"] for event in run.events()]
        assert edges == pytest.approx(sorted(edges, reverse=True))


def test_a_ts_far_ahead_is_logged_and_blocks_no_correction(tmp_path, mqtt):
    with Running(write_config(tmp_path, mqtt=mqtt)) as run:
        publish(mqtt, [*references(), target(16, ts=time.time() + 50)])
        run.wait_states("opened")
        publish(mqtt, target(10, ts=time.time()))
        run.wait_states("opened", "resolved:repriced")
        [line] = run.logs("a quote's ts is ahead of the clock")
        assert line["contract"] == "pairAB 150 call"
