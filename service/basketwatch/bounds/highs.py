"""A HiGHS model that is kept warm, with this project's tolerances and error handling."""

from typing import Literal

import numpy as np
from highspy import Highs, HighsModelStatus, HighsStatus

from basketwatch.bounds.space import Floats, Ints
from basketwatch.bounds.work import Work
from basketwatch.market.errors import SolverError

UNITS = 100.0
"""What an underlying's whole span, and a probability of 1, measure in every LP.

HiGHS's tolerances are absolute, so this makes them 1e-11 of a span at any price scale.
"""
TOLERANCE = 1e-9

Status = Literal["optimal", "infeasible", "unfinished"]
_Options = dict[str, float | str | bool]

_PERTURBATION = "dual_simplex_cost_perturbation_multiplier"
# The models are scaled already, presolve would throw the basis away, and HiGHS picks primal or dual simplex.
_WARM: _Options = {"presolve": "off", "simplex_scale_strategy": 0, "simplex_strategy": 0}
# On a degenerate LP HiGHS now and then gives up on one path; these are other ones, from cold.
_RESCUES: list[_Options] = [{"simplex_scale_strategy": 2}, {"simplex_strategy": 4}, {"presolve": "on"}]


def new_highs(**options: float | str | bool) -> Highs:
    highs = Highs()  # type: ignore[no-untyped-call]
    defaults: _Options = {
        "output_flag": False,
        "threads": 1,
        "primal_feasibility_tolerance": TOLERANCE,
        "dual_feasibility_tolerance": TOLERANCE,
        "small_matrix_value": 1e-12,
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


class Lp:
    """Each `run` starts from the last basis, and pauses after `most_pivots` for the caller to give way."""

    def __init__(self, work: Work, most_pivots: int) -> None:
        self.highs = new_highs(**_WARM)
        # Unperturbed, HiGHS returns to the same few of the many optimal bases, which can then be reused.
        _configure(self.highs, {_PERTURBATION: 0.0})
        self._work = work
        self.most_pivots = most_pivots
        self._limit = self._pauses = 0
        self.pivots = 0
        """Made by the last run."""

    def run(self) -> Status:
        self._work.master_solves += 1
        # A pause costs HiGHS its perturbation and edge weights, so short runs alone might never finish.
        if (limit := self.most_pivots << min(self._pauses // 2, 12)) != self._limit:
            self._limit = limit
            _configure(self.highs, {"simplex_iteration_limit": limit})
        status = self._attempt()
        for options in _RESCUES:
            if status is None:
                self.highs.clearSolver()
                _configure(self.highs, options | {_PERTURBATION: 1.0})
                status = self._attempt()
                _configure(self.highs, _WARM)
        if status is None:
            raise SolverError(f"HiGHS ended an LP as: {self.highs.modelStatusToString(self._status)}")
        self._pauses = self._pauses + 1 if status == "unfinished" else 0
        if self._pauses:  # in case it is cycling
            _configure(self.highs, {_PERTURBATION: 1.0})
        return status

    def _attempt(self) -> Status | None:
        self.highs.run()
        self.pivots = max(int(self.highs.getInfoValue("simplex_iteration_count")[1]), 0)
        self._work.simplex_iterations += self.pivots
        self._status = self.highs.getModelStatus()
        return _STATUSES.get(self._status)


_STATUSES: dict[HighsModelStatus, Status] = {
    HighsModelStatus.kOptimal: "optimal",
    HighsModelStatus.kInfeasible: "infeasible",
    HighsModelStatus.kUnboundedOrInfeasible: "infeasible",  # none of our LPs is unbounded
    HighsModelStatus.kIterationLimit: "unfinished",
}
