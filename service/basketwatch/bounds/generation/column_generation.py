"""Column generation that can stop at any moment, for problems too large to finish on every quote."""

from bisect import bisect_left
from collections.abc import Callable, Collection

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.generation.joint_fit import JointFit
from basketwatch.bounds.generation.pricers import Pricer, SearchPricer, VertexPricer
from basketwatch.bounds.generation.warm_masters import WarmMasters
from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.references import References
from basketwatch.bounds.space import Floats
from basketwatch.bounds.work import Work

MAX_REFERENCES = 2_500
"""A master is dense, so past this many gaps are only reported."""
ROUNDS_PER_TURN = 20


class ColumnGeneration:
    """Offers the next round: of Phase I (`fit`), or of Phase II for the goal whose turn it is."""

    def __init__(
        self,
        references: References,
        work: Work,
        best_hedge: Callable[[Goal], Hedge],
        search: type[SearchPricer] = SearchPricer,
    ) -> None:
        self._references = references
        self._work = work
        self._search = search(self._references, work)
        self._vertices: VertexPricer | None = None
        self._shape = (0, 0)
        self.brackets = Brackets(self._references)
        self.fit = JointFit(self.brackets, self._search, work)
        self._masters = WarmMasters(self.brackets, self.fit, work, best_hedge)
        self._phase_one_next = False
        self._turn = self._rounds = 0

    @property
    def rows(self) -> int:
        return len(self._references)

    @property
    def columns(self) -> int:
        return self._masters.columns

    @property
    def too_large(self) -> bool:
        return self.rows > MAX_REFERENCES

    def busy(self, proven: Floats) -> bool:
        if self.too_large:
            return False
        return self.fit.wanted or not self.brackets.has_distribution or bool(self.brackets.unfinished(proven))

    def step(self, proven: Floats, urgent: Collection[Goal], budget: Budget) -> None:
        unfinished = self.brackets.unfinished(proven, urgent)
        # While a distribution is known, Phase I takes only every other round, lest quotes starve the goals.
        self._phase_one_next = not self._phase_one_next or not self.brackets.has_distribution
        if not unfinished or (self.fit.wanted and self._phase_one_next):
            self.fit.step(self._pricer(), budget)
            return
        index = unfinished[bisect_left(unfinished, self._turn) % len(unfinished)]
        # A goal that is finished first lends the next its points, but none may keep the others waiting long.
        self._rounds = self._rounds + 1 if index == self._turn else 1
        self._turn = index if self._rounds < ROUNDS_PER_TURN else index + 1
        self._masters.step(index, proven, self._pricer(), budget)

    def _pricer(self) -> Pricer:
        shape = (self.rows, len(self.brackets.goals))
        if shape != self._shape:
            targets = list(dict.fromkeys(goal.target for goal in self.brackets.goals))
            self._shape, self._vertices = shape, VertexPricer.build(self._references, targets, self._work)
        return self._vertices or self._search
