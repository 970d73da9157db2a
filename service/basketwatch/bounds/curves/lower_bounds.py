"""Sharpening the lower bounds of a basket whose references are all on single assets."""

from collections.abc import Callable, Collection

import numpy as np

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.budget import Budget, Task
from basketwatch.bounds.curves.coupling import Coupling, call_prices
from basketwatch.bounds.curves.curve import Curves, Moves
from basketwatch.bounds.generation.column_generation import MAX_REFERENCES, ColumnGeneration
from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.references import References
from basketwatch.bounds.space import Floats, Space
from basketwatch.bounds.tolerances import sharpness
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book

MAX_COUPLING_ENTRIES = 4_000_000
MAX_LIVE_REFERENCES = 600
"""A master is dense. With more rows HiGHS takes seconds over one basis, and cannot be interrupted."""
SLOWEST_PROGRESS = 0.9
"""Sweeps stop when one leaves more than this share of the widest gap."""


class BasketLowerBounds:
    """Jensen's bound is sharp if, at the extreme forwards, the basket can stay on one side of the strike.
    Coupling the assets' marginals looks for such a distribution. The goals that it leaves open go to
    column generation, which starts from its points.
    """

    def __init__(
        self, book: Book, basket: str, curves: Curves, work: Work, best_hedge: Callable[[Goal], Hedge]
    ) -> None:
        self._weights = book.weights(basket)
        self._curves = {asset: curves[asset] for asset in self._weights}
        self._space = Space(book, self._weights)
        self._tolerance = sharpness(self._space.span(basket))
        self._work = work
        self._best_hedge = best_hedge
        self._goals: dict[int, Goal] = {}
        """Those that column generation has not taken over."""
        self._inner: dict[int, float] = {}
        self._coupled_gap = np.inf
        self._task: Task[None] | None = None
        self._quotes_moved = False
        self._coupled = False
        self._generation: ColumnGeneration | None = None

    @property
    def brackets(self) -> Brackets | None:
        return self._generation.brackets if self._generation else None

    @property
    def columns(self) -> int:
        return self._generation.columns if self._generation else 0

    def watch(self, goals: dict[int, Goal]) -> None:
        self._goals |= goals
        self._quotes_moved, self._coupled = True, False
        if len(self._weights) <= 3:  # an exact solve is cheaper than a coupling
            self._hand_over(list(goals))

    def follow(self, moves: Moves) -> None:
        for asset, sides in moves.sides.items():
            if asset in self._weights:
                self._quotes_moved, self._coupled = True, False
                if self._generation:
                    self._generation.fit.update(self._curves[asset].references.standing(sides))

    def busy(self, proven: Floats) -> bool:
        return self._needs_coupling() or bool(self._generation and self._generation.busy(proven))

    def step(self, proven: Floats, urgent: Collection[Goal], budget: Budget) -> None:
        if self._needs_coupling():
            self._task = self._task or self._couple()
            budget.steps -= 1
            if next(self._task, "done"):
                self._task = None
        elif self._generation:
            self._generation.step(proven, urgent, budget)

    def write_inner(self, inner: Floats) -> None:
        if self._coupled:
            inner[list(self._inner)] = np.minimum(inner[list(self._inner)], list(self._inner.values()))
        if brackets := self.brackets:
            inner[brackets.places] = np.minimum(inner[brackets.places], brackets.inner)

    def gap(self) -> float:
        coupled = self._coupled_gap if self._goals else 0.0
        return float(self.brackets.gaps.max(initial=coupled)) if self.brackets else coupled

    def _needs_coupling(self) -> bool:
        return bool(self._goals) and not self._coupled

    def _couple(self) -> Task[None]:
        """Quotes that arrive meanwhile void its inner values, but not what it learns of the gaps."""
        self._quotes_moved = False
        inner: dict[int, float] = {}
        gaps: dict[int, float] = {}
        seeds = []
        for sign, kind in ((1.0, "call"), (-1.0, "put")):
            goals = {place: goal.target for place, goal in self._goals.items() if goal.target.type == kind}
            if not goals:
                continue
            weights = sign * np.array([*self._weights.values()])
            parts = []
            for curve, weight in zip(self._curves.values(), weights.tolist(), strict=True):
                prices, probabilities = curve.least_variance(-1.0 if weight > 0 else 1.0)
                parts.append((weight * prices, probabilities))
                yield
            strikes = sign * np.array([contract.strike for contract in goals.values()])
            coupling = Coupling(parts)
            values, excess = yield from self._flatten(coupling, strikes)
            if excess.max() > self._tolerance and self._fits_a_master():
                seeds.append(np.clip(coupling.outcomes().T / weights, self._space.low, self._space.high))
            inner.update(zip(goals, values.tolist(), strict=True))
            gaps.update(zip(goals, excess.tolist(), strict=True))
        self._inner, self._coupled = inner, not self._quotes_moved
        self._hand_over([place for place, gap in gaps.items() if gap > self._tolerance], seeds)
        self._coupled_gap = max([0.0, *(gap for place, gap in gaps.items() if place in self._goals)])

    def _flatten(self, coupling: Coupling, strikes: Floats) -> Task[tuple[Floats, Floats]]:
        """Sweep while it pays. Returns the calls' values, and their excess over Jensen's bound."""
        widest = np.inf
        while True:
            yield from coupling.sweep()
            values = call_prices(coupling.sums, coupling.probabilities, strikes)
            excess = values - np.maximum(coupling.sums @ coupling.probabilities - strikes, 0)
            large = len(coupling.sums) * len(self._weights) > MAX_COUPLING_ENTRIES
            if large or not self._tolerance < excess.max() < SLOWEST_PROGRESS * widest:
                return values, excess
            widest = excess.max()

    def _fits_a_master(self) -> bool:
        most = MAX_LIVE_REFERENCES if self._work.live else MAX_REFERENCES
        return sum(len(curve.references) for curve in self._curves.values()) <= most

    def _hand_over(self, places: list[int], seeds: list[Floats] | None = None) -> None:
        if not places or not self._fits_a_master():
            return
        if self._generation is None:
            self._generation = ColumnGeneration(References(self._space), self._work, self._best_hedge)
            for curve in self._curves.values():
                self._generation.fit.update(curve.references.all_standing())
        for points in seeds or ():
            self._generation.fit.seed(points)
        self._generation.brackets.watch({place: self._goals.pop(place) for place in places})
