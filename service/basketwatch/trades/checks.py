"""What a trade must pass before it is sent: enough edge, and no way to lose."""

from basketwatch.bounds.tolerances import ROUNDING, rounding
from basketwatch.market.book import Book
from basketwatch.market.portfolio import Portfolio
from basketwatch.trades.least_payoff import holds_above_range, lowest_without_milp, payoff_of


def tolerance(book: Book, underlying: str) -> float:
    """The greatest edge on an underlying that is taken for rounding."""
    low, high = book.price_range(underlying)
    return rounding(high - low)


def least_edge(min_edge: float, tolerance: float) -> float:
    """What an edge must exceed. One that equals `min_edge` but for rounding does not."""
    return max(min_edge + tolerance / 1000, tolerance)


def clears(book: Book, trade: Portfolio, edge: float, min_edge: float) -> bool:
    """Whether an edge is beyond `min_edge` by more than rounding."""
    return edge > min_edge + max(tolerance(book, name) for name in {leg.underlying for leg in trade.legs})


def depends_on_range(book: Book, trade: Portfolio) -> bool:
    return not holds_above_range(payoff_of(book, trade))


def could_lose(book: Book, trade: Portfolio) -> bool:
    """A second look, at the portfolio as it will be sent and by other code than built it.

    Where only a MILP could tell, one has: the portfolio's cash is that MILP's bound.
    """
    payoff = payoff_of(book, trade)
    lowest = lowest_without_milp(payoff)
    return lowest is not None and lowest.floor < -10 * ROUNDING * payoff.size
