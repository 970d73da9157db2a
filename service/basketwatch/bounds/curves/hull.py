"""The most that one underlying's calls, or its puts, can be worth: a convex hull of asks.

Put-call parity makes each put's ask a cap on the call, given a cap on the forward. The lower convex hull
of those caps and of the calls' own asks bounds every call, and by construction each point of it is the
price of a portfolio. At the greatest forward that the quotes allow, the hull is itself a set of prices
that fits them all, so the bound is sharp at every strike at once.
"""

import math
from bisect import bisect_right
from operator import lt
from typing import NamedTuple

import numpy as np

from basketwatch.bounds.hedge import Hedge
from basketwatch.bounds.references import ASK, BID, CASH, Holdings, References, RowSide, sides_sold
from basketwatch.bounds.space import Floats, Ints
from basketwatch.bounds.tolerances import FIT

MAX_NEWTON_STEPS = 30
LEAST_LEVERAGE = 1e-4
"""A bid that the forward moves less than this would cap it only by huge positions."""


class Parity(NamedTuple):
    """By row, a price as `the call at the strike + in_forward × the forward + the constant`."""

    strikes: Floats
    in_forward: Floats
    constants: Floats


class AskHull:
    """Calls on `sign` times the price. With sign -1 those are the puts, at negated strikes."""

    def __init__(self, references: References, sign: float) -> None:
        self.sign = sign
        self._references = references
        self._low, self._high = sorted(
            (sign * references.space.low.item(), sign * references.space.high.item())
        )
        self._tolerance = FIT * (self._high - self._low)
        self._rows = 0
        self.forward_cap: Holdings = {CASH: -self._high}
        """A hedge of minus the signed price, which caps the forward."""
        self.forward = self._high
        self.interest = 0.0
        """What a range of rates adds to the price at the first knot."""
        self.knots = [self._low, self._high]
        self.segments = np.empty(0), np.empty(0)
        """The hull's slopes and lengths."""
        self.version = 0
        """Counts the changes to them."""
        self._prices: list[float] = []
        self._corner_rows: list[int] = []
        self._corners: Ints = np.empty(0, np.intp)
        self._bound_cap: Holdings = {}
        self._binding: set[RowSide] = set()
        """The sides of those two."""
        self._parity = self._expected = np.empty(0)
        """By row: what parity adds to the call at its strike, and the price that the hull then gives."""

    def unmoved_by(self, sides: list[RowSide]) -> bool:
        """True if these sides shape nothing here, and the hull still satisfies them."""
        return self._binding.isdisjoint(sides) and self._references.admits(self._expected, sides)

    def move_corner(self, sides: list[RowSide]) -> bool:
        """Follow the usual quote, on which a corner rises or falls and stays one. False asks for a `redraw`.

        Only the prices between its neighbours change, so only those quotes are checked.
        """
        row, limit, slopes = sides[0][0], self._references.limits.item, self.segments[0]
        if row >= len(self._expected) or row in self.forward_cap or row not in self._corner_rows:
            return False
        corner = self._corner_rows.index(row)
        low, knot, high = self.knots[corner - 1 : corner + 2]
        price = limit(row, ASK) - self._parity.item(row)
        left = (price - self._prices[corner - 1]) / (knot - low)
        right = (self._prices[corner + 1] - price) / (high - knot)
        before = slopes.item(corner - 2) if corner > 1 else -1.0
        after = slopes.item(corner + 1) if corner + 1 < len(slopes) else 0.0
        if not (before < left < right < after and set(sides) <= {(row, BID), (row, ASK)}):
            return False
        between = self._ask_rows[self._corners.item(corner - 1) + 1 : self._corners.item(corner + 1)]
        for other in between.tolist():
            away = self._row_strikes.item(other) - knot
            expected = self._expected[other] = (
                price + away * (left if away < 0 else right) + self._parity.item(other)
            )
            if not limit(other, BID) - self._tolerance <= expected <= limit(other, ASK) + self._tolerance:
                return False
        self._prices[corner], slopes[corner - 1], slopes[corner] = price, left, right
        self.version += 1
        return True

    def redraw(self) -> bool:
        """Reprice the forward's cap and draw the hull. True if it fits the quotes, and so is sharp."""
        references = self._references
        if self._rows != len(references):
            self._lay_out()
        caps, self._parity = self._caps(references.limits[:, ASK])
        # A point above the lines between any others is no corner, and the last corners are a good guess.
        corners, strikes = self._corners, self._strikes
        near = (caps <= np.interp(strikes, strikes[corners], caps[corners])).nonzero()[0]
        knots, prices = strikes[near], caps[near]
        curve = knots.tolist(), prices.tolist()
        segments = curve[0] == self.knots and _segments(knots, prices)
        if not segments or not all(map(lt, slopes := segments[0].tolist(), slopes[1:])):
            near = near[lower_hull(*curve)]  # the corners are others than before
            knots, prices = strikes[near], caps[near]
            curve, segments = (knots.tolist(), prices.tolist()), _segments(knots, prices)
        corners = self._corners = near
        if curve != (self.knots, self._prices):
            (self.knots, self._prices), self.segments = curve, segments
            self.version += 1
        shaped_by = self._ask_rows[corners].tolist(), self.forward_cap
        if shaped_by != (self._corner_rows, self._bound_cap):
            self._corner_rows, self._bound_cap = shaped_by
            self._binding = {*[(row, ASK) for row in self._corner_rows], *sides_sold(self.forward_cap)}
        limits, tolerance = references.limits, self._tolerance
        expected = self._expected = np.interp(self._row_strikes, knots, prices) + self._parity
        room = np.minimum(expected - limits[:, BID], limits[:, ASK] - expected)
        return bool(
            self._prices[0] - self._prices[1] <= self.knots[1] - self.knots[0] + tolerance
            and self._prices[-2] >= -tolerance
            and room.item(room.argmin()) >= -tolerance
        )

    def settle(self) -> bool:
        """Lower the forward's cap until the hull fits, by Newton's method. False if that fails.

        A bid above the hull, with the two asks around it, makes a portfolio that caps the forward.
        """
        cap = self.cap_by_one_ask()
        if -self._references.value(cap) >= self.forward:
            cap = self._cap_by_a_bid()
        for _ in range(MAX_NEWTON_STEPS):
            if not cap:
                break
            self.forward_cap = cap
            if self.redraw():
                return True
            cap = self._cap_by_a_bid()
        self._expected = np.empty(0)
        return False

    def cap_by_one_ask(self) -> Holdings:
        """The cheapest of buying the forward, and of buying a call and lending its strike."""
        strikes, in_forward, constants = self.parity
        lent = np.where(in_forward > 0, -constants, strikes)
        caps = np.where(in_forward >= 0, self._references.limits[:, ASK] + lent, np.inf)
        caps[CASH] = self._high - self._tolerance
        row = int(caps.argmin())
        return {CASH: -self._high} if row == CASH else {CASH: -lent.item(row), row: -1.0}

    @property
    def parity(self) -> Parity:
        if self._rows != len(self._references):
            self._lay_out()
        return Parity(self._row_strikes, self._in_forward, self._constants)

    def _cap_by_a_bid(self) -> Holdings:
        """The lowest that the bids above the hull give; empty if they give none."""
        rows = np.array(self._corner_rows)
        rises = -self._in_forward[rows]  # of each corner, with the forward
        rises[0], rises[-1] = 1.0, 0.0
        leverage = -np.interp(self._row_strikes, self.knots, rises) - self._in_forward
        excess = self._references.limits[:, BID] - self._expected
        usable = leverage > LEAST_LEVERAGE
        if (excess[~usable] > self._tolerance).any() or not (excess > self._tolerance).any():
            return {}
        row = int(np.where(usable, excess / np.maximum(leverage, LEAST_LEVERAGE), 0.0).argmax())
        size = 1 / leverage.item(row)
        cap = {CASH: -size * self._constants.item(row), row: size}
        for knot, part in self._around(self._row_strikes.item(row)):
            if knot == 0:
                cap[CASH] += size * part * self._low
            else:
                corner = self._corner_rows[knot]
                cap[corner] = cap.get(corner, 0.0) - size * part
                cap[CASH] += size * part * self._constants.item(corner)
        return cap

    def _around(self, strike: float) -> list[tuple[int, float]]:
        """The knots that the hull mixes at a strike, and their parts; but not the last, which is worth 0."""
        left = min(max(bisect_right(self.knots, strike) - 1, 0), len(self.knots) - 2)
        share = (strike - self.knots[left]) / (self.knots[left + 1] - self.knots[left])
        share = 0.0 if share < FIT else 1.0 if share > 1 - FIT else share
        parts = ((left, 1 - share), (left + 1, share))
        return [(knot, part) for knot, part in parts if part > 0 and knot < len(self.knots) - 1]

    def _caps(self, asks: Floats) -> tuple[Floats, Floats]:
        """The points under which the hull lies, and by row what parity adds to the call at its strike."""
        forward = self.forward = -self._references.value(self.forward_cap)
        parity = self._constants + self._in_forward * forward
        caps = (asks - parity)[self._ask_rows]
        caps[0], caps[-1] = forward - self._low, 0.0
        return caps, parity

    def distribution(self) -> tuple[Floats, Floats]:
        """The signed prices and their probabilities under which the calls are worth the hull."""
        return np.array(self.knots), np.diff(self.segments[0], prepend=-1.0, append=0.0).clip(0)

    def add_forward(self, hedge: Hedge, times: float) -> None:
        """Add a hedge of minus the signed price."""
        self._references.add_to(hedge, self.forward_cap, times)

    def add_call(self, hedge: Hedge, strike: float, times: float) -> None:
        """Add a hedge of minus the call at a strike in the range: a mix of the two knots around it."""
        for knot, part in self._around(strike):
            self.add_call_at_knot(hedge, knot, times * part)

    def add_call_at_knot(self, hedge: Hedge, knot: int, times: float) -> None:
        if knot == len(self.knots) - 1:  # at the top of the range, it is worth 0
            return
        row = self._corner_rows[knot]
        if knot > 0:
            self._references.add_to(hedge, {row: -1.0}, times)
        if knot == 0 or self._in_forward.item(row):
            self._references.add_to(hedge, self.forward_cap, times)
            hedge.cash += times * self.knots[knot]

    def _lay_out(self) -> None:
        claims = self._references.claims
        self._rows = len(claims.strikes)
        facing = claims.normals[:, 0] * self.sign
        is_option = (claims.floors == 0) & (facing != 0)
        strikes = np.where(is_option, claims.strikes * facing, self._high)  # the call at the top is worth 0
        self._row_strikes: Floats = strikes
        self._in_forward = np.where(is_option, np.minimum(facing, 0), facing)
        in_the_money = np.maximum(self._low - strikes, 0)
        self._constants = np.where(is_option, in_the_money + strikes * (facing < 0), -claims.strikes)
        inside = ((strikes > self._low + self._tolerance / 100) & (strikes < self._high)).nonzero()[0]
        # The points under which the hull lies, by strike. Row 0 stands in at both ends of the range.
        self._ask_rows = np.concatenate(((0,), inside[np.argsort(strikes[inside], kind="stable")], (0,)))
        self._strikes: Floats = np.concatenate(((self._low,), strikes[self._ask_rows[1:]]))
        self._corners = np.array([0, len(self._strikes) - 1])


