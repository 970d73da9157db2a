"""Books shared out by Kafka's consumer group, with quotes from the bridge or from a plain topic."""

import json
import signal
import time
from collections import Counter
from contextlib import ExitStack

import msgspec
import pytest
from aiokafka.protocol.group import LeaveGroupRequest

from basketwatch.sources.kafka.group import SESSION_TIMEOUT
from tests.support.brokers import Cluster, wait_for
from tests.support.orders import opportunity
from tests.support.running import (
    Running,
    administer,
    book,
    call,
    kafka_events,
    kafka_records,
    mispriced,
    now_ms,
    produce,
    publish,
    references,
    still_open,
    target,
    write_config,
)

pytestmark = pytest.mark.slow

NEVER_STALE = {"stale_after": "never"}


def program(tmp_path, name, mqtt, kafka, books=None, feed="bridge", alerts=NEVER_STALE, **keys):
    config = write_config(
        tmp_path / name, books, mqtt=mqtt, kafka=kafka, kafka_keys={"feed": feed, **keys}, alerts=alerts
    )
    return Running(config, "bridge" if name == "bridge" else "run")


def watched(replica):
    return {sample.labels["book"] for sample in replica.samples("book_watched") if sample.value}


def time_out(kafka, silent):
    """Apache Kafka drops a member after its session timeout. noida-db never does, so this does it."""
    time.sleep(SESSION_TIMEOUT)
    if isinstance(kafka, Cluster):
        return

    async def drop(client):
        (response,) = await client.describe_consumer_groups([kafka.prefix])
        (member,) = [m[0] for m in response.groups[0][5] if m[1].endswith(f"-{silent.process.pid}")]
        await client._send_request(LeaveGroupRequest(kafka.prefix, member))

    administer(kafka, drop)


def test_three_replicas_share_twelve_books_and_survive_the_loss_of_one(tmp_path, mqtt, kafka):
    names = [f"book{number}" for number in range(12)]
    books = "".join(map(book, names))

    def shared_out(replicas):
        shares = [watched(replica) for replica in replicas]
        return all(shares) and Counter(name for share in shares for name in share) == Counter(names)

    def one_breach_each():
        return sorted(event["data"]["book"] for event in still_open(kafka_events(kafka))) == sorted(names)

    with ExitStack() as stack:
        stack.enter_context(program(tmp_path, "bridge", mqtt, kafka, books))
        publish(mqtt, *map(mispriced, names))
        replicas = [stack.enter_context(program(tmp_path, f"r{n}", mqtt, kafka, books)) for n in range(3)]
        victim, *survivors = replicas
        victim.wait(
            lambda: shared_out(replicas) and one_breach_each() and not victim.metric("events_pending")
        )
        moved = watched(victim)
        before = {event["id"]: event["data"]["book"] for event in still_open(kafka_events(kafka))}

        victim.kill()
        killed = time.monotonic()
        time_out(kafka, victim)
        survivors[0].wait(
            lambda: shared_out(survivors), "the books to move", 30 - (time.monotonic() - killed)
        )
        print(f"{len(moved)} books moved in {time.monotonic() - killed:.1f} s")

        def all_owned():
            left = {event["id"] for event in still_open(kafka_events(kafka))}
            kept = {event for event, name in before.items() if name not in moved}
            return (
                left & before.keys() == kept
                and len(left) == sum(r.metric("open_breaches") for r in survivors) == 12
            )

        survivors[0].wait(all_owned)
        assert one_breach_each()
        publish(mqtt, *(target(14, name) for name in names))
        survivors[0].wait(lambda: not still_open(kafka_events(kafka)), "every breach to resolve")
        for survivor in survivors:
            survivor.stop()


def test_a_replica_alerts_only_on_the_present_and_only_on_whole_messages(tmp_path, mqtt, kafka):
    with program(tmp_path, "bridge", mqtt, kafka) as bridge:
        publish(mqtt, mispriced())
        bridge.wait(lambda: b"pair/-/pairAB/call/150.0" in {r.key for r in kafka_records(kafka, "quotes")})
        publish(mqtt, target(14))
        with program(tmp_path, "replica", mqtt, kafka) as replica:
            replica.wait_metric("book_watched", 1)
            # Each message is fair, but its first quote against the rest of the one before is a breach.
            filler = [call("pairB", 190 + n / 100, None, 50) for n in range(600)]
            for level in range(1, 6):
                moved = [target(14 + 3 * level), *filler, call("pairA", 100, 9, 10 + 3 * level)]
                publish(mqtt, moved)
                replica.wait(lambda: replica.metric("quotes_total") >= 602 * level)  # noqa: B023
            publish(mqtt, target(40))
            replica.wait_on_kafka(kafka, "opened")
            assert kafka_events(kafka)[0]["data"]["quote"] == 40


