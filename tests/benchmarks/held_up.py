"""How long an order waits while the live service has slow work on other quotes. Confirmation takes 0.2 s."""

import time
from contextlib import contextmanager
from datetime import date
from random import Random

import numpy as np
from msgspec.structs import replace

from basketwatch.sources.decoding.decoder import encode_quotes
from tests.benchmarks.release import RELEASE, release_tree
from tests.benchmarks.whole_market_live import service, spread
from tests.support.fair_markets import at_the_money, index_and_stocks, index_chains, mispricing
from tests.support.shared import ROOT
from tests.support.wire import packet, wire

GIVE_UP = 10.0


class _Desk:
    def __init__(self, connection, heard):
        self._connection, self._heard = connection, heard

    def send(self, *quotes):
        now = time.time()
        self._connection.sendall(packet(encode_quotes([replace(quote, ts=now) for quote in quotes])))
        return now

    def delay(self, fair, share=0.02):
        """From raising a quote by this share of its strike to its order. It is then corrected."""
        sent = self.send(mispricing(fair, round(share * fair.strike, 2))(fair))
        delay = min(self._wait_for(fair, sent, ["opened"]) - sent, GIVE_UP)
        self._wait_for(fair, self.send(fair), ["resolved", "unknown"])
        return delay

    def _wait_for(self, quote, since, states):
        """When an event on its chain came in one of these states, or infinity."""
        chain = quote.underlying, quote.expiry and str(quote.expiry)
        while time.time() < since + GIVE_UP:
            for at, data in self._heard:
                if at > since and data["state"] in states and (data["underlying"], data["expiry"]) == chain:
                    return at
            time.sleep(0.005)
        return np.inf


@contextmanager
def _desk(books, snapshot, tree=ROOT, **rules):
    with (
        service(*books, tree=tree, alerts={"stale_after": "never", **rules}, solver={"workers": 1}) as (
            mqtt,
            run,
            heard,
        ),
        wire(mqtt) as connection,
    ):
        desk = _Desk(connection, heard)
        desk.send(*snapshot)
        run.wait(lambda: run.metric("solve_duration_seconds_count"))
        yield desk


def _middle_call(quotes, name):
    calls = [quote for quote in quotes if (quote.underlying, quote.type) == (name, "call")]
    return calls[len(calls) // 2]


def held_up(stocks=8, repeats=15):
    """The index is one whose lower bounds only a dense master can make sharp.

    Each correction sets it tightening again, and a mispricing comes at any point of that.
    """
    market = index_and_stocks(stocks)
    snapshot = market.quotes()
    yield (
        f"held_up, {stocks} stocks and {len(snapshot):,} quotes: {repeats} mispricings each, of which "
        f"confirmation takes 0.2 s; one that is missed counts as {GIVE_UP:g} s"
    )
    for title, tree in (("today", ROOT), (RELEASE, release_tree())):
        pauses, delays = Random(0), {"S0": [], "INDEX": []}
        with _desk([market.book], snapshot, tree) as desk:
            for name in [*delays] * repeats:
                time.sleep(pauses.uniform(0.3, 2.5))
                delays[name].append(desk.delay(_middle_call(snapshot, name)))
        for name, seen in delays.items():
            yield f"  {title}, on {name}{spread(seen)}; {max(seen) / min(seen):.1f} times the least"


def many_searches(chains=12, repeats=10):
    """Half of each other chain is 3% off, and `max_legs` makes the search for its order take a second.

    Those chains also open over a thousand conflicts at once, unless `min_edge` rules them out.
    """
    market, random = index_chains(chains + 1, 100, today=date.today()), Random(0)
    snapshot, fair = market.quotes(), at_the_money(market)
    others = [
        pair for pair in zip(snapshot, market.quotes(1.03), strict=True) if pair[0].expiry != fair.expiry
    ]
    yield f"many_searches, {repeats} mispricings each, of which confirmation takes 0.2 s"
    for title, min_edge in (("", 1e6), (" and their conflicts", 0)):
        alone, beside = [], []
        with _desk([market.book], snapshot, max_legs=6, min_edge=min_edge) as desk:
            for _ in range(repeats):
                time.sleep(3)
                alone.append(desk.delay(fair))
                sizes = (
                    {side: random.randrange(5, 200) for side in ("bid_size", "ask_size")} for _ in others
                )
                desk.send(*(replace(random.choice(pair), **next(sizes)) for pair in others))
                time.sleep(random.uniform(0.5, 1.5))
                beside.append(desk.delay(fair))
                desk.send(*snapshot)
        yield f"  alone{spread(alone)}"
        yield f"  beside {chains} long searches{title}{spread(beside)}"


def _renamed(book, quotes, prefix):
    def new(names):
        return {prefix + name: value for name, value in names.items()}

    baskets = new({name: new(weights) for name, weights in book.baskets.items()})
    targets = tuple(replace(target, underlying=prefix + target.underlying) for target in book.targets)
    book = replace(book, name=prefix + book.name, assets=new(book.assets), baskets=baskets, targets=targets)
    return book, [replace(quote, underlying=prefix + quote.underlying) for quote in quotes]


def many_books(books=40, repeats=10):
    """One worker has them all, and a new quote sets each tightening just before a mispricing in the first.

    That one's index has a single quote, so only a solve can show the mispricing.
    """
    market, random = index_and_stocks(8, 9), Random(0)
    yield f"many_books, {repeats} mispricings each, of which confirmation takes 0.2 s"
    for count in (1, books):
        indices = [_renamed(market.book, market.quotes(), f"B{number}") for number in range(count)]
        fair, delays = _middle_call(indices[0][1], "B0INDEX"), []
        snapshot = [fair, *(q for _, quotes in indices for q in quotes if q.underlying != "B0INDEX")]
        calls = [_middle_call(quotes, quotes[0].underlying) for _, quotes in indices]
        with _desk([book for book, _ in indices], snapshot) as desk:
            time.sleep(3)
            for _ in range(repeats):
                desk.send(*(replace(call, ask=round(call.ask + random.uniform(0, 0.2), 2)) for call in calls))
                time.sleep(random.uniform(0.05, 0.5))
                delays.append(desk.delay(fair, 0.04))
        yield f"  among {count} indices{spread(delays)}"
