"""Column generation that can stop at any moment, for problems too large to finish on every quote."""

from collections.abc import Callable, Collection, Sequence

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.curves.coupling import scatter
from basketwatch.bounds.curves.curve import Curve
from basketwatch.bounds.flows.flows import Flows
from basketwatch.bounds.generation.joint_fit import JointFit
from basketwatch.bounds.generation.master import Master
from basketwatch.bounds.generation.pricers import Priced, SearchPricer, VertexPricer
from basketwatch.bounds.generation.warm_masters import WarmMasters
from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.references import References
from basketwatch.bounds.space import Floats
from basketwatch.bounds.work import Work

MAX_REFERENCES = 2_500
"""A master is dense, so past this many there is no column generation."""
MAX_LIVE_REFERENCES = 600
"""With more rows HiGHS takes seconds over one basis."""
MAX_SEED_ENTRIES = 8_000_000
ROUNDS_PER_TURN = 20
SLOW_WORK = 4_000
"""Rounds times references."""


class ColumnGeneration:
    """Offers the next round: of Phase I (`fit`), or of Phase II for the goal whose turn it is.

    On a large book both try flows first, and use points for what those leave open.
    """

    def __init__(
        self,
        references: References,
        work: Work,
        best_hedge: Callable[[Goal], Hedge] = lambda goal: Hedge(),
        search: type[SearchPricer] = SearchPricer,
    ) -> None:
        self._references = references
        self._work = work
        self._search = search(references, work)
        self._vertices: VertexPricer | None = None
        self._shape = (0, 0)
        self.brackets = Brackets(references)
        self._flows = Flows(self.brackets, work, best_hedge)
        self.fit = JointFit(self.brackets, self, work, self._flows)
        self._masters = WarmMasters(self.brackets, self, self.fit, work)
        self._phase_one_next = False
        self._turn = self._rounds = self._unbroken = 0
        self._seeded_rows = 16
        self._fitting: Floats | None = None
        """The newest goal's seed, for Phase I to start from. It would need a great matrix for them all."""

    @property
    def rows(self) -> int:
        return len(self._references)

    @property
    def columns(self) -> int:
        return self._masters.columns + self._flows.columns

    @property
    def unfitted(self) -> bool:
        """Whether Phase I has work."""
        return self.fit.wanted or not self.brackets.has_distribution

    def busy(self, proven: Floats) -> bool:
        busy = self.rows <= MAX_REFERENCES and (self.unfitted or bool(self.brackets.unfinished(proven)))
        self._unbroken *= busy
        return busy

    @property
    def is_slow(self) -> bool:
        """True after every so many rounds on points that have not finished its work."""
        return self._unbroken > 0 and not self._unbroken % (1 + SLOW_WORK // self.rows)

    def seed_with(self, assets: Sequence[Curve]) -> None:
        """Give Phase I points with the assets' marginals, each time that the references have doubled."""
        if (rows := self.rows) >= 2 * self._seeded_rows:
            self._seeded_rows = rows
            marginals = [curve.greatest_calls() for curve in assets]
            self.fit.seed(scatter(marginals, min(4 * rows, MAX_SEED_ENTRIES // rows)))

    def seed_goal(self, goal: Goal, points: Floats) -> None:
        """Points for its master, on which a distribution fits the quotes."""
        self._masters.seeds[goal] = self._fitting = points

    def step_phase_one(self) -> None:
        if self._fitting is not None and not self.fit.fitted:
            self.fit.seed(self._fitting)
        self._fitting = None
        self.fit.step()

    def step(self, proven: Floats, urgent: Collection[Goal]) -> None:
        if (index := self._masters.midway) is not None:
            self._masters.step(index, proven)
            return
        unfinished = self.brackets.unfinished(proven)
        if self._flows.busy(unfinished):
            self._phase_one_next = self.fit.wanted and not self._phase_one_next
            if self._phase_one_next:
                self.step_phase_one()
            elif not self._flows.step(unfinished, urgent):
                self.fit.wanted = True
            return
        self._unbroken += 1
        # While a distribution is known, Phase I takes only every other round, lest quotes starve the goals.
        self._phase_one_next = not self._phase_one_next or not self.brackets.has_distribution
        if not unfinished or (self.fit.wanted and self._phase_one_next):
            self.step_phase_one()
            return
        index = self.brackets.next_in_turn(unfinished, self._turn, urgent)
        # A goal that is finished first lends the next its points, but none may keep the others waiting long.
        self._rounds = self._rounds + 1 if index == self._turn else 1
        self._turn = index if self._rounds < ROUNDS_PER_TURN else index + 1
        self._flows.rounds_on_points += 1
        self._masters.step(index, proven)

    def price(self, master: Master) -> Priced:
        """For its masters: from a table of all the vertices while that is small, and otherwise by search."""
        if (shape := (self.rows, len(self.brackets.goals))) != self._shape:
            self._shape = shape
            self._vertices = VertexPricer.build(self._references, self.brackets.goals, self._work)
        return (self._vertices or self._search).price(master)
