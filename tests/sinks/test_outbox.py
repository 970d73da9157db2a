import json
import random
import sqlite3
from contextlib import closing

import pytest
from prometheus_client import CollectorRegistry

from basketwatch.market.events import ConflictData, ConflictEvent
from basketwatch.market.portfolio import Portfolio
from basketwatch.monitor.alerts.life import closing as closing_event
from basketwatch.sinks import outbox as outbox_module
from basketwatch.sinks.metrics.delivery_metrics import DeliveryMetrics
from basketwatch.sinks.outbox import Outbox
from tests.support.orders import opportunity


def opened(number):
    figures = dict.fromkeys(("size", "profit", "expiry")) | {"edge": 1.0, "discount": 1.0, "seq": number}
    data = ConflictData(
        **figures,
        book="b",
        state="opened",
        depends_on_range=False,
        early_assignment=False,
        portfolio=Portfolio(0.0, ()),
        conflict_id=f"c{number}",
        underlyings=("A" * 2000,),
        excluded=(),
    )
    return ConflictEvent(id=f"e{number}", subject="b", time="2026-01-05T14:30:00Z", data=data)


class Box(Outbox):
    def __init__(self, folder):
        self.registry = CollectorRegistry()
        super().__init__(folder, DeliveryMetrics(self.registry))

    def metric(self, name, **labels):
        return self.registry.get_sample_value(f"basketwatch_{name}", labels)

    def take(self, limit=1000):
        """As a lane does."""
        rows = self.cached_head("conflict", limit) or self.head("conflict", limit)
        if rows:
            self.remove(rows[-1])
        return [json.loads(row.record.body)["id"] for row in rows]

    def drain(self):
        return [event for batch in iter(self.take, []) for event in batch]

    def fill_disk(self, full=True):
        """SQLite then answers SQLITE_FULL to any write that needs a new page."""
        self._state._db.execute(f"PRAGMA max_page_count = {1 if full else 10**6}")


@pytest.fixture(autouse=True)
def retry_at_once(monkeypatch):
    monkeypatch.setattr(outbox_module, "_RETRY_INTERVAL", 0)


def test_pending_events_and_open_alerts_outlive_the_process(tmp_path):
    with closing(Box(tmp_path)) as box:
        box.add([opened(1), opened(2), closing_event(opened(1), "repriced", 0, 3)])
        assert box.take(1) == ["e1"]
    with closing(Box(tmp_path)) as box:
        assert box.left_open == [opened(2)]
        box.add([opened(3)])
        assert (box.pending("conflict"), box.pending("breach")) == (3, 0)
        assert box.drain() == ["e2", "c1-resolved", "e3"]


def test_a_new_event_is_served_from_memory_unless_older_ones_are_only_on_disk(tmp_path):
    with closing(Box(tmp_path)) as box:
        box.add([opened(1), opened(2)])
        assert len(box.head("conflict", 9)) == 2
        assert box.cached_head("conflict", 9) == box.head("conflict", 9)
    with closing(Box(tmp_path)) as box:
        box.add([opened(3)])
        assert box.cached_head("conflict", 9) == []
        assert box.drain() == ["e1", "e2", "e3"]
        box.add(map(opened, range(4, 200)))
        assert 0 < len(box.cached_head("conflict", 1000)) < 100
        assert box.take(3) == ["e4", "e5", "e6"]
        box.add([opened(200)])
        assert box.drain() == [f"e{number}" for number in range(7, 201)]


def test_an_event_cannot_be_taken_from_memory_before_it_is_on_disk(tmp_path, monkeypatch):
    with closing(Box(tmp_path)) as box:
        write, seen = box._state.write, []

        def write_and_look(*arguments):
            write(*arguments)
            seen.append(box.cached_head("conflict", 9))

        monkeypatch.setattr(box._state, "write", write_and_look)
        box.add([opened(1)])
        assert seen == [[]]
        assert len(box.cached_head("conflict", 9)) == 1


def test_opportunities_wait_in_their_own_lane_and_outlive_the_process(tmp_path):
    with closing(Box(tmp_path)) as box:
        box.add([opportunity(), opened(1)])
        assert box.drain() == ["e1"]
    with closing(Box(tmp_path)) as box:
        assert opportunity() in box.left_open
        assert [row.record.key for row in box.head("opportunity", 9)] == [b"b/2027-03-02/IDX"]


