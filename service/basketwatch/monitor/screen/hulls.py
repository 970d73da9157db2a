"""The screen's loops, which Numba compiles.

Given a discount factor and a forward, parity turns every quote on one underlying into the price of a call.
Some distribution fits those prices exactly when every bid lies under the lower convex hull of the asks.
A bid above it is a butterfly against the two asks around it, whose cost is linear in the factor and the
forward, and so **cuts** away the pairs at which it pays. Each cut narrows a polygon of pairs. If a pair in it
leaves no bid above the hull, the chain is clean. If nothing is left, at most three cuts add up to a trade.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

from basketwatch.bounds.space import Floats
from basketwatch.monitor.dates.cheapest_asks import NO_ASKS, cheapest_asks

_Function = TypeVar("_Function", bound=Callable[..., Any])

CALL, PUT, LINEAR, ANY = 0.0, 1.0, 2.0, 3.0
"""A side's kind: a spot and a forward are linear. `ANY` matches them all."""

STRIKE, SIDE, KIND, FIXED, PER_FACTOR, PER_FORWARD, PER_PRICE, PER_PRICE_AND_FACTOR = range(8)
"""The columns of `bids` and `asks`. `SIDE` is a place among the prices, and the last five add up to a call's
price. Place 0 has the price 0, for the options that the underlying's range makes worthless."""
LOW, HIGH, LEAST_FACTOR, MOST_FACTOR, NOISE, FACTOR, FORWARD = range(7)
"""The entries of `frame`. The last two are the pair to try next. The forward is in today's money."""
EDGE, BLAMED, LEGS, WIDTH = 0, 1, 2, 20
"""The columns of `found`. From `LEGS` on, each leg has its side, or 0, and its quantity."""

_BODY, _LEFT, _RIGHT, _SHARE = 0, 1, 2, 6
"""The columns of a cut, around the three terms of its cost: its bid, its asks, and the left one's share."""
_MAX_CUTS = 60


def _compiled(function: _Function) -> _Function:
    try:
        return cast(_Function, njit(function, cache=True, error_model="numpy"))
    except RuntimeError:  # no folder can hold the cache, so each process compiles for itself
        return cast(_Function, njit(function, error_model="numpy"))


def _part(function: _Function) -> _Function:
    """It is compiled into `screen`. Leaving out the wrappers for other callers halves the time that takes."""
    options: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, njit(function, **options))


compiled_cheapest_asks = _compiled(cheapest_asks)


def warm_up() -> None:
    """Compile the loops, which takes seconds, or load them from Numba's cache, before a quote has to wait."""
    screen(np.empty((0, 8)), np.empty((0, 8)), np.empty(0), ANY, np.zeros(7), np.empty((0, WIDTH)))
    compiled_cheapest_asks(np.empty((0, 3)), NO_ASKS, np.empty(0), NO_ASKS, NO_ASKS)


@_compiled
def screen(bids: Floats, asks: Floats, prices: Floats, kind: float, frame: Floats, found: Floats) -> int:
    """How many trades it wrote to `found`; 0 only if the sides of this kind are clean.

    The side that each blames is taken out of `prices`, until the rest is clean or `found` is full.
    A trade with no edge says that it cannot tell.
    """
    hull, cuts, corners = np.empty((len(asks), 3)), np.empty((_MAX_CUTS, 7)), _all_pairs(frame)
    count = tried = 0
    while count < len(found):
        size, corner, worst = _lower_hull(asks, prices, kind, frame, hull), 0, frame[NOISE]
        for bid in range(len(bids)):
            price, strike = _as_a_call(bids, bid, prices, kind, frame), bids[bid, STRIKE]
            while corner < size - 2 and hull[corner + 1, 0] <= strike:
                corner += 1
            share = (hull[corner + 1, 0] - strike) / (hull[corner + 1, 0] - hull[corner, 0])
            excess = price - share * hull[corner, 1] - (1 - share) * hull[corner + 1, 1]
            if excess > frame[NOISE] and count < len(found):
                cut = cuts[-1:]
                cut[0, _BODY], cut[0, _LEFT], cut[0, _RIGHT] = bid, hull[corner, 2], hull[corner + 1, 2]
                cut[0, _SHARE] = share
                _price_cut(cut[0], bids, asks, prices)
                if bids[bid, SIDE] and _least_edge(cut[0], frame) > frame[NOISE]:  # it pays at every pair
                    _write(found[count], cut, _all_pairs(frame), bids, asks, prices, frame)
                    count += 1
                elif excess > worst:
                    worst = excess
                    for column in range(7):
                        cuts[tried, column] = cut[0, column]
        if worst == frame[NOISE] or count == len(found):
            break
        tried += 1
        left_over = _clip(corners, cuts[:tried], frame[NOISE] / 2)
        if len(left_over) and tried < _MAX_CUTS - 1:
            corners = left_over
        else:
            _write(found[count], cuts[:tried], corners, bids, asks, prices, frame)
            count += 1
            if not found[count - 1, BLAMED]:
                break
            corners, tried = _all_pairs(frame), 0
        frame[FACTOR] = frame[FORWARD] = 0.0
        for corner in range(len(corners)):
            frame[FACTOR] += corners[corner, 0] / len(corners)
            frame[FORWARD] += corners[corner, 1] / len(corners)
    return count


