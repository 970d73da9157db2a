"""A leg of an order as a European position with its cash. The search and the proof share this."""

from fractions import Fraction
from functools import lru_cache
from typing import Generic, Literal, NamedTuple

from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.market.order import OrderLeg
from basketwatch.trades.cash_flows import Number, ToNumber, cost_of_cash_at_hand, flows, flows_at_once
from basketwatch.trades.discount import Discount
from basketwatch.trades.exercise import reserve_of, twin_of, units_of

Way = Literal["hold", "exercise", "at once"]
"""Of ending a trade. An assignment is met by holding what it leaves, so that short American options count as
their twins; or by exercising the cover. Or else every option is bought, and exercised today."""


class Position(NamedTuple, Generic[Number]):
    contract: Contract
    """European. Any but an option pays its underlying's price."""
    units: Number
    today: Number
    """Cash taken in."""
    delivery: Number
    """Cash taken in at expiry."""


class Valuation(NamedTuple):
    """A book's stated facts, and one way of ending a trade."""

    book: Book
    discount: Discount
    way: Way = "hold"

    @property
    def factors(self) -> tuple[float, float]:
        """What a sure 1 at expiry is worth today, and what it costs to provide for a loss of 1."""
        if self.way == "at once":
            return 1.0, 1.0
        if self.way == "exercise":
            return 0.0, cost_of_cash_at_hand(self.discount)
        return self.discount.least, self.discount.factor

    def position(self, leg: OrderLeg, number: ToNumber[Number]) -> Position[Number] | None:
        """None if the book sets no limit to what it can cost."""
        book, contract, sign = self.book, leg.contract, 1 if leg.contracts > 0 else -1
        twin = contract if sign > 0 or self.way == "exercise" else twin_of(book, contract, self.discount)
        if self.way == "at once" and leg.strike is None:
            found = flows_at_once(book, contract, sign, leg.price, number)
        else:
            found = flows(book, self.discount, contract, sign, leg.price, number, leg.underlying_price)
        if twin is None or found is None:
            return None
        units, today, delivery = found
        if reserve := reserve_of(twin):
            intrinsic = number(leg.underlying_price or 0) - number(abs(leg.strike or 0))
            today -= max(today, intrinsic, number(0)) * number(reserve)
        traded = abs(leg.contracts) * number(book.units_in(contract))
        return Position(twin, traded * units * number(units_of(twin)), traded * today, traded * delivery)


@lru_cache(maxsize=4_096)
def as_written(number: float) -> Fraction:
    """The decimal that a float stands for: 0.1 is a tenth."""
    return Fraction(str(number))
