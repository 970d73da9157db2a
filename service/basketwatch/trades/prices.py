"""What trading on each side of one expiry's quotes costs, and so what a hedge does."""

import math
from collections.abc import Callable, Collection, Mapping
from datetime import date
from typing import NamedTuple

from msgspec.structs import replace

from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.market.book import Book
from basketwatch.market.contract import UNDATED, Contract, Side
from basketwatch.market.portfolio import Leg, Portfolio, breach_trade
from basketwatch.market.quote import Quote, shown_price
from basketwatch.trades.cash_flows import due_at_expiry, ends_before, flat_fee, lacks_terms, net_price
from basketwatch.trades.discount import Discount
from basketwatch.trades.exercise import assignable
from basketwatch.trades.moments import Moment, serves
from basketwatch.trades.switched_off import switched_off, without_references

Sides = tuple[float | None, float | None]
QuoteChanges = Mapping[Contract, Quote | None]
"""Contracts whose quote changes, with None where there is none any more."""
QuoteOf = Callable[[Contract], Quote | None]


class Capacity(NamedTuple):
    size: float | None
    profit: float | None
    early_assignment: bool


class Prices:
    def __init__(self, book: Book, discount: Discount, quotes: dict[Contract, Quote]) -> None:
        self.book = book
        self.discount = discount
        self.quotes = quotes
        self._fees = {name: flat_fee(book, name) for name in book.underlyings}
        self._followers: dict[str, list[str]] = {}
        """By asset, the underlyings whose fees follow its price."""
        for name in (name for name, fee in self._fees.items() if fee is None):
            for asset in book.weights(name):
                self._followers.setdefault(asset, []).append(name)

    def update(self, changes: QuoteChanges) -> None:
        for contract, quote in changes.items():
            if quote is None:
                self.quotes.pop(contract, None)
            else:
                self.quotes[contract] = quote

    def serving(self, moment: Moment) -> "Prices":
        """Without the sides that a trade which settles then cannot use."""
        book, quotes = self.book, {}
        for contract, quote in self.quotes.items():
            if serves(book, contract, "bid", moment):
                quotes[contract] = quote
            elif serves(book, contract, "ask", moment) and not quote.crossed:
                quotes[contract] = replace(quote, bid=None)
        return Prices(book, self.discount, quotes)

    def of(self, contract: Contract, side: Side) -> float | None:
        """One side of `net`."""
        bid, ask = self.net(contract)
        return bid if side == "bid" else ask

    def net(self, contract: Contract) -> Sides:
        """The bid and ask after fees: premiums for an option, and otherwise delivery prices."""
        quote = self.quotes.get(contract)
        if quote is None:
            return None, None
        bid, ask, fee = quote.bid, quote.ask, self._fees[contract.underlying]
        if bid is not None and ask is not None and bid > ask:
            return None, None
        if contract.strike is None and self.is_off(quote):
            return None, None
        if fee is None or (contract.strike is None and contract.type != "forward"):
            book, discount = self.book, self.discount
            level = None if contract.strike is None else underlying_price(book, quote, self.quotes.get)
            return (
                net_price(book, discount, contract, -1, bid, level),
                net_price(book, discount, contract, 1, ask, level),
            )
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
        if contract.strike is None:
            if contract.type == "spot" or self.discount.least_mass == 1:
                return sides
            # A delivery price is borrowed against, or lent for, at the worse rate.
            quote = self.quotes.get(contract)
            sold, bought = (quote.bid or 0.0, quote.ask or 0.0) if quote else (0.0, 0.0)
            if contract.type == "future":
                sold = bought = due_at_expiry(self.book, contract, sold)
            return (
                None if bid is None else bid - self._interest(sold),
                None if ask is None else ask + self._interest(-bought),
            )
        if factor == 1:
            return sides
        return None if bid is None else bid / factor, None if ask is None else ask / factor

    def _interest(self, owed: float) -> float:
        """What borrowing against an amount at expiry costs, beyond the rate that cash earns."""
        return max(owed, 0.0) * (1 - self.discount.least_mass)

    def is_off(self, quote: Quote) -> bool:
        """Whether it is a future that ends before these options, or one whose terms the book lacks."""
        return ends_before(quote, self.discount.expiry) or lacks_terms(self.book, quote)

    def moved_by(self, changes: Collection[Contract]) -> Collection[Contract]:
        """Those contracts, and the options whose fees follow the price of one of them."""
        follow = self._followers and {
            name for c in changes if c.type in UNDATED for name in self._followers.get(c.underlying, ())
        }
        if not follow:
            return changes
        return dict.fromkeys([*changes, *(c for c in self.quotes if c.underlying in follow)])

    def warnings(self) -> list[str]:
        bare = without_references(self.book, self.discount.expiry, self.quotes)
        return [*(off.warning for off in switched_off(self.book, self.discount, self.quotes)), *bare]

    def portfolio(self, hedge: Hedge, scale: float) -> Portfolio:
        """`scale` times a hedge, at the prices that selling the hedge gets.

        So a positive scale gives a portfolio that is sold, and a negative one a portfolio that is bought.
        Under a range of rates the cash that it borrows is cut, so that at the greatest factor it has the
        value that it would have at the worst.
        """
        cash = owed = hedge.cash
        legs, positions = [], hedge.positions
        for contract in sorted(positions, key=_leg_order) if len(positions) > 1 else positions:
            quantity, quote = positions[contract], self.quotes[contract]
            price = self.net(contract)[0 if quantity > 0 else 1]
            if price is None:
                raise LookupError(f"a hedge trades on a side of {contract} that is not quoted")
            name, kind, units = contract.underlying, contract.type, float(scale * quantity)
            if kind == "call" or kind == "put":
                legs.append(Leg(name, kind, contract.strike, units, price, quote.ts, None, contract.expiry))
                continue
            shown = (quote.bid if quantity > 0 else quote.ask) or 0.0
            cash += quantity * price
            owed += quantity * due_at_expiry(self.book, contract, shown)
            spot, future = shown if kind == "spot" else None, shown if kind == "future" else None
            legs.append(Leg(name, "forward", None, units, price, quote.ts, spot, contract.expiry, future))
        cash += hedge.at_hand / self.discount.factor - self._interest(owed)
        return Portfolio(float(scale * cash) + 0.0, tuple(legs))

    def breach_trade(self, goal: Goal, hedge: Hedge) -> Portfolio:
        """A target, at the side of its quote that a bound is compared with, against that bound's hedge."""
        quote = self.of(goal.target, goal.quote_side) or 0.0
        return breach_trade(goal.target, goal.side, quote, self.portfolio(hedge, goal.sign))

    def conflict_trade(self, hedge: Hedge) -> Portfolio:
        """Scaled so that its largest quantity is 1."""
        return self.portfolio(hedge, -1.0).normalised()

    def edge(self, trade: Portfolio) -> float:
        """What a trade takes in today."""
        return -trade.value(self.discount.factor)

    def capacity(self, trade: Portfolio, underlying: str) -> Capacity:
        """How much of a trade the displayed sizes allow, in contracts of one underlying."""
        book, units = self.book, []
        early = not book.is_european and assignable(book, trade.sides)
        for leg in trade.legs:
            quote = self.quotes[leg.contract]
            size = quote.ask_size if leg.quantity > 0 else quote.bid_size
            if size is None:
                return Capacity(None, None, early)
            units.append(size * book.units_in(leg.contract) / abs(leg.quantity))
        return Capacity(min(units) / book.multiplier_of(underlying), min(units) * self.edge(trade), early)


