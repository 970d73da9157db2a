"""One underlying's quotes as a sparse LP in its call prices, which needs no column generation."""

from bisect import bisect_left

import numpy as np

from basketwatch.bounds.budget import Task
from basketwatch.bounds.conflicts import Misses
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.highs import Lp, checked
from basketwatch.bounds.references import CASH, INWARD, Holdings, References, holdings_of
from basketwatch.bounds.space import Claims, Floats, Ints
from basketwatch.bounds.tolerances import DUST, TOLERANCE, UNITS
from basketwatch.bounds.work import Work
from basketwatch.market.contract import Contract
from basketwatch.market.errors import SolverError

MAX_PIVOTS = 50_000
_MASS = 2
"""Its column, if it has one."""

_Row = tuple[dict[int, float], float, float]


class CurveLp:
    """A variable for the call price at each strike and at both ends of the range.

    Such prices come from a distribution exactly when they are convex, fall no faster than the strike
    rises, and end at 0. Every contract's price is linear in at most two of them. A new strike adds a
    column and three rows in place; the rows that it splits stay true, and so stay.
    Under a range of rates the mass is a variable too, and every constant is a multiple of it.
    """

    def __init__(self, references: References, work: Work) -> None:
        self._references = references
        self._low, self._high = references.space.low.item(), references.space.high.item()
        self._scale = UNITS / (self._high - self._low)
        self._lp = Lp(work, MAX_PIVOTS)
        self._highs = self._lp.highs
        checked(self._highs.addVars(2, np.zeros(2), np.array([UNITS, 0.0])))
        self.knots = [self._low, self._high]
        self._columns = {self._low: 0, self._high: 1}
        self._rows = [-1]
        self._offsets = np.zeros((1, 1))
        self._loaded = references.limits[:1] * self._scale
        self._slacks = np.empty(0, np.intp)
        self._costed = np.empty(0, np.intp)
        self._ranged = references.least_mass < 1
        if self._ranged:
            checked(self._highs.addVar(references.least_mass * UNITS, UNITS))
            self._add_rows([self._convexity(0)])

    def least(self, goal: Goal, *, feasible: bool = False) -> Holdings | None:
        """The best hedge of a goal on this underlying, or None if no distribution fits the limits."""
        self._extend([goal.target])
        terms, _ = self._price_of(goal.target)
        costs = goal.sign * np.array([*terms.values()])
        if not self._solve(self._references.limits, np.array([*terms], np.intp), costs, feasible=feasible):
            return None
        return self._hedge(goal)

    def minimise_misses(self, limits: Floats, penalties: Floats) -> Task[Misses]:
        yield
        self._extend([])
        self._add_slacks()
        slacks, none = self._slacks, np.zeros(len(self._slacks))
        checked(self._highs.changeColsBounds(len(slacks), slacks, none, none + np.inf))
        self._solve(limits, slacks, penalties[1:].ravel(), feasible=True)
        misses = np.append(np.zeros(2), np.array(self._solution.col_value)[slacks]).reshape(-1, 2)
        misses = np.where(misses > TOLERANCE, misses / UNITS, 0.0)
        arbitrage = self._hedge(None) if misses.any() else {}
        checked(self._highs.changeColsBounds(len(slacks), slacks, none, none))
        return Misses(misses, arbitrage)

    def least_variance(self, sign: float, forward: float) -> tuple[Floats, Floats]:
        """Of the distributions with the least (sign -1) or greatest forward, the one of least variance."""
        self._extend([])
        columns, costs = self._areas()  # the second moment is twice the area
        for give in (TOLERANCE / 10, TOLERANCE * 100, UNITS):  # the proven extreme may be just out of reach
            level = (forward - self._low) * self._scale - sign * give
            checked(self._highs.changeColBounds(0, *((level, UNITS) if sign > 0 else (0.0, level))))
            fits = self._solve(self._references.limits, columns, costs)
            checked(self._highs.changeColBounds(0, 0.0, UNITS))
            if fits:
                points, probabilities = self.distribution()
                return points[:, 0], probabilities
        raise SolverError("no distribution fits the quotes that Phase I kept")

    def masses(self) -> tuple[float, float]:
        """The least and greatest that fit the limits, under a range of rates."""
        self._extend([])
        masses = []
        for cost in (1.0, -1.0):
            self._solve(self._references.limits, np.array([_MASS]), np.array([cost]), feasible=True)
            masses.append(self._solution.col_value[_MASS] / UNITS)
        return masses[0], masses[1]

    def extreme_at(self, mass: float, sign: float, *, dearest: bool) -> tuple[Floats, Floats] | None:
        """Of the distributions of one mass, that whose calls (sign 1) or puts are dearest, or cheapest."""
        self._extend([])
        columns, areas = self._areas()
        if sign < 0:  # by parity
            areas[0] -= areas.sum()
        checked(self._highs.changeColBounds(_MASS, mass * UNITS, mass * UNITS))
        fits = self._solve(self._references.limits, columns, -areas if dearest else areas)
        checked(self._highs.changeColBounds(_MASS, self._references.least_mass * UNITS, UNITS))
        return self.distribution() if fits else None

    def distribution(self) -> tuple[Floats, Floats]:
        """The last solution, as points and their probabilities."""
        calls = np.array(self._solution.col_value)[self._knot_columns()] / self._scale
        knots = np.array(self.knots)
        mass = self._solution.col_value[_MASS] / UNITS if self._ranged else 1.0
        probabilities = np.diff(np.diff(calls) / np.diff(knots), prepend=-mass, append=0.0)
        likely = probabilities > 1e-14
        return knots[likely, None], self._references.with_mass_in_range(probabilities[likely])

    def _areas(self) -> tuple[Ints, Floats]:
        """The area under the call prices by the trapezium rule, as columns and their weights."""
        widths = np.diff(self.knots, prepend=self._low, append=self._high) * self._scale
        return self._knot_columns(), (widths[:-1] + widths[1:]) / UNITS

    def _knot_columns(self) -> Ints:
        return np.array([self._columns[knot] for knot in self.knots])

    def _solve(self, limits: Floats, columns: Ints, costs: Floats, *, feasible: bool = False) -> bool:
        highs = self._highs
        scaled = (self._references.binding(limits) - self._offsets) * self._scale
        self._lp.change_rows(self._rows, self._loaded, scaled)
        self._loaded = scaled
        checked(highs.changeColsCost(len(self._costed), self._costed, np.zeros(len(self._costed))))
        checked(highs.changeColsCost(len(columns), columns, costs))
        self._costed = columns
        status = self._lp.run(feasible=feasible)
        if status == "unfinished" and (status := self._lp.run(feasible=feasible)) == "unfinished":
            raise SolverError("HiGHS did not finish an LP on one underlying")
        self._solution = highs.getSolution()
        return status == "optimal"

    def _hedge(self, goal: Goal | None) -> Holdings:
        """The duals as quantities, with the most cash that keeps them under the goal at every knot."""
        references = self._references
        quantities = np.array([*self._solution.row_dual, 0.0])[self._rows]
        quantities[np.abs(quantities) < DUST] = 0.0
        quantities[CASH] = 0.0
        held, points = quantities.nonzero()[0], np.array(self.knots)[:, None]
        residual = -(references.claims.take(held).at(points) @ quantities[held])
        if goal is not None:
            residual += goal.sign * Claims.of(references.space, [goal.target]).at(points)[:, 0]
        return holdings_of(quantities, float(residual.min()))

    def _price_of(self, contract: Contract) -> tuple[dict[int, float], float]:
        """A contract's price as variables plus a constant."""
        terms, constant = self._price_at_mass_1(contract)
        if self._ranged and constant:
            return terms | {_MASS: constant * self._scale / UNITS}, 0.0
        return terms, constant

    def _price_at_mass_1(self, contract: Contract) -> tuple[dict[int, float], float]:
        """Column 0 is the forward less the low end."""
        if contract.strike is None:
            return {0: 1.0}, self._low
        below = self._low - contract.strike
        if contract.type == "call":
            return ({0: 1.0}, below) if below >= 0 else ({self._columns.get(contract.strike, 1): 1.0}, 0.0)
        return ({}, 0.0) if below >= 0 else ({self._columns.get(contract.strike, 1): 1.0, 0: -1.0}, -below)

    def _extend(self, goals: list[Contract]) -> None:
        """Add the rows of new references, and the knots that they and these goals need."""
        new = self._references.contracts[len(self._rows) :]
        strikes = {
            c.strike for c in new + goals if c.strike is not None and self._low < c.strike < self._high
        }
        if fresh := sorted(strikes.difference(self._columns)):
            self._columns.update(
                (strike, column) for column, strike in enumerate(fresh, self._highs.getNumCol())
            )
            checked(self._highs.addVars(len(fresh), np.zeros(len(fresh)), np.full(len(fresh), UNITS)))
            self.knots = sorted(self._columns)
            near = {bisect_left(self.knots, strike) + step for strike in fresh for step in (-1, 0, 1)}
            self._add_rows([self._convexity(knot) for knot in sorted(near) if knot < len(self.knots) - 1])
        if new:
            prices = [self._price_of(contract) for contract in new]
            self._rows += range(self._highs.getNumRow(), self._highs.getNumRow() + len(new))
            self._add_rows([(terms, -np.inf, np.inf) for terms, _ in prices])
            self._offsets = np.concatenate([self._offsets, [[offset] for _, offset in prices]])
            self._loaded = np.concatenate([self._loaded, np.full((len(new), 2), np.nan)])

    def _convexity(self, knot: int) -> _Row:
        """The row that keeps the probability at a knot from being negative."""
        here, right = self.knots[knot : knot + 2]
        if knot == 0:
            terms, fall = {self._columns[right]: 1.0, 0: -1.0}, (right - here) * self._scale
            return (terms | {_MASS: fall / UNITS}, 0.0, np.inf) if self._ranged else (terms, -fall, np.inf)
        left = self.knots[knot - 1]
        share = (right - here) / (right - left)
        terms = {self._columns[left]: share, self._columns[here]: -1.0, self._columns[right]: 1 - share}
        return terms, 0.0, np.inf

    def _add_rows(self, rows: list[_Row]) -> None:
        terms, least, most = zip(*rows, strict=True)
        starts = np.cumsum([0, *map(len, terms)])
        columns = np.array([column for row in terms for column in row], np.intp)
        values = np.array([value for row in terms for value in row.values()])
        bounds = np.array(least), np.array(most)
        checked(self._highs.addRows(len(rows), *bounds, len(values), starts[:-1], columns, values))

    def _add_slacks(self) -> None:
        """One for each side of the contracts that have none yet."""
        new = np.array(self._rows[1 + len(self._slacks) // 2 :], np.intp)
        rows, signs = new.repeat(2), np.tile(INWARD, len(new))
        count, none = len(rows), np.zeros(len(rows))
        self._slacks = np.append(self._slacks, self._highs.getNumCol() + np.arange(count))
        checked(self._highs.addCols(count, none, none, none, count, np.arange(count), rows, signs))
