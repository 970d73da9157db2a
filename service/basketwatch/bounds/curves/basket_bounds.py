"""Bounds from single-asset quotes alone, for all strikes of a basket at once."""

from collections.abc import Collection, Iterable

import numpy as np

from basketwatch.bounds.curves.curve import Curves
from basketwatch.bounds.curves.hull import AskHull
from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.references import CASH
from basketwatch.bounds.space import Floats
from basketwatch.bounds.watchlist import Tightened
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book

_SIGNS = {"call": 1.0, "put": -1.0}
_SIDES = ("lower", "upper")


class MergedHull:
    """The most that calls on `sign` times a basket can be worth; with sign -1, its puts.

    A call on a sum pays no more than calls on its parts whose strikes add up to its own. The cheapest
    split raises whichever part's strike saves most, so merging the hulls' segments by slope gives the
    bound at every strike. Assets that move in lockstep attain it.
    """

    def __init__(self, weights: dict[str, float], curves: Curves, sign: float) -> None:
        self._slots = {asset: slot for slot, asset in enumerate(weights)}
        self._parts: list[tuple[AskHull, float]] = [
            (curves[asset].hulls[sign if weight > 0 else -sign], abs(weight))
            for asset, weight in weights.items()
        ]
        self._spread = 1 - curves.least_mass
        self._versions = [-1] * len(weights)
        self._forwards = [0.0] * len(weights)
        self._low = sum(weight * hull.knots[0] for hull, weight in self._parts)
        self._high = sum(weight * hull.knots[-1] for hull, weight in self._parts)
        self._segments = np.empty((3, 0))
        """All parts', by slope: rows of slopes, lengths and slots."""
        self.follow(list(weights))

    def follow(self, assets: Collection[str]) -> bool:
        """Merge again if any of these assets' hulls moved."""
        slots, parts, versions = self._slots, self._parts, self._versions
        moved = [s for a in assets if (s := slots.get(a)) is not None and parts[s][0].version != versions[s]]
        if not moved:
            return False
        for slot in moved:
            hull, weight = parts[slot]
            versions[slot], self._forwards[slot] = hull.version, weight * hull.forward
        unsorted = self._with_segments_of(moved)
        self._segments = unsorted.take(unsorted[0].argsort(kind="stable"), 1)  # merges runs in linear time
        self.forward = sum(self._forwards)
        # The first segment starts at the low end, where the call is the forward less the strike.
        first = self.forward - self._low
        if self._spread:
            first += sum(weight * hull.interest for hull, weight in parts)
        steps = np.empty((2, unsorted.shape[1] + 1))
        steps[0, 0], steps[1, 0], steps[0, 1:] = self._low, first, self._segments[1]
        np.multiply(self._segments[0], self._segments[1], out=steps[1, 1:])
        np.add.accumulate(steps, 1, out=steps)
        self._knots, self._prices = steps[0], steps[1]
        self._prices[-1] = 0.0
        return True

    def _with_segments_of(self, slots: list[int]) -> Floats:
        """The segments, with those parts' new ones in place of their old."""
        segments, runs = self._segments, []
        theirs = segments[2] == slots[0] if len(slots) == 1 else np.isin(segments[2], slots)
        for slot in slots:
            hull, weight = self._parts[slot]
            slopes, lengths = hull.segments
            if len(slots) == 1 and len(places := theirs.nonzero()[0]) == len(slopes):
                segments[0][places], segments[1][places] = slopes, weight * lengths
                return segments
            runs.append(run := np.empty((3, len(slopes))))
            run[0], run[1], run[2] = slopes, weight * lengths, slot
        return np.concatenate([segments.compress(~theirs, 1), *runs], axis=1)

    def values(self, strikes: Floats) -> Floats:
        """At strikes that rise."""
        values = np.asarray(np.interp(strikes, self._knots, self._prices))
        if len(strikes) and strikes.item(0) < self._low:
            values += np.maximum(self._low - strikes, 0)
        return values

    def opposite_floors(self, strikes: Floats) -> Floats:
        """Jensen's lower bounds for calls on minus this sum, whose least forward is minus this greatest."""
        floors = -self.forward - strikes
        if self._spread:
            cash = sum(weight * hull.forward_cap[CASH] for hull, weight in self._parts)
            floors -= self._spread * np.maximum(cash - strikes, 0)
        return np.maximum(floors, 0)

    def hedge(self, strike: float) -> Hedge:
        """A hedge of minus the call."""
        hedge = Hedge(min(strike - self._low, 0.0))
        if strike >= self._high:
            return hedge
        if len(self._parts) == 1:
            [(hull, weight)] = self._parts
            hull.add_call(hedge, max(strike, self._low) / weight, weight)
            return hedge
        owners = self._segments[2].astype(np.intp)
        taken = min(int(self._knots[1:].searchsorted(strike)), len(owners) - 1)
        counts = np.bincount(owners[:taken], minlength=len(self._parts)).tolist()
        at_knots = list(zip(self._parts, counts, strict=True))
        rest = strike - sum([weight * hull.knots[knot] for (hull, weight), knot in at_knots])
        between_knots = owners.item(taken) if strike > self._low else None
        for slot, ((hull, weight), knot) in enumerate(at_knots):
            if slot == between_knots:
                hull.add_call(hedge, hull.knots[knot] + rest / weight, weight)
            else:
                hull.add_call_at_knot(hedge, knot, weight)
        return hedge

    def forward_hedge(self) -> Hedge:
        """A hedge of minus the signed basket."""
        hedge = Hedge()
        for hull, weight in self._parts:
            hull.add_forward(hedge, weight)
        return hedge


