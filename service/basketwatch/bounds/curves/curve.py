"""What one underlying's own quotes say: their conflicts, and the most that its options can be worth."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from basketwatch.bounds.budget import finish
from basketwatch.bounds.conflicts import Fit, find_fit
from basketwatch.bounds.curves.coupling import Distribution
from basketwatch.bounds.curves.curve_lp import CurveLp, Masses
from basketwatch.bounds.curves.floors import Floors
from basketwatch.bounds.curves.hull import AskHull, RangedHull
from basketwatch.bounds.hedge import Changes, ConflictingSide, Goal, Hedge, by_underlying
from basketwatch.bounds.references import (
    ASK,
    BID,
    CASH,
    Holdings,
    References,
    RowSide,
    sides_sold,
)
from basketwatch.bounds.space import Space
from basketwatch.bounds.tolerances import DUST
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract

BLAME_WORK = 12_000
"""Suspects times references. Past this, trying each suspect by an LP takes longer than a quote can wait."""


class Moves(NamedTuple):
    """What some quotes did to the curves."""

    sides: dict[str, list[RowSide]]
    """Those whose limits may have changed, by underlying."""
    redrawn: list[str]
    """The underlyings whose hulls were drawn again."""


class Curve:
    """A hull of the asks that fits all the quotes shows both that it is sharp and that they hold no conflict.

    So HiGHS runs, as a rule, only when there is a conflict.
    """

    _hull = AskHull

    def __init__(self, references: References, work: Work, *, conflicts_only: bool = False) -> None:
        self.references = references
        [self.underlying] = references.space.axes
        signs = (1.0,) if conflicts_only else (1.0, -1.0)
        self.hulls = {sign: self._hull(self.references, sign) for sign in signs}
        """Of the calls (1) and the puts (-1)."""
        self.conflicts: list[ConflictingSide] = []
        self._forward = Contract(self.underlying, "forward")
        self._work = work
        self._least_variance: dict[float, Distribution] = {}
        self._masses: Masses | None = None
        for hull in self.hulls.values():
            hull.redraw()

    @cached_property
    def lp(self) -> CurveLp:
        return CurveLp(self.references, self._work)

    def update(self, changes: Changes) -> tuple[list[RowSide], bool]:
        """Returns the sides whose limits may have changed, and whether a hull was drawn again."""
        sides = self.references.apply(changes)
        if not sides:
            return sides, False
        self._least_variance.clear()
        self._masses = None
        if not self.references.excluded and self._unmoved_by(sides):
            self._work.solves_skipped += len(self.hulls)
            return sides, False
        if self.references.excluded or not self._follow(sides):
            sides += self._blame(sides)
        return sides, True

    def greatest_calls(self) -> Distribution:
        """The distribution under which every call is worth its upper bound."""
        return self.hulls[1.0].distribution()

    def least_variance(self, sign: float) -> Distribution:
        """The distribution of least variance among those with the greatest (1) or least (-1) forward.

        Every stock of an index is asked this, and a warm LP holds five times the memory of its curve. So it
        has an LP of its own, which is not kept.
        """
        if not self._least_variance:
            lp = CurveLp(self.references, self._work)
            self._least_variance = {
                s: lp.least_variance(s, s * hull.forward) for s, hull in self.hulls.items()
            }
        return self._least_variance[sign]

    def masses(self) -> Masses:
        """Under a range of rates, those that fit its quotes."""
        self._masses = self._masses or self.lp.masses()
        return self._masses

    def _blame(self, sides: list[RowSide]) -> list[RowSide]:
        """Returns the sides whose limits that changed."""
        most_suspects = max(BLAME_WORK // len(self.references), 8)
        fit = finish(find_fit(self.references, self.lp, most_suspects))
        changed, untried = fit.impose(self.references), not all(fit.arbitrages.values())
        self._follow(sides + changed, feasible=True)
        if untried:
            self._find_arbitrages(fit, most_suspects)
        self.conflicts = fit.conflicts(self.references)
        return changed

    def _find_arbitrages(self, fit: Fit, lps: int) -> None:
        """Trade each side that was set aside against its own bound. Only the worst few get an LP for that."""
        references = self.references
        hedges = self._hedges_without_lp(list(fit.arbitrages))
        for side in fit.arbitrages:
            row, column = side
            goal = Goal(references.contracts[row], "upper" if column == BID else "lower")
            if side not in hedges and lps:
                hedges[side], lps = self.lp.least(goal, feasible=True) or {}, lps - 1
            if (hedge := hedges.get(side)) and abs(own := hedge.get(row, 0.0) - goal.sign) > DUST:
                fit.arbitrages[side] = hedge | {row: own}

    def _hedges_without_lp(self, sides: list[RowSide]) -> dict[RowSide, Holdings]:
        references, contracts = self.references, self.references.contracts
        if -1.0 not in self.hulls:
            self.hulls[-1.0] = self._hull(references, -1.0)
            self._settle(self.hulls[-1.0], feasible=True)
        low, high = references.space.low.item(), references.space.high.item()
        options = [s for s in sides if (strike := contracts[s[0]].strike) is not None and low < strike < high]
        asks = [side for side in options if side[1] == ASK]
        floors = Floors(references, self.hulls)
        floors.add([contracts[row] for row, _ in asks])
        for chunk in np.array_split(np.arange(len(asks)), 1 + len(asks) // 200):
            floors.solve(chunk)
        hedges = {side: floors.hedge(index) for index, side in enumerate(asks)}
        for row, column in options:
            if column == BID:
                sign = 1.0 if contracts[row].type == "call" else -1.0
                self.hulls[sign].add_call(hedge := Hedge(), sign * (contracts[row].strike or 0.0), 1.0)
                hedges[row, BID] = references.holdings(hedge)
        return hedges

    def _unmoved_by(self, sides: list[RowSide]) -> bool:
        calls, puts = self.hulls[1.0], self.hulls.get(-1.0)
        return calls.unmoved_by(sides) and (puts is None or puts.unmoved_by(sides))

    def _follow(self, sides: list[RowSide], *, feasible: bool = False) -> bool:
        """Make the hulls sharp again. False if no distribution fits."""
        for hull in self.hulls.values():
            if hull.unmoved_by(sides) or hull.move_corner(sides):
                self._work.solves_skipped += 1
            elif not self._settle(hull, feasible=feasible):
                return False
        return True

    def _settle(self, hull: AskHull, *, feasible: bool) -> bool:
        if hull.redraw() or hull.settle():
            self._work.solves_skipped += 1
            return True
        if not feasible:  # nearly always a conflict, and Phase I will tell
            return False
        cap = self.lp.least(Goal(self._forward, "upper" if hull.sign > 0 else "lower"), feasible=True)
        hull.forward_cap = cap or hull.forward_cap
        hull.redraw()
        return True


class RangedCurve(Curve):
    """Under a range of rates, where a hull proves nothing about conflicts. The LP's distributions do."""

    _hull = RangedHull

    def __init__(self, references: References, work: Work, *, conflicts_only: bool = False) -> None:
        super().__init__(references, work, conflicts_only=conflicts_only)
        self._expected = dict.fromkeys(self.hulls, np.empty(0))
        """By row, under the distribution at which each hull's forward cap was found."""

    def _unmoved_by(self, sides: list[RowSide]) -> bool:
        return False

    def _hedges_without_lp(self, sides: list[RowSide]) -> dict[RowSide, Holdings]:
        return {}

    def _follow(self, sides: list[RowSide], *, feasible: bool = False) -> bool:
        references = self.references
        # If the rate is unknown and nothing is bid, a mass of 0 fits.
        worthless = (
            not references.least_mass
            and references.limits[:, BID].max() <= 0 <= references.limits[:, ASK].min()
        )
        for sign, hull in self.hulls.items():
            capping = sides_sold(hull.forward_cap)
            if worthless:
                hull.forward_cap, self._expected[sign] = hull.cap_by_one_ask(), np.empty(0)
                self._work.solves_skipped += 1
            elif references.admits(self._expected[sign], sides) and set(capping).isdisjoint(sides):
                self._work.solves_skipped += 1
            else:
                # The option that is deepest in the money is capped without borrowing, unlike the forward.
                deepest = Contract(self.underlying, "call" if sign > 0 else "put", sign * hull.knots[0])
                cap = self.lp.least(Goal(deepest, "upper"), feasible=feasible)
                if cap is None:
                    return False
                hull.forward_cap = cap | {CASH: cap[CASH] - hull.knots[0]}
                self._expected[sign] = references.claims.expected(*self.lp.distribution())
            hull.redraw()
        return True


