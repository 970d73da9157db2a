"""Premiums in coin, turned into the currency of the strikes.

All quotes of a chain (one underlying at one expiry) stand at one coin price. Were each converted at the
price of its own moment, every move of the coin would look like arbitrage between old quotes and new.
"""

from collections.abc import Callable, Container, Iterable, Sequence
from datetime import date

from msgspec import Struct
from msgspec.structs import replace

from basketwatch.market.contract import Contract
from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.market.times import DAY, Timestamp, parse_time
from basketwatch.monitor.quotes.calendar import expired
from basketwatch.monitor.quotes.latest import MAX_CLOCK_LEAD
from basketwatch.monitor.quotes.table import MAX_CONTRACTS_PER_BOOK

REPRICE_AT = 0.0005
"""A chain is re-issued when the coin has moved by this fraction. Less is not worth a solve of every bound."""

ChainKey = tuple[str, date | None]


class CoinQuote(Struct, frozen=True, gc=False):
    """A quote whose premiums are in coin, and the coin's price that came with it."""

    quote: Quote
    price: float | None

    def __post_init__(self) -> None:
        # With these limits any premium can be converted at any price, so a re-issue cannot fail halfway.
        if self.price is not None and not 1e-12 <= self.price <= 1e8:
            raise InputError(f"the coin's price must be above 0 and at most 1e8, not {self.price!r}")
        if max(self.quote.bid or 0, self.quote.ask or 0) > 1e4:
            raise InputError("a premium in coin must be at most 10,000")

    @property
    def chain(self) -> ChainKey:
        return self.quote.underlying, self.quote.expiry

    @property
    def time(self) -> int:
        return 0 if self.quote.ts is None else parse_time(self.quote.ts)

    def withdrawal(self, ts: Timestamp | None) -> "CoinQuote":
        return CoinQuote(replace(self.quote, bid=None, ask=None, bid_size=None, ask_size=None, ts=ts), None)

    def at(self, price: float | None) -> Quote:
        q = self.quote
        if q.withdrawn:
            return q
        if price is None:
            raise InputError(
                f"premiums on {q.underlying} are in coin, and no price of the coin came with them"
            )
        bid, ask = q.bid and q.bid * price, q.ask and q.ask * price
        units = q.venue_units if price == 1 else replace(q.venue_units, coin_price=price)
        return Quote(
            q.underlying,
            q.type,
            q.strike,
            bid,
            ask,
            q.bid_size,
            q.ask_size,
            q.expiry,
            q.ts,
            q.venue_symbol,
            units,
        )


def newest_prices(quotes: Iterable[CoinQuote]) -> dict[ChainKey, float]:
    """The one price at which each chain of a snapshot is converted."""
    return {coin.chain: coin.price for coin in sorted(quotes, key=lambda coin: coin.time) if coin.price}


class _CoinChain(Struct):
    price: float | None = None
    held: dict[Contract, CoinQuote] = {}
    times: dict[Contract, int] = {}


class CoinChains:
    """A stream's quotes in coin, held so that they can be issued again at a new price."""

    def __init__(self) -> None:
        self._chains: dict[ChainKey, _CoinChain] = {}
        self._count = 0
        self._next_sweep = 0

    def clear(self) -> None:
        self._chains.clear()
        self._count = 0

    def forget(self, underlyings: Container[str]) -> None:
        self._drop([key for key in self._chains if key[0] in underlyings])

    def convert(
        self, message: Sequence[Quote | CoinQuote], now: int | None, on_fault: Callable[[InputError], None]
    ) -> list[Quote]:
        """A message's quotes, and with them the rest of each chain whose price it moves.

        One that cannot be converted goes to `on_fault`, and withdraws its contract.
        """
        quotes = [quote for quote in message if isinstance(quote, Quote)]
        coins = [coin for coin in message if isinstance(coin, CoinQuote)]
        if not coins:
            return quotes
        self._admit(coins, now)
        if now is not None:
            coins = [_dated(coin, now, on_fault) for coin in coins]
        priced = newest_prices(coins)
        coins = [coin if coin.chain in priced else self._convertible(coin, on_fault) for coin in coins]
        prices = newest_prices([coin for coin in coins if self._hold(coin, now)])
        prices |= {key: price for key, price in priced.items() if self._chains[key].price is None}
        arrived = {id(coin) for coin in coins}
        for key, price in prices.items():
            chain = self._chains[key]
            if chain.price is None or abs(price / chain.price - 1) >= REPRICE_AT:
                chain.price = price
                coins += (c for c in chain.held.values() if id(c) not in arrived and not c.quote.withdrawn)
        return quotes + [coin.at(self._chains[coin.chain].price) for coin in coins]

    def _admit(self, coins: list[CoinQuote], now: int | None) -> None:
        if now is not None and now >= self._next_sweep:
            self._next_sweep = now + DAY
            self._drop([key for key in self._chains if expired(key[1], now)])
        if self._count + len(coins) > MAX_CONTRACTS_PER_BOOK and not all(map(self._holds, coins)):
            raise InputError(f"at most {MAX_CONTRACTS_PER_BOOK:,} contracts may be quoted in coin")

    def _drop(self, keys: list[ChainKey]) -> None:
        self._count -= sum(len(self._chains.pop(key).held) for key in keys)

    def _convertible(self, coin: CoinQuote, on_fault: Callable[[InputError], None]) -> CoinQuote:
        """At the price that its chain has."""
        try:
            coin.at(self._chains.get(coin.chain, _CoinChain()).price)
        except InputError as error:
            on_fault(error)
            return coin.withdrawal(coin.quote.ts)
        return coin

    def _holds(self, coin: CoinQuote) -> bool:
        return coin.chain in self._chains and coin.quote.contract in self._chains[coin.chain].held

    def _hold(self, coin: CoinQuote, now: int | None) -> bool:
        """Keep the quote unless it is out of order, as `LatestQuotes` will. A time ahead orders nothing."""
        chain, contract = self._chains.setdefault(coin.chain, _CoinChain()), coin.quote.contract
        if coin.quote.ts is not None and (now is None or coin.time <= now):
            if coin.time < chain.times.get(contract, 0):
                return False
            chain.times[contract] = coin.time
        self._count += contract not in chain.held
        chain.held[contract] = coin
        return True


def _dated(coin: CoinQuote, now: int, on_fault: Callable[[InputError], None]) -> CoinQuote:
    """A re-issued quote keeps its age only through its `ts`, so that must be one that is believed."""
    if coin.quote.ts is not None and coin.time <= now + MAX_CLOCK_LEAD:
        return coin
    if not coin.quote.withdrawn:
        on_fault(InputError("a quote in coin needs a ts, and one that is not in the future"))
    return coin.withdrawal(None)
