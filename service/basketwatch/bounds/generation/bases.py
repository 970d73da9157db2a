"""Optimal bases, kept so that most quotes need no LP solve.

A quote moves no column and no cost, so a basis that was once optimal stays dual feasible. It is optimal
again whenever it is primal feasible, and its primal solution is linear in the limits. Each basis is
therefore stored as a matrix whose product with the limits is nowhere negative just when it is optimal.
"""

import numpy as np
from numpy.typing import NDArray

from basketwatch.bounds.generation.phases import PhaseTwoMaster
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
        self._targets = Claims.of(references.space, [goal.target for goal in watched])
        self._signs = np.array([goal.sign for goal in watched])[:, None]
        self._side_rows = np.arange(len(references)).repeat(2)
        self._side_signs = np.tile(INWARD, len(references))
        self._payoffs = np.ascontiguousarray(references.claims.at(vertices).T)
        self._costs = np.ascontiguousarray(self._costs_at(vertices))
        self._spans = np.array([references.space.span(goal.target.underlying) for goal in watched])
        self._largest = np.abs(references.implied).max(axis=1).repeat(2)
        self._per_span = 1 / references.spans.repeat(2)
        self._tolerances = np.array([sharpness(span) for span in self._spans.tolist()])
        # A goal's hedge has one more entry than there are sides: its gap.
        self._present_hedges = np.zeros((goals, sides + 1))
        self._weights, self.gaps = self._present_hedges[:, :-1], self._present_hedges[:, -1]
        self._present = np.zeros((goals, sides, sides))
        self._present[:, 0, 0] = -1.0  # fails, as the limit of side 0 is 1
        self._stacked = self._present.reshape(-1, sides)

        capacity = min(MAX_POOL_BYTES // (8 * sides * (sides + goals)), MAX_BASES)
        self._size = self._clock = 0
        self._tests = np.empty((capacity, sides, sides))
        self._hedges = np.empty((capacity, goals, sides + 1))
        self._serves = np.zeros((goals, capacity), bool)
        self._last_used = np.zeros(capacity, np.intp)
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
        size = self._size
        failing = (self._stacked.dot(limits) < -FIT).nonzero()[0]
        if not len(failing):
            return []
        goals = sorted({test // len(limits) for test in failing.tolist()})
        useful = self._serves[goals[0], :size] if len(goals) == 1 else self._serves[goals, :size].any(axis=0)
        slots = (useful & (self._blockers[:size].dot(limits) >= -FIT)).nonzero()[0]
        for slot in slots.tolist():  # one at a time, as the first few nearly always do
            slack = self._tests[slot].dot(limits)
            if slack.item(worst := slack.argmin()) < -FIT:
                self._blockers[slot] = self._tests[slot, worst]
            elif not (goals := self._serve(slot, goals)):
                break
        return goals

    def remember(
        self, goal: int, master: PhaseTwoMaster, holdings: Holdings, waiting: list[int]
    ) -> list[int]:
        """Store the basis of a goal's converged master. Returns the waiting goals that it does not serve."""
        slot = self._size if self._size < len(self._tests) else int(self._last_used.argmin())
        self._size = max(self._size, slot + 1)
        self._blockers[slot] = 0.0
        self._serves[:, slot] = self._store(slot, master)
        if not self._serves[goal, slot]:  # by rounding only: pricing has proven its own hedge
            self._serves[goal, slot], hedge = True, self._hedges[slot, goal]
            hedge[:] = 0.0
            for row, held in holdings.items():
                column = ASK if held < 0 and row != CASH else BID
                hedge[2 * row + column] = held * INWARD[column]
            hedge[-1] = max(master.least_residual() - holdings[CASH], 0.0)
        return self._serve(slot, [goal, *waiting])

    def _store(self, slot: int, master: PhaseTwoMaster) -> NDArray[np.bool_] | bool:
        """Write a basis's test and hedges. Says for which goals it is optimal."""
        test = self._tests[slot]
        test[:] = 0.0
        points, rows = master.basis()
        payoffs = self._references.claims.at(points).T * self._per_span[::2, None]
        inverse = _inverse(payoffs[rows])
        if inverse is None:
            test[0, 0] = -1.0
            return False
        held = self._held_sides(master, rows)
        probabilities = inverse * (self._side_signs[held] * self._per_span[held])
        test[::2, held] = payoffs @ probabilities
        np.negative(test[::2], out=test[1::2])
        test.reshape(-1)[:: len(test) + 1] -= self._per_span
        # A side that is held at its limit has no slack, so its row can test a probability instead.
        test[held[:, None], held] = probabilities
        return self._dual(self._costs_at(points) @ probabilities, held, self._hedges[slot])

    def _costs_at(self, points: Floats) -> Floats:
        return np.asarray(self._targets.at(points).T * self._signs)

    def _held_sides(self, master: PhaseTwoMaster, rows: Ints) -> Ints:
        """A held row is on the side of its dual or, where that is 0, on whichever it touches."""
        middles = self._references.limits[rows].sum(axis=1) / 2
        duals, expected = master.quantities[rows], master.expected()[rows]
        on_ask = np.where(duals, duals < 0, expected > middles)
        on_ask[0] &= rows[0] > 0  # cash is side 0
        return np.asarray(2 * rows + on_ask)

    def _dual(self, duals: Floats, held: Ints, hedges: Floats) -> NDArray[np.bool_]:
        """Price every goal's duals under one basis, into `hedges`. Says for which goals it is optimal.

        Bounds at neighbouring strikes often rest on the same distribution.
        """
        weights = duals * (duals > self._spans[:, None] * (DUST * self._per_span[held]))
        weights[:, 0] *= held[0] > 0
        # The most by which the basis's own value can exceed a hedge's, at any limits. Cash adds to that.
        lost = np.abs(duals - weights)
        lost[:, 0] *= held[0] > 0
        gaps = lost @ self._largest[held]
        near = (gaps <= self._tolerances).nonzero()[0]
        paid = (weights[near] * self._side_signs[held]) @ self._payoffs[self._side_rows[held]]
        cash = (self._costs[near] - paid).min(axis=1)
        gaps[near] += np.abs(cash) if held[0] else np.abs(duals[near, 0] - cash) * self._largest[0]
        hedges[:] = 0.0
        hedges[:, held] = weights
        hedges[near, 0], hedges[:, -1] = cash, gaps
        return np.asarray(gaps <= self._tolerances)

    def _serve(self, slot: int, goals: list[int]) -> list[int]:
        self._clock += 1
        self._last_used[slot] = self._clock
        serves, others = self._serves[:, slot].tolist(), []
        for goal in goals:
            if serves[goal]:
                self._present[goal] = self._tests[slot]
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
    return inverse if np.abs(inverse).max(initial=0.0) < MAX_INVERSE and len(inverse) else None
