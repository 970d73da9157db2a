"""What one underlying's own quotes say: their conflicts, and the most that its options can be worth."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from basketwatch.bounds.budget import finish
from basketwatch.bounds.conflicts import find_fit
from basketwatch.bounds.curves.curve_lp import CurveLp
from basketwatch.bounds.curves.hull import AskHull, RangedHull
from basketwatch.bounds.hedge import Changes, ConflictingSide, Goal
from basketwatch.bounds.references import CASH, References, RowSide, sides_sold
from basketwatch.bounds.space import Floats, Space
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract


class Moves(NamedTuple):
    """What some quotes did to the curves."""

    sides: dict[str, list[RowSide]]
    """Those whose limits may have changed, by underlying."""
    redrawn: list[str]
    """The underlyings whose hulls were drawn again."""


class Curve:
    """A hull of the asks that fits all the quotes shows both that it is sharp and that they hold no conflict.

    So HiGHS runs only when a quote changes which contracts cap the forward, or makes a conflict.
    """

    _hull = AskHull

    def __init__(self, references: References, work: Work, *, conflicts_only: bool = False) -> None:
        self.references = references
        [self.underlying] = references.space.axes
        self.lp = CurveLp(self.references, work)
        signs = (1.0,) if conflicts_only else (1.0, -1.0)
        self.hulls = {sign: self._hull(self.references, sign) for sign in signs}
        """Of the calls (1) and the puts (-1)."""
        self.conflicts: list[ConflictingSide] = []
        self._forward = Contract(self.underlying, "forward")
        self._work = work
        self._least_variance: dict[float, tuple[Floats, Floats]] = {}
        for hull in self.hulls.values():
            hull.redraw()

    def update(self, changes: Changes) -> tuple[list[RowSide], bool]:
        """Returns the sides whose limits may have changed, and whether a hull was drawn again."""
        sides = self.references.apply(changes)
        if not sides:
            return sides, False
        self._least_variance.clear()
        if not self.references.excluded and self._unmoved_by(sides):
            self._work.solves_skipped += len(self.hulls)
            return sides, False
        if self.references.excluded or not self._follow(sides):
            fit = finish(find_fit(self.references, self.lp))
            sides += fit.impose(self.references)
            self.conflicts = fit.conflicts(self.references)
            self._follow(sides, feasible=True)
        return sides, True

    def greatest_calls(self) -> tuple[Floats, Floats]:
        """The distribution under which every call is worth its upper bound."""
        return self.hulls[1.0].distribution()

    def least_variance(self, sign: float) -> tuple[Floats, Floats]:
        """The distribution of least variance among those with the greatest (1) or least (-1) forward."""
        if sign not in self._least_variance:
            self._least_variance[sign] = self.lp.least_variance(sign, sign * self.hulls[sign].forward)
        return self._least_variance[sign]

    def _unmoved_by(self, sides: list[RowSide]) -> bool:
        return all(hull.unmoved_by(sides) for hull in self.hulls.values())

    def _follow(self, sides: list[RowSide], *, feasible: bool = False) -> bool:
        """Make the hulls sharp again. False if no distribution fits."""
        for sign, hull in self.hulls.items():
            if hull.unmoved_by(sides) or hull.redraw():
                self._work.solves_skipped += 1
                continue
            cap = self.lp.least(Goal(self._forward, "upper" if sign > 0 else "lower"), feasible=feasible)
            if cap is None:
                return False
            hull.forward_cap = cap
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

    def _follow(self, sides: list[RowSide], *, feasible: bool = False) -> bool:
        references = self.references
        for sign, hull in self.hulls.items():
            capping = sides_sold(hull.forward_cap)
            if all(references.admits(self._expected[sign], s) and s not in capping for s in sides):
                self._work.solves_skipped += 1
            else:
                # The option that is deepest in the money is capped without borrowing, unlike the forward.
                deepest = Contract(self.underlying, "call" if sign > 0 else "put", sign * hull.knots[0])
                cap = self.lp.least(Goal(deepest, "upper"), feasible=feasible)
                if cap is None:
                    return False
                hull.forward_cap = cap | {CASH: cap[CASH] - hull.knots[0]}
                points, probabilities = self.lp.distribution()
                self._expected[sign] = probabilities @ references.claims.at(points)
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
        self._by_name = {
            name: kind(References(Space(book, [name]), least_mass), work, conflicts_only=conflicts_only)
            for name in underlyings
        }
        self.least_mass = least_mass
        self.conflicts: list[ConflictingSide] = []

    def __getitem__(self, underlying: str) -> Curve:
        return self._by_name[underlying]

    def __contains__(self, underlying: str) -> bool:
        return underlying in self._by_name

    @property
    def rows(self) -> int:
        return sum(len(curve.references) for curve in self._by_name.values())

    def update(self, changes: Changes) -> Moves:
        """Take those of the changes that are on these underlyings."""
        shares: dict[str, dict[Contract, tuple[float | None, float | None]]] = {}
        for contract, quote in changes.items():
            if contract.underlying in self._by_name:
                shares.setdefault(contract.underlying, {})[contract] = quote
        moves, in_conflict = Moves({}, []), bool(self.conflicts)
        for name, share in shares.items():
            curve = self._by_name[name]
            sides, redrawn = curve.update(share)
            if sides:
                moves.sides[name] = sides
            if redrawn:
                moves.redrawn.append(name)
                in_conflict = in_conflict or bool(curve.conflicts)
        if moves.redrawn and in_conflict:
            self.conflicts = [conflict for curve in self._by_name.values() for conflict in curve.conflicts]
        return moves
