"""The commands that read a venue, as processes, against servers on loopback."""

import json
import os
import signal
import subprocess
import sys
import tomllib

import pytest

from tests.support.brokers import wait_for
from tests.support.following import book_of
from tests.support.loopback_deribit import LoopbackDeribit, notice
from tests.support.loopback_massive import KEY, LoopbackMassive
from tests.support.loopback_venue import days_ahead
from tests.support.running import Running, as_toml, command, write_config

pytestmark = pytest.mark.slow


class Watching(Running):
    def __init__(self, folder, venue, *underlyings):
        super().__init__(folder / "none.toml", "watch")
        self._words = ["watch", venue.name, *underlyings, "--listen", "127.0.0.1:0"]
        self._environ = os.environ | venue.environ

    def start(self):
        with self.log_file.open("ab") as log, self._out_file.open("ab") as out:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "basketwatch", *self._words],
                stdout=out,
                stderr=log,
                env=self._environ,
                cwd=self.config.parent,
            )
        self.url = self.wait(lambda: self.logs("started"), "the start")[0]["url"]
        self.wait_ready()


def watch(venue, *words, **environ):
    return command("watch", venue.name, *words, env=os.environ | venue.environ | environ)


def toml(*names, **keys):
    return as_toml(book_of(*names, **keys))


def overbid_btc(deribit, symbols):
    """Seven lots of the 65,000 call are bid 0.01 BTC above the 60,000 call's ask."""
    ask = deribit.tickers[symbols[0]]["best_ask_price"]
    deribit.tick(symbols[2], best_bid_price=ask + 0.01, best_ask_price=ask + 0.02, best_bid_amount=0.7)


def overbid_xyz(massive, symbols):
    ask = massive.quotes[symbols[0]]["ap"]
    massive.tick(symbols[2], bp=round(ask + 1, 2), ap=round(ask + 2, 2), bs=2)


def sold(event, strike):
    return next(
        -leg["contracts"] for leg in event["data"]["legs"] if (leg["strike"], leg["type"]) == (strike, "call")
    )


def test_watch_shows_chains_opens_an_opportunity_and_recovers_from_a_drop(tmp_path):
    with LoopbackDeribit() as deribit:
        symbols, later = deribit.list_chain(), deribit.list_chain(days=60)
        with Watching(tmp_path, deribit, "btc") as service:
            service.wait_metric("quotes_total", len(symbols + later), outcome="applied")
            service.wait(lambda: "80000" in service.get("/page/screen.json")[1], "a chain on the page")
            assert json.loads(service.get("/page/screen.json")[1])["connected"] == {"deribit": True}
            assert service.events("opportunity") == service.events("conflict") == []

            overbid_btc(deribit, symbols)
            [opened] = service.wait_states("opened", kind="opportunity")
            assert sold(opened, 65_000) == 7
            assert opened["data"]["profit"] >= 0.7 * 0.01 * 70_000 - 14 * 2.1

            deribit.accepts = False
            deribit.drop()
            service.wait_states("opened", "unknown:feed_lost", kind="opportunity")
            assert (service.metric("connected", broker="deribit"), service.get("/readyz")[0]) == (0, 503)
            deribit.accepts = True
            service.wait_states("opened", "unknown:feed_lost", "opened", kind="opportunity")
            assert service.metric("feed_gaps_total") == 1

            deribit.tick(symbols[2], state="halted")
            service.wait_metric("open_opportunities", 0)
            service.stop()
    assert {path.name for path in tmp_path.iterdir()} == {"watch.log", "watch.out"}


def proven_conversion(tmp_path, venue, words, plant):
    """The order that `watch` opens, loses in a drop and opens again, as `verify` has proven it."""
    with Watching(tmp_path, venue, *words) as service:
        plant()
        service.wait_states("opened", kind="opportunity")
        venue.drop("/ws")  # a stream of stocks that dropped first would withdraw the stock
        events = service.wait_states("opened", "unknown:feed_lost", "opened", kind="opportunity")
        service.stop()
    (tmp_path / "book.toml").write_text(watch(venue, *words, "--print-config").stdout)
    verified = command("verify", tmp_path / "book.toml", tmp_path / "watch.out")
    assert verified.returncode == 0, verified.stdout + verified.stderr
    assert KEY not in service.log_file.read_text() + (tmp_path / "watch.out").read_text()
    return events[-1]["data"]


def test_watch_finds_a_conversion_against_a_dear_future_on_deribit(tmp_path):
    with LoopbackDeribit() as deribit:
        call, _ = deribit.list_chain(strikes=[75_000])
        future = deribit.list_future()
        deribit.instruments[call]["taker_max_commission"] = 0.2
        deribit.instruments[future]["taker_commission"] = 0.0007

        def plant():
            deribit.tick(future, best_bid_price=76_012.5, best_ask_price=76_020.0)

        order = proven_conversion(tmp_path, deribit, ["BTC"], plant)
    legs = {leg["type"]: leg for leg in order["legs"]}
    assert {kind: leg["contracts"] for kind, leg in legs.items()} == {"forward": -30, "put": -30, "call": 30}
    assert (legs["forward"]["symbol"], legs["forward"]["venue_amount"]) == (future, -228_030)
    terms = tomllib.loads((tmp_path / "book.toml").read_text())["book"][0]["terms"]["BTC"]
    assert (terms["fee_cap"], terms["forward_fee_rate"], terms["forward_lot"]) == (0.2, 0.0007, 10)