class BasketBounds:
    """The goals on one basket, or one asset: sharp upper bounds, and Jensen's lower bounds."""

    def __init__(self, weights: dict[str, float], curves: Curves) -> None:
        self._merged = {sign: MergedHull(weights, curves, sign) for sign in _SIGNS.values()}
        self._ranged = curves.least_mass < 1
        self._watched = {
            (sign, side): (np.empty(0, np.intp), np.empty(0)) for sign in _SIGNS.values() for side in _SIDES
        }
        """The goals' places, and their signed strikes, which rise."""

    def watch(self, goals: dict[int, Goal]) -> None:
        for (sign, side), (places, strikes) in self._watched.items():
            ours = {p: g.target for p, g in goals.items() if g.side == side and _SIGNS[g.target.type] == sign}
            places = np.append(places, np.array([*ours], np.intp))
            strikes = np.append(strikes, sign * np.array([target.strike for target in ours.values()], float))
            rising = strikes.argsort()
            self._watched[sign, side] = places[rising], strikes[rising]

    def write_outer(self, outer: Floats, assets: Collection[str], *, everything: bool) -> bool:
        """Follow these assets, and write the values that they moved. Says whether there were any."""
        moved = False
        for sign, merged in self._merged.items():
            forward = merged.forward
            if merged.follow(assets) or everything:
                places, strikes = self._watched[sign, "upper"]
                outer[places] = -merged.values(strikes)
                if everything or self._ranged or merged.forward != forward:
                    places, strikes = self._watched[-sign, "lower"]
                    outer[places] = merged.opposite_floors(strikes)
                moved = True
        return moved

    def write_inner(self, inner: Floats) -> None:
        """The distribution that attains the upper bounds fits the quotes, so no lower bound is above them."""
        for sign, merged in self._merged.items():
            places, strikes = self._watched[sign, "lower"]
            inner[places] = merged.values(strikes)

    def hedge(self, goal: Goal) -> Hedge:
        sign, strike = _as_call(goal)
        if goal.side == "upper":
            return self._merged[sign].hedge(strike)
        opposite = self._merged[-sign]
        if not opposite.opposite_floors(np.array([strike])).item():
            return Hedge()
        hedge = opposite.forward_hedge()
        hedge.cash -= strike
        return hedge


class SingleAssetBounds:
    """Every goal of a book, bounded by the assets' own curves. The background routes start from these."""

    def __init__(self, book: Book, work: Work, least_mass: float) -> None:
        self._book = book
        self._baskets: dict[str, BasketBounds] = {}
        self._places: dict[Goal, int] = {}
        self.curves = Curves(book, book.assets, work, least_mass)
        self.outer = np.empty(0)

    def follow(self, assets: Collection[str], goals: list[Goal]) -> bool:
        """Take in the curves of these assets, and further goals. Says whether a value moved."""
        by_underlying: dict[str, dict[int, Goal]] = {}
        for goal in goals:
            place = self._places.setdefault(goal, len(self._places))
            by_underlying.setdefault(goal.target.underlying, {})[place] = goal
        for name, placed in by_underlying.items():
            if name not in self._baskets:
                self._baskets[name] = BasketBounds(self._book.weights(name), self.curves)
            self._baskets[name].watch(placed)
        if goals:
            self.outer = np.append(self.outer, np.zeros(len(goals)))
        moved = False
        for basket in self._baskets.values() if assets or goals else ():
            moved |= basket.write_outer(self.outer, assets, everything=bool(goals))
        return moved

    def inner(self) -> Floats:
        """Valid only if there are no references but the curves'."""
        if self.curves.least_mass < 1:
            return np.full(len(self.outer), np.inf)
        inner = self.outer.copy()
        for basket in self._baskets.values():
            basket.write_inner(inner)
        return inner

    def best_outer(self, tightened: Iterable[Tightened]) -> Floats:
        outer = self.outer.copy()
        for brackets in tightened:
            outer[brackets.places] = np.maximum(outer[brackets.places], brackets.outer)
        return outer

    def best_hedge(self, goal: Goal, tightened: Iterable[Tightened]) -> Hedge:
        best: Tightened | BasketBounds = self._baskets[goal.target.underlying]
        proven = self.outer.item(self._places[goal])
        for floors in tightened:
            if (index := floors.indices.get(goal)) is not None and floors.outer.item(index) > proven:
                best, proven = floors, floors.outer.item(index)
        return best.hedge(goal)


def _as_call(goal: Goal) -> tuple[float, float]:
    """A put is a call on minus the price, at minus the strike. Returns that sign and that strike."""
    sign = _SIGNS[goal.target.type]
    return sign, sign * (goal.target.strike or 0.0)