def test_replicas_learn_when_the_bridge_loses_its_feed_or_dies(tmp_path, mqtt, kafka):
    with program(tmp_path, "bridge", mqtt, kafka) as bridge, program(tmp_path, "r", mqtt, kafka) as replica:
        publish(mqtt, mispriced())
        story = ["opened"]
        replica.wait_on_kafka(kafka, *story)
        for lose, regain in ((mqtt.stop, mqtt.start), (bridge.kill, bridge.start)):
            lose()
            story.append("unknown:feed_lost")
            replica.wait_on_kafka(kafka, *story)
            assert replica.metric("book_watched") == 0
            regain()
            bridge.wait_ready()
            replica.wait_metric("book_watched", 1)
            solves = replica.metric("solve_duration_seconds_count")
            publish(mqtt, target(19))  # the references still on the topic are void
            replica.wait_metric("solve_duration_seconds_count", solves + 1)
            assert replica.metric("open_breaches") == 0
            publish(mqtt, references())
            story.append("opened")
            replica.wait_on_kafka(kafka, *story)
        bridge.stop()
        replica.wait_on_kafka(kafka, *story, "unknown:feed_lost")


def test_sighup_adds_a_book_to_the_bridge_and_a_replica(tmp_path, mqtt, kafka):
    with program(tmp_path, "bridge", mqtt, kafka) as bridge, program(tmp_path, "r", mqtt, kafka) as replica:
        publish(mqtt, mispriced())
        replica.wait_on_kafka(kafka, "opened")
        for process in (replica, bridge):
            process.config.write_text(book("pair").replace('"pair"', '"twin"') + process.config.read_text())
            process.send_signal(signal.SIGHUP)
        replica.wait_on_kafka(kafka, "opened", "opened")  # from the quotes that the bridge already held
        assert watched(replica) == {"pair", "twin"}


@pytest.mark.parametrize("frozen", ["kafka", "replica"])
def test_a_replica_that_is_cut_off_stops_alerting_and_then_rebuilds(tmp_path, kafka, frozen):
    produce(kafka, "market", {"value": json.dumps(mispriced()).encode()})
    topic = f"{kafka.prefix}.market"
    with ExitStack() as stack:
        replica = stack.enter_context(program(tmp_path, "r", None, kafka, feed="topic", quotes_topic=topic))
        replica.wait_on_kafka(kafka, "opened")
        if frozen == "kafka":
            kafka.freeze()
            replica.wait_metric("open_breaches", 0)
            replica.wait(lambda: replica.get("/readyz")[0] == 503)
            kafka.thaw()
            replica.wait_on_kafka(kafka, "opened", "unknown:feed_lost", "opened")
        else:
            replica.send_signal(signal.SIGSTOP)
            time_out(kafka, replica)
            heir = stack.enter_context(program(tmp_path, "h", None, kafka, feed="topic", quotes_topic=topic))
            heir.wait_on_kafka(kafka, "opened", "unknown:reassigned", "opened")
            replica.send_signal(signal.SIGCONT)
            replica.wait(lambda: len(replica.logs("partitions assigned")) >= 2)
            replica.wait_ready()
            wait_for(
                lambda: (
                    1
                    == len(still_open(kafka_events(kafka)))
                    == sum(r.metric("open_breaches") for r in (replica, heir))
                )
            )
        replica.stop()


def test_a_plain_topic_needs_no_mqtt_and_its_old_quotes_stay_old(tmp_path, kafka):
    def record(message, **fields):
        return {"value": json.dumps(message).encode(), **fields}

    produce(
        kafka,
        "quotes",
        record(mispriced("old"), timestamp_ms=now_ms() - 620_000),
        record(mispriced()),
        {"value": b"not a quote"},
        {"key": b"tombstone"},
        record(target(14)),
    )
    books, alerts = book() + book("old"), {"stale_after": "10m"}
    with program(tmp_path, "r", None, kafka, books, "topic", alerts) as replica:
        replica.wait_metric("solve_duration_seconds_count", 2)
        assert replica.metric("alerts_opened_total") == 0
        assert replica.metric("quotes_total", outcome="invalid") == 1
        assert replica.metric("connected", broker="mqtt") is None
        produce(kafka, "quotes", record(target(17)))
        replica.wait_on_kafka(kafka, "opened")


def test_a_book_that_keeps_quotes_longer_is_rebuilt_from_further_back(tmp_path, kafka):
    old = {"value": json.dumps(mispriced() + mispriced("brief")).encode(), "timestamp_ms": now_ms() - 600_000}
    produce(kafka, "quotes", old)
    books = book() + 'alerts.stale_after = "1h"\n' + book("brief")
    with program(tmp_path, "r", None, kafka, books, "topic", {"stale_after": "1m"}) as replica:
        [opened] = replica.wait_on_kafka(kafka, "opened")
    assert opened["data"]["book"] == "pair"


def test_an_opportunity_that_another_left_open_is_closed(tmp_path, kafka):
    left = opportunity(book="pair")
    produce(kafka, "quotes", {"value": b"[]"})
    produce(kafka, "opportunities", {"key": left.subject.encode(), "value": msgspec.json.encode(left)})
    with program(tmp_path, "r", None, kafka, feed="topic") as replica:
        _, closed = replica.wait_on_kafka(kafka, "opened", "unknown:reassigned", topic="opportunities")
    assert (closed["subject"], closed["data"]["opportunity_id"]) == (left.subject, "o1")
