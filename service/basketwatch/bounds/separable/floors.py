"""Sharpening the lower bounds of a book whose references are all on single assets."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.conflicts import Task
from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.joint import MAX_JOINT_ROWS, Joint
from basketwatch.bounds.separable.coupling import Coupling, call_prices
from basketwatch.bounds.separable.marginal import Marginal, Marginals, Moves
from basketwatch.bounds.space import Floats, Space
from basketwatch.bounds.tolerances import sharpness
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book

MAX_COUPLING_ENTRIES = 4_000_000
SLOWEST_PROGRESS = 0.9
"""Sweeps stop when one leaves more than this share of the widest gap."""


class AssetFloors:
    """Options on an asset itself: one small LP for each, on the asset's chain."""

    def __init__(self, asset: str, marginal: Marginal) -> None:
        self._asset = asset
        self._chain = marginal.chain
        self._last = -1
        self.brackets = Brackets(marginal.references)

    def watch(self, goals: dict[int, Goal]) -> None:
        self.brackets.watch(goals)

    def follow(self, moves: Moves) -> None:
        self.brackets.follow(moves.get(self._asset, ()))

    def busy(self, proven: Floats) -> bool:
        return bool(self.brackets.unsettled(proven))

    def step(self, proven: Floats, urgent: list[int], budget: Budget) -> None:
        brackets = self.brackets
        goals = brackets.unsettled(proven, urgent)
        # Going on from the last goal keeps strikes in order, and neighbours differ by few pivots.
        goal = self._last = goals[bisect_right(goals, self._last) % len(goals)]
        if weights := self._chain.least(brackets.goals[goal], feasible=True):
            brackets.offer_hedge(goal, weights)
        brackets.offer_distribution(*self._chain.distribution())
        brackets.give_up(goal)
        budget.steps -= 1 + len(brackets.references) / 200

    def narrow(self, inner: Floats) -> None:
        inner[self.brackets.numbers] = np.minimum(inner[self.brackets.numbers], self.brackets.inner)

    def gap(self) -> float:
        return float(self.brackets.gaps.max(initial=0.0))


class BasketFloors:
    """Options on a basket.

    Jensen's bound is sharp if, at the extreme forwards, the basket can stay on one side of the strike.
    A survey looks for such a distribution by coupling the assets' marginals. The goals that it leaves
    open go to column generation, which starts from its points.
    """

    def __init__(
        self, book: Book, basket: str, marginals: Marginals, work: Work, best_hedge: Callable[[int], Hedge]
    ) -> None:
        self._weights = book.weights(basket)
        self._marginals = {asset: marginals[asset] for asset in self._weights}
        self._space = Space(book, self._weights)
        self._tolerance = sharpness(self._space.span(basket))
        self._work = work
        self._best_hedge = best_hedge
        self._goals: dict[int, Goal] = {}
        """Those that column generation has not taken over."""
        self._inner: dict[int, float] = {}
        self._surveyed_gap = np.inf
        self._survey: Task[None] | None = None
        self._disturbed = False
        self._surveyed = False
        self.joint: Joint | None = None

    @property
    def brackets(self) -> Brackets | None:
        return self.joint.brackets if self.joint else None

    def watch(self, goals: dict[int, Goal]) -> None:
        self._goals |= goals
        self._disturbed, self._surveyed = True, False
        if len(self._weights) <= 3:  # an exact solve is cheaper than a survey
            self._hand_over(list(goals))

    def follow(self, moves: Moves) -> None:
        for asset, sides in moves.items():
            if asset in self._weights:
                self._disturbed, self._surveyed = True, False
                if self.joint:
                    self.joint.update(self._marginals[asset].references.standing(sides))

    def busy(self, proven: Floats) -> bool:
        return self._needs_survey() or bool(self.joint and self.joint.busy(proven))

    def step(self, proven: Floats, urgent: list[int], budget: Budget) -> None:
        if self._needs_survey():
            self._survey = self._survey or self._run_survey()
            budget.steps -= 1
            if next(self._survey, "done"):
                self._survey = None
        elif self.joint:
            self.joint.step(proven, urgent, budget)

    def narrow(self, inner: Floats) -> None:
        if self._surveyed:
            inner[list(self._inner)] = np.minimum(inner[list(self._inner)], list(self._inner.values()))
        if brackets := self.brackets:
            inner[brackets.numbers] = np.minimum(inner[brackets.numbers], brackets.inner)

    def gap(self) -> float:
        surveyed = self._surveyed_gap if self._goals else 0.0
        return float(self.brackets.gaps.max(initial=surveyed)) if self.brackets else surveyed

    def _needs_survey(self) -> bool:
        return bool(self._goals) and not self._surveyed

    def _run_survey(self) -> Task[None]:
        """Quotes that arrive meanwhile void its inner values, but not what it learns of the gaps."""
        self._disturbed = False
        inner: dict[int, float] = {}
        gaps: dict[int, float] = {}
        seeds = []
        for sign, kind in ((1.0, "call"), (-1.0, "put")):
            goals = {
                number: goal.contract for number, goal in self._goals.items() if goal.contract.type == kind
            }
            if not goals:
                continue
            weights = sign * np.array([*self._weights.values()])
            parts = []
            for marginal, weight in zip(self._marginals.values(), weights.tolist(), strict=True):
                prices, probabilities = marginal.calmest(-1.0 if weight > 0 else 1.0)
                parts.append((weight * prices, probabilities))
                yield
            strikes = sign * np.array([contract.strike for contract in goals.values()])
            coupling = Coupling(parts)
            values, excess = yield from self._flatten(coupling, strikes)
            if excess.max() > self._tolerance and self._fits_a_master():
                seeds.append(np.clip(coupling.outcomes().T / weights, self._space.low, self._space.high))
            inner.update(zip(goals, values.tolist(), strict=True))
            gaps.update(zip(goals, excess.tolist(), strict=True))
        self._inner, self._surveyed = inner, not self._disturbed
        self._hand_over([number for number, gap in gaps.items() if gap > self._tolerance], seeds)
        self._surveyed_gap = max([0.0, *(gap for number, gap in gaps.items() if number in self._goals)])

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
        return sum(len(marginal.references) for marginal in self._marginals.values()) <= MAX_JOINT_ROWS

    def _hand_over(self, numbers: list[int], seeds: list[Floats] | None = None) -> None:
        if not numbers or not self._fits_a_master():
            return
        if self.joint is None:
            self.joint = Joint(self._space, self._work, self._best_hedge)
            for marginal in self._marginals.values():
                self.joint.update(marginal.references.standing(range(2, 2 * len(marginal.references))))
        for points in seeds or ():
            self.joint.seed(points)
        self.joint.brackets.watch({number: self._goals.pop(number) for number in numbers})
