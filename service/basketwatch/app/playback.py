"""Plays a file's messages as if they were happening now: what `publish` sends, and when."""

from collections.abc import Sequence
from datetime import date

from msgspec.structs import replace

from basketwatch.market.contract import Contract
from basketwatch.market.message import Message
from basketwatch.market.quote import Quote
from basketwatch.market.times import DAY, SECOND, format_time, parse_time

LONGEST_PAUSE = 120.0
"""In seconds. A night in a recording, or one wild timestamp, should not stall the rest."""


class Playback:
    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._clock: int | None = None
        self._held: dict[tuple[date | None, Contract], tuple[Quote, int | None]] = {}
        self.out_of_order = 0

    def pause_before(self, message: Message) -> float:
        """Seconds after the message before, by the time of its arrival or else of its newest quote."""
        times = (parse_time(quote.ts) for quote in message.quotes if quote.ts is not None)
        time = message.received or max(times, default=None)
        if time is None:
            return 0.0
        gap = 0 if self._clock is None else time - self._clock
        if not -LONGEST_PAUSE * SECOND < gap < 0:  # a little back is disorder; far back, the clock was wrong
            self._clock = time
        return min(max(gap, 0) / SECOND / self._speed, LONGEST_PAUSE)

    def stamped(self, message: Message, now: int) -> list[Quote]:
        """The quotes to send. The subscriber cannot see a recorded gap, so that withdraws all before it."""
        ts = format_time(now)
        quotes = []
        if message.feed_lost:
            quotes = [Quote(q.underlying, q.type, q.strike, expiry=q.expiry, ts=ts) for q in self.standing()]
            self._held.clear()
        for quote in message.quotes:
            key = (quote.expiry, quote.contract)
            time = None if quote.ts is None else parse_time(quote.ts)
            _, before = self._held.get(key, (None, None))
            if time is not None and before is not None and before - DAY < time < before:
                self.out_of_order += 1  # with a new stamp it would replace the newer quote
                continue
            quotes.append(replace(quote, ts=ts))
            self._held[key] = (quotes[-1], time)
        return quotes

    def standing(self) -> Sequence[Quote]:
        """The last quote sent on each contract that is not withdrawn."""
        return [quote for quote, _ in self._held.values() if not quote.withdrawn]