def test_watch_finds_a_conversion_against_the_stock_on_massive(tmp_path):
    with LoopbackMassive() as massive:
        stock = massive.list_stock()
        call, _ = massive.list_chain(strikes=[100])
        massive.dividends = [{"ticker": "XYZ", "ex_dividend_date": str(days_ahead(-9)), "cash_amount": 0.1}]

        def plant():
            bid = round(massive.quotes[call]["bp"] + 1.5, 2)
            massive.tick(call, bp=bid, ap=bid + 0.5)
            massive.tick(stock, t=massive.quotes[call]["t"])

        order = proven_conversion(tmp_path, massive, ["XYZ", "--rate", "0:0.05"], plant)
    assert {leg["type"]: leg["contracts"] for leg in order["legs"]} == {"spot": 300, "put": 3, "call": -3}
    assert "dividends" in order["assumes"]


def test_a_venue_in_maintenance_is_not_ready(tmp_path):
    with LoopbackDeribit() as deribit:
        deribit.list_chain()
        with Running(write_config(tmp_path, toml("BTC", multiplier=0.1), source=deribit.source)) as service:
            deribit.send(notice("platform_state", {"maintenance": True}))
            service.wait(lambda: service.get("/readyz")[0] == 503)
            assert deribit.connections == 1


def test_the_printed_configuration_has_the_listing_s_terms_and_no_key(tmp_path):
    with LoopbackDeribit() as deribit, LoopbackMassive() as massive:
        deribit.list_chain()
        deribit.list_chain("SOL_USDC", 150, (140, 150), lot=10)
        massive.list_chain()
        for root in "SPX", "SPXW", "SPX1":
            massive.list_chain(root, 5_000, [5_000], under="SPX", exercise_style="european")
        texts = [
            watch(*words, "--print-config").stdout
            for words in ((deribit, "BTC", "SOL_USDC"), (massive, "XYZ", "SPX"))
        ]
        keys = ("name", "exercise", "multiplier", "fee", "expires_at", "alerts")
        assert [tuple(map(book.get, keys)) for text in texts for book in tomllib.loads(text)["book"]] == [
            ("BTC", "european", 0.1, 0, "08:00", None),
            ("SOL_USDC", "european", 10, 0.45, "08:00", None),
            ("XYZ", "american", 100, 0.65, "16:00", {"stale_by": "chain"}),
            ("SPX", "european", 100, 0.65, "09:30", {"stale_by": "chain"}),
            ("SPXW", "european", 100, 0.65, "16:00", {"stale_by": "chain"}),
        ]
        coin, linear = tomllib.loads(texts[0])["book"]
        assert (coin["assets"]["BTC"]["kind"], linear["assets"]["SOL_USDC"]["dividends"]) == ("coin", [0, 0])
        assert coin["terms"]["BTC"] == linear["terms"]["SOL_USDC"] | {"fee_rate": 0.0003}
        assert KEY not in texts[1]
        assert tomllib.loads(texts[1])["source"] | {"api_key": KEY} == massive.source
        (tmp_path / "printed.toml").write_text(texts[1])
        checked = command("check", tmp_path / "printed.toml", "--connect", env=os.environ | massive.environ)
        assert (checked.returncode, massive.connections) == (0, 0), checked.stdout


def test_watch_says_why_it_cannot_start():
    with LoopbackDeribit() as deribit, LoopbackMassive() as massive:
        massive.list_chain()
        massive.stream_key = "other"
        ends = [watch(deribit, "SOL"), watch(massive, "XYZ", BASKETWATCH_SOURCE__API_KEY="")]
        ends.append(watch(massive, "XYZ", "--listen", "127.0.0.1:0"))
        deribit.accepts = False
        ends.append(watch(deribit, "BTC"))
    causes = [
        (2, "as SOL_USDC is"),
        (2, "needs a key"),
        (2, "the key was refused"),
        (1, "cannot connect: 503"),
    ]
    for end, (status, cause) in zip(ends, causes, strict=True):
        assert (end.returncode, cause in end.stderr.splitlines()[-1]) == (status, True), end.stderr
        assert KEY not in end.stderr and "Traceback" not in end.stderr


