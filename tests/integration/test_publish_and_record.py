import json
import signal
import time
from contextlib import contextmanager

import pytest

from basketwatch.market.times import parse_time
from tests.support.brokers import wait_for
from tests.support.desk import process
from tests.support.running import (
    Running,
    command,
    mispriced,
    publish,
    references,
    states,
    target,
    write_config,
)


def write_lines(path, *messages):
    path.write_text("".join(json.dumps(message) + "\n" for message in messages))
    return path


def recorded(path):
    return [json.loads(line) for line in path.read_bytes().split(b"\n")[:-1]]


@contextmanager
def recording(config, path):
    with process("record", config, path) as recorder:
        wait_until_subscribed(recorder)
        yield recorder


def wait_until_subscribed(recorder):
    assert any('"subscribed"' in line for line in recorder.stderr)


def test_a_table_is_one_fresh_message_on_a_topic_that_the_service_follows(tmp_path, mqtt):
    config = write_config(tmp_path, mqtt=mqtt, mqtt_keys={"topics": ["md/+/bbo"]})
    (tmp_path / "chain.csv").write_text("underlying,type,strike,bid,ts\nA,C,1,2,100\nA,P,1,3,9000\n")
    saved, before = tmp_path / "saved.jsonl", time.time_ns()
    with recording(config, saved) as recorder:
        assert "sent 2 quotes in 1 message" in command("publish", config, tmp_path / "chain.csv").stderr
        wait_for(lambda: len(recorded(saved)) == 2)
        recorder.send_signal(signal.SIGINT)
        assert recorder.wait(10) == 0
    line = recorded(saved)[1]
    assert (line["topic"], [quote["bid"] for quote in line["message"]]) == ("md/chain/bbo", [2, 3])
    assert before <= parse_time(line["message"][0]["ts"]) <= parse_time(line["received"])


def test_a_stream_is_paced_and_its_bad_lines_are_named(tmp_path, mqtt):
    config, saved = write_config(tmp_path, mqtt=mqtt), tmp_path / "saved.jsonl"
    ticks = write_lines(tmp_path / "ticks.jsonl", target(1, ts=1000), {"type": "call"}, target(2, ts=1050))
    with recording(config, saved):
        done = command("publish", config, ticks, "--speed", "100")
        wait_for(lambda: len(recorded(saved)) == 3)
    assert done.returncode == 2 and "ticks.jsonl, line 2" in done.stderr
    first, second = (parse_time(line["message"]["ts"]) for line in recorded(saved)[1:])
    assert second - first > 0.4e9


@pytest.mark.slow
def test_a_retained_stream_reaches_a_later_service_whole_and_scaled_once(tmp_path, mqtt):
    config = write_config(tmp_path, mqtt=mqtt, feed={"price_scale": 0.5})
    doubled = [quote | {"bid": 2 * quote["bid"], "ask": 2 * quote["ask"]} for quote in mispriced()]
    ticks = "".join(json.dumps(quote) + "\n" for quote in doubled)
    assert command("publish", config, "-", "--retain", "--speed", "max", input=ticks).returncode == 0
    with Running(config) as service:
        assert service.wait_states("opened")[0]["data"]["edge"] == pytest.approx(1)


def test_a_recording_outlives_an_outage_and_a_kill_and_replays_them_as_gaps(tmp_path, mqtt):
    config, saved = write_config(tmp_path, mqtt=mqtt), tmp_path / "saved.jsonl"
    with recording(config, saved) as recorder:
        publish(mqtt, mispriced())
        wait_for(lambda: len(recorded(saved)) == 2)
        mqtt.restart()
        wait_until_subscribed(recorder)
        publish(mqtt, mispriced())
        wait_for(lambda: len(recorded(saved)) == 4)
    with saved.open("ab") as file:
        file.write(b'{"received":"20')
    with recording(config, saved):
        publish(mqtt, references(), target(16), target(10))
        wait_for(lambda: saved.read_bytes().count(b"\n") == 9)
    done = command("replay", config, saved)
    assert done.returncode == 0, done.stderr
    events = [
        state.replace("resolved:repriced", "resolved")
        for state in states(map(json.loads, done.stdout.splitlines()))
    ]
    assert events == ["opened", "unknown:feed_lost"] * 2 + ["opened", "resolved"]


def test_record_keeps_the_retained_flag(tmp_path, mqtt):
    config, saved = write_config(tmp_path, mqtt=mqtt), tmp_path / "saved.jsonl"
    publish(mqtt, mispriced(), retain=True)
    with recording(config, saved):
        assert wait_for(lambda: recorded(saved)[1:])[0]["retained"] is True


def test_failures_are_told_and_no_file_is_overwritten(tmp_path, mqtt):
    config, ticks = write_config(tmp_path, mqtt=mqtt), write_lines(tmp_path / "ticks.jsonl", target(1))
    mqtt.stop()
    failures = [
        (command("publish", config, ticks), 1, "MQTT broker"),
        (command("record", config, "--duration", "0.2"), 1, "never reached"),
        (command("record", config, ticks), 2, "no recording to add to"),
    ]
    for done, status, cause in failures:
        assert done.returncode == status and cause in done.stderr and "Traceback" not in done.stderr
    assert recorded(ticks) == [target(1)]
