"""`run` with its default settings, through Mosquitto. An event is timed when it leaves standard output."""

import json
import os
import re
import subprocess
import tempfile
import threading
import time
from contextlib import contextmanager
from datetime import date
from itertools import count

import msgspec
import numpy as np

from basketwatch.market.times import SECOND, parse_time
from tests.benchmarks.release import cpu_seconds, environment
from tests.support import listings
from tests.support.brokers import mosquitto
from tests.support.restless import STEP, RestlessMarket
from tests.support.running import Running, as_toml, write_config
from tests.support.shared import ROOT
from tests.support.wire import packet, wire

LIVES, TICKS = (1, 3), (5, 20)
LEAD_IN = 5
"""Seconds from the snapshot to the stream, for the service's start-up."""
_MESSAGES = re.compile(r"^basketwatch_messages_total (\S+)", re.MULTILINE)


@contextmanager
def watched(*books, tree=ROOT, **sections):
    """The service, and a list that grows by the time and the data of each opportunity event."""

    def listen(output):
        for line in output:
            if b"basketwatch.opportunity.v1" in line[:60]:
                heard.append((time.time(), json.loads(line)["data"]))

    with tempfile.TemporaryDirectory() as folder:
        config = write_config(folder, "".join(map(as_toml, books)), **sections)
        with Running(config, env=environment(tree), stdout=subprocess.PIPE) as run:
            heard = []
            threading.Thread(target=listen, args=[run.process.stdout], daemon=True).start()
            yield run, heard


@contextmanager
def service(*books, tree=ROOT, **sections):
    """The same, after the broker that feeds it."""
    with (
        tempfile.TemporaryDirectory() as folder,
        mosquitto(folder) as mqtt,
        watched(*books, tree=tree, mqtt=mqtt, **sections) as (run, heard),
    ):
        yield mqtt, run, heard


def sleep_until(moment):
    time.sleep(max(moment - time.time(), 0))


def _play(mqtt, market, snapshot, messages, start):
    """At their pace, with `ts` moved so that the stream begins at this whole second."""

    def send(message, second, shifted):
        stamps = (b'"ts":%d' % whole for whole in (market.start // SECOND + second, start + shifted))
        connection.sendall(packet(message.replace(*stamps)))

    with wire(mqtt) as connection:
        sleep_until(start - LEAD_IN)
        send(snapshot, 0, -LEAD_IN)
        for step, message in enumerate(messages):
            sleep_until(start + (step + 1) * STEP)
            second = step // round(1 / STEP)
            send(message, second, second)


def _reader_lags(run, start, seconds):
    """Each second, how long the oldest message that is not yet read has been due."""
    lags = []
    for second in range(1, seconds):
        sleep_until(start + second)
        asked = time.time()
        read = float(_MESSAGES.search(run.get("/metrics")[1])[1]) - 1
        lags.append(max(asked - (start + (read + 1) * STEP), 0))
    return lags


def _plant_in(data, plants, start):
    """The plant whose raised bid this order sells."""
    for leg in data["legs"]:
        sent = parse_time(leg["ts"]) / SECOND - start
        contract = leg["underlying"], leg["expiry"], leg["type"], leg["strike"]
        for plant in plants:
            planted = plant.underlying, plant.expiry, plant.type, plant.strike
            if contract == planted and leg["contracts"] < 0 and plant.start - STEP <= sent < plant.end - 1e-6:
                return plant
    return None


def score(heard, plants, start):
    """A plant counts as reported only if its order comes out while it lasts."""
    delays, false, late = {}, 0, 0
    for at, data in heard:
        if data["state"] in ("opened", "updated"):
            if (plant := _plant_in(data, plants, start)) is None:
                false += 1
            elif at - start < plant.end:
                delays.setdefault((plant.row, plant.start), at - start - plant.start)
            else:
                late += data["state"] == "opened"
    for life in LIVES:
        found = [delays.get((plant.row, plant.start)) for plant in plants if plant.life == life]
        seen = [delay for delay in found if delay is not None]
        yield f"  mispricings of {life} s: {len(seen)} of {len(found)} reported{spread(seen)}"
    yield f"  all that were reported{spread(list(delays.values()))}"
    yield f"  orders that sell no planted bid: {false}; opened after their mispricing had ended: {late}"


def spread(seconds):
    if not seconds:
        return ""
    return ", median {:.3f} s, 9 in 10 within {:.3f} s, at most {:.3f} s".format(
        *np.percentile(seconds, [50, 90, 100])
    )


def restless_live(seconds=60, **size):
    market = RestlessMarket(listings.fund(**size), today=date.today())
    plants, snapshot = market.plan(seconds, LIVES, TICKS), msgspec.json.encode(market.snapshot())
    messages = list(map(msgspec.json.encode, market.messages(seconds, plants)))
    rate = sum(message.count(b"{") for message in messages) / seconds
    with service(market.book) as (mqtt, run, heard):
        start = int(time.time()) + LEAD_IN + 1
        player = threading.Thread(target=_play, args=(mqtt, market, snapshot, messages, start))
        player.start()
        pids = {"main": run.process.pid, "Mosquitto": mqtt.process.pid, "publisher": os.getpid()}
        pids |= {f"worker {number}": pid for number, pid in zip(count(1), run.worker_pids())}
        sleep_until(start)
        before = {name: cpu_seconds(pid) for name, pid in pids.items()}
        lags = _reader_lags(run, start, seconds)
        player.join()
        shares = {name: (cpu_seconds(pid) - before[name]) / seconds for name, pid in pids.items()}
        solving = run.metric("quote_to_bound_seconds_sum") / run.metric("quote_to_bound_seconds_count")
        time.sleep(1)
        held = len(run.logs("the reader is behind the feed, so solving waits"))
    ages = [at - (start + (data["seq"] - 1) * STEP) for at, data in heard]
    return [
        f"restless_live, {snapshot.count(b'{'):,} contracts at {rate:,.0f} quotes/s for {seconds} s",
        f"  the reader is behind{spread(lags)}; backlogs in the log: {held}",
        f"  from the reader to the end of a quote's solve: {solving:.3f} s on average",
        f"  from the last message that an event reflects to the event{spread(ages)}",
        *score(heard, plants, start),
        "  share of a CPU: " + ", ".join(f"{name} {share:.0%}" for name, share in shares.items()),
    ]