@_part
def _as_a_call(sides: Floats, row: int, prices: Floats, kind: float, frame: Floats) -> float:
    """NaN if it has no quote, or is of another kind."""
    price = prices[int(sides[row, SIDE])]
    per_factor = sides[row, PER_FACTOR] + sides[row, PER_PRICE_AND_FACTOR] * price
    today = sides[row, FIXED] + sides[row, PER_PRICE] * price + sides[row, PER_FORWARD] * frame[FORWARD]
    matches = (kind == ANY) | (sides[row, KIND] == kind) | (sides[row, KIND] == ANY)
    return float(today + per_factor * frame[FACTOR]) if matches else np.nan


@_part
def _lower_hull(asks: Floats, prices: Floats, kind: float, frame: Floats, hull: Floats) -> int:
    """Writes each corner's strike, price and row to `hull`, and returns how many they are."""
    size = 0
    for ask in range(len(asks)):
        strike, price = asks[ask, STRIKE], _as_a_call(asks, ask, prices, kind, frame)
        if np.isnan(price) or (size and hull[size - 1, 0] == strike and hull[size - 1, 1] <= price):
            continue
        while size > 1:
            rise, run = hull[size - 1, 1] - hull[size - 2, 1], hull[size - 1, 0] - hull[size - 2, 0]
            if (
                hull[size - 1, 0] < strike
                and rise * (strike - hull[size - 2, 0]) <= (price - hull[size - 2, 1]) * run
            ):
                break
            size -= 1
        hull[size, 0], hull[size, 1], hull[size, 2] = strike, price, ask
        size += 1
    return size


@_part
def _legs(cut: Floats, bids: Floats, asks: Floats) -> tuple[tuple[Floats, float], ...]:
    body, left, right = bids[int(cut[_BODY])], asks[int(cut[_LEFT])], asks[int(cut[_RIGHT])]
    return (body, -1.0), (left, cut[_SHARE]), (right, 1 - cut[_SHARE])


@_part
def _price_cut(cut: Floats, bids: Floats, asks: Floats, prices: Floats) -> None:
    cut[FIXED] = cut[PER_FACTOR] = cut[PER_FORWARD] = 0.0
    for side, held in _legs(cut, bids, asks):
        price = prices[int(side[SIDE])]
        cut[FIXED] += held * (side[FIXED] + side[PER_PRICE] * price)
        cut[PER_FACTOR] += held * (side[PER_FACTOR] + side[PER_PRICE_AND_FACTOR] * price)
        cut[PER_FORWARD] += held * side[PER_FORWARD]


@_part
def _cost(cut: Floats, factor: float, forward: float) -> float:
    return float(cut[FIXED] + cut[PER_FACTOR] * factor + cut[PER_FORWARD] * forward)


@_part
def _least_edge(cut: Floats, frame: Floats) -> float:
    """What it takes in at the worst factor and forward."""
    cost = -np.inf
    for factor in (frame[LEAST_FACTOR], frame[MOST_FACTOR]):
        for price in (frame[LOW], frame[HIGH]):
            cost = max(cost, _cost(cut, factor, factor * price))
    return -cost


