"""The running service on Mosquitto, with the dow30 book."""

import json
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from datetime import datetime
from itertools import cycle, islice
from pathlib import Path
from statistics import median

import numpy as np
import pytest
from aiokafka.admin import NewTopic

from basketwatch.market.times import format_time
from tests.support.brokers import kafka_server, mosquitto
from tests.support.running import Running, administer, call, command, kafka_records, publish, write_config
from tests.support.shared import ROOT, shared

FLOOD = 100_000
ROUNDS = 3
RATE = 1000
SECONDS = 20
PROBE_EVERY = 25
"""Of this many quotes, one opens or resolves a breach."""
PROBE = ("DIA", "call", 155.0)
MISPRICED = 181.0
"""A bid above the bound. As is usual on an index, it conflicts with its own chain too."""
NEVER_STALE = {"stale_after": "never"}


def _market():
    """The book, its opening snapshot, and its ticks less those of the probe's contract."""
    snapshot, *ticks = map(json.loads, shared("books/dow30/ticks.jsonl").read_text().splitlines())
    ticks = [tick for tick in ticks if (tick["underlying"], tick["type"], tick.get("strike")) != PROBE]
    return shared("books/dow30/book.toml").read_text(), snapshot, ticks


def _probe(breach, **fields):
    return call(PROBE[0], PROBE[2], MISPRICED if breach else 179.2, 181.6, **fields)


def _stamped(ticks, count):
    now = time.time_ns()
    return [{**tick, "ts": format_time(now + 1000 * n)} for n, tick in enumerate(islice(cycle(ticks), count))]


