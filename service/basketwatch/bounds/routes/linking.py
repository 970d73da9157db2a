"""The route for books with basket references, and too many references for a master."""

import math
from collections.abc import Collection

import numpy as np

from basketwatch.bounds.budget import Task, advance
from basketwatch.bounds.curves.basket_bounds import SingleAssetBounds
from basketwatch.bounds.curves.curve import Curves
from basketwatch.bounds.hedge import Changes, ConflictingSide, Goal, Hedge, without
from basketwatch.bounds.links.linked_bounds import LinkedBounds
from basketwatch.bounds.space import Floats
from basketwatch.bounds.tolerances import rounding
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract, QuoteSide, Side


class Linking:
    """Bounds from single-asset quotes at once, and from the sparse LP with each step. Gaps are not measured.

    The sides that its Phase I misses are set aside, and each is traded against its own bound. It comes back
    when that does not pay, or when it is quoted again.
    """

    columns = 0
    fits = False
    gap = math.inf
    limitation = "too many references for column generation: bounds are proven, but may not be sharp"

    def __init__(self, book: Book, work: Work, least_mass: float) -> None:
        self._book, self._least_mass = book, least_mass
        self._bounds = SingleAssetBounds(book, work, least_mass)
        self._assets, self.curves = self._bounds.curves, self._bounds.curves.by_name
        self._baskets = Curves(book, book.reference_baskets, work, least_mass, conflicts_only=True)
        references = self._assets.references | self._baskets.references
        self._linked = LinkedBounds(book, references, book.watched_baskets, work)
        self._quotes: dict[Contract, tuple[float | None, float | None]] = {}
        self._blamed: dict[QuoteSide, ConflictingSide] = {}
        self._phase_one: Task[None] | None = None
        self._unchecked = self._bounds_next = self.undecided = False

    def update(self, changes: Changes, goals: list[Goal]) -> bool:
        requoted = {contract for contract, quote in changes.items() if self._quotes.get(contract) != quote}
        self._quotes.update(changes)
        before = self._blamed
        standing = (conflict for conflict in before.values() if conflict.contract not in requoted)
        repriced = (self._conflict(*c[:3]) if c.edge else c for c in standing)
        self._blamed = {conflict[:2]: conflict for conflict in repriced if conflict}
        self.undecided |= len(self._blamed) < len(before)
        if goals:
            self._linked.watch(dict(enumerate(goals, len(self._bounds.outer))))
        self._pass_on([*changes, *(contract for contract, _ in before)], goals)
        return True

    def step(self, urgent: Collection[Goal]) -> bool:
        if not self.busy:
            return False
        linked, proven = self._linked, self._bounds.outer
        # Both use one LP, so they take whole turns. Otherwise quotes could starve the bounds.
        if linked.midway or (
            not self._phase_one and linked.busy(proven) and (self._bounds_next or not self._unchecked)
        ):
            linked.step(proven, urgent)
            self._bounds_next = False
            return True
        self._phase_one = advance(self._phase_one or self._blame())
        return True

    def hedge(self, goal: Goal) -> Hedge:
        return self._bounds.best_hedge(goal, [self._linked])

    @property
    def outer(self) -> Floats:
        return self._bounds.best_outer([self._linked])

    @property
    def inner(self) -> Floats:
        return np.full(len(self._bounds.outer), np.inf)

    @property
    def conflicts(self) -> list[ConflictingSide]:
        return [*self._assets.conflicts, *self._baskets.conflicts, *self._blamed.values()]

    @property
    def busy(self) -> bool:
        return self._unchecked or self._phase_one is not None or self._linked.busy(self._bounds.outer)

    def _pass_on(self, contracts: list[Contract], goals: list[Goal]) -> None:
        standing = without({contract: self._quotes[contract] for contract in contracts}, self._blamed)
        moves = self._assets.update(standing)
        self._bounds.follow(moves.redrawn, goals)
        moved = [*moves.sides, *self._baskets.update(standing).sides]
        self._linked.follow(moved)
        if moved:
            self._unchecked = True
            self._linked.allow_a_sweep()

    def _blame(self) -> Task[None]:
        self._unchecked = False
        while found := (yield from self._linked.lp.arbitrage()):
            self._blamed |= {side: ConflictingSide(*side, Hedge(), 0.0) for side in found[0]}
            self._pass_on([contract for contract, _ in found[0]], [])
        for contract, side in [key for key, conflict in self._blamed.items() if not conflict.edge][::-1]:
            goal = Goal(contract, "upper" if side == "bid" else "lower")
            bound = yield from self._linked.lp.least(goal)
            if bound and (contract, side) in self._blamed:
                trade = bound.positions(self._linked.lp.references)
                trade.add(contract, -goal.sign)
                if conflict := self._conflict(contract, side, trade):
                    self._blamed[contract, side] = conflict
                else:
                    del self._blamed[contract, side]
                    self._pass_on([contract], [])
        self._bounds_next, self.undecided = True, False

    def _conflict(self, contract: Contract, side: Side, hedge: Hedge) -> ConflictingSide | None:
        """At the present quotes, if it pays."""
        takings = hedge.cash * self._least_mass if hedge.cash > 0 else hedge.cash
        for traded, held in hedge.positions.items():
            if (price := self._quotes[traded][held < 0]) is None:
                return None
            takings += held * price
        edge, (low, high) = hedge.edge(takings), self._book.price_range(contract.underlying)
        return ConflictingSide(contract, side, hedge, edge) if edge > rounding(high - low) / 10 else None
