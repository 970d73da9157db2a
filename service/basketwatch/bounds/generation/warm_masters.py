"""Phase II kept up with moving quotes: a warm master for each goal, and a round at a time."""

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.generation.dantzig_wolfe import phase_two
from basketwatch.bounds.generation.joint_fit import JointFit
from basketwatch.bounds.generation.phases import PhaseTwoMaster
from basketwatch.bounds.generation.pricers import Pricer
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.space import Floats
from basketwatch.bounds.work import Work
from basketwatch.market.contract import BoundSide

MAX_MASTER_ENTRIES = 8_000_000
"""Goals share masters when one each would hold more matrix entries than this."""


class WarmMasters:
    """A master keeps its points and its basis from quote to quote.

    A new one starts from its neighbour's points. One that a quote has made infeasible gets Phase I's.
    """

    def __init__(self, brackets: Brackets, pricer: Pricer, fit: JointFit, work: Work) -> None:
        self._brackets, self._references = brackets, brackets.references
        self._pricer, self._fit, self._work = pricer, fit, work
        self._masters: dict[int, PhaseTwoMaster] = {}
        self._last_solved: dict[BoundSide, PhaseTwoMaster] = {}
        self.seeds: dict[Goal, Floats] = {}
        """Points for a goal's next round, in place of its neighbour's."""
        self._seeded: dict[int, int] = {}
        """By slot, the version of the quotes whose Phase I points the master was last given."""
        self.midway: int | None = None
        """The goal whose master is still running, and which must have the next round."""

    @property
    def columns(self) -> int:
        return sum(len(master.points) for master in self._masters.values())

    def step(self, index: int, proven: Floats) -> None:
        """One round for one of the brackets' goals."""
        brackets, goal = self._brackets, self._brackets.goals[index]
        slot = index % max(MAX_MASTER_ENTRIES // (3 * len(self._references) ** 2), 2)
        master = self._master(slot, goal)

        def needs_pricing() -> bool:
            self._last_solved[goal.side] = master
            if master.current:
                brackets.offer_distribution(master.support())
            return index in brackets.unfinished(proven)

        feasible = self._seeded.get(slot) == self._fit.version
        outcome = next(phase_two(master, self._pricer, feasible=feasible, needs_pricing=needs_pricing), None)
        self.midway = index if master.midway else None
        if outcome is None:
            self._seed(slot)
            return
        if outcome.hedge:
            brackets.offer_hedge(index, outcome.hedge)
        if outcome.converged and master.current:
            brackets.mark_converged(index)

    def _master(self, slot: int, goal: Goal) -> PhaseTwoMaster:
        master = self._masters.get(slot)
        if master is None:
            master = self._masters[slot] = PhaseTwoMaster(self._references, self._work, goal)
            if goal not in self.seeds and (neighbour := self._last_solved.get(goal.side)):
                master.add(neighbour.points)
        elif master.goal != goal:
            master.aim(goal)
        if goal in self.seeds:
            master.add(self.seeds.pop(goal))
        return master

    def _seed(self, slot: int) -> None:
        """Give an infeasible master the points of Phase I or, if it has had them, ask for new ones."""
        fitted = self._fit.fitted
        if fitted is None or fitted[0] == self._seeded.get(slot):
            self._fit.wanted = True
        else:
            self._seeded[slot], points = fitted
            self._masters[slot].add(points)
