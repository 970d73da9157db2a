"""The pricing step: given a master's duals, find the points that would improve it, and a proven floor."""

from typing import NamedTuple, Protocol

import numpy as np

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.master import Master
from basketwatch.bounds.payoff import Payoff
from basketwatch.bounds.pricing.exact import lowest_by_enumeration
from basketwatch.bounds.pricing.milp import Lowest, lowest_by_milp
from basketwatch.bounds.pricing.search import descend
from basketwatch.bounds.pricing.vertices import arrangement
from basketwatch.bounds.references import References
from basketwatch.bounds.space import Claims, Floats
from basketwatch.bounds.work import Work
from basketwatch.market.contract import Contract

IMPROVEMENT = 2e-11
"""The least reduced cost that makes a column, as a fraction of the master's unit of price."""
MAX_TABLE_ENTRIES = 4_000_000
MILP_STEPS = 100
NODES_PER_STEP = 5


class Priced(NamedTuple):
    cash: float
    """With the master's quantities, this much cash is a hedge. -inf if nothing was proven."""
    columns: Floats
    final: bool
    """Whether having no columns proves the master optimal."""


class Pricer(Protocol):
    def price(self, master: Master, budget: Budget) -> Priced: ...


def residual(master: Master) -> Payoff:
    """The goal's payoff less that of the master's quantities."""
    references, goal = master.references, master.goal
    rows = master.quantities.nonzero()[0]
    claims, quantities = references.claims.take(rows), -master.quantities[rows]
    if goal is not None:
        claims = claims.joined(Claims.of(references.space, [goal.contract]))
        quantities = np.append(quantities, goal.sign)
    return Payoff.of(references.space, claims, quantities).trimmed()


def improving(master: Master, payoff: Payoff, points: Floats, most: int) -> Floats:
    """The best few of these points that lie lower than any of the master's own."""
    values = payoff.at(points)
    below = (values < payoff.at(master.points).min() - IMPROVEMENT * master.unit).nonzero()[0]
    distinct = {points[i].round(9).tobytes(): i for i in below[np.argsort(values[below], kind="stable")]}
    return points[list(distinct.values())[:most]]


class Table:
    """Every vertex, and what each reference pays there: pricing is one matrix-vector product."""

    def __init__(self, references: References, vertices: Floats, work: Work) -> None:
        self._space = references.space
        self._vertices = vertices
        self._payoffs = np.ascontiguousarray(references.claims.at(vertices).T)
        self._targets: dict[Contract, Floats] = {}
        self._work = work

    @classmethod
    def build(cls, references: References, targets: list[Contract], work: Work) -> "Table | None":
        """None if it would be too large."""
        space = references.space
        claims = references.claims.take(slice(1, None)).joined(Claims.of(space, targets))
        options = claims.take((claims.floors == 0).nonzero()[0])
        most = MAX_TABLE_ENTRIES // (len(references) + len(targets))
        vertices = arrangement(space.low, space.high, options.normals, options.strikes, most)
        return None if vertices is None else cls(references, vertices, work)

    def price(self, master: Master, budget: Budget) -> Priced:
        self._work.pricing_calls["vertices"] += 1
        budget.steps -= self._payoffs.size / 1e6
        values = -(master.quantities @ self._payoffs)
        if master.goal is not None:
            contract, sign = master.goal
            if contract not in self._targets:
                self._targets[contract] = Claims.of(self._space, [contract]).at(self._vertices)[:, 0]
            values += sign * self._targets[contract]
        cash, bar = values.min(), master.least_residual() - IMPROVEMENT * master.unit
        if cash >= bar:
            return Priced(float(cash), self._vertices[:0], final=True)
        below = (values < bar).nonzero()[0]
        best = below[np.argsort(values[below], kind="stable")[: len(self._payoffs)]]
        return Priced(float(cash), self._vertices[best], final=True)


class Search:
    """Line searches while they find columns, and an exact method to finish."""

    def __init__(self, references: References, work: Work) -> None:
        self._space = references.space
        self._work = work
        self._random = np.random.default_rng(0)
        self._shared = np.empty((0, len(self._space.axes)))
        """Points that any master has used lately."""

    def price(self, master: Master, budget: Budget) -> Priced:
        payoff = residual(master)
        most = len(master.references)
        support = master.support()[0]
        starts = np.concatenate([support, self._lowest_shared(payoff, most // 4)])
        self._shared = np.concatenate([support, self._shared])[: 8 * most]
        for attempt in (starts, self._crossed(starts), self._crossed(starts)):
            self._work.pricing_calls["search"] += 1
            budget.steps -= 1 + attempt.size * len(payoff.bends) / 1e5
            reached = descend(payoff, attempt[:400])
            if len(columns := improving(master, payoff, reached, most)):
                return Priced(-np.inf, columns, final=False)
        lowest = self.prove(payoff, reached[payoff.at(reached).argmin()], budget)
        points = np.concatenate([lowest.points, descend(payoff, lowest.points)])
        return Priced(lowest.floor, improving(master, payoff, points, most), lowest.exact)

    def prove(self, payoff: Payoff, start: Floats | None, budget: Budget) -> Lowest:
        if lowest := lowest_by_enumeration(payoff):
            self._work.pricing_calls["vertices"] += 1
            budget.steps -= 3
            return lowest
        self._work.pricing_calls["milp"] += 1
        nodes = int(min(max(budget.steps, MILP_STEPS) * NODES_PER_STEP, 2**31 - 1))
        lowest = lowest_by_milp(payoff, start, budget.abort, nodes)
        budget.steps -= MILP_STEPS if lowest.exact else nodes / NODES_PER_STEP
        return lowest

    def _lowest_shared(self, payoff: Payoff, count: int) -> Floats:
        return self._shared[np.argsort(payoff.at(self._shared), kind="stable")[:count]]

    def _crossed(self, starts: Floats) -> Floats:
        """New starts, each with some prices from one point, some from another and a few at random."""
        count, size = max(len(starts), 50), starts.shape[1]
        mother, father = starts[self._random.integers(len(starts), size=(2, count))]
        points = np.where(np.arange(size) < self._random.integers(size + 1, size=(count, 1)), mother, father)
        fresh = self._random.uniform(self._space.low, self._space.high, (count, size))
        return np.where(self._random.random((count, size)) < 1.5 / size, fresh, points)
