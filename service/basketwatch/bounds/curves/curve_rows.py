"""One underlying's quotes as rows of a sparse LP in its call prices."""

from bisect import bisect_left
from collections.abc import Collection

import numpy as np

from basketwatch.bounds.conflicts import misses_by_side
from basketwatch.bounds.curves.coupling import Distribution
from basketwatch.bounds.curves.hull import lower_hull
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.highs import Lp, RowLimits, Terms
from basketwatch.bounds.references import ASK, BID, CASH, References
from basketwatch.bounds.space import Claims, Floats, Ints
from basketwatch.bounds.tolerances import DUST, FIT, UNITS
from basketwatch.market.contract import Contract

CLOSE = 1e-6
"""Of the range. The slope between two knots that are closer is lost in the LP's tolerance."""


def mass_column(lp: Lp, least_mass: float) -> int | None:
    """Under a range of rates the mass is a variable, and every constant is a multiple of it."""
    return lp.add_column(least_mass * UNITS, UNITS) if least_mass < 1 else None


class CurveRows:
    """A column for the call price at each strike and at both ends of the range, times `scale`.

    Such prices come from a distribution exactly when they are convex, fall no faster than the strike
    rises, and end at 0. Every contract's price is linear in at most two of them. A new strike adds a
    column and three rows in place; the rows that it splits stay true, and so stay. Strikes that differ by
    rounding alone share a knot.
    """

    def __init__(self, references: References, lp: Lp, mass: int | None) -> None:
        self.references, self._lp, self._mass = references, lp, mass
        self.low, self.high = references.space.low.item(), references.space.high.item()
        self.scale: float = UNITS / (self.high - self.low)
        self.forward = lp.add_column(0.0, UNITS)
        """The call at the low end, which is the forward less that."""
        self.knots = [self.low, self.high]
        self._columns = {self.low: self.forward, self.high: lp.add_column(0.0, 0.0)}
        self.rows = [-1]
        """By row of the references."""
        self.slacks = np.empty(0, np.intp)
        """The columns by which each side may be missed, once `add_slacks` has made them."""
        self._offsets = [0.0]
        self._loaded = references.limits[:1].copy()
        if mass is not None:
            self._keep_convex(0)

    @property
    def knot_columns(self) -> Ints:
        return np.array([self._columns[knot] for knot in self.knots])

    def areas(self) -> tuple[Ints, Floats]:
        """The area under the call prices by the trapezium rule, as columns and their weights."""
        widths = np.diff(self.knots, prepend=self.low, append=self.high) * self.scale
        return self.knot_columns, (widths[:-1] + widths[1:]) / UNITS

    def extend(self, strikes: Collection[float] = ()) -> None:
        """Add the rows of new references, and the knots that they and these strikes need."""
        new = self.references.contracts[len(self.rows) :]
        if not (new or strikes):
            return
        wanted = {*strikes, *(contract.strike for contract in new if contract.strike is not None)}
        fresh = sorted(k for k in wanted.difference(self._columns) if self.low < k < self.high)
        added = [strike for strike in fresh if self._place(strike)]
        near = {bisect_left(self.knots, strike) + step for strike in added for step in (-1, 0, 1)}
        for knot in sorted(near - {len(self.knots) - 1}):
            self._keep_convex(knot)
        if new:
            prices = [self.price_of(contract) for contract in new]
            self._offsets += [offset for _, offset in prices]
            self._loaded = np.concatenate([self._loaded, self.references.limits[len(self.rows) :]])
            for row, (terms, _) in enumerate(prices, len(self.rows)):
                self.rows.append(self._lp.add_row(terms, *self._row_limits(row)))

    def load(self, limits: Floats) -> list[RowLimits]:
        """Returns the LP's rows that changed, which as a rule are few."""
        moved = dict.fromkeys((limits != self._loaded).nonzero()[0].tolist())
        moved.pop(CASH, None)
        self._loaded = limits.copy()
        changes = [(self.rows[row], *self._row_limits(row)) for row in moved]
        self._lp.limit_rows(changes)
        return changes

    def add_slacks(self) -> None:
        """One for each side of the contracts that have none yet."""
        if new := self.rows[1 + len(self.slacks) // 2 :]:
            self.slacks = np.append(self.slacks, self._lp.add_slacks(np.array(new)))

    def misses(self, column_values: Floats) -> Floats:
        return misses_by_side(column_values[self.slacks] / UNITS)

    def quantities(self, row_duals: Floats, scale: float) -> Floats:
        """By row of the references, if the objective was a price times `scale`."""
        quantities = row_duals[self.rows] * (self.scale / scale)
        quantities[np.abs(quantities) < DUST * self.scale / scale] = 0.0
        quantities[CASH] = 0.0
        return quantities

    def residual(self, goal: Goal | None, quantities: Floats) -> Floats:
        """At each knot, what a goal pays, if there is one, less what these quantities by row do."""
        held, knots = quantities.nonzero()[0], np.array(self.knots)[:, None]
        residual: Floats = -(self.references.claims.take(held).at(knots) @ quantities[held])
        if goal is not None:
            residual += goal.sign * Claims.of(self.references.space, [goal.target]).at(knots)[:, 0]
        return residual

    def distribution(self, column_values: Floats) -> Distribution:
        """A solution as prices and their probabilities."""
        calls, knots = column_values[self.knot_columns] / self.scale, np.array(self.knots)
        mass = 1.0 if self._mass is None else column_values.item(self._mass) / UNITS
        if np.diff(knots).min() < CLOSE * (self.high - self.low):  # rounding may have left a dent
            corners = lower_hull(self.knots, calls.tolist())
            calls, knots = calls[corners], knots[corners]
        slopes = np.diff(calls) / np.diff(knots)
        probabilities = np.diff(slopes.clip(-mass, 0.0), prepend=-mass, append=0.0)
        likely = probabilities > 1e-14
        return knots[likely], self.references.with_mass_in_range(probabilities[likely])

    def price_of(self, contract: Contract) -> tuple[Terms, float]:
        """A contract's price as columns plus a constant."""
        terms, constant = self._price_at_mass_1(contract)
        if self._mass is not None and constant:
            return terms | {self._mass: constant * self.scale / UNITS}, 0.0
        return terms, constant

    def _price_at_mass_1(self, contract: Contract) -> tuple[Terms, float]:
        if contract.strike is None:
            return {self.forward: 1.0}, self.low
        if (below := self.low - contract.strike) >= 0:
            return ({self.forward: 1.0}, below) if contract.type == "call" else ({}, 0.0)
        call = self._columns[min(contract.strike, self.high)]
        if contract.type == "call":
            return {call: 1.0}, 0.0
        return ({} if call == self.forward else {call: 1.0, self.forward: -1.0}), -below

    def _row_limits(self, row: int) -> tuple[float, float]:
        """As the LP has them: infinite where they say no more than the box does."""
        loaded, implied, offset = self._loaded.item, self.references.implied.item, self._offsets[row]
        bid, ask = loaded(row, BID), loaded(row, ASK)
        return (
            (bid - offset) * self.scale if bid > implied(row, BID) else -np.inf,
            (ask - offset) * self.scale if ask < implied(row, ASK) else np.inf,
        )

    def _place(self, strike: float) -> bool:
        """Give a strike its column. Says whether that took a new knot."""
        place = bisect_left(self.knots, strike)
        for knot in self.knots[place - 1 : place + 1]:
            if abs(knot - strike) <= FIT * (self.high - self.low):
                self._columns[strike] = self._columns[knot]
                return False
        self._columns[strike] = self._lp.add_column(0.0, UNITS)
        self.knots.insert(place, strike)
        return True

    def _keep_convex(self, knot: int) -> None:
        """Add the row that keeps the probability at a knot from being negative.

        A close neighbour says next to nothing of the slope, so another row then reaches past it.
        """
        knots, close = self.knots, CLOSE * (self.high - self.low)
        past = bisect_left(knots, knots[knot] - close) - 1, bisect_left(knots, knots[knot] + close)
        for left, right in dict.fromkeys([(knot - 1, knot + 1), past]):
            if right < len(knots):
                self._keep_under_chord(knots[left] if left >= 0 else None, knots[knot], knots[right])

    def _keep_under_chord(self, left: float | None, here: float, right: float) -> None:
        """With nothing to its left, the call may fall no faster than the strike rises."""
        columns = self._columns
        if left is not None:
            share = (right - here) / (right - left)
            self._lp.add_row({columns[left]: share, columns[here]: -1.0, columns[right]: 1 - share}, 0.0)
            return
        terms, fall = {columns[right]: 1.0, columns[here]: -1.0}, (right - here) * self.scale
        if self._mass is None:
            self._lp.add_row(terms, -fall)
        else:
            self._lp.add_row(terms | {self._mass: fall / UNITS}, 0.0)
