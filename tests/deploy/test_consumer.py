import json
import subprocess
import sys

import msgspec
import pytest

from basketwatch.monitor.alerts.life import closing
from tests.support.apache_kafka import PASSWORD
from tests.support.maven import java
from tests.support.orders import opportunity
from tests.support.running import Running, kafka_records, mispriced, produce, publish, target, write_config
from tests.support.shipped import DEPLOY, script

Alerts = script("deploy/consumer.py")["Alerts"]


def event(breach, number, state, edge=1.0):
    data = {"breach_id": breach, "state": state, "edge": edge}
    return {"type": "basketwatch.breach.v1", "id": f"{breach}-{number}", "data": data}


def consume(kafka, topic, lines):
    return output([sys.executable, DEPLOY / "consumer.py", kafka.address, f"{kafka.prefix}.{topic}"], lines)


def output(words, lines):
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as consumer:
        try:
            return [consumer.stdout.readline().rstrip() for _ in range(lines)]
        finally:
            consumer.kill()


def test_a_repeated_batch_changes_nothing():
    batch = [event("a", 0, "opened"), event("b", 0, "opened"), event("a", 1, "updated", 2.0)]
    batch.append(event("b", 1, "resolved"))
    alerts = Alerts()
    assert [alerts.apply(e) for e in batch + batch[:2]] == [True] * 4 + [False] * 2
    assert {name: data["edge"] for name, data in alerts.open.items()} == {"a": 2.0}


def test_a_closed_breach_stays_closed():
    alerts = Alerts()
    states = ["opened", "unknown", "updated", "resolved"]
    news = [alerts.apply(event("a", number, state)) for number, state in enumerate(states)]
    assert (news, alerts.open) == ([True, True, False, False], {})


def test_it_can_start_in_the_middle_and_passes_over_other_types():
    alerts = Alerts()
    assert alerts.apply(event("a", 7, "updated"))
    assert alerts.apply(event("b", 9, "resolved"))
    assert not alerts.apply({"type": "basketwatch.breach.v2"})
    assert list(alerts.open) == ["a"]


def test_only_the_latest_closed_breaches_are_remembered():
    alerts = Alerts(memory=2)
    for name in "abc":
        alerts.apply(event(name, 0, "resolved"))
    assert [alerts.apply(event(name, 0, "resolved")) for name in "cba"] == [False, False, True]


def test_it_shows_an_order_while_it_is_open(kafka):
    events = [opportunity(), closing(opportunity(), "repriced", 0, 2)]
    produce(kafka, "opportunities", *({"key": b"k", "value": msgspec.json.encode(e)} for e in events))
    lines = consume(kafka, "opportunities", 6)
    assert lines[0].endswith("opened   b/2027-03-02/IDX profit 213.30; 1 open")
    assert lines[1:3] == ["  sell 9 IDX 2027-03-02 100 call at 5.25", "  buy 3 A 2027-03-02 100 call at 5.0"]
    assert lines[5].endswith("resolved b/2027-03-02/IDX profit 213.30; 0 open")


@pytest.mark.slow
def test_it_follows_the_real_service_through_a_redelivery(mqtt, kafka, tmp_path):
    with Running(write_config(tmp_path, mqtt=mqtt, kafka=kafka)) as service:
        publish(mqtt, mispriced())
        [opened] = service.wait(lambda: kafka_records(kafka, "breaches"), "the breach")
        produce(kafka, "breaches", {"key": opened.key, "value": opened.value})
        publish(mqtt, target(14))
        service.wait(lambda: len(kafka_records(kafka, "breaches")) == 3, "its end")
    lines = [line.split()[1:] for line in consume(kafka, "breaches", 2)]
    subject = json.loads(opened.value)["subject"]
    assert lines == [
        ["opened", subject, "upper", "edge", "1;", "1", "open"],
        ["resolved", subject, "upper", "edge", "1;", "0", "open"],
    ]


def test_the_java_example_reads_real_events_with_only_the_right_to_read(mqtt, apache, tmp_path):
    with Running(write_config(tmp_path, mqtt=mqtt, kafka=apache)) as service:
        publish(mqtt, mispriced())
        [opened] = service.wait(lambda: kafka_records(apache, "opportunities"), "the opportunity")
        produce(
            apache,
            "opportunities",
            {"key": opened.key, "value": opened.value, "headers": list(opened.headers)},
        )
        publish(mqtt, target(14))
        service.wait(lambda: len(kafka_records(apache, "opportunities")) == 3, "its end")
    apache.grant(("guest", "opportunities", "Read"))
    login = "org.apache.kafka.common.security.scram.ScramLoginModule required"
    login += f' username=guest password="{PASSWORD}";'
    (tmp_path / "client.properties").write_text(
        f"bootstrap.servers={apache.section['bootstrap_servers']}\nsecurity.protocol=SASL_SSL\n"
        f"ssl.truststore.type=PEM\nssl.truststore.location={apache.section['ca_file']}\n"
        f"sasl.mechanism=SCRAM-SHA-512\nsasl.jaas.config={login}\n"
    )
    arguments = tmp_path / "client.properties", f"{apache.prefix}.opportunities"
    first, *legs, last = output([*java("deploy/java-consumer"), "FollowAlerts", *arguments], 5)
    data = json.loads(opened.value)["data"]
    assert first.endswith(f"Z opened   pair/-/pairAB profit {data['profit']:.2f}; 1 open")
    assert last.endswith(f"Z resolved pair/-/pairAB profit {data['profit']:.2f}; 0 open")
    assert sorted(legs) == [
        "  buy 100 pairA 100.0 call at 10.0",
        "  buy 100 pairB 50.0 call at 5.0",
        "  sell 100 pairAB 150.0 call at 16.0",
    ]
