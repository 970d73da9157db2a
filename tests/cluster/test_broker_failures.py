"""One broker of three fails."""

import time
from itertools import count

import pytest

from basketwatch.brokers.kafka_topics import partition_of
from tests.support.replicas import program, watched
from tests.support.running import (
    Running,
    administer,
    book,
    kafka_events,
    mispriced,
    publish,
    states,
    target,
    write_config,
)
from tests.support.topics import create_topic, partitions

PLACEMENT = [(0, 1), (1, 2), (2, 0)]


def book_in(partition, stem):
    return next(name for n in count() if partition_of(name := f"{stem}{n}", len(PLACEMENT)) == partition)


@pytest.mark.parametrize("harm", ["kill", "freeze"])
def test_only_the_books_with_a_copy_on_it_are_touched_even_if_it_leads_the_group(tmp_path, mqtt, kafka, harm):
    create_topic(kafka, "quotes", PLACEMENT, {"cleanup.policy": "compact", "min.insync.replicas": "1"})
    names = [book_in(partition, stem) for stem in ("still", "busy") for partition in range(3)]
    books = "".join(map(book, names))
    with (
        program(tmp_path, "bridge", mqtt, kafka, books, partitions=3),
        program(tmp_path, "r", mqtt, kafka, books, partitions=3) as replica,
    ):
        publish(mqtt, *map(mispriced, names))
        replica.wait_on_kafka(kafka, *["opened"] * len(names))
        victim = administer(kafka, lambda client: client.find_coordinator(kafka.prefix))
        [spared] = [number for number, brokers in enumerate(PLACEMENT) if victim not in brokers]
        still, busy = names[spared], names[3 + spared]

        getattr(kafka.cluster.nodes[victim], harm)()
        began = time.monotonic()
        replica.wait(lambda: watched(replica) == {still, busy}, "the others to be dropped")
        publish(mqtt, target(14, busy))
        replica.wait_metric("open_breaches", 0, book=busy)
        assert watched(replica) == {still, busy}, "its quote had to wait for the failed broker"
        replica.wait(lambda: watched(replica) == set(names), "the others to return")
        took = time.monotonic() - began
        print(f"every book was watched again {took:.1f} s after the {harm}")
        replica.wait_metric("open_breaches", len(names) - 1)
        replica.wait_metric("events_pending", 0)
        kafka.start()
        assert len(replica.logs("partitions assigned")) == 1
        events = kafka_events(kafka)
    lives = {
        name: states({e["id"]: e for e in events if e["data"]["book"] == name}.values()) for name in names
    }
    assert (lives.pop(still), lives.pop(busy)) == (["opened"], ["opened", "resolved:repriced"])
    assert list(lives.values()) == [["opened", "unknown:feed_lost", "opened"]] * 4
    assert took < 20


def test_copies_follow_the_cluster_or_the_setting_and_not_the_brokers_that_are_up(tmp_path, mqtt, kafka):
    create_topic(kafka, "conflicts", config={"min.insync.replicas": "1"})
    kafka.cluster.nodes[2].stop()
    bridge = program(tmp_path, "bridge", mqtt, kafka, partitions=1, replication_factor=2)
    with Running(write_config(tmp_path, mqtt=mqtt, kafka=kafka, kafka_keys={"partitions": 1})) as run, bridge:
        for process in (run, bridge):
            process.wait_metric("connected", 2)
        [line] = run.logs("a topic is wrongly configured")
    assert line["topic"].endswith(".conflicts") and "one copy" in line["fault"]
    kafka.start()
    copies = [len(partitions(kafka, topic)[0]["replicas"]) for topic in ("breaches", "bounds", "quotes")]
    assert copies == [3, 3, 2]
