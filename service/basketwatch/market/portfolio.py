"""Static positions, held to expiry."""

from collections.abc import Mapping
from datetime import date
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from basketwatch.market.contract import BoundSide, Contract, OptionType, QuoteSide, first_expiry
from basketwatch.market.times import Timestamp


class Leg(Struct, frozen=True, omit_defaults=True, gc=False):
    """A position, in units of the underlying, at the side of the quote that it trades on."""

    underlying: str
    type: Literal["call", "put", "forward"]
    strike: float | None
    quantity: float
    price: float
    """An option's premium, or a forward's delivery price. Fees are included."""
    ts: Timestamp | None = None
    spot: float | None = None
    """Set on a forward that is made by trading the asset itself at this price and carrying it."""
    expiry: date | None = None
    """Of the contract that it trades on."""
    future: float | None = None
    """Set on a forward that is made by trading a future at this price and tailing it."""

    @property
    def contract(self) -> Contract:
        """The contract whose quote this leg trades on."""
        if self.spot is None and self.future is None:
            return Contract(self.underlying, self.type, self.strike, self.expiry)
        return Contract(self.underlying, "future" if self.spot is None else "spot", self.strike)

    @property
    def carried_from(self) -> float | None:
        """The displayed price of the spot or the future that makes it, if one does."""
        return self.future if self.spot is None else self.spot

    def payoff(self, price: float) -> float:
        delivery = self.price if self.type == "forward" else 0.0
        return self.quantity * (self.contract.payoff(price) - delivery)


class Portfolio(Struct, frozen=True, gc=False):
    """Pays `cash` at expiry, plus each leg's payoff."""

    cash: float
    legs: tuple[Leg, ...]

    def value(self, discount: float) -> float:
        """Today's price. Forwards cost nothing today."""
        premiums = sum([leg.quantity * leg.price for leg in self.legs if leg.type != "forward"])
        return discount * self.cash + premiums

    def payoff(self, prices: Mapping[str, float]) -> float:
        """What it pays, given the final price of each leg's underlying."""
        return self.cash + sum(leg.payoff(prices[leg.underlying]) for leg in self.legs)

    @property
    def sides(self) -> set[QuoteSide]:
        """The quotes that buying it trades on."""
        return {(leg.contract, "ask" if leg.quantity > 0 else "bid") for leg in self.legs}

    @property
    def first_expiry(self) -> date | None:
        return first_expiry(self.legs)

    def scaled(self, times: float) -> "Portfolio":
        if times == 1:
            return self
        legs = [replace(leg, quantity=times * leg.quantity) for leg in self.legs]
        return Portfolio(times * self.cash + 0.0, tuple(legs))

    def normalised(self) -> "Portfolio":
        """Scaled so that its largest quantity is 1 in size."""
        largest = max((abs(leg.quantity) for leg in self.legs), default=1.0)
        legs = tuple(replace(leg, quantity=leg.quantity / largest) for leg in self.legs)
        return Portfolio(self.cash / largest, legs)


def breach_trade(target: Contract, side: BoundSide, quote: float, portfolio: Portfolio) -> Portfolio:
    """The target and its hedge as one bought portfolio. Like a conflict's, it never pays less than 0."""
    sign = 1.0 if side == "upper" else -1.0
    kind: OptionType = "put" if target.type == "put" else "call"
    option = Leg(target.underlying, kind, target.strike, -sign, quote, expiry=target.expiry)
    hedge = portfolio.scaled(sign)
    return Portfolio(hedge.cash, (option, *hedge.legs))
