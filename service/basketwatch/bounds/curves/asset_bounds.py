"""Sharpening the bounds of options on an asset itself."""

from bisect import bisect_right
from collections.abc import Collection

import numpy as np

from basketwatch.bounds.brackets import Brackets, Tightened
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.curves.curve import Curve, Moves
from basketwatch.bounds.curves.floors import Floors
from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.space import Floats

MAX_CELLS = 16_000
"""Of goals times references, in one step. Larger arrays would each take fresh pages from the kernel."""


class AssetBounds:
    """The lower bounds, many at a step. It keeps its own brackets."""

    columns = 0

    def __init__(self, asset: str, curve: Curve) -> None:
        self._asset = asset
        self._references = curve.references
        self._floors = Floors(curve.references, curve.hulls)
        self._indices: dict[Goal, int] = {}
        self._unsolved = np.empty(0, np.intp)
        self._sharp = np.empty(0, bool)
        self._gap = np.inf
        self.places = np.empty(0, np.intp)

    @property
    def tightened(self) -> list[Tightened]:
        return [self]

    @property
    def outer(self) -> Floats:
        return self._floors.values

    def hedge_above(self, goal: Goal, value: float) -> Hedge | None:
        index = self._indices.get(goal)
        if index is None or self._floors.values.item(index) <= value:
            return None
        return self._references.hedge(self._floors.hedge(index))

    def watch(self, goals: dict[int, Goal]) -> None:
        first = len(self._indices)
        self._indices.update((goal, index) for index, goal in enumerate(goals.values(), first))
        self._floors.add([goal.target for goal in goals.values()])
        self.places = np.append(self.places, [*goals])
        self._sharp = np.append(self._sharp, np.zeros(len(goals), bool))
        self._unsolved = np.append(self._unsolved, np.arange(first, len(self.places)))

    def follow(self, moves: Moves) -> None:
        if self._asset in moves.sides:
            self._floors.reprice()
            self._sharp[:] = False
            # Those whose turn had not come go first, so that a flood of quotes starves none.
            turn = self._unsolved[0] if len(self._unsolved) else 0
            self._unsolved = np.roll(np.arange(len(self.places)), -turn)

    def busy(self, proven: Floats) -> bool:
        return len(self._unsolved) > 0

    def step(self, proven: Floats, urgent: Collection[Goal], budget: Budget) -> None:
        count = max(MAX_CELLS // len(self._references), 1)
        options, self._unsolved = self._unsolved[:count], self._unsolved[count:]
        self._sharp[options] = True
        self._sharp[self._floors.solve(options)] = False
        if not len(self._unsolved):
            self._gap = 0.0 if self._sharp.all() else np.inf
        budget.steps -= 1 + len(options) * len(self._references) / 5_000

    def write_inner(self, inner: Floats) -> None:
        inner[self.places[self._sharp]] = self.outer[self._sharp]

    def gap(self) -> float:
        return self._gap


class RangedAssetBounds:
    """Under a range of rates: one small LP for each goal, on the asset's curve."""

    columns = 0

    def __init__(self, asset: str, curve: Curve) -> None:
        self._asset = asset
        self._curve = curve
        self._last = -1
        self.brackets = Brackets(curve.references)
        self.tightened: list[Tightened] = [self.brackets]

    def watch(self, goals: dict[int, Goal]) -> None:
        alike = sorted(goals, key=lambda p: (goals[p].side, goals[p].target.type, goals[p].target.strike))
        self.brackets.watch({place: goals[place] for place in alike})

    def follow(self, moves: Moves) -> None:
        self.brackets.follow(moves.sides.get(self._asset, ()))

    def busy(self, proven: Floats) -> bool:
        return bool(self.brackets.unfinished(proven))

    def step(self, proven: Floats, urgent: Collection[Goal], budget: Budget) -> None:
        brackets = self.brackets
        indices = brackets.unfinished(proven, urgent)
        # Going on from the last goal keeps strikes in order, and neighbours differ by few pivots.
        index = self._last = indices[bisect_right(indices, self._last) % len(indices)]
        if holdings := self._curve.lp.least(brackets.goals[index], feasible=True):
            brackets.offer_hedge(index, holdings)
        brackets.offer_distribution(*self._curve.lp.distribution())
        brackets.mark_converged(index)
        budget.steps -= 1 + len(brackets.references) / 200

    def write_inner(self, inner: Floats) -> None:
        inner[self.brackets.places] = np.minimum(inner[self.brackets.places], self.brackets.inner)

    def gap(self) -> float:
        return float(self.brackets.gaps.max(initial=0.0))
