"""Chains the size of real ones: a whole download, a half-made move, a day of minutes, and many expiries."""

import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Asset, Book, Target
from basketwatch.market.times import SECOND, format_time
from basketwatch.monitor.analysis.best_order import best_order
from basketwatch.monitor.analysis.leads import find_leads
from basketwatch.monitor.analysis.snapshot import analyse
from basketwatch.monitor.analysis.solver_findings import findings_of
from basketwatch.monitor.replay import Replay
from basketwatch.trades.orders.search_order import OrderSearch
from tests.benchmarks.baselines import ChainLp, best_trade_lp
from tests.benchmarks.release import RELEASE, environment, release_tree
from tests.support.driver import START
from tests.support.fair_markets import RATE, TODAY, FairMarket, index_chains, messages
from tests.support.shared import shared

COLUMNS = "underlying,type,strike,bid,ask,bid_size,ask_size,expiry"


def _command(*arguments, tree=None):
    """Its standard output, and the CPU seconds of its whole process."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "basketwatch", *map(str, arguments)]
    output = subprocess.run(command, env=tree and environment(tree), capture_output=True, check=True).stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return output, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _row(quote):
    return ",".join(
        "" if (cell := getattr(quote, name)) is None else str(cell) for name in COLUMNS.split(",")
    )


def _real_or_generated(name, folder, lines):
    try:
        return shared(name), Path(name).name
    except pytest.skip.Exception:
        path = Path(folder) / "quotes.csv"
        path.write_text("\n".join(lines()))
        return path, "a generated file"


def _drafted(quotes, folder, *options):
    book = Path(folder) / "book.toml"
    book.write_bytes(_command("init", quotes, *options)[0])
    return book


def download():
    def lines():
        return [COLUMNS, *map(_row, index_chains(50, 108, today=date.today()).quotes())]

    with tempfile.TemporaryDirectory() as folder:
        quotes, title = _real_or_generated("chains/cboe_xsp_quotedata_2023.csv", folder, lines)
        book = _drafted(quotes, folder, "--exercise", "european")
        top = max(float(line.split("max =")[1].split("}")[0]) for line in book.open() if "max =" in line)
        runs = []
        for _ in range(5):  # in turns, as the machine's speed drifts
            output, seconds = _command("bounds", book, quotes, "--json")
            runs.append((seconds, *_by_one_lp_a_bound(json.loads(output)["books"], top)))
    ours, theirs, count, _ = np.median(runs, axis=0)
    worst = max(run[-1] for run in runs)
    assert worst < 1e-5, f"the answers differ by {worst}"
    return [
        f"bounds --json on {title}, {count:,.0f} bounds: {ours:.2f} s; one warm LP a bound: {theirs:.1f} s; "
        f"{theirs / ours:.1f} times as fast; answers within {worst:.0e}"
    ]


def _by_one_lp_a_bound(results, top):
    """Its seconds, the number of bounds, and how far the results are from its own."""
    theirs = worst = count = 0
    for result in results:
        start = time.process_time()
        factor = result["discount"]
        lp = ChainLp(result["targets"], factor, (result.get("discount_range") or [factor])[0], top)
        targets = sorted(result["targets"], key=lambda target: (target["type"], target["strike"]))
        expected = {side: [lp.bound(target, side) for target in targets] for side in ("lower", "upper")}
        theirs += time.process_time() - start
        for side, values in expected.items() if not result["excluded"] else ():
            worst = max(worst, np.abs(np.array([t[side]["value"] for t in targets]) - values).max())
        count += 2 * len(targets)
    return theirs, count, worst


def half_moved():
    market, lines = index_chains(1), []
    pairs = list(zip(market.quotes(), market.quotes(1.01), strict=True))
    halves = {"at random": market.random.random(len(pairs)) < 0.5, "by strike": np.arange(len(pairs)) < 285}
    for title, moved in halves.items():
        quotes = [pair[int(has_moved)] for pair, has_moved in zip(pairs, moved, strict=True)]
        factor = math.exp(-RATE * (quotes[0].expiry - TODAY).days / 365)
        ours, theirs = [], []
        for _ in range(7):
            start = time.process_time()
            analysis = analyse(market.book, quotes[0].expiry, quotes, TODAY)
            leads = find_leads(market.book, list(findings_of(analysis)), (), ())
            [order] = (
                best_order(OrderSearch(analysis.prices, name, AlertRules()), lead, [])
                for name, lead in leads.items()
            )
            middle = time.process_time()
            profit = best_trade_lp(quotes, factor) * market.book.multiplier
            ours.append(middle - start)
            theirs.append(time.process_time() - middle)
        assert 0.99 * profit < order.profit < profit * (1 + 1e-9)
        us, them = np.median(ours), np.median(theirs)
        lines.append(
            f"{len(quotes)} quotes, half of them moved {title}: conflicts and a proven order of "
            f"{len(order.legs)} legs in {us * 1e3:.0f} ms; one cold LP: {them * 1e3:.0f} ms; "
            f"{us / them:.1f} times its time"
        )
    return lines


def day():
    def lines():
        market = index_chains(12, 54)
        yield f"{COLUMNS},ts"
        for minute, level in enumerate(np.exp(market.random.normal(0, 4e-4, 211).cumsum()).tolist()):
            stamp = format_time(START + 60 * minute * SECOND)
            yield from (f"{_row(quote)},{stamp}" for quote in market.quotes(level))

    with tempfile.TemporaryDirectory() as folder:
        quotes, title = _real_or_generated("feeds/goog_minutes_2015-12-24.csv.gz", folder, lines)
        book = _drafted(quotes, folder, "--exercise", "american")
        _, ours = _command("replay", book, quotes)
        _, theirs = _command("replay", book, quotes, tree=release_tree())
    return [f"replay of {title}: {ours:.1f} s; {RELEASE}: {theirs:.1f} s; {theirs / ours:.1f} times as fast"]


def _resident():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def _expiries(books=10, each=200):
    days, strikes = [TODAY + timedelta(7 + number) for number in range(each)], np.linspace(80, 125, 10)
    markets = [
        FairMarket(
            Book(name, {name: Asset(max=900)}, targets=(Target(name),), rate=RATE),
            {(name, expiry): (100.0, 0.3, strikes) for expiry in days},
            tick=0.01,
            least_spread=0.04,
            spread_share=0.02,
        )
        for name in (f"S{number}" for number in range(books))
    ]
    before = _resident()
    quotes = [quote for market in markets for quote in market.quotes()]
    replay = Replay([market.book for market in markets], AlertRules(), bounds=True, opportunities=True)
    assert sum(event.kind == "bounds" for event in replay.run(messages(quotes, []))) == books * each
    size = (_resident() - before) / len(quotes)
    print(f"{books * each:,} expiries of 10 strikes: {size / 1e3:.1f} kB a contract")


def expiries():
    """In a process of its own, whose memory nothing else has used."""
    code = "from tests.benchmarks.chains import _expiries; _expiries()"
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, text=True
    ).stdout.splitlines()
