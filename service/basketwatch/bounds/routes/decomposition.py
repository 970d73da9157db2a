"""The route for books whose references are all on single assets, such as an index."""

from collections.abc import Collection

from basketwatch.bounds.curves.asset_bounds import AssetBounds, RangedAssetBounds
from basketwatch.bounds.curves.basket_bounds import SingleAssetBounds
from basketwatch.bounds.curves.common_mass import CommonMass
from basketwatch.bounds.curves.lower_bounds import BasketLowerBounds
from basketwatch.bounds.hedge import Changes, ConflictingSide, Goal, Hedge
from basketwatch.bounds.routes.route import Outgrown
from basketwatch.bounds.space import Floats
from basketwatch.bounds.watchlist import Tightened
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book

_Tightener = AssetBounds | RangedAssetBounds | BasketLowerBounds | CommonMass


class Decomposition:
    """Asset by asset: conflicts and sharp upper bounds at once. Steps tighten Jensen's lower bounds.

    Under a range of rates the upper bounds may have gaps too.
    """

    undecided = False
    limitation = None

    def __init__(self, book: Book, work: Work, least_mass: float) -> None:
        self._book = book
        self._work = work
        self._bounds = SingleAssetBounds(book, work, least_mass)
        self._curves = self._bounds.curves
        self.curves = self._curves.by_name
        self._tighteners: dict[str, _Tightener] = {}
        self._turn = 0

    def update(self, changes: Changes, goals: list[Goal]) -> bool:
        curves, first = self._curves, len(self._bounds.outer)
        for contract, quote in changes.items():
            if contract.underlying not in self.curves and quote != (None, None):
                raise Outgrown
        had_conflicts = bool(curves.conflicts)
        moves = curves.update(changes)
        moved = self._bounds.follow(moves.redrawn, goals)
        for tightener in self._tighteners.values():
            tightener.follow(moves)
        if goals:
            self._watch(dict(enumerate(goals, first)))
        conflicts_moved = moves.redrawn and (had_conflicts or curves.conflicts)
        return bool(moved or conflicts_moved or (moves.sides and self._tightened()))

    def step(self, urgent: Collection[Goal]) -> bool:
        proven = self._proven()
        if busy := [tightener for tightener in self._tighteners.values() if tightener.busy(proven)]:
            self._turn += 1
            busy[self._turn % len(busy)].step(proven, urgent)
        return bool(busy)

    def hedge(self, goal: Goal) -> Hedge:
        return self._bounds.best_hedge(goal, self._tightened())

    @property
    def outer(self) -> Floats:
        return self._bounds.best_outer(self._tightened())

    @property
    def inner(self) -> Floats:
        inner = self._bounds.inner()
        for tightener in self._tighteners.values():
            tightener.write_inner(inner)
        return inner

    @property
    def conflicts(self) -> list[ConflictingSide]:
        return self._curves.conflicts

    @property
    def fits(self) -> bool:
        return self._curves.least_mass == 1 or len(self._book.assets) == 1

    @property
    def busy(self) -> bool:
        proven = self._proven()
        return any(tightener.busy(proven) for tightener in self._tighteners.values())

    @property
    def gap(self) -> float:
        measured = max([0.0, *(tightener.gap() for tightener in self._tighteners.values())])
        return min(measured, float((self.inner - self.outer).max(initial=0.0)))

    @property
    def columns(self) -> int:
        return sum(tightener.columns for tightener in self._tighteners.values())

    def _tightened(self) -> list[Tightened]:
        tightened: list[Tightened] = []
        for tightener in self._tighteners.values():
            tightened += tightener.tightened
        return tightened

    def _proven(self) -> Floats:
        """Only a basket has several kinds of floor, each of which can spare another its work."""
        return self.outer if self._book.baskets else self._bounds.outer

    def _watch(self, goals: dict[int, Goal]) -> None:
        by_underlying: dict[str, dict[int, Goal]] = {}
        for place, goal in goals.items():
            if goal.side == "lower" or self._curves.least_mass < 1:
                by_underlying.setdefault(goal.target.underlying, {})[place] = goal
        for name, unsharp in by_underlying.items():
            if name not in self._tighteners:
                self._tighteners[name] = self._tightener(name)
            self._tighteners[name].watch(unsharp)

    def _tightener(self, name: str) -> _Tightener:
        book, curves, work = self._book, self._curves, self._work
        if curves.least_mass < 1:
            return (
                RangedAssetBounds(name, curves, work)
                if name in curves
                else CommonMass(book, name, curves, work)
            )
        if name in curves:
            return AssetBounds(name, curves[name], work)
        return BasketLowerBounds(book, name, curves, work, self.hedge)
