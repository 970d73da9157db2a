"""How topics are made on Apache Kafka, and what `check --connect` says of them and of the rights on them."""

import signal

import pytest

from tests.support.apache_kafka import Tenancy, documented_rights
from tests.support.desk import command
from tests.support.replicas import program
from tests.support.running import Running, administer, call, kafka_records, mispriced, publish, write_config
from tests.support.topics import create_topic, partitions, topic_config

GIGABYTE, WEEK = str(2**30), str(7 * 86_400_000)
ALERT_TOPICS = ("opportunities", "breaches", "conflicts")


@pytest.fixture
def check(tmp_path, mqtt, apache, capsys):
    """Gives the exit status, and each label and text about Kafka but "ok"."""

    def check(user, **keys):
        config = write_config(tmp_path, mqtt=mqtt, kafka=apache.as_user(user), kafka_keys=keys)
        status, out, _ = command(capsys, "check", config, "--connect")
        rows = [line.split(None, 1) for line in out.partition("\nbrokers\n")[2].splitlines()]
        return status, [
            (label, text.partition(": ")[2].replace(apache.prefix, "P"))
            for label, text in rows
            if label != "ok"
        ]

    return check


@pytest.mark.parametrize(("label", "segment_ms"), [("own", "600000"), ("managed", WEEK)])
def test_segments_are_shortened_only_where_the_cluster_allows(tmp_path, mqtt, one_node, label, segment_ms):
    with (
        Tenancy(one_node, label) as kafka,
        program(tmp_path, "bridge", mqtt, kafka),
        program(tmp_path, "r", mqtt, kafka) as replica,
    ):
        replica.wait_metric("connected", 1, broker="kafka")
        for topic, policy in (("bounds", "compact"), ("quotes", "compact,delete")):
            config = topic_config(kafka, topic)
            found = [config[key] for key in ("cleanup.policy", "segment.ms", "segment.bytes")]
            assert found == [policy, segment_ms, GIGABYTE]
        assert not replica.logs("a topic is wrongly configured")


def test_deleted_topics_come_back_compacted(tmp_path, mqtt, apache):
    with program(tmp_path, "bridge", mqtt, apache) as bridge, program(tmp_path, "r", mqtt, apache) as replica:
        publish(mqtt, mispriced())
        replica.wait_on_kafka(apache, "opened")
        replica.wait(lambda: kafka_records(apache, "bounds"))
        doomed = [f"{apache.prefix}.{topic}" for topic in ("bounds", "quotes")]
        bridge.send_signal(signal.SIGSTOP)  # so that it never sees its topic missing
        created = len(replica.logs("topic created"))
        administer(apache, lambda client: client.delete_topics(doomed))
        replica.wait(lambda: len(replica.logs("topic created")) == created + 2)
        bridge.send_signal(signal.SIGCONT)
        replica.wait_on_kafka(apache, "opened", "unknown:feed_lost", "opened")
        publish(mqtt, call("pairA", 100, 9, 10.5))
        replica.wait(lambda: kafka_records(apache, "bounds"))
        policies = [topic_config(apache, topic)["cleanup.policy"] for topic in ("bounds", "quotes")]
        assert policies == ["compact", "compact,delete"]
        assert not bridge.logs("another bridge writes to the quote topic")


def test_a_wrongly_configured_topic_is_reported_and_used(tmp_path, mqtt, apache, check):
    create_topic(apache, "bounds")
    create_topic(apache, "conflicts", config={"cleanup.policy": "compact"})
    create_topic(apache, "quotes", config={"cleanup.policy": "compact,delete", "retention.ms": "3600000"})
    status, rows = check("desk", feed="bridge")
    assert (status, [(label, text.split(",")[0]) for label, text in rows]) == (
        0,
        [
            ("warning", "P.conflicts: cleanup.policy has compact"),
            ("warning", "P.bounds: cleanup.policy lacks compact"),
            ("warning", "P.quotes: retention.ms is a day or less"),
        ],
    )
    with Running(write_config(tmp_path, mqtt=mqtt, kafka=apache)) as run:
        run.wait_metric("connected", 2)
        named = sorted(line["topic"] for line in run.logs("a topic is wrongly configured"))
        assert named == [f"{apache.prefix}.bounds", f"{apache.prefix}.conflicts"]


def test_check_passes_with_the_documented_rights_and_changes_nothing(apache, check):
    assert check("run") == (0, [])
    bridge_only = ("warning", "no right to Write P.quotes, which the bridge needs and replicas do not")
    assert check("replica", feed="bridge") == (0, [bridge_only])
    assert not any(partitions(apache, topic) for topic in (*ALERT_TOPICS, "bounds", "quotes"))
    assert check("replica", feed="topic") == (1, [("FAILED", "there is no topic P.quotes")])
    for topic in ("breaches", "quotes"):
        create_topic(apache, topic)
    assert check("replica", feed="topic") == (0, [])
    assert kafka_records(apache, "breaches") == []


def test_check_names_every_right_that_is_missing(apache, check):
    status, rows = check("guest", feed="topic")
    needed = {
        f"no right to {operation} {f'P.{name}' if name else 'the group P'}"
        for role, name, operation in documented_rights()
        if role == "replica" and operation in ("Read", "Write")
    }
    assert (status, set(rows)) == (1, {("FAILED", text) for text in needed})

    create_topic(apache, "breaches")
    apache.revoke(
        ("run", "bounds", "Create"), ("run", "breaches", "DescribeConfigs"), ("run", "conflicts", "Read")
    )
    assert check("run") == (
        1,
        [
            ("warning", "no right to DescribeConfigs P.breaches, so its settings are not checked"),
            ("warning", "no right to Read P.conflicts, to close alerts after damage to the state file"),
            ("FAILED", "there is no topic P.bounds, and no right to Create it"),
        ],
    )


def test_check_says_when_a_topic_could_not_have_its_copies(check):
    status, [(label, text), *_] = check("run", replication_factor=3)
    assert (status, label) == (1, "FAILED") and "only 1 broker" in text