@_part
def _all_pairs(frame: Floats) -> Floats:
    """A polygon: each corner's factor and forward, and the cut that made its next edge, or -1."""
    corners = np.empty((4, 3))
    for corner in range(4):
        factor = frame[MOST_FACTOR] if corner > 1 else frame[LEAST_FACTOR]
        price = frame[HIGH] if 0 < corner < 3 else frame[LOW]
        corners[corner, 0], corners[corner, 1], corners[corner, 2] = factor, factor * price, -1.0
    return corners


@_part
def _clip(corners: Floats, cuts: Floats, slack: float) -> Floats:
    """The part of a polygon in which the last cut does not pay."""
    kept, count = np.empty((2 * len(corners), 3)), 0
    for corner in range(len(corners)):
        start, end = corners[corner], corners[(corner + 1) % len(corners)]
        here, there = _cost(cuts[-1], start[0], start[1]) + slack, _cost(cuts[-1], end[0], end[1]) + slack
        if here >= 0:
            kept[count, 0], kept[count, 1], kept[count, 2] = start[0], start[1], start[2]
            count += 1
        if (here >= 0) != (there >= 0):
            for axis in range(2):
                kept[count, axis] = start[axis] + (end[axis] - start[axis]) * here / (here - there)
            kept[count, 2] = len(cuts) - 1.0 if here >= 0 else start[2]
            count += 1
    return kept[:count]


@_part
def _weighted(cuts: Floats, corners: Floats) -> tuple[tuple[Floats, float], ...]:
    """The last cut, and enough of the two that meet where it pays least to take the pair out of its cost."""
    last, best = cuts[-1], 0
    for corner in range(len(corners)):
        if _cost(last, corners[corner, 0], corners[corner, 1]) > _cost(
            last, corners[best, 0], corners[best, 1]
        ):
            best = corner
    first, second = min(corners[best - 1, 2], corners[best, 2]), max(corners[best - 1, 2], corners[best, 2])
    one, other, of_one, of_other = cuts[int(first)], cuts[int(second)], 0.0, 0.0
    area = one[PER_FACTOR] * other[PER_FORWARD] - other[PER_FACTOR] * one[PER_FORWARD]
    if first >= 0 and area:
        of_one = (last[PER_FORWARD] * other[PER_FACTOR] - last[PER_FACTOR] * other[PER_FORWARD]) / area
        of_other = (last[PER_FACTOR] * one[PER_FORWARD] - last[PER_FORWARD] * one[PER_FACTOR]) / area
    elif second >= 0 and other[PER_FORWARD]:
        of_other = -last[PER_FORWARD] / other[PER_FORWARD]
    return (last, 1.0), (one, max(of_one, 0.0)), (other, max(of_other, 0.0))


@_part
def _write(
    trade: Floats, cuts: Floats, corners: Floats, bids: Floats, asks: Floats, prices: Floats, frame: Floats
) -> None:
    """Scaled so that its largest leg is 1. It blames its largest bid, or else ask, and sets that aside."""
    for column in range(WIDTH):
        trade[column] = 0.0
    total, column, largest, blame = np.empty((1, 7))[0], LEGS, 0.0, 0.0
    total[FIXED] = total[PER_FACTOR] = total[PER_FORWARD] = 0.0
    for cut, weight in _weighted(cuts, corners):
        for term in range(FIXED, PER_FORWARD + 1):
            total[term] += weight * cut[term]
        for side, share in _legs(cut, bids, asks):
            held = weight * share
            if side[SIDE] and abs(held) > 1e-9:
                per_price = side[PER_PRICE] + side[PER_PRICE_AND_FACTOR] * frame[MOST_FACTOR]
                trade[column], trade[column + 1] = side[SIDE], held * per_price
                column, largest = column + 2, max(largest, abs(held))
                if max(-held, held * 1e-9) > blame:
                    trade[BLAMED], blame = side[SIDE], max(-held, held * 1e-9)
    if largest:
        for quantity in range(LEGS + 1, column, 2):
            trade[quantity] /= largest
        trade[EDGE], prices[int(trade[BLAMED])] = _least_edge(total, frame) / largest, np.nan
