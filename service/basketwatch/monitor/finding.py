"""A trade that pays: its legs, its edge, and the side that is blamed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract, QuoteSide
from basketwatch.market.events import BreachData, ConflictData, OpportunityData
from basketwatch.market.order import Order
from basketwatch.market.quote import Quote, shown_price, shown_size
from basketwatch.trades.prices import QuoteOf, before_fees

Kind = Literal["screen", "conflict", "breach", "joint", "order"]
"""The screen finds the first, a solver the next three, and a search the last."""


@dataclass(slots=True, eq=False)
class Finding:
    kind: Kind
    blamed: list[QuoteSide]
    """One side. A joint arbitrage may blame several, the worst first, and an order blames none."""
    legs: dict[Contract, float]
    """In units of the underlying. Positive is bought at the ask, and negative is sold at the bid."""
    edge: float
    """What it takes in at `quotes`, in today's money and after fees."""
    quotes: Mapping[Contract, Quote]
    hedge: Hedge = field(default_factory=Hedge)
    """A solver's proof, from which an event's portfolio is made."""
    sides: frozenset[QuoteSide] = field(init=False)
    """The quotes that it trades on."""
    _rest: float = field(init=False)

    def __post_init__(self) -> None:
        self.sides = frozenset([(c, "ask" if held > 0 else "bid") for c, held in self.legs.items()])
        self._rest = self.edge - self._proceeds(self.quotes.get)

    @property
    def goal(self) -> Goal:
        """The bound that its blamed side is beyond."""
        contract, side = self.blamed[0]
        return Goal(contract, "upper" if side == "bid" else "lower")

    def edge_at(self, quote_of: QuoteOf) -> float:
        """At other quotes, with no solver; -inf if a side is gone. It leaves out the carry on the change."""
        return self._rest + self._proceeds(quote_of)

    def worth(self, book: Book, quote_of: QuoteOf, assumed_size: float) -> float:
        """About what it makes at the greatest size that is shown."""
        times = math.inf
        for contract, held in self.legs.items():
            size = shown_size(quote_of(contract), "ask" if held > 0 else "bid")
            lots = assumed_size * book.multiplier_of(contract.underlying)
            times = min(times, (lots if size is None else size * book.units_in(contract)) / abs(held or 1))
        return max(self.edge_at(quote_of), 0.0) * times

    def pays(self, quote_of: QuoteOf, least: float = 0.0) -> bool:
        return self.edge_at(quote_of) > least + 1e-6 * (self.edge - least)

    def _proceeds(self, quote_of: QuoteOf) -> float:
        total = 0.0
        for contract, held in self.legs.items():
            if (price := shown_price(quote_of(contract), "ask" if held > 0 else "bid")) is None:
                return -math.inf
            total -= held * price
        return total


def finding_of(book: Book, order: Order) -> Finding:
    legs, quotes = {}, {}
    for leg in order.legs:
        legs[leg.contract] = leg.contracts * book.units_in(leg.contract)
        quotes[leg.contract] = Quote(leg.underlying, leg.type, leg.strike, leg.price, leg.price)
    return Finding("order", [], legs, order.profit, quotes)


def finding_sent(book: Book, data: BreachData | ConflictData | OpportunityData, quote_of: QuoteOf) -> Finding:
    """An event's trade, at the prices that were displayed."""
    if isinstance(data, OpportunityData):
        return finding_of(book, data)
    legs, quotes = dict[Contract, float](), {}
    for leg in data.trade.legs:
        shown, contract = before_fees(book, data.discount, leg, quote_of), leg.contract
        legs[contract] = legs.get(contract, 0.0) + leg.quantity
        quotes[contract] = Quote(contract.underlying, contract.type, contract.strike, shown, shown)
    return Finding("breach" if isinstance(data, BreachData) else "conflict", [], legs, data.edge, quotes)
