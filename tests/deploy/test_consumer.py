import json
import subprocess
import sys

from tests.support.running import Running, kafka_records, mispriced, produce, publish, target, write_config
from tests.support.shipped import DEPLOY, script

Breaches = script("deploy/consumer.py")["Breaches"]


def event(breach, number, state, edge=1.0):
    data = {"breach_id": breach, "state": state, "edge": edge}
    return {"type": "basketwatch.breach.v1", "id": f"{breach}-{number}", "data": data}


def test_a_repeated_batch_changes_nothing():
    batch = [event("a", 0, "opened"), event("b", 0, "opened"), event("a", 1, "updated", 2.0)]
    batch.append(event("b", 1, "resolved"))
    breaches = Breaches()
    assert [breaches.apply(e) for e in batch + batch[:2]] == [True] * 4 + [False] * 2
    assert {name: data["edge"] for name, data in breaches.open.items()} == {"a": 2.0}


def test_a_closed_breach_stays_closed():
    breaches = Breaches()
    states = ["opened", "unknown", "updated", "resolved"]
    news = [breaches.apply(event("a", number, state)) for number, state in enumerate(states)]
    assert (news, breaches.open) == ([True, True, False, False], {})


def test_it_can_start_in_the_middle_and_passes_over_other_types():
    breaches = Breaches()
    assert breaches.apply(event("a", 7, "updated"))
    assert breaches.apply(event("b", 9, "resolved"))
    assert not breaches.apply({"type": "basketwatch.breach.v2"})
    assert list(breaches.open) == ["a"]


def test_only_the_latest_closed_breaches_are_remembered():
    breaches = Breaches(memory=2)
    for name in "abc":
        breaches.apply(event(name, 0, "resolved"))
    assert [breaches.apply(event(name, 0, "resolved")) for name in "cba"] == [False, False, True]


def test_it_follows_the_real_service_through_a_redelivery(mqtt, kafka, tmp_path):
    with Running(write_config(tmp_path, mqtt=mqtt, kafka=kafka)) as service:
        publish(mqtt, mispriced())
        [opened] = service.wait(lambda: kafka_records(kafka, "breaches"), "the breach")
        produce(kafka, "breaches", {"key": opened.key, "value": opened.value})
        publish(mqtt, target(14))
        service.wait(lambda: len(kafka_records(kafka, "breaches")) == 3, "its end")
    words = [sys.executable, DEPLOY / "consumer.py", kafka.address, f"{kafka.prefix}.breaches"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as consumer:
        try:
            lines = [consumer.stdout.readline().split()[1:] for _ in range(2)]
        finally:
            consumer.kill()
    subject = json.loads(opened.value)["subject"]
    assert lines == [
        ["opened", subject, "upper", "edge", "1;", "1", "open"],
        ["resolved", subject, "upper", "edge", "1;", "0", "open"],
    ]
