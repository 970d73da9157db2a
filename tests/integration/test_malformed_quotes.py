"""One `"bid": "n/a"` in an array during a move, on each way into the service."""

import json

import pytest

from tests.support.moves import BOOK, spoiled_move
from tests.support.running import Running, call, kafka_events, now_ms, produce, publish, write_config

pytestmark = pytest.mark.slow

PROBE = call("AB", 100, 20, 21)
"""A real mispricing, sent last. Once it has opened, all that came before has been judged."""


def check_fault(reader):
    assert reader.metric("quotes_total", outcome="invalid") == 1
    [line] = reader.logs("bad message")
    assert "`$[2].bid`; A 100 call is withdrawn" in line["cause"]


def check_breaches(service, events):
    """The probe's alone, and priced on A's moved quotes without the one that was withdrawn."""
    [opened] = service.wait(events)
    assert opened["data"]["strike"] == 100
    legs = {(leg["underlying"], leg["strike"]): leg["price"] for leg in opened["data"]["portfolio"]["legs"]}
    moved = {(quote["underlying"], quote["strike"]): quote["ask"] for quote in spoiled_move(None, 0)[1]}
    assert {strike for name, strike in legs if name == "A"} == {95, 105}
    assert (legs["A", 95], legs["A", 105]) == (moved["A", 95], moved["A", 105])


def test_through_mqtt(tmp_path, mqtt):
    with Running(write_config(tmp_path, BOOK, mqtt=mqtt)) as run:
        publish(mqtt, *spoiled_move("n/a", now_ms()), PROBE)
        check_breaches(run, run.events)
        check_fault(run)


def test_through_the_bridge(tmp_path, mqtt, kafka):
    def config(name):
        return write_config(tmp_path / name, BOOK, mqtt=mqtt, kafka=kafka, kafka_keys={"feed": "bridge"})

    with Running(config("b"), "bridge") as bridge, Running(config("r")) as replica:
        opening, *move = spoiled_move("n/a", now_ms())
        publish(mqtt, opening)
        replica.wait(lambda: replica.metric("solve_duration_seconds_count"))
        publish(mqtt, *move, PROBE)
        check_breaches(replica, lambda: kafka_events(kafka))
        check_fault(bridge)


def test_through_a_plain_topic(tmp_path, kafka):
    messages = *spoiled_move("n/a", now_ms()), PROBE
    produce(kafka, "quotes", *({"value": json.dumps(message).encode()} for message in messages))
    with Running(write_config(tmp_path, BOOK, kafka=kafka, kafka_keys={"feed": "topic"})) as replica:
        check_breaches(replica, lambda: kafka_events(kafka))
        check_fault(replica)
