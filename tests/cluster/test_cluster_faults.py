"""Three brokers, three replicas and a bridge, through seeded faults.

BASKETWATCH_TEST_FAULTS=300 is the full form, and BASKETWATCH_TEST_SEED varies it.
"""

import json
import os
import random
import signal
import time
from collections import Counter
from contextlib import ExitStack
from itertools import islice, pairwise, product
from types import SimpleNamespace

import pytest

from basketwatch.market.times import SECOND, parse_time
from tests.support.brokers import wait_for
from tests.support.faults import Market, alert_events, grouped, keep_a_journal, read_journal
from tests.support.replicas import program, watched
from tests.support.running import alert_id, book, call, publish, references, states, still_open, target

FAULTS = int(os.environ.get("BASKETWATCH_TEST_FAULTS", "12"))
SEED = int(os.environ.get("BASKETWATCH_TEST_SEED", "1"))
BOOKS = ("u", "v", "w", "x", "y", "z")
HARMS = ("kill", "freeze", "restart", "cut")
SECONDS = (0.3, 1, 2, 4, 7, 12)
"""On both sides of each time-out."""
RECOVER_EVERY = 10


class Part:
    """A broker, a replica or the bridge."""

    def __init__(self, role, server, network):
        self.role, self._server, self._network = role, server, network
        self._start = server.launch if role == "broker" else server.start
        self._cure = None

    def harm(self, how):
        self.cure()
        assert self._server.process.poll() is None, f"a {self.role} has ended by itself"
        pid = self._server.process.pid
        if how == "freeze":
            os.kill(pid, signal.SIGSTOP)
            self._cure = lambda: os.kill(pid, signal.SIGCONT)
        elif how == "cut":
            self._network.cut(pid)
            self._cure = lambda: self._network.mend(pid)
        elif how == "kill":
            self._server.kill()
            self._cure = self._start
        else:
            self._server.stop()
            self._start()

    def cure(self):
        cure, self._cure = self._cure, None
        if cure is not None:
            cure()


def schedule(rng, parts):
    """First each harm to each role, and then, again and again, each harm to each part."""
    roles = grouped(parts, lambda part: part.role).values()
    faults = [(rng.choice(role), how) for role, how in product(roles, HARMS)]
    while True:
        rng.shuffle(faults)
        yield from faults
        faults = list(product(parts, HARMS))


def check_delivery(journals, delivered):
    """Kafka holds what the replicas recorded and no more, and each replica's events of a key in its order."""
    arrival = {}
    for number, event in enumerate(delivered):
        arrival.setdefault(json.dumps(event), number)
    assert arrival.keys() == {json.dumps(event) for journal in journals for event in journal}
    for journal in journals:
        for events in grouped(journal, lambda event: (event["type"], event["subject"])).values():
            numbers = [arrival[json.dumps(event)] for event in events]
            assert numbers == sorted(numbers)


def longest_out_of_date(market, events):
    """The most seconds by which a newer message for its book had been sent before an alert opened."""
    replaced_at = {}
    for stamps in grouped(market.edges, lambda ts: market.edges[ts][0]).values():
        replaced_at |= pairwise(stamps)
    opened = [event for event in events if event["data"]["state"] == "opened" and "quote_ts" in event["data"]]
    lateness = ((parse_time(e["time"]), replaced_at.get(e["data"]["quote_ts"])) for e in opened)
    return max(at - replaced for at, replaced in lateness if replaced) / SECOND


@pytest.mark.timeout(400 + 30 * FAULTS)
def test_no_event_is_lost_reordered_or_false_and_every_alert_closes(tmp_path, mqtt, kafka):
    rng, network, books = random.Random(SEED), kafka.cluster.network, "".join(map(book, BOOKS))
    market = Market(mqtt, BOOKS, SEED, pause=0.08)
    routed = SimpleNamespace(url=f"mqtt://127.0.0.1:{network.route(mqtt.port)}")
    names = ["r0", "r1", "r2"]
    for name in names:
        keep_a_journal(tmp_path / name / "state")
    options = {"alerts": {"update_interval": "0s", "stale_after": "never"}, "ready": False, "partitions": 6}
    with ExitStack() as stack:
        bridge, *replicas = (
            stack.enter_context(program(tmp_path, name, routed, kafka, books, **options))
            for name in ("bridge", *names)
        )
        servers = {"broker": kafka.cluster.nodes, "replica": replicas, "bridge": [bridge]}
        parts = [Part(role, server, network) for role in servers for server in servers[role]]

        def wait(condition, what):
            """Asks seldom, since a scrape is work for the replica too."""
            wait_for(condition, what, 180, pause=0.5)

        def opened():
            return sum(replica.metric("alerts_opened_total") or 0 for replica in replicas)

        def recover():
            """Each book must be watched once, and mispricings found again."""
            for part in parts:
                part.cure()
            kafka.start()
            wait(lambda: sorted(b for r in replicas for b in watched(r)) == list(BOOKS), "every book")
            before = opened()
            wait(lambda: opened() > before + 2, "new alerts")

        stack.callback(lambda: [part.cure() for part in parts if part.role == "broker"])
        market.start()
        stack.callback(market.done.set)
        began, tally = time.monotonic(), Counter()
        for number, (part, how) in enumerate(islice(schedule(rng, parts), FAULTS)):
            if number % RECOVER_EVERY == 0:
                recover()
            seconds = rng.choice(SECONDS)
            print(f"{time.strftime('%T')} {number}: {how} {part.role} {parts.index(part)} for {seconds} s")
            part.harm(how)
            tally[part.role] += 1
            time.sleep(seconds)
            for each in parts:
                if rng.random() < 0.6:  # the others overlap the next fault
                    each.cure()
        recover()
        market.done.set()
        market.join()

        publish(mqtt, *([*references(name), call(f"{name}B", 60, 3, 7), target(1, name)] for name in BOOKS))
        wait(lambda: not any(r.metric("events_pending") for r in replicas), "the outboxes to drain")
        wait(lambda: not still_open(alert_events(kafka)), "every alert to close, before any stop")
        for process in (*replicas, bridge):
            process.stop()

    journals = [read_journal(tmp_path / name / "state") for name in names]
    delivered, recorded = alert_events(kafka), [event for journal in journals for event in journal]
    check_delivery(journals, delivered)
    assert not still_open(delivered)
    market.check_proofs(recorded, replicas[0].config)
    assert len(recorded) > 4 * FAULTS
    print(
        f"{dict(tally)} faults in {time.monotonic() - began:.0f} s; {len(market.edges)} messages,"
        f" {len(set(map(alert_id, recorded)))} alerts, {len(recorded)} events,"
        f" {len(delivered) - len(recorded)} repeats; {dict(Counter(states(recorded)))};"
        f" a breach opened at most {longest_out_of_date(market, recorded):.1f} s out of date"
    )
