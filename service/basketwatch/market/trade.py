"""The trade that takes a breach."""

from typing import Literal

from basketwatch.market.contract import Contract
from basketwatch.market.portfolio import Leg, Portfolio


def breach_trade(
    target: Contract, side: Literal["lower", "upper"], quote: float, portfolio: Portfolio
) -> Portfolio:
    """The target and its hedge as one bought portfolio. Like a conflict's, it never pays less than 0."""
    sign = 1.0 if side == "upper" else -1.0
    option = Leg(target.underlying, "put" if target.type == "put" else "call", target.strike, -sign, quote)
    hedge = portfolio.scaled(sign)
    return Portfolio(hedge.cash, (option, *hedge.legs))
