import asyncio
import time

import pytest

from basketwatch import Quote
from basketwatch.app.live import backlog as module
from basketwatch.app.live.backlog import Backlog
from basketwatch.market.times import SECOND

START = 10**18


@pytest.mark.parametrize(
    ("sent", "arrived", "held"),
    [
        ((0, 10), (0, 10), False),  # a quiet market
        ((0, 10), (900, 910), False),  # and a feed that is always late
        ((50, 60), (0, 10), False),  # or whose clock is ahead
        ((None, 1), (0, 10), False),
        ((0, None), (0, 10), False),
        ((0, -30), (0, 0.5), False),  # an old quote among new ones
        ((0, 1), (0, 10), True),
        ((0, 1), (900, 910), True),
    ],
)
def test_a_backlog_is_a_silence_that_ends_with_quotes_sent_in_it(sent, arrived, held):
    backlog = Backlog(lambda: 0)
    for ts, now in zip(sent, arrived, strict=True):
        quote = Quote("A", "call", 1, 1, 2, ts=None if ts is None else START + ts * SECOND)
        backlog.note([quote], START + round(now * SECOND))
    assert backlog.unread == held


def test_a_flood_without_end_is_solved_all_the_same(monkeypatch):
    monkeypatch.setattr(module, "PAUSE", SECOND // 10)
    monkeypatch.setattr(module, "LONGEST", 0.3)
    messages = iter(range(10**9))

    async def pause_in_a_flood():
        backlog = Backlog(lambda: next(messages))
        watching = asyncio.create_task(backlog.watch())
        await asyncio.sleep(0)
        time.sleep(0.2)
        assert backlog.unread
        await asyncio.wait_for(backlog.until_read(), 30)
        watching.cancel()

    asyncio.run(pause_in_a_flood())
