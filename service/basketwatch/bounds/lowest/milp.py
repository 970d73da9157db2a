"""Exact pricing by a MILP, for payoffs with too many vertices to list."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from highspy import HighsModelStatus, HighsSolution

from basketwatch.bounds.highs import Model, checked, new_highs
from basketwatch.bounds.payoff import Payoff
from basketwatch.bounds.space import Floats, reach
from basketwatch.bounds.tolerances import TOLERANCE, UNITS
from basketwatch.market.errors import SolverError


class Lowest(NamedTuple):
    floor: float
    """The payoff is proven to be at least this everywhere; -inf if nothing was proven."""
    points: Floats
    """Where it is low."""
    exact: bool = True
    """Whether it reaches `floor`, at one of the points."""


class Milp(Model):
    """A MILP in the making, whose variables all lie between 0 and 1."""

    def __init__(self, **options: float | bool) -> None:
        super().__init__(new_highs(**_EXACT, **options))
        self._costs: list[float] = []
        self._binaries: list[int] = []

    def variable(self, cost: float = 0.0, *, binary: bool = False) -> int:
        if binary:
            self._binaries.append(self.columns)
        self._costs.append(cost)
        return self.add_column(0.0, 1.0)

    def minimise(self, abort: Callable[[], bool], start: list[float] | None = None) -> Lowest:
        """The floor is HiGHS's dual bound, never its incumbent. The points are whole solutions."""
        highs, count, binaries = self.highs, self.columns, np.array(self._binaries, np.intp)
        unit = max(np.abs(self._costs).max(), 1e-300) / UNITS
        checked(highs.changeColsCost(count, np.arange(count), np.array(self._costs) / unit))
        checked(highs.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), np.uint8)))
        if start is not None:
            solution = HighsSolution()
            solution.col_value = start
            highs.setSolution(solution)

        def give_way(event: Any) -> None:
            if abort():
                event.interrupt()

        highs.cbMipInterrupt.subscribe(give_way)
        highs.run()
        highs.cbMipInterrupt.unsubscribe(give_way)
        status = highs.getModelStatus()
        if status not in _ANSWERS:
            raise SolverError(f"HiGHS ended a MILP as: {highs.modelStatusToString(status)}")
        exact = status == HighsModelStatus.kOptimal
        solutions = [saved.col_value for saved in highs.getSavedMipSolutions()]
        if exact:
            solutions.append(highs.getSolution().col_value)
        # With no binary the model is an LP, and the dual bound is left at a meaningless 0.
        floor = highs.getInfo().mip_dual_bound if len(binaries) else highs.getObjectiveValue()
        return Lowest(floor * unit if floor < np.inf else -np.inf, np.reshape(solutions, (-1, count)), exact)


def lowest_by_milp(payoff: Payoff, start: Floats | None, abort: Callable[[], bool], nodes: int) -> Lowest:
    """One variable for each straight piece along each underlying, and one binary for each concave kink.

    Pieces fill in order. Between concave kinks their rising slopes see to that; across one, a binary
    does. This describes each underlying's convex hull, so the relaxation is far tighter than big-M's.
    """
    width = payoff.high - payoff.low
    model = Milp(mip_max_nodes=nodes, **_LEAN)
    for cost in (payoff.slope * width).tolist():
        model.variable(cost)
    guess = payoff.low if start is None else start
    values: list[float] = ((guess - payoff.low) / width).tolist()
    normals, family = np.unique(payoff.normals, axis=0, return_inverse=True)
    for index, (normal, least, most) in enumerate(
        zip(normals, *reach(normals, payoff.low, payoff.high), strict=True)
    ):
        kinks = (family.ravel() == index).nonzero()[0]
        kinks = kinks[np.argsort(payoff.strikes[kinks])]
        knots = [least, *payoff.strikes[kinks].tolist(), most]
        level, span, slope = float(normal @ guess), most - least, 0.0
        link = {int(axis): -normal[axis] * width[axis] / span for axis in normal.nonzero()[0]}
        run: list[int] = []
        gate = None
        for bend, left, right in zip([0.0, *payoff.bends[kinks].tolist()], knots, knots[1:], strict=False):
            if bend < 0:
                gate = model.variable(binary=True)
                values.append(float(level > left))
                for piece in run:
                    model.add_row({piece: 1.0, gate: -1.0})
                run = []
            slope += bend
            run.append(model.variable(slope * (right - left)))
            values.append(min(max((level - left) / (right - left), 0.0), 1.0))
            link[run[-1]] = (right - left) / span
            if gate is not None:
                model.add_row({run[-1]: 1.0, gate: -1.0}, -np.inf, 0.0)
        offset = float(normal @ payoff.low - least) / span
        model.add_row(
            {column: UNITS * share for column, share in link.items()}, UNITS * offset, UNITS * offset
        )
    found = model.minimise(abort, None if start is None else values)
    points = payoff.low + width * np.clip(found.points[:, : len(width)], 0, 1)
    floor = found.floor + payoff.constant + float(payoff.slope @ payoff.low)
    return Lowest(min(floor, payoff.at(points).min(initial=np.inf)), points, found.exact)


_ANSWERS = HighsModelStatus.kOptimal, HighsModelStatus.kInterrupt, HighsModelStatus.kSolutionLimit
_EXACT: dict[str, float | bool] = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": TOLERANCE,
    "mip_feasibility_tolerance": TOLERANCE,
    "mip_improving_solution_save": True,
}
# The search has done the heuristics' job already, and the models are too small to gain from restarts.
_LEAN: dict[str, float | bool] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}
