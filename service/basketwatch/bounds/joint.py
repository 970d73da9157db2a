"""Column generation that can stop at any moment, for problems too large to finish on every quote."""

from bisect import bisect_left
from collections.abc import Callable

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.conflicts import Task, settle
from basketwatch.bounds.generation import Fit, extend
from basketwatch.bounds.hedge import Changes, Clash, Hedge
from basketwatch.bounds.master import Master
from basketwatch.bounds.pricing.pricer import Pricer, Search, Table
from basketwatch.bounds.references import References, Weights
from basketwatch.bounds.space import Floats, Space
from basketwatch.bounds.tolerances import FIT
from basketwatch.bounds.work import Work

MAX_JOINT_ROWS = 2_500
"""A master is dense, so past this many references gaps are only reported."""
ROUNDS_PER_TURN = 20
MAX_MASTER_ENTRIES = 8_000_000
"""Goals take turns on fewer masters when one each would hold more matrix entries than this."""


class Joint:
    """Tightens the brackets of some goals, a round at a time, over the joint distribution of some assets."""

    def __init__(
        self, space: Space, work: Work, best_hedge: Callable[[int], Hedge], search: type[Search] = Search
    ) -> None:
        self._references = References(space)
        self._work = work
        self._best_hedge = best_hedge
        self.brackets = Brackets(self._references)
        self._search = search(self._references, work)
        self._fit = Fit(self._references, self._search, work)
        self._masters: dict[int, Master] = {}
        self._shape = (0, 0)
        self._turn = self._rounds = 0
        self._latest: dict[float, Master] = {}
        self._conflicts: dict[int, Weights] = {}
        self._settling: Task[None] | None = None
        self._must_settle = False
        self._settle_next = False
        self._version = 0
        self._fitted_version = -1
        self._moved: set[int] = set()
        self._seeded_rows = 16
        self._seeded: dict[int, int] = {}
        self.clashes: list[Clash] = []
        self.doubting = False
        """A conflict's portfolio has lost its edge, and no distribution has shown yet that it is gone."""

    @property
    def columns(self) -> int:
        return sum(len(master.points) for master in self._masters.values())

    @property
    def too_large(self) -> bool:
        return len(self._references) > MAX_JOINT_ROWS

    def seeds_wanted(self) -> int:
        """How many fresh points Phase I could use: some, each time that the references have doubled."""
        rows = len(self._references)
        return (
            0 if rows < 2 * self._seeded_rows or self.too_large else min(4 * rows, MAX_MASTER_ENTRIES // rows)
        )

    def seed(self, points: Floats) -> None:
        self._seeded_rows = len(self._references)
        self._fit.master.add(points)

    def update(self, changes: Changes) -> None:
        rows = len(self._references)
        sides = self._references.apply(changes)
        if not sides:
            return
        self._version += 1
        if len(self._references) != rows:
            self._settling = None  # its arrays have the old number of rows
        if self._conflicts:
            self._must_settle = True
            sides += self._adopt(self._conflicts)
        self._follow(sides)

    def take_standing(self) -> Changes:
        """The quotes, less what is set aside, that have changed since the last call."""
        sides, self._moved = self._moved, set()
        return self._references.standing(sorted(sides))

    def _follow(self, sides: list[int]) -> None:
        self._moved.update(sides)
        self.brackets.follow(sides)

    def busy(self, proven: Floats) -> bool:
        if self.too_large:
            return False
        return self._must_settle or self.brackets.fitting is None or bool(self.brackets.unsettled(proven))

    def step(self, proven: Floats, urgent: list[int], budget: Budget) -> None:
        """One round, for Phase I or for the goal whose turn it is. Goals in `urgent` go first."""
        goals = self.brackets.unsettled(proven, urgent)
        # While a distribution is known, Phase I takes only every other turn, lest quotes starve the goals.
        self._settle_next = not self._settle_next or self.brackets.fitting is None
        if not goals or (self._must_settle and self._settle_next):
            self._fit.budget, self._fit.pricer = budget, self._pricer()
            self._must_settle = True
            self._settling = self._settling or self._settle()
            if next(self._settling, "done"):
                self._settling = None
            return
        goal = goals[bisect_left(goals, self._turn) % len(goals)]
        # A goal that is finished first lends the next its points, but none may keep the others waiting long.
        self._rounds = self._rounds + 1 if goal == self._turn else 1
        self._turn = goal if self._rounds < ROUNDS_PER_TURN else goal + 1
        self._tighten(goal, proven, budget)

    def _tighten(self, goal: int, proven: Floats, budget: Budget) -> None:
        slot = goal % self._room()
        master, aim = self._masters.get(slot), self.brackets.goals[goal]
        if master is None:
            master = self._masters[slot] = Master(self._references, self._work, aim)
            if neighbour := self._latest.get(aim.sign):
                master.add(neighbour.points)
        elif master.goal != aim:
            master.aim(aim)
        status = master.solve(self._references.limits, feasible=self._seeded.get(slot) == self._version)
        budget.steps -= master.effort
        if status == "infeasible":
            self._feed(slot)
        elif status == "optimal":
            self._latest[aim.sign] = master
            self.brackets.offer_distribution(*master.support())
            self.doubting = self.doubting and bool(self._conflicts)
            if goal in self.brackets.unsettled(proven):
                master.centre = self._references.quantities(
                    self._best_hedge(self.brackets.numbers.item(goal))
                )
                weights, converged = extend(master, self._pricer(), budget)
                if weights:
                    self.brackets.offer_hedge(goal, weights)
                if converged:
                    self.brackets.give_up(goal)

    def _feed(self, slot: int) -> None:
        """Give an infeasible master the points of Phase I, and have that run again if they are outdated."""
        if self._seeded.get(slot) != self._fitted_version and self._fitted_version >= 0:
            self._seeded[slot] = self._fitted_version
            self._masters[slot].add(self._fitted)
        else:
            self._must_settle = True

    def _settle(self) -> Task[None]:
        """Phase I on the quotes as they are at its start. If newer ones restarted it, it might not end."""
        version = self._version
        conflicts, points, probabilities = yield from settle(self._references, self._fit)
        self._fitted, self._fitted_version = points, version
        self.doubting = False
        current = version == self._version
        self._follow(self._adopt(conflicts, current=current))
        self._must_settle = not current and bool(conflicts)
        if current:
            self._follow(self._references.concede(points, probabilities))
            self.brackets.offer_distribution(points, probabilities)

    def _adopt(self, conflicts: dict[int, Weights], *, current: bool = False) -> list[int]:
        """Keep the conflicts that still have an edge. Returns the sides that left or came back."""
        references = self._references
        self._conflicts = {
            side: weights
            for side, weights in conflicts.items()
            if current or references.value(weights, references.quoted) > FIT * references.spans[side >> 1]
        }
        self.doubting |= len(self._conflicts) < len(conflicts)
        sides = references.exclude(self._conflicts)
        self.clashes = [references.clash(side, weights) for side, weights in self._conflicts.items()]
        return sides

    def _room(self) -> int:
        return max(MAX_MASTER_ENTRIES // (3 * len(self._references) ** 2), 2)

    def _pricer(self) -> Pricer:
        shape = (len(self._references), len(self.brackets.goals))
        if shape != self._shape:
            targets = list(dict.fromkeys(goal.contract for goal in self.brackets.goals))
            self._shape, self._table = shape, Table.build(self._references, targets, self._work)
        return self._table or self._search
