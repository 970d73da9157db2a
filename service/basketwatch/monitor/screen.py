"""The live quotes of one expiry, and what trading on each side of them costs."""

import math
from collections.abc import Iterable
from heapq import heapify, heappop, heappush

from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.market.quote import Quote
from basketwatch.monitor.board import ALREADY_STALE, Update
from basketwatch.monitor.discount import Discount

Sides = tuple[float | None, float | None]
Shown = dict[Contract, Quote | None]
"""Contracts whose quote changes, with None where there is none any more."""


class Screen:
    def __init__(self, book: Book) -> None:
        self._book = book
        self._fees = {name: book.fee_of(name) / book.multiplier_of(name) for name in book.underlyings}
        self.discount = Discount(1.0, "default", None)
        self.quotes: dict[Contract, Quote] = {}
        self._since: dict[Contract, int] = {}
        # One entry for each contract, made good only when it comes up, so that a fresh quote costs nothing.
        self._ages: list[tuple[int, Contract]] = []
        self._queued: dict[Contract, int] = {}

    def due(self, lifetime: int | None) -> int | None:
        """When a quote may next go stale."""
        return self._ages[0][0] + lifetime + 1 if self._ages and lifetime is not None else None

    def sift(self, updates: Iterable[Update], now: int, lifetime: int | None) -> tuple[Shown, set[Contract]]:
        """What these updates and the passing of time change, and which of those contracts went stale."""
        oldest = ALREADY_STALE + 1 if lifetime is None else max(now - lifetime, ALREADY_STALE + 1)
        shown: Shown = {}
        stale = set()
        for quote, since in updates:
            contract = Contract(quote.underlying, quote.type, quote.strike)
            if since < oldest:
                stale.add(contract)
            if since < oldest or (quote.bid is None and quote.ask is None):
                if self._since.pop(contract, None) is not None:
                    shown[contract] = None
                continue
            shown[contract], self._since[contract] = quote, since
            if since < self._queued.get(contract, math.inf):
                self._queue(contract, since)
        while self._ages and self._ages[0][0] < oldest:
            queued, contract = heappop(self._ages)
            if self._queued.get(contract) == queued:
                del self._queued[contract]
                latest = self._since.get(contract)
                if latest is not None and latest >= oldest:
                    self._queue(contract, latest)
                elif self._since.pop(contract, None) is not None:
                    shown[contract] = None
                    stale.add(contract)
        return shown, stale

    def _queue(self, contract: Contract, since: int) -> None:
        self._queued[contract] = since
        heappush(self._ages, (since, contract))
        if len(self._ages) > 2 * len(self._since) + 1000:  # entries of contracts that are gone
            self._queued = dict(self._since)
            self._ages = [(time, contract) for contract, time in self._since.items()]
            heapify(self._ages)

    def drop_all(self) -> Shown:
        self._since.clear()
        return dict.fromkeys(self.quotes)

    def loses_a_side(self, shown: Shown) -> bool:
        for contract, new in shown.items():
            old = self.quotes.get(contract)
            if old and (
                new is None
                or new.crossed
                or (new.bid is None and old.bid is not None)
                or (new.ask is None and old.ask is not None)
            ):
                return True
        return False

    def show(self, shown: Shown) -> None:
        for contract, quote in shown.items():
            if quote is None:
                del self.quotes[contract]
            else:
                self.quotes[contract] = quote

    def prices(self, contract: Contract) -> Sides:
        """The bid and ask after fees: premiums for an option, delivery prices for a forward or a spot."""
        quote = self.quotes.get(contract)
        if quote is None:
            return None, None
        bid, ask, fee = quote.bid, quote.ask, self._fees[contract.underlying]
        if bid is not None and ask is not None and bid > ask:
            return None, None
        if contract.type == "spot":
            return self._carried(contract.underlying, bid, ask)
        if not fee:
            return bid, ask
        if contract.type == "forward":
            fee /= self.discount.factor  # it is paid today
        elif bid is not None and bid <= fee:
            bid = None
        return None if bid is None else bid - fee, None if ask is None else ask + fee

    def at_expiry(self, contract: Contract) -> Sides:
        """`prices`, as amounts paid at expiry."""
        bid, ask = sides = self.prices(contract)
        factor = self.discount.factor
        if factor == 1 or contract.strike is None:
            return sides
        return None if bid is None else bid / factor, None if ask is None else ask / factor

    def _carried(self, name: str, bid: float | None, ask: float | None) -> Sides:
        """The delivery prices that trading the asset now and holding it locks in, at worst."""
        asset, (factor, _, years, *_) = self._book.assets[name], self.discount
        least, most = asset.dividends or (0.0, 0.0)
        fee = self._fees[name]
        if bid is not None and asset.borrow:
            # Without an expiry there is no telling what a short costs.
            bid = None if years is None else bid - abs(bid) * -math.expm1(-asset.borrow * years)
        return (
            None if bid is None else (bid - fee - most) / factor,
            None if ask is None else (ask + fee - least) / factor,
        )

    def warnings(self) -> list[str]:
        warnings = [self.discount.warning] if self.discount.warning else []
        for name, asset in self._book.assets.items():
            if asset.dividends is None and Contract(name, "spot") in self.quotes:
                warnings.append(
                    f"{name} states no dividends, so its spot quote is carried as if it paid none"
                )
        return warnings
