"""Sharpening the lower bounds of a basket whose references are all on single assets."""

from collections.abc import Callable, Collection

import numpy as np

from basketwatch.bounds.budget import Task, advance
from basketwatch.bounds.curves.coupling import Coupling, Distribution, call_prices
from basketwatch.bounds.curves.curve import Curves, Moves
from basketwatch.bounds.generation.column_generation import (
    MAX_LIVE_REFERENCES,
    MAX_REFERENCES,
    ColumnGeneration,
)
from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.links.linked_bounds import LinkedBounds
from basketwatch.bounds.references import References
from basketwatch.bounds.space import Claims, Floats, Space
from basketwatch.bounds.tolerances import sharpness
from basketwatch.bounds.watchlist import Tightened
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book

MAX_COUPLING_ENTRIES = 4_000_000
MASTERLESS_COUPLINGS = 12
"""Where they only measure gaps, each serves the strikes near its own."""
SLOWEST_PROGRESS = 0.9
"""Sweeps stop when one leaves more than this share of the widest gap."""


class BasketLowerBounds:
    """Jensen's bound is sharp if, at the extreme forwards, the basket can stay on one side of the strike.
    Coupling the assets' marginals looks for such a distribution.

    The goals that it leaves open go to the sparse LP. Its marginals are coupled in turn, which measures what
    gap is left, and gives column generation its first points.
    """

    def __init__(
        self, book: Book, basket: str, curves: Curves, work: Work, best_hedge: Callable[[Goal], Hedge]
    ) -> None:
        self._book, self._basket = book, basket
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
        self._quotes_moved = self._coupled = False
        self._linked: LinkedBounds | None = None
        self._uncoupled: list[Goal] = []
        """Those whose marginals in the sparse LP have yet to be coupled."""
        self._generation: ColumnGeneration | None = None

    @property
    def tightened(self) -> list[Tightened]:
        linked: list[Tightened] = [self._linked] if self._linked else []
        return [self._generation.brackets, *linked] if self._generation else linked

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
        if self._linked:
            self._linked.follow(moves.sides)

    def busy(self, proven: Floats) -> bool:
        return bool(
            self._couples
            or (self._linked and self._linked.busy(proven))
            or (self._generation and self._generation.busy(proven))
        )

    def step(self, proven: Floats, urgent: Collection[Goal]) -> None:
        linked, generation = self._linked, self._generation
        if not self._task and linked and linked.busy(proven):
            linked.step(proven, urgent)
        elif self._couples:
            self._work.budget.steps -= 1
            self._task = advance(
                self._task or (self._couple_next(linked) if linked and self._uncoupled else self._couple())
            )
            if not (self._task or self._uncoupled):
                gaps = (value - proven.item(p) for p, value in self._inner.items() if p in self._goals)
                self._coupled_gap = max([0.0, *gaps])
        elif generation:
            generation.step(proven, urgent)
            if linked and generation.is_slow:
                linked.allow_a_sweep()

    def write_inner(self, inner: Floats) -> None:
        if self._coupled:
            inner[list(self._inner)] = np.minimum(inner[list(self._inner)], list(self._inner.values()))
        if self._generation:
            self._generation.brackets.write_inner(inner)

    def gap(self) -> float:
        coupled = self._coupled_gap if self._goals else 0.0
        return max(coupled, self._generation.brackets.widest_gap) if self._generation else coupled

    @property
    def _couples(self) -> bool:
        """Whether a coupling is under way or due."""
        return bool(self._task or self._uncoupled or (self._goals and not self._coupled))

    def _couple(self) -> Task[None]:
        """Quotes that arrive meanwhile void its inner values, but not what it learns of the gaps."""
        self._quotes_moved = False
        inner: dict[int, float] = {}
        gaps: dict[int, float] = {}
        for sign, kind in ((1.0, "call"), (-1.0, "put")):
            goals = {place: goal.target for place, goal in self._goals.items() if goal.target.type == kind}
            if not goals:
                continue
            marginals = []
            for curve, weight in zip(self._curves.values(), self._weights.values(), strict=True):
                marginals.append(curve.least_variance(-1.0 if sign * weight > 0 else 1.0))
                yield
            strikes = sign * np.array([contract.strike for contract in goals.values()])
            _, values, excess = yield from self._flatten(marginals, sign, strikes)
            inner.update(zip(goals, values.tolist(), strict=True))
            gaps.update(zip(goals, excess.tolist(), strict=True))
        self._inner, self._coupled = inner, not self._quotes_moved
        if unsharp := {place: self._goals[place] for place, gap in gaps.items() if gap > self._tolerance}:
            references = {asset: curve.references for asset, curve in self._curves.items()}
            self._linked = self._linked or LinkedBounds(self._book, references, [self._basket], self._work)
            self._linked.watch(unsharp)
            self._hand_over(list(unsharp))
            every = 1 if self._generation else 1 + len(unsharp) // MASTERLESS_COUPLINGS
            self._uncoupled = sorted(unsharp.values(), key=lambda goal: goal.target.strike or 0.0)[::every]

    def _couple_next(self, linked: LinkedBounds) -> Task[None]:
        goal = self._uncoupled[-1]
        if (yield from linked.lp.least(goal)):
            sign = 1.0 if goal.target.type == "call" else -1.0
            marginals = [linked.lp.marginal(asset) for asset in self._weights]
            coupling, *_ = yield from self._flatten(marginals, sign, sign * np.array([goal.target.strike]))
            weights = sign * np.array([*self._weights.values()])
            points = np.clip(coupling.outcomes().T / weights, self._space.low, self._space.high)
            if self._generation:
                self._generation.seed_goal(goal, points)
            places = [place for place in self._inner if place in self._goals]
            claims = Claims.of(self._space, [self._goals[place].target for place in places])
            values = claims.expected(points, coupling.probabilities)
            for place, value in zip(places, values.tolist(), strict=True):
                self._inner[place] = min(self._inner[place], value)  # void if quotes have come
        self._uncoupled.pop()

    def _flatten(
        self, marginals: list[Distribution], sign: float, strikes: Floats
    ) -> Task[tuple[Coupling, Floats, Floats]]:
        """Sweep while it pays. Also returns the signed basket's calls, and their excess over Jensen's."""
        parts = zip(self._weights.values(), marginals, strict=True)
        coupling, widest = Coupling([(sign * w * prices, chances) for w, (prices, chances) in parts]), np.inf
        while True:
            yield from coupling.sweep()
            values = call_prices(coupling.sums, coupling.probabilities, strikes)
            excess = values - np.maximum(coupling.sums @ coupling.probabilities - strikes, 0)
            large = len(coupling.sums) * len(self._weights) > MAX_COUPLING_ENTRIES
            if large or not self._tolerance < excess.max() < SLOWEST_PROGRESS * widest:
                return coupling, values, excess
            widest = excess.max()

    def _hand_over(self, places: list[int]) -> None:
        """To column generation, if a master can hold the references."""
        most = MAX_LIVE_REFERENCES if self._work.live else MAX_REFERENCES
        if sum(len(curve.references) for curve in self._curves.values()) > most:
            return
        if self._generation is None:
            self._generation = ColumnGeneration(References(self._space), self._work, self._best_hedge)
            for curve in self._curves.values():
                self._generation.fit.update(curve.references.all_standing())
        self._generation.brackets.watch({place: self._goals.pop(place) for place in places})
