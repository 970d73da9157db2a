"""What a leg of an order takes in today and pays at expiry, at worst. The search and the proof share this."""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Generic, NamedTuple, TypeVar

from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.market.order import OrderLeg
from basketwatch.trades.carry import long_carry, short_carry
from basketwatch.trades.discount import Discount
from basketwatch.trades.exercise import cost_of_cash_at_hand, reserve_of, twin_of

Number = TypeVar("Number", float, Fraction)


class Position(NamedTuple, Generic[Number]):
    contract: Contract
    """European. A forward or a spot pays its underlying's price."""
    units: Number
    today: Number
    """Cash taken in."""
    delivery: Number
    """Cash taken in at expiry."""


class Valuation(NamedTuple):
    """A book's stated facts, and one way of meeting an assignment."""

    book: Book
    discount: Discount
    together: bool = False
    """By exercising the cover. Otherwise short American options count as their twins."""

    @property
    def factors(self) -> tuple[float, float]:
        """What a sure 1 at expiry is worth today, and what it costs to provide for a loss of 1."""
        if self.together:
            return 0.0, cost_of_cash_at_hand(self.discount)
        return self.discount.least, self.discount.factor

    def position(self, leg: OrderLeg, number: Callable[[float], Number]) -> Position[Number] | None:
        """None if the book sets no limit to what it can cost."""
        book, contract, price, none = self.book, leg.contract, number(leg.price), number(0)
        multiplier, fee = number(book.multiplier_of(leg.underlying)), book.fee_of(leg.underlying)
        units = (number(1) if leg.type == "spot" else multiplier) * leg.contracts
        fees = abs(units) * number(fee) / multiplier if fee else none
        if leg.type == "forward":
            return Position(contract, units, -fees, -units * price)
        if leg.type == "spot":
            carry = (long_carry if units > 0 else short_carry)(book.assets[leg.underlying], self.discount)
            if carry is None:
                return None
            paid_out = number(carry.dividends) + number(carry.share) * (
                max(price, none) if units > 0 else abs(price)
            )
            return Position(contract, units, units * (paid_out - price) - fees, none)
        twin = contract if leg.contracts > 0 or self.together else twin_of(book, contract, self.discount)
        if twin is None:
            return None
        premium = -units * price - fees if fee else -units * price
        if reserve := reserve_of(twin):
            premium -= max(premium, none) * number(reserve)
        return Position(twin, units, premium, none)


@lru_cache(maxsize=4_096)
def as_written(number: float) -> Fraction:
    """The decimal that a float stands for: 0.1 is a tenth."""
    return Fraction(str(number))
