"""What trading on each side of one expiry's quotes costs, and so what a hedge does."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from basketwatch.bounds.hedge import Hedge
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract, Side
from basketwatch.market.portfolio import Leg, Portfolio
from basketwatch.market.quote import Quote
from basketwatch.trades.discount import Discount

Sides = tuple[float | None, float | None]
QuoteChanges = Mapping[Contract, Quote | None]
"""Contracts whose quote changes, with None where there is none any more."""


class Capacity(NamedTuple):
    size: float | None
    profit: float | None
    early_assignment: bool


class Prices:
    def __init__(self, book: Book) -> None:
        self.book = book
        self.discount = Discount(1.0, "default", None)
        self.quotes: dict[Contract, Quote] = {}
        self._fees = {name: book.fee_of(name) / book.multiplier_of(name) for name in book.underlyings}

    def update(self, changes: QuoteChanges) -> None:
        for contract, quote in changes.items():
            if quote is None:
                del self.quotes[contract]
            else:
                self.quotes[contract] = quote

    def would_lose_a_side(self, changes: QuoteChanges) -> bool:
        for contract, new in changes.items():
            old = self.quotes.get(contract)
            if old and (
                new is None
                or new.crossed
                or (new.bid is None and old.bid is not None)
                or (new.ask is None and old.ask is not None)
            ):
                return True
        return False

    def of(self, contract: Contract, side: Side) -> float | None:
        """One side of `net`."""
        bid, ask = self.net(contract)
        return bid if side == "bid" else ask

    def net(self, contract: Contract) -> Sides:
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
        """`net`, as amounts paid at expiry."""
        bid, ask = sides = self.net(contract)
        factor = self.discount.factor
        if factor == 1 or contract.strike is None:
            return sides
        return None if bid is None else bid / factor, None if ask is None else ask / factor

    def _carried(self, name: str, bid: float | None, ask: float | None) -> Sides:
        """The delivery prices that trading the asset now and holding it locks in, at worst."""
        asset, (factor, _, years, *_) = self.book.assets[name], self.discount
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
        for name, asset in self.book.assets.items():
            if asset.dividends is None and Contract(name, "spot") in self.quotes:
                warnings.append(
                    f"{name} states no dividends, so its spot quote is carried as if it paid none"
                )
        return warnings

    def portfolio(self, hedge: Hedge, scale: float) -> Portfolio:
        """`scale` times a hedge, at the prices that selling the hedge gets.

        So a positive scale gives a portfolio that is sold, and a negative one a portfolio that is bought.
        """
        cash, legs = hedge.cash, []
        for contract in sorted(
            hedge.positions, key=lambda c: (c.underlying, c.strike is not None, c.strike, c.type)
        ):
            quantity, quote = hedge.positions[contract], self.quotes[contract]
            price = self.of(contract, "bid" if quantity > 0 else "ask")
            if price is None:
                raise LookupError(f"a hedge trades on a side of {contract} that is not quoted")
            underlying, kind, strike = contract
            if strike is None:
                cash += quantity * price
            spot = (quote.bid if quantity > 0 else quote.ask) if kind == "spot" else None
            kind = "forward" if kind == "spot" else kind
            legs.append(Leg(underlying, kind, strike, float(scale * quantity), price, quote.ts, spot))
        return Portfolio(float(scale * cash) + 0.0, tuple(legs))

    def edge(self, trade: Portfolio) -> float:
        """What a trade takes in today."""
        return -trade.value(self.discount.factor)

    def capacity(self, trade: Portfolio, counted_in: str) -> Capacity:
        """How much of a trade the displayed sizes allow, in contracts of one underlying."""
        book, units = self.book, []
        for leg in trade.legs:
            quote = self.quotes[leg.contract]
            size = quote.ask_size if leg.quantity > 0 else quote.bid_size
            per_contract = 1.0 if leg.spot is not None else book.multiplier_of(leg.underlying)
            if size is not None:
                units.append(size * per_contract / abs(leg.quantity))
        assignable = any(
            leg.quantity < 0 and leg.strike is not None and book.exercise_of(leg.underlying) == "american"
            for leg in trade.legs
        )
        if len(units) < len(trade.legs):
            return Capacity(None, None, assignable)
        return Capacity(
            min(units) / book.multiplier_of(counted_in), min(units) * self.edge(trade), assignable
        )
