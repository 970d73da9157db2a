"""Optimal bases, kept so that most quotes need no LP solve.

A quote moves no column and no cost, so a basis that was once optimal stays dual feasible. It is optimal
again whenever it is primal feasible, and its primal solution is linear in the limits. Each basis is
therefore stored as a matrix whose product with the limits is nowhere negative just when it is optimal.
"""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from basketwatch.bounds.generation.phases import PhaseTwoMaster
from basketwatch.bounds.generation.pivots import MAX_PIVOTED_ENTRIES, Basis, Pivots
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.references import ASK, BID, CASH, INWARD, Holdings, References, holdings_of
from basketwatch.bounds.space import Claims, Floats, Ints
from basketwatch.bounds.tolerances import DUST, FIT, sharpness

MAX_POOL_BYTES = 32 << 20
MAX_BASES = 1024
MAX_INVERSE = 1e6


class Bases:
    """The present basis of every goal, and a bounded pool of earlier ones that all goals share.

    Goals are known by their place in the list. Inside, the limits are one flat vector of floors: each
    row's bid, and then its negated ask.
    """

    def __init__(self, references: References, vertices: Floats, watched: list[Goal]) -> None:
        goals, sides = len(watched), 2 * len(references)
        self._references = references
        self._claims = references.claims.joined(Claims.of(references.space, [g.target for g in watched]))
        self._signs = np.array([goal.sign for goal in watched])[:, None]
        self._side_signs = np.tile(INWARD, len(references))
        self._payoffs, self._costs = map(np.ascontiguousarray, self._at(vertices))
        self._spans = np.array([references.space.span(goal.target.underlying) for goal in watched])
        self._largest = np.abs(references.implied).max(axis=1).repeat(2)
        self._per_span = 1 / references.spans.repeat(2)
        self._tolerances = np.array([sharpness(span) for span in self._spans.tolist()])
        # A goal's hedge has one more entry than there are sides: its gap.
        self._present_hedges = np.zeros((goals, sides + 1))
        self._weights, self.gaps = self._present_hedges[:, :-1], self._present_hedges[:, -1]
        self._present = np.zeros((goals, sides, sides))
        self._present[:, 0, 0] = -1.0  # fails, as the limit of side 0 is 1
        self._present_bases: list[Basis | None] = [None] * goals
        small = self._payoffs.size <= MAX_PIVOTED_ENTRIES
        self._pivots = Pivots(vertices, self._payoffs, references.spans) if small else None
        self._stacked = self._present.reshape(-1, sides)

        capacity = min(MAX_POOL_BYTES // (8 * sides * (sides + goals)), MAX_BASES)
        self._clock = 0
        self._bases: dict[int, Basis] = {}
        self._tests = np.empty((capacity, sides, sides))
        self._hedges = np.empty((capacity, goals, sides + 1))
        self._serves = np.zeros((goals, capacity), bool)
        self._last_used: list[int] = []
        # The row on which each basis last failed. While that still fails, the rest need no look.
        self._blockers = np.zeros((capacity, sides))

    def values(self) -> Floats:
        """Of each goal's hedge, at the limits of the last `recall`."""
        return np.asarray(self._weights.dot(self._floors))

    def holdings(self, goal: int) -> Holdings:
        quantities = self._weights[goal].reshape(-1, 2) @ INWARD
        return holdings_of(quantities, quantities[CASH])

    def recall(self) -> list[int]:
        """Keep or find an optimal basis for every goal that the pool can serve. Returns the others."""
        limits = self._floors = self._references.limits.ravel() * self._side_signs
        slack = self._stacked.dot(limits)
        if not len(slack) or slack.item(slack.argmin()) >= -FIT:
            return []
        goals = sorted({test // len(limits) for test in (slack < -FIT).nonzero()[0].tolist()})
        slots = reduce(np.logical_or, [self._serves[goal] for goal in goals]).nonzero()[0]
        unblocked = slots[self._blockers.take(slots, 0).dot(limits) >= -FIT].tolist()
        for slot in sorted(unblocked, key=self._last_used.__getitem__, reverse=True):  # the first few will do
            slack = (test := self._tests[slot]).dot(limits)
            if slack.item(worst := slack.argmin()) < -FIT:
                self._blockers[slot] = test[worst]
            elif not (goals := self._serve(slot, goals)):
                break
        return goals

    def pivot(self, goal: int, waiting: list[int]) -> list[int] | None:
        """As `remember`, for an optimal basis a few pivots from the goal's last. None if there is none."""
        if self._pivots is None or (last := self._present_bases[goal]) is None:
            return None
        basis = self._pivots.follow(
            last, self._present[goal], self._weights[goal], self._costs[goal], self._floors
        )
        if basis is None:
            return None
        slot = self._add(basis)
        slack = self._tests[slot].dot(self._floors)
        if not (self._serves[goal, slot] and slack.item(slack.argmin()) >= -FIT):
            return None
        return self._serve(slot, [goal, *waiting])

    def remember(
        self, goal: int, master: PhaseTwoMaster, holdings: Holdings, waiting: list[int]
    ) -> list[int]:
        """Store the basis of a goal's converged master. Returns the waiting goals that it does not serve."""
        points, rows = master.basis()
        slot = self._add(Basis(points, self._held_sides(master, rows)))
        if not self._serves[goal, slot]:  # by rounding only: pricing has proven its own hedge
            self._serves[goal, slot], hedge = True, self._hedges[slot, goal]
            hedge[:] = 0.0
            for row, held in holdings.items():
                column = ASK if held < 0 and row != CASH else BID
                hedge[2 * row + column] = held * INWARD[column]
            hedge[-1] = max(master.least_residual() - holdings[CASH], 0.0)
        return self._serve(slot, [goal, *waiting])

    def _add(self, basis: Basis) -> int:
        """To the pool, in place of the one that was used longest ago if it is full. Returns its slot."""
        used = self._last_used
        slot = len(used) if len(used) < len(self._tests) else used.index(min(used))
        used[slot : slot + 1], self._bases[slot] = [self._clock], basis
        self._blockers[slot] = 0.0
        self._serves[:, slot] = self._store(slot, *basis)
        return slot

    def _store(self, slot: int, points: Floats, held: Ints) -> NDArray[np.bool_] | bool:
        """Write a basis's test and hedges. Says for which goals it is optimal."""
        test = self._tests[slot]
        test.fill(0.0)
        payoffs, costs = self._at(points)
        payoffs *= self._per_span[::2, None]
        inverse = _inverse(payoffs.take(held // 2, 0))
        if inverse is None:
            test[0, 0] = -1.0
            return False
        probabilities = inverse * (self._side_signs[held] * self._per_span[held])
        worth = payoffs.dot(probabilities).repeat(2, 0) * self._side_signs[:, None]
        # A side that is held at its limit has no slack, so its row can test a probability instead.
        worth[held], own_limits = probabilities, -self._per_span
        own_limits[held] = probabilities.diagonal()
        test.T[held] = worth.T
        test.reshape(-1)[:: len(test) + 1] = own_limits
        return self._dual(costs.dot(probabilities), held, self._hedges[slot])

    def _at(self, points: Floats) -> tuple[Floats, Floats]:
        """What each reference pays at each point (a column), and what each goal costs there."""
        payoffs, rows = self._claims.at(points).T, len(self._references)
        return payoffs[:rows], payoffs[rows:] * self._signs

    def _held_sides(self, master: PhaseTwoMaster, rows: Ints) -> Ints:
        """A held row is on the side of its dual or, where that is 0, on whichever it touches."""
        limits, duals = self._references.limits.tolist(), master.quantities.tolist()
        expected = master.expected().tolist()
        sides = [
            2 * row + (duals[row] < 0 if duals[row] else row != CASH and 2 * expected[row] > sum(limits[row]))
            for row in rows.tolist()
        ]
        return np.array(sides)

    def _dual(self, duals: Floats, held: Ints, hedges: Floats) -> NDArray[np.bool_]:
        """Price every goal's duals under one basis, into `hedges`. Says for which goals it is optimal.

        Bounds at neighbouring strikes often rest on the same distribution.
        """
        weights = duals * (duals > self._spans[:, None] * (DUST * self._per_span[held]))
        # The most by which the basis's own value can exceed a hedge's, at any limits. Cash adds to that.
        lost = np.abs(duals - weights)
        if holds_cash := held.item(0) == CASH:
            weights[:, 0] = lost[:, 0] = 0.0
        gaps = lost.dot(self._largest[held])
        near = (gaps <= self._tolerances).nonzero()[0]
        hedges[:] = 0.0
        hedges[:, held] = weights
        sides = hedges.take(near, 0)
        paid = (sides[:, BID:-1:2] - sides[:, ASK:-1:2]).dot(self._payoffs)
        cash = (self._costs.take(near, 0) - paid).min(axis=1)
        gaps[near] += np.abs(duals[near, 0] - cash) * self._largest[0] if holds_cash else np.abs(cash)
        hedges[near, 0], hedges[:, -1] = cash, gaps
        return np.asarray(gaps <= self._tolerances)

    def _serve(self, slot: int, goals: list[int]) -> list[int]:
        self._clock += 1
        self._last_used[slot] = self._clock
        serves, others = self._serves[:, slot].tolist(), []
        for goal in goals:
            if serves[goal]:
                self._present[goal], self._present_bases[goal] = self._tests[slot], self._bases[slot]
                self._present_hedges[goal] = self._hedges[slot, goal]
            else:
                others.append(goal)
        return others


def _inverse(matrix: Floats) -> Floats | None:
    """None if it is too near singular to be trusted at other limits."""
    try:
        inverse = np.asarray(np.linalg.inv(matrix), float)
    except np.linalg.LinAlgError:
        return None
    sizes = np.abs(inverse)
    return inverse if len(inverse) and sizes.item(sizes.argmax()) < MAX_INVERSE else None
