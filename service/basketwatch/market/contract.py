"""What can be quoted, within one expiry."""

from typing import Literal, NamedTuple

OptionType = Literal["call", "put"]
ContractType = Literal["call", "put", "forward", "spot"]
Side = Literal["bid", "ask"]
BoundSide = Literal["lower", "upper"]


class Contract(NamedTuple):
    underlying: str
    type: ContractType
    strike: float | None = None
    """None for a forward or a spot."""

    def payoff(self, price: float) -> float:
        """What the holder receives when the underlying ends at `price`, before any delivery price."""
        if self.strike is None:
            return price
        return max(price - self.strike if self.type == "call" else self.strike - price, 0.0)

    def __str__(self) -> str:
        strike = "" if self.strike is None else f" {self.strike:.12g}"
        return f"{self.underlying}{strike} {self.type}"


QuoteSide = tuple[Contract, Side]
