"""The Dantzig-Wolfe master: a probability for each of some points, a ranged row for each reference."""

import numpy as np

from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.highs import Lp, Status, checked, sparse
from basketwatch.bounds.references import References
from basketwatch.bounds.space import Claims, Floats, Ints
from basketwatch.bounds.tolerances import DUST, TOLERANCE, UNITS
from basketwatch.bounds.work import Work

PIVOTS_PER_STEP = 400
WORK_PER_STEP = 100_000_000
"""Pivots times matrix entries. A large master takes fewer pivots a step, to give way as soon."""
MAX_STALLS = 300
SPARE_COLUMNS = 40
"""Beyond this many, and three for each row, the columns that have been idle longest are pruned."""


class Master:
    """One warm LP. It follows its references lazily: `solve` changes limits and adds rows in place.

    With a goal it minimises the goal's expected value. Without one it is Phase I: every side has a
    slack, and it minimises their cost as set by `penalise`.
    """

    def __init__(self, references: References, work: Work, goal: Goal | None) -> None:
        self.references = references
        self.goal = goal
        self.points = np.empty((0, len(references.space.axes)))
        self.entries = np.empty((0, 0))
        """Scaled payoffs, a row for each point."""
        self.goal_payoffs = np.empty(0)
        self.probabilities = np.empty(0)
        self.quantities = np.empty(0)
        """The duals, as units of each row's contract."""
        self.centre: Floats | None = None
        """The quantities of the best hedge known, towards which heuristic pricing leans."""
        self._work = work
        self._lp = Lp(work, PIVOTS_PER_STEP)
        self._is_point = np.empty(0, bool)
        self._last_used = np.empty(0, np.intp)
        self._solves = self._stalls = 0
        self._best = np.inf
        self._cost_origin = 0.0
        self._loaded = np.empty(0)
        self._values = np.empty(0)
        self.unit = 1.0
        """The price to which the objective is scaled."""
        self._add_rows()
        if goal is not None:
            self.aim(goal)

    def aim(self, goal: Goal) -> None:
        self.goal = goal
        self._target = Claims.of(self.references.space, [goal.contract])
        self._cost_origin = goal.sign * self._target.extremes(self.references.space)[0].item()
        self.unit = self.references.space.span(goal.contract.underlying)
        self.goal_payoffs = self._goal_at(self.points)
        self._set_costs(self._is_point.nonzero()[0], self._costs(self.goal_payoffs))

    def penalise(self, penalties: Floats) -> None:
        """Set Phase I's cost for missing each side by one unit of price."""
        self._add_rows()
        spans = self.references.spans[1:]
        self.unit = spans.max(initial=0.0) or 1.0
        # The floor keeps a cheap asset's misses visible beside a dear one's.
        costs = penalties[2:] * np.repeat(np.maximum(spans / self.unit, 1e-3), 2)
        self._set_costs((~self._is_point).nonzero()[0], UNITS * costs)

    def add(self, points: Floats) -> None:
        self._add_rows()
        self._prune()
        count = len(points)
        entries, goal_payoffs = self._scaled(points, 0), self._goal_at(points)
        self._add_columns(self._costs(goal_payoffs), entries, is_point=True)
        self.goal_payoffs = np.append(self.goal_payoffs, goal_payoffs)
        self.points = np.concatenate([self.points, points])
        self.entries = np.concatenate([self.entries, entries])
        self.probabilities = np.append(self.probabilities, np.zeros(count))
        self._last_used = np.append(self._last_used, np.full(count, self._solves))
        self._lp.most_pivots = min(PIVOTS_PER_STEP, 50 + WORK_PER_STEP // self.entries.size)
        self._work.columns_generated += count

    def solve(self, limits: Floats, *, feasible: bool = False) -> Status:
        self._add_rows()
        if not len(self.points):
            return "infeasible"
        highs = self._lp.highs
        scaled = (self.references.binding(limits) - self._origins) * self._scales
        bounds = scaled.tolist()
        rows = {side >> 1 for side in (scaled != self._loaded).nonzero()[0].tolist()}
        for row in rows:
            highs.changeRowBounds(row, bounds[2 * row], -bounds[2 * row + 1])
        self._loaded = scaled
        status = self._lp.run(feasible=feasible)
        if status == "optimal":
            self._read_solution()
            self._note_progress(moved=bool(rows))
        return status

    @property
    def effort(self) -> float:
        """What the last solve cost, in steps of a budget."""
        return 1 + self.entries.size * (10 + self._lp.pivots) / 1e6

    def support(self) -> tuple[Floats, Floats]:
        """The distribution found: its points and their probabilities."""
        used = self.probabilities > 0
        return self.points[used], self.probabilities[used] / self.probabilities[used].sum()

    def least_residual(self) -> float:
        """The least, over its own points, of the goal's payoff less that of `quantities`."""
        references = self.references
        held = self.entries @ (self.quantities * references.spans) + self.quantities @ self._origins[::2]
        return float((self.goal_payoffs - held).min())

    def misses(self) -> Floats:
        """Phase I's slack on each side, as a fraction of its span; 0 within tolerance."""
        slacks = np.append(np.zeros(2), self._values[~self._is_point])
        return np.where(slacks > TOLERANCE, slacks / UNITS, 0.0)

    def expected(self) -> Floats:
        """What each reference is worth under the distribution found."""
        return np.asarray(self.probabilities @ self.entries * self.references.spans + self._origins[::2])

    def basis(self) -> tuple[Floats, Ints]:
        """The basic points, and as many rows that are held at a limit."""
        status, basic = self._lp.highs.getBasicVariables()  # type: ignore[attr-defined]
        checked(status)
        held = np.ones(len(self.references), bool)
        held[-1 - basic[basic < 0]] = False
        return self.points[basic[basic >= 0]], held.nonzero()[0]

    @property
    def stalled(self) -> bool:
        """Whether new columns have stopped helping, as when their gain is lost in rounding."""
        return self._stalls >= MAX_STALLS

    def _note_progress(self, *, moved: bool) -> None:
        objective = self._lp.highs.getObjectiveValue()
        if moved or objective < self._best - TOLERANCE:
            self._best, self._stalls = objective, 0
        else:  # a degenerate pivot may yet lead somewhere
            self._stalls += 1 if self._lp.pivots else MAX_STALLS // 3

    def _read_solution(self) -> None:
        solution = self._lp.highs.getSolution()
        self._values = np.array(solution.col_value)
        self.probabilities = self._values[self._is_point] / UNITS
        duals = np.array(solution.row_dual)
        duals[np.abs(duals) < DUST * UNITS] = 0.0
        duals[0] = 0.0  # pricing sets the cash exactly
        self.quantities = duals * (self.unit / UNITS) / self.references.spans
        self._solves += 1
        self._last_used[self.probabilities > 0] = self._solves

    def _goal_at(self, points: Floats) -> Floats:
        return np.zeros(len(points)) if self.goal is None else self.goal.sign * self._target.at(points)[:, 0]

    def _costs(self, goal_payoffs: Floats) -> Floats:
        return (goal_payoffs - self._cost_origin) * (UNITS / self.unit)

    def _set_costs(self, columns: Ints, costs: Floats) -> None:
        checked(self._lp.highs.changeColsCost(len(columns), columns, costs))
        self._best = np.inf

    def _scaled(self, points: Floats, first_row: int) -> Floats:
        rows = slice(first_row, None)
        payoffs = self.references.claims.take(rows).at(points)
        return np.asarray((payoffs - self._origins[::2][rows]) / self.references.spans[rows])

    def _add_columns(self, costs: Floats, entries: Floats, *, is_point: bool) -> None:
        count = len(costs)
        checked(
            self._lp.highs.addCols(count, costs, np.zeros(count), np.full(count, np.inf), *sparse(entries))
        )
        self._is_point = np.append(self._is_point, np.full(count, is_point))

    def _add_rows(self) -> None:
        references = self.references
        first = self.entries.shape[1]
        count = len(references) - first
        if not count:
            return
        # Rows are measured from their least payoff, which keeps the entries between 0 and 1.
        least = np.append(0.0, references.implied[2::2])
        self._origins = np.column_stack([least, -least]).ravel()
        self._scales = np.repeat(UNITS / references.spans, 2)
        entries = self._scaled(self.points, first)
        size, starts, points, values = sparse(entries.T)
        free = np.full(count, np.inf)
        columns = self._is_point.nonzero()[0][points]
        checked(self._lp.highs.addRows(count, -free, free, size, starts, columns, values))
        self.entries = np.hstack([self.entries, entries])
        self._loaded = np.append(self._loaded, np.full(2 * count, np.nan))
        if self.goal is None:
            sides = np.arange(2 * max(first, 1), 2 * len(references))
            slacks = np.zeros((len(sides), len(references)))
            slacks[np.arange(len(sides)), sides >> 1] = np.where(sides & 1, -1.0, 1.0)
            self._add_columns(np.zeros(len(sides)), slacks, is_point=False)

    def _prune(self) -> None:
        rows = len(self.references)
        if len(self.points) <= 3 * rows + SPARE_COLUMNS:
            return
        basis = self._lp.highs.getBasis()
        statuses = basis.col_status
        if not basis.valid or len(statuses) != len(self._is_point):
            return
        columns = self._is_point.nonzero()[0]
        basic = np.array([status.name == "kBasic" for status in statuses])[
            columns
        ]  # deleting one loses the basis
        recency = np.where(basic, self._solves + 1, self._last_used)
        idle = np.sort(np.argsort(recency, kind="stable")[: -(2 * rows + SPARE_COLUMNS // 2)])
        checked(self._lp.highs.deleteCols(len(idle), columns[idle]))
        self._is_point = np.delete(self._is_point, columns[idle])
        self.points = np.delete(self.points, idle, axis=0)
        self.entries = np.delete(self.entries, idle, axis=0)
        self.goal_payoffs = np.delete(self.goal_payoffs, idle)
        self.probabilities = np.delete(self.probabilities, idle)
        self._last_used = np.delete(self._last_used, idle)
        self._work.columns_pruned += len(idle)
