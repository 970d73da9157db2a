"""Quotes that queued while the service or its feed stood still are history, and open nothing."""

import signal
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from basketwatch.market.times import SECOND
from tests.support.network import Network
from tests.support.replicas import NEVER_STALE, program
from tests.support.running import (
    Running,
    call,
    kafka_events,
    mispriced,
    publish,
    references,
    states,
    target,
    write_config,
)
from tests.support.wire import packet, wire

pytestmark = pytest.mark.slow

LONG_ENOUGH = 2
"""Seconds: more than a pause that is noticed, and less than one that loses the feed."""
PADDING = [[call("other", 1 + strike, 1, 2) for strike in range(400)]] * 40
"""Each message is more than is read in one turn of the event loop."""


@contextmanager
def paused(service):
    service.send_signal(signal.SIGSTOP)
    try:
        yield
        time.sleep(LONG_ENOUGH)
    finally:
        service.send_signal(signal.SIGCONT)


@pytest.mark.parametrize("reader", ["run", "bridge"])
def test_a_mispricing_that_came_and_went_during_a_pause_is_not_raised(tmp_path, mqtt, kafka, reader):
    with ExitStack() as stack:
        if reader == "bridge":
            first = stack.enter_context(program(tmp_path, "bridge", mqtt, kafka))
            last = stack.enter_context(program(tmp_path, "replica", mqtt, kafka))
        else:
            config = write_config(tmp_path, mqtt=mqtt, kafka=kafka, alerts=NEVER_STALE)
            first = last = stack.enter_context(Running(config))
        publish(mqtt, mispriced())
        last.wait_on_kafka(kafka, "opened")
        publish(mqtt, target(14))
        last.wait_on_kafka(kafka, "opened", "resolved:repriced")

        with paused(first):
            publish(mqtt, target(30), *PADDING, target(14))
        first.wait_metric("quotes_total", 40 * 400, outcome="unmatched")
        publish(mqtt, target(40))
        last.wait(lambda: any(event["data"]["quote"] == 40 for event in kafka_events(kafka)))
        opened = [event["data"] for event in kafka_events(kafka) if event["data"]["state"] == "opened"]
        assert {data["quote"] for data in opened} == {16, 40}


def test_a_reset_behind_unread_quotes_is_a_gap_at_once(tmp_path, mqtt):
    with Network() as network:
        routed = SimpleNamespace(url=f"mqtt://127.0.0.1:{network.route(mqtt.port)}")
        config = write_config(tmp_path, mqtt=routed, mqtt_keys={"keepalive": "10m"}, alerts=NEVER_STALE)
        with Running(config) as run:
            publish(mqtt, mispriced())
            run.wait_states("opened")
            with paused(run):
                publish(mqtt, *PADDING[:3])
                time.sleep(LONG_ENOUGH / 2)  # for the proxy to pass them on
                network.reset()
            run.wait_states("opened", "unknown:feed_lost")


def test_a_pause_confirms_no_order_and_loses_no_quote(tmp_path, mqtt):
    rules = NEVER_STALE | {"confirm": "2s"}
    with Running(write_config(tmp_path, mqtt=mqtt, alerts=rules)) as run:
        publish(mqtt, mispriced())
        run.wait_states("opened")
        with paused(run):
            publish(mqtt, *PADDING, target(40))
        [event] = run.wait_states("opened", kind="opportunity")
        assert max(leg["price"] for leg in event["data"]["legs"]) == 40
        assert run.logs("a backlog of quotes was read before solving")
        assert not run.metric("feed_gaps_total")


def test_quotes_that_were_held_up_on_their_way_are_read_to_the_end(tmp_path, mqtt):
    with Running(write_config(tmp_path, mqtt=mqtt, alerts=NEVER_STALE)) as run:
        start = time.time_ns()
        publish(mqtt, [*references(ts=start), target(14, ts=start)])
        run.wait(lambda: run.events("bounds"))
        time.sleep(LONG_ENOUGH)
        with wire(mqtt) as connection:
            late = target(30, ts=start + SECOND // 10), *[[]] * 2000, target(14, ts=start + SECOND // 5)
            connection.sendall(b"".join(map(packet, late)))
            run.wait_metric("quotes_total", 5)
        publish(mqtt, target(40, ts=time.time_ns()))
        run.wait(lambda: run.events())
        assert (states(run.events()), run.events()[0]["data"]["quote"]) == (["opened"], 40)
