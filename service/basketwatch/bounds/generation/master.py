"""The restricted master (M_X) as a warm LP: a column for each point of X, a ranged row for each reference.

The paper's rows are equalities. Here each lies between a bid and an ask, so a quote only moves two limits
and HiGHS goes on from its last basis.
"""

import numpy as np

from basketwatch.bounds.highs import Lp, Status, checked, sparse
from basketwatch.bounds.references import BID, CASH, References
from basketwatch.bounds.space import Floats, Ints, Points
from basketwatch.bounds.tolerances import DUST, TOLERANCE, UNITS
from basketwatch.bounds.work import Work
from basketwatch.market.contract import Contract

PIVOTS_PER_STEP = 400
WORK_PER_STEP = 100_000_000
"""Pivots times matrix entries. A large master takes fewer pivots a step, to give way as soon."""
ENTRIES_PER_STEP = 100_000
"""Of new columns. In a live book, more are handed to HiGHS over several steps."""
MAX_STALLS = 300
SPARE_COLUMNS = 40
"""Beyond this many, and three for each row, the columns that have been idle longest are pruned."""


class Master:
    """The rows and the points, which both phases share. `phases.py` gives each its objective.

    It follows its references lazily: `solve` changes limits, and adds rows and columns in place.
    """

    def __init__(self, references: References, work: Work) -> None:
        self.references, self.work = references, work
        self.objective: dict[Contract, float] = {}
        """The position whose expected payoff is minimised. Phase I has none."""
        self.unit = 1.0
        """The price to which the objective is scaled."""
        self.points = np.empty((0, len(references.space.axes)))
        self.probabilities = np.empty(0)
        self.quantities = np.empty(0)
        """The duals ρ, as units of each row's contract."""
        self.current = True
        """False if the limits moved while it was solved. Its hedge holds, but its distribution may not."""
        self._waiting = self.points
        """Points that are not yet columns."""
        self._moved = False
        self._lp = Lp(work, PIVOTS_PER_STEP, may_give_way=True)
        self._entries = np.empty((0, 0))
        """Scaled payoffs, a row for each point."""
        self._objective_payoffs = np.empty(0)
        self._is_point = np.empty(0, bool)
        self._last_used = np.empty(0, np.intp)
        self._solves = self._stalls = 0
        self._best = np.inf
        self._loaded = np.empty((0, 2))
        self._values = np.empty(0)
        self._add_rows()

    def solve(self, limits: Floats, *, feasible: bool = False) -> Status:
        budget, resumed = self.work.budget, self._lp.running
        budget.steps -= 1
        if not resumed:
            self._add_rows()
            if len(self._waiting):
                self._add_waiting()
            if len(self._waiting) or not len(self.points):
                return "unfinished" if len(self._waiting) else "infeasible"
            scaled = self._scaled_limits(limits)
            self._moved = self._lp.change_rows(self._loaded, scaled)
            self._loaded = scaled
        status = self._lp.run(feasible=feasible)
        if self._lp.running or len(self._loaded) < len(self.references):
            return "unfinished"
        budget.steps -= self._entries.size * (10 + self._lp.pivots) / 1e6
        self.current = not resumed or np.array_equal(self._loaded, self._scaled_limits(limits))
        if status == "optimal":
            self._read_solution()
            self._note_progress(moved=self._moved)
        elif resumed and (len(self._waiting) or not self.current):
            return "unfinished"
        return status

    def add(self, points: Floats) -> None:
        """They become columns in the next solve."""
        if not (len(self._waiting) or self._lp.running):
            self._prune()
        self._waiting = np.concatenate([self._waiting, points])

    @property
    def midway(self) -> bool:
        """Whether its LP is still running. Until `solve` has its answer, a new objective would wait."""
        return self._lp.running

    @property
    def stalled(self) -> bool:
        """Whether new columns have stopped helping, as when their gain is lost in rounding."""
        return self._stalls >= MAX_STALLS

    def support(self) -> Points:
        """The distribution found: its points and their probabilities."""
        used = self.probabilities > 0
        if not used.any():  # a mass of 0 fits, when cash may be worth nothing
            return self.points[:1], np.array([1e-100])
        return self.points[used], self.references.with_mass_in_range(self.probabilities[used])

    def least_residual(self) -> float:
        """The dual τ: the least, over the master's own points, of the objective less `quantities`."""
        left = self._objective_payoffs - self._entries.dot(self.quantities * self.references.spans)
        return float(left[left.argmin()] - self.quantities.dot(self._origins))

    def _scaled_limits(self, limits: Floats) -> Floats:
        return np.asarray((self.references.binding(limits) - self._origins[:, None]) * self._scales)

    def _add_waiting(self) -> None:
        count = 1 + ENTRIES_PER_STEP // len(self.references) if self.work.live else len(self._waiting)
        points, self._waiting = self._waiting[:count], self._waiting[count:]
        count = len(points)
        entries, payoffs = self._scaled(points, 0), self._objective_at(points)
        least, most = np.zeros(count), np.full(count, np.inf)
        checked(self._lp.highs.addCols(count, self._costs(payoffs), least, most, *sparse(entries)))
        self._is_point = np.append(self._is_point, np.ones(count, bool))
        self._objective_payoffs = np.append(self._objective_payoffs, payoffs)
        self.points = np.concatenate([self.points, points])
        self._entries = np.concatenate([self._entries, entries])
        self.probabilities = np.append(self.probabilities, np.zeros(count))
        self._last_used = np.append(self._last_used, np.full(count, self._solves))
        self._lp.most_pivots = min(PIVOTS_PER_STEP, 50 + WORK_PER_STEP // self._entries.size)
        self.work.columns_generated += count

    def _objective_at(self, points: Floats) -> Floats:
        return np.zeros(len(points))

    def _costs(self, objective_payoffs: Floats) -> Floats:
        return objective_payoffs

    def _note_progress(self, *, moved: bool) -> None:
        objective = self._lp.highs.getObjectiveValue()
        if moved or objective < self._best - TOLERANCE:
            self._best, self._stalls = objective, 0
        else:  # a degenerate pivot may yet lead somewhere
            self._stalls += 1 if self._lp.pivots else MAX_STALLS // 3

    def _read_solution(self) -> None:
        solution = self._lp.highs.getSolution()
        self._values = np.array(solution.col_value, float)
        self.probabilities = self._values[self._is_point] / UNITS
        duals = np.array(solution.row_dual, float)
        duals[np.abs(duals) < DUST * UNITS] = 0.0
        duals[CASH] = 0.0  # pricing sets the cash exactly
        self.quantities = duals * (self.unit / UNITS) / self.references.spans
        self._solves += 1
        self._last_used[self.probabilities > 0] = self._solves

    def _set_costs(self, columns: Ints, costs: Floats) -> None:
        checked(self._lp.highs.changeColsCost(len(columns), columns, costs))
        self._best = np.inf

    def _scaled(self, points: Floats, first_row: int) -> Floats:
        rows = slice(first_row, None)
        payoffs = self.references.claims.take(rows).at(points)
        return np.asarray((payoffs - self._origins[rows]) / self.references.spans[rows])

    def _add_rows(self) -> range:
        """Those of new references."""
        references = self.references
        new = range(self._entries.shape[1], len(references))
        if not new:
            return new
        # Rows are measured from their least payoff, which keeps the entries between 0 and 1.
        # That rests on a mass of exactly 1.
        self._origins = references.implied[:, BID] * (references.least_mass == 1)
        self._origins[CASH] = 0.0
        self._scales = UNITS / references.spans[:, None]
        entries = self._scaled(self.points, new.start)
        size, starts, points, values = sparse(entries.T)
        free = np.full(len(new), np.inf)
        columns = self._is_point.nonzero()[0][points]
        checked(self._lp.highs.addRows(len(new), -free, free, size, starts, columns, values))
        self._entries = np.hstack([self._entries, entries])
        self._loaded = np.concatenate([self._loaded, np.full((len(new), 2), np.nan)])
        return new

    def _prune(self) -> None:
        rows = len(self.references)
        if len(self.points) <= 3 * rows + SPARE_COLUMNS:
            return
        basis = self._lp.highs.getBasis()
        statuses = basis.col_status
        if not basis.valid or len(statuses) != len(self._is_point):
            return
        columns = self._is_point.nonzero()[0]
        basic = np.array([status.name == "kBasic" for status in statuses])[columns]
        recency = np.where(basic, self._solves + 1, self._last_used)  # deleting a basic one loses the basis
        idle = np.sort(np.argsort(recency, kind="stable")[: -(2 * rows + SPARE_COLUMNS // 2)])
        checked(self._lp.highs.deleteCols(len(idle), columns[idle]))
        self._is_point = np.delete(self._is_point, columns[idle])
        self.points = np.delete(self.points, idle, axis=0)
        self._entries = np.delete(self._entries, idle, axis=0)
        self._objective_payoffs = np.delete(self._objective_payoffs, idle)
        self.probabilities = np.delete(self.probabilities, idle)
        self._last_used = np.delete(self._last_used, idle)
        self.work.columns_pruned += len(idle)