def counted_in(conflict: Portfolio) -> str:
    """The underlying in whose contracts its size is given."""
    return max(conflict.legs, key=lambda leg: round(abs(leg.quantity), 9)).underlying


def underlying_price(book: Book, quote: Quote, quote_of: QuoteOf) -> float | None:
    """Today's: the one that came with a quote in coin, or else the higher side of its assets' own."""
    if quote.venue_units.coin_price is not None:
        return quote.venue_units.coin_price
    total = 0.0
    for name, weight in book.weights(quote.underlying).items():
        own = quote_of(book.outright(name))
        if own is None or own.withdrawn:
            return None
        total += weight * max(side for side in (own.bid, own.ask) if side is not None)
    return total


def before_fees(book: Book, factor: float, leg: Leg, quote_of: QuoteOf) -> float:
    """A portfolio's leg as it was displayed. Fees that follow a price are taken as they are now."""
    contract, sign = leg.contract, 1 if leg.quantity > 0 else -1
    if leg.carried_from is not None:
        return leg.carried_from
    if (fee := flat_fee(book, leg.underlying)) is not None:
        return leg.price - sign * (fee / factor if leg.type == "forward" else fee)
    quote = quote_of(contract)
    if quote is None or (shown := shown_price(quote, "ask" if sign > 0 else "bid")) is None:
        return leg.price
    discount = Discount(factor, "implied" if book.discount == "implied" else "fixed", None)
    net = net_price(book, discount, contract, sign, shown, underlying_price(book, quote, quote_of))
    return leg.price - ((net or 0.0) - shown)


def _leg_order(contract: Contract) -> tuple[str, float, str, date]:
    strike = -math.inf if contract.strike is None else contract.strike
    return contract.underlying, strike, contract.type, contract.expiry or date.min
