"""One underlying's distribution at one moment, and the prices that it is tied to."""

from collections.abc import Iterable
from typing import NamedTuple

from basketwatch.app.repair.nearest import ONE, Amount, Nearest
from basketwatch.bounds.curves.curve_rows import CurveRows
from basketwatch.bounds.references import References
from basketwatch.bounds.space import Space
from basketwatch.bounds.tolerances import UNITS
from basketwatch.market.contract import Contract
from basketwatch.trades.cash_flows import ends_before, net_price
from basketwatch.trades.discount import Discount


class Discounting(NamedTuple):
    """An expiry's, in the LP."""

    discount: Discount
    mass: int | None = None
    """While the factor is sought: the column that holds it, as a share of the greatest."""


class PricedCurve(CurveRows):
    def __init__(
        self, nearest: Nearest, underlying: str, contracts: Iterable[Contract], discounting: Discounting
    ) -> None:
        self.underlying, self._nearest, self._discount = underlying, nearest, discounting.discount
        references = References(Space(nearest.book, [underlying]), self._discount.least_mass)
        super().__init__(references, nearest.lp, discounting.mass)
        self.extend({contract.strike for contract in contracts if contract.strike is not None})
        self.has_forward = False
        """Whether a quote on the underlying itself is tied to it."""

    def value(self, contract: Contract) -> Amount:
        """Of a European contract's payoff, today."""
        (terms, constant), factor = self.price_of(contract), self._discount.factor
        return Amount({c: each * factor / self.scale for c, each in terms.items()}, constant * factor)

    def tie_forward(self, contracts: Iterable[Contract]) -> None:
        """To any forward among these contracts, and to the underlying's spot or future."""
        book, name, quotes = self._nearest.book, self.underlying, self._nearest.quotes
        for contract in contracts:
            if contract.type == "forward":
                self._tie_delivery(contract)
        if name in book.assets and (outright := book.outright(name)) in quotes:
            if outright.type == "spot":
                self._tie_spot(outright)
            elif not ends_before(quotes[outright], self._discount.expiry):
                self._tie_delivery(outright)

    def _tie_delivery(self, contract: Contract) -> None:
        """The price times the mass is not linear, so while that is sought, only the mid is multiplied."""
        price, factor = self._nearest.prices[contract], self._discount.factor
        if self._mass is not None:
            price = Amount(price.terms | {self._mass: price.constant / UNITS})
        self._nearest.require(self.underlying, (1, self.value(contract)), (-factor, price), equal=True)
        self.has_forward = True

    def _tie_spot(self, spot: Contract) -> None:
        """The forward lies between the delivery prices of stock that is carried long and short."""
        nearest, factor = self._nearest, self._discount.factor
        for sign in 1, -1:
            at_0, at_1 = (net_price(nearest.book, self._discount, spot, sign, price) for price in (0.0, 1.0))
            if at_0 is not None and at_1 is not None:
                carried = (sign * factor * (at_1 - at_0), nearest.prices[spot]), (sign * factor * at_0, ONE)
                nearest.require(self.underlying, *carried, (-sign, self.value(spot)))
        nearest.prefer_high(self.forward)
        self.has_forward = True