class Curves:
    """Several underlyings, each on its own."""

    def __init__(
        self,
        book: Book,
        underlyings: Iterable[str],
        work: Work,
        least_mass: float = 1.0,
        *,
        conflicts_only: bool = False,
    ) -> None:
        kind = Curve if least_mass == 1 else RangedCurve
        self.by_name: Mapping[str, Curve] = {
            name: kind(References(Space(book, [name]), least_mass), work, conflicts_only=conflicts_only)
            for name in underlyings
        }
        self.least_mass = least_mass
        self.conflicts: list[ConflictingSide] = []
        self.masses: Masses | None = None
        """Those that fit every curve, from `find_masses` until a quote. If none does, the ends cross."""

    def __getitem__(self, underlying: str) -> Curve:
        return self.by_name[underlying]

    def __contains__(self, underlying: str) -> bool:
        return underlying in self.by_name

    @property
    def references(self) -> dict[str, References]:
        return {name: curve.references for name, curve in self.by_name.items()}

    def find_masses(self) -> Masses:
        """Under a range of rates, one of which holds for all the underlyings."""
        least, most = zip(*(curve.masses() for curve in self.by_name.values()), strict=True)
        self.masses = max(least), min(most)
        return self.masses

    def update(self, changes: Changes) -> Moves:
        """Take those of the changes that are on these underlyings."""
        moves, in_conflict = Moves({}, []), bool(self.conflicts)
        for name, share in by_underlying(changes).items():
            if (curve := self.by_name.get(name)) is None:
                continue
            sides, redrawn = curve.update(share)
            if sides:
                moves.sides[name], self.masses = sides, None
            if redrawn:
                moves.redrawn.append(name)
                in_conflict = in_conflict or bool(curve.conflicts)
        if moves.redrawn and in_conflict:
            self.conflicts = [conflict for curve in self.by_name.values() for conflict in curve.conflicts]
        return moves