def test_run_reads_massive_recovers_from_a_drop_and_takes_up_a_new_book(tmp_path):
    with LoopbackMassive() as massive:
        symbols, others = massive.list_chain(), massive.list_chain("ABC")
        terms = {"exercise": "american", "multiplier": 100}
        config = write_config(tmp_path, toml("XYZ", **terms), source=massive.source)
        with Running(config) as service:
            service.wait_metric("quotes_total", len(symbols), outcome="applied")
            overbid_xyz(massive, symbols)
            [opened] = service.wait_states("opened", kind="opportunity")
            assert sold(opened, 95) == 2 and opened["data"]["profit"] >= 200
            massive.drop()
            service.wait_states("opened", "unknown:feed_lost", "opened", kind="opportunity")

            overbid_xyz(massive, others)
            write_config(tmp_path, toml("ABC", **terms), source=massive.source)
            service.send_signal(signal.SIGHUP)
            states = ("opened", "unknown:feed_lost", "opened", "unknown:reloaded", "opened")
            assert service.wait_states(*states, kind="opportunity")[-1]["data"]["underlying"] == "ABC"
            assert (massive.subscribed, massive.connections) == (set(others), 2)
            assert service.metric("connected", broker="massive") == 1
            service.stop()
    assert KEY not in service.log_file.read_text()


def test_the_listing_overrules_a_book_that_takes_american_options_for_european(tmp_path):
    with LoopbackMassive() as massive:
        symbols = massive.list_chain()
        put = massive.quotes[symbols[-1]]  # deep in the money, and so worth exercising early
        massive.tick(symbols[-1], bp=put["bp"] + 0.3, ap=put["ap"] + 0.3)
        config = write_config(tmp_path, toml("XYZ"), source=massive.source, alerts={"confirm": "0s"})
        with Running(config) as service:
            service.wait_metric("quotes_total", len(symbols), outcome="applied")
            overbid_xyz(massive, symbols)
            [opened] = service.wait_states("opened", kind="opportunity")
            assert {leg["type"] for leg in opened["data"]["legs"]} == {"call"}
            assert opened["data"]["profit"] >= 200
            causes = [line["cause"] for line in service.logs("the venue's terms overrule the book's")]
            assert [cause.split("needs ")[1].split(" for")[0] for cause in causes] == [
                'exercise = "american"',
                "multiplier = 100",
            ]
        checked = command("check", config, "--connect")
        assert (checked.returncode, causes[0] in checked.stdout) == (1, True)


def test_a_new_multiplier_leaves_no_size_of_the_old_one(tmp_path):
    with LoopbackDeribit() as deribit:
        symbols = deribit.list_chain()
        overbid_btc(deribit, symbols)
        with Running(write_config(tmp_path, toml("BTC", multiplier=0.1), source=deribit.source)) as service:
            assert sold(service.wait_states("opened", kind="opportunity")[0], 65_000) == 7
            assert service.logs("a book has no fee, and the venue charges one")
            write_config(tmp_path, toml("BTC", multiplier=0.3), source=deribit.source)
            service.send_signal(signal.SIGHUP)
            events = service.wait_states("opened", "unknown:feed_lost", "opened", kind="opportunity")
            assert sold(events[-1], 65_000) == 2


@pytest.mark.parametrize("kind", [LoopbackDeribit, LoopbackMassive])
def test_a_recording_of_a_venue_replays_with_its_gap_and_holds_no_key(tmp_path, kind):
    with kind() as venue:
        symbols, is_deribit = venue.list_chain(), kind is LoopbackDeribit
        (overbid_btc if is_deribit else overbid_xyz)(venue, symbols)
        books = (
            toml("BTC", multiplier=0.1) if is_deribit else toml("XYZ", multiplier=100, exercise="american")
        )
        config, file = write_config(tmp_path, books, source=venue.source), tmp_path / "feed.jsonl"
        file.touch()
        with subprocess.Popen([sys.executable, "-m", "basketwatch", "record", config, file]) as recorder:
            try:
                wait_for(lambda: symbols[-1] in file.read_text())
                venue.drop()
                wait_for(lambda: symbols[-1] in file.read_text().partition("feed_lost")[2])
            finally:
                recorder.terminate()
    assert (recorder.returncode, file.read_text().count("feed_lost")) == (0, 1)
    assert KEY not in file.read_text()
    last = json.loads(command("replay", config, file, "--opportunities").stdout.splitlines()[-1])
    assert sold(last, 65_000 if is_deribit else 95) == (7 if is_deribit else 2)


def test_a_bridge_carries_a_venue_to_a_replica_and_refuses_terms_that_it_cannot_correct(tmp_path, kafka):
    with LoopbackDeribit() as deribit:
        overbid_btc(deribit, deribit.list_chain())
        keys = {"kafka": kafka, "kafka_keys": {"feed": "bridge", "partitions": 1}, "source": deribit.source}
        config = write_config(tmp_path, toml("BTC", multiplier=0.1), **keys)
        with Running(config, "bridge") as bridge, Running(config) as replica:
            [opened] = replica.wait_on_kafka(kafka, "opened", topic="opportunities")
            assert (sold(opened, 65_000), deribit.connections) == (7, 1)
            assert bridge.metric("connected", broker="deribit") == 1
        refused = command("bridge", write_config(tmp_path, toml("BTC", multiplier=0.25), **keys))
        assert (refused.returncode, "needs multiplier = 0.1 for BTC" in refused.stderr) == (2, True)
