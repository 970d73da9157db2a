"""Massive's lists and snapshots, which come in pages over HTTP."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Iterable
from contextlib import suppress
from datetime import date, timedelta
from email.utils import parsedate_to_datetime
from typing import Annotated, Literal
from urllib.parse import parse_qsl, quote

import msgspec
from msgspec import Meta, Struct

from basketwatch.brokers.outage import BrokerError
from basketwatch.logs import log, throttled
from basketwatch.market.contract import Contract
from basketwatch.market.errors import InputError
from basketwatch.market.limits import MAX_MAGNITUDE
from basketwatch.market.times import day_of
from basketwatch.sources.decoding.decoder import parse_message
from basketwatch.sources.decoding.message_limits import MAX_MESSAGE_BYTES
from basketwatch.sources.decoding.spellings import shown
from basketwatch.sources.decoding.symbols import parse_symbol
from basketwatch.sources.venues import pacing
from basketwatch.sources.venues.connector import NETWORK_ERRORS, Connector, dig, price_in
from basketwatch.sources.venues.listing import ListedTerms, Positive, VenueListing, Wanted

_DEFAULT_URL = "https://api.massive.com"
_AT_ONCE = 4
_MOST_PAGES = 1_000
_PASSING = (None, 413, 429, 499, 500, 502, 503, 504)
"""The statuses that Massive's own client tries again. None is no answer."""
_RETRIES = 3
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 900.0
_YEAR_AND_MONTH = timedelta(396)
_LISTED_UNDER = {
    **dict.fromkeys(("SPXW", "SPXPM", "SPXQ"), "SPX"),
    "NDXP": "NDX",
    "RUTW": "RUT",
    "VIXW": "VIX",
    "DJXW": "DJX",
    "BRKB": "BRK.B",
    "BFB": "BF.B",
}
_AMERICAN_INDEXES = ("OEX",)
_STANDARD_LOT = 100


class _ListedContract(Struct):
    ticker: str
    exercise_style: Literal["american", "european", "bermudan"] = "american"
    shares_per_contract: Positive = _STANDARD_LOT
    additional_underlyings: list[object] | None = None
    underlying_type: str | None = None
    """Only binary options have it."""


class _ListedDividend(Struct):
    cash_amount: Annotated[float, Meta(ge=0, le=MAX_MAGNITUDE)]
    split_adjusted_cash_amount: Annotated[float, Meta(ge=0, le=MAX_MAGNITUDE)] | None = None
    frequency: Annotated[int, Meta(ge=0, le=366)] = 0
    currency: Literal["USD", "usd"] = "USD"


