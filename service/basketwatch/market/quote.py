"""A contract's best bid and ask."""

from datetime import date

from msgspec import Struct
from msgspec.structs import force_setattr

from basketwatch.market.contract import Contract, ContractType
from basketwatch.market.errors import InputError
from basketwatch.market.limits import check_name, check_number
from basketwatch.market.times import Timestamp, as_date, parse_time


class Quote(Struct, frozen=True, omit_defaults=True, gc=False):
    """A quote replaces its contract's previous one whole; with neither side it withdraws the contract.

    A side of size 0, and an option's side priced at 0 or less, is no quote and becomes None. Option
    prices are premiums paid today; a forward's are delivery prices paid at expiry.
    """

    underlying: str
    type: ContractType
    strike: float | None = None
    bid: float | None = None
    ask: float | None = None
    bid_size: float | None = None
    ask_size: float | None = None
    expiry: date | None = None
    ts: Timestamp | None = None

    def __post_init__(self) -> None:
        check_name("underlying", self.underlying)
        if self.type in ("call", "put"):
            if self.strike is None:
                raise InputError(f"a {self.type} needs a strike")
            check_number("strike", self.strike)
            force_setattr(self, "strike", float(self.strike) + 0.0)  # 10 is 10.0, and -0.0 is 0.0
        elif self.type not in ("forward", "spot"):
            raise InputError(f"type must be call, put, forward or spot, not {self.type!r}")
        elif self.strike is not None:
            raise InputError(f"a {self.type} has no strike")
        if not self._stands("bid", self.bid, self.bid_size):
            force_setattr(self, "bid", None)
            force_setattr(self, "bid_size", None)
        if not self._stands("ask", self.ask, self.ask_size):
            force_setattr(self, "ask", None)
            force_setattr(self, "ask_size", None)
        if self.expiry is not None and type(self.expiry) is not date:
            force_setattr(self, "expiry", as_date("expiry", self.expiry))
        if self.ts is not None:
            if isinstance(self.ts, date):
                force_setattr(self, "ts", self.ts.isoformat())
            parse_time(self.ts)

    def _stands(self, side: str, price: float | None, size: float | None) -> bool:
        if price is None:
            return False
        check_number(side, price)
        if type(price) is not float:  # as from NumPy, whose numbers would spread into every result
            force_setattr(self, side, float(price))
        if size is not None:
            check_number(f"{side}_size", size, least=0)
        return size != 0 and (price > 0 or self.strike is None)

    @property
    def contract(self) -> Contract:
        return Contract(self.underlying, self.type, self.strike)

    @property
    def crossed(self) -> bool:
        return self.bid is not None and self.ask is not None and self.bid > self.ask

    @property
    def withdrawn(self) -> bool:
        return self.bid is None and self.ask is None
