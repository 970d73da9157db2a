"""Quotes queue while this process or its feed stands still. Only the end of that queue is the market."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import NoReturn

from basketwatch.logs import throttled
from basketwatch.market.quote import Quote
from basketwatch.market.times import SECOND, Timestamp, parse_time

PAUSE = SECOND
LONGEST = 5.0
"""Seconds after which solving goes on regardless, as a flood has no end."""
_TICK = 0.25
_LOOK = 0.05
_CALM_LOOKS = 2
"""The second leaves time to notice that the broker hung up after the last message."""
_IDLE_TURNS = 4


class Backlog:
    """There is one after a pause of the event loop, or when a silence ends with quotes that were sent in it.

    It has been read once the loop finds nothing more to read, and the quotes' times have stopped gaining on
    the clock. Until then quotes are filed, and none is passed on.
    """

    def __init__(self, messages: Callable[[], int]) -> None:
        self.on_read: Callable[[], None] = lambda: None
        self._messages = messages
        self._found, self._read = asyncio.Event(), asyncio.Event()
        self._read.set()
        self._ticked: int | None = None
        self._last: tuple[Timestamp | None, int] = None, 0
        """The last message's `ts`, and when it came."""

    @property
    def unread(self) -> bool:
        """Looks at the clock itself, since after a pause anything may run before `watch` does."""
        if self._ticked is not None and time.time_ns() - self._ticked > PAUSE:
            self._begin()
        return not self._read.is_set()

    async def until_read(self) -> None:
        if self.unread:
            await self._read.wait()

    def note(self, quotes: Sequence[Quote], now: int) -> None:
        """A message has come. Delays are only compared with each other, so the feed's clock may be off."""
        if not quotes:
            return
        (ts, then), self._last = self._last, (quotes[-1].ts, now)
        if now - then > PAUSE and ts is not None and _delay(*self._last) - _delay(ts, then) > PAUSE:
            self._begin()

    async def watch(self) -> NoReturn:
        while True:
            self._ticked = time.time_ns()
            try:
                async with asyncio.timeout(_TICK):
                    await self._found.wait()
            except TimeoutError:
                if not self.unread:
                    continue
            began, before = time.monotonic(), self._messages()
            await self._read_through()
            if self._messages() > before:
                seconds = round(time.monotonic() - began, 1)
                throttled.warning("a backlog of quotes was read before solving", seconds=seconds)
            self._ticked = time.time_ns()
            self._found.clear()
            self._read.set()
            self.on_read()

    def _begin(self) -> None:
        self._read.clear()
        self._found.set()

    async def _read_through(self) -> None:
        calm, spent = 0, 0.0
        while calm < _CALM_LOOKS and spent < LONGEST:
            began, before = time.monotonic(), _delay(*self._last)
            await asyncio.sleep(_LOOK)
            gaining = before - _delay(*self._last) > _LOOK * SECOND
            calm = calm + 1 if not gaining and await self._is_idle() else 0
            spent += min(time.monotonic() - began, PAUSE / SECOND)  # another pause must not use it all up

    async def _is_idle(self) -> bool:
        messages = self._messages()
        for _ in range(_IDLE_TURNS):
            await asyncio.sleep(0)
        return self._messages() == messages


def _delay(ts: Timestamp | None, arrived: int) -> int:
    return 0 if ts is None else max(arrived - parse_time(ts), 0)
