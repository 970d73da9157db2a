"""For runs of seeded faults: a market whose mispricings are known, and a record of the events raised."""

import json
import random
import sqlite3
import threading
import time
from collections import defaultdict
from contextlib import closing

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client
from prometheus_client import CollectorRegistry

from basketwatch.sinks.metrics.delivery_metrics import DeliveryMetrics
from basketwatch.sinks.outbox import Outbox
from tests.support.running import call, command, kafka_events, target


class Market(threading.Thread):
    """Each message quotes a whole book at a level of its own, which also serves as its `ts`."""

    def __init__(self, mqtt, books, seed, pause=0.03):
        super().__init__(daemon=True)
        self._books, self._seed, self._pause = books, seed, pause
        self.edges = {}
        """By `ts`: the message's book, what was wrong with it, and by how much."""
        self.done = threading.Event()
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.reconnect_delay_set(0.1, 0.2)
        self._client.connect_async("127.0.0.1", mqtt.port)

    def run(self):
        self._client.loop_start()
        rng = random.Random(self._seed)
        while not self.done.wait(self._pause):
            name, ts, level = rng.choice(self._books), time.time_ns(), rng.randrange(40) / 4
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

    def check_proofs(self, events, config):
        """Each rests on one message that was sent, and claims what that held."""
        for event in events:
            data = event["data"]
            if "opportunity_id" in data:
                (ts,) = {leg["ts"] for leg in data["legs"]}
                assert self.edges[ts][0] == data["book"]
                continue
            (ts,) = {leg["ts"] for leg in data["portfolio"]["legs"]} | {data.get("quote_ts")} - {None}
            assert self.edges[ts] == (data["book"], event["type"].split(".")[1], pytest.approx(data["edge"]))
        file = config.with_name("events.jsonl")
        file.write_text("".join(json.dumps(event) + "\n" for event in events))
        assert command("verify", config, file).returncode == 0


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


def alert_events(kafka):
    return [e for topic in ("opportunities", "breaches", "conflicts") for e in kafka_events(kafka, topic)]
