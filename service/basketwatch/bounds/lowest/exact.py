"""The lowest point of a payoff without a MILP, where its structure allows."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from basketwatch.bounds.lowest.milp import Lowest
from basketwatch.bounds.lowest.vertices import arrangement
from basketwatch.bounds.payoff import Payoff
from basketwatch.bounds.space import Floats

MAX_BRANCHED_KINKS = 4
MAX_VERTICES = 60_000


def lowest_by_enumeration(payoff: Payoff) -> Lowest | None:
    """Exact, or None where there are too many cases. The payoff must be trimmed."""
    linking = payoff.linking
    if (payoff.bends[linking] < 0).all() and linking.sum() <= MAX_BRANCHED_KINKS:
        # A concave kink is the lesser of its two straight pieces.
        points = np.array([lowest_apart(branch) for branch in branches(payoff, linking)])
        return Lowest(payoff.at(points).min(), points)
    linked = np.asarray(payoff.normals[linking].any(axis=0))
    knot = payoff.along(linked)
    convex = knot.bends > 0  # between the convex kinks it is concave, and so lowest at a corner
    vertices = arrangement(knot.low, knot.high, knot.normals[convex], knot.strikes[convex], MAX_VERTICES)
    if vertices is None:
        return None
    best = np.argsort(knot.at(vertices), kind="stable")[:50]
    points = np.empty((len(best), len(linked)))
    points[:, linked] = vertices[best]
    points[:, ~linked] = lowest_apart(payoff.along(~linked))
    return Lowest(payoff.at(points).min(), points)


def branches(payoff: Payoff, kinks: NDArray[np.bool_]) -> Iterator[Payoff]:
    """The payoff with these kinks straightened, in every way."""
    if not kinks.any():
        yield payoff
        return
    for choice in product((False, True), repeat=int(kinks.sum())):
        exercised = np.zeros(len(kinks), bool)
        exercised[kinks] = choice
        yield payoff.straightened(kinks, exercised)


def lowest_apart(payoff: Payoff) -> Floats:
    """The lowest point of a payoff whose kinks are each on one asset."""
    point, slopes = payoff.low.tolist(), payoff.slope.tolist()
    knots: list[list[tuple[float, float]]] = [[(high, 0.0)] for high in payoff.high.tolist()]
    axes = payoff.normals.nonzero()[1].tolist()
    for axis, strike, bend in zip(axes, payoff.strikes.tolist(), payoff.bends.tolist(), strict=True):
        knots[axis].append((strike, bend))
    for axis, slope in enumerate(slopes):
        price, value, least = point[axis], 0.0, 0.0
        for strike, bend in sorted(knots[axis]):
            value += slope * (strike - price)
            price, slope = strike, slope + bend
            if value < least:
                least, point[axis] = value, price
    return np.array(point)
