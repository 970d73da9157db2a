"""Sharpening the bounds of options on an asset itself."""

from collections.abc import Collection

import numpy as np

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.curves.curve import Curve, Curves, Moves
from basketwatch.bounds.curves.floors import Floors
from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.space import Floats
from basketwatch.bounds.tolerances import FIT
from basketwatch.bounds.watchlist import Tightened, Watchlist
from basketwatch.bounds.work import Work

MAX_CELLS = 16_000
"""Of goals times references, in one step. Larger arrays would each take fresh pages from the kernel."""
_ANY_MASS = 0.0, 1.0


class AssetBounds(Watchlist):
    """The lower bounds, many at a step. It keeps its own brackets."""

    columns = 0

    def __init__(self, asset: str, curve: Curve, work: Work) -> None:
        super().__init__()
        self._asset, self._work = asset, work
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

    def step(self, proven: Floats, urgent: Collection[Goal]) -> None:
        count = max(MAX_CELLS // len(self._references), 1)
        options, self._unsolved = self._unsolved[:count], self._unsolved[count:]
        self._sharp[options] = True
        self._sharp[self._floors.solve(options)] = False
        if not len(self._unsolved):
            self._gap = 0.0 if self._sharp.all() else np.inf
        self._work.budget.steps -= 1 + len(options) * len(self._references) / 5_000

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

    def __init__(self, asset: str, curves: Curves, work: Work) -> None:
        self._asset, self._work = asset, work
        self._curves, self._curve = curves, curves[asset]
        self._last = -1
        self._masses = _ANY_MASS
        """Those that the brackets' distributions are held to."""
        self.brackets = Brackets(self._curve.references)
        self.tightened: list[Tightened] = [self.brackets]

    def watch(self, goals: dict[int, Goal]) -> None:
        alike = sorted(goals, key=lambda p: (goals[p].side, goals[p].target.type, goals[p].target.strike))
        self.brackets.watch({place: goals[place] for place in alike})

    def follow(self, moves: Moves) -> None:
        self.brackets.follow(moves.sides.get(self._asset, ()))

    def busy(self, proven: Floats) -> bool:
        return not self._follow_masses() or bool(self.brackets.unfinished(proven))

    def step(self, proven: Floats, urgent: Collection[Goal]) -> None:
        if not self._follow_masses():
            self._curves.find_masses()
            self._follow_masses()
        if indices := self.brackets.unfinished(proven):
            # Going on from the last goal keeps strikes in order, and neighbours differ by few pivots.
            self._last = self.brackets.next_in_turn(indices, self._last + 1, urgent)
            self._solve(self._last)
            self._work.budget.steps -= 1 + len(self.brackets.references) / 200

    def write_inner(self, inner: Floats) -> None:
        if self._follow_masses():
            self.brackets.write_inner(inner)

    def gap(self) -> float:
        return self.brackets.widest_gap

    def _follow_masses(self) -> bool:
        """False if they have yet to be found for the present quotes.

        Assets that agree on no rate hold a joint arbitrage, and each is then measured by itself.
        """
        if (found := self._curves.masses) is None:
            return len(self._curves.by_name) == 1
        least, most = found
        masses = (min(least, most), most) if least <= most + FIT else _ANY_MASS
        if masses != self._masses:
            self._masses = masses
            self.brackets.follow_masses(*masses)
        return True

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
