"""Alerts reach Kafka at least once, whatever happens to Kafka, the process or the disk."""

import asyncio
import resource
import socket
import sqlite3
import sys
from contextlib import closing

import pytest
from aiokafka.admin import NewTopic

from basketwatch.app.config.settings import load_settings
from basketwatch.brokers.kafka_clients import connected
from tests.support.brokers import free_port
from tests.support.running import (
    Running,
    administer,
    book,
    call,
    command,
    first_deliveries,
    kafka_events,
    kafka_records,
    mispriced,
    publish,
    states,
    still_open,
    target,
    write_config,
)
from tests.support.topics import topic_config


def test_events_go_to_topics_that_it_creates(tmp_path, mqtt, kafka):
    config = write_config(tmp_path, mqtt=mqtt, kafka=kafka.as_user("run"))
    with Running(config) as run:
        publish(mqtt, mispriced(), call("pairB", 60, 6, 7))
        run.wait(lambda: all(run.metric("events_published_total", type=t) for t in ("conflict", "bounds")))
        run.wait_metric("connected", 2)
        publish(mqtt, call("pairB", 60, 1, 2), mispriced())
        run.wait_metric("open_conflicts", 0)
        run.wait_metric("open_breaches", 1)
        run.stop()
        assert run.events() == []
    keys = {"breaches": b"pair/-/pairAB/call/150.0", "conflicts": b"pair", "bounds": b"pair/-"}
    for topic, key in keys.items():
        record = kafka_records(kafka, topic)[0]
        assert record.key == key
        assert ("content-type", b"application/cloudevents+json") in record.headers
    assert states(kafka_events(kafka))[-1] == "unknown:stopped"
    assert [topic_config(kafka, t)["cleanup.policy"] for t in ("bounds", "breaches")] == ["compact", "delete"]
    checked = command("check", config, "--connect")
    assert checked.returncode == 0, checked.stderr


@pytest.mark.slow
def test_it_starts_without_kafka_and_drains_its_backlog_later(tmp_path, mqtt, kafka):
    kafka.stop()
    solver = {"bounds_interval": "0s"}
    with Running(write_config(tmp_path, mqtt=mqtt, kafka=kafka, solver=solver)) as run:
        for turn in range(3):
            publish(mqtt, mispriced())
            run.wait_metric("events_pending", 2 * turn + 1, type="breach")
            publish(mqtt, call("pairA", 100, 9, 12 + turn))
            run.wait_metric("events_pending", 2 * turn + 2, type="breach")
        run.wait_metric("events_pending", 1, type="bounds")
        assert run.metric("connected", broker="kafka") == 0
        kafka.start()
        run.wait_metric("events_pending", 0)
        run.wait_on_kafka(kafka, *["opened", "resolved:repriced"] * 3)
        run.wait(
            lambda: kafka_events(kafka, "bounds")[-1]["data"]["targets"][0]["upper"] == pytest.approx(19)
        )


@pytest.mark.slow
def test_a_frozen_kafka_is_noticed_and_does_not_hold_up_a_stop(tmp_path, mqtt, kafka):
    with Running(write_config(tmp_path, mqtt=mqtt, kafka=kafka)) as run:
        run.wait_metric("connected", 1, broker="kafka")
        kafka.freeze()
        publish(mqtt, mispriced())
        run.wait_metric("events_pending", 1, type="breach")
        run.wait_metric("connected", 0, broker="kafka")
        run.stop()
        assert run.logs("stopped")
        kafka.thaw()
        run.start()
        run.wait_on_kafka(kafka, "opened", "unknown:stopped")


@pytest.mark.slow
def test_after_sigkill_the_next_start_sends_what_was_pending_and_closes_what_was_open(tmp_path, mqtt, kafka):
    kafka.stop()
    with Running(write_config(tmp_path, mqtt=mqtt, kafka=kafka)) as run:
        publish(mqtt, mispriced())
        run.wait_metric("events_pending", 1, type="breach")
        run.kill()
        kafka.start()
        run.start()
        run.wait_on_kafka(kafka, "opened", "unknown:restarted")