def _packet(message, topic="quotes/dow30"):
    """An MQTT PUBLISH. A client library would need a core of its own to outrun the subscriber."""
    body = len(topic).to_bytes(2, "big") + topic.encode() + json.dumps(message).encode()
    assert len(body) < 2**14
    size = bytes([len(body)] if len(body) < 128 else [len(body) % 128 | 128, len(body) // 128])
    return b"\x30" + size + body


@contextmanager
def _wire(mqtt):
    with socket.create_connection(("127.0.0.1", mqtt.port)) as wire:
        wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        wire.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01b")  # CONNECT, with no keep-alive
        assert wire.recv(4) == b"\x20\x02\x00\x00"
        yield wire


@contextmanager
def _subscriber(*arguments):
    words = [sys.executable, "-m", "tests.benchmarks.subscribers", *map(str, arguments)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, cwd=ROOT) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            yield process
        finally:
            process.kill()


@contextmanager
def _warm_service(mqtt, books, snapshot, **sections):
    with tempfile.TemporaryDirectory() as folder:
        config = write_config(folder, books, mqtt=mqtt, alerts=NEVER_STALE, **sections)
        with Running(config) as run:
            publish(mqtt, snapshot)
            run.wait(lambda: all(s.value for s in run.samples("solve_duration_seconds_count")))
            run.wait(lambda: run.metric("bound_gap") < 1e-3, "sharp bounds", 300)
            yield run


def _cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / 100


def _check_final_bounds(run, quotes):
    """The last bounds that each book published are those that `bounds` finds from cold."""
    path = run.config.with_name("final.json")
    latest = {(quote["underlying"], quote["type"], quote.get("strike")): quote for quote in quotes}
    path.write_text(json.dumps(list(latest.values())))

    def uppers(targets, value):
        return {(target["type"], target["strike"]): value(target["upper"]) for target in targets}

    for result in json.loads(command("bounds", run.config, path, "--json").stdout)["books"]:
        expected = pytest.approx(uppers(result["targets"], lambda bound: bound["value"]), abs=1e-5)

        def agrees(name=result["book"], expected=expected):
            last = [event["data"] for event in run.events("bounds") if event["data"]["book"] == name][-1]
            return uppers(last["targets"], float) == expected

        run.wait(agrees, "the final bounds")


def _flood_service(mqtt, book, snapshot, ticks):
    with _warm_service(mqtt, book, snapshot) as run, _wire(mqtt) as wire:
        quotes = [*_stamped(ticks, FLOOD - 1), _probe(True)]
        data, before = b"".join(map(_packet, quotes)), _cpu_seconds(run.process.pid)
        start = time.time()
        wire.sendall(data)

        def last_breach():
            time.sleep(0.5)  # the event says when it was raised, so looking can be rare
            return [
                e for e in run.events() if e["data"]["quote"] == MISPRICED and e["data"]["seq"] == FLOOD + 1
            ]

        end = datetime.fromisoformat(run.wait(last_breach, "the last quote's breach")[0]["time"]).timestamp()
        cpu = (_cpu_seconds(run.process.pid) - before) / FLOOD
        assert run.metric("messages_total") == FLOOD + 1
        assert not any(run.metric("quotes_total", outcome=bad) for bad in ("invalid", "out_of_order"))
        solves = run.metric("solve_duration_seconds_count") / (end - start)
        _check_final_bounds(run, snapshot + quotes)
    return FLOOD / (end - start), solves, cpu


def _flood_subscriber(mqtt, name, ticks):
    with _subscriber(name, mqtt.url, FLOOD) as process, _wire(mqtt) as wire:
        data = b"".join(map(_packet, _stamped(ticks, FLOOD)))
        start, before = time.time(), _cpu_seconds(process.pid)
        wire.sendall(data)
        end = float(process.stdout.readline())
        return FLOOD / (end - start), (_cpu_seconds(process.pid) - before) / FLOOD


def live():
    """Quotes a second, one to a message, from the first byte sent to the breach that the last one opens."""
    book, snapshot, ticks = _market()
    with tempfile.TemporaryDirectory() as folder, mosquitto(folder) as mqtt:
        rounds = [
            (
                *_flood_service(mqtt, book, snapshot, ticks),
                *_flood_subscriber(mqtt, "iterate", ticks),
                *_flood_subscriber(mqtt, "handover", ticks),
            )
            for _ in range(ROUNDS)
        ]
    ours, solves, cpu, iterate, iterate_cpu, handover, handover_cpu = map(median, zip(*rounds, strict=True))
    return [
        f"live dow30: run takes {ours:,.0f} quotes/s in {solves:,.0f} solves/s, "
        f"at {cpu * 1e6:.0f} µs of the main process's CPU a quote",
        f"  a subscriber that only decodes: {iterate:,.0f} quotes/s at {iterate_cpu * 1e6:.0f} µs "
        f"(run: {ours / iterate:.0%})",
        f"  the same on run's own MQTT adapter: {handover:,.0f} quotes/s at {handover_cpu * 1e6:.0f} µs "
        f"(run: {ours / handover:.0%})",
    ]


def _send_steadily(mqtt, quotes, probes):
    packets = list(map(_packet, quotes))
    with _wire(mqtt) as wire:
        start = time.monotonic()
        for number, packet in enumerate(packets):
            time.sleep(max(start + number / RATE - time.monotonic(), 0))
            if probes and number % PROBE_EVERY == 0:
                packet = _packet(_probe(number // PROBE_EVERY % 2, ts=time.time_ns()), "quotes/probe")
            wire.sendall(packet)


def _delays(mqtt, kafka, topic, ticks, sent_at):
    """Milliseconds from sending each mispriced probe to the broker's own stamp on its record."""
    _send_steadily(mqtt, _stamped(ticks, RATE * SECONDS), probes=True)
    time.sleep(1)
    records = kafka_records(kafka, topic)
    assert all(record.timestamp_type == 1 for record in records)  # LogAppendTime, cut to the millisecond
    times = ((record.timestamp, sent_at(json.loads(record.value))) for record in records)
    return [appended + 0.5 - sent / 1e6 for appended, sent in times if sent]


def latency():
    """From a mispriced quote leaving its publisher to Kafka appending the breach, outbox included."""

    def breach_sent_at(event):
        data = event["data"]
        return (data["state"], data["quote"]) == ("opened", MISPRICED) and data["quote_ts"]

    book, snapshot, ticks = _market()
    with tempfile.TemporaryDirectory() as folder, mosquitto(folder) as mqtt, kafka_server(folder) as kafka:
        stamping = {"message.timestamp.type": "LogAppendTime"}
        topics = [
            NewTopic(f"{kafka.prefix}.{t}", 1, 1, topic_configs=stamping) for t in ("breaches", "copies")
        ]
        administer(kafka, lambda client: client.create_topics(topics))
        with _warm_service(mqtt, book, snapshot, kafka=kafka) as run:
            run.wait_metric("connected", 2)
            ours = _delays(mqtt, kafka, "breaches", ticks, breach_sent_at)
        with _subscriber("forward", mqtt.url, kafka.address, f"{kafka.prefix}.copies"):
            floor = _delays(
                mqtt, kafka, "copies", ticks, lambda quote: quote["bid"] == MISPRICED and quote["ts"]
            )
    offered = RATE * SECONDS // PROBE_EVERY // 2
    assert len(floor) == offered and 0 < len(ours) <= offered
    return [
        f"latency at {RATE:,} quotes/s, quote to Kafka; {len(ours)} of {offered} breaches, "
        f"each {PROBE_EVERY * 1000 // RATE} ms long, were seen",
        *(
            f"  {name}: p50 {np.percentile(delays, 50):.1f} ms, p99 {np.percentile(delays, 99):.1f} ms"
            for name, delays in (("run", ours), ("a program that only forwards", floor))
        ),
    ]


def workers():
    """Eight copies of the book all take every quote, which is more than two workers can solve one by one."""
    book, snapshot, ticks = _market()
    books = "".join(book.replace('name = "dow30"', f'name = "copy{number}"') for number in range(8))
    lines, rates = [], []
    with tempfile.TemporaryDirectory() as folder, mosquitto(folder) as mqtt:
        for count in (1, 2):
            with _warm_service(mqtt, books, snapshot, solver={"workers": count}) as run:

                def totals(run=run):
                    return np.array(
                        [run.metric(f"quote_to_bound_seconds_{part}") for part in ("count", "sum")]
                    )

                quotes, before = _stamped(ticks, RATE * SECONDS), totals()
                _send_steadily(mqtt, quotes, probes=False)
                solves, seconds = totals() - before
                _check_final_bounds(run, snapshot + quotes)
            rates.append(solves / SECONDS)
            lines.append(
                f"  {count}: {rates[-1]:,.0f} solves/s, {seconds / solves * 1e3:.1f} ms from quote to bound"
            )
    return [
        f"workers, 8 dow30 books at {RATE:,} quotes/s: two solve {rates[1] / rates[0]:.2f} times as often",
        *lines,
    ]
