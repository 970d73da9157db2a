"""The history through the real service's kills and restarts."""

import sqlite3
from contextlib import closing

import pytest

from tests.promises.test_stored_formats import BREACH_1, OPPORTUNITY_2, STATE_1
from tests.support.live_page import Ticking
from tests.support.orders import THIRDS_TOML, index_market

pytestmark = pytest.mark.slow


def test_a_kill_keeps_when_it_opened_and_its_peak(mqtt, tmp_path):
    with Ticking(tmp_path, mqtt, THIRDS_TOML, index_market(bid=5.35)) as run:
        run.wait(run.opportunities)
        run.market = index_market()
        [before] = run.wait(lambda: run.opportunities("state=updated"))
        run.wait_states("opened", "updated", kind="opportunity")
        run.market = []
        run.kill()
        run.start()
        opened, _, closed = run.wait_states("opened", "updated", "unknown:restarted", kind="opportunity")
        times = {"opened_at": opened["time"], "closed_at": closed["time"]}
        assert run.opportunities() == [closed["data"] | times | {"peak_profit": pytest.approx(303.3)}]
        assert before["opened_at"] == opened["time"]


@pytest.mark.parametrize(("version", "kind"), [(1, "breach"), (2, "opportunity")])
def test_a_state_directory_without_a_history_opens_whole(version, kind, mqtt, tmp_path):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state/outbox.sqlite")) as db, db:
        db.executescript(STATE_1.replace("user_version = 1", f"user_version = {version}"))
        db.execute(
            "INSERT INTO open_alerts VALUES (?, ?)", [("a1", BREACH_1), ("o1", OPPORTUNITY_2)][version - 1]
        )
    with Ticking(tmp_path, mqtt, THIRDS_TOML) as run:
        run.wait_states("unknown:restarted", kind=kind)
        kept = [(entry["opportunity_id"], entry["opened_at"]) for entry in run.opportunities()]
        assert kept == [("o1", "2027-01-05T14:30:02.000000Z")] * (kind == "opportunity")


def test_a_replica_says_that_a_book_is_anothers(mqtt, kafka, tmp_path):
    sections = {"kafka": kafka, "kafka_keys": {"feed": "bridge", "partitions": 2}}
    with (
        Ticking(tmp_path / "one", mqtt, THIRDS_TOML, **sections) as one,
        Ticking(tmp_path / "two", mqtt, THIRDS_TOML, **sections) as two,
    ):

        def statuses():
            return sorted(
                s.labels["status"] for run in (one, two) for s in run.samples("book_status") if s.value
            )

        one.wait(lambda: statuses() == ["elsewhere", "no_feed"], "its owner alone to miss the bridge")
