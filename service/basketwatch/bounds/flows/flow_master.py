"""The restricted master as flows on a forest: solve it, price by dynamic programming, and add arcs.

A point of the paper's master has an entry in every row. An arc has about six: it takes flow from one state to
the next, and puts it on the knots of one asset and one spread. The references' rows price those knots.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from highspy import HighsBasis

from basketwatch.bounds.budget import Task
from basketwatch.bounds.conflicts import misses_by_side
from basketwatch.bounds.flows.arcs import GroupArcs
from basketwatch.bounds.flows.forest import Forest, Node
from basketwatch.bounds.flows.lines import PriceLine
from basketwatch.bounds.flows.pricing import lowest_by_regime
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.highs import Lp, checked
from basketwatch.bounds.references import CASH, INWARD, Holdings, References, holdings_of
from basketwatch.bounds.space import Claims, Floats, Ints
from basketwatch.bounds.tolerances import DUST, IMPROVEMENT, UNITS
from basketwatch.bounds.work import Work

MAX_ROUNDS = 200
WARM_PIVOTS = 1_500
"""A basis that needs more is of little use, and interior point from cold is faster."""
COLUMNS_PER_STEP = 30
"""Of a solve from cold."""


class Objective(NamedTuple):
    """What is minimised: payoffs at some lines' knots, and for each **side** a straight one in the prices.

    A short call on a basket pays the lesser of 0 and the strike less the basket, which are two sides. A long
    one pays at least the second of those, which is one side and gives Jensen's bound.
    """

    on_knots: Mapping[PriceLine, Floats]
    slopes: Floats
    constants: Floats
    unit: float
    """The price to which it is scaled."""

    @property
    def sides(self) -> int:
        return len(self.constants)

    @classmethod
    def of(cls, references: References, forest: Forest, goal: Goal | None) -> "Objective":
        space = references.space
        nothing = cls({}, np.zeros((1, len(space.axes))), np.zeros(1), references.spans.max())
        if goal is None:
            return nothing
        claim, unit = Claims.of(space, [goal.target]), space.span(goal.target.underlying)
        if line := next((line for line in forest.lines if line.holds(claim)), None):
            return nothing._replace(on_knots={line: goal.sign * line.payoffs(claim)[:, 0]}, unit=unit)
        sides = np.array([1.0] if goal.side == "lower" else [0.0, -1.0])
        return cls({}, sides[:, None] * claim.normals, -sides * claim.strikes, unit)


class FlowMaster:
    """It may miss each quote at a penalty. It must be made anew when its references have gained a row.

    `margins` and `hub` are as for `GroupArcs`.
    """

    def __init__(
        self,
        references: References,
        forest: Forest,
        sides: int,
        work: Work,
        margins: Mapping[PriceLine, float] | None = None,
        hub: Node | None = None,
    ) -> None:
        self.references, self.forest, self.work = references, forest, work
        lp = self._lp = Lp(work, WARM_PIVOTS, may_give_way=True)
        rows = lp.add_equations(len(references))
        self._loaded = np.zeros((len(rows), 2))
        self._is_held = np.isin(rows, np.concatenate([[CASH], *(line.rows for line in forest.lines)]))
        self._slacks = lp.add_slacks(rows[1:])
        self._payoffs = {line: line.payoffs(references.claims.take(line.rows)) for line in forest.lines}
        self._knots, knot_rows = {}, {}
        for line, payoffs in self._payoffs.items():
            own = lp.add_equations(len(payoffs))
            places = np.column_stack([own, np.tile(line.rows, (len(own), 1))])
            values = np.column_stack([-np.ones(len(own)), payoffs / references.spans[line.rows]])
            self._knots[line], knot_rows[line] = lp.add_columns(places, values), own.item(0)
        side_rows = np.array([lp.add_equations(sides) for _ in forest.groups])
        places = np.column_stack([np.full(sides, CASH), side_rows.T])
        self._sides = lp.add_columns(places, np.where(places == CASH, 1.0, -1.0))
        self.groups = [
            GroupArcs(lp, group, knot_rows, fed, margins or {}, hub)
            for group, fed in zip(forest.groups, side_rows, strict=True)
        ]
        for group in self.groups:
            group.seed()
        work.columns_generated += lp.columns
        self.value, self.flows = np.inf, np.empty(0)
        """Of the last solution: the objective, and the probability of each column."""
        self._bases: dict[Goal | None, tuple[int, HighsBasis]] = {}
        """Each goal's last, and how many columns there were."""

    @property
    def columns(self) -> int:
        return self._lp.columns

    def misses(self) -> Floats:
        return misses_by_side(self.flows[self._slacks])

    def knot_masses(self, line: PriceLine) -> Floats:
        return self.flows[self._knots[line]]

    def prices_used(self) -> dict[Node, Floats]:
        by_node = (each for group in self.groups for each in group.arcs.items())
        return {node: node.prices[arcs.ends[self.flows[arcs.columns] > 0]] for node, arcs in by_node}

    def is_on_knots(self, goal: Goal) -> bool:
        """Whether the forest has its target's payoff, and so needs no sides for it."""
        return bool(Objective.of(self.references, self.forest, goal).on_knots)

    def rounds(self, goal: Goal | None, limits: Floats, penalties: Floats) -> Iterator[Holdings | None]:
        """Until no arc helps. Each gives a hedge, or None if HiGHS has only paused.

        `penalties` has, for each side, the greatest position that a hedge may take there.
        """
        objective, lp = Objective.of(self.references, self.forest, goal), self._lp
        columns, basis = self._bases.get(goal, (0, None))
        if basis and columns == lp.columns and goal != next(reversed(self._bases)):
            checked(lp.highs.setBasis(basis))
        for _ in range(MAX_ROUNDS):
            self._load(objective, limits, penalties)
            yield from self._run()
            duals = self._read(objective)
            self._bases.pop(goal, None)
            self._bases[goal] = lp.columns, lp.highs.getBasis()
            duals[: len(limits)][np.abs(duals[: len(limits)]) < DUST * objective.unit] = 0.0
            quantities = duals[: len(limits)] / self.references.spans * self._is_held
            quantities[CASH] = 0.0  # pricing sets the cash exactly
            cash, best = self._price(objective, quantities, duals)
            hedge = holdings_of(quantities, cash)
            is_optimal = self.value - self.references.value(hedge, limits) <= IMPROVEMENT * objective.unit
            yield hedge
            added = 0 if is_optimal else sum(group.add_best(best, self.flows) for group in self.groups)
            self.work.columns_generated += added
            self.flows = np.append(self.flows, np.zeros(added))
            if not added:
                return

    def centre(self, goal: Goal | None, limits: Floats, penalties: Floats) -> Task[bool]:
        """Find the flow in the middle of all the best ones, which uses far more arcs than a vertex does.

        False if there is none, as when no flow reaches a cell that has been drawn in.
        """
        objective, lp = Objective.of(self.references, self.forest, goal), self._lp
        self._load(objective, limits, penalties)
        lp.start_inside(crossover=False)
        while (status := lp.run()) == "unfinished":
            yield
        self.work.budget.steps -= lp.columns / COLUMNS_PER_STEP
        if status == "optimal":
            self._read(objective)
            costs = np.array(lp.highs.getSolution().col_dual) / UNITS
            self.flows[self.flows < np.maximum(costs, 1e-12)] = 0.0
        return status == "optimal"

    def _load(self, objective: Objective, limits: Floats, penalties: Floats) -> None:
        references, lp = self.references, self._lp
        costs = np.zeros(lp.columns)
        costs[self._slacks] = (penalties * references.spans[:, None])[1:].ravel()
        costs[self._sides] = objective.constants
        for line, payoffs in objective.on_knots.items():
            costs[self._knots[line]] = payoffs
        for group in self.groups:
            for node, arcs in group.arcs.items():
                slopes = objective.slopes[group.sides[arcs.regimes], node.asset]
                costs[arcs.columns] = slopes * node.prices[arcs.ends]
        checked(lp.highs.changeColsCost(len(costs), np.arange(len(costs)), costs * UNITS / objective.unit))
        scaled = np.where(self._is_held[:, None], references.binding(limits), -np.inf * INWARD)
        scaled *= UNITS / references.spans[:, None]
        lp.change_rows(self._loaded, scaled)
        self._loaded = scaled

    def _run(self) -> Task[None]:
        """The paper's step (2.1)."""
        lp = self._lp
        if self._bases:
            while (status := lp.run(feasible=True)) != "optimal" and not lp.pivots:
                yield
            self.work.budget.steps -= lp.columns * lp.pivots / (COLUMNS_PER_STEP * WARM_PIVOTS)
            if status == "optimal":
                return
            yield
        lp.start_inside(crossover=True)
        self.work.budget.steps -= lp.columns / COLUMNS_PER_STEP
        while lp.run(feasible=True) != "optimal":
            yield

    def _read(self, objective: Objective) -> Floats:
        """Returns the duals, in money."""
        solution = self._lp.highs.getSolution()
        self.value = self._lp.highs.getObjectiveValue() * objective.unit / UNITS**2
        self.flows = np.array(solution.col_value) / UNITS
        return np.asarray(np.array(solution.row_dual) * objective.unit / UNITS)

    def _price(
        self, objective: Objective, quantities: Floats, duals: Floats
    ) -> tuple[float, dict[Node, Ints]]:
        """The most cash with which these quantities never pay more than the objective, and the best arcs."""
        self.work.pricing_calls["forest"] += 1
        left = {
            line: objective.on_knots.get(line, 0.0) - payoffs @ quantities[line.rows]
            for line, payoffs in self._payoffs.items()
        }
        by_side, best = objective.constants.copy(), dict[Node, Ints]()
        for group in self.groups:
            slopes, tilts = objective.slopes[group.sides], duals[group.mean_rows] / group.spans
            floors, own = lowest_by_regime(group.group, left, slopes, group.cells, tilts)
            by_side += floors.reshape(len(by_side), -1).min(axis=1)
            best |= own
        return float(by_side.min()), best
