"""A HiGHS model that is kept warm, with this project's tolerances and error handling."""

from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import chain
from typing import Any, Literal

import numpy as np
from highspy import Highs, HighsModelStatus, HighsStatus

from basketwatch.bounds.space import Floats, Ints
from basketwatch.bounds.tolerances import TOLERANCE
from basketwatch.bounds.work import Work
from basketwatch.market.errors import SolverError

Status = Literal["optimal", "infeasible", "unfinished"]
Terms = dict[int, float]
"""A row's coefficients by column."""
RowLimits = tuple[int, float, float]
"""A row, and its least and greatest value."""
_Options = dict[str, float | str | bool]

_FEASIBILITY = "primal_feasibility_tolerance"
_PERTURBATION = "dual_simplex_cost_perturbation_multiplier"
# The models are scaled already, presolve would throw the basis away, and HiGHS picks primal or dual simplex.
_WARM: _Options = {
    "solver": "simplex",
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_strategy": 0,
    _FEASIBILITY: TOLERANCE,
}
# On a degenerate LP HiGHS now and then gives up on one path; these are other ones, from cold.
# The last makes only the distribution less exact: a hedge is proven by pricing, whatever duals it came from.
_RESCUES: list[_Options] = [
    {"simplex_scale_strategy": 2},
    {"simplex_strategy": 4},
    {"presolve": "on"},
    {_FEASIBILITY: 1e-6},
]

_SMALLEST = 1e-12
LARGE_ENTRIES = 10_000
"""A run on a matrix with more may take longer than a quote should wait."""
FIRST_WAIT, LATER_WAIT = 0.010, 0.002
"""Seconds for which a run on another thread is awaited before the budget is first asked, and asked again."""
_ASIDE = ThreadPoolExecutor(2, "highs")


def new_highs(**options: float | str | bool) -> Highs:
    highs = Highs()  # type: ignore[no-untyped-call]
    defaults: _Options = {
        "output_flag": False,
        "threads": 1,
        _FEASIBILITY: TOLERANCE,
        "dual_feasibility_tolerance": TOLERANCE,
        "small_matrix_value": _SMALLEST,
    }
    _configure(highs, defaults | options)
    return highs


def _configure(highs: Highs, options: _Options) -> None:
    for name, value in options.items():
        checked(highs.setOptionValue(name, value))


def checked(status: HighsStatus) -> None:
    if status == HighsStatus.kError:
        raise SolverError("HiGHS refused a change to its model")


def sparse(matrix: Floats) -> tuple[int, Ints, Ints, Floats]:
    """A dense matrix's rows in the compressed form that `addRows` and `addCols` take."""
    rows, columns = matrix.nonzero()
    return len(rows), np.searchsorted(rows, np.arange(len(matrix))), columns, matrix[rows, columns]


class Model:
    """Columns and rows are gathered, and handed to HiGHS together when it is next needed."""

    def __init__(self, highs: Highs) -> None:
        self._highs = highs
        self._new_columns: list[tuple[float, float]] = []
        self._new_rows: list[tuple[Terms, float, float]] = []
        self.columns = self.rows = 0
        """How many were added through this."""

    @property
    def highs(self) -> Highs:
        return self.hand_over()

    def hand_over(self) -> Highs:
        highs, columns, rows = self._highs, self._new_columns, self._new_rows
        if columns:
            checked(highs.addVars(len(columns), *np.array(columns, float).T.copy()))
            columns.clear()
        if rows:
            terms, least, most = zip(*rows, strict=True)
            starts = np.cumsum([0, *map(len, terms)])
            indices = np.fromiter(chain.from_iterable(terms), np.intp)
            values = np.fromiter(chain.from_iterable(map(dict.values, terms)), float)
            limits = np.array(least, float), np.array(most, float)
            checked(highs.addRows(len(rows), *limits, len(values), starts[:-1], indices, values))
            rows.clear()
        return highs

    def add_column(self, least: float = -np.inf, most: float = np.inf) -> int:
        self._new_columns.append((least, most))
        self.columns += 1
        return self.columns - 1

    def add_row(self, terms: Terms, least: float = 0.0, most: float = np.inf) -> int:
        self._new_rows.append((terms, least, most))
        self.rows += 1
        return self.rows - 1

    def add_equations(self, count: int) -> Ints:
        """Rows that are held at 0, and have no entries yet."""
        none = np.zeros(count)
        checked(self.highs.addRows(count, none, none, *sparse(np.zeros((count, 0)))))
        self.rows += count
        return np.arange(self.rows - count, self.rows)

    def add_columns(self, rows: Ints, values: Floats) -> Ints:
        """Of 0 or more, at no cost. Each has its entries in one row of the two arrays."""
        count, none, kept = len(rows), np.zeros(len(rows)), np.abs(values) > _SMALLEST
        size, starts, _, entries = sparse(values * kept)
        checked(self.highs.addCols(count, none, none, none + np.inf, size, starts, rows[kept], entries))
        self.columns += count
        return np.arange(self.columns - count, self.columns)

    def add_slacks(self, rows: Ints) -> Ints:
        """Two columns for each row: by which it may miss its lower limit, and its upper one."""
        return self.add_columns(rows.repeat(2)[:, None], np.tile([1.0, -1.0], len(rows))[:, None])

    def limit_columns(self, columns: Ints, least: float | Floats, most: float | Floats) -> None:
        none = np.zeros(len(columns))
        checked(self.highs.changeColsBounds(len(columns), columns, none + least, none + most))


