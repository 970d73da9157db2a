"""The route for a few assets tied by basket quotes: every bound is sharp after every quote."""

from collections.abc import Collection

import numpy as np

from basketwatch.bounds.budget import finish
from basketwatch.bounds.conflicts import find_fit
from basketwatch.bounds.curves.curve import Curve
from basketwatch.bounds.generation.bases import Bases
from basketwatch.bounds.generation.dantzig_wolfe import PhaseOne, phase_two
from basketwatch.bounds.generation.phases import PhaseOneMaster, PhaseTwoMaster
from basketwatch.bounds.generation.pricers import VertexPricer
from basketwatch.bounds.hedge import Changes, ConflictingSide, Goal, Hedge
from basketwatch.bounds.references import Holdings, References
from basketwatch.bounds.routes.route import Outgrown
from basketwatch.bounds.space import Floats, Space
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book

MAX_ROWS = 64
MAX_GOALS = 128


class Enumeration:
    """One warm master for each goal, priced against a table of all vertices, behind a pool of bases."""

    busy = False
    fits = True
    undecided = False
    limitation = None

    def __init__(self, book: Book, work: Work, least_mass: float) -> None:
        self._references = References(Space(book, book.assets), least_mass)
        self._work = work
        self._goals: list[Goal] = []
        self._masters: list[PhaseTwoMaster] = []
        self._phase_one_master: PhaseOneMaster | None = None
        self._shape = (0, 0)
        self.outer = np.empty(0)
        self.conflicts: list[ConflictingSide] = []
        self.curves: dict[str, Curve] = {}

    def update(self, changes: Changes, goals: list[Goal]) -> bool:
        references = self._references
        changed = references.apply(changes)
        self._goals += goals
        if moved := self._shape != (len(references), len(self._goals)):
            self._reshape()
        elif not changed:
            return False
        # An optimal basis is itself a distribution that fits, so Phase I is needed only when there is none.
        if references.excluded or not self._masters or not self._solve_masters(None):
            self._solve_masters(self._fit())
            moved = True
        before, self.outer = self.outer, self._bases.values()
        return moved or self.outer.tolist() != before.tolist()

    def step(self, urgent: Collection[Goal]) -> bool:
        return False

    def hedge(self, goal: Goal) -> Hedge:
        return self._references.hedge(self._bases.holdings(self._goals.index(goal)))

    @property
    def inner(self) -> Floats:
        return self.outer + self._bases.gaps

    @property
    def gap(self) -> float:
        return float(self._bases.gaps.max(initial=0.0))

    @property
    def columns(self) -> int:
        return sum(len(master.points) for master in self._masters)

    def _reshape(self) -> None:
        references, goals = self._references, self._goals
        fits = len(references) <= MAX_ROWS and len(goals) <= MAX_GOALS
        pricer = VertexPricer.build(references, goals, self._work) if fits else None
        if pricer is None:
            raise Outgrown
        self._pricer = pricer
        self._shape = (len(references), len(goals))
        self._masters += [PhaseTwoMaster(references, self._work, g) for g in goals[len(self._masters) :]]
        self._bases = Bases(references, pricer.vertices, goals)

    def _fit(self) -> Floats:
        """Set conflicting sides aside. Returns points on which some distribution fits the rest."""
        references = self._references
        master = self._phase_one_master = self._phase_one_master or PhaseOneMaster(references, self._work)
        fit = finish(find_fit(references, PhaseOne(master, self._pricer)))
        fit.impose(references)
        self.conflicts = fit.conflicts(references)
        return fit.distribution[0]

    def _solve_masters(self, fitting: Floats | None) -> bool:
        """Bring every goal to an optimal basis. False if one lacks the points to fit the quotes."""
        unsolved, skipped = self._bases.recall(), len(self._masters)
        while unsolved:
            place, *waiting = unsolved
            if (left := self._bases.pivot(place, waiting)) is not None:
                unsolved = left
                continue
            master = self._masters[place]
            hedge = self._converge(master, feasible=False)
            if hedge is None and fitting is not None:
                master.add(fitting)
                hedge = self._converge(master, feasible=True)
            if hedge is None:
                return False
            unsolved = self._bases.remember(place, master, hedge, waiting)
            skipped -= 1
        self._work.solves_skipped += skipped
        return True

    def _converge(self, master: PhaseTwoMaster, *, feasible: bool) -> Holdings | None:
        rounds = phase_two(master, self._pricer, feasible=feasible)
        return next((hedge for hedge, converged in rounds if converged), None)
