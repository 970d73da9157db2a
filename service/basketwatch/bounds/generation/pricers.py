"""Pricing, the paper's step (2.2): the points that would improve a master, and a proven floor."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from basketwatch.bounds.generation.master import Master
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.lowest.exact import lowest_by_enumeration
from basketwatch.bounds.lowest.heuristics import descend, mutate, recombine
from basketwatch.bounds.lowest.milp import Lowest, lowest_by_milp
from basketwatch.bounds.lowest.vertices import arrangement
from basketwatch.bounds.payoff import Payoff
from basketwatch.bounds.references import References
from basketwatch.bounds.space import Claims, Floats
from basketwatch.bounds.tolerances import IMPROVEMENT
from basketwatch.bounds.work import Work
from basketwatch.market.contract import Contract

MAX_TABLE_ENTRIES = 4_000_000
OFFSPRING_PER_ROW = 40
MAX_OFFSPRING = 8_000
MAX_STARTS = 600
MILP_STEPS = 100
NODES_PER_STEP = 5


class Priced(NamedTuple):
    cash: float | None
    """With the master's quantities, this much cash is a hedge. None if nothing was proven."""
    columns: Floats
    final: bool
    """Whether having no columns proves the master optimal."""


class Pricer(Protocol):
    def price(self, master: Master) -> Priced: ...


def residual(master: Master) -> Payoff:
    """The master's objective less the payoff of its duals."""
    references, held = master.references, master.quantities
    rows = held.nonzero()[0]
    claims = references.claims.take(rows).joined(Claims.of(references.space, [*master.objective]))
    quantities = np.append(-held[rows], [*master.objective.values()])
    return Payoff.of(references.space, claims, quantities).trimmed()


def improving(master: Master, payoff: Payoff, points: Floats, most: int) -> Floats:
    """The best few of these points that lie lower than any of the master's own."""
    values = payoff.at(points)
    below = (values < payoff.at(master.points).min() - IMPROVEMENT * master.unit).nonzero()[0]
    distinct = {points[i].round(9).tobytes(): i for i in below[np.argsort(values[below], kind="stable")]}
    return points[list(distinct.values())[:most]]


class VertexPricer:
    """Every vertex, and what each reference pays there: pricing is one matrix-vector product."""

    def __init__(self, references: References, vertices: Floats, work: Work) -> None:
        self._space = references.space
        self.vertices = vertices
        self._payoffs = np.ascontiguousarray(references.claims.at(vertices).T)
        self._targets: dict[Contract, Floats] = {}
        self._work = work

    @classmethod
    def build(cls, references: References, goals: list[Goal], work: Work) -> "VertexPricer | None":
        """None if it would be too large."""
        space, targets = references.space, list(dict.fromkeys(goal.target for goal in goals))
        claims = references.claims.take(slice(1, None)).joined(Claims.of(space, targets))
        options = claims.take((claims.floors == 0).nonzero()[0])
        most = MAX_TABLE_ENTRIES // (len(references) + len(targets))
        vertices = arrangement(space.low, space.high, options.normals, options.strikes, most)
        return None if vertices is None else cls(references, vertices, work)

    def price(self, master: Master) -> Priced:
        self._work.pricing_calls["vertices"] += 1
        self._work.budget.steps -= self._payoffs.size / 1e6
        values = (-master.quantities).dot(self._payoffs)
        for contract, sign in master.objective.items():
            if contract not in self._targets:
                self._targets[contract] = Claims.of(self._space, [contract]).at(self.vertices)[:, 0]
            values += sign * self._targets[contract]
        cash, bar = values.item(values.argmin()), master.least_residual() - IMPROVEMENT * master.unit
        if cash >= bar:
            return Priced(cash, self.vertices[:0], final=True)
        below = (values < bar).nonzero()[0]
        best = below[np.argsort(values[below], kind="stable")[: len(self._payoffs)]]
        return Priced(cash, self.vertices[best], final=True)


class SearchPricer:
    """Heuristics while they find columns, and an exact method to finish."""

    def __init__(self, references: References, work: Work) -> None:
        self._work = work
        self._random = np.random.default_rng(0)
        self._shared = np.empty((0, len(references.space.axes)))
        """Points that any master has used lately."""

    def price(self, master: Master) -> Priced:
        payoff, most = residual(master), len(master.references)
        found = np.empty((0, len(payoff.low)))
        for attempt, candidates in enumerate(self._candidates(master, payoff)):
            self._work.pricing_calls["search"] += 1
            self._work.budget.steps -= 2 + most * len(payoff.bends) / 2_000
            found = improving(master, payoff, np.concatenate([found, candidates]), most)
            if len(found) > (most // 5 if attempt == 0 else 0) and not master.stalled:
                return Priced(None, found, final=False)
        lowest = self.prove(payoff, candidates[payoff.at(candidates).argmin()])
        points = np.concatenate([lowest.points, descend(payoff, lowest.points, 2, self._random)])
        cash = lowest.floor if lowest.floor > -np.inf else None
        return Priced(cash, improving(master, payoff, points, most), lowest.exact)

    def _candidates(self, master: Master, payoff: Payoff) -> Iterator[Floats]:
        """Batches of low points, the cheapest to find first."""
        random, rows = self._random, len(master.references)
        support, probabilities = master.support()
        offspring = recombine(support, probabilities, min(OFFSPRING_PER_ROW * rows, MAX_OFFSPRING), random)
        pool = np.concatenate([offspring, self._shared])
        self._shared = np.concatenate([support, self._shared])[: 8 * rows]
        pool = pool[np.argsort(payoff.at(pool), kind="stable")[: 3 * rows]]
        yield pool
        starts = np.concatenate([support, pool[::3]])[:MAX_STARTS]
        yield descend(payoff, starts, 2, random)
        for _ in range(2):
            yield descend(payoff, mutate(payoff, offspring[: max(len(starts), 100)], random), 3, random)

    def prove(self, payoff: Payoff, start: Floats | None) -> Lowest:
        budget = self._work.budget
        if lowest := lowest_by_enumeration(payoff):
            self._work.pricing_calls["vertices"] += 1
            budget.steps -= 3
            return lowest
        self._work.pricing_calls["milp"] += 1
        nodes = int(min(max(budget.steps, MILP_STEPS) * NODES_PER_STEP, 2**31 - 1))
        lowest = lowest_by_milp(payoff, start, budget.abort, nodes)
        budget.steps -= MILP_STEPS if lowest.exact else nodes / NODES_PER_STEP
        return lowest