class Lp(Model):
    """Each `run` starts from the last basis, and pauses after `most_pivots` for the caller to give way.

    That is not enough for a large LP in a live book. HiGHS can take a tenth of a second to resume, and its
    dual simplex cannot be interrupted. So such a run goes to another thread, and goes on there while the
    caller sees to the quotes.
    """

    def __init__(self, work: Work, most_pivots: int, *, may_give_way: bool = False) -> None:
        self._may_give_way = may_give_way
        """In the middle of a run, if the budget of the work says so."""
        self._aside: Future[Status] | None = None
        super().__init__(new_highs(**_WARM))
        self._costed = np.empty(0, np.intp)
        # Unperturbed, HiGHS returns to the same few of the many optimal bases, which can then be reused.
        _configure(self.highs, {_PERTURBATION: 0.0})
        self._work = work
        self.most_pivots = most_pivots
        self._limit = self._pauses = 0
        self._method: Literal["simplex", "interior point", "centre"] = "simplex"
        self.pivots = 0
        """Made by the last run."""

    @property
    def running(self) -> bool:
        """Whether the next `run` takes up one that went to another thread."""
        return self._aside is not None

    def hand_over(self) -> Highs:
        """To use the model while it is `running` is to wait for that run, and to lose its answer."""
        if self._aside is not None:
            wait([self._aside])
            self._aside = None
        return super().hand_over()

    def set_objective(self, columns: Ints, costs: Floats) -> None:
        highs = self.highs
        if columns is not self._costed:
            checked(highs.changeColsCost(len(self._costed), self._costed, np.zeros(len(self._costed))))
        checked(highs.changeColsCost(len(columns), columns, costs))
        self._costed = columns

    def change_rows(self, old: Floats, new: Floats) -> bool:
        """Give the first rows new lower and upper limits, where they differ from the old. Says if any did."""
        changed = set((new != old).nonzero()[0].tolist())
        self.limit_rows((row, new.item(row, 0), new.item(row, 1)) for row in changed)
        return bool(changed)

    def limit_rows(self, rows: Iterable[RowLimits]) -> None:
        change = self.highs.changeRowBounds
        for limits in rows:
            change(*limits)

    def start_inside(self, *, crossover: bool) -> None:
        """Have the next run start cold, by interior point. Without `crossover` it ends at no vertex."""
        self._method = "interior point" if crossover else "centre"
        options: _Options = {"solver": "ipx", "ipm_optimality_tolerance": 1e-8 if crossover else 1e-10}
        _configure(self.highs, options | {"run_crossover": "on" if crossover else "off"})

    def run(self, *, feasible: bool = False) -> Status:
        """With `feasible`, the caller knows a solution, so HiGHS is not believed if it finds none."""
        if self._aside is None:
            work, highs = self._work, self.highs
            work.master_solves += 1
            # A pause costs HiGHS its perturbation and edge weights, so short runs alone might never finish.
            if (limit := self.most_pivots << min(self._pauses // 2, 12)) != self._limit:
                self._limit = limit
                _configure(highs, {"simplex_iteration_limit": limit})
            if not (self._may_give_way and work.live and (self._pauses or highs.getNumNz() > LARGE_ENTRIES)):
                return self._counted(self._run(feasible))
            self._aside = _ASIDE.submit(self._run, feasible)
            wait([self._aside], FIRST_WAIT)
        budget, aside = self._work.budget, self._aside
        while not wait([aside], LATER_WAIT).done:
            if budget.abort() or budget.wanted() or budget.pause():
                self.pivots = 0
                return "unfinished"
        self._aside = None
        return self._counted(aside.result())

    def _counted(self, status: Status) -> Status:
        self.pivots = max(int(self._highs.getInfoValue("simplex_iteration_count")[1]), 0)
        self._work.simplex_iterations += self.pivots
        return status

    def _run(self, feasible: bool) -> Status:
        highs, status = self._highs, self._attempt()
        for options in _RESCUES:
            if status is None or (feasible and status == "infeasible"):
                highs.clearSolver()
                _configure(highs, options | {_PERTURBATION: 1.0})
                status = self._attempt()
                _configure(highs, _WARM)
        if status is None or (feasible and status == "infeasible"):
            raise SolverError(f"HiGHS ended an LP as: {highs.modelStatusToString(self._status)}")
        if self._status != HighsModelStatus.kInterrupt:
            self._pauses = self._pauses + 1 if status == "unfinished" else 0
        if self._pauses:  # in case it is cycling
            _configure(highs, {_PERTURBATION: 1.0})
        return status

    def _attempt(self) -> Status | None:
        """Outside a live book, a long run stops when the snapshot's time is up."""
        highs, method = self._highs, self._method
        is_long = method != "simplex" or (self._may_give_way and self._limit > self.most_pivots)
        if is_long and not self._work.live:
            interrupts = highs.cbSimplexInterrupt if method == "simplex" else highs.cbIpmInterrupt
            interrupts.subscribe(self._give_way)
            highs.run()
            interrupts.unsubscribe(self._give_way)
        else:
            highs.run()
        self._status = highs.getModelStatus()
        if method != "simplex" and self._status != HighsModelStatus.kInterrupt:  # else it starts again
            self._method = "simplex"
            _configure(highs, _WARM)
        if method == "centre" and self._status == HighsModelStatus.kUnknown:  # just short of the tolerances
            return "optimal"
        return _STATUSES.get(self._status)

    def _give_way(self, event: Any) -> None:
        budget = self._work.budget
        event.interrupt(budget.abort() or budget.wanted())


_STATUSES: dict[HighsModelStatus, Status] = {
    HighsModelStatus.kOptimal: "optimal",
    HighsModelStatus.kInfeasible: "infeasible",
    HighsModelStatus.kUnboundedOrInfeasible: "infeasible",  # none of our LPs is unbounded
    HighsModelStatus.kIterationLimit: "unfinished",
    HighsModelStatus.kInterrupt: "unfinished",
}
