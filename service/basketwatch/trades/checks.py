"""What a trade must pass before it is sent: enough edge, and no way to lose."""

from collections.abc import Iterator

from msgspec.structs import replace

from basketwatch.bounds.tolerances import ROUNDING, rounding
from basketwatch.market.book import Book
from basketwatch.market.portfolio import Portfolio
from basketwatch.trades.cash_flows import cost_of_cash_at_hand, due_at_expiry, trading_fee
from basketwatch.trades.discount import Discount, discount_to
from basketwatch.trades.exercise import assignable, can_exercise_together, reserve_of, twin_of, units_of
from basketwatch.trades.least_payoff import holds_at_any_price, lowest_without_milp, payoff_of
from basketwatch.trades.moments import is_cover


def tolerance(book: Book, underlying: str) -> float:
    """The greatest edge on an underlying that is taken for rounding."""
    low, high = book.price_range(underlying)
    return rounding(high - low)


def least_edge(min_edge: float, tolerance: float) -> float:
    """What an edge must exceed. One that equals `min_edge` but for rounding does not."""
    return max(min_edge + tolerance / 1000, tolerance)


def clears(book: Book, trade: Portfolio, edge: float, min_edge: float) -> bool:
    """Whether an edge is beyond `min_edge` by more than rounding."""
    names = {leg.underlying for leg in trade.legs}
    return edge > min_edge and all(edge > min_edge + tolerance(book, name) for name in names)


def rounding_in_value(trade: Portfolio) -> float:
    """By how much floating point may miss what it costs."""
    return 1e-12 * (abs(trade.cash) + sum(abs(leg.quantity * leg.price) for leg in trade.legs))


def depends_on_range(book: Book, trade: Portfolio, discount: Discount) -> bool:
    return not any(holds_at_any_price(book, form) for form in worst_cases(book, trade, discount))


def could_lose(book: Book, trade: Portfolio, discount: Discount) -> bool:
    """A second look, at the portfolio as it will be sent and by other code than built it.

    Where only a MILP could tell, one has: the portfolio's cash is that MILP's bound.
    """
    return all(_goes_negative(book, form) for form in worst_cases(book, trade, discount))


def is_met_by_its_cover(book: Book, trade: Portfolio, factor: float) -> bool:
    """Whether it holds if each assignment is answered by exercising. If not, the stock must be held."""
    at_hand = Portfolio(trade.cash * min(factor, 1.0), trade.legs)
    return can_exercise_together(book, trade.sides) and not _goes_negative(book, at_hand)


def is_all_covers(book: Book, trade: Portfolio) -> bool:
    return all(is_cover(book, *side) for side in trade.sides)


def _goes_negative(book: Book, portfolio: Portfolio) -> bool:
    payoff = payoff_of(book, portfolio)
    lowest = lowest_without_milp(payoff)
    return lowest is not None and lowest.floor < -10 * ROUNDING * payoff.size


def worst_cases(book: Book, trade: Portfolio, discount: Discount) -> Iterator[Portfolio]:
    """European portfolios that a trade pays no less than, at any rate and whenever it is assigned.

    There is one for each way of meeting an assignment that is open to it. Any one proves the trade.
    """
    if discount.expiry and (first := trade.first_expiry) and first < discount.expiry:  # it settles then
        today, discount = trade.cash * discount.factor, discount_to(book, discount, first)
        trade = Portfolio(today / discount.factor, trade.legs)
    early = not book.is_european and assignable(book, trade.sides)
    if trade.cash < 0 and not early and is_all_covers(book, trade):  # exercised at once, they repay the loan
        yield Portfolio(trade.cash * discount.factor, trade.legs)
    if not early and discount.least_mass == 1:
        yield trade
        return
    rounding = rounding_in_value(trade)
    rounding += 1e-15 * sum(abs(leg.quantity * (leg.strike or 0.0)) for leg in trade.legs)  # cash nets these
    if early and trade.cash >= -rounding and can_exercise_together(book, trade.sides):
        yield Portfolio(trade.cash * discount.factor / cost_of_cash_at_hand(discount), trade.legs)
    cash, spent_today, legs = trade.cash, 0.0, []
    for leg in trade.legs:
        twin = leg.contract if leg.quantity > 0 else twin_of(book, leg.contract, discount)
        if twin is None:
            return
        cash += leg.quantity * leg.price * reserve_of(twin) / discount.factor
        if (shown := leg.carried_from) is not None:
            spent_today += leg.quantity * (leg.price - due_at_expiry(book, leg.contract, shown))
        elif leg.type == "forward":
            fee = trading_fee(book, leg.contract, leg.price, float)
            spent_today += abs(leg.quantity) * fee / discount.factor
        legs.append(replace(leg, strike=twin.strike, quantity=leg.quantity * units_of(twin)))
    if (borrowed := spent_today - cash) > rounding:
        if not discount.least_mass:
            return
        cash -= borrowed * (1 / discount.least_mass - 1)
    yield Portfolio(cash, tuple(legs))
