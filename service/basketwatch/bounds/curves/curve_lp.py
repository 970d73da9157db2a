"""What one underlying's sparse LP is asked. It needs no column generation."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from basketwatch.bounds.budget import Task
from basketwatch.bounds.conflicts import Misses
from basketwatch.bounds.curves.coupling import Distribution
from basketwatch.bounds.curves.curve_rows import CurveRows, mass_column
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.highs import Lp
from basketwatch.bounds.references import Holdings, References, holdings_of
from basketwatch.bounds.space import Floats, Ints, Points
from basketwatch.bounds.tolerances import TOLERANCE, UNITS
from basketwatch.bounds.work import Work
from basketwatch.market.errors import SolverError

MAX_PIVOTS = 50_000
_MASS = np.array([0])
"""Its column, if it has one."""

Masses = tuple[float, float]
"""The least and the greatest."""


class CurveLp:
    def __init__(self, references: References, work: Work) -> None:
        self._references = references
        self._lp = Lp(work, MAX_PIVOTS)
        self._curve = CurveRows(references, self._lp, mass_column(self._lp, references.least_mass))
        self._free_slacks = 0

    def least(self, goal: Goal, *, feasible: bool = False) -> Holdings | None:
        """The best hedge of a goal on this underlying, or None if no distribution fits the limits."""
        self._curve.extend([] if goal.target.strike is None else [goal.target.strike])
        terms, _ = self._curve.price_of(goal.target)
        costs = goal.sign * np.array([*terms.values()])
        if not self._solve(self._references.limits, np.array([*terms], np.intp), costs, feasible=feasible):
            return None
        return self._hedge(goal)

    def minimise_misses(self, limits: Floats, penalties: Floats) -> Task[Misses]:
        yield
        curve = self._curve
        curve.extend()
        curve.add_slacks()
        self._solve(limits, curve.slacks, penalties[1:].ravel(), feasible=True, may_miss=True)
        values = np.array(self._solution.col_value)
        misses = curve.misses(values)
        return Misses(misses, self._hedge(None) if misses.any() else {}, lambda: self._distribution(values))

    def least_variance(self, sign: float, forward: float) -> Distribution:
        """Of the distributions with the least (sign -1) or greatest forward, the one of least variance."""
        curve = self._curve
        curve.extend()
        columns, costs = curve.areas()  # the second moment is twice the area
        for give in (TOLERANCE / 10, TOLERANCE * 100, UNITS):  # the proven extreme may be just out of reach
            level = (forward - curve.low) * curve.scale - sign * give
            self._lp.limit_columns(columns[:1], *((level, UNITS) if sign > 0 else (0.0, level)))
            fits = self._solve(self._references.limits, columns, costs)
            self._lp.limit_columns(columns[:1], 0.0, UNITS)
            if fits:
                points, probabilities = self.distribution()
                return points[:, 0], probabilities
        raise SolverError("no distribution fits the quotes that Phase I kept")

    def masses(self) -> Masses:
        """The least and greatest that fit the limits, under a range of rates."""
        self._curve.extend()
        masses = []
        for cost in (1.0, -1.0):
            self._solve(self._references.limits, _MASS, np.array([cost]), feasible=True)
            masses.append(self._solution.col_value[_MASS.item()] / UNITS)
        return masses[0], masses[1]

    def extreme_at(self, mass: float, sign: float, *, dearest: bool) -> Points | None:
        """Of the distributions of one mass, that whose calls (sign 1) or puts are dearest, or cheapest."""
        self._curve.extend()
        columns, areas = self._curve.areas()
        if sign < 0:  # by parity
            areas[0] -= areas.sum()
        with self.held_to((mass, mass)):
            fits = self._solve(self._references.limits, columns, -areas if dearest else areas)
        return self.distribution() if fits else None

    @contextmanager
    def held_to(self, masses: Masses) -> Iterator[None]:
        """Meanwhile, its distributions have one of these masses."""
        self._lp.limit_columns(_MASS, masses[0] * UNITS, masses[1] * UNITS)
        yield
        self._lp.limit_columns(_MASS, self._references.least_mass * UNITS, UNITS)

    def distribution(self) -> Points:
        """The last solution, as points and their probabilities."""
        return self._distribution(np.array(self._solution.col_value))

    def _distribution(self, column_values: Floats) -> Points:
        prices, probabilities = self._curve.distribution(column_values)
        return prices[:, None], probabilities

    def _solve(
        self, limits: Floats, columns: Ints, costs: Floats, *, feasible: bool = False, may_miss: bool = False
    ) -> bool:
        slacks = self._curve.slacks
        if self._free_slacks != (free := len(slacks) if may_miss else 0):
            self._lp.limit_columns(slacks, 0.0, np.inf if may_miss else 0.0)
            self._free_slacks = free
        self._curve.load(limits)
        self._lp.set_objective(columns, costs)
        status = self._lp.run(feasible=feasible)
        if status == "unfinished" and (status := self._lp.run(feasible=feasible)) == "unfinished":
            raise SolverError("HiGHS did not finish an LP on one underlying")
        self._solution = self._lp.highs.getSolution()
        return status == "optimal"

    def _hedge(self, goal: Goal | None) -> Holdings:
        """The duals as quantities, with the most cash that keeps them under the goal at every knot."""
        curve = self._curve
        quantities = curve.quantities(np.array([*self._solution.row_dual, 0.0]), curve.scale)
        return holdings_of(quantities, float(curve.residual(goal, quantities).min()))
