"""Phase I kept up with moving quotes, a round at a time."""

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.budget import Task, advance
from basketwatch.bounds.conflicts import Arbitrages, find_fit
from basketwatch.bounds.flows.flows import Flows
from basketwatch.bounds.generation.dantzig_wolfe import PhaseOne
from basketwatch.bounds.generation.phases import PhaseOneMaster
from basketwatch.bounds.generation.pricers import Pricer
from basketwatch.bounds.hedge import Changes, ConflictingSide
from basketwatch.bounds.references import RowSide, sides_sold
from basketwatch.bounds.space import Floats
from basketwatch.bounds.tolerances import FIT
from basketwatch.bounds.work import Work


class JointFit:
    """Which sides are set aside, and the points on which a joint distribution fits the rest."""

    def __init__(self, brackets: Brackets, pricer: Pricer, work: Work, flows: Flows) -> None:
        self._flows = flows
        self._brackets, self._references = brackets, brackets.references
        self._phase_one = PhaseOne(PhaseOneMaster(self._references, work), pricer)
        self._task: Task[None] | None = None
        self._is_on_points = False
        self._arbitrages: Arbitrages = {}
        self._moved: set[RowSide] = set()
        self.version = 0
        """Counts the changes to the quotes."""
        self.fitted: tuple[int, Floats] | None = None
        """The version on which Phase I last finished, and the points that it found."""
        self.wanted = False
        """Whether Phase I is to run."""
        self.conflicts: list[ConflictingSide] = []
        self._dropped = False
        """Whether a conflict was dropped, and has not been refuted by a fit of its own."""

    @property
    def undecided(self) -> bool:
        """Whether a conflict has lost its proof, and no distribution has yet shown that it is gone.

        One that fits while no side is set aside shows that, whoever found it.
        """
        return self._dropped and (bool(self._arbitrages) or not self._brackets.has_distribution)

    def update(self, changes: Changes) -> None:
        rows = len(self._references)
        sides = self._references.apply(changes)
        if not sides:
            return
        self.version += 1
        self._dropped = self.undecided  # before these quotes rule out the distribution that refuted it
        if len(self._references) != rows:
            self._task = None  # its arrays have the old number of rows
        if self._arbitrages:
            self.wanted = True
            sides += self._set_aside(self._arbitrages, reprice=True)
        self._follow(sides)

    def seed(self, points: Floats) -> None:
        self._phase_one.master.add(points)

    def step(self) -> None:
        self.wanted = True
        self._task = advance(self._task or self._fit())
        self._flows.rounds_on_points += self._is_on_points

    def take_standing(self) -> Changes:
        """The quotes, less what is set aside, that have changed since the last call."""
        sides, self._moved = self._moved, set()
        return self._references.standing(sorted(sides))

    def _fit(self) -> Task[None]:
        """On the quotes as they are at its start. If newer ones restarted it, it might never end."""
        version, flows, found = self.version, self._flows, None
        self._is_on_points = False
        if flows.tries_phase_one:  # they may see too little to fit the quotes, but never too much
            fit = yield from find_fit(self._references, flows)
            unseen = self._apart_from(fit.arbitrages)
            self._blame(fit.arbitrages | unseen, version)
            if not unseen:
                found = yield from flows.fit(fit.distribution)
        if found is None:
            self._is_on_points = True
            fit = yield from find_fit(self._references, self._phase_one)
            found = fit.distribution
            self._blame(fit.arbitrages, version)
            self._dropped = len(self._arbitrages) < len(fit.arbitrages)
        self.fitted, current = (version, found[0]), version == self.version
        self.wanted = not current and (bool(fit.arbitrages) or self.undecided)
        if current:
            self._dropped = False
            self._follow(self._references.ease(*found))
            self._brackets.offer_distribution(found)

    def _apart_from(self, others: Arbitrages) -> Arbitrages:
        """The standing conflicts that these others neither explain nor rest on."""
        used = {side for holdings in others.values() for side in sides_sold(holdings)}
        return {
            side: holdings
            for side, holdings in self._arbitrages.items()
            if side not in used and others.keys().isdisjoint(sides_sold(holdings))
        }

    def _blame(self, arbitrages: Arbitrages, version: int) -> None:
        self._follow(self._set_aside(arbitrages, reprice=version != self.version))

    def _set_aside(self, arbitrages: Arbitrages, *, reprice: bool) -> list[RowSide]:
        """With `reprice`, only those that still pay. Returns the sides that left or came back."""
        references = self._references
        paying = {
            (row, column): holdings
            for (row, column), holdings in arbitrages.items()
            if not reprice or references.value(holdings, references.quoted) > FIT * references.spans[row]
        }
        self._dropped = self.undecided or not {*self._arbitrages, *arbitrages} <= paying.keys()
        self._arbitrages, sides = paying, references.exclude(paying)
        self.conflicts = [references.conflict(side, holdings) for side, holdings in paying.items()]
        return sides

    def _follow(self, sides: list[RowSide]) -> None:
        self._moved.update(sides)
        self._brackets.follow(sides)
