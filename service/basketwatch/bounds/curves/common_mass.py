"""Measuring the gaps of a basket of many assets under a range of rates."""

from collections.abc import Collection
from itertools import compress

import numpy as np

from basketwatch.bounds.budget import Task, advance
from basketwatch.bounds.curves.coupling import Coupling, Distribution, call_prices, lockstep
from basketwatch.bounds.curves.curve import Curves, Moves
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.links.linked_bounds import LinkedBounds
from basketwatch.bounds.space import Floats
from basketwatch.bounds.watchlist import Tightened
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book

SWEEPS = 3
DOMINATED = 1e-4
"""A coupled option this far above Jensen's bound, as a share of the range, is worth the LP."""


class CommonMass:
    """Joins marginals that all have one mass, as one rate holds for every asset.

    That gives inner values, which can refute a breach. The lower bounds that a dominant asset keeps off
    Jensen's go to the sparse LP. The other gaps stay.
    """

    columns = 0

    def __init__(self, book: Book, basket: str, curves: Curves, work: Work) -> None:
        self._book, self._basket, self._work = book, basket, work
        self._weights = book.weights(basket)
        self._curves = curves
        self._goals: dict[int, Goal] = {}
        self._inner: dict[int, float] = {}
        self._task: Task[None] | None = None
        self._quotes_moved = self._measured = False
        self._gap = np.inf
        self._linked: LinkedBounds | None = None

    @property
    def tightened(self) -> list[Tightened]:
        return [self._linked] if self._linked else []

    def watch(self, goals: dict[int, Goal]) -> None:
        self._goals |= goals
        self._quotes_moved, self._measured = True, False

    def follow(self, moves: Moves) -> None:
        if moves.sides:  # an asset outside the basket has its say in the rate too
            self._quotes_moved, self._measured = True, False
        if self._linked:
            self._linked.follow(moves.sides)

    def busy(self, proven: Floats) -> bool:
        return not self._measured or bool(self._linked and self._linked.busy(proven))

    def step(self, proven: Floats, urgent: Collection[Goal]) -> None:
        if not self._task and self._linked and self._linked.busy(proven):
            self._linked.step(proven, urgent)
            return
        self._work.budget.steps -= 1
        self._task = advance(self._task or self._measure())
        if not self._task and self._inner:
            self._gap = max(value - proven.item(place) for place, value in self._inner.items())

    def write_inner(self, inner: Floats) -> None:
        if self._measured:
            inner[list(self._inner)] = list(self._inner.values())

    def gap(self) -> float:
        return self._gap

    def _measure(self) -> Task[None]:
        self._quotes_moved = False
        for curve in self._curves.by_name.values():
            curve.masses()
            yield
        least, most = self._curves.find_masses()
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
        calls = call_prices(sums, probabilities, strikes)
        if not upper:
            self._link(goals, calls - np.maximum(sums @ probabilities - strikes, 0))
        return dict(zip(goals, (calls * (-mass if upper else mass)).tolist(), strict=True))

    def _link(self, goals: dict[int, Goal], above_jensen: Floats) -> None:
        low, high = self._book.price_range(self._basket)
        far = above_jensen > DOMINATED * (high - low)
        if dominated := dict(compress(goals.items(), far.tolist())):
            references = {asset: self._curves[asset].references for asset in self._weights}
            self._linked = self._linked or LinkedBounds(self._book, references, [self._basket], self._work)
            self._linked.watch(dominated)
