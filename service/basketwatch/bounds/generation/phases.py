"""The master's two objectives: the misses in Phase I, and a goal in Phase II."""

import numpy as np

from basketwatch.bounds.conflicts import LEAST_PENALTY, misses_by_side
from basketwatch.bounds.generation.master import Master
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.highs import checked
from basketwatch.bounds.references import References
from basketwatch.bounds.space import Claims, Floats, Ints
from basketwatch.bounds.tolerances import UNITS
from basketwatch.bounds.work import Work


class PhaseOneMaster(Master):
    """Every side of every contract has a slack, and their cost is minimised. So it is always feasible."""

    def __init__(self, references: References, work: Work) -> None:
        super().__init__(references, work)
        self.add((references.space.low + references.space.high)[None] / 2)

    def penalise(self, penalties: Floats) -> None:
        """Set the cost of missing each side by one unit of price."""
        self._add_rows()
        spans = self.references.spans[1:, None]
        self.unit = spans.max(initial=0.0) or 1.0
        costs = penalties[1:] * np.maximum(spans / self.unit, LEAST_PENALTY)
        self._set_costs((~self._is_point).nonzero()[0], UNITS * costs.ravel())

    def misses(self) -> Floats:
        return misses_by_side(self._values[~self._is_point] / UNITS)

    def _add_rows(self) -> range:
        new = super()._add_rows()
        if new:
            slacks = self._lp.add_slacks(np.arange(max(new.start, 1), new.stop))
            self._is_point = np.append(self._is_point, np.zeros(len(slacks), bool))
        return new


class PhaseTwoMaster(Master):
    """Minimises a goal's expected value. It is infeasible until it has points that can fit the quotes."""

    def __init__(self, references: References, work: Work, goal: Goal) -> None:
        super().__init__(references, work)
        self.aim(goal)

    def aim(self, goal: Goal) -> None:
        """Change the goal, and keep the points and the basis."""
        space = self.references.space
        self.goal, self.objective = goal, {goal.target: goal.sign}
        self._target = Claims.of(space, [goal.target])
        self._cost_origin = (
            goal.sign * self._target.extremes(space)[0].item() * (self.references.least_mass == 1)
        )
        self.unit = space.span(goal.target.underlying)
        self._objective_payoffs = self._objective_at(self.points)
        self._set_costs(np.arange(len(self.points)), self._costs(self._objective_payoffs))

    def expected(self) -> Floats:
        """What each reference is worth under the distribution found."""
        return np.asarray(self.probabilities.dot(self._entries) * self.references.spans + self._origins)

    def basis(self) -> tuple[Floats, Ints]:
        """The basic points, and as many rows that are held at a limit."""
        status, basic = self._lp.highs.getBasicVariables()  # type: ignore[attr-defined]
        checked(status)
        variables = basic.tolist()  # a row is -1 less its index
        held = sorted(set(range(len(self.references))).difference([-1 - v for v in variables]))
        return self.points.take([v for v in variables if v >= 0], 0), np.array(held, np.intp)

    def _objective_at(self, points: Floats) -> Floats:
        return self.goal.sign * self._target.at(points)[:, 0]

    def _costs(self, objective_payoffs: Floats) -> Floats:
        return (objective_payoffs - self._cost_origin) * (UNITS / self.unit)
