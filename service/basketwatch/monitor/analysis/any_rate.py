"""Conflicts under an implied discount factor, which is only an estimate."""

from basketwatch.bounds.curves.curve import Curves
from basketwatch.bounds.hedge import ConflictingSide, without
from basketwatch.bounds.work import Work
from basketwatch.market.errors import SolverError
from basketwatch.trades.prices import Prices


class AnyRate:
    """The best trade at the estimate may be a box spread that loses at a factor next to it.

    That one is no conflict, but it can hide a butterfly. So its chain is solved again, for any rate.
    """

    def __init__(self, prices: Prices, work: Work) -> None:
        self._prices = prices
        self._work = work
        self._curves: dict[str, Curves] = {}

    def sure(self, conflicts: list[ConflictingSide]) -> list[ConflictingSide]:
        """Those that pay at every possible factor, and those that the others were hiding."""
        sure, doubtful = [], dict[str, None]()
        for conflict in conflicts:
            if self._pays(conflict):
                sure.append(conflict)
            elif self._prices.book.exercise_of(conflict.contract.underlying) == "european":
                doubtful[conflict.contract.underlying] = None
        hidden = [conflict for name in doubtful for conflict in self._solve(name, sure)]
        return sure + [self._at_the_estimate(conflict) for conflict in hidden if self._pays(conflict)]

    def _pays(self, conflict: ConflictingSide) -> bool:
        return self._prices.discount.losing_factor(self._prices.portfolio(conflict.hedge, -1.0)) is None

    def _at_the_estimate(self, conflict: ConflictingSide) -> ConflictingSide:
        prices = self._prices
        return conflict._replace(
            edge=prices.edge(prices.conflict_trade(conflict.hedge)) / prices.discount.factor
        )

    def _solve(self, name: str, known: list[ConflictingSide]) -> list[ConflictingSide]:
        book, quotes = self._prices.book, self._prices.quotes
        prices = Prices(book, self._prices.discount.stated, quotes)
        curves = self._curves.pop(name, None) or Curves(book, [name], self._work, 0.0, conflicts_only=True)
        contracts = [*curves[name].references.rows, *(c for c in quotes if c.underlying == name)]
        changes = {contract: prices.at_expiry(contract) for contract in contracts}
        try:
            curves.update(without(changes, {(conflict.contract, conflict.side) for conflict in known}))
        except SolverError as error:
            self._work.faults.append(str(error))
            return []
        self._curves[name] = curves
        return curves.conflicts
