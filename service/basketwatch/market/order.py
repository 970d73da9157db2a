"""An opportunity's order: whole contracts, at displayed prices, within displayed sizes."""

from collections.abc import Iterable
from datetime import date
from typing import Literal

from msgspec import Struct, field

from basketwatch.market.contract import UNDATED, Contract, ContractType, QuoteSide, Side
from basketwatch.market.times import Timestamp

Assumption = Literal["rate", "dividends", "borrow"]
Answer = Literal["exercise", "hold"]
"""To an assignment: exercise the options that cover it, or hold what it leaves to expiry."""


def _null() -> None:
    """As a default's factory, it has the field written even when it is None."""


class EarlyExercise(Struct, frozen=True):
    """Some contracts of a bought American option, which are given up before it settles."""

    on: date | None
    """When the legs that they cover settle, they are exercised if they are in the money. None is at once."""
    contracts: int


class OrderLeg(Struct, frozen=True, omit_defaults=True):
    underlying: str
    expiry: date | None
    """None for a spot or a future."""
    type: ContractType
    strike: float | None
    contracts: int
    """Positive is bought at the ask, negative is sold at the bid. A spot leg counts shares."""
    price: float
    """As displayed, before fees."""
    ts: Timestamp | None = field(default_factory=_null)
    size: float | None = field(default_factory=_null)
    """As displayed at that price; None if the quote showed none."""
    if_assigned: Answer | None = field(default_factory=_null)
    """Only on a short American option."""
    multiplier: float | None = None
    """Units of the underlying in each of `contracts`. Events of older versions lack this and what follows."""
    fee: float | None = None
    """For trading each of `contracts`."""
    grows_to: float | None = None
    """What `contracts` must grow to by expiry, to pay a short sale's borrow or to tail a future."""
    underlying_price: float | None = None
    """Today's, where a fee, a reserve or a conversion is worked out from it."""
    in_coin: bool = False
    """Whether its premium, fees and payoff change hands in the underlying."""
    symbol: str | None = None
    """The venue's own name for it, if the input gave one."""
    venue_price: float | None = None
    """`price` in the venue's units, if they differ."""
    venue_amount: float | None = None
    """`contracts` in the venue's units, if they differ."""
    exercised: tuple[EarlyExercise, ...] = ()

    @property
    def contract(self) -> Contract:
        return Contract(
            self.underlying, self.type, self.strike, None if self.type in UNDATED else self.expiry
        )

    @property
    def side(self) -> Side:
        return "ask" if self.contracts > 0 else "bid"


class Conversion(Struct, frozen=True):
    """Coin to trade at once, so that an order's profit is in the currency of its strikes."""

    asset: str
    amount: float
    """Positive is bought, and negative is sold."""
    price: float


class Order(Struct, frozen=True, kw_only=True):
    """Legs that a desk could send together, and that make money whatever happens."""

    underlying: str
    """The basket that it is about or, if it trades none, the asset."""
    profit: float
    """The least, in today's money and after fees: at any final prices from each asset's `min` up, whenever
    a short American leg is assigned, and at the worst of the stated rates and dividends."""
    capital: float | None = None
    """What it pays out today, net and with fees; 0 if it takes money in. Stock that is sold short counts as
    paid for, not as cash taken in. A broker's margin is not counted. Events of older versions lack this."""
    annual_return: float | None = None
    """`profit` over `capital`, for a year: 0.02 is 2%. None if `capital` is 0, or its dates are unknown."""
    sized: bool
    """False if a leg showed no size, so that `assumed_size` stood in."""
    assumes: tuple[Assumption, ...]
    """The facts of the book that the profit rests on."""
    legs: tuple[OrderLeg, ...]
    convert: Conversion | None = None
    """Only if premiums are in coin."""
    also_convert: tuple[Conversion, ...] = ()
    """Only if they are in several coins."""

    @property
    def conversions(self) -> tuple[Conversion, ...]:
        return (self.convert, *self.also_convert) if self.convert else self.also_convert

    @property
    def sides(self) -> set[QuoteSide]:
        """The quotes that it trades on."""
        return sides_of(self.legs)


def sides_of(legs: Iterable[OrderLeg]) -> set[QuoteSide]:
    return {(leg.contract, leg.side) for leg in legs}
