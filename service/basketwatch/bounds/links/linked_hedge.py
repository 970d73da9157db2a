"""A hedge on several underlyings that each have references of their own."""

from collections.abc import Mapping
from typing import NamedTuple

from basketwatch.bounds.hedge import Hedge
from basketwatch.bounds.references import CASH, Holdings, References


class LinkedHedge(NamedTuple):
    """It survives any quote: cash stands in for a side that is withdrawn or set aside."""

    cash: float
    holdings: dict[str, Holdings]
    """By underlying, without cash."""

    def value(self, references: Mapping[str, References]) -> float:
        """What selling it takes in. Cash has the same bid and ask in all of the references."""
        cash = next(iter(references.values())).value({CASH: self.cash})
        return cash + sum(references[name].value(holdings) for name, holdings in self.holdings.items())

    def positions(self, references: Mapping[str, References]) -> Hedge:
        hedge = Hedge(self.cash)
        for name, holdings in self.holdings.items():
            part = references[name].hedge(holdings)
            hedge.cash += part.cash
            hedge.positions |= part.positions
        return hedge