class MassiveRest:
    def __init__(self, connector: Connector) -> None:
        self._connector = connector
        self._url = (connector.settings.rest_url or _DEFAULT_URL).rstrip("/")
        self._turns = asyncio.Semaphore(_AT_ONCE)

    async def list_options(self, wanted: Wanted) -> VenueListing:
        expiries: dict[str, date | None] = {}
        for name, expiry in wanted.items():
            underlying = _LISTED_UNDER.get(name, name)
            expiries[underlying] = expiry if expiries.get(underlying, expiry) == expiry else None
        listing = VenueListing()
        await all_of(self._list(listing, underlying, expiry) for underlying, expiry in expiries.items())
        return listing

    async def list_dividends(self, listing: VenueListing) -> None:
        await all_of(
            self._dividends(listing, own.underlying, name) for name, own in listing.outrights.items()
        )

    async def last_quote(self, ticker: str) -> object:
        async with self._turns:
            return dig(await self._get(f"/v2/last/nbbo/{quote(ticker, '')}", {}), "results")

    async def snapshot(
        self, listing: VenueListing, root: str, only: dict[str, str]
    ) -> AsyncIterator[list[object]]:
        """An index is I:SPX here, and SPX in the list. Its style of exercise tells which to try first."""
        underlying = listing.listed_under[root]
        names = [f"I:{underlying}", underlying]
        for name in names if listing.terms[root].exercise == "european" else reversed(names):
            found = False
            async for page in self._pages(
                f"/v3/snapshot/options/{quote(name, ':')}", only | {"limit": "250"}
            ):
                found = found or bool(page)
                yield page
            if found:
                return

    async def _list(self, listing: VenueListing, underlying: str, expiry: date | None) -> None:
        query = {"underlying_ticker": underlying, "limit": "1000"}
        query |= {"expiration_date": str(expiry)} if expiry else {}
        records = [r async for page in self._pages("/v3/reference/options/contracts", query) for r in page]
        styles = Counter(map(_style_of, records))
        records.sort(key=lambda record: -styles[_style_of(record)])  # a root keeps the style that comes first
        symbols = [add_contract(listing, underlying, record) for record in records]
        options = {symbol: listing.options[symbol] for symbol in symbols if symbol}
        if options:
            first = min(options.values(), key=lambda option: option.expiry)
            if price := await self._price(listing, first.root, first.expiry):
                listing.prices |= {option.root: price for option in options.values()}

    async def _dividends(self, listing: VenueListing, root: str, ticker: str) -> None:
        """The largest payment, as if it came every quarter or oftener: a book's yield may fall so."""
        since = day_of(time.time_ns()) - _YEAR_AND_MONTH
        query = {"ticker": ticker, "ex_dividend_date.gte": str(since), "limit": "1000"}
        try:
            records = [record async for page in self._pages("/stocks/v1/dividends", query) for record in page]
            paid = msgspec.convert(records, list[_ListedDividend])
        except (BrokerError, InputError, msgspec.ValidationError) as error:
            cause = self._connector.fit_to_show(str(error))
            log.warning("no dividends are drafted, so trades that need them are off", stock=root, cause=cause)
            return
        largest = max((each.split_adjusted_cash_amount or each.cash_amount for each in paid), default=0.0)
        listing.dividends[root] = largest * max([4, *(each.frequency for each in paid)])

    async def _price(self, listing: VenueListing, root: str, expiry: date) -> float | None:
        """The underlying's, if the plan shows it; or else the strike whose call and put cost most alike."""
        mids: dict[str, dict[float, float]] = {"call": {}, "put": {}}
        with suppress(InputError, BrokerError):  # the stream can do without snapshots
            async for page in self.snapshot(listing, root, {"expiration_date": str(expiry)}):
                for record in page:
                    asset, last = dig(record, "underlying_asset"), dig(record, "last_quote")
                    if price := price_in(dig(asset, "price")) or price_in(dig(asset, "value")):
                        return price
                    option = listing.options.get(str(dig(record, "details", "ticker")))
                    bid, ask = price_in(dig(last, "bid")), price_in(dig(last, "ask"))
                    if option and bid and ask:
                        mids[option.type][option.strike] = (bid + ask) / 2
        calls, puts = mids["call"], mids["put"]
        return min(sorted(calls.keys() & puts.keys()), key=lambda k: abs(calls[k] - puts[k]), default=None)

    async def _pages(self, path: str, query: dict[str, str]) -> AsyncIterator[list[object]]:
        """Only the query of a `next_url` is used, so the key goes to no host but the configured one."""
        for _ in range(_MOST_PAGES):
            async with self._turns:
                page = await self._get(path, query)
            results, following = dig(page, "results") or [], dig(page, "next_url")
            if not isinstance(page, dict) or not isinstance(results, list):
                raise self._connector.outage(f"{path} gave no list of results", self._url)
            yield results
            if not following:
                return
            query, last = dict(parse_qsl(str(following).partition("?")[2])), query
            if query == last or not query:
                break
        raise self._connector.outage(f"the pages of {path} do not end", self._url)

    async def _get(self, path: str, query: dict[str, str]) -> object:
        for retry in range(_RETRIES + 1):
            await pacing.turn(self._url, "get")
            try:
                status, page, cause = await self._get_once(path, query)
            except NETWORK_ERRORS as error:
                status, page, cause = None, None, str(error) or "no answer"
            if status not in _PASSING or retry == _RETRIES:
                break
            await asyncio.sleep(_FIRST_PAUSE * 2**retry)
        if status == 200:
            return page
        if status in (400, 404) and ("/snapshot/" in path or "/last/" in path):  # it knows no such ticker
            return {}
        if status in (401, 403):
            raise self._connector.refusal(f"the key was refused for {path}: {cause}", self._url)
        raise self._connector.outage(f"{path}: {cause}", self._url)

    async def _get_once(self, path: str, query: dict[str, str]) -> tuple[int | None, object, str]:
        """The status, the page, and what to say if it is a failure."""
        connector, body = self._connector, bytearray()
        headers, way = {"Authorization": f"Bearer {connector.secret}"}, connector.way_to(self._url)
        async with connector.http.get(self._url + path, params=query, headers=headers, **way) as response:
            while len(body) <= MAX_MESSAGE_BYTES and (block := await response.content.readany()):
                body += block
        page = None
        with suppress(InputError):
            page = parse_message(bytes(body))
        if response.status in _PASSING and (wait := _retry_after(response.headers.get("Retry-After", ""))):
            throttled.warning("the venue asks for a pause in requests", seconds=math.ceil(wait))
            pacing.hold(self._url, "get", wait)
        said = dig(page, "error") or dig(page, "message") or response.reason
        return response.status, page, f"HTTP {response.status}: {said}"


def _retry_after(header: str) -> float:
    """In seconds, which it gives as such or as a time. 0 if it gives neither."""
    with suppress(ValueError, OverflowError):
        wait = int(header) if header.isdecimal() else parsedate_to_datetime(header).timestamp() - time.time()
        return min(max(wait, 0.0), _LONGEST_PAUSE)
    return 0.0


def _style_of(record: object) -> str:
    return str(dig(record, "exercise_style"))


def add_contract(listing: VenueListing, underlying: str, record: object) -> str | None:
    """Its symbol, if it is a standard option."""
    try:
        contract = msgspec.convert(record, _ListedContract)
        option = parse_symbol(contract.ticker)
    except (ValueError, OverflowError):
        option = None
    if option is None:
        listing.unusable["their terms cannot be read"].append(shown(dig(record, "ticker")))
        return None
    # What an adjusted option delivers is not what its strike and its premium are counted in.
    is_odd_lot = contract.shares_per_contract != _STANDARD_LOT and contract.exercise_style != "european"
    if contract.additional_underlyings or contract.underlying_type or option.root[-1].isdigit() or is_odd_lot:
        listing.unusable["they are adjusted or binary"].append(contract.ticker)
        return None
    if (style := contract.exercise_style) == "bermudan":
        listing.unusable["they are Bermudan, and can be exercised on some days only"].append(contract.ticker)
        return None
    listing.add(contract.ticker, option, underlying, ListedTerms(style, contract.shares_per_contract))
    if contract.ticker not in listing.options:
        return None
    if (
        style == "american"
        and option.root == underlying.replace(".", "")
        and option.root not in _AMERICAN_INDEXES
    ):
        listing.outrights[underlying] = Contract(option.root, "spot")
    return contract.ticker


async def all_of(works: Iterable[Awaitable[None]]) -> None:
    """None is left running when one fails."""
    for end in await asyncio.gather(*works, return_exceptions=True):
        if end is not None:
            raise end
