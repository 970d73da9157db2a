"""The live service with its default settings, on markets that move all at once."""

import tempfile
import time
from datetime import date

from basketwatch.market.times import SECOND, parse_time
from basketwatch.sources.decoding.decoder import encode_quotes
from tests.support.brokers import mosquitto
from tests.support.fair_markets import (
    at_the_money,
    index_and_stocks,
    index_chains,
    mispricing,
    never_still,
)
from tests.support.running import Running, as_toml, play, publish, write_config

MOVES = [
    (1.005, 2.0, False),
    (1.0, 2.0, True),
    (1.02, 0.2, True),
    (1.0, 0.2, False),
    (0.99, 1.0, True),
    (1.0, 1.0, False),
]
"""Each one's new level, its seconds, and whether its quotes come in random order."""


def _opened(run, *kinds):
    events = (event for kind in kinds for event in run.events(kind))
    return sorted(parse_time(e["time"]) / SECOND for e in events if e["data"]["state"] == "opened")


def _delay(run, action):
    """From the time that `action` returns until the next opportunity opens."""
    before = len(_opened(run, "opportunity"))
    start = action()
    return run.wait(lambda: _opened(run, "opportunity")[before:], "an opportunity")[0] - start


def _try(market, by, mqtt, folder):
    config = write_config(folder, as_toml(market.book), mqtt=mqtt, alerts={"stale_after": "never"})
    fair = at_the_money(market)
    spoil, others = mispricing(fair, by), []
    with Running(config) as run:
        publish(mqtt, encode_quotes(market.quotes()))
        time.sleep(3)
        for level, seconds, shuffled in MOVES:
            before = len(_opened(run, "breach", "conflict"))
            play(mqtt, market.move(0, seconds, level, shuffled=shuffled))
            time.sleep(2)
            others.append(len(_opened(run, "breach", "conflict")) - before)
        false = len(_opened(run, "opportunity"))
        still = _delay(run, lambda: play(mqtt, [(0, spoil(fair))]))
        play(mqtt, [(0, fair)])
        time.sleep(1)
        timed = never_still(market, 0, 2, each=1) + never_still(market, 2, 8, spoil, each=1)
        spoiled_at = next(
            t for t, q in timed if t >= 2 and (q.contract, q.expiry) == (fair.contract, fair.expiry)
        )
        moving = _delay(run, lambda: play(mqtt, timed) + spoiled_at)
    return (
        f"{market.book.name}, {len(market.quotes()):,} quotes: {len(MOVES)} moves opened {false} "
        f"opportunities, and {others} other alerts. A mispricing of {by} opened after {still:.2f} s "
        f"in a still market, and {moving:.2f} s in one that kept moving."
    )


def moves():
    lines = []
    for market, by in ((index_and_stocks(), 8), (index_chains(today=date.today()), 30)):
        with tempfile.TemporaryDirectory() as folder, mosquitto(folder) as mqtt:
            lines.append(_try(market, by, mqtt, folder))
    return lines
