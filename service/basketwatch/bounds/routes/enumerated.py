"""The route for a few assets tied by basket quotes: every bound is sharp after every quote."""

import numpy as np

from basketwatch.bounds.bases import Bases
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.conflicts import finish, settle
from basketwatch.bounds.generation import Fit, extend
from basketwatch.bounds.hedge import Changes, Clash, Hedge, Outgrown, goals_of
from basketwatch.bounds.master import Master
from basketwatch.bounds.pricing.pricer import Table
from basketwatch.bounds.references import References, Weights
from basketwatch.bounds.space import Floats, Space
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract

MAX_ROWS = 64
MAX_TARGETS = 64


class Enumerated:
    """One warm master for each goal, priced against a table of all vertices, behind a pool of bases."""

    busy = False
    patient = False
    doubting = False
    limitation = None

    def __init__(self, book: Book, work: Work) -> None:
        self._references = References(Space(book, book.assets))
        self._work = work
        self._targets: list[Contract] = []
        self._masters: list[Master] = []
        self._fit: Fit | None = None
        self._shape = (0, 0)
        self.outer = np.empty(0)
        self.clashes: list[Clash] = []

    @property
    def inner(self) -> Floats:
        return self.outer + self._bases.gaps

    @property
    def gap(self) -> float:
        return float(self._bases.gaps.max(initial=0.0))

    @property
    def columns(self) -> int:
        return sum(len(master.points) for master in self._masters)

    def update(self, changes: Changes, targets: list[Contract]) -> None:
        references = self._references
        changed = references.apply(changes)
        self._targets += targets
        if self._shape != (len(references), len(self._targets)):
            self._reshape()
        elif not changed:
            return
        # An optimal basis is itself a distribution that fits, so Phase I is needed only when there is none.
        if references.excluded or not self._masters or not self._solve_masters(None):
            self._solve_masters(self._settle())
        self.outer = self._bases.hedges @ references.limits

    def tighten(self, budget: Budget, urgent: list[int]) -> None:
        """Nothing is ever left to do."""

    def hedge(self, goal: int) -> Hedge:
        weights = self._bases.hedges[goal]
        return self._references.hedge({side: weights.item(side) for side in weights.nonzero()[0].tolist()})

    def _reshape(self) -> None:
        references = self._references
        fits = len(references) <= MAX_ROWS and len(self._targets) <= MAX_TARGETS
        table = Table.build(references, self._targets, self._work) if fits else None
        if table is None:
            raise Outgrown
        self._table = table
        self._shape = (len(references), len(self._targets))
        goals = goals_of(self._targets)
        self._masters += [Master(references, self._work, goal) for goal in goals[len(self._masters) :]]
        self._bases = Bases(references, table.vertices, self._targets)
        if self._fit is not None:
            self._fit.pricer = table

    def _settle(self) -> Floats:
        """Set conflicting sides aside. Returns points on which some distribution fits the rest."""
        references = self._references
        fit = self._fit = self._fit or Fit(references, self._table, self._work)
        settlement = finish(settle(references, fit))
        settlement.impose(references)
        self.clashes = settlement.clashes(references)
        return settlement.points

    def _solve_masters(self, fitting: Floats | None) -> bool:
        """Bring every goal to an optimal basis. False if one lacks the points to fit the quotes."""
        unsolved, skipped = self._bases.recall(), len(self._masters)
        while unsolved:
            goal, *waiting = unsolved
            weights = self._converge(self._masters[goal], fitting)
            if weights is None:
                return False
            unsolved = self._bases.remember(goal, self._masters[goal], weights, waiting)
            skipped -= 1
        self._work.solves_skipped += skipped
        return True

    def _converge(self, master: Master, fitting: Floats | None) -> Weights | None:
        budget, seeded = Budget(), False
        while True:
            status = master.solve(self._references.limits, feasible=seeded)
            if status == "infeasible":
                if fitting is None:
                    return None
                master.add(fitting)
                seeded = True
            elif status == "optimal":
                weights, converged = extend(master, self._table, budget)
                if converged and weights:
                    return weights
