"""Sharpening the bounds of options on an asset itself."""

from bisect import bisect_right
from collections.abc import Collection

import numpy as np

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.curves.curve import Curve, Moves
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.space import Floats


class AssetBounds:
    """One small LP for each goal, on the asset's curve."""

    columns = 0

    def __init__(self, asset: str, curve: Curve) -> None:
        self._asset = asset
        self._lp = curve.lp
        self._last = -1
        self.brackets = Brackets(curve.references)

    def watch(self, goals: dict[int, Goal]) -> None:
        self.brackets.watch(goals)

    def follow(self, moves: Moves) -> None:
        self.brackets.follow(moves.sides.get(self._asset, ()))

    def busy(self, proven: Floats) -> bool:
        return bool(self.brackets.unfinished(proven))

    def step(self, proven: Floats, urgent: Collection[Goal], budget: Budget) -> None:
        brackets = self.brackets
        indices = brackets.unfinished(proven, urgent)
        # Going on from the last goal keeps strikes in order, and neighbours differ by few pivots.
        index = self._last = indices[bisect_right(indices, self._last) % len(indices)]
        if holdings := self._lp.least(brackets.goals[index], feasible=True):
            brackets.offer_hedge(index, holdings)
        brackets.offer_distribution(*self._lp.distribution())
        brackets.mark_converged(index)
        budget.steps -= 1 + len(brackets.references) / 200

    def write_inner(self, inner: Floats) -> None:
        inner[self.brackets.places] = np.minimum(inner[self.brackets.places], self.brackets.inner)

    def gap(self) -> float:
        return float(self.brackets.gaps.max(initial=0.0))
