"""Sharpening the bounds of options on an asset itself."""

from collections.abc import Collection

import numpy as np

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.curves.curve import Curve, Curves, Moves
from basketwatch.bounds.curves.floors import Floors
from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.space import Floats
from basketwatch.bounds.tolerances import FIT
from basketwatch.bounds.watchlist import Tightened, Watchlist

MAX_CELLS = 16_000
"""Of goals times references, in one step. Larger arrays would each take fresh pages from the kernel."""
_ANY_MASS = 0.0, 1.0


class AssetBounds(Watchlist):
    """The lower bounds, many at a step. It keeps its own brackets."""

    columns = 0

    def __init__(self, asset: str, curve: Curve) -> None:
        super().__init__()
        self._asset = asset
        self._references = curve.references
        self._floors = Floors(curve.references, curve.hulls)
        self._unsolved = np.empty(0, np.intp)
        self._sharp = np.empty(0, bool)
        self._gap = np.inf

    @property
    def tightened(self) -> list[Tightened]:
        return [self]

    @property
    def outer(self) -> Floats:
        return self._floors.values

    def hedge(self, goal: Goal) -> Hedge:
        return self._references.hedge(self._floors.hedge(self.indices[goal]))

    def watch(self, goals: dict[int, Goal]) -> None:
        first = len(self.goals)
        super().watch(goals)
        self._floors.add([goal.target for goal in goals.values()])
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
    """Under a range of rates: one small LP for each goal, on the asset's curve.

    Its hedges use no other asset. But one rate holds for them all, so only a distribution with a mass that
    the others allow can measure a gap.
    """

    columns = 0

    def __init__(self, asset: str, curves: Curves) -> None:
        self._asset = asset
        self._curves, self._curve = curves, curves[asset]
        self._last = -1
        self._masses = _ANY_MASS
        self._unchecked = len(curves.by_name) > 1
        """Whether quotes may have changed those."""
        self.brackets = Brackets(self._curve.references)
        self.tightened: list[Tightened] = [self.brackets]

    def watch(self, goals: dict[int, Goal]) -> None:
        alike = sorted(goals, key=lambda p: (goals[p].side, goals[p].target.type, goals[p].target.strike))
        self.brackets.watch({place: goals[place] for place in alike})

    def follow(self, moves: Moves) -> None:
        self.brackets.follow(moves.sides.get(self._asset, ()))
        self._unchecked |= bool(moves.sides) and len(self._curves.by_name) > 1

    def busy(self, proven: Floats) -> bool:
        return self._unchecked or bool(self.brackets.unfinished(proven))

    def step(self, proven: Floats, urgent: Collection[Goal], budget: Budget) -> None:
        if self._unchecked:
            self._check_masses()
        if indices := self.brackets.unfinished(proven):
            # Going on from the last goal keeps strikes in order, and neighbours differ by few pivots.
            self._last = self.brackets.next_in_turn(indices, self._last + 1, urgent)
            self._solve(self._last)
            budget.steps -= 1 + len(self.brackets.references) / 200

    def write_inner(self, inner: Floats) -> None:
        if not self._unchecked:
            self.brackets.write_inner(inner)

    def gap(self) -> float:
        return self.brackets.widest_gap

    def _check_masses(self) -> None:
        """Assets that agree on no rate hold a joint arbitrage, and each is then bounded by itself."""
        least, most = self._curves.masses()
        masses = (min(least, most), most) if least <= most + FIT else _ANY_MASS
        if masses != self._masses:
            self.brackets.follow_masses(*masses)
        self._masses, self._unchecked = masses, False

    def _solve(self, index: int) -> None:
        brackets, lp, (least, most) = self.brackets, self._curve.lp, self._masses
        if holdings := lp.least(goal := brackets.goals[index], feasible=True):
            brackets.offer_hedge(index, holdings)
        found = lp.distribution()
        if least - FIT <= found[1].sum() <= most + FIT:
            brackets.offer_distribution(found)
        else:
            with lp.held_to(self._masses):
                if lp.least(goal):
                    brackets.offer_distribution(lp.distribution())
        brackets.mark_converged(index)
