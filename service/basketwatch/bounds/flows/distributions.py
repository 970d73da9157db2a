"""Finding a distribution that fits the quotes and, for a goal, attains what its hedge is worth."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from basketwatch.bounds.budget import Task
from basketwatch.bounds.flows.entropy import reweigh
from basketwatch.bounds.flows.flow_master import FlowMaster
from basketwatch.bounds.flows.unfolding import STEADY, unfold
from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.payoff import Payoff
from basketwatch.bounds.references import ASK, BID, Holdings, References
from basketwatch.bounds.space import Claims, Floats, Points
from basketwatch.bounds.tolerances import IMPROVEMENT

MAX_ENTRIES = 25_000_000
"""Points times references."""
LEAST_KEPT = 0.75


class HedgedGoal(NamedTuple):
    """A goal, and the best hedge that is known for it."""

    goal: Goal
    holdings: Holdings
    surplus: Payoff
    """What the goal pays beyond the hedge, which is never below 0."""
    tolerance: float
    """What is left of a gap when HiGHS has closed it."""

    @classmethod
    def of(cls, references: References, goal: Goal, hedge: Hedge) -> "HedgedGoal":
        space, held = references.space, [goal.sign, *(-quantity for quantity in hedge.positions.values())]
        surplus = Payoff.of(
            space, Claims.of(space, [goal.target, *hedge.positions]), np.array(held), -hedge.cash
        )
        tolerance = 10 * IMPROVEMENT * space.span(goal.target.underlying)
        return cls(goal, references.holdings(hedge), surplus, tolerance)

    def is_exact_at(self, points: Floats) -> NDArray[np.bool_]:
        return self.surplus.at(points) < self.tolerance / 2

    def is_near(self, found: Points) -> bool:
        """Whether the hedge is exact at most of the points. If not, new weights will not do."""
        points, probabilities = found
        return bool(probabilities @ self.is_exact_at(points) > LEAST_KEPT * probabilities.sum())


def is_exact(master: FlowMaster, goal: Goal | None) -> bool:
    """Whether any points with the master's flow will do."""
    forest = master.forest
    is_jensens = goal and goal.side == "lower" and not master.is_on_knots(goal)
    return not (forest.left_out or forest.wide or is_jensens)


def points_of(master: FlowMaster, goal: Goal | None, leanings: Floats = STEADY) -> Task[Points]:
    space, forest = master.references.space, master.forest
    baskets = [line.weights for line in (*forest.wide, *forest.left_out) if len(line.rows)]
    baskets += [space.weights(goal.target.underlying)] if goal and goal.side == "lower" else []
    return unfold(master, np.array(baskets).reshape(-1, len(space.axes)), leanings)


def fitted(references: References, found: Points, hedged: HedgedGoal | None) -> Task[Points | None]:
    """Those points, reweighted to fit the quotes as they are now, and to attain a hedge's value.

    They do that if the hedge pays exactly its goal at each of them, and each quote that it trades is binding.
    """
    if hedged and not hedged.is_near(found):
        return None
    (points, probabilities), spans = found, references.spans
    prices, limits = references.claims.expected(points, probabilities), references.limits.copy()
    if hedged:
        is_kept = hedged.is_exact_at(points)
        points, probabilities = points[is_kept], probabilities[is_kept]
        for row, held in hedged.holdings.items():
            if abs(held) * np.ptp(limits[row]) > hedged.tolerance / 1_000:
                limits[row] = limits[row, BID if held > 0 else ASK]
    points, probabilities = _thinned(points, probabilities, MAX_ENTRIES // len(spans))
    payoffs = references.claims.at(points)
    payoffs /= spans
    weights = yield from reweigh(payoffs, probabilities, limits / spans[:, None], prices / spans)
    return None if weights is None else (points, weights)


def _thinned(points: Floats, probabilities: Floats, most: int) -> Points:
    """A sample of about so many, in which rare points have more than their share."""
    if len(points) <= most:
        return points, probabilities
    chances = np.minimum(most * np.sqrt(probabilities) / np.sqrt(probabilities).sum(), 1.0)
    kept = np.random.default_rng(0).random(len(points)) < chances
    return points[kept], (probabilities / chances)[kept]
