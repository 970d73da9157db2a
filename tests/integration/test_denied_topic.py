"""An upgrade on a cluster whose rights were granted before there was a topic for opportunities."""

from contextlib import closing

import msgspec
import pytest
from msgspec.structs import replace
from prometheus_client import CollectorRegistry

from basketwatch.app.live.delivery import KEPT_WHILE_FORBIDDEN
from basketwatch.monitor.alerts.life import closing as closing_event
from basketwatch.sinks.metrics.delivery_metrics import DeliveryMetrics
from basketwatch.sinks.outbox import Outbox
from tests.support.orders import opportunity
from tests.support.running import Running, kafka_events, mispriced, produce, publish, states, write_config

pytestmark = pytest.mark.slow


RELEASED = [("guest", t, right) for t in ("breaches", "conflicts", "bounds") for right in ("Write", "Create")]
RELEASED_REPLICA = [("guest", topic, "Read") for topic in ("breaches", "conflicts", "quotes", None)]
UPGRADE = [("guest", "opportunities", operation) for operation in ("Write", "Create")]


@pytest.fixture
def kafka(apache):
    apache.grant(*RELEASED)
    return apache.as_user("guest")


@pytest.mark.parametrize("may_create", [False, True])
def test_it_says_so_sends_the_rest_and_keeps_the_newest_until_it_may(tmp_path, mqtt, kafka, may_create):
    if may_create:
        kafka.grant(("guest", "opportunities", "Create"))
    closed = closing_event(opportunity(), "repriced", 0, 0)
    backlog = [replace(closed, id=f"e{n}", subject=f"s{n}") for n in range(KEPT_WHILE_FORBIDDEN + 50)]
    with closing(Outbox(tmp_path / "state", DeliveryMetrics(CollectorRegistry()))) as outbox:
        outbox.add(backlog)
    with Running(write_config(tmp_path, mqtt=mqtt, kafka=kafka)) as run:
        run.wait_metric("events_dropped_total", 50, type="opportunity", reason="forbidden")
        assert run.metric("events_pending", type="opportunity") == KEPT_WHILE_FORBIDDEN
        assert (run.metric("topic_forbidden", type="opportunity"), run.metric("topic_forbidden")) == (1, 1)
        line, *_ = run.wait(lambda: run.logs("Kafka denies a topic: create it, and grant Write on it"))
        assert line["level"] == "error" and f"{kafka.prefix}.opportunities" in line["cause"]
        run.wait_metric("connected", 1, broker="kafka")

        publish(mqtt, mispriced())
        run.wait_on_kafka(kafka, "opened")
        run.wait_metric("events_dropped_total", 51)  # for the opportunity that came with the breach

        kafka.grant(*UPGRADE)
        run.wait_metric("events_pending", 0)
        assert run.metric("topic_forbidden") == 0
    sent = {event["id"] for event in kafka_events(kafka, "opportunities")}
    assert len(sent) == KEPT_WHILE_FORBIDDEN and sent > {event.id for event in backlog[51:]}


def test_a_denied_topic_of_the_first_release_still_counts_as_an_outage(tmp_path, mqtt, kafka):
    kafka.grant(*UPGRADE)
    kafka.revoke(("guest", "breaches", "Write"))
    with Running(write_config(tmp_path, mqtt=mqtt, kafka=kafka)) as run:
        publish(mqtt, mispriced())
        run.wait_on_kafka(kafka, "opened", topic="opportunities")
        run.wait_metric("topic_forbidden", 1, type="breach")
        assert (run.metric("connected", broker="kafka"), run.metric("events_pending", type="breach")) == (
            0,
            1,
        )


def test_a_replica_takes_its_books_and_closes_leftovers_once_it_may_read(tmp_path, mqtt, kafka):
    kafka.grant(*RELEASED_REPLICA)

    def program(verb):
        user = kafka.as_user("bridge" if verb == "bridge" else "guest")
        config = write_config(tmp_path / verb, mqtt=mqtt, kafka=user, kafka_keys={"feed": "bridge"})
        return Running(config, verb)

    with program("bridge"), program("run") as replica:
        replica.wait_metric("book_watched", 1)
        assert replica.logs("Kafka denies a topic: create it, and grant Read on it")
        publish(mqtt, mispriced())
        replica.wait_on_kafka(kafka, "opened")

        kafka.grant(*UPGRADE, ("guest", "opportunities", "Read"))
        replica.wait_on_kafka(kafka, "opened", topic="opportunities")
        left = replace(opportunity(), data=replace(opportunity().data, book="pair"))
        produce(kafka, "opportunities", {"key": left.subject.encode(), "value": msgspec.json.encode(left)})
        replica.wait(lambda: "unknown:reassigned" in states(kafka_events(kafka, "opportunities")))
