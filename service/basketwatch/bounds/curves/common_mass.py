"""Measuring the gaps of a basket of many assets under a range of rates."""

from collections.abc import Collection

import numpy as np

from basketwatch.bounds.budget import Budget, Task
from basketwatch.bounds.curves.coupling import Coupling, Distribution, call_prices, lockstep
from basketwatch.bounds.curves.curve import Curves, Moves
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.space import Floats
from basketwatch.market.book import Book

SWEEPS = 3


class CommonMass:
    """Joins marginals that all have one mass, as one rate holds for every asset.

    That gives inner values, which can refute a breach. It proves no better bound, so the gaps stay.
    """

    brackets = None
    columns = 0

    def __init__(self, book: Book, basket: str, curves: Curves) -> None:
        self._weights = book.weights(basket)
        self._curves = curves
        self._goals: dict[int, Goal] = {}
        self._inner: dict[int, float] = {}
        self._task: Task[None] | None = None
        self._quotes_moved = self._measured = False
        self._gap = np.inf

    def watch(self, goals: dict[int, Goal]) -> None:
        self._goals |= goals
        self._quotes_moved, self._measured = True, False

    def follow(self, moves: Moves) -> None:
        if not self._weights.keys().isdisjoint(moves.sides):
            self._quotes_moved, self._measured = True, False

    def busy(self, proven: Floats) -> bool:
        return not self._measured

    def step(self, proven: Floats, urgent: Collection[Goal], budget: Budget) -> None:
        self._task = self._task or self._measure()
        budget.steps -= 1
        if next(self._task, "done"):
            self._task = None
            if self._inner:
                self._gap = max(value - proven.item(place) for place, value in self._inner.items())

    def write_inner(self, inner: Floats) -> None:
        if self._measured:
            inner[list(self._inner)] = list(self._inner.values())

    def gap(self) -> float:
        return self._gap

    def _measure(self) -> Task[None]:
        self._quotes_moved = False
        least, most = 0.0, 1.0
        for asset in self._weights:
            low, high = self._curves[asset].lp.masses()
            least, most = max(least, low), min(most, high)
            yield
        margin, inner = (most - least) * 1e-6, dict[int, float]()
        for kind, side in dict.fromkeys((goal.target.type, goal.side) for goal in self._goals.values()):
            # A call is dearest when its strike is worth least today, and a put when it is worth most.
            mass = least + margin if (kind == "call") == (side == "upper") else most - margin
            goals = {p: g for p, g in self._goals.items() if (g.target.type, g.side) == (kind, side)}
            if least <= most and mass > 0:
                inner |= yield from self._values(
                    goals, 1.0 if kind == "call" else -1.0, side == "upper", mass
                )
        self._inner, self._measured = inner, not self._quotes_moved

    def _values(
        self, goals: dict[int, Goal], sign: float, upper: bool, mass: float
    ) -> Task[dict[int, float]]:
        parts: list[Distribution] = []
        for asset, weight in self._weights.items():
            found = self._curves[asset].lp.extreme_at(mass, sign * weight, dearest=upper)
            if found is None or not len(found[1]):
                return {}
            parts.append((sign * weight * found[0][:, 0], found[1] / found[1].sum()))
            yield
        if upper:
            sums, probabilities = lockstep(parts)
        else:
            coupling = Coupling(parts)
            for _ in range(SWEEPS):
                yield from coupling.sweep()
            sums, probabilities = coupling.sums, coupling.probabilities
        strikes = sign * np.array([goal.target.strike for goal in goals.values()])
        values = call_prices(sums, probabilities, strikes) * (-mass if upper else mass)
        return dict(zip(goals, values.tolist(), strict=True))
