"""The history and its route, on a real file and a real HTTP server."""

import asyncio
import resource
import sqlite3
import time
from contextlib import asynccontextmanager, closing

import msgspec
import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from msgspec.structs import replace
from prometheus_client import CollectorRegistry

from basketwatch.market.errors import InputError
from basketwatch.market.times import DAY, SECOND, format_time
from basketwatch.sinks.history import history as history_module
from basketwatch.sinks.history.history import History
from basketwatch.sinks.history.history_file import Selection
from basketwatch.sinks.web.history_route import answer_opportunities
from tests.support.orders import opportunity

START = (time.time_ns() - DAY) // SECOND * SECOND


def at(seconds, name, **changes):
    return replace(opportunity(name, **changes), time=format_time(START + seconds * SECOND))


def ended(seconds, name, **changes):
    return at(seconds, name, state="resolved", reason="repriced", **changes)


DAY_OF_TRADING = [
    at(0, "first", profit=10),
    at(1, "first", profit=30, state="updated"),
    at(2, "small", profit=5),
    at(3, "first", profit=20, state="updated"),
    ended(4, "first", profit=20),
    at(5, "second", book="c", underlying="Éa", profit=7),
    at(9, "second", book="c", underlying="Éa", profit=7, state="unknown", reason="stale"),
    at(10, "large", book="c", profit=50),
]


class Served:
    def __init__(self, history, client, registry):
        self.history, self.client, self._registry = history, client, registry

    async def entries(self, query=""):
        response = await self.client.get(f"/?{query}")
        assert response.status == 200, await response.text()
        return (await response.json())["opportunities"]

    async def ids(self, query=""):
        return " ".join(entry["opportunity_id"] for entry in await self.entries(query))

    @property
    def durable(self):
        return self._registry.get_sample_value("basketwatch_history_durable")


@asynccontextmanager
async def served(folder, events=()):
    registry = CollectorRegistry()
    history, app = History(registry), web.Application()

    async def route(request):
        return await answer_opportunities(history, request.query)

    app.router.add_get("/", route)
    async with history.kept_in(folder), TestClient(TestServer(app)) as client:
        history.close_left_open()
        for event in events:
            history.note(event)
        yield Served(history, client, registry)


def visit(folder, events, look):
    async def run():
        async with served(folder, events) as site:
            return await look(site)

    return asyncio.run(run())


def test_an_entry_is_the_last_data_with_its_times_and_peak_and_outlasts_the_process(tmp_path):
    before = visit(tmp_path, DAY_OF_TRADING, Served.entries)
    assert before[-1] == msgspec.json.decode(msgspec.json.encode(DAY_OF_TRADING[4].data)) | {
        "opened_at": DAY_OF_TRADING[0].time,
        "closed_at": DAY_OF_TRADING[4].time,
        "peak_profit": 30,
    }
    assert [entry["closed_at"] for entry in before[:2]] == [None, None]

    after = visit(tmp_path, [], Served.entries)
    assert after[2:] == before[2:]
    assert {(e["opportunity_id"], e["state"], e["reason"], e["opened_at"]) for e in after[:2]} == {
        (e["opportunity_id"], "unknown", "restarted", e["opened_at"]) for e in before[:2]
    }


def test_the_filters():
    after_first = START + 5 * SECOND
    expected = {
        "": "large small second first",
        "book=&state=&since=&limit=": "large small second first",
        "book=c": "large second",
        "book=nothing": "",
        "state=open": "large small",
        "state=closed": "second first",
        "state=unknown": "second",
        "state=closed&book=b": "first",
        "limit=3": "large small second",
        "limit=0": "",
        "limit=999999999999": "large small second first",
        f"since={format_time(after_first)}": "large small second",
        f"since={format_time(after_first)[:19]}+00:00": "large small second",
        f"since={after_first // SECOND}": "large small second",
        f"since={after_first // 10**6}": "large small second",
        "since=2001-01-01": "large small second first",
        "since=9999-01-01": "",
    }

    async def look(site):
        return {query: await site.ids(query) for query in expected}

    assert visit(None, DAY_OF_TRADING, look) == expected


