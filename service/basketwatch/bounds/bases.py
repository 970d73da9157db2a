"""Optimal bases, kept so that most quotes need no LP solve.

A quote moves no column and no cost, so a basis that was once optimal stays dual feasible. It is optimal
again whenever it is primal feasible, and its primal solution is linear in the limits. Each basis is
therefore stored as a matrix whose product with the limits is nowhere negative just when it is optimal.
"""

import numpy as np

from basketwatch.bounds.master import Master
from basketwatch.bounds.references import FIT, References, Weights
from basketwatch.bounds.space import Floats

MAX_POOL_BYTES = 48 << 20
MAX_BASES_PER_GOAL = 256
MAX_TIES = 4


class Bases:
    """The present basis of every goal, and a bounded pool of each one's earlier ones."""

    def __init__(self, references: References, goals: int) -> None:
        sides = 2 * len(references)
        self._references = references
        capacity = max(min(MAX_POOL_BYTES // (8 * sides**2 * max(goals, 1)), MAX_BASES_PER_GOAL), 1)
        self._pools = [_Pool(capacity, sides) for _ in range(goals)]
        self._clock = 0
        self._tests = np.zeros((goals, sides, sides))
        self._tests[:, 0, 0] = -1.0  # fails, as the limit of side 0 is 1
        self._stacked = self._tests.reshape(-1, sides)
        self.hedges = np.zeros((goals, sides))
        """Each goal's present weights."""
        self.gaps = np.zeros(goals)

    def outdated(self) -> list[int]:
        """The goals whose present basis the limits have made infeasible."""
        slack = (self._stacked @ self._references.limits).reshape(self.hedges.shape)
        failing: list[int] = (slack.min(axis=1) < -FIT).nonzero()[0].tolist()
        return failing

    def recall(self, goal: int) -> bool:
        """Switch to an earlier basis, if one is optimal now. Only one with the best hedge can be."""
        pool, limits = self._pools[goal], self._references.limits
        if not pool.tests:
            return False
        values = pool.hedges[: len(pool.tests)] @ limits
        slot = int(values.argmax())
        tie = values[slot] - FIT * pool.unit
        for _ in range(MAX_TIES):
            if (pool.tests[slot] @ limits).min() >= -FIT:
                self._present(goal, slot)
                return True
            values[slot] = -np.inf
            slot = int(values.argmax())
            if values[slot] < tie:
                break
        return False

    def remember(self, goal: int, master: Master, weights: Weights) -> None:
        """Store the basis of a master that has converged, in place of the one unused for longest."""
        pool = self._pools[goal]
        test = optimality_test(master)
        if len(pool.tests) < len(pool.hedges):
            slot = len(pool.tests)
            pool.tests.append(test)
        else:
            slot = pool.last_used.index(min(pool.last_used))
            pool.tests[slot] = test
        pool.unit = master.unit
        pool.hedges[slot] = 0.0
        pool.hedges[slot, list(weights)] = list(weights.values())
        pool.gaps[slot] = max(master.least_residual() - weights[0], 0.0)
        self._present(goal, slot)

    def _present(self, goal: int, slot: int) -> None:
        pool = self._pools[goal]
        self._clock += 1
        pool.last_used[slot] = self._clock
        self._tests[goal] = pool.tests[slot]
        self.hedges[goal] = pool.hedges[slot]
        self.gaps[goal] = pool.gaps[slot]


class _Pool:
    def __init__(self, capacity: int, sides: int) -> None:
        self.tests: list[Floats] = []
        self.hedges = np.zeros((capacity, sides))
        self.gaps = [0.0] * capacity
        self.last_used = [0] * capacity
        self.unit = 1.0


def optimality_test(master: Master) -> Floats:
    """The matrix that turns limits into the slack of each side under the master's basis.

    A side that the basis holds at its limit has no slack, so its place carries a probability instead.
    """
    references = master.references
    limits, spans = references.limits, references.spans
    points, rows = master.basis()
    payoffs = references.claims.at(master.points[points]).T / spans[:, None]
    # A held row is on the side of its dual or, where that is 0, on whichever it touches.
    duals, expected = master.quantities[rows], payoffs[rows] @ master.probabilities[points] * spans[rows]
    on_ask = np.where(duals != 0, duals < 0, 2 * expected > limits[2 * rows] - limits[2 * rows + 1])
    held = 2 * rows + on_ask
    probabilities = np.linalg.inv(payoffs[rows]) * ((1 - 2 * on_ask) / spans[rows])
    test = np.zeros((len(limits), len(limits)))
    test[::2, held] = payoffs @ probabilities
    test[1::2] = -test[::2]
    test.reshape(-1)[:: len(limits) + 1] -= 1 / spans.repeat(2)
    test[held[:, None], held] = probabilities
    return test
