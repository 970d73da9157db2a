"""A hedge on several underlyings that each have references of their own."""

from collections.abc import Mapping
from typing import NamedTuple

from basketwatch.bounds.hedge import Hedge
from basketwatch.bounds.references import Holdings, References


class LinkedHedge(NamedTuple):
    """It survives any quote: cash stands in for a side that is withdrawn or set aside."""

    cash: float
    holdings: dict[str, Holdings]
    """By underlying, without cash."""

    def cash_value(self, least_mass: float) -> float:
        return self.cash * least_mass if self.cash > 0 else self.cash

    def value(self, references: Mapping[str, References], least_mass: float) -> float:
        """What selling it takes in."""
        return self.cash_value(least_mass) + sum(references[n].value(h) for n, h in self.holdings.items())

    def positions(self, references: Mapping[str, References]) -> Hedge:
        hedge = Hedge(self.cash)
        for name, holdings in self.holdings.items():
            part = references[name].hedge(holdings)
            hedge.cash += part.cash
            hedge.positions |= part.positions
        return hedge
