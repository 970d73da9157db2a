"""What a unit of a contract costs, as lines in its price. They are read off an order's own cash flows."""

from collections.abc import Iterator

from basketwatch.market.contract import Contract, ContractType, Side
from basketwatch.market.order import OrderLeg
from basketwatch.monitor.screen import hulls
from basketwatch.trades.cash_flows import fits_its_asset, flat_fee
from basketwatch.trades.exercise import twin_of
from basketwatch.trades.orders.positions import Valuation

Lines = tuple[float, ...]
"""Its kind; its cost today, fixed and for each unit of its price; and the same two at expiry."""
_KINDS: dict[ContractType, float] = {"call": hulls.CALL, "put": hulls.PUT}


class UnitCosts:
    """For one expiry, and one way of meeting an assignment. The book's fees must be flat."""

    def __init__(self, valuation: Valuation) -> None:
        self.valuation = valuation
        self._known: dict[tuple[str | float | None, ContractType, Side], Lines | None] = {}

    def of(self, contracts: list[Contract], side: Side) -> Iterator[tuple[int, float | None, Lines]]:
        """The place, strike and lines of each of one underlying's contracts whose side can be traded."""
        (book, discount, way), name = self.valuation, contracts[0].underlying
        has_twins = side == "bid" and way == "hold" and book.exercise_of(name) == "american"
        alike = name if has_twins else flat_fee(book, name)  # other options differ by nothing but their fee
        for place, contract in enumerate(contracts):
            if (claim := twin_of(book, contract, discount) if has_twins else contract) is not None:
                key = name if contract.strike is None else alike, contract.type, side
                if key not in self._known:
                    self._known[key] = self._lines(contract, side)
                if lines := self._known[key]:
                    yield place, claim.strike, lines

    def _lines(self, contract: Contract, side: Side) -> Lines | None:
        """Through two prices. A future counts as the forward that it is at any one rate."""
        book, name, costs = self.valuation.book, contract.underlying, []
        if contract.serves_every_expiry and not fits_its_asset(book, contract):
            return None
        kind, (low, high) = "forward" if contract.type == "future" else contract.type, book.price_range(name)
        step = high - low + (flat_fee(book, name) or 0.0)
        for price in step, 2 * step:
            leg = OrderLeg(name, contract.expiry, kind, contract.strike, 1 if side == "ask" else -1, price)
            if (position := self.valuation.position(leg, float)) is None:
                return None
            costs.append((-position.today / position.units, -position.delivery / position.units))
        lines = (term for a, b in zip(*costs, strict=True) for term in (2 * a - b, (b - a) / step))
        return _KINDS.get(contract.type, hulls.LINEAR), *lines
