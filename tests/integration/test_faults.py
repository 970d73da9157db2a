"""A stream with known mispricings, through seeded faults. BASKETWATCH_TEST_FAULTS=50 is the full form."""

import os
import random
import time
from collections import Counter

import pytest

from tests.support.faults import Market, alert_events, grouped, keep_a_journal, read_journal
from tests.support.running import (
    Running,
    alert_id,
    book,
    first_deliveries,
    states,
    write_config,
)

pytestmark = pytest.mark.slow

FAULTS = int(os.environ.get("BASKETWATCH_TEST_FAULTS", "7"))
SEED = int(os.environ.get("BASKETWATCH_TEST_SEED", "1"))
BOOKS = ("x", "y", "z")


@pytest.mark.timeout(300 + 30 * FAULTS)
def test_no_event_is_lost_reordered_or_false(tmp_path, mqtt, kafka):
    kafka.restart()  # skips now on a cluster that is not ours to break
    keep_a_journal(tmp_path / "state")
    config = write_config(
        tmp_path,
        "".join(map(book, BOOKS)),
        mqtt=mqtt,
        kafka=kafka,
        mqtt_keys={"keepalive": "1s"},
        alerts={"update_interval": "0s"},
    )
    rng, market = random.Random(SEED), Market(mqtt, BOOKS, SEED)
    with Running(config, ready=False) as run:
        faults = [(run, "kill", "start")]
        for broker in (mqtt, kafka):
            faults += [(broker, "stop", "start"), (broker, "freeze", "thaw"), (broker, "restart", None)]
        market.start()
        broken = {}
        try:
            for number in range(FAULTS):
                if number % len(faults) == 0:
                    rng.shuffle(faults)
                part, harm, cure = faults[number % len(faults)]
                if part in broken:
                    getattr(part, broken.pop(part))()
                if not broken:  # it must find mispricings again after every recovery
                    opened = run.metric("alerts_opened_total")
                    run.wait(lambda: run.metric("alerts_opened_total") > opened + 2)  # noqa: B023
                getattr(part, harm)()
                if cure:
                    broken[part] = cure
                time.sleep(rng.choice([0.1, 0.5, 1, 3, 12 if len(faults) < FAULTS else 2]))
                for part in [part for part in broken if number == FAULTS - 1 or rng.random() < 0.6]:
                    getattr(part, broken.pop(part))()  # the others overlap the next fault
            run.wait(lambda: run.metric("open_breaches") and not run.metric("events_pending", type="breach"))
            run.wait_metric("connected", 2)
        finally:
            market.done.set()
            market.join()
        run.wait_metric("events_pending", 0)
        run.stop()

    recorded = read_journal(tmp_path / "state")
    delivered = alert_events(kafka)
    assert grouped(first_deliveries(delivered), lambda e: e["subject"]) == grouped(
        recorded, lambda e: e["subject"]
    )
    assert all(
        copies == copies[:1] * len(copies) for copies in grouped(delivered, lambda e: e["id"]).values()
    )
    for life in grouped(recorded, alert_id).values():
        first, *middle, last = [event["data"]["state"] for event in life]
        assert first == "opened" and set(middle) <= {"updated"} and last in ("resolved", "unknown")
    market.check_proofs(delivered, config)
    assert len(recorded) > 4 * FAULTS
    print(f"{FAULTS} faults, {len(delivered) - len(recorded)} repeats, {dict(Counter(states(recorded)))}")
