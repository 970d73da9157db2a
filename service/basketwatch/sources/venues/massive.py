"""Massive, formerly Polygon: US listed options. Its stream sends only changes, so a snapshot starts it."""

import asyncio
import json
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Any

from basketwatch.logs import log, throttled
from basketwatch.market.errors import InputError
from basketwatch.market.times import SECOND, parse_time
from basketwatch.sources.venues.connector import TIMEOUT, Connector, batches, dig
from basketwatch.sources.venues.listing import VenueListing, Wanted
from basketwatch.sources.venues.massive_rest import MassiveRest, all_of
from basketwatch.sources.venues.source_section import SourceSettings

_SYMBOLS_PER_REQUEST = 200
_MILLISECOND = 10**6
_SESSION = 7 * 3600 * SECOND
"""A quote that is older than this was made on another day."""
_LATE = 60 * SECOND
"""A quote that comes this far behind the newest is from a delayed feed."""
_GRANTED = "subscribed to:"
_SIDES = {"bp": "bid", "ap": "ask", "bs": "bid_size", "as": "ask_size"}


class Massive(Connector):
    default_url = "wss://socket.massive.com/options"
    most_options = 1_000
    relist_every = 300.0
    sends_only_changes = is_us = True
    naming = "write a ticker or a root, such as SPY, SPXW or BRKB"

    def __init__(self, settings: SourceSettings, deliver: Callable[[bytes], None]) -> None:
        super().__init__(settings, deliver)
        self.secret = settings.read_key()
        self._rest = MassiveRest(self)
        self._admitted, self._all_granted = asyncio.Event(), asyncio.Event()
        self._ungranted: set[str] = set()
        self._unseeded: set[str] = set()
        self._times: dict[str, int] = {}
        """Of each option's newest quote, or 0 if it gave none."""
        self._newest = 0

    async def greet(self) -> None:
        await self.send({"action": "auth", "params": self.secret})
        try:
            await asyncio.wait_for(self._admitted.wait(), TIMEOUT)
        except TimeoutError:
            raise self.outage(self.last_words or f"no answer to the key in {TIMEOUT:g} s") from None

    async def list_options(self, wanted: Wanted) -> VenueListing:
        return await self._rest.list_options(wanted)

    async def subscribe(self, symbols: Sequence[str]) -> Collection[str]:
        """One that is not confirmed in time stays held, and gets no snapshot until it is."""
        self._ungranted |= set(symbols)
        self._all_granted.clear()
        await self._request("subscribe", symbols)
        try:
            await asyncio.wait_for(self._all_granted.wait(), TIMEOUT / 2)
        except TimeoutError:
            first = sorted(self._ungranted)[:5]
            log.warning("subscriptions are not confirmed", count=len(self._ungranted), first=first)
        return symbols

    async def unsubscribe(self, symbols: Sequence[str]) -> None:
        for symbol in symbols:
            self._times.pop(symbol, None)
            self._ungranted.discard(symbol)
        await self._request("unsubscribe", symbols)

    async def seed(self, listing: VenueListing) -> None:
        """Taken after subscribing, so that whatever changes while its pages come is in the stream."""
        self._unseeded &= self.held & listing.options.keys()
        chains: dict[str, list[str]] = {}
        for symbol in self._unseeded:
            chains.setdefault(listing.options[symbol].root, []).append(symbol)
        await all_of(self._seed(listing, root, symbols) for root, symbols in chains.items())

    def withdraw(self, symbols: Collection[str]) -> None:
        """Each at the time of its last quote: a later one would pass for a sign of life in its chain."""
        self._deliver([self._withdrawal(symbol) for symbol in symbols if symbol in self._times])

    def receive(self, message: object, frame: bytes) -> None:
        events: list[Any] = message if isinstance(message, list) else [message]
        quotes, now, held = [], time.time_ns(), self.held
        for event in events:
            kind = event.get("ev") if isinstance(event, dict) else None
            if kind == "Q" and isinstance(symbol := event.get("sym"), str) and symbol in held:
                if self._ungranted:
                    self._granted([symbol])
                quotes.append(self._in_time(symbol, event, now))
            elif kind == "status":
                self._status(event.get("status"), str(event.get("message")))
        if quotes and quotes == events:
            self.deliver(frame)
        else:
            self._deliver(quotes)

    def take_snapshot(self, records: Sequence[object], now: int) -> None:
        """Only what is in real time, of this session, and newer than what the stream has brought."""
        quotes, delayed = [], 0
        for record in records:
            symbol, last = str(dig(record, "details", "ticker")), dig(record, "last_quote")
            made = _time_in(dig(last, "last_updated")) // _MILLISECOND * _MILLISECOND  # as the stream has it
            if symbol in self.held and made > max(self._times.get(symbol, 0), now - _SESSION):
                if last.get("timeframe", "REAL-TIME") != "REAL-TIME":
                    delayed += 1
                    continue
                self._note_time(symbol, made, now)
                sides = {short: last.get(key) for short, key in _SIDES.items()}
                quotes.append({"ev": "Q", "sym": symbol, **sides, "t": made // _MILLISECOND})
        if delayed:
            throttled.warning("the snapshot is delayed, and is not used", options=delayed)
        # Newest first, or the gaps between their times would pass for silences of the chain.
        self._deliver(sorted(quotes, key=lambda quote: -quote["t"]))

    async def _seed(self, listing: VenueListing, root: str, symbols: list[str]) -> None:
        options = [listing.options[symbol] for symbol in symbols]
        only = {
            "strike_price.gte": f"{min(option.strike for option in options):.12g}",
            "strike_price.lte": f"{max(option.strike for option in options):.12g}",
            "expiration_date.gte": str(min(option.expiry for option in options)),
            "expiration_date.lte": str(max(option.expiry for option in options)),
        }
        asked, records = set(symbols), list[object]()
        async for page in self._rest.snapshot(listing, root, only):
            records += (record for record in page if str(dig(record, "details", "ticker")) in asked)
        self.take_snapshot(records, time.time_ns())
        self._unseeded -= asked

    def _in_time(self, symbol: str, event: dict[str, Any], now: int) -> dict[str, Any]:
        """Beside quotes in real time, a delayed one would show arbitrage."""
        made = _time_in(event.get("t"))
        self._note_time(symbol, made, now)
        if 0 < made < self._newest - _LATE:
            throttled.warning("a delayed quote withdraws its option", symbol=symbol, ts=event["t"])
            return self._withdrawal(symbol)
        return event

    def _note_time(self, symbol: str, made: int, now: int) -> None:
        self._times[symbol] = max(made, self._times.get(symbol, 0))
        self._newest = max(min(made, now), self._newest)

    def _withdrawal(self, symbol: str) -> dict[str, Any]:
        return {"ev": "Q", "sym": symbol, "bp": 0, "ap": 0, "t": self._times[symbol] or None}

    def _status(self, status: object, text: str) -> None:
        if status == "auth_success":
            self._admitted.set()
        elif status == "success":
            if text.startswith(_GRANTED):
                self._granted([name.strip().removeprefix("Q.") for name in text[len(_GRANTED) :].split(",")])
        elif status in ("auth_failed", "error", "max_subscriptions"):
            what = "a subscription" if self._admitted.is_set() else "the key"
            raise self.refusal(f"{what} was refused: {text}")
        elif status != "connected":  # such as max_connections, before it hangs up
            self.last_words = self.fit_to_show(f"{text} ({status})")
            throttled.warning("the venue has a complaint", venue=self.settings.venue, said=self.last_words)

    def _granted(self, symbols: Collection[str]) -> None:
        self._unseeded |= self._ungranted.intersection(symbols)
        self._ungranted.difference_update(symbols)
        if not self._ungranted:
            self._all_granted.set()

    def _deliver(self, quotes: list[dict[str, Any]]) -> None:
        if quotes:
            self.deliver(json.dumps(quotes).encode())

    async def _request(self, action: str, symbols: Sequence[str]) -> None:
        for batch in batches(symbols, _SYMBOLS_PER_REQUEST):
            await self.send({"action": action, "params": ",".join(f"Q.{symbol}" for symbol in batch)})


def _time_in(value: object) -> int:
    """0 for what is no time."""
    with suppress(InputError):
        if isinstance(value, int | float | str):
            return parse_time(value)
    return 0
