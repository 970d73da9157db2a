"""Deribit: JSON-RPC over one WebSocket, with no key."""

import asyncio
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from itertools import count
from typing import Annotated, Any, NoReturn

import msgspec
from msgspec import Meta, Struct

from basketwatch.market.errors import InputError
from basketwatch.market.times import format_time, parse_time
from basketwatch.sources.decoding.spellings import shown
from basketwatch.sources.decoding.symbols import parse_symbol
from basketwatch.sources.venues.connector import TIMEOUT, Connector, batches, dig, price_in
from basketwatch.sources.venues.listing import ListedTerms, Positive, VenueListing, Wanted
from basketwatch.sources.venues.source_section import SourceSettings

_CHANNELS_PER_REQUEST = 250
_HEARTBEAT = 10
_QUIET = 5.0
_PAUSES = {"get_instruments": 1.05, "subscribe": 0.35, "unsubscribe": 0.35}
"""Seconds between two calls. A client that asks too often is disconnected."""
_BAD_PARAMETERS = -32602
_REFUSALS = (-32600, -32601, _BAD_PARAMETERS, 10000, 13009, 13778)
"""The error codes that waiting does not cure."""
_EVERY_INDEX = "*"

_next_call: dict[str, float] = {}
"""Limits outlast a connection."""


class _Instrument(Struct):
    instrument_name: str
    min_trade_amount: Positive
    is_active: bool = True
    taker_commission: Annotated[float, Meta(ge=0, le=1)] | None = None
    expiration_timestamp: int | None = None


