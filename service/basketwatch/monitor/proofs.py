"""Hedges priced at the live quotes: the portfolios that users see, and the checks that they must pass."""

from typing import NamedTuple

from basketwatch.bounds.certificate import holds_above_range, lowest_without_milp, payoff_of
from basketwatch.bounds.hedge import Hedge
from basketwatch.bounds.tolerances import ROUNDING, rounding
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract, Side
from basketwatch.market.portfolio import Leg, Portfolio
from basketwatch.monitor.screen import Screen

QuoteSide = tuple[Contract, Side]


def tolerance(book: Book, underlying: str) -> float:
    """The greatest edge on an underlying that is taken for rounding."""
    low, high = book.price_range(underlying)
    return rounding(high - low)


def clears(book: Book, trade: Portfolio, edge: float, min_edge: float) -> bool:
    """Whether an edge is beyond `min_edge` by more than rounding."""
    return edge > min_edge + max(tolerance(book, name) for name in {leg.underlying for leg in trade.legs})


def sides_of(hedge: Hedge) -> set[QuoteSide]:
    """The quotes that selling a hedge trades on."""
    return {(contract, "bid" if quantity > 0 else "ask") for contract, quantity in hedge.positions.items()}


def sides_traded(bought: Portfolio) -> set[QuoteSide]:
    return {(leg.contract, "ask" if leg.quantity > 0 else "bid") for leg in bought.legs}


def priced(hedge: Hedge, screen: Screen, scale: float) -> Portfolio:
    """`scale` times a hedge, at the prices that selling the hedge gets.

    So a positive scale gives a portfolio that is sold, and a negative one a portfolio that is bought.
    """
    cash, legs = hedge.cash, []
    for contract in sorted(
        hedge.positions, key=lambda c: (c.underlying, c.strike is not None, c.strike, c.type)
    ):
        quantity, quote = hedge.positions[contract], screen.quotes[contract]
        price = screen.prices(contract)[quantity < 0]
        if price is None:
            raise LookupError(f"a hedge trades on a side of {contract} that is not quoted")
        underlying, kind, strike = contract
        if strike is None:
            cash += quantity * price
        spot = (quote.bid, quote.ask)[quantity < 0] if kind == "spot" else None
        kind = "forward" if kind == "spot" else kind
        legs.append(Leg(underlying, kind, strike, float(scale * quantity), price, quote.ts, spot))
    return Portfolio(float(scale * cash) + 0.0, tuple(legs))


class Capacity(NamedTuple):
    size: float | None
    profit: float | None
    early_assignment: bool


def capacity(book: Book, screen: Screen, trade: Portfolio, edge: float, counted_in: str) -> Capacity:
    """How much of a bought portfolio the displayed sizes allow, in contracts of one underlying."""
    units = []
    for leg in trade.legs:
        quote = screen.quotes[leg.contract]
        size = quote.ask_size if leg.quantity > 0 else quote.bid_size
        per_contract = 1.0 if leg.spot is not None else book.multiplier_of(leg.underlying)
        if size is not None:
            units.append(size * per_contract / abs(leg.quantity))
    assignable = any(
        leg.quantity < 0 and leg.strike is not None and book.exercise_of(leg.underlying) == "american"
        for leg in trade.legs
    )
    if len(units) < len(trade.legs):
        return Capacity(None, None, assignable)
    return Capacity(min(units) / book.multiplier_of(counted_in), min(units) * edge, assignable)


def depends_on_range(book: Book, trade: Portfolio) -> bool:
    return not holds_above_range(payoff_of(book, trade))


def could_lose(book: Book, trade: Portfolio) -> bool:
    """A second look, at the portfolio as it will be sent and by other code than built it.

    Where only a MILP could tell, one has: the portfolio's cash is that MILP's bound.
    """
    payoff = payoff_of(book, trade)
    lowest = lowest_without_milp(payoff)
    return lowest is not None and lowest.floor < -10 * ROUNDING * payoff.size
