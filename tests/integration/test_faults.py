"""A stream with known mispricings, through seeded faults. BASKETWATCH_TEST_FAULTS=50 is the full form."""

import json
import os
import random
import sqlite3
import threading
import time
from collections import Counter, defaultdict
from contextlib import closing

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client
from prometheus_client import CollectorRegistry

from basketwatch.sinks.metrics.delivery_metrics import DeliveryMetrics
from basketwatch.sinks.outbox import Outbox
from tests.support.running import (
    Running,
    alert_id,
    book,
    call,
    command,
    first_deliveries,
    kafka_events,
    states,
    target,
    write_config,
)

pytestmark = pytest.mark.slow

FAULTS = int(os.environ.get("BASKETWATCH_TEST_FAULTS", "7"))
SEED = int(os.environ.get("BASKETWATCH_TEST_SEED", "1"))
BOOKS = ("x", "y", "z")


class Market(threading.Thread):
    """Each message quotes a whole book at a level of its own, which also serves as its `ts`."""

    def __init__(self, mqtt):
        super().__init__(daemon=True)
        self.edges = {}
        """By `ts`: the message's book, what was wrong with it, and by how much."""
        self.done = threading.Event()
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.reconnect_delay_set(0.1, 0.2)
        self._client.connect_async("127.0.0.1", mqtt.port)

    def run(self):
        self._client.loop_start()
        rng = random.Random(SEED)
        while not self.done.wait(0.03):
            name, ts, level = rng.choice(BOOKS), time.time_ns(), rng.randrange(40) / 4
            kind, edge = rng.choice(["fair", "fair", "breach", "breach", "conflict"]), rng.randrange(1, 9) / 8
            # With the asset at most 200, 14/15 of the 50 call covers the 60 call, which saves 5/15.
            self.edges[ts] = (name, kind, edge + 1 / 3 if kind == "conflict" else edge)
            quotes = [
                call(f"{name}A", 100, 9 + level, 10 + level, ts=ts),
                call(f"{name}B", 50, 4, 5, ts=ts),
                call(f"{name}B", 60, 5 + edge if kind == "conflict" else 3, 7, ts=ts),
                target(15 + level + edge if kind == "breach" else 1, name, ts=ts),
            ]
            self._client.publish("quotes/all", json.dumps(quotes))
        self._client.disconnect()
        self._client.loop_stop()


def keep_a_journal(state):
    """A trigger copies each event as it enters the outbox: the truth about what was recorded."""
    Outbox(state, DeliveryMetrics(CollectorRegistry())).close()
    with closing(sqlite3.connect(state / "outbox.sqlite")) as db:
        db.executescript(
            "CREATE TABLE journal (body);"
            "CREATE TRIGGER copy AFTER INSERT ON pending BEGIN INSERT INTO journal VALUES (new.body); END;"
        )


def read_journal(state):
    with closing(sqlite3.connect(state / "outbox.sqlite")) as db:
        return [json.loads(body) for (body,) in db.execute("SELECT body FROM journal ORDER BY rowid")]


def grouped(events, key):
    groups = defaultdict(list)
    for event in events:
        groups[key(event)].append(event)
    return groups


@pytest.mark.timeout(300 + 30 * FAULTS)
def test_no_event_is_lost_reordered_or_false(tmp_path, mqtt, kafka):
    kafka.restart()  # skips now on a cluster that is not ours to break
    keep_a_journal(tmp_path / "state")
    config = write_config(
        tmp_path,
        "".join(map(book, BOOKS)),
        mqtt=mqtt,
        kafka=kafka,
        mqtt_keys={"keepalive": "1s"},
        alerts={"update_interval": "0s"},
    )
    rng, market = random.Random(SEED), Market(mqtt)
    with Running(config, ready=False) as run:
        faults = [(run, "kill", "start")]
        for broker in (mqtt, kafka):
            faults += [(broker, "stop", "start"), (broker, "freeze", "thaw"), (broker, "restart", None)]
        market.start()
        broken = {}
        try:
            for number in range(FAULTS):
                if number % len(faults) == 0:
                    rng.shuffle(faults)
                part, harm, cure = faults[number % len(faults)]
                if part in broken:
                    getattr(part, broken.pop(part))()
                if not broken:  # it must find mispricings again after every recovery
                    opened = run.metric("alerts_opened_total")
                    run.wait(lambda: run.metric("alerts_opened_total") > opened + 2)  # noqa: B023
                getattr(part, harm)()
                if cure:
                    broken[part] = cure
                time.sleep(rng.choice([0.1, 0.5, 1, 3, 12 if len(faults) < FAULTS else 2]))
                for part in [part for part in broken if number == FAULTS - 1 or rng.random() < 0.6]:
                    getattr(part, broken.pop(part))()  # the others overlap the next fault
            run.wait(lambda: run.metric("open_breaches") and not run.metric("events_pending", type="breach"))
            run.wait_metric("connected", 2)
        finally:
            market.done.set()
            market.join()
        run.wait_metric("events_pending", 0)
        run.stop()

    recorded = read_journal(tmp_path / "state")
    delivered = [
        e for topic in ("opportunities", "breaches", "conflicts") for e in kafka_events(kafka, topic)
    ]
    assert grouped(first_deliveries(delivered), lambda e: e["subject"]) == grouped(
        recorded, lambda e: e["subject"]
    )
    assert all(
        copies == copies[:1] * len(copies) for copies in grouped(delivered, lambda e: e["id"]).values()
    )
    for life in grouped(recorded, alert_id).values():
        first, *middle, last = [event["data"]["state"] for event in life]
        assert first == "opened" and set(middle) <= {"updated"} and last in ("resolved", "unknown")
    for event in recorded:
        data = event["data"]
        if "opportunity_id" in data:
            (ts,) = {leg["ts"] for leg in data["legs"]}
            assert market.edges[ts][0] == data["book"]
            continue
        (ts,) = {leg["ts"] for leg in data["portfolio"]["legs"]} | {data.get("quote_ts")} - {None}
        assert market.edges[ts] == (data["book"], event["type"].split(".")[1], pytest.approx(data["edge"]))
    events = tmp_path / "events.jsonl"
    events.write_text("".join(json.dumps(event) + "\n" for event in delivered))
    assert command("verify", config, events).returncode == 0
    assert len(recorded) > 4 * FAULTS
    print(f"{FAULTS} faults, {len(delivered) - len(recorded)} repeats, {dict(Counter(states(recorded)))}")
