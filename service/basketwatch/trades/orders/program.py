"""The best order as an LP, and then as a MILP: most cash taken in, for a payoff that stays above a floor.

The rows that keep it above the floor are added by `floor_rows.py`.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from highspy import HighsModelStatus, HighsSolution

from basketwatch.bounds.highs import Model, Terms, checked, new_highs
from basketwatch.bounds.space import Floats
from basketwatch.bounds.tolerances import UNITS
from basketwatch.market.order import OrderLeg
from basketwatch.trades.orders.capital import outlay_of
from basketwatch.trades.orders.positions import Position, Valuation

NEAR_EQUAL = 0.005
"""The share of its profit that an order may give up to have fewer legs."""
MAX_SWAPPED_LEGS = 3
"""A longer order may drop legs, but not take others in their place, which is slow to search."""
NODES = 100
MAX_SUB_MILP_LEGS = 30
"""On more, the heuristics that solve smaller MILPs can take many seconds, and cannot be cut short."""
MAX_CUTTING_ROUNDS = 60
WHOLE = 1e-6


class Candidate(NamedTuple):
    """One side of one quote."""

    leg: OrderLeg
    """Of one contract."""
    position: Position[float]
    most: int
    """Contracts."""


class Solution(NamedTuple):
    contracts: Floats
    """By candidate."""
    profit: float
    reduced_costs: Floats
    columns: list[float]


class Program(Model):
    """For an order about one underlying. Its first columns are the candidates' contracts.

    That underlying's multiplier and `price`, a part of its range, scale the rest.
    """

    def __init__(
        self, candidates: list[Candidate], valuation: Valuation, underlying: str, abort: Callable[[], bool]
    ) -> None:
        options = _TOLERANCES | dict.fromkeys(_SUB_MILPS, len(candidates) <= MAX_SUB_MILP_LEGS)
        super().__init__(new_highs(mip_rel_gap=NEAR_EQUAL / 5, mip_max_nodes=NODES, **options))
        self.candidates, self.book, self.underlying = candidates, valuation.book, underlying
        low, high = self.book.price_range(underlying)
        self.price, unit = (high - low) / UNITS, self.book.multiplier_of(underlying)
        self.units = [candidate.position.units / unit for candidate in candidates]
        self.cut: Callable[[Floats, float], bool] = lambda contracts, floor: False
        """Given a solution, adds the rows that it breaks and says whether there were any."""
        self.amounts: dict[str, list[int]] = {}
        """By basket, the columns that say how many of its contracts its assets hedge."""
        self._abort = abort
        self._outlays, self._max_capital = np.zeros(len(candidates)), np.inf
        for candidate in candidates:
            self.add_column(0.0, candidate.most)
        money, gain, loss = unit * self.price, self.add_column(least=0), self.add_column(least=0)
        self._money = money
        self._profit = {i: c.position.today / money for i, c in enumerate(candidates)}
        self._profit |= {gain: valuation.factors[0], loss: -valuation.factors[1]}
        self.floor = self.add_column()
        """The column that the payoff, without deliveries, must stay above."""
        delivered = {i: c.position.delivery / money for i, c in enumerate(candidates) if c.position.delivery}
        self.add_row(delivered | {self.floor: 1.0, gain: -1.0, loss: 1.0}, most=0.0)

    def limit_capital(self, most: float) -> None:
        self._outlays = np.array([outlay_of(self.book, candidate.leg) for candidate in self.candidates])
        outlays, self._max_capital = dict(enumerate((self._outlays / self._money).tolist())), most
        self._capital_row = self.add_row(outlays, -np.inf, most / self._money)

    def limit_legs(self, most: int) -> list[int]:
        """Gives a column for each side, which is 1 if that is traded.

        Until those are whole, a leg that takes half of its displayed size counts as half a leg.
        """
        flags = defaultdict[object, int](lambda: self.add_column(0, 1))
        for column, candidate in enumerate(self.candidates):
            self.add_row({flags[candidate.leg.contract, candidate.leg.side]: candidate.most, column: -1.0})
        self.add_row(dict.fromkeys(flags.values(), 1.0), most=most)
        return [*flags.values()]

    def is_out_of_capital(self, solution: Solution) -> bool:
        return bool(self._outlays @ solution.contracts > self._max_capital - WHOLE * self._money)

    def in_fractions(self) -> Solution | None:
        return self._maximise(self._profit)

    def in_whole_contracts(self) -> Solution | None:
        fractions = self.in_fractions()  # which also finds most of the cuts
        if fractions is None:
            return None
        is_whole = np.abs(fractions.contracts - fractions.contracts.round()).max() <= WHOLE
        if is_whole and self._affords(fractions):
            return fractions
        self._make_whole(range(len(self.candidates)))
        return self._affordable()

    def branched_on(self, columns: Sequence[int], nodes: int) -> Solution | None:
        """With these columns whole. Its nodes are quick ones, without strong branching."""
        self.in_fractions()
        self._make_whole(columns)
        checked(self.highs.setOptionValue("mip_max_nodes", nodes))
        checked(self.highs.setOptionValue("mip_pscost_minreliable", 0))
        return self._affordable()

    def rounded(self, contracts: int) -> Solution | None:
        """With at most this much of its basket hedged, and each leg its best size in fractions, rounded."""
        self.limit_columns(np.array(self.amounts[self.underlying]), -contracts, contracts)
        return None if (fractions := self.in_fractions()) is None else self.up_or_down(fractions)

    def up_or_down(self, fractions: Solution) -> Solution | None:
        """The best way to round each leg of its solution in fractions. Capital is first kept back for it."""
        if self.is_out_of_capital(fractions):
            self._keep_back(self._one_of_each(fractions))
            fractions = self.in_fractions() or fractions
            self._keep_back(0.0)
        least, most = np.floor(fractions.contracts + WHOLE), np.ceil(fractions.contracts - WHOLE)
        self.limit_columns(np.arange(len(least)), least, most)
        return self.in_whole_contracts()

    def with_fewer_legs(self, best: Solution) -> Solution | None:
        """The fewest legs that keep nearly all the profit of an order in whole contracts."""
        held = best.contracts > 0.5
        start, few = [*best.columns, *held], held.sum() <= MAX_SWAPPED_LEGS
        used = [self.add_column(0, few or flag) for flag in held.tolist()]
        for column, (flag, candidate) in enumerate(zip(used, self.candidates, strict=True)):
            self.add_row({flag: candidate.most, column: -1.0})
        profit = best.profit / self._money
        self.add_row(self._profit, least=profit * (1 - NEAR_EQUAL))
        self._make_whole([*range(len(used)), *used])
        # A leg costs as much as the whole allowance, so the profit only breaks ties.
        return self._maximise(self._profit | dict.fromkeys(used, -profit * NEAR_EQUAL), start)

    def _affordable(self) -> Solution | None:
        """HiGHS takes 9.9999999 contracts for 10, which may cost a cent too much."""
        best = self._maximise(self._profit)
        if best and not self._affords(best):
            self._keep_back(10 * WHOLE * (self._one_of_each(best) + self._money))
            return self._maximise(self._profit)
        return best

    def _affords(self, solution: Solution) -> bool:
        return round(float(self._outlays @ solution.contracts.round(4)), 6) <= self._max_capital

    def _one_of_each(self, solution: Solution) -> float:
        """The most that rounding can add to its capital."""
        return float(np.abs(self._outlays[solution.contracts > 1e-9]).sum())

    def _keep_back(self, capital: float) -> None:
        most = (self._max_capital - capital) / self._money
        checked(self.highs.changeRowBounds(self._capital_row, -np.inf, most))

    def _make_whole(self, columns: Sequence[int]) -> None:
        kinds = np.ones(len(columns), np.uint8)
        checked(self.highs.changeColsIntegrality(len(columns), np.array(columns), kinds))

    def _maximise(self, objective: Terms, start: list[float] | None = None) -> Solution | None:
        highs, count = self.highs, len(self.candidates)
        costs = -np.array([*objective.values()])
        checked(highs.changeColsCost(len(costs), np.array([*objective]), costs))
        for _ in range(MAX_CUTTING_ROUNDS):
            if not self._run(start):
                return None
            solution = highs.getSolution()
            values = np.array(solution.col_value)
            if not self.cut(values[:count], values.item(self.floor)):
                profit = float(values[[*self._profit]] @ [*self._profit.values()])
                reduced_costs = np.array(solution.col_dual)[:count]
                return Solution(values[:count], profit * self._money, reduced_costs, solution.col_value)
            if self._abort():
                break
        return None

    def _run(self, start: list[float] | None) -> bool:
        """Whether it has a solution. A MILP that is cut short keeps the best so far."""
        highs = self.highs
        if start is not None:
            solution = HighsSolution()
            solution.col_value = start
            highs.setSolution(solution)

        def give_way(event: Any) -> None:
            if self._abort():
                event.interrupt()

        highs.cbMipInterrupt.subscribe(give_way)
        highs.run()
        highs.cbMipInterrupt.unsubscribe(give_way)
        return highs.getModelStatus() in _ENDINGS and highs.getSolution().value_valid


# HiGHS's own. Whatever it finds is proven again exactly.
_TOLERANCES = {
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-7,
    "mip_feasibility_tolerance": 1e-7,
}
_SUB_MILPS = ("mip_heuristic_run_rins", "mip_heuristic_run_rens", "mip_heuristic_run_root_reduced_cost")
_ENDINGS = (HighsModelStatus.kOptimal, HighsModelStatus.kSolutionLimit, HighsModelStatus.kInterrupt)