def test_a_bad_parameter_is_named():
    async def look(site):
        for query in "state=gone", "limit=-1", "limit=1.5", "since=noon", "since=2027-13-01", "books=b":
            response = await site.client.get(f"/?{query}")
            assert response.status == 400
            assert query.partition("=")[0] in (await response.json())["error"]

    visit(None, [], look)


def test_the_summary_follows_the_filters():
    async def look(site):
        selections = Selection(words=("Éa",)), Selection(least_peak=6, state="resolved"), Selection(book="x")
        everything = await site.history.tally(Selection())
        assert (everything.count, everything.still_open, everything.total_peaks) == (4, 2, 92)
        return [(await site.history.tally(selection)).sentence() for selection in selections]

    assert visit(None, DAY_OF_TRADING, look) == [
        "1 opportunity. It lasted 4 s. Its peak profit was 7.00.",
        "1 opportunity. It lasted 4 s. Its peak profit was 30.00.",
        "No opportunities.",
    ]


def test_a_second_close_by_another_replica_changes_nothing():
    async def look(site):
        before = await site.entries()
        site.history.note(at(20, "first", profit=99, state="unknown", reason="reassigned"))
        assert await site.entries() == before

    visit(None, DAY_OF_TRADING, look)


def test_it_keeps_to_its_time_and_size_and_never_drops_an_open_one(tmp_path, monkeypatch):
    ancient = -40 * 86_400
    events = [at(ancient, "open"), ended(ancient, "ancient"), ended(-28 * 86_400, "old")]
    assert visit(tmp_path, events, Served.ids) == "open old"

    monkeypatch.setattr(history_module, "MOST_BYTES", 200_000)

    async def fill(site):
        site.history.note(at(ancient, "still"))
        for number in range(1000):
            site.history.note(ended(number, str(number)))
            if number % 20 == 0:
                await site.history.find("")
        return (await site.ids()).split()

    first, _, *rest = visit(tmp_path, [], fill)
    assert (first, rest) == ("still", [str(999 - place) for place in range(len(rest))])
    assert 100 < len(rest) < 300
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) < 250_000


def test_it_is_written_though_nobody_reads_it(tmp_path):
    async def look(_):
        deadline, log = time.monotonic() + 60, tmp_path / "history.sqlite-wal"
        while b'"opportunity_id":"large"' not in log.read_bytes():
            assert time.monotonic() < deadline
            await asyncio.sleep(0.01)

    visit(tmp_path, DAY_OF_TRADING, look)


def test_a_damaged_file_is_set_aside_and_a_damaged_row_is_passed_over(tmp_path):
    (tmp_path / "history.sqlite").write_bytes(b"not a database" * 100)
    assert visit(tmp_path, DAY_OF_TRADING, Served.ids) == "large small second first"
    assert [file.read_bytes()[:5] for file in tmp_path.glob("corrupt-history-*")] == [b"not a"]
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as db, db:
        db.execute("UPDATE episodes SET data = x'ff' WHERE id = 'second'")
    assert sorted(visit(tmp_path, [], Served.ids).split()) == ["first", "large", "small"]


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as db:
        db.execute("PRAGMA user_version = 99")
    before = (tmp_path / "history.sqlite").read_bytes()
    with pytest.raises(InputError, match=r"history\.sqlite has format 99"):
        visit(tmp_path, [], Served.ids)
    assert (tmp_path / "history.sqlite").read_bytes() == before


def test_a_full_disk_is_reported_and_loses_nothing(tmp_path):
    async def look(site):
        await site.ids()
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        try:
            for event in DAY_OF_TRADING:
                site.history.note(event)
            refusal = await site.client.get("/")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert (refusal.status, site.durable, await site.ids("state=open")) == (503, 0, "large small")
        assert (await site.ids(), site.durable) == ("large small second first", 1)

    visit(tmp_path, [], look)