@pytest.mark.slow
def test_the_alerts_of_a_damaged_state_file_are_closed_from_what_kafka_holds(tmp_path, mqtt, kafka):
    def left_open():
        events = [event for topic in ("opportunities", "breaches") for event in kafka_events(kafka, topic)]
        return sorted((event["data"]["book"], event["type"]) for event in still_open(events))

    def config(name, books, **keys):
        return write_config(tmp_path / name, books, mqtt=mqtt, kafka=kafka.as_user("run"), kafka_keys=keys)

    books = book() + book("later")
    with Running(config("one", books)) as run, Running(config("two", book("other"))):
        publish(mqtt, mispriced(), mispriced("other"))
        run.wait(lambda: len(left_open()) == 4)
        run.kill()
        (tmp_path / "one/state/outbox.sqlite-wal").unlink()
        (tmp_path / "one/state/outbox.sqlite").write_bytes(b"not a database" * 100)

        config("one", books, bootstrap_servers=f"127.0.0.1:{free_port()}")
        run.start()  # sets the file aside, and ends before it has reached Kafka
        assert run.metric("outbox_errors_total", cause="corrupt") == 1
        run.kill()
        config("one", books)
        run.start()
        publish(mqtt, mispriced("later"))
        run.wait(lambda: [name for name, _ in left_open()] == ["later", "later", "other", "other"])
        run.wait(lambda: not (tmp_path / "one/state/events-lost").exists())
    closed = [event for event in kafka_events(kafka) if event["data"]["reason"]]
    assert [(event["data"]["book"], event["data"]["reason"]) for event in closed] == [("pair", "restarted")]


@pytest.mark.slow
def test_a_silent_bootstrap_host_fails_no_connection(kafka, tmp_path):
    async def connect(settings):
        for _ in range(20):  # the hosts are tried in a random order
            async with connected(settings):
                pass

    with socket.create_server(("127.0.0.1", 0), backlog=100) as silent:
        hosts = kafka.section["bootstrap_servers"]
        hosts += f",127.0.0.1:{silent.getsockname()[1]},127.0.0.1:{free_port()}"
        config = write_config(tmp_path, kafka=kafka, kafka_keys={"bootstrap_servers": hosts})
        asyncio.run(connect(load_settings(config).kafka))
        silent.setblocking(False)
        silent.accept()[0].close()  # it was asked


@pytest.mark.slow
def test_an_event_that_kafka_refuses_is_set_aside_and_blocks_no_other(tmp_path, mqtt, kafka):
    topic = NewTopic(f"{kafka.prefix}.breaches", 1, 1, topic_configs={"max.message.bytes": "1500"})
    administer(kafka, lambda client: client.create_topics([topic]))
    long = "x" * 120
    kafka.stop()  # so that all are sent in one batch
    with Running(write_config(tmp_path, book(long) + book(), mqtt=mqtt, kafka=kafka)) as run:
        publish(mqtt, mispriced(long))
        run.wait_metric("events_pending", 1, type="breach")
        publish(mqtt, mispriced())
        run.wait_metric("events_pending", 2, type="breach")
        kafka.start()
        run.wait_metric("events_pending", 0)
        assert [event["data"]["book"] for event in first_deliveries(kafka_events(kafka))] == ["pair"]
        assert run.metric("events_dropped_total", reason="rejected") == 1
        assert long in run.logs("event dropped")[0]["key"]
    assert (tmp_path / "state/rejected.jsonl").read_text().count('"state":"opened"') == 1


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
@pytest.mark.slow
def test_events_still_go_out_when_the_disk_takes_no_more(tmp_path, mqtt, kafka):
    with Running(write_config(tmp_path, mqtt=mqtt, kafka=kafka)) as run:
        unlimited = resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE)
        size = (tmp_path / "state/outbox.sqlite-wal").stat().st_size  # above what the log file will need
        resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (size, unlimited[1]))
        publish(mqtt, mispriced())
        run.wait_on_kafka(kafka, "opened")
        assert run.metric("outbox_durable") == 0
        assert run.logs("cannot write the outbox: events are sent from memory")

        resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, unlimited)
        run.wait_metric("outbox_durable", 1)
        run.kill()
        run.start()
        run.wait_on_kafka(kafka, "opened", "unknown:restarted")


@pytest.mark.slow
def test_a_state_directory_that_cannot_be_used_is_a_clear_error(tmp_path, mqtt):
    def refusal(**sections):
        done = command("run", write_config(tmp_path, mqtt=mqtt, **sections))
        assert done.returncode == 2 and "Traceback" not in done.stderr
        return done.stderr

    with Running(write_config(tmp_path, mqtt=mqtt)) as run:
        assert "another process is using it" in refusal()
        publish(mqtt, mispriced(), target(1))
        run.wait_metric("messages_total", 2)
    assert "cannot use the state directory" in refusal(state={"dir": "config.toml/state"})
    with closing(sqlite3.connect(tmp_path / "state/outbox.sqlite")) as db:
        db.execute("PRAGMA user_version = 3")
    assert "has format 3" in refusal()