class Deribit(Connector):
    default_url = "wss://www.deribit.com/ws/api/v2"
    relist_every = 60.0
    naming = "options in coin are named as BTC is, and those in USDC as SOL_USDC is"

    def __init__(self, settings: SourceSettings, deliver: Callable[[bytes], None]) -> None:
        super().__init__(settings, deliver)
        self._ids = count(1)
        self._answers: dict[int, asyncio.Future[dict[str, Any]]] = {}
        self._heard = False
        self._locked: set[str] = set()
        """The price indexes on which nothing trades, as notices tell."""
        self._locked_before: set[str] = set()
        """Those that were so before the first notice."""
        self._in_maintenance = False
        self._notices: set[str] = set()

    async def greet(self) -> None:
        await self._call("set_heartbeat", interval=_HEARTBEAT)
        self.start(self._check_pulse())

    async def list_options(self, wanted: Wanted) -> VenueListing:
        await self.connect()
        listing = VenueListing()
        for currency in sorted({_currency_of(name) for name in wanted}):
            answer = await self._ask("get_instruments", currency=currency, kind="option")
            if dig(answer, "error", "code") != _BAD_PARAMETERS:  # as for a name that is no currency of theirs
                instruments = self._result("get_instruments", answer)
                if not isinstance(instruments, list):
                    raise self.outage(f"get_instruments gave {shown(instruments)} for a list")
                for instrument in instruments:
                    add_instrument(listing, instrument)
        for root in sorted(listing.terms.keys() & wanted):
            answer = await self._ask("get_index_price", index_name=_index_of(root))
            if price := price_in(dig(answer, "result", "index_price")):
                listing.prices[root] = price
        return listing

    async def subscribe(self, symbols: Sequence[str]) -> Collection[str]:
        await self._follow_notices({_currency_of(_root_of(symbol)) for symbol in symbols})
        granted: list[str] = []
        for batch in batches(symbols, _CHANNELS_PER_REQUEST):
            result = await self._call("subscribe", channels=list(map(_channel, batch)))
            granted += (symbol for symbol in batch if isinstance(result, list) and _channel(symbol) in result)
        return granted

    async def unsubscribe(self, symbols: Sequence[str]) -> None:
        for batch in batches(symbols, _CHANNELS_PER_REQUEST):  # an error is in order for what has expired
            await self._ask("unsubscribe", channels=list(map(_channel, batch)))

    def withdraw(self, symbols: Collection[str]) -> None:
        if symbols:
            empty = [{"instrument_name": s, "best_bid_price": 0, "best_ask_price": 0} for s in symbols]
            self.deliver(msgspec.json.encode({"jsonrpc": "2.0", "result": empty}))

    def receive(self, message: object, frame: bytes) -> object:
        self._heard = True
        if not isinstance(message, dict):
            return None
        channel, request = dig(message, "params", "channel"), message.get("id")
        if isinstance(channel, str):
            self._notified(channel, dig(message, "params", "data"), frame)
        elif dig(message, "params", "type") == "test_request":
            return _request(next(self._ids), "test", {})
        elif isinstance(request, int) and (answer := self._answers.get(request)) and not answer.done():
            answer.set_result(message)
        elif "error" in message and request is None:  # as for a request that it could not read
            raise self.outage(f"a request failed: {_cause(message)}")
        return None

    def _notified(self, channel: str, data: object, frame: bytes) -> None:
        if channel.startswith("ticker."):
            symbol = dig(data, "instrument_name")
            if not (isinstance(symbol, str) and symbol in self.held):
                self.withdraw(self.held & {channel.split(".")[1]})
            elif not self._is_locked(symbol):
                self.deliver(frame)
        elif channel.startswith("instrument.state."):
            if dig(data, "state") not in ("created", "started", "open"):  # its ticker may not say so
                self.withdraw(self.held & {str(dig(data, "instrument_name"))})
            self.relist.set()
        elif channel == "platform_state":
            if isinstance(maintenance := dig(data, "maintenance"), bool):
                self._in_maintenance = maintenance
            if isinstance(index := dig(data, "price_index"), str):
                self._locked = self._locked | {index} if dig(data, "locked") else self._locked - {index}
            self._withdraw_locked()

    def _is_locked(self, symbol: str) -> bool:
        locked = self._locked | self._locked_before
        return self._in_maintenance or _EVERY_INDEX in locked or _index_of(_root_of(symbol)) in locked

    def _withdraw_locked(self) -> None:
        self.withdraw(sorted(filter(self._is_locked, self.held)))

    async def _follow_notices(self, currencies: set[str]) -> None:
        """Of locks and of new options. Tickers do without them, so a refusal is no failure."""
        channels = {"platform_state", *(f"instrument.state.option.{currency}" for currency in currencies)}
        if new := sorted(channels - self._notices):
            self._notices |= channels
            await self._ask("subscribe", channels=new)
            await self._read_locks()

    async def _read_locks(self) -> None:
        status = dig(await self._ask("status"), "result")
        if isinstance(status, dict):
            indexes = status.get("locked_indices")
            self._locked_before = set(map(str, indexes)) if isinstance(indexes, list) else set()
            if status.get("locked") in ("true", True):
                self._locked_before.add(_EVERY_INDEX)
            self._withdraw_locked()

    async def _check_pulse(self) -> NoReturn:
        """A proxy can answer pings for a server that has stopped."""
        while True:
            self._heard = False
            await asyncio.sleep(_QUIET)
            if self._locked_before:
                await self._read_locks()
            elif not self._heard:
                await self._ask("test")

    async def _call(self, method: str, **params: object) -> Any:
        return self._result(method, await self._ask(method, **params))

    def _result(self, method: str, answer: dict[str, Any]) -> Any:
        if "result" in answer:
            return answer["result"]
        failure = self.refusal if dig(answer, "error", "code") in _REFUSALS else self.outage
        raise failure(f"{method} was refused: {_cause(answer)}")

    async def _ask(self, method: str, **params: object) -> dict[str, Any]:
        """The whole answer, which may be an error."""
        await asyncio.sleep(_next_call.get(method, 0) - time.monotonic())
        request = next(self._ids)
        self._answers[request] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(TIMEOUT):
                await self.send(_request(request, method, params))
                return await self._answers[request]
        except TimeoutError:
            raise self.outage(f"no answer to {method} in {TIMEOUT:g} s") from None
        finally:
            del self._answers[request]
            _next_call[method] = time.monotonic() + _PAUSES.get(method, 0)


def add_instrument(listing: VenueListing, record: object) -> None:
    try:
        instrument = msgspec.convert(record, _Instrument)
        option = parse_symbol(instrument.instrument_name)
    except (ValueError, OverflowError):
        listing.unusable["their terms cannot be read"].append(shown(dig(record, "instrument_name")))
        return
    if option is not None and instrument.is_active:
        expires_at = None
        with suppress(InputError):
            if instrument.expiration_timestamp:
                expires_at = format_time(parse_time(instrument.expiration_timestamp))[11:16]
        terms = ListedTerms("european", instrument.min_trade_amount, instrument.taker_commission, expires_at)
        listing.add(instrument.instrument_name, option, option.root, terms)


def _request(number: int, method: str, params: object) -> object:
    return {"jsonrpc": "2.0", "id": number, "method": f"public/{method}", "params": params}


def _cause(answer: object) -> str:
    return f"{dig(answer, 'error', 'message')} ({dig(answer, 'error', 'code')})"


def _channel(symbol: str) -> str:
    return f"ticker.{symbol}.100ms"


def _root_of(symbol: str) -> str:
    return symbol.partition("-")[0]


def _currency_of(root: str) -> str:
    """In which its options settle, and under which they are listed."""
    return root.rpartition("_")[2]


def _index_of(root: str) -> str:
    return root.lower() if "_" in root else f"{root.lower()}_usd"