class RangedHull(AskHull):
    """Under a range of rates. A cap that borrows its strike pays the worst rate on what it borrows net.

    Every point is still the price of a portfolio, but the hull is no longer sure to be sharp.
    """

    def _caps(self, asks: Floats) -> tuple[Floats, Floats]:
        spread, cash = 1 - self._references.least_mass, self.forward_cap[CASH]
        caps, parity = super()._caps(asks)
        through_forward = self._in_forward[self._ask_rows] != 0
        through_forward[0] = True
        # The forward was charged for its own cash alone. Take that back, and charge for the net.
        own = spread * max(cash, 0.0)
        net = spread * np.maximum(cash + self._strikes, 0.0)
        self.forward -= own
        self.interest = net.item(0)
        self.version += 1
        return caps + through_forward * (net - own), parity


def _segments(knots: Floats, prices: Floats) -> tuple[Floats, Floats]:
    lengths = knots[1:] - knots[:-1]
    return (prices[1:] - prices[:-1]) / lengths, lengths


def lower_hull(xs: list[float], ys: list[float]) -> list[int]:
    """The corners of the lower convex hull of points sorted by x, of which the first is alone at its x."""
    corners, slopes = [0], [-math.inf]
    for point in range(1, len(xs)):
        x, y, last = xs[point], ys[point], corners[-1]
        if x == xs[last] and y >= ys[last]:
            continue
        while x == xs[last] or (slope := (y - ys[last]) / (x - xs[last])) <= slopes[-1]:
            del corners[-1], slopes[-1]
            last = corners[-1]
        corners.append(point)
        slopes.append(slope)
    return corners
