"""What can be quoted."""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any, Literal, Protocol

from msgspec import Struct

OptionType = Literal["call", "put"]
ContractType = Literal["call", "put", "forward", "spot", "future"]
Side = Literal["bid", "ask"]
BoundSide = Literal["lower", "upper"]

SIDES: tuple[Side, Side] = ("bid", "ask")
UNDATED: tuple[ContractType, ...] = ("spot", "future")
"""The types that have no expiry of their own, and serve them all."""


class Contract(Struct, frozen=True, order=True, gc=False, cache_hash=True):
    underlying: str
    type: ContractType
    strike: float | None = None
    """None unless it is an option."""
    expiry: date | None = None
    """None for a spot or a future, and in a book whose quotes give no dates."""

    @property
    def serves_every_expiry(self) -> bool:
        return self.type in UNDATED

    def payoff(self, price: float) -> float:
        """What the holder receives when the underlying ends at `price`, before any delivery price."""
        if self.strike is None:
            return price
        return max(price - self.strike if self.type == "call" else self.strike - price, 0.0)

    def __iter__(self) -> Iterator[Any]:
        """The three values with which a quote, a leg and a result begin: `Quote(*contract, bid, ask)`."""
        return iter((self.underlying, self.type, self.strike))

    def __getitem__(self, place: int | slice) -> Any:
        return (*self,)[place]

    def __str__(self) -> str:
        strike = "" if self.strike is None else f" {self.strike:.12g}"
        return f"{self.underlying}{strike} {self.type}"


QuoteSide = tuple[Contract, Side]


class _Dated(Protocol):
    @property
    def expiry(self) -> date | None: ...


def first_expiry(legs: Iterable[_Dated]) -> date | None:
    """The one under which a trade is filed."""
    return min([leg.expiry for leg in legs if leg.expiry], default=None)