@pytest.mark.parametrize("seed", range(5))
def test_order_and_counts_hold_while_the_disk_fills_and_empties(tmp_path, seed):
    rng, sent, added = random.Random(seed), [], 0
    with closing(Box(tmp_path)) as box:
        for _ in range(150):
            action = rng.choice(["add", "add", "take", "disk"])
            if action == "add":
                box.add([opened(added), opened(added + 1)])
                added += 2
            elif action == "take":
                sent += box.take(rng.randint(1, 5))
            else:
                box.fill_disk(rng.random() < 0.5)
            assert box.pending("conflict") == added - len(sent)
        assert box.metric("outbox_errors_total", cause="write") > 0
        box.fill_disk(False)
    with closing(Box(tmp_path)) as box:
        assert sent + box.drain() == [f"e{number}" for number in range(added)]
        assert len(box.left_open) == added


def test_one_kind_can_be_cut_down_to_its_newest_on_disk_and_in_memory(tmp_path):
    with closing(Box(tmp_path)) as box:
        box.add([opportunity(), *map(opened, range(4))])
        assert (box.keep_newest("conflict", 9), box.keep_newest("conflict", 3)) == (0, 1)
        box.fill_disk()
        box.add(map(opened, range(4, 12)))
        assert box.keep_newest("conflict", 2) == 9
        box.fill_disk(False)
    with closing(Box(tmp_path)) as box:
        assert (box.drain(), box.pending("opportunity")) == (["e10", "e11"], 1)


def test_with_neither_disk_nor_broker_the_oldest_are_dropped_and_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox_module, "MAX_UNWRITTEN_BYTES", 10_000)
    with closing(Box(tmp_path)) as box:
        box.fill_disk()
        box.add(map(opened, range(10)))
        assert box.metric("outbox_durable") == 0
        assert box.drain() == ["e6", "e7", "e8", "e9"]
        assert box.metric("events_dropped_total", type="conflict", reason="overflow") == 6


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"not a database" * 500,
        lambda data: data[: len(data) // 2],
        lambda data: data[:8192] + bytes(len(data) - 8192),
    ],
)
def test_a_damaged_file_is_set_aside(tmp_path, damage):
    with closing(Box(tmp_path)) as box:
        box.add(map(opened, range(20)))
    file = tmp_path / "outbox.sqlite"
    damaged = damage(file.read_bytes())
    file.write_bytes(damaged)
    with closing(Box(tmp_path)) as box:
        assert box.metric("outbox_errors_total", cause="corrupt") == 1
        box.add([opened(99)])
        assert (box.drain(), box.left_open, box.metric("outbox_durable")) == (["e99"], [], 1)
    assert [kept.read_bytes() for kept in tmp_path.glob("corrupt-*.sqlite")] == [damaged]


def test_an_event_that_changed_on_disk_is_never_sent(tmp_path):
    with closing(Box(tmp_path)) as box:
        box.add(map(opened, range(3)))
    with closing(sqlite3.connect(tmp_path / "outbox.sqlite")) as db, db:
        db.execute("""UPDATE pending SET body = replace(body, '"edge":1', '"edge":9') WHERE number = 2""")
    with closing(Box(tmp_path)) as box:
        assert box.drain() == ["e0", "e2"]
        assert box.metric("events_dropped_total", type="conflict", reason="corrupt") == 1
    assert json.loads((tmp_path / "rejected.jsonl").read_text())["id"] == "e1"
    for losses in (1, 0):  # it may have been a closing event, so each start is told until one has seen to it
        with closing(Box(tmp_path)) as box:
            assert box.losses == losses
            box.settle(losses)


def test_every_write_syncs_and_none_waits_for_a_checkpoint(tmp_path):
    with closing(Box(tmp_path)) as box:
        db, file = box._state._db, tmp_path / "outbox.sqlite"
        empty = file.read_bytes()
        for number in range(200):  # some 3,000 pages, and SQLite's own checkpoint comes after 1,000
            before = file.read_bytes()
            assert db.execute("PRAGMA synchronous").fetchone() == (2,)
            box.add([opened(number)])
            assert file.read_bytes() == before
            assert box.take() == [f"e{number}"]
        assert file.read_bytes() != empty
